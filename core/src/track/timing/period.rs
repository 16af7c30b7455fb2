//! The period of which the gaps between sightings are whole multiples: an approximate greatest common divisor.
//!
//! ```text
//! gap = n · period + noise        odds = Π (period · density(gap − n · period) + strays)
//! ```
//!
//! The shortest gaps are divided by each small number. Each quotient is refined on ever longer gaps by a scalar Kalman
//! filter, and scored by how much likelier it makes them than chance. Half the true period fits as well, but allows
//! twice as many gaps, and so loses a factor of two on each. It assumes that gaps are independent, and bears a wrong
//! clock, late packets and strays, which the paper's exact divisor does not.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::interval::{NominalInterval, normal_nearby};
use crate::ble::Channel;
use crate::ble::control::{FINE_INTERVAL_UNITS, FINE_UNIT, INTERVAL_UNITS, UNIT};
use crate::clock::ClockNoise;
use crate::track::sighting::Sighting;
use crate::track::tuning::{
    ANY_CLOCK_ERROR, CLOCK_KINDS, EXACT_GAPS, FINE_CYCLES, GOOD_CLOCK_ERROR, HOPELESS_ODDS, LATE_GAPS, LATE_VARIANCE,
    MAX_DIVISOR, MAX_GAPS, MIN_GAPS, MOST_ON_ONE_CHANNEL, NEARLY_ALL_CYCLES, PERIOD_ACCEPTED, PERIOD_LEAD,
    SHORTEST_PERIOD_S, SOME_CYCLES, STRAY_GAPS, STRAYS_IN_A_ROW,
};

/// A period to try.
#[derive(Clone, Copy, Debug)]
pub(in crate::track) struct PeriodEstimate {
    pub period: f64,
    /// The variance of the period as a share of itself.
    pub rate_variance: f64,
    pub noise: ClockNoise,
    /// The index of a recent sighting that keeps to it.
    pub seed: usize,
    /// How many strays may come in a row.
    pub patience: usize,
    pub probability: f64,
}

impl PeriodEstimate {
    pub fn divided(self, factor: u32) -> Self {
        Self { period: self.period / f64::from(factor), ..self }
    }
}

#[derive(Clone, Copy)]
struct SightingGap {
    seconds: f64,
    /// The index of the sighting that ends it.
    end: usize,
}

struct PeriodTrial {
    estimate: PeriodEstimate,
    score: f64,
    /// The events that all gaps span together. Trials that agree on it found the same period.
    events: f64,
    /// The gaps that are not whole periods.
    misfits: usize,
}

/// The period of the latest sightings, if one stands out. The receiver's clock runs fast by `skew`.
pub(in crate::track) fn find(sightings: &[Sighting], skew: f64) -> Option<PeriodEstimate> {
    readings(sightings, skew).next()
}

/// The same, and then the other period that the same gaps could stand for.
pub(in crate::track) fn readings(sightings: &[Sighting], skew: f64) -> impl Iterator<Item = PeriodEstimate> + use<> {
    let found = common_divisor(sightings, skew);
    let cycle = found.filter(|&(estimate, share_heard)| is_csa1_cycle(estimate, sightings, share_heard, skew));
    let whole = found.filter(|&(_, share_heard)| cycle.is_none() || share_heard <= MOST_ON_ONE_CHANNEL);
    cycle
        .map(|(estimate, _)| estimate.divided(Channel::DATA_COUNT as u32))
        .into_iter()
        .chain(whole.map(|(estimate, _)| estimate))
}

/// The period that the gaps keep to, without asking whether it is CSA#1's cycle.
pub(in crate::track) fn undivided(sightings: &[Sighting], skew: f64) -> Option<PeriodEstimate> {
    common_divisor(sightings, skew).map(|(estimate, _)| estimate)
}

/// The period that the most gaps keep to, even if a longer one scores as well. Gaps are not independent under
/// CSA#1: with a hop increment of 9, ten neighbouring channels hear nine gaps of four events, and then one gap of one.
pub(in crate::track) fn most_exact(sightings: &[Sighting], skew: f64) -> Option<PeriodEstimate> {
    let trials = trials(&latest_gaps(sightings)?, skew);
    let accepted = trials.iter().filter(|trial| trial.score > PERIOD_ACCEPTED);
    accepted.max_by(|a, b| b.misfits.cmp(&a.misfits).then(a.score.total_cmp(&b.score))).map(|trial| trial.estimate)
}

/// The shortest first, if there are enough.
fn latest_gaps(sightings: &[Sighting]) -> Option<Vec<SightingGap>> {
    let gap = |end: usize| SightingGap {
        seconds: sightings[end].likely_anchor().seconds_since(sightings[end - 1].likely_anchor()),
        end,
    };
    let mut gaps: Vec<SightingGap> =
        (1..sightings.len()).rev().map(gap).filter(|gap| gap.seconds > SHORTEST_PERIOD_S).take(MAX_GAPS).collect();
    gaps.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    (gaps.len() >= MIN_GAPS).then_some(gaps)
}

