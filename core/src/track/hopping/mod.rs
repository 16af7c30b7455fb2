//! Where a link's events happen: the algorithm, its counter or hop increment, and the channel map.

mod counter;
mod cycle;
mod forward;
mod likelihood;
mod observations;
mod posterior;
mod predictor;
mod prior;
mod proposal;
mod search;
mod sequence;

use std::collections::VecDeque;
use std::sync::Arc;

use likelihood::MapLikelihood;
pub(super) use observations::HopObservations;
use posterior::MapPosterior;
pub(super) use posterior::PriorMap;
pub(crate) use predictor::HopPredictor;
pub(super) use prior::log_sum;
pub(super) use sequence::{CHANNELS, HopSequence};

use crate::ble::{AccessAddress, Channel, ChannelSet};

/// The odds on a map that was announced or had settled, and on the one that an announcement replaces.
const EXPECTED_ODDS: f64 = 200.0;
const REPLACED_ODDS: f64 = 1.0;
/// A map this probable is taken as known.
const SETTLED: f64 = 0.999;
/// A sighting is a surprise below this probability, and teaches nothing above that one.
const SURPRISING: f64 = 0.02;
const UNINFORMATIVE: f64 = 0.95;
/// The evidence is reviewed whenever it has tripled, within these bounds on the new sightings.
const REVIEW_AFTER: std::ops::RangeInclusive<usize> = 16..=400;
/// Forecasts take in sightings that teach nothing, for the silences between them, in so many at a time.
const MAX_BATCH: usize = 32;
/// A new map is looked for from so many unexplained sightings back.
const SURPRISES: usize = 3;
/// By how many nats a new map must beat the old, and the share of the sightings that it must explain.
const NEW_MAP_LEAD: f64 = 8.0;
const NEW_MAP_EXPLAINED: f64 = 0.85;

impl PriorMap {
    pub(super) fn expected(map: ChannelSet) -> Self {
        Self { map, odds: EXPECTED_ODDS }
    }
}

/// What became of a sighting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum HopOutcome {
    Explained,
    Unexplained,
    /// Explained by a new map, which held from this event on.
    NewMap(i64),
}

/// One link's hopping, kept up to date.
///
/// Inference is costly, so the outlook that judges sightings is reviewed only now and then. Forecasts
/// get a fresher one, which is worked out when asked for and never feeds back.
pub(super) struct HopEstimator {
    predictor: HopPredictor,
    /// The probability that the rule, or the pattern's cycle, is right.
    pub confidence: f64,
    /// The first event under the present map.
    since: i64,
    prior_maps: Vec<PriorMap>,
    /// A map that was announced for an instant that cannot be placed.
    announced_map: Option<ChannelSet>,
    settled: Option<ChannelSet>,
    /// The channels listened to since it was found.
    listened: ChannelSet,
    reviewed: usize,
    unreviewed: usize,
    /// The last event that forecasts should take in, and their outlook once worked out.
    fresh: Option<(i64, Option<HopPredictor>)>,
    surprises: VecDeque<i64>,
}

impl HopEstimator {
    pub fn find(address: AccessAddress, observations: &HopObservations, prior_maps: &[PriorMap]) -> Option<Self> {
        let (predictor, confidence) = search::find(address, observations, prior_maps)?;
        Some(Self::new(predictor, confidence, prior_maps.to_vec()))
    }

    /// As a set-up announced it.
    pub fn announced(sequence: HopSequence, map: ChannelSet, observations: &HopObservations) -> Self {
        let prior_maps = vec![PriorMap::expected(map)];
        let posterior = MapPosterior::infer(&MapLikelihood::gather(sequence, &[], observations), &prior_maps);
        Self::new(HopPredictor::Mapped(Arc::new(posterior)), SETTLED, prior_maps)
    }

    fn new(predictor: HopPredictor, confidence: f64, prior_maps: Vec<PriorMap>) -> Self {
        let (announced_map, settled, fresh, surprises) = (None, None, None, VecDeque::new());
        Self {
            predictor,
            confidence,
            since: i64::MIN,
            prior_maps,
            announced_map,
            settled,
            listened: ChannelSet::EMPTY,
            reviewed: 0,
            unreviewed: 0,
            fresh,
            surprises,
        }
    }

    /// The outlook as last reviewed.
    pub fn predictor(&self) -> &HopPredictor {
        &self.predictor
    }

    /// The map, once it has been sure.
    pub fn settled(&self) -> Option<ChannelSet> {
        self.settled
    }

    /// The maps that a search from nothing should give a head start.
    pub fn prior_maps_for_reacquisition(&self) -> Vec<PriorMap> {
        self.settled.into_iter().chain(self.announced_map).map(|map| PriorMap { map, odds: REPLACED_ODDS }).collect()
    }

    /// Whether an event could well be on this channel.
    pub fn allows(&self, event: i64, channel: Channel) -> bool {
        self.probability(event, channel) > SURPRISING
    }

    fn probability(&self, event: i64, channel: Channel) -> f64 {
        self.predictor.probability(event, ChannelSet::from_iter([channel]))
    }

    /// The outlook with all that has been learned since the last review.
    pub fn fresh_predictor(&mut self, observations: &HopObservations) -> HopPredictor {
        if let Some((until, None)) = self.fresh {
            self.fresh = Some((
                until,
                self.infer(observations, until).map(|posterior| HopPredictor::Mapped(Arc::new(posterior))),
            ));
        }
        self.fresh.as_ref().and_then(|(_, predictor)| predictor.clone()).unwrap_or_else(|| self.predictor.clone())
    }

