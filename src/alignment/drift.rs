//! How one clock moves against another, under the [two-state clock model](crate::clock).
//!
//! The offset `x` is what the reference has gained on the own clock since a first tie, and each tie measures it.
//! [`DriftFilter`] is the model's Kalman filter, fed with ties. [`likeliest_noise`] finds the model's variances by
//! maximum likelihood on the innovations. [`Drift`] is a two-filter (Fraser-Potter) smoother. It assumes a constant
//! rate, so `q2 = 0`, and Gaussian jitter apart from a few outliers.

use crate::clock::{ClockNoise, ClockState, Innovation};
use crate::statistics;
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
    noise: ClockNoise,
    /// Offsets count from here, so that they stay small whatever the two clocks read.
    origin: Tie,
    state: ClockState,
}

impl DriftFilter {
    pub fn new(origin: Tie, rate: RatePrior, noise: ClockNoise) -> Self {
        let state = ClockState { rate: rate.mean, ..ClockState::first(origin.own, 0.0, rate.sigma.powi(2), noise) };
        Self { noise, origin, state }
    }

    pub fn rate(&self) -> f64 {
        self.state.rate
    }

    /// The reference time that `own` should be read as, and that reading's standard deviation.
    pub fn predict(&self, own: Time) -> (Time, f64) {
        let state = self.state_at(own);
        (
            self.without_offset(own).plus_seconds(state.offset),
            (state.offset_variance + self.noise.jitter_variance).sqrt(),
        )
    }

    pub fn update(&mut self, tie: Tie) -> Innovation {
        self.state = self.state_at(tie.own);
        self.state.update(tie.reference.seconds_since(self.without_offset(tie.own)), self.noise.jitter_variance)
    }

    fn without_offset(&self, own: Time) -> Time {
        let elapsed = own.as_nanos().saturating_sub(self.origin.own.as_nanos());
        Time::from_nanos(self.origin.reference.as_nanos().saturating_add(elapsed))
    }

    /// After a wide prior on the rate, rounding can take a variance just below zero.
    fn state_at(&self, own: Time) -> ClockState {
        let state = ClockState { rate_variance: self.state.rate_variance.max(0.0), ..self.state }.at(own, self.noise);
        ClockState { offset_variance: state.offset_variance.max(0.0), ..state }
    }
}

/// Of the noises that `shape` makes from a jitter and a ratio to it, the likeliest for `ties`, and
/// the filter that has followed them all with a noise of that shape.
pub(crate) fn likeliest_noise(
    ties: &[Tie],
    rate: RatePrior,
    shape: fn(f64, f64) -> ClockNoise,
) -> Option<(ClockNoise, DriftFilter)> {
    let (&first, rest) = ties.split_first()?;
    let trial = |ratio: f64| {
        let mut filter = DriftFilter::new(first, rate, shape(TRIAL_JITTER_S, ratio));
        let (mut squares, mut log_variances) = (0.0, 0.0);
        for (index, &tie) in rest.iter().enumerate() {
            let Innovation { error, variance } = filter.update(tie);
            log_variances += variance.ln();
            // The second tie only sets the rate.
            squares += if index == 0 { 0.0 } else { error * error / variance };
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
    pub noise: ClockNoise,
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
        wander_per_root_second(&walk(&self.path, self.rate))
    }

    /// Also gives each tie's distance from what its neighbours say, in standard deviations.
    fn fit_all(ties: &[Tie], prior: RatePrior) -> Option<(Self, Vec<f64>)> {
        let shape = |jitter, ratio| ClockNoise::from_sigmas(jitter, jitter * ratio, 0.0);
        let (noise, filter) = likeliest_noise(ties, prior, shape)?;
        let rate = filter.rate();
        let walk = walk(ties, rate);
        let points = || ties.iter().zip(&walk).map(|(tie, &(_, value))| (tie.own, value));
        let from_after = one_sided(points().rev(), noise).into_iter().rev();
        let neighbours = one_sided(points(), noise).into_iter().zip(from_after).map(|(before, after)| {
            let Some((mut before, after)) = before.zip(after) else { return before.or(after) };
            before.update(after.offset, after.offset_variance);
            Some(before)
        });
        let (path, misfits) = (ties.iter().zip(points()).zip(neighbours))
            .map(|((&tie, (_, value)), neighbours)| {
                let Some(mut state) = neighbours else { return (tie, 0.0) };
                let Innovation { error, variance } = state.update(value, noise.jitter_variance);
                (Tie { reference: tie.reference.plus_seconds(state.offset - value), ..tie }, error / variance.sqrt())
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

/// For each (time, value) of a noisy random walk with no slope, what the points that come before it say of it.
fn one_sided(walk: impl Iterator<Item = (Time, f64)>, noise: ClockNoise) -> Vec<Option<ClockState>> {
    let mut filtered: Option<ClockState> = None;
    walk.map(|(time, value)| {
        let predicted = filtered.map(|state| state.at(time, noise));
        filtered = predicted;
        match &mut filtered {
            Some(state) => _ = state.update(value, noise.jitter_variance),
            None => filtered = Some(ClockState::first(time, value, 0.0, noise)),
        }
        predicted
    })
    .collect()
}

/// The standard deviation of a random walk after one second, from (seconds, value) in order of time.
///
/// Steps of about that length are measured, since real clocks are smoother than a walk over
/// milliseconds. The walk's mean slope has been taken out, which shortens long steps.
pub(crate) fn wander_per_root_second(walk: &[(f64, f64)]) -> Option<f64> {
    const LEAST_STEPS: f64 = 16.0;
    let span_s = walk.last()?.0 - walk[0].0;
    let lag_s = (span_s / LEAST_STEPS).min(1.0);
    statistics::rms(walk.iter().filter_map(|&(time_s, value)| {
        let (later_s, later) = walk.get(walk.partition_point(|point| point.0 <= time_s + lag_s))?;
        let share_of_span = (later_s - time_s) / span_s;
        (share_of_span < 0.5).then(|| (later - value) / ((later_s - time_s) * (1.0 - share_of_span)).sqrt())
    }))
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
        assert!((drift.noise.jitter_variance.sqrt() / 2e-6 - 1.0).abs() < 0.1, "{:?}", drift.noise);
        assert!((drift.noise.wander_variance.sqrt() / 50e-6 - 1.0).abs() < 0.1, "{:?}", drift.noise);
        assert!((drift.wander().unwrap() / 50e-6 - 1.0).abs() < 0.15, "{:?}", drift.wander());
        assert!((drift.rate - 190e-6).abs() < 15e-6, "{}", drift.rate);
    }

    #[test]
    fn outliers_move_neither_the_path_nor_the_jitter() {
        let mut ties = ties(1e-6, 0.0);
        ties.iter_mut().step_by(30).for_each(|tie| tie.reference = tie.reference.plus_seconds(230e-6));
        let drift = Drift::fit(&ties, RatePrior::UNKNOWN).unwrap();
        assert!((drift.noise.jitter_variance.sqrt() / 1e-6 - 1.0).abs() < 0.1, "{:?}", drift.noise);
        let error = |tie: &Tie| tie.reference.as_secs_f64() - 7.0 - tie.own.as_secs_f64() * 1.000_19;
        assert!(drift.path.iter().all(|tie| error(tie).abs() < 0.3e-6));
    }

    #[test]
    fn one_tie_keeps_the_prior_rate() {
        let drift = Drift::fit(&ties(0.0, 0.0)[..1], RatePrior { mean: 2e-5, sigma: 1e-6 }).unwrap();
        assert_eq!((drift.path.len(), drift.rate), (1, 2e-5));
    }
}
