//! Periods for isochronous streams, whose subevents lie between the anchors.
//!
//! Sightings of the same subevent are whole intervals apart, so they form a chain. The chain of first
//! subevents is an ordinary CSA#2 link, and it is the hopping that tells which chain that is.

use super::period::PeriodEstimate;
use crate::ble::control::{INTERVAL_UNITS, UNIT};
use crate::clock::ClockNoise;
use crate::time::Time;
use crate::track::sighting::Sighting;
use crate::track::tuning::{
    MAX_SUBEVENTS, MIN_CHAIN, SHORTEST_STREAM_UNITS, STREAM_INTERVALS_TRIED, STREAM_JITTER_S, STREAM_RATE_ERROR,
};

/// The longest gap, in units, that such a rate still lets be counted.
const LONGEST_UNITS: usize = *INTERVAL_UNITS.end() as usize;

/// The chains that might be of first subevents, likeliest first.
pub(in crate::track) fn estimates(sightings: &[Sighting], skew: f64) -> Vec<PeriodEstimate> {
    let anchors: Vec<Time> = sightings.iter().map(Sighting::likely_anchor).collect();
    let unit = UNIT.as_secs_f64() * (1.0 + skew);
    let mut ranked = Vec::new();
    for units in likely_intervals(&anchors, unit) {
        ranked.extend(chains(&anchors, units as f64 * unit).into_iter().enumerate());
    }
    ranked.sort_by_key(|&(rank, _)| rank);
    ranked.into_iter().map(|(_, estimate)| estimate).collect()
}

/// How many periods lie between two anchors, if it is a whole number.
fn whole_periods(earlier: Time, later: Time, period: f64) -> Option<usize> {
    let gap = later.seconds_since(earlier);
    let count = (gap / period).round();
    (count >= 1.0 && (gap - count * period).abs() < STREAM_JITTER_S + STREAM_RATE_ERROR * gap).then_some(count as usize)
}

/// The intervals, in units, that divide the gaps most surprisingly often.
fn likely_intervals(anchors: &[Time], unit: f64) -> Vec<usize> {
    let mut gaps = vec![0u32; LONGEST_UNITS + 1];
    for (index, &earlier) in anchors.iter().enumerate() {
        for &later in anchors[index + 1..].iter().take(2 * MAX_SUBEVENTS) {
            if let Some(count) = whole_periods(earlier, later, unit).and_then(|units| gaps.get_mut(units)) {
                *count += 1;
            }
        }
    }
    let total = f64::from(gaps.iter().sum::<u32>());
    let surprise = |units: usize| {
        let divided = f64::from(gaps.iter().step_by(units).sum::<u32>());
        (divided >= MIN_CHAIN as f64).then(|| (divided * (divided * units as f64 / total).ln(), units))
    };
    let mut scored: Vec<_> = (SHORTEST_STREAM_UNITS..=LONGEST_UNITS).filter_map(surprise).collect();
    scored.sort_by(|a, b| b.0.total_cmp(&a.0));
    scored.into_iter().take(STREAM_INTERVALS_TRIED).map(|(_, units)| units).collect()
}

/// The chains with this period, those first that follow the longest pause within it.
fn chains(anchors: &[Time], period: f64) -> Vec<PeriodEstimate> {
    let Some(&newest) = anchors.last() else { return Vec::new() };
    let mut is_taken = vec![false; anchors.len()];
    let mut found = Vec::new();
    for seed in (0..anchors.len()).rev().take(2 * MAX_SUBEVENTS) {
        if is_taken[seed] {
            continue;
        }
        let (mut oldest, mut length, mut events) = (anchors[seed], 1, 0);
        for index in (0..seed).rev() {
            if let Some(count) = whole_periods(anchors[index], oldest, period) {
                (oldest, length, events, is_taken[index]) = (anchors[index], length + 1, events + count, true);
            }
        }
        if length >= MIN_CHAIN {
            let (span, noise) = (anchors[seed].seconds_since(oldest), ClockNoise::STEADY);
            let estimate = PeriodEstimate {
                period: span / events as f64,
                rate_variance: noise.gap_variance(span) / (span * span),
                noise,
                seed,
                patience: anchors.len(),
                probability: 0.0,
            };
            found.push((anchors[seed].seconds_since(newest).rem_euclid(period), estimate));
        }
    }
    found.sort_by(|a, b| a.0.total_cmp(&b.0));
    let pause = |index: usize| (found[index].0 - found[(index + found.len() - 1) % found.len()].0).rem_euclid(period);
    let mut order: Vec<usize> = (0..found.len()).collect();
    order.sort_by(|&a, &b| pause(b).total_cmp(&pause(a)));
    order.into_iter().map(|index| found[index].1).collect()
}
