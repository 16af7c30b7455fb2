//! The last stage of a live run. It hands each observation to the tracker, the monitor and the consumers, and
//! decides when each speaks.

use std::time::{Duration, Instant};

use super::band::BandWatch;
use super::consumers::Consumers;
use super::intake::Delivery;
use super::meter::GainAdviser;
use super::monitor::Monitor;
use super::piconets::PiconetWatch;
use super::timekeeper::Timekeeper;
use super::tracking::LiveTracker;
use crate::error::Result;
use crate::input::arrival::HostInstant;
use crate::observation::Observation;
use crate::output::stream::{Line, Losses, Status};
use crate::time::Time;

/// With more input than this waiting, catching up matters more than a forecast after every packet.
const BEHIND: Duration = Duration::from_millis(20);
/// After a forecast, so many times as long passes before a packet prompts the next. With hundreds of connections, that
/// keeps them to a third of this thread's time.
const REST: u32 = 2;
/// This much of each forecast needs no rest, since a tile of samples lasts longer.
const CHEAP: Duration = Duration::from_micros(250);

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
    tracking: LiveTracker,
    band: BandWatch,
    piconets: PiconetWatch,
    timekeeper: Timekeeper,
    monitor: Monitor,
    adviser: GainAdviser,
    consumers: Consumers,
    rested: Instant,
}

impl Follower {
    pub fn new(tempo: Tempo, horizon: Duration, band: BandWatch, piconets: PiconetWatch, consumers: Consumers) -> Self {
        let (tracking, monitor) = (LiveTracker::new(horizon), Monitor::new());
        Self {
            tempo,
            tracking,
            band,
            piconets,
            timekeeper: Timekeeper::default(),
            monitor,
            adviser: GainAdviser::default(),
            consumers,
            rested: Instant::now(),
        }
    }

    /// Takes the news that input has arrived, and what the reader has lost so far.
    pub fn deliver(&mut self, mut delivery: Delivery, losses: Losses) {
        (self.monitor.backlog, self.monitor.losses) = (delivery.backlog, losses);
        if let Some(measurement) = delivery.measurement.take() {
            // The dashboard has a place of its own for the hint.
            if !self.consumers.view.is_dashboard() {
                self.adviser.advise(measurement.level);
            }
            self.monitor.measurement = Some(measurement);
        }
        if self.tempo != Tempo::Unhurried {
            self.monitor.delays.arrived(delivery.end, delivery.arrival);
        }
        if self.tempo == Tempo::Real {
            self.timekeeper.expect(delivery);
        }
    }

    pub fn observe(&mut self, observation: Observation) {
        self.tracking.observe(&observation);
        self.monitor.observe(&observation, &self.tracking);
        if self.tracking.found_step() {
            self.timekeeper.note_step();
        }
        if matches!(observation, Observation::UncountedLoss(_)) {
            self.piconets.announcer.hurry();
        }
        let elapsed = matches!(observation, Observation::Elapsed(_)).then(|| observation.time());
        self.consumers.observe(observation);
        if let Some(now) = elapsed {
            self.tick(now);
        }
    }

    fn tick(&mut self, now: Time) {
        let mut lines = Vec::from_iter(self.timekeeper.advance(now).map(|mapping| self.consumers.clock(mapping)));
        let started = Instant::now();
        let has_time = self.monitor.backlog < BEHIND && started >= self.rested;
        let forecasts = self.tracking.is_due(now, self.tempo != Tempo::Unhurried && has_time);
        if forecasts {
            lines.extend(self.forecast(now));
            self.rested = Instant::now() + REST * started.elapsed().saturating_sub(CHEAP);
        }
        if self.monitor.take_status_turn(now) {
            let status = self.status();
            lines.push(self.consumers.status(status));
        }
        self.consumers.print(lines, &self.tracking, self.timekeeper.mapping());
        if forecasts {
            self.monitor.delays.forecast_made(now, HostInstant::now());
            let lines = self.band.lines(&self.tracking, self.timekeeper.mapping());
            let mut lines: Vec<_> = lines.into_iter().map(|line| self.consumers.band(line)).collect();
            lines.extend(self.piconet_lines());
            self.consumers.print(lines, &self.tracking, self.timekeeper.mapping());
        }
        if self.consumers.view.wants_snapshot() {
            let status = self.status();
            self.consumers.view.show(self.band.added_to(self.monitor.snapshot(&self.tracking, status), &self.tracking));
        }
    }

    fn forecast(&mut self, now: Time) -> Vec<Line> {
        self.consumers.updates(self.tracking.forecast(now), now, self.timekeeper.mapping())
    }

    fn piconet_lines(&mut self) -> Vec<Line> {
        self.piconets.lines(&self.tracking.tracker, self.timekeeper.mapping(), &mut self.consumers)
    }

    fn status(&mut self) -> Status {
        self.consumers.with_losses(self.monitor.status(&self.tracking))
    }

    /// Makes a last forecast, and waits for the consumers.
    pub fn finish(mut self, losses: Losses) -> Result<()> {
        self.monitor.losses = losses;
        let mut lines = self.forecast(self.tracking.now());
        self.piconets.announcer.hurry();
        lines.extend(self.piconet_lines());
        lines.extend(BandWatch::last_line(&self.tracking).map(|line| self.consumers.band(line)));
        self.consumers.print(lines, &self.tracking, self.timekeeper.mapping());
        let status = self.monitor.status(&self.tracking);
        self.consumers.close(self.tracking, status, self.timekeeper.mapping())
    }
}
