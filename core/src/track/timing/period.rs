//! The period of which the gaps between sightings are whole multiples.
//!
//! This is the paper's greatest common divisor, made to bear a wrong clock, late packets and strays.
//! The shortest gaps are divided by each small number. Each quotient is refined on ever longer gaps,
//! and scored by how much likelier it makes them than chance. Half the true period fits as well,
//! but allows twice as many gaps, and so loses a factor of two on each.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::interval::{NominalInterval, normal_nearby};
use crate::ble::Channel;
use crate::ble::control::{FINE_INTERVAL_UNITS, FINE_UNIT, INTERVAL_UNITS, UNIT};
use crate::clock::ClockNoise;
use crate::track::sighting::Sighting;

const MIN_GAPS: usize = 4;
const MAX_GAPS: usize = 24;
/// The most events that one of the shortest gaps is taken to span.
const MAX_DIVISOR: u32 = 72;
const SHORTEST_PERIOD_S: f64 = 370e-6;
/// Kinds of clock, each with the log of its prior.
const CLOCKS: [(ClockNoise, f64); 3] =
    [(ClockNoise::STEADY, 1.0), (ClockNoise::WANDERING, 0.37), (ClockNoise::ERRATIC, 0.05)];
/// The share of gaps between true anchors, with a late packet at one end, and with a stray at one end.
const EXACT: f64 = 0.8;
const LATE: f64 = 0.15;
const STRAY: f64 = 0.05;
/// How late: after short packets, and after long ones.
const LATE_VARIANCES: [f64; 2] = [300e-6 * 300e-6, 1.5e-3 * 1.5e-3];
/// Scores, in nats: to give a quotient up, to accept the best, and its lead over any other.
const HOPELESS: f64 = 1e-3;
const CONVINCING: f64 = 7.0;
const LEAD: f64 = 1.8;
/// No link sends more than this share of its events on one channel.
const MOST_HEARD: f64 = 0.55;
/// Strays in a row after which a period no longer holds.
const PATIENCE: usize = 3;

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
}

/// The period of the latest sightings, if one stands out. The receiver's clock runs fast by `skew`.
pub(in crate::track) fn find(sightings: &[Sighting], skew: f64) -> Option<PeriodEstimate> {
    readings(sightings, skew).next()
}

/// The same, and then the other period that the same gaps could stand for.
pub(in crate::track) fn readings(sightings: &[Sighting], skew: f64) -> impl Iterator<Item = PeriodEstimate> + use<> {
    let found = common_divisor(sightings, skew);
    let cycle = found.filter(|&(estimate, share_heard)| is_csa1_cycle(estimate, sightings, share_heard, skew));
    let whole = found.filter(|&(_, share_heard)| cycle.is_none() || share_heard <= MOST_HEARD);
    cycle
        .map(|(estimate, _)| estimate.divided(Channel::DATA_COUNT as u32))
        .into_iter()
        .chain(whole.map(|(estimate, _)| estimate))
}

/// The longest period that the gaps keep to, and the share of its events that were heard.
fn common_divisor(sightings: &[Sighting], skew: f64) -> Option<(PeriodEstimate, f64)> {
    let gap = |end: usize| SightingGap {
        seconds: sightings[end].likely_anchor().seconds_since(sightings[end - 1].likely_anchor()),
        end,
    };
    let mut gaps: Vec<SightingGap> =
        (1..sightings.len()).rev().map(gap).filter(|gap| gap.seconds > SHORTEST_PERIOD_S).take(MAX_GAPS).collect();
    if gaps.len() < MIN_GAPS {
        return None;
    }
    gaps.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));

    let trials = trials(&gaps, skew);
    let best = trials.iter().max_by(|a, b| a.score.total_cmp(&b.score))?;
    let rivals = trials.iter().filter(|trial| trial.events != best.events);
    let lead = best.score - rivals.map(|trial| trial.score).fold(0.0, f64::max);
    let estimate = PeriodEstimate { probability: 1.0 / (1.0 + (-lead).exp()), ..best.estimate };
    let share_heard = gaps.len() as f64 / best.events;
    (best.score > CONVINCING && lead > LEAD).then_some((estimate, share_heard))
}

fn trials(gaps: &[SightingGap], skew: f64) -> Vec<PeriodTrial> {
    // The very shortest may be spoilt by a stray, which spoils two gaps.
    let mut references = vec![0, 1, 2.max(gaps.len() / 4)];
    references.dedup_by(|a, b| (gaps[*a].seconds - gaps[*b].seconds).powi(2) < ClockNoise::STEADY.jitter_variance);
    let mut trials = Vec::new();
    for reference in references {
        let most = ((gaps[reference].seconds / SHORTEST_PERIOD_S) as u32).min(MAX_DIVISOR);
        for divisor in 1..=most {
            trials.extend(CLOCKS.iter().filter_map(|&clock| try_period(gaps, reference, divisor.into(), clock, skew)));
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
    let (mut odds, mut events, mut seed) = (prior, divisor, first.end);
    for gap in gaps.iter().filter(|gap| gap.end != first.end) {
        let count = (gap.seconds / period).round().max(1.0);
        let error = gap.seconds - count * period;
        let spread = count * count * variance + gap_variance(gap.seconds);
        let exact = EXACT * normal_nearby(error, spread);
        let late = LATE / 2.0 * LATE_VARIANCES.iter().map(|variance| normal_nearby(error, spread + variance)).sum::<f64>();
        odds *= period * (exact + late) + STRAY;
        if odds < HOPELESS {
            return None;
        }
        events += count;
        if exact > late + STRAY / period {
            let gain = count * variance / spread;
            period += gain * error;
            variance *= 1.0 - gain * count;
            seed = seed.max(gap.end);
        }
    }
    let rate_variance = variance / (period * period) + 3.0 * noise.rate_wander_variance;
    let score = (odds * NominalInterval::of(period, rate_variance, skew).plausibility / divisor).ln();
    let estimate = PeriodEstimate { period, rate_variance, noise, seed, patience: PATIENCE, probability: 0.0 };
    Some(PeriodTrial { estimate, score, events })
}

/// Whether the period is CSA#1's cycle of 37 events, one of which is heard. No link sends most of its
/// events on one channel; where fewer are heard, the interval must also fit closely.
fn is_csa1_cycle(estimate: PeriodEstimate, sightings: &[Sighting], share_heard: f64, skew: f64) -> bool {
    const NEARLY_ALL: f64 = 0.7;
    const SOME: f64 = 0.15;
    const ANY_CLOCK: f64 = 0.01;
    const GOOD_CLOCK: f64 = 700e-6;

    let recent = &sightings[sightings.len().saturating_sub(MAX_GAPS)..];
    let on_channel = recent.iter().filter(|sighting| sighting.channel == sightings[estimate.seed].channel).count();
    let interval = estimate.period / (1.0 + skew) / Channel::DATA_COUNT as f64;
    let fits = |unit: Duration, counts: RangeInclusive<u32>, tolerance: f64| {
        let units = interval / unit.as_secs_f64();
        counts.contains(&(units.round() as u32)) && (units / units.round() - 1.0).abs() < tolerance
    };
    on_channel * 5 >= recent.len() * 4
        && (share_heard > MOST_HEARD && fits(UNIT, INTERVAL_UNITS, ANY_CLOCK)
            || share_heard > SOME && fits(UNIT, INTERVAL_UNITS, GOOD_CLOCK)
            || share_heard > NEARLY_ALL && fits(FINE_UNIT, FINE_INTERVAL_UNITS, GOOD_CLOCK))
}
