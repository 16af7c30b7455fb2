//! Tracks what is heard, and tells every consumer what has changed.

use std::time::Duration;

use super::delay::DelayMeter;
use super::files::Files;
use super::health::{Activity, ErrorMeter, LoadMeter};
use super::intake::Delivery;
use super::meter::{GainAdviser, Measurement};
use super::timekeeper::Timekeeper;
use super::view::View;
use crate::ble::{Channel, ChannelSet};
use crate::error::Result;
use crate::input::arrival::HostInstant;
use crate::mqtt::SensorPublisher;
use crate::observation::Observation;
use crate::output::dashboard::Snapshot;
use crate::output::stream::{Announcer, Line, Losses, REFRESH, Status, Update};
use crate::output::table::span;
use crate::time::Time;
use crate::track::{Connection, LinkState, Tracker};

const STATUS_EVERY: Duration = Duration::from_secs(1);
/// With more input than this waiting, catching up matters more than a forecast after every packet.
const BEHIND: Duration = Duration::from_millis(20);
/// More than any terminal has lines for.
const MOST_SHOWN: usize = 100;

/// How the input's time passes against the host's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tempo {
    Real,
    /// Faster or slower by some factor.
    Scaled,
    /// As fast as it is processed, so nothing need be dropped.
    Unhurried,
}

pub(super) struct Follower {
    tempo: Tempo,
    tracker: Tracker,
    announcer: Announcer,
    timekeeper: Timekeeper,
    view: View,
    files: Files,
    publisher: Option<SensorPublisher>,
    /// As of the last forecast.
    connections: Vec<Connection>,
    listening: ChannelSet,
    has_news: bool,
    next_forecast: Time,
    next_status: Option<Time>,
    packets: u64,
    losses: Losses,
    /// How many steps in time the tracker has found, and their sum.
    steps: (u64, f64),
    backlog: Duration,
    measurement: Option<Measurement>,
    adviser: GainAdviser,
    activity: Activity,
    errors: ErrorMeter,
    delays: DelayMeter,
    load: LoadMeter,
}

impl Follower {
    pub fn new(tempo: Tempo, horizon: Duration, view: View, files: Files, publisher: Option<SensorPublisher>) -> Self {
        Self {
            tempo,
            tracker: Tracker::new(),
            announcer: Announcer::new(horizon),
            timekeeper: Timekeeper::default(),
            view,
            files,
            publisher,
            connections: Vec::new(),
            listening: ChannelSet::EMPTY,
            has_news: false,
            next_forecast: Time::MIN,
            next_status: None,
            packets: 0,
            losses: Losses::default(),
            steps: (0, 0.0),
            backlog: Duration::ZERO,
            measurement: None,
            adviser: GainAdviser::default(),
            activity: Activity::new(),
            errors: ErrorMeter::default(),
            delays: DelayMeter::new(),
            load: LoadMeter::new(),
        }
    }

    /// Takes the news that input has arrived, and what the reader has lost so far.
    pub fn deliver(&mut self, mut delivery: Delivery, losses: Losses) {
        (self.backlog, self.losses) = (delivery.backlog, losses);
        if let Some(measurement) = delivery.measurement.take() {
            // The dashboard has a place of its own for the hint.
            if !self.view.is_dashboard() {
                self.adviser.advise(measurement.level);
            }
            self.measurement = Some(measurement);
        }
        if self.tempo != Tempo::Unhurried {
            self.delays.arrived(delivery.end, delivery.arrival);
        }
        if self.tempo == Tempo::Real {
            self.timekeeper.expect(delivery);
        }
    }

    pub fn observe(&mut self, observation: Observation) {
        self.tracker.observe(&observation);
        if let Some(publisher) = &mut self.publisher {
            publisher.observe(&observation);
        }
        match &observation {
            Observation::Packet(packet) => {
                self.packets += 1;
                self.activity.count(packet.channel, packet.time);
                if !packet.access_address.is_advertising() {
                    self.has_news = true;
                    self.delays.heard(packet.end());
                }
                if let Some(event) = self.tracker.heard_event() {
                    self.errors.score(&event, self.announcer.standing_of(event.access_address));
                }
                self.note_step();
            }
            Observation::Listening(_, channels) => self.listening = *channels,
            Observation::UncountedLoss(_) => self.has_news = true,
            Observation::Elapsed(now) => self.tick(*now),
            _ => {}
        }
        self.files.observe(observation);
    }

