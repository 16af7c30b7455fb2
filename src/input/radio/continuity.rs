//! Numbering a radio's samples across whatever it loses.

use crate::samples::{Placement, Tuning};
use crate::time::Time;

/// A time stamp that leaps further than this shows a clock that was set, not a loss.
const LONGEST_LOSS_S: f64 = 60.0;

pub(super) struct SampleCounter {
    tuning: Tuning,
    next_sample: u64,
    /// The latest time stamp, and the number of the sample that bore it.
    stamped: Option<(Time, u64)>,
    interrupted: bool,
}

impl SampleCounter {
    pub fn new(tuning: Tuning) -> Self {
        Self { tuning, next_sample: 0, stamped: None, interrupted: false }
    }

    /// The stream faltered, so samples may be missing.
    pub fn interrupt(&mut self) {
        self.interrupted = true;
    }

    /// Exactly `count` samples are missing.
    pub fn skip(&mut self, count: usize) {
        self.next_sample += count as u64;
    }

    /// The radio starts afresh, with a new clock, after being away for at least this long.
    pub fn restart(&mut self, away_s: f64) {
        self.next_sample += (away_s * self.tuning.rate_hz()) as u64;
        self.stamped = None;
        self.interrupt();
    }

    /// Places the `count` samples of one read, and gives its time stamp if that is real.
    pub fn place(&mut self, count: usize, stamp: Option<Time>) -> (Placement, Option<Time>) {
        // A read without a time of its own leaves the previous one in place.
        let stamp = stamp.filter(|&stamp| self.stamped.is_none_or(|(previous, _)| stamp != previous));
        let mut uncounted = std::mem::take(&mut self.interrupted) && self.next_sample > 0;
        if let (Some(stamp), Some((previous, its_sample))) = (stamp, self.stamped) {
            let rate_hz = self.tuning.rate_hz();
            let lost = (stamp.seconds_since(previous) * rate_hz).round() - (self.next_sample - its_sample) as f64;
            uncounted = !(0.0..LONGEST_LOSS_S * rate_hz).contains(&lost);
            self.next_sample += if uncounted { 0 } else { lost as u64 };
        }
        let first_sample = self.next_sample;
        self.next_sample += count as u64;
        self.stamped = stamp.map(|stamp| (stamp, first_sample)).or(self.stamped);
        (Placement { tuning: self.tuning, first_sample, after_uncounted_loss: uncounted }, stamp)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn place(continuity: &mut SampleCounter, stamp_ns: Option<i64>) -> (u64, bool) {
        let (placement, _) = continuity.place(560, stamp_ns.map(Time::from_nanos));
        (placement.first_sample, placement.after_uncounted_loss)
    }

    fn at_56_msps() -> SampleCounter {
        SampleCounter::new(Tuning::new(56e6, 2441e6).unwrap())
    }

    #[test]
    fn stamps_in_whole_nanoseconds_count_a_single_lost_sample() {
        let mut continuity = at_56_msps();
        assert_eq!(place(&mut continuity, Some(7_000)), (0, false));
        continuity.interrupt();
        assert_eq!(place(&mut continuity, Some(17_018)), (561, false));
        assert_eq!(place(&mut continuity, Some(27_018)), (1121, false));
    }

    #[test]
    fn a_stamp_that_stands_still_counts_nothing() {
        let mut continuity = at_56_msps();
        assert_eq!(place(&mut continuity, Some(0)), (0, false));
        assert_eq!(place(&mut continuity, Some(0)), (560, false));
        continuity.interrupt();
        assert_eq!(place(&mut continuity, Some(0)), (1120, true));
    }

    #[test]
    fn a_clock_that_is_set_is_no_measure_of_loss() {
        let mut continuity = at_56_msps();
        place(&mut continuity, Some(5_000_000));
        assert_eq!(place(&mut continuity, Some(1_000)), (560, true));
        assert_eq!(place(&mut continuity, Some(1_800_000_000_000_000_000)), (1120, true));
        assert_eq!(place(&mut continuity, Some(1_800_000_000_000_010_000)), (1680, false));
    }

    #[test]
    fn a_slow_start_loses_nothing() {
        let mut continuity = at_56_msps();
        continuity.interrupt();
        assert_eq!(place(&mut continuity, None), (0, false));
    }
}
