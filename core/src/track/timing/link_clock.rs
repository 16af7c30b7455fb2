//! What an ensemble keeps of each link: how much of its noise is its own, and whether it gains from
//! the others at all.
//!
//! Links with equally unsteady sleep clocks look just like links heard on one unsteady receiver,
//! until their errors are held against each other. So both are learned from those errors.

use super::grid::student;
use crate::clock::ClockNoise;
use crate::clock::{ClockState, OUTLIER_SQUARED};
use crate::time::Time;

/// Variances within this factor may differ by chance alone.
pub(super) const CHANCE_RATIO: f64 = 8.0;
/// The least share of the common noise that is taken for a link's own.
const LEAST_SHARE: f64 = 0.002;
/// What each anchor leaves of the weight of those before it.
const MEMORY: f64 = 0.985;
/// By how many nats a link must do better alone for that to be believed.
const CLEARLY_BETTER: f64 = 3.0;

#[derive(Clone, Copy)]
pub(super) struct LinkClock {
    /// The receiver's noise and the link's together, and how many samples that rests on.
    pub measured: ClockNoise,
    pub samples: usize,
    /// What a filter over this link alone says, and by how many nats it has lately done better.
    alone: ClockState,
    lead: f64,
    /// A weighted mean of the share of `measured` that the other links do not explain, and its weight.
    unexplained: f64,
    weight: f64,
    /// The usual time between its anchors.
    pub gap: f64,
}

impl LinkClock {
    pub fn new(alone: ClockState, measured: ClockNoise, samples: usize) -> Self {
        Self { measured, samples, alone, lead: 0.0, unexplained: 0.0, weight: 0.0, gap: 1.0 }
    }

    /// The share of its noise that is clearly its own.
    fn own_share(&self, common: ClockNoise) -> f64 {
        let plainly = 1.0 - CHANCE_RATIO * common.growth(self.gap)[0] / self.measured.growth(self.gap)[0];
        (self.unexplained - self.weight.sqrt().recip()).max(plainly).clamp(0.0, 1.0)
    }

    /// The noise that comes on top of the `common`.
    pub fn own(&self, common: ClockNoise) -> ClockNoise {
        let share = self.own_share(common);
        let own = |part: fn(ClockNoise) -> f64| (share * part(self.measured)).max(LEAST_SHARE * part(common));
        ClockNoise {
            wander_variance: own(|noise| noise.wander_variance),
            rate_wander_variance: own(|noise| noise.rate_wander_variance),
            ..self.measured
        }
    }

    /// Its own estimate, if that is better than the ensemble's.
    pub fn better_alone(&self) -> Option<(ClockState, ClockNoise)> {
        (self.lead > CLEARLY_BETTER).then_some((self.alone, self.measured))
    }

    pub fn widen(&mut self, variance: f64) {
        self.alone.offset_variance += variance;
    }

    /// Takes a measured `offset`, which the ensemble missed by `error` and expected to within `variance`.
    pub fn update(&mut self, time: Time, offset: f64, (error, variance): (f64, f64), common: ClockNoise) {
        let gap = time.seconds_since(self.alone.time);
        let growth = self.measured.growth(gap)[0];
        if growth > 0.0 {
            let excess = (error * error).min(OUTLIER_SQUARED * variance) - variance;
            let (share, weight) = (self.own_share(common) + excess / growth, (growth / variance).powi(2));
            self.weight = MEMORY * self.weight + weight;
            self.unexplained += (share - self.unexplained) * weight / self.weight;
            self.gap += (gap.abs() - self.gap) / 8.0;
        }
        self.alone = self.alone.at(time, self.measured);
        let likelihood =
            student(offset - self.alone.offset, self.alone.offset_variance + self.measured.jitter_variance);
        let advantage = (likelihood / student(error, variance)).ln();
        self.lead = MEMORY * self.lead + if advantage.is_finite() { advantage } else { 0.0 };
        self.alone.update_robustly(offset, self.measured.jitter_variance);
    }
}
