//! Finds which algorithm a link uses and where in its sequence it stands. A quick score picks a few
//! candidates, and the full likelihood of the channel map decides between them.

use std::sync::Arc;

use super::counter;
use super::cycle::{Csa1Cycle, periodicity};
use super::likelihood::MapLikelihood;
use super::observations::{HeardHop, HopObservations};
use super::posterior::MapPosterior;
use super::predictor::HopPredictor;
use super::prior::MapPrior;
use super::sequence::{CHANNELS, HopSequence, slot};
use crate::ble::control::HOP_INCREMENTS;
use crate::ble::hopping::Csa2;
use crate::ble::{AccessAddress, ChannelSet};
use crate::statistics::logistic;
use crate::track::tuning::{
    CSA1_ACCEPTED, CSA1_DIRECT_SHARES, FINALIST_REACH, FINALISTS, GOOD_THREAT_SCORE, LEAST_EXPLAINED, MIN_EVENTS,
    PERIODIC, SEQUENCE_ACCEPTED, SEQUENCE_LEAD, THREAT_SCORE_LEAD, TINY_MAP, TINY_MAP_EVENTS, TINY_MAP_EXPLAINED,
};

/// What was found, and the probability that it is right.
pub(super) fn find(
    address: AccessAddress,
    observations: &HopObservations,
    prior: &MapPrior,
) -> Option<(HopPredictor, f64)> {
    let heard = observations.heard(..);
    if heard.len() < MIN_EVENTS {
        return None;
    }
    let search = HopSearch { heard: &heard, observations, prior };
    let periodicity = periodicity(&heard);
    if periodicity > PERIODIC {
        let cycle =
            || (HopPredictor::Cycle(Arc::new(Csa1Cycle::of(&heard, observations.subrating))), logistic(periodicity));
        return Some(search.csa1(true).unwrap_or_else(cycle));
    }
    search.csa1(false).or_else(|| search.csa2(address))
}

/// The hop increment and map of a link that is known to use CSA#1.
pub(super) fn find_hop_increment(
    observations: &HopObservations,
    since: i64,
    prior: &MapPrior,
) -> Option<(HopPredictor, f64)> {
    HopSearch { heard: &observations.heard(since..), observations, prior }.csa1(true)
}

/// Whether the `new` predictor's forecasts from event `since` on came true, and far more often than the `old` one's.
pub(super) fn is_far_better(
    new: &HopPredictor,
    old: &HopPredictor,
    since: i64,
    observations: &HopObservations,
) -> bool {
    let heard = observations.heard(since..);
    // Hits over all that was heard or foretold.
    let threat_score = |predictor: &HopPredictor| {
        let silent = |hop: &HeardHop| {
            let used = hop.silence.clone().filter(|&event| observations.subrating.uses(event));
            used.filter(|&event| predictor.confident_channel(event, hop.listened).is_some()).count()
        };
        let hits = heard.iter().filter(|hop| predictor.favours(hop.event, hop.channel)).count();
        hits as f64 / (heard.len() + heard.iter().map(silent).sum::<usize>()) as f64
    };
    threat_score(new) > GOOD_THREAT_SCORE.max(threat_score(old) + THREAT_SCORE_LEAD)
}

struct HopSearch<'a> {
    heard: &'a [HeardHop],
    observations: &'a HopObservations<'a>,
    prior: &'a MapPrior,
}

impl HopSearch<'_> {
    fn csa1(&self, is_periodic: bool) -> Option<(HopPredictor, f64)> {
        let mut slots = [ChannelSet::EMPTY; CHANNELS];
        self.heard.iter().for_each(|event| slots[slot(event.event)].insert(event.channel));
        let seen: Vec<(i64, ChannelSet)> = (0..).zip(slots).filter(|(_, channels)| !channels.is_empty()).collect();
        // One channel fits every increment alike.
        if slots.iter().fold(ChannelSet::EMPTY, |all, &channels| all | channels).len() < 2 {
            return None;
        }
        let score = |sequence: HopSequence| {
            let direct =
                seen.iter().filter(|(event, channels)| channels.contains(sequence.draw(*event).unmapped)).count();
            let remapped = (seen.len() - direct) as f64;
            let at_share = |share: f64| direct as f64 * (share * CHANNELS as f64).ln() + remapped * (1.0 - share).ln();
            (sequence, at_share(CSA1_DIRECT_SHARES[0]).max(at_share(CSA1_DIRECT_SHARES[1])))
        };
        let phases = |hop_increment| (0..CHANNELS as u8).map(move |phase| HopSequence::Csa1 { hop_increment, phase });
        let candidates: Vec<(HopSequence, f64)> = HOP_INCREMENTS.flat_map(phases).map(score).collect();
        let odds = if is_periodic { f64::INFINITY } else { best_score(&candidates) - (candidates.len() as f64).ln() };
        (odds > CSA1_ACCEPTED).then(|| self.decide(candidates, odds, LEAST_EXPLAINED))?
    }

    fn csa2(&self, address: AccessAddress) -> Option<(HopPredictor, f64)> {
        let map_size = counter::likely_map_size(self.heard, self.observations.subrating.factor().unwrap_or(1));
        let candidates = counter::candidates(Csa2::new(address), self.heard, map_size, FINALIST_REACH);
        let odds = best_score(&candidates) - (counter::COUNTERS as f64).ln();
        if odds > SEQUENCE_ACCEPTED {
            return self.decide(candidates, odds, LEAST_EXPLAINED);
        }
        let is_tiny = map_size < TINY_MAP && self.heard.len() >= TINY_MAP_EVENTS;
        is_tiny.then(|| self.decide(candidates, SEQUENCE_ACCEPTED, TINY_MAP_EXPLAINED))?
    }

    /// The candidate that clearly leads. `odds` are the log odds that the true sequence is among them.
    fn decide(
        &self,
        mut candidates: Vec<(HopSequence, f64)>,
        odds: f64,
        explained: f64,
    ) -> Option<(HopPredictor, f64)> {
        let least = best_score(&candidates) - FINALIST_REACH;
        candidates.retain(|&(_, score)| score >= least);
        candidates.sort_by(|a, b| b.1.total_cmp(&a.1));
        // Where equals are left out, a finalist could lead only because its true rival is absent.
        if candidates.get(FINALISTS).is_some_and(|first_out| first_out.1 == candidates[0].1) {
            return None;
        }
        let infer = |&(sequence, _): &(HopSequence, f64)| {
            MapPosterior::infer(&MapLikelihood::gather(sequence, self.heard, self.observations), self.prior)
        };
        let mut posteriors: Vec<MapPosterior> = candidates.iter().take(FINALISTS).map(infer).collect();
        posteriors.sort_by(|a, b| a.score.total_cmp(&b.score));
        let best = posteriors.pop().filter(|best| best.explained >= explained)?;
        let lead = posteriors.last().map_or(f64::INFINITY, |next| best.score - next.score);
        (lead > SEQUENCE_LEAD).then(|| (HopPredictor::Mapped(Arc::new(best)), logistic(lead.min(odds))))
    }
}

fn best_score(candidates: &[(HopSequence, f64)]) -> f64 {
    candidates.iter().map(|&(_, score)| score).fold(f64::MIN, f64::max)
}
