//! Finds the slots that a piconet keeps coming back to: those of a call, and sniff anchors.
//!
//! The slots start as two classes, even and odd. A class of period T and K hops gives up one phase of a longer period
//! T', which holds k of them, if the generalised likelihood ratio of that is beyond chance:
//!
//! ```text
//! G = k ln(k / (K s)) + (K − k) ln((K − k) / (K (1 − s))),      s = T / T'
//! ```
//!
//! It assumes that whether a hop is in view has nothing to do with its phase.

use itertools::Itertools;

use super::hops::PiconetHop;
use crate::classic::SLOT;

/// 5.12 s: ten times the longest sniff interval that phones are known to ask for.
const LONGEST_PERIOD_SLOTS: i64 = 8192;
const MOST_RESERVATIONS: usize = 6;
/// The periods tried are divisors of this many of the latest gaps.
const GAPS: usize = 24;
/// In nats, beyond the logarithm of the number of phases. Chosen by judgement, for about a hundred periods tried.
const LEAST_EVIDENCE: f64 = 9.0;

/// Every slot whose number leaves `phase` when divided by `period`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct SlotPattern {
    pub period: i64,
    pub phase: i64,
}

impl SlotPattern {
    pub fn contains(self, slot: i64) -> bool {
        slot.rem_euclid(self.period) == self.phase
    }

    /// Its slots up to `last`, latest first.
    pub(super) fn back_from(self, last: i64) -> impl Iterator<Item = i64> + Clone {
        (0..).map(move |count| last - (last - self.phase).rem_euclid(self.period) - count * self.period)
    }
}

/// Patterns that cover all slots. A slot belongs to the first that contains it.
pub(super) fn patterns(hops: &[PiconetHop]) -> Vec<SlotPattern> {
    let mut patterns = vec![SlotPattern { period: 2, phase: 0 }, SlotPattern { period: 2, phase: 1 }];
    let mut place = 0;
    while place < patterns.len() && patterns.len() < MOST_RESERVATIONS + 2 {
        let is_member = |hop: &&PiconetHop| class_of(&patterns, hop.slot) == Some(place);
        match best_reservation(patterns[place], &hops.iter().filter(is_member).collect::<Vec<_>>()) {
            Some(reservation) => patterns.insert(place, reservation),
            None => place += 1,
        }
    }
    patterns
}

pub(super) fn class_of(patterns: &[SlotPattern], slot: i64) -> Option<usize> {
    patterns.iter().position(|pattern| pattern.contains(slot))
}

fn best_reservation(parent: SlotPattern, hops: &[&PiconetHop]) -> Option<SlotPattern> {
    let evidence_for = |period: i64| {
        let phases = hops.iter().map(|hop| hop.slot.rem_euclid(period)).sorted_unstable();
        let (inside, phase) = phases.dedup_with_count().max()?;
        let (share, all) = (parent.period as f64 / period as f64, hops.len() as f64);
        let term = |count: f64, share: f64| if count > 0.0 { count * (count / (all * share)).ln() } else { 0.0 };
        let evidence = term(inside as f64, share) + term(all - inside as f64, 1.0 - share) + share.ln();
        (evidence > LEAST_EVIDENCE).then_some((evidence, SlotPattern { period, phase }))
    };
    let periods = candidate_periods(parent.period, hops);
    periods.filter_map(evidence_for).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, pattern)| pattern)
}

/// The multiples of `unit` that divide two of the latest gaps between hops of like length.
fn candidate_periods(unit: i64, hops: &[&PiconetHop]) -> impl Iterator<Item = i64> {
    let slots_of = |hop: &PiconetHop| hop.duration.as_micros() / SLOT.as_micros();
    let gap_before = |(place, hop): (usize, &&PiconetHop)| {
        let alike = hops[..place].iter().rfind(|earlier| slots_of(earlier) == slots_of(hop))?;
        Some((hop.slot - alike.slot) / unit)
    };
    let divisors = |gap: i64| {
        let small = (1..=gap.isqrt().min(LONGEST_PERIOD_SLOTS)).filter(move |divisor| gap % divisor == 0);
        small.flat_map(move |divisor| [divisor, gap / divisor]).dedup()
    };
    let gaps = hops.iter().enumerate().rev().filter_map(gap_before).take(GAPS);
    let recurring = gaps.flat_map(divisors).sorted_unstable().dedup_with_count().filter(|&(count, _)| count > 1);
    recurring
        .map(move |(_, factor)| factor * unit)
        .filter(move |period| (unit + 1..=LONGEST_PERIOD_SLOTS).contains(period))
}
