//! The running figures behind the status line and the dashboard.

use std::collections::VecDeque;

use rustix::time::{ClockId, clock_gettime};

use crate::ble::Channel;
use crate::forecast::Access;
use crate::input::arrival::HostInstant;
use crate::statistics;
use crate::time::Time;
use crate::track::HeardEvent;

/// The forecast error is the median over this many events.
const EVENTS_SCORED: usize = 200;
/// An event further than this from any announced access was not foretold at all, which is another matter.
const SAME_EVENT_S: f64 = 1e-3;
/// Packet rates forget the past with this time constant.
const ACTIVITY_S: f32 = 2.0;
/// Load is averaged over at least this long.
const LOAD_S: f64 = 0.5;

/// Holds what was heard against what had been announced.
#[derive(Default)]
pub(super) struct ErrorMeter(VecDeque<f64>);

impl ErrorMeter {
    pub fn score<'a>(&mut self, event: &HeardEvent, announced: impl Iterator<Item = &'a Access>) {
        let Some(anchor) = event.anchor else { return };
        let errors =
            announced.filter(|access| access.channel == event.channel).map(|a| anchor.seconds_since(a.time).abs());
        if let Some(error_s) = errors.reduce(f64::min).filter(|&error_s| error_s < SAME_EVENT_S) {
            self.0.push_front(error_s);
            self.0.truncate(EVENTS_SCORED);
        }
    }

    pub fn median_s(&self) -> Option<f64> {
        statistics::median(self.0.iter().copied())
    }
}

/// Recent packets a second, on each channel.
pub(super) struct ActivityMeter([(Time, f32); Channel::COUNT]);

impl ActivityMeter {
    pub fn new() -> Self {
        Self([(Time::MIN, 0.0); Channel::COUNT])
    }

    pub fn count(&mut self, channel: Channel, time: Time) {
        self.0[usize::from(channel.index())] = (time, self.rate(channel, time) + 1.0 / ACTIVITY_S);
    }

    pub fn rate(&self, channel: Channel, now: Time) -> f32 {
        let (then, rate) = self.0[usize::from(channel.index())];
        rate * (-now.seconds_since(then).max(0.0) as f32 / ACTIVITY_S).exp()
    }
}

/// The cores that this process keeps busy.
pub(super) struct LoadMeter {
    since: (HostInstant, f64),
    load: f64,
}

impl LoadMeter {
    pub fn new() -> Self {
        Self { since: (HostInstant::now(), processor_s()), load: 0.0 }
    }

    pub fn load(&mut self) -> f64 {
        let now = (HostInstant::now(), processor_s());
        let elapsed_s = now.0.seconds_since(self.since.0);
        if elapsed_s >= LOAD_S {
            (self.load, self.since) = ((now.1 - self.since.1) / elapsed_s, now);
        }
        self.load
    }
}

pub(super) fn processor_s() -> f64 {
    let used = clock_gettime(ClockId::ProcessCPUTime);
    used.tv_sec as f64 + used.tv_nsec as f64 / 1e9
}
