//! How noisy a link's time is: the maximum-likelihood estimate of the [clock model](crate::clock)'s three variances.
//!
//! It is the prediction-error method. A Kalman filter runs over past anchors, and a coordinate search minimises
//!
//! ```text
//! Σ (ln var e + e² / var e) / 2        e: the innovations, with less weight beyond three sigmas
//! ```
//!
//! It assumes that the variances do not change. Steps in the rate and late packets are set aside.

use super::rate_steps;
use crate::clock::ClockNoise;
use crate::clock::Innovation;
use crate::clock::{ClockState, OUTLIER_SQUARED};
use crate::time::Time;
use crate::track::tuning::{
    ASTRAY_DENSITY, FREE_OFFSET, FREE_RATE, LATE_DENSITY, LEAST_LATE_S, LEAST_NOISE, MAX_LATE_IN_A_ROW,
    MAX_OFFSETS_BETWEEN_FITS, MIN_OFFSETS, MOST_NOISE, OFFSETS_KEPT, SEARCH_STEPS, STEP_COST, SURPRISING_SIGMAS,
    VARIANCE_PENALTY,
};

impl ClockNoise {
    /// A sample clock or a sniffer's crystal.
    pub(crate) const STEADY: Self = Self::from_sigmas(2e-6, 2e-6, 0.1e-6);
    /// A clock that counts demodulated bits, as an Ubertooth's does; or a link on a coarse sleep clock.
    pub(crate) const WANDERING: Self = Self::from_sigmas(12e-6, 50e-6, 2e-6);
    /// A count of bits from a free-running demodulator.
    pub(crate) const ERRATIC: Self = Self::from_sigmas(20e-6, 350e-6, 400e-6);
    /// What to assume until there are anchors to learn from.
    pub(crate) const UNKNOWN: Self = Self::from_sigmas(5e-6, 20e-6, 1e-6);

    fn to_array(self) -> [f64; 3] {
        [self.jitter_variance, self.wander_variance, self.rate_wander_variance]
    }

    /// With each variance multiplied by a factor, within its bounds.
    fn scaled(self, factors: [f64; 3]) -> Self {
        let [jitter, wander, rate_wander] =
            std::array::from_fn(|i| (self.to_array()[i] * factors[i]).clamp(LEAST_NOISE[i], MOST_NOISE[i]));
        Self { jitter_variance: jitter, wander_variance: wander, rate_wander_variance: rate_wander }
    }
}

#[derive(Clone, Copy)]
struct OffsetSample {
    time: Time,
    offset: f64,
    /// The offset bears no relation to the one before.
    is_restart: bool,
}

/// Past offsets, ever sparser with age, so that a few show both fast and slow noise.
#[derive(Default)]
pub(super) struct OffsetSeries {
    samples: Vec<OffsetSample>,
    restarts_next: bool,
    fitted: usize,
    unfitted: usize,
}

impl OffsetSeries {
    pub fn len(&self) -> usize {
        self.samples.len()
    }

    pub fn push(&mut self, time: Time, offset: f64) {
        if self.samples.len() == OFFSETS_KEPT {
            let newer = self.samples.split_off(OFFSETS_KEPT / 2);
            let merge = |pair: &[OffsetSample]| OffsetSample {
                is_restart: pair[0].is_restart || pair[1].is_restart,
                ..pair[1]
            };
            self.samples = self.samples.chunks_exact(2).map(merge).chain(newer).collect();
        }
        self.samples.push(OffsetSample { time, offset, is_restart: std::mem::take(&mut self.restarts_next) });
        self.unfitted += 1;
    }

    pub fn restart(&mut self) {
        self.restarts_next = true;
    }

    /// Whether enough is new for another fit. A surprise brings it forward.
    pub fn is_due(&self, is_surprising: bool) -> bool {
        let usual = self.fitted.min(MAX_OFFSETS_BETWEEN_FITS);
        self.len() >= MIN_OFFSETS && self.unfitted >= if is_surprising { usual / 16 } else { usual }
    }

    /// The likeliest noise, searched for from `start` and from the usual kinds of clock.
    pub fn fit(&mut self, start: ClockNoise) -> ClockNoise {
        if self.len() < MIN_OFFSETS {
            return start;
        }
        self.fitted += std::mem::take(&mut self.unfitted);
        let rated = |noise: ClockNoise| (self.cost(noise), noise);
        let better = |a: (f64, ClockNoise), b: (f64, ClockNoise)| if b.0 < a.0 { b } else { a };
        let mut best = [ClockNoise::STEADY, ClockNoise::WANDERING, ClockNoise::ERRATIC]
            .map(rated)
            .into_iter()
            .fold(rated(start), better);
        for step in SEARCH_STEPS {
            loop {
                let before = best.1;
                for (axis, factor) in (0..3).flat_map(|axis| [(axis, 1.0 / step), (axis, step)]) {
                    let moved = best.1.scaled(std::array::from_fn(|i| if i == axis { factor } else { 1.0 }));
                    if moved != best.1 && moved != before {
                        best = better(best, rated(moved));
                    }
                }
                if best.1 == before {
                    break;
                }
            }
        }
        best.1
    }

