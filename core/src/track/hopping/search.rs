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

const MIN_EVENTS: usize = 5;
/// Scores in nats: of repeating every 37 events, to be believed and to make CSA#2 not worth a search.
const PERIODIC: f64 = 8.0;
const MAYBE_PERIODIC: f64 = 4.0;
/// By how much a rule's quick score must beat the number of rules that were tried.
const CONVINCING: f64 = 5.0;
/// More for CSA#1, which a few events of a CSA#2 link with a small map can resemble.
const CONVINCING_CSA1: f64 = 7.5;
/// How far behind the best a quick score may be and still get a full look, and how many do.
const REACH: f64 = 6.0;
const FINALISTS: usize = 6;
/// By how much the full score must beat the next rule's.
const LEAD: f64 = 4.6;
/// The share of the sightings that the rule and its likeliest map must account for.
const EXPLAINED: f64 = 0.75;
/// The quick score is too blunt for a map this small. With enough events, explaining nearly all will do.
const TINY_MAP: f64 = 6.0;
const TINY_MAP_EVENTS: usize = 48;
const TINY_MAP_EXPLAINED: f64 = 0.94;

/// The threat score that another sequence needs, and its lead over the present one. Judged.
const GOOD_THREAT_SCORE: f64 = 0.75;
const THREAT_SCORE_LEAD: f64 = 0.2;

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
    search.csa1(false).or_else(|| (periodicity < MAYBE_PERIODIC).then(|| search.csa2(address))?)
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
        /// The shares of events that may be unmapped: in a sparse map, and in a nearly full one.
        const DIRECT_SHARES: [f64; 2] = [0.4, 0.95];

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
            (sequence, at_share(DIRECT_SHARES[0]).max(at_share(DIRECT_SHARES[1])))
        };
        let phases = |hop_increment| (0..CHANNELS as u8).map(move |phase| HopSequence::Csa1 { hop_increment, phase });
        let candidates: Vec<(HopSequence, f64)> = HOP_INCREMENTS.flat_map(phases).map(score).collect();
        let odds = if is_periodic { f64::INFINITY } else { best_score(&candidates) - (candidates.len() as f64).ln() };
        (odds > CONVINCING_CSA1).then(|| self.decide(candidates, odds, EXPLAINED))?
    }

    fn csa2(&self, address: AccessAddress) -> Option<(HopPredictor, f64)> {
        let map_size = counter::likely_map_size(self.heard, self.observations.subrating.factor().unwrap_or(1));
        let candidates = counter::candidates(Csa2::new(address), self.heard, map_size, REACH);
        let odds = best_score(&candidates) - (counter::COUNTERS as f64).ln();
        if odds > CONVINCING {
            return self.decide(candidates, odds, EXPLAINED);
        }
        let is_tiny = map_size < TINY_MAP && self.heard.len() >= TINY_MAP_EVENTS;
        is_tiny.then(|| self.decide(candidates, CONVINCING, TINY_MAP_EXPLAINED))?
    }

    /// The candidate that clearly leads. `odds` are the log odds that the true rule is among them.
    fn decide(
        &self,
        mut candidates: Vec<(HopSequence, f64)>,
        odds: f64,
        explained: f64,
    ) -> Option<(HopPredictor, f64)> {
        let least = best_score(&candidates) - REACH;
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
        (lead > LEAD).then(|| (HopPredictor::Mapped(Arc::new(best)), logistic(lead.min(odds))))
    }
}

fn best_score(candidates: &[(HopSequence, f64)]) -> f64 {
    candidates.iter().map(|&(_, score)| score).fold(f64::MIN, f64::max)
}
