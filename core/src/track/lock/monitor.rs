//! Whether a lock still holds: where the link was last heard, and the CUSUMs of its misses.

use crate::time::Time;
use crate::track::cusum::Cusum;

/// An event that was heard.
#[derive(Clone, Copy)]
pub(super) struct EventMark {
    pub event: i64,
    pub time: Time,
}

pub(super) struct LockMonitor {
    /// The last event heard, at its anchor; and the last that was on time and on its channel.
    pub last: EventMark,
    pub last_fit: EventMark,
    pub timing: Cusum,
    pub hopping: Cusum,
    /// The receiver has lost samples, and nothing has fitted since.
    pub has_lost_samples: bool,
    /// How many events were heard, and how many of those were on time and on their channel.
    pub events: u64,
    pub fits: u64,
}

impl LockMonitor {
    pub fn new(last: EventMark, last_heard: Time) -> Self {
        Self {
            last,
            last_fit: EventMark { time: last_heard, ..last },
            timing: Cusum::OF_TIMING,
            hopping: Cusum::OF_HOPPING,
            has_lost_samples: false,
            events: 0,
            fits: 0,
        }
    }

    pub fn note_fit(&mut self, mark: EventMark) {
        (self.last_fit, self.has_lost_samples) = (mark, false);
        self.fits += 1;
    }

    pub fn has_alarm(&self) -> bool {
        self.timing.has_alarm() || self.hopping.has_alarm()
    }

    pub fn is_failing(&self) -> bool {
        self.has_lost_samples || self.has_alarm()
    }

    /// The first miss that is still held against the link.
    pub fn onset(&self) -> Option<Time> {
        self.timing.onset().into_iter().chain(self.hopping.onset()).min()
    }

    /// The misses have been explained.
    pub fn reset(&mut self) {
        self.timing.reset();
        self.hopping.reset();
        self.has_lost_samples = false;
    }
}