/// The longest period that the gaps keep to, and the share of its events that were heard.
fn common_divisor(sightings: &[Sighting], skew: f64) -> Option<(PeriodEstimate, f64)> {
    let gaps = latest_gaps(sightings)?;
    let trials = trials(&gaps, skew);
    let best = trials.iter().max_by(|a, b| a.score.total_cmp(&b.score))?;
    let rivals = trials.iter().filter(|trial| trial.events != best.events);
    let lead = best.score - rivals.map(|trial| trial.score).fold(0.0, f64::max);
    let estimate = PeriodEstimate { probability: 1.0 / (1.0 + (-lead).exp()), ..best.estimate };
    let share_heard = gaps.len() as f64 / best.events;
    (best.score > PERIOD_ACCEPTED && lead > PERIOD_LEAD).then_some((estimate, share_heard))
}

fn trials(gaps: &[SightingGap], skew: f64) -> Vec<PeriodTrial> {
    // The very shortest may be spoilt by a stray, which spoils two gaps.
    let mut references = vec![0, 1, 2.max(gaps.len() / 4)];
    references.dedup_by(|a, b| (gaps[*a].seconds - gaps[*b].seconds).powi(2) < ClockNoise::STEADY.jitter_variance);
    let mut trials = Vec::new();
    for reference in references {
        let most = ((gaps[reference].seconds / SHORTEST_PERIOD_S) as u32).min(MAX_DIVISOR);
        for divisor in 1..=most {
            trials.extend(
                CLOCK_KINDS.iter().filter_map(|&clock| try_period(gaps, reference, divisor.into(), clock, skew)),
            );
        }
    }
    trials
}

fn try_period(
    gaps: &[SightingGap],
    reference: usize,
    divisor: f64,
    (noise, prior): (ClockNoise, f64),
    skew: f64,
) -> Option<PeriodTrial> {
    // Gaps from different moments meet the rate as it was then, a few seconds' wander apart.
    let gap_variance = |gap: f64| noise.gap_variance(gap) + 3.0 * noise.rate_wander_variance * gap * gap;
    let first = gaps[reference];
    let (mut period, mut variance) = (first.seconds / divisor, gap_variance(first.seconds) / (divisor * divisor));
    let (mut odds, mut events, mut seed, mut misfits) = (prior, divisor, first.end, 0);
    // The shorter gaps come last, since they may be strays that would end the trial early.
    for gap in gaps[reference + 1..].iter().chain(&gaps[..reference]) {
        let count = (gap.seconds / period).round().max(1.0);
        let error = gap.seconds - count * period;
        let spread = count * count * variance + gap_variance(gap.seconds);
        let exact = EXACT_GAPS * normal_nearby(error, spread);
        let late = LATE_GAPS * normal_nearby(error, spread + LATE_VARIANCE);
        odds *= period * (exact + late) + STRAY_GAPS;
        if odds < HOPELESS_ODDS {
            return None;
        }
        events += count;
        if exact > late + STRAY_GAPS / period {
            let gain = count * variance / spread;
            period += gain * error;
            variance *= 1.0 - gain * count;
            seed = seed.max(gap.end);
        } else {
            misfits += 1;
        }
    }
    let rate_variance = variance / (period * period) + 3.0 * noise.rate_wander_variance;
    let score = (odds * NominalInterval::of(period, rate_variance, skew).plausibility / divisor).ln();
    let estimate = PeriodEstimate { period, rate_variance, noise, seed, patience: STRAYS_IN_A_ROW, probability: 0.0 };
    Some(PeriodTrial { estimate, score, events, misfits })
}

/// Whether the period is CSA#1's cycle of 37 events, one of which is heard. No link sends most of its
/// events on one channel; where fewer are heard, the interval must also fit closely.
fn is_csa1_cycle(estimate: PeriodEstimate, sightings: &[Sighting], share_heard: f64, skew: f64) -> bool {
    let recent = &sightings[sightings.len().saturating_sub(MAX_GAPS)..];
    let on_channel = recent.iter().filter(|sighting| sighting.channel == sightings[estimate.seed].channel).count();
    let interval = estimate.period / (1.0 + skew) / Channel::DATA_COUNT as f64;
    let fits = |unit: Duration, counts: RangeInclusive<u32>, tolerance: f64| {
        let units = interval / unit.as_secs_f64();
        counts.contains(&(units.round() as u32)) && (units / units.round() - 1.0).abs() < tolerance
    };
    on_channel * 5 >= recent.len() * 4
        && (share_heard > MOST_ON_ONE_CHANNEL && fits(UNIT, INTERVAL_UNITS, ANY_CLOCK_ERROR)
            || share_heard > SOME_CYCLES && fits(UNIT, INTERVAL_UNITS, GOOD_CLOCK_ERROR)
            || share_heard > NEARLY_ALL_CYCLES
                && recent.len() >= FINE_CYCLES
                && fits(FINE_UNIT, FINE_INTERVAL_UNITS, GOOD_CLOCK_ERROR))
}
