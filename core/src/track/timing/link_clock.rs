//! What the joint filter keeps of each link: how much of its noise is its own, and whether it gains from the others.
//!
//! Links with equally unsteady sleep clocks look just like links heard on one unsteady receiver, until their errors
//! are held against each other. So the own share is learned by covariance matching on the innovations `e`:
//!
//! ```text
//! share ← weighted mean of (share + (e² − var e) / the link's process noise over the gap)
//! ```
//!
//! A Kalman filter over this link alone runs beside it, and the two are compared by a running log likelihood ratio.

use super::grid::student;
use crate::clock::ClockNoise;
use crate::clock::{ClockState, OUTLIER_SQUARED};
use crate::time::Time;
use crate::track::tuning::{BETTER_ALONE, CHANCE_RATIO, CLOCK_MEMORY, LEAST_OWN_NOISE};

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
        let own = |part: fn(ClockNoise) -> f64| (share * part(self.measured)).max(LEAST_OWN_NOISE * part(common));
        ClockNoise {
            wander_variance: own(|noise| noise.wander_variance),
            rate_wander_variance: own(|noise| noise.rate_wander_variance),
            ..self.measured
        }
    }

    /// Its own estimate, if that is better than the joint filter's.
    pub fn better_alone(&self) -> Option<(ClockState, ClockNoise)> {
        (self.lead > BETTER_ALONE).then_some((self.alone, self.measured))
    }

    pub fn widen(&mut self, variance: f64) {
        self.alone.offset_variance += variance;
    }

    /// Takes a measured `offset`, which the joint filter missed by `error` and expected to within `variance`.
    pub fn update(&mut self, time: Time, offset: f64, (error, variance): (f64, f64), common: ClockNoise) {
        let gap = time.seconds_since(self.alone.time);
        let growth = self.measured.growth(gap)[0];
        if growth > 0.0 {
            let excess = (error * error).min(OUTLIER_SQUARED * variance) - variance;
            let (share, weight) = (self.own_share(common) + excess / growth, (growth / variance).powi(2));
            self.weight = CLOCK_MEMORY * self.weight + weight;
            self.unexplained += (share - self.unexplained) * weight / self.weight;
            self.gap += (gap.abs() - self.gap) / 8.0;
        }
        self.alone = self.alone.at(time, self.measured);
        let likelihood =
            student(offset - self.alone.offset, self.alone.offset_variance + self.measured.jitter_variance);
        let advantage = (likelihood / student(error, variance)).ln();
        self.lead = CLOCK_MEMORY * self.lead + if advantage.is_finite() { advantage } else { 0.0 };
        self.alone.update_robustly(offset, self.measured.jitter_variance);
    }
}