    /// The estimate after the last sample.
    pub fn filter(&self, noise: ClockNoise) -> Option<ClockState> {
        self.run(noise, |_| ())
    }

    /// The negative log of likelihood and prior.
    fn cost(&self, noise: ClockNoise) -> f64 {
        let mut total = 0.0;
        self.run(noise, |cost| total += cost);
        total + noise.to_array().iter().zip(VARIANCE_PENALTY).map(|(variance, cost)| cost * variance.ln()).sum::<f64>()
    }

    /// Filters the samples, showing `see` the negative log of each one's likelihood.
    ///
    /// Where an event's first packets were missed, a later one may have passed for the anchor. Such a
    /// sample is left out. One that is far too early shows that the filter has followed late ones.
    fn run(&self, noise: ClockNoise, mut see: impl FnMut(f64)) -> Option<ClockState> {
        let (first, rest) = self.samples.split_first()?;
        let (mut state, mut late) = (ClockState::first(first.time, first.offset, FREE_RATE, noise), 0);
        for (index, sample) in rest.iter().enumerate() {
            state = state.at(sample.time, noise);
            if sample.is_restart {
                state.offset_variance += FREE_OFFSET;
            }
            let (error, variance) = (sample.offset - state.offset, state.offset_variance + noise.jitter_variance);
            let is_far = error.abs() > LEAST_LATE_S && error * error > SURPRISING_SIGMAS.powi(2) * variance;
            late = if is_far && error > 0.0 { late + 1 } else { 0 };
            let next = || {
                let next = rest.get(index + 1).filter(|next| !next.is_restart)?;
                let state = state.at(next.time, noise);
                let (error, variance) = (next.offset - state.offset, state.offset_variance + noise.jitter_variance);
                (error.abs() < LEAST_LATE_S).then_some(Innovation { error, variance })
            };
            if !is_far && rate_steps::would_show(&state) && rate_steps::is_step(Innovation { error, variance }, next) {
                rate_steps::open(&mut state, error);
                see(STEP_COST + surprisal(error, state.offset_variance + noise.jitter_variance));
                state.update(sample.offset, noise.jitter_variance);
            } else if !is_far {
                see(surprisal(error, variance));
                state.update_robustly(sample.offset, noise.jitter_variance);
            } else if (1..=MAX_LATE_IN_A_ROW).contains(&late) {
                see(-LATE_DENSITY.ln());
            } else {
                see(-ASTRAY_DENSITY.ln());
                (state, late) = (ClockState::first(sample.time, sample.offset, FREE_RATE, noise), 0);
            }
        }
        Some(state)
    }
}

/// The negative log of an error's density, with tails heavier than a normal distribution's.
fn surprisal(error: f64, variance: f64) -> f64 {
    let squared = error * error / variance;
    let distance =
        if squared > OUTLIER_SQUARED { OUTLIER_SQUARED * (1.0 + (squared / OUTLIER_SQUARED).ln()) } else { squared };
    ((std::f64::consts::TAU * variance).ln() + distance) / 2.0
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    fn fit(jitter: f64, wander: f64) -> ClockNoise {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut series, mut walk) = (OffsetSeries::default(), 0.0);
        for step in 0..1000 {
            walk += wander * 0.1f64.sqrt() * rng.sample::<f64, _>(StandardNormal);
            let offset = walk + jitter * rng.sample::<f64, _>(StandardNormal);
            series.push(Time::from_secs_f64(0.1 * f64::from(step)), offset);
        }
        series.fit(ClockNoise::UNKNOWN)
    }

    #[test]
    fn tells_jitter_from_wander() {
        let (jittery, wandering) = (fit(8e-6, 0.0), fit(0.5e-6, 50e-6));
        assert!(
            (jittery.jitter_variance.sqrt() / 8e-6 - 1.0).abs() < 0.2 && jittery.wander_variance.sqrt() < 1e-6,
            "{jittery:?}"
        );
        assert!(
            (wandering.wander_variance.sqrt() / 50e-6 - 1.0).abs() < 0.2 && wandering.jitter_variance.sqrt() < 5e-6,
            "{wandering:?}"
        );
    }
}
