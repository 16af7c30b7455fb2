//! Alignment of captures that share no packet: a CSA#2 link's event counter is a clock that both read.

use super::clock_map::ClockMap;
use super::drift::{Drift, RatePrior, Tie};
use super::heard::{Fix, HeardTraffic};
use crate::statistics;

const COUNTER_PERIOD: i64 = 1 << 16;
/// More links than this add cost and no certainty.
const MOST_LINKS: usize = 32;
/// A month of the shortest usual interval.
const MOST_WRAPS: usize = 6000;
/// An anchor is carried to the other side's event over at most this long, or else two events.
const LONGEST_CARRY_S: f64 = 1.0;
/// Two links agree if they give the same offset to within this, plus the doubt about the rate.
const AGREEMENT_S: f64 = 1e-3;
/// The doubt about a rate that comes from two measured intervals.
const RATE_SIGMA: f64 = 10e-6;

/// The ties that one link gives, if its counter wrapped a certain number of times between the captures.
struct WrapHypothesis {
    link: usize,
    /// Never empty.
    ties: Vec<Tie>,
    rate: f64,
}

pub(super) fn align(reference: &HeardTraffic, other: &HeardTraffic) -> Option<ClockMap> {
    let mut links: Vec<_> =
        other.fixes.iter().filter_map(|(address, own)| Some((reference.fixes.get(address)?, own))).collect();
    links.sort_by_key(|(reference, own)| std::cmp::Reverse(reference.len().min(own.len())));
    let by_link =
        links.iter().take(MOST_LINKS).enumerate().map(|(link, (reference, own))| readings(link, reference, own));
    let by_link: Vec<_> = by_link.filter(|readings| !readings.is_empty()).collect();
    // Links rarely wrap in step, so they agree on the truth alone. A lone link gets the longest overlap.
    let allies_of = |reading: &WrapHypothesis| -> Vec<&WrapHypothesis> {
        by_link.iter().filter_map(|readings| readings.iter().find(|other| reading.agrees_with(other))).collect()
    };
    let support =
        |allies: &Vec<&WrapHypothesis>| (allies.len(), allies.iter().map(|ally| ally.ties.len()).sum::<usize>());
    let allies = by_link
        .iter()
        .flatten()
        .map(allies_of)
        .max_by_key(support)
        .filter(|allies| 2 * allies.len() > by_link.len())?;
    let mut ties: Vec<_> = allies.iter().flat_map(|ally| &ally.ties).copied().collect();
    ties.sort();
    let rate = RatePrior { mean: statistics::median(allies.iter().map(|ally| ally.rate))?, sigma: RATE_SIGMA };
    ClockMap::join(&[Drift::fit(&ties, rate)?])
}

fn readings(link: usize, reference: &[Fix], own: &[Fix]) -> Vec<WrapHypothesis> {
    let (reference, own) = (unwrapped(reference), unwrapped(own));
    let wraps_between = |reference: &(i64, Fix), own: &(i64, Fix)| (reference.0 - own.0).div_euclid(COUNTER_PERIOD);
    let fewest = wraps_between(&reference[0], &own[own.len() - 1]);
    let most = wraps_between(&reference[reference.len() - 1], &own[0]) + 1;
    let reading = |wraps: i64| {
        let (ties, rates): (Vec<_>, Vec<_>) =
            own.iter().filter_map(|(event, fix)| tie(&reference, event + wraps * COUNTER_PERIOD, fix)).unzip();
        Some(WrapHypothesis { link, ties, rate: statistics::median(rates)? })
    };
    (fewest..=most).take(MOST_WRAPS).filter_map(reading).collect()
}

/// Each fix with its event's number, which goes on counting where the counter wraps.
fn unwrapped(fixes: &[Fix]) -> Vec<(i64, Fix)> {
    let mut numbered: Vec<(i64, Fix)> = Vec::with_capacity(fixes.len());
    for &fix in fixes {
        let expected = numbered.last().map_or(0, |(event, last)| {
            event + (fix.anchor.seconds_since(last.anchor) / last.interval_s).round().min(f64::from(u32::MAX)) as i64
        });
        numbered.push((expected + i64::from(fix.counter.wrapping_sub(expected as u16) as i16), fix));
    }
    numbered
}

/// The reference's time for `event`, from its nearest fix, and the rate that the two intervals imply.
fn tie(reference: &[(i64, Fix)], event: i64, own: &Fix) -> Option<(Tie, f64)> {
    // Carried outwards, a first fix's rough interval would bend the ties at one end, and so the rate.
    if event < reference.first()?.0 || event > reference.last()?.0 {
        return None;
    }
    let next = reference.partition_point(|(other, _)| *other < event);
    let (nearest, fix) =
        reference[next.saturating_sub(1)..].iter().take(2).min_by_key(|(other, _)| other.abs_diff(event))?;
    let carry_s = (event - nearest) as f64 * fix.interval_s;
    let tie = Tie { own: own.anchor, reference: fix.anchor.plus_seconds(carry_s) };
    (carry_s.abs() <= LONGEST_CARRY_S.max(2.0 * fix.interval_s)).then_some((tie, fix.interval_s / own.interval_s - 1.0))
}

impl WrapHypothesis {
    fn agrees_with(&self, other: &Self) -> bool {
        if self.link == other.link {
            return std::ptr::eq(self, other);
        }
        let theirs = other.ties[other.ties.len() / 2];
        let ours = self.ties[self.ties.partition_point(|tie| tie.own < theirs.own).min(self.ties.len() - 1)];
        let elapsed = theirs.own.seconds_since(ours.own);
        let difference = theirs.reference.seconds_since(ours.reference) - elapsed * (1.0 + self.rate);
        difference.abs() <= AGREEMENT_S + 3.0 * RATE_SIGMA * elapsed.abs()
    }
}
