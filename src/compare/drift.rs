//! How one clock moves against another: a Kalman filter, and a fit that learns its noise.

use crate::compare::statistics;
use crate::time::Time;

/// Times are whole nanoseconds, so nothing is steadier than this.
const LEAST_JITTER_S: f64 = 0.3e-9;
/// The scale at which the filter runs while only the ratio of wander to jitter is sought.
const TRIAL_JITTER_S: f64 = 1e-6;
/// Ties further than this many robust standard deviations from their neighbours are dropped.
const OUTLIER_SIGMAS: f64 = 6.0;
/// Where most ties fit far better than the model expects, the others are still no outliers.
const LEAST_MISFIT_SCALE: f64 = 0.6;
/// Fewer ties cannot tell an outlier from the rest.
const LEAST_TIES_FOR_OUTLIERS: usize = 12;

/// One instant, as two clocks read it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tie {
    pub own: Time,
    pub reference: Time,
}

/// Standard deviations of what disturbs a clock.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Noise {
    /// Of each reading, in seconds.
    pub jitter: f64,
    /// Of the random walk of its time, in seconds per root second.
    pub wander: f64,
    /// Of the random walk of its rate, per root second.
    pub rate_wander: f64,
}

/// What is believed of a clock's rate before any tie: reference seconds gained per own second.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RatePrior {
    pub mean: f64,
    pub sigma: f64,
}

impl RatePrior {
    /// Wide enough for a clock that counts demodulated bits.
    pub const UNKNOWN: Self = Self { mean: 0.0, sigma: 2e-3 };
}

/// Follows the offset and rate of one clock against another, forwards or backwards in time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DriftFilter {
    noise: Noise,
    /// The last tie, and how much later than its reference time the estimate lies.
    last: Tie,
    correction: f64,
    rate: f64,
    offset_variance: f64,
    covariance: f64,
    rate_variance: f64,
}

impl DriftFilter {
    pub fn new(first: Tie, rate: RatePrior, noise: Noise) -> Self {
        Self {
            noise,
            last: first,
            correction: 0.0,
            rate: rate.mean,
            offset_variance: noise.jitter.powi(2),
            covariance: 0.0,
            rate_variance: rate.sigma.powi(2),
        }
    }

    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// The reference time that `own` should be read as, and that reading's standard deviation.
    pub fn predict(&self, own: Time) -> (Time, f64) {
        let elapsed = own.seconds_since(self.last.own);
        let time = self.last.reference.plus_seconds(self.correction + elapsed * (1.0 + self.rate));
        (time, (self.offset_variance_after(elapsed) + self.noise.jitter.powi(2)).sqrt())
    }

    /// Takes a tie; returns how far it lay from the prediction, and the variance expected of that.
    pub fn update(&mut self, tie: Tie) -> (f64, f64) {
        let elapsed = tie.own.seconds_since(self.last.own);
        let surprise = tie.reference.seconds_since(self.last.reference) - elapsed * (1.0 + self.rate) - self.correction;
        let rate_growth = self.noise.rate_wander.powi(2) * elapsed.abs();
        let offset_variance = self.offset_variance_after(elapsed);
        let covariance = self.covariance + elapsed * (self.rate_variance + rate_growth / 2.0);
        let variance = offset_variance + self.noise.jitter.powi(2);
        let doubt = self.noise.jitter.powi(2) / variance;
        self.last = tie;
        self.correction = -surprise * doubt;
        self.rate += surprise * covariance / variance;
        self.offset_variance = offset_variance * doubt;
        self.covariance = covariance * doubt;
        self.rate_variance = (self.rate_variance + rate_growth - covariance.powi(2) / variance).max(0.0);
        (surprise, variance)
    }

    fn offset_variance_after(&self, elapsed: f64) -> f64 {
        let carried = self.offset_variance + elapsed * (2.0 * self.covariance + elapsed * self.rate_variance);
        let added = self.noise.wander.powi(2) + (self.noise.rate_wander * elapsed).powi(2) / 3.0;
        carried.max(0.0) + added * elapsed.abs()
    }
}

