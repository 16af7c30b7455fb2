//! Page's CUSUM detector, which says when a link's forecasts have stopped coming true.
//!
//! Each forecast is a hit or a miss. It assumes that these are independent, and that the share of misses jumps
//! from a usual `p0`, which is learned, to `p1`:
//!
//! ```text
//! miss: S ← S + ln(p1 / p0)        hit: S ← max(0, S − drift)        alarm: S > threshold
//! ```
//!
//! `S` is a log likelihood ratio and the threshold stands for the prior odds against a change, so the two also
//! give the probability of one.

use super::tuning::{CUSUM_CEILING, CUSUM_THRESHOLD, MISS_LEARNING_RATE, MISSES_IF_CHANGED, MOST_USUAL_MISSES};
use crate::statistics::logistic;
use crate::time::Time;

#[derive(Clone, Copy, Debug)]
pub(super) struct Cusum {
    level: f64,
    drift: f64,
    usual_misses: f64,
    least_usual_misses: f64,
    /// The first miss since the level was last zero, and the usual share before it.
    onset: Option<(Time, f64)>,
}

impl Cusum {
    /// Of packets that are not on time. After a step, one is on time only by a rare chance.
    pub const OF_TIMING: Self = Self::new(2.5, 0.004, 0.004);
    /// Of packets on the wrong channel. After a new map many events stay where they were, and packets leak in
    /// from other channels anyway.
    pub const OF_HOPPING: Self = Self::new(0.7, 0.02, 0.004);
    /// Of events that were foretold and not heard. Losses come in bursts, so none counts for much.
    pub const OF_SILENCE: Self = Self::new(0.8, 0.08, 0.05);

    const fn new(drift: f64, usual_misses: f64, least_usual_misses: f64) -> Self {
        Self { level: 0.0, drift, usual_misses, least_usual_misses, onset: None }
    }

    pub fn hit(&mut self) {
        self.usual_misses -= MISS_LEARNING_RATE * self.usual_misses;
        self.level = (self.level - self.drift).max(0.0);
        self.onset = self.onset.filter(|_| self.level > 0.0);
    }

    /// A miss `is_common` if it is of a kind that happens in any case.
    pub fn miss(&mut self, time: Time, is_common: bool) {
        self.onset.get_or_insert((time, self.usual_misses));
        let usual = if is_common { 1.0 } else { self.usual_misses }.clamp(self.least_usual_misses, MOST_USUAL_MISSES);
        self.level = (self.level + (MISSES_IF_CHANGED / usual).ln()).min(CUSUM_CEILING);
        self.usual_misses += MISS_LEARNING_RATE * (1.0 - self.usual_misses);
    }

    /// The misses have been explained.
    pub fn reset(&mut self) {
        self.usual_misses = self.onset.take().map_or(self.usual_misses, |(_, usual)| usual);
        self.level = 0.0;
    }

    pub fn onset(&self) -> Option<Time> {
        self.onset.map(|(time, _)| time)
    }

    pub fn has_alarm(&self) -> bool {
        self.level > CUSUM_THRESHOLD
    }

    pub fn probability_unchanged(&self) -> f64 {
        self.probability_unchanged_at(0.0)
    }

    /// The same, where the odds on a change at any one forecast are known to be at least these.
    pub fn probability_unchanged_at(&self, prior_odds: f64) -> f64 {
        logistic(CUSUM_THRESHOLD.min(-prior_odds.ln()) - self.level)
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    fn at(seconds: u32) -> Time {
        Time::from_secs_f64(seconds.into())
    }

    #[test]
    fn one_miss_is_no_alarm_and_a_run_is_dated_from_its_first() {
        let mut cusum = Cusum::OF_TIMING;
        cusum.miss(at(1), false);
        assert!(!cusum.has_alarm() && (0.9..0.99).contains(&cusum.probability_unchanged()));
        (0..3).for_each(|_| cusum.hit());
        assert_eq!(cusum.onset(), None);
        (5..8).for_each(|second| cusum.miss(at(second), false));
        assert!(cusum.has_alarm() && cusum.probability_unchanged() < 0.5);
        assert_eq!(cusum.onset(), Some(at(5)));
        cusum.reset();
        assert!(cusum.onset().is_none() && cusum.probability_unchanged() > 0.999);
    }

    #[test]
    fn learns_to_bear_steady_misses_and_still_notices_a_change() {
        let (mut cusum, mut random) = (Cusum::OF_HOPPING, Xoshiro256PlusPlus::seed_from_u64(1));
        let mut alarms_in = |forecasts: usize, share: f64| {
            let is_alarm = |_: &usize| {
                if random.random_bool(share) {
                    cusum.miss(Time::ZERO, false)
                } else {
                    cusum.hit()
                }
                cusum.has_alarm()
            };
            (0..forecasts).filter(is_alarm).count()
        };
        alarms_in(300, 0.1);
        assert!(alarms_in(10_000, 0.1) < 30);
        assert!(alarms_in(20, 0.8) > 5);
    }
}