    fn infer(&self, observations: &HopObservations, until: i64) -> Option<MapPosterior> {
        let likelihood = MapLikelihood::gather(
            self.predictor.posterior()?.sequence,
            &observations.heard(self.since..=until),
            observations,
        );
        Some(MapPosterior::infer(&likelihood, &self.prior_maps))
    }

    /// Takes the record's newest event. A link in trouble is spared the cost of weighing each surprise.
    pub fn learn(&mut self, observations: &HopObservations, is_tracking: bool) -> HopOutcome {
        let Some(heard) = observations.backwards(..).next() else { return HopOutcome::Unexplained };
        let probability = self.probability(heard.event, heard.channel);
        let is_surprise = probability <= SURPRISING;
        self.unreviewed += 1;
        // Each sighting that was foretold halves the doubt, or better.
        self.confidence += if is_surprise { 0.0 } else { (1.0 - self.confidence) / 2.0 };
        if let HopPredictor::Cycle(cycle) = &mut self.predictor {
            Arc::make_mut(cycle).add(&heard, observations.subrating);
        }
        // New channels may soon show much that the old ones could not.
        if !(observations.listened - self.listened).is_empty() {
            (self.listened, self.reviewed) = (self.listened | observations.listened, 0);
        }

        let is_due = self.unreviewed >= (2 * self.reviewed).clamp(*REVIEW_AFTER.start(), *REVIEW_AFTER.end());
        let is_mapped = self.predictor.posterior().is_some();
        if is_due || is_surprise && is_tracking && is_mapped {
            if self.review(observations) {
                return HopOutcome::NewMap(self.surprises.drain(..).next().unwrap_or(heard.event));
            }
        } else if self.predictor.posterior().is_some_and(|posterior| posterior.certainty < SETTLED) {
            let batch = (self.reviewed / 8).clamp(1, MAX_BATCH);
            if probability < UNINFORMATIVE || self.unreviewed.is_multiple_of(batch) {
                self.fresh = Some((heard.event, None));
            }
        }
        if !is_surprise || is_mapped && self.allows(heard.event, heard.channel) {
            return HopOutcome::Explained;
        }
        self.note_surprise(heard.event, observations, is_tracking)
    }

    /// A small change to the map shows only in a surprise now and then.
    fn note_surprise(&mut self, event: i64, observations: &HopObservations, is_tracking: bool) -> HopOutcome {
        self.surprises.push_back(event);
        let since = (self.surprises.len() == SURPRISES).then(|| self.surprises.pop_front()).flatten();
        since
            .filter(|&since| is_tracking && self.try_new_map(since, observations))
            .map_or(HopOutcome::Unexplained, HopOutcome::NewMap)
    }

    /// Weighs all the evidence again, and says whether the map has settled on another than before.
    pub fn review(&mut self, observations: &HopObservations) -> bool {
        self.reviewed += std::mem::take(&mut self.unreviewed);
        let Some(posterior) = self.infer(observations, i64::MAX) else {
            if let Some((predictor, confidence)) = search::find_hop_increment(observations, &self.prior_maps) {
                (self.predictor, self.confidence) = (predictor, confidence);
            }
            return false;
        };
        let before = self.settled;
        self.adopt(posterior);
        before.is_some() && before != self.settled
    }

    fn adopt(&mut self, posterior: MapPosterior) {
        if posterior.certainty > SETTLED {
            // It outlives its evidence, which a sensor that has gone no longer renews.
            (self.settled, self.prior_maps) =
                (Some(posterior.likeliest()), vec![PriorMap::expected(posterior.likeliest())]);
        }
        (self.predictor, self.fresh) = (HopPredictor::Mapped(Arc::new(posterior)), None);
    }

    /// Forgets what came before event `since`, if the events from then on clearly follow another map.
    pub fn try_new_map(&mut self, since: i64, observations: &HopObservations) -> bool {
        let Some(old) = self.predictor.posterior() else { return false };
        let heard = observations.heard(since..);
        let likelihood = MapLikelihood::gather(old.sequence, &heard, observations);
        let prior_maps: Vec<PriorMap> = self.announced_map.map(PriorMap::expected).into_iter().collect();
        let new = MapPosterior::infer(&likelihood, &prior_maps);
        let old_score = old.maps.iter().map(|&(map, _)| likelihood.score(map)).fold(f64::MIN, f64::max);
        let is_new = new.score > old_score + NEW_MAP_LEAD && new.explained >= NEW_MAP_EXPLAINED;
        if is_new {
            self.restart(since, prior_maps, heard.len());
            self.adopt(new);
        }
        is_new
    }

    /// Goes over to an announced map at event `since`, but stays ready to find the announcement wrong.
    pub fn change_map(&mut self, since: i64, map: ChannelSet, observations: &HopObservations) {
        let replaced =
            self.predictor.posterior().map(|posterior| PriorMap { map: posterior.likeliest(), odds: REPLACED_ODDS });
        self.restart(since, replaced.into_iter().chain([PriorMap::expected(map)]).collect(), 0);
        self.review(observations);
    }

    /// Notes a map that will take effect at some time.
    pub fn note_announced_map(&mut self, map: ChannelSet) {
        self.announced_map = Some(map);
    }

    fn restart(&mut self, since: i64, prior_maps: Vec<PriorMap>, reviewed: usize) {
        *self = Self { since, reviewed, ..Self::new(self.predictor.clone(), self.confidence, prior_maps) };
    }
}
