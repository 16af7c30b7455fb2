//! The tracker of a live run, and when its forecast is renewed.

use std::time::Duration;

use crate::forecast::Access;
use crate::observation::Observation;
use crate::output::stream::{Announcer, REFRESH, Update};
use crate::output::table::span;
use crate::time::Time;
use crate::track::{Connection, Tracker};

pub(super) struct LiveTracker {
    pub tracker: Tracker,
    pub announcer: Announcer,
    /// As of the last forecast.
    pub connections: Vec<Connection>,
    /// How many steps in time the tracker has found, and their sum in seconds.
    pub steps: (u64, f64),
    has_news: bool,
    next_forecast: Time,
}

impl LiveTracker {
    pub fn new(horizon: Duration) -> Self {
        Self {
            tracker: Tracker::new(),
            announcer: Announcer::new(horizon),
            connections: Vec::new(),
            steps: (0, 0.0),
            has_news: false,
            next_forecast: Time::MIN,
        }
    }

    pub fn now(&self) -> Time {
        self.tracker.now()
    }

    pub fn observe(&mut self, observation: &Observation) {
        self.tracker.observe(observation);
        self.has_news |= match observation {
            Observation::Packet(packet) => !packet.access_address.is_advertising(),
            other => matches!(other, Observation::UncountedLoss(_)),
        };
    }

    /// Whether the connections have shown a step in sample time since this was last asked.
    pub fn found_step(&mut self) -> bool {
        let (count, last) = self.tracker.time_steps();
        let Some(step) = last.filter(|_| count > self.steps.0) else { return false };
        self.steps = (count, self.steps.1 + step.seconds);
        let (size, time_s) = (span(step.seconds), step.time.as_secs_f64());
        log::warn!("the connections show a step of {size} in sample time, before {time_s:.3} s");
        true
    }

    /// A forecast is due at regular times and, if there is time to be prompt, after each packet of a link.
    pub fn is_due(&self, now: Time, is_prompt: bool) -> bool {
        now >= self.next_forecast || (self.has_news && is_prompt)
    }

    /// Renews the forecast, and tells what has changed.
    pub fn forecast(&mut self, now: Time) -> Vec<Update> {
        (self.has_news, self.next_forecast) = (false, now + REFRESH);
        self.connections = self.tracker.connections();
        self.announcer.update(&self.connections, now)
    }

    /// The announced accesses that are yet to come, in no particular order.
    pub fn upcoming(&self) -> Vec<Access> {
        self.announcer.standing().filter(|access| access.time >= self.now()).copied().collect()
    }
}
