//! Whether a link has changed, judged by a cumulative sum of the evidence.

use crate::time::Time;

/// The share of sightings that miss after a change.
const MISSES_IF_CHANGED: f64 = 0.6;
/// The bounds on the share that is taken to miss anyway, and how fast that is learned.
const USUAL_MISSES: std::ops::RangeInclusive<f64> = 0.004..=0.2;
const LEARNING_RATE: f64 = 0.01;
/// In nats: the odds against a change at any one sighting, and the most that evidence can outweigh them.
const THRESHOLD: f64 = 8.0;
const CEILING: f64 = 14.0;

#[derive(Clone, Copy)]
pub(super) struct Cusum {
    level: f64,
    /// What a sighting that fits takes off the level.
    drift: f64,
    usual_misses: f64,
    /// The first miss that is still held against the link, and the usual share before it.
    onset: Option<(Time, f64)>,
}

impl Cusum {
    /// After a step, a packet is on time only by a rare chance.
    pub const OF_TIMING: Self = Self { level: 0.0, drift: 2.5, usual_misses: 0.004, onset: None };
    /// After a new map, many events stay where they were; and packets leak in from other channels.
    pub const OF_HOPPING: Self = Self { level: 0.0, drift: 0.7, usual_misses: 0.02, onset: None };

    pub fn fit(&mut self) {
        self.usual_misses -= LEARNING_RATE * self.usual_misses;
        self.level = (self.level - self.drift).max(0.0);
        self.onset = self.onset.filter(|_| self.level > 0.0);
    }

    /// A miss `has_excuse` if it is of a kind that is common in any case.
    pub fn miss(&mut self, time: Time, has_excuse: bool) {
        let (least, most) = USUAL_MISSES.into_inner();
        self.onset.get_or_insert((time, self.usual_misses));
        let usual = if has_excuse { most } else { self.usual_misses.clamp(least, most) };
        self.level = (self.level + (MISSES_IF_CHANGED / usual).ln()).min(CEILING);
        self.usual_misses += LEARNING_RATE * (1.0 - self.usual_misses);
    }

    /// The misses have been accounted for.
    pub fn reset(&mut self) {
        self.usual_misses = self.onset.take().map_or(self.usual_misses, |(_, usual)| usual);
        self.level = 0.0;
    }

    pub fn onset(&self) -> Option<Time> {
        self.onset.map(|(time, _)| time)
    }

    pub fn has_alarm(&self) -> bool {
        self.level > THRESHOLD
    }

    /// The probability that nothing has changed.
    pub fn probability_unchanged(&self) -> f64 {
        1.0 / (1.0 + (self.level - THRESHOLD).exp())
    }
}
