//! How a live run is doing: the figures of its status line and its dashboard.

use std::time::Duration;

use super::delay::DelayMeter;
use super::health::{ActivityMeter, ErrorMeter, LoadMeter};
use super::meter::Measurement;
use super::tracking::LiveTracker;
use crate::ble::{Channel, ChannelSet};
use crate::observation::Observation;
use crate::output::dashboard::Snapshot;
use crate::output::stream::{Losses, Status};
use crate::time::Time;
use crate::track::{Connection, LinkState};

/// In the input's time, as the manual promises.
const STATUS_EVERY: Duration = Duration::from_secs(1);
/// More than any terminal has lines for.
const MOST_SHOWN: usize = 100;

pub(super) struct Monitor {
    /// The reader's.
    pub losses: Losses,
    pub backlog: Duration,
    pub measurement: Option<Measurement>,
    pub delays: DelayMeter,
    listening: ChannelSet,
    packets: u64,
    activity: ActivityMeter,
    errors: ErrorMeter,
    load: LoadMeter,
    next_status: Option<Time>,
}

impl Monitor {
    pub fn new() -> Self {
        Self {
            losses: Losses::default(),
            backlog: Duration::ZERO,
            measurement: None,
            delays: DelayMeter::new(),
            listening: ChannelSet::EMPTY,
            packets: 0,
            activity: ActivityMeter::new(),
            errors: ErrorMeter::default(),
            load: LoadMeter::new(),
            next_status: None,
        }
    }

    /// Takes an observation that `tracking` has just taken.
    pub fn observe(&mut self, observation: &Observation, tracking: &LiveTracker) {
        if let Observation::Listening(_, channels) = observation {
            self.listening = *channels;
        }
        let Observation::Packet(packet) = observation else { return };
        self.packets += 1;
        self.activity.count(packet.channel, packet.time);
        if !packet.access_address.is_advertising() {
            self.delays.heard(packet.end());
        }
        if let Some(event) = tracking.tracker.heard_event() {
            self.errors.score(&event, tracking.announcer.standing_of(event.access_address));
        }
    }

    /// Whether it is time for a status. If so, the next one is due a period later.
    pub fn take_status_turn(&mut self, now: Time) -> bool {
        let due = *self.next_status.get_or_insert(now + STATUS_EVERY);
        if now >= due {
            self.next_status = Some(if now < due + STATUS_EVERY { due } else { now } + STATUS_EVERY);
        }
        now >= due
    }

    /// Without what the consumers have lost.
    pub fn status(&mut self, tracking: &LiveTracker) -> Status {
        Status {
            time: tracking.now(),
            packets: self.packets,
            connections: tracking.connections.len(),
            locked: tracking.connections.iter().filter(|link| link.state == LinkState::Locked).count(),
            forecast_error_s: self.errors.median_s(),
            delay: self.delays.summary(),
            load: self.load.load(),
            backlog_s: self.backlog.as_secs_f64(),
            level: self.measurement.as_ref().map(|measurement| measurement.level),
            losses: Losses { steps: tracking.steps.0, steps_s: tracking.steps.1, ..self.losses },
        }
    }

    pub fn snapshot(&self, tracking: &LiveTracker, status: Status) -> Snapshot {
        let mut shown: Vec<&Connection> = tracking.connections.iter().collect();
        shown.sort_by_key(|link| matches!(link.state, LinkState::Lost | LinkState::Ended));
        let rate = |channel| (channel, self.activity.rate(channel, tracking.now()));
        Snapshot {
            connections: shown.into_iter().take(MOST_SHOWN).cloned().collect(),
            accesses: tracking.upcoming(),
            listening: self.listening,
            packets_per_second: Channel::all().map(rate).collect(),
            noise_dbfs: self.measurement.as_ref().map(|last| last.noise_dbfs.clone()).unwrap_or_default(),
            status,
            ..Snapshot::default()
        }
    }
}