/// Of the noises that `shape` makes from a jitter and a ratio to it, the likeliest for `ties`, and
/// the filter that has followed them all with a noise of that shape.
pub(crate) fn likeliest_noise(
    ties: &[Tie],
    rate: RatePrior,
    shape: fn(f64, f64) -> Noise,
) -> Option<(Noise, DriftFilter)> {
    let (&first, rest) = ties.split_first()?;
    let trial = |ratio: f64| {
        let mut filter = DriftFilter::new(first, rate, shape(TRIAL_JITTER_S, ratio));
        let (mut squares, mut log_variances) = (0.0, 0.0);
        for (index, &tie) in rest.iter().enumerate() {
            let (surprise, variance) = filter.update(tie);
            log_variances += variance.ln();
            // The second tie only sets the rate.
            squares += if index == 0 { 0.0 } else { surprise * surprise / variance };
        }
        let count = rest.len().saturating_sub(1).max(1) as f64;
        let jitter = (TRIAL_JITTER_S * (squares / count).sqrt()).max(LEAST_JITTER_S);
        (2.0 * count * jitter.ln() + log_variances, ratio, shape(jitter, ratio), filter)
    };
    // Ratios from 0.001 to 10 000 by decades, then ever finer around the best.
    let mut best = (-3..=4).map(|power| trial(10f64.powi(power))).min_by(|a, b| a.0.total_cmp(&b.0))?;
    for decades in [0.5, 0.25, 0.12, 0.06, 0.03] {
        let (ratio, factor) = (best.1, 10f64.powf(decades));
        best = [best, trial(ratio * factor), trial(ratio / factor)].into_iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
    }
    Some((best.2, best.3))
}

/// A constant rate plus a random walk, fitted through ties.
#[derive(Clone, Debug)]
pub(crate) struct Drift {
    /// The ties that were kept, with their jitter smoothed away. Never empty.
    pub path: Vec<Tie>,
    /// Reference seconds gained per own second.
    pub rate: f64,
    pub noise: Noise,
}

impl Drift {
    /// Fits ties that are in order of their own time, ignoring outliers. `None` if there are none.
    pub fn fit(ties: &[Tie], rate: RatePrior) -> Option<Self> {
        let (drift, misfits) = Self::fit_all(ties, rate)?;
        let limit = OUTLIER_SIGMAS * statistics::robust_sigma(misfits.iter().copied())?.max(LEAST_MISFIT_SCALE);
        let kept: Vec<_> =
            ties.iter().zip(&misfits).filter(|(_, misfit)| misfit.abs() <= limit).map(|(&tie, _)| tie).collect();
        if kept.len() == ties.len() || kept.len() < LEAST_TIES_FOR_OUTLIERS {
            return Some(drift);
        }
        Some(Self::fit_all(&kept, rate)?.0)
    }

    /// How far the path strays from its rate in one second, in seconds.
    pub fn wander(&self) -> Option<f64> {
        statistics::walk_per_root_second(&walk(&self.path, self.rate))
    }

    /// Also gives each tie's distance from what its neighbours say, in standard deviations.
    fn fit_all(ties: &[Tie], prior: RatePrior) -> Option<(Self, Vec<f64>)> {
        let shape = |jitter, ratio| Noise { jitter, wander: jitter * ratio, rate_wander: 0.0 };
        let (noise, filter) = likeliest_noise(ties, prior, shape)?;
        let rate = filter.rate();
        let walk = walk(ties, rate);
        let from_before = one_sided_beliefs(walk.iter(), noise);
        let from_after = one_sided_beliefs(walk.iter().rev(), noise).into_iter().rev();
        let smoothed = ties.iter().zip(&walk).zip(from_before.into_iter().zip(from_after));
        let (path, misfits) = smoothed
            .map(|((tie, &(_, value)), (before, after))| {
                let neighbours = before.and(after);
                let estimate = neighbours.and(Belief::reading(value, noise)).mean;
                let misfit = (value - neighbours.mean) / (noise.jitter.powi(2) + 1.0 / neighbours.weight).sqrt();
                (Tie { own: tie.own, reference: tie.reference.plus_seconds(estimate - value) }, misfit)
            })
            .unzip();
        Some((Self { path, rate, noise }, misfits))
    }
}

