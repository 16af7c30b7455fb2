//! The nominal interval behind a measured period.

use std::time::Duration;

use crate::ble::control::{FINE_UNIT, INTERVAL_UNITS, UNIT};
use crate::track::tuning::{FINE_INTERVAL_ODDS, LINK_CLOCKS, POOR_RECEIVER, SHORT_INTERVAL_ODDS, SKEW_UNSTEADINESS};

const SHORTEST: Duration = Duration::from_micros(375);

/// How a measured period compares with the intervals that the specification allows.
#[derive(Clone, Copy, Debug)]
pub(in crate::track) struct NominalInterval {
    /// The likeliest interval.
    pub interval: Duration,
    pub probability: f64,
    /// How plausible the period is, as a density over its logarithm.
    pub plausibility: f64,
}

impl NominalInterval {
    /// For a `period` whose relative variance is `rate_variance`, on a clock that runs fast by `skew`.
    pub fn of(period: f64, rate_variance: f64, skew: f64) -> Self {
        let steps = |unit: Duration, reach: i64| {
            let nearest = (period / (1.0 + skew) / unit.as_secs_f64()).round().min(i32::MAX.into()) as i64;
            (nearest - reach..=nearest + reach).filter_map(|count| u32::try_from(count).ok())
        };
        let whole = steps(UNIT, 3)
            .map(|count| (UNIT * count, if count < *INTERVAL_UNITS.start() { SHORT_INTERVAL_ODDS } else { 1.0 }));
        let fine =
            steps(FINE_UNIT, 1).filter(|count| count % 10 != 0).map(|count| (FINE_UNIT * count, FINE_INTERVAL_ODDS));

        let (mut best, mut total) = ((0.0, SHORTEST), f64::MIN_POSITIVE);
        for (interval, prior) in whole.chain(fine).filter(|&(interval, _)| interval >= SHORTEST) {
            let rate = period / interval.as_secs_f64() - 1.0;
            let weight = prior * UNIT.div_duration_f64(interval) * rate_density(rate, rate_variance, skew);
            total += weight;
            if weight > best.0 {
                best = (weight, interval);
            }
        }
        Self { interval: best.1, probability: best.0 / total, plausibility: total }
    }

    /// An interval that a PDU gave, and that the link has kept to, needs no guessing.
    pub fn or_announced(self, announced: Option<Duration>) -> Self {
        announced.map_or(self, |interval| Self { interval, probability: 1.0, ..self })
    }

    /// The interval, if it is at least four times as likely as all others together.
    pub fn if_sure(self) -> Option<Duration> {
        (self.probability >= 0.8).then_some(self.interval)
    }
}

fn rate_density(rate: f64, rate_variance: f64, skew: f64) -> f64 {
    let shared = rate_variance + (SKEW_UNSTEADINESS * skew).powi(2);
    let known =
        LINK_CLOCKS.map(|(share, deviation)| share * normal_nearby(rate - skew, deviation * deviation + shared));
    known.iter().sum::<f64>() + POOR_RECEIVER.0 * normal(rate, POOR_RECEIVER.1.powi(2) + rate_variance)
}

/// [`normal`], but zero beyond nine standard deviations, where it only costs time.
pub(super) fn normal_nearby(error: f64, variance: f64) -> f64 {
    if error * error < 81.0 * variance { normal(error, variance) } else { 0.0 }
}

/// The density of a normal distribution about zero.
fn normal(error: f64, variance: f64) -> f64 {
    (-0.5 * error * error / variance).exp() / (std::f64::consts::TAU * variance).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn micros(period: f64, skew: f64) -> u128 {
        NominalInterval::of(period, 1e-12, skew).interval.as_micros()
    }

    #[test]
    fn prefers_a_poor_clock_to_an_unusual_interval() {
        assert_eq!(micros(0.030 * (1.0 - 4500e-6), 0.0), 30_000);
        assert_eq!(micros(875.02e-6, 0.0), 875);
        assert_eq!(micros(7.6251e-3, 0.0), 7_625);
    }

    #[test]
    fn needs_the_receivers_skew_for_a_long_interval() {
        let period = 4.0 * (1.0 - 190e-6);
        assert_eq!((micros(period, -190e-6), micros(period, 0.0)), (4_000_000, 3_998_750));
    }
}
