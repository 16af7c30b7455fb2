//! How often a piconet uses each class of slots, and for how long.
//!
//! Each past slot of a class is a Bernoulli trial, so a slot that was forecast in view and stayed silent counts against
//! the forecast. The rate is estimated by Bayesian change-point detection: for `k` hops in the latest `r` trials, `m` the
//! marginal likelihood of one run of trials, and `M` that of any number of runs,
//!
//! ```text
//! rate = Σ P(r) (k + prior) / (r + 1),      P(r) ∝ hazard · m(latest r) · M(the rest)
//! ```
//!
//! It assumes that slots are independent, which back-to-back packets are not, and that a packet in view is heard
//! unless something else is on its channel.

use std::time::Duration;

use itertools::Itertools;

use super::hops::{HopLog, PiconetHop};
use super::name::PiconetName;
use super::reservations::{self, SlotPattern, class_of};
use super::rivals::RivalClocks;
use super::slots::SlotGrid;
use super::view::ClassicView;
use crate::classic::{ClassicChannel, SLOT};
use crate::track::hopping::log_sum;

/// The slots of a class that are looked back on: 5 s of those that nothing reserves.
const MOST_TRIALS: usize = 4096;
/// The prior of a change at each of the places tried, which lie a factor of 1.5 apart. Chosen so that a call's
/// probability halves once two or three reserved slots in a row stay silent.
const HAZARD: f64 = 0.001;
/// A slot is a trial of the accounts if they give one audible channel this probability.
const IN_VIEW: f64 = 0.8;
/// The hops of a class whose lengths are used.
const LENGTHS_KEPT: usize = 64;

/// The traffic in one class of slots.
pub(crate) struct SlotTraffic {
    pub pattern: SlotPattern,
    /// The probability that a hop starts in such a slot, on whatever channel, if the accounts are right.
    pub rate: f64,
    /// The probability that one starts there on a given channel, with no help from the accounts.
    pub rate_per_channel: f64,
    /// How long its hops last and the share of each length, longest first. Empty if it has had none.
    pub lengths: Vec<(Duration, f64)>,
}

/// What the traffic is learnt from.
pub(super) struct TrafficRecord<'a> {
    pub name: PiconetName,
    pub log: &'a HopLog,
    pub grid: &'a SlotGrid,
    pub rivals: &'a RivalClocks,
    pub view: &'a ClassicView,
    /// The slots that have been counted without a break, as far as their packets are all known.
    pub counted: std::ops::RangeInclusive<i64>,
}

impl TrafficRecord<'_> {
    /// Classes that cover all slots. A slot belongs to the first whose pattern contains it.
    pub fn learn(&self) -> Vec<SlotTraffic> {
        let hops = self.log.since(i64::MIN, usize::MAX);
        let patterns = reservations::patterns(&hops[hops.partition_point(|hop| hop.slot < *self.counted.start())..]);
        (0..patterns.len()).map(|class| self.learn_class(&patterns, class, &hops)).collect()
    }

    fn learn_class(&self, patterns: &[SlotPattern], class: usize, hops: &[PiconetHop]) -> SlotTraffic {
        let (pattern, is_member) = (patterns[class], |slot: i64| class_of(patterns, slot) == Some(class));
        let lengths = lengths(hops.iter().rev().filter(|hop| is_member(hop.slot)).take(LENGTHS_KEPT));
        let Some(first) = hops.first().filter(|_| !lengths.is_empty()) else {
            return SlotTraffic { pattern, rate: 0.0, rate_per_channel: 0.0, lengths };
        };
        let slots = pattern.back_from(*self.counted.end()).take(MOST_TRIALS).take_while(|&slot| slot >= first.slot);
        let (audible, mut channels) = (self.log.audible(), Vec::new());
        let (mut listened, mut in_view) = (Vec::new(), Vec::new());
        for slot in slots.filter(|&slot| is_member(slot)) {
            let time = self.grid.start_of(slot).0;
            let view = self.view.at(time);
            let is_heard = hops.binary_search_by_key(&slot, |hop| hop.slot).is_ok();
            listened.extend((view.count() > 0).then_some(is_heard));
            self.rivals.place(slot, 1.0, &mut channels);
            let is_sure = |&(channel, probability): &(ClassicChannel, f64)| {
                probability >= IN_VIEW
                    && audible.contains(channel)
                    && view.contains(channel)
                    && !self.view.hides(self.name, time, channel)
            };
            in_view.extend((self.counted.contains(&slot) && channels.iter().any(is_sure)).then_some(is_heard));
        }
        let mean = listened.iter().filter(|&&is_heard| is_heard).count() as f64 / (listened.len() + 1) as f64;
        let rate_per_channel = recent_rate(&listened, mean) / self.view.width.max(1) as f64;
        let rate = recent_rate(&in_view, (rate_per_channel * ClassicChannel::COUNT as f64).min(1.0));
        SlotTraffic { pattern, rate, rate_per_channel, lengths }
    }
}

