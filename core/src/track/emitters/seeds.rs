//! Which bursts the period search starts from. A schedule repeats, so a sample of the bursts finds it, and the
//! search's cost stays linear in time and in bursts.

use std::collections::VecDeque;
use std::time::Duration;

use super::heard::HeardBurst;
use crate::time::Time;

/// Searches for each kind of radio: so many a second, and so many for each burst. Chosen by judgement, for under 1 %
/// of a core.
const SEARCHES_PER_SECOND: f64 = 20.0;
const SEARCHES_PER_BURST: f64 = 0.04;
const MOST_CREDIT: f64 = 4.0;

/// By this age, a burst that belongs to a known train has been claimed.
const SETTLED: Duration = Duration::from_millis(25);
/// The most bursts that one seed is picked from.
const CHOICE: usize = 32;
/// Lengths are classed in steps of 6 %, from 10 µs up.
const LENGTH_CLASSES: usize = 128;

pub(super) struct SeedPicker {
    credit: f64,
    credited_until: Time,
    /// No seed is picked twice.
    picked_until: Time,
    searches: u64,
    /// The number of the last search from a burst of each length.
    last_search: [u64; LENGTH_CLASSES],
}

impl Default for SeedPicker {
    fn default() -> Self {
        let last_search = [0; LENGTH_CLASSES];
        Self { credit: 0.0, credited_until: Time::MIN, picked_until: Time::MIN, searches: 0, last_search }
    }
}

impl SeedPicker {
    /// Call it for each new burst. It gives a place in `bursts` when a search is due, taking the lengths in turn, so
    /// that thousands of acknowledgements do not crowd out ten beacons.
    pub fn pick(&mut self, bursts: &VecDeque<HeardBurst>, now: Time) -> Option<usize> {
        let earned = SEARCHES_PER_BURST + SEARCHES_PER_SECOND * now.seconds_since(self.credited_until).max(0.0);
        (self.credit, self.credited_until) = ((self.credit + earned).min(MOST_CREDIT), now.max(self.credited_until));
        if self.credit < 1.0 {
            return None;
        }
        let settled = bursts.partition_point(|heard| heard.time + SETTLED <= now);
        let fresh = (0..settled).rev().take(CHOICE).take_while(|&index| bursts[index].time > self.picked_until);
        let class = |index: usize| (((bursts[index].length_s / 10e-6).ln() / 0.06) as usize).min(LENGTH_CLASSES - 1);
        let seed = fresh.filter(|&index| bursts[index].is_unclaimed()).min_by_key(|&i| self.last_search[class(i)])?;
        self.searches += 1;
        self.last_search[class(seed)] = self.searches;
        (self.credit, self.picked_until) = (self.credit - 1.0, bursts[seed].time);
        Some(seed)
    }
}