    fn note_step(&mut self) {
        if let (count, Some(step)) = self.tracker.time_steps()
            && count > self.steps.0
        {
            self.steps = (count, self.steps.1 + step.seconds);
            self.timekeeper.note_step();
            let (size, time_s) = (span(step.seconds), step.time.as_secs_f64());
            log::warn!("the connections show a step of {size} in sample time, before {time_s:.3} s");
        }
    }

    fn tick(&mut self, now: Time) {
        let mut lines = Vec::new();
        if let Some(mapping) = self.timekeeper.advance(now) {
            lines.push(Line::Clock(mapping));
            self.publisher.iter_mut().for_each(|publisher| publisher.set_clock(mapping));
        }
        let is_prompt = self.tempo != Tempo::Unhurried && self.backlog < BEHIND;
        let forecasts = now >= self.next_forecast || (self.has_news && is_prompt);
        if forecasts {
            lines.extend(self.forecast(now));
        }
        let due = *self.next_status.get_or_insert(now + STATUS_EVERY);
        if now >= due {
            self.next_status = Some(if now < due + STATUS_EVERY { due } else { now } + STATUS_EVERY);
            let status = self.status();
            self.publisher.iter_mut().for_each(|publisher| publisher.set_health(&status));
            lines.push(Line::Status(Box::new(status)));
        }
        self.print(lines);
        if forecasts {
            self.delays.forecast_made(now, HostInstant::now());
        }
        if self.view.wants_snapshot() {
            let snapshot = self.snapshot();
            self.view.show(snapshot);
        }
    }

    fn forecast(&mut self, now: Time) -> Vec<Line> {
        (self.has_news, self.next_forecast) = (false, now + REFRESH);
        self.connections = self.tracker.connections();
        let updates = self.announcer.update(&self.connections, now);
        for update in &updates {
            if let Update::Connection(connection) = update {
                self.files.connections(now, std::slice::from_ref(connection));
            }
        }
        updates.into_iter().map(|update| Line::of(update, now, self.timekeeper.mapping())).collect()
    }

    fn print(&mut self, lines: Vec<Line>) {
        let (now, clock) = (self.tracker.now(), self.timekeeper.mapping());
        let recap = || {
            let holding = self.announcer.recap(now).map(|update| Line::of(update, now, clock));
            clock.map(|clock| Line::Clock(*clock)).into_iter().chain(holding).collect()
        };
        self.view.print(lines, recap);
    }

    fn status(&mut self) -> Status {
        Status {
            time: self.tracker.now(),
            packets: self.packets,
            connections: self.connections.len(),
            locked: self.connections.iter().filter(|link| link.state == LinkState::Locked).count(),
            forecast_error_s: self.errors.median_s(),
            delay: self.delays.summary(),
            load: self.load.load(),
            backlog_s: self.backlog.as_secs_f64(),
            level: self.measurement.as_ref().map(|measurement| measurement.level),
            losses: Losses {
                steps: self.steps.0,
                steps_s: self.steps.1,
                unwritten: self.files.unwritten,
                unprinted: self.view.unprinted(),
                unpublished: self.publisher.as_ref().map_or(0, SensorPublisher::lost_messages),
                ..self.losses
            },
        }
    }

    fn snapshot(&mut self) -> Snapshot {
        let now = self.tracker.now();
        let mut shown: Vec<&Connection> = self.connections.iter().collect();
        shown.sort_by_key(|link| matches!(link.state, LinkState::Lost | LinkState::Ended));
        Snapshot {
            connections: shown.into_iter().take(MOST_SHOWN).cloned().collect(),
            accesses: self.announcer.standing().filter(|access| access.time >= now).copied().collect(),
            listening: self.listening,
            packets_per_second: Channel::all().map(|channel| (channel, self.activity.rate(channel, now))).collect(),
            noise_dbfs: self.measurement.as_ref().map(|last| last.noise_dbfs.clone()).unwrap_or_default(),
            status: self.status(),
        }
    }

    /// Says the last word to every consumer, and waits for them.
    pub fn finish(mut self, losses: Losses) -> Result<()> {
        let now = self.tracker.now();
        self.losses = losses;
        let lines = self.forecast(now);
        self.print(lines);
        let mut accesses: Vec<_> = self.announcer.standing().filter(|access| access.time >= now).copied().collect();
        accesses.sort_by_key(|access| access.time);
        // The files first, since a reader of standard output may take for ever.
        let written = self.files.close(now, &self.connections, accesses);
        self.view.become_patient();
        self.print(Vec::new());
        let status = self.status();
        let shown = self.view.close(status, self.connections);
        written.and(self.publisher.map_or(Ok(()), SensorPublisher::finish)).and(shown)
    }
}