/// From trials that run from the latest back.
fn recent_rate(trials: &[bool], prior: f64) -> f64 {
    // Close to the Krichevsky–Trofimov marginal, from one trial on.
    let log_marginal = |hits: f64, count: f64| {
        let term = |part: f64| part * ((part + 0.5) / (count + 1.0)).ln();
        term(hits) + term(count - hits) - (count + 1.0).ln() / 2.0
    };
    // The places where a run may begin and end, each with the hits before it.
    let hits_before = |place: usize| (place as f64, trials[..place].iter().filter(|&&hit| hit).count() as f64);
    let places = std::iter::successors(Some(0_usize), |place| Some(place + place.div_ceil(2).max(1)));
    let mut places: Vec<_> = places.take_while(|&place| place < trials.len()).map(hits_before).collect();
    // For each place done, the log likelihood of a change there and of all that is older.
    let (mut older, mut rate) = (vec![(hits_before(trials.len()), 0.0)], prior);
    while let Some(start) = places.pop() {
        let run_to = |&((end, hits), log_older): &((f64, f64), f64)| {
            let (count, hits) = (end - start.0, hits - start.1);
            (log_marginal(hits, count) + log_older, (hits + prior) / (count + 1.0))
        };
        let runs: Vec<(f64, f64)> = older.iter().map(run_to).collect();
        let log_total = log_sum(runs.iter().map(|run| run.0));
        rate = runs.iter().map(|&(log_likelihood, rate)| (log_likelihood - log_total).exp() * rate).sum();
        older.push((start, HAZARD.ln() + log_total));
    }
    rate
}

/// Groups hops by the slots that they reach into. Each group lasts as long as nine in ten of its hops.
fn lengths<'a>(hops: impl Iterator<Item = &'a PiconetHop>) -> Vec<(Duration, f64)> {
    let durations: Vec<Duration> = hops.map(|hop| hop.duration).sorted_unstable_by(|a, b| b.cmp(a)).collect();
    let groups = durations.chunk_by(|a, b| a.as_micros() / SLOT.as_micros() == b.as_micros() / SLOT.as_micros());
    groups.map(|group| (group[group.len() / 10], group.len() as f64 / durations.len() as f64)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_silent_slots_end_a_rate_that_never_failed() {
        let after = |silent: usize| recent_rate(&[vec![false; silent], vec![true; 300]].concat(), 1.0);
        assert!(after(0) > 0.99 && after(1) > 0.8 && after(3) < 0.4, "{} {} {}", after(0), after(1), after(3));
        assert!(after(3700) < 0.01, "{}", after(3700));
    }

    #[test]
    fn an_earlier_and_larger_change_does_not_hide_the_latest() {
        assert!(recent_rate(&[vec![false; 4], vec![true; 100], vec![false; 300]].concat(), 1.0) < 0.4);
    }

    #[test]
    fn a_steady_rate_is_not_taken_for_a_change() {
        let trials: Vec<bool> = (0..1000).map(|trial| trial % 7 == 6).collect();
        assert!((recent_rate(&trials, 0.14) - 1.0 / 7.0).abs() < 0.005);
    }
}