/// For each tie, the own seconds since the first, and what the reference has gained beyond `rate`.
fn walk(ties: &[Tie], rate: f64) -> Vec<(f64, f64)> {
    let point = |tie: &Tie| {
        let elapsed = tie.own.seconds_since(ties[0].own);
        (elapsed, tie.reference.seconds_since(ties[0].reference) - elapsed * (1.0 + rate))
    };
    ties.iter().map(point).collect()
}

/// A normal belief, whose weight is the inverse of its variance.
#[derive(Clone, Copy, Default)]
struct Belief {
    mean: f64,
    weight: f64,
}

impl Belief {
    fn reading(value: f64, noise: Noise) -> Self {
        Self { mean: value, weight: noise.jitter.powi(-2) }
    }

    fn and(self, other: Self) -> Self {
        let weight = self.weight + other.weight;
        let share = if weight > 0.0 { other.weight / weight } else { 0.0 };
        Self { mean: self.mean + share * (other.mean - self.mean), weight }
    }
}

/// For each (time, value) of a noisy random walk, what the points that come before it say of it.
fn one_sided_beliefs<'a>(walk: impl Iterator<Item = &'a (f64, f64)>, noise: Noise) -> Vec<Belief> {
    let (mut belief, mut last_time) = (Belief::default(), 0.0);
    walk.map(|&(time, value)| {
        belief.weight /= 1.0 + belief.weight * noise.wander.powi(2) * (time - last_time).abs();
        let before = belief;
        (belief, last_time) = (belief.and(Belief::reading(value, noise)), time);
        before
    })
    .collect()
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// Pairs of ties 230 µs apart, every 50 ms for 100 s, from a reference that gains 190 ppm.
    fn ties(jitter: f64, wander: f64) -> Vec<Tie> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut time, mut walk) = (0.0, 0.0);
        let tie = |step: f64| {
            time += step;
            walk += wander * step.sqrt() * rng.sample::<f64, _>(StandardNormal);
            let reference = 7.0 + time * 1.000_19 + walk + jitter * rng.sample::<f64, _>(StandardNormal);
            Tie { own: Time::from_secs_f64(time), reference: Time::from_secs_f64(reference) }
        };
        [0.05, 230e-6].into_iter().cycle().take(4000).map(tie).collect()
    }

    #[test]
    fn tells_jitter_from_wander() {
        let drift = Drift::fit(&ties(2e-6, 50e-6), RatePrior::UNKNOWN).unwrap();
        assert!((drift.noise.jitter / 2e-6 - 1.0).abs() < 0.1, "{:?}", drift.noise);
        assert!((drift.noise.wander / 50e-6 - 1.0).abs() < 0.1, "{:?}", drift.noise);
        assert!((drift.wander().unwrap() / 50e-6 - 1.0).abs() < 0.15, "{:?}", drift.wander());
        assert!((drift.rate - 190e-6).abs() < 15e-6, "{}", drift.rate);
    }

    #[test]
    fn outliers_move_neither_the_path_nor_the_jitter() {
        let mut ties = ties(1e-6, 0.0);
        ties.iter_mut().step_by(30).for_each(|tie| tie.reference = tie.reference.plus_seconds(230e-6));
        let drift = Drift::fit(&ties, RatePrior::UNKNOWN).unwrap();
        assert!((drift.noise.jitter / 1e-6 - 1.0).abs() < 0.1, "{:?}", drift.noise);
        let error = |tie: &Tie| tie.reference.as_secs_f64() - 7.0 - tie.own.as_secs_f64() * 1.000_19;
        assert!(drift.path.iter().all(|tie| error(tie).abs() < 0.3e-6));
    }

    #[test]
    fn one_tie_keeps_the_prior_rate() {
        let drift = Drift::fit(&ties(0.0, 0.0)[..1], RatePrior { mean: 2e-5, sigma: 1e-6 }).unwrap();
        assert_eq!((drift.path.len(), drift.rate), (1, 2e-5));
    }
}
