//! Where a link's events happen: the algorithm, its counter or hop increment, and the channel map.

mod change;
mod churn;
mod counter;
mod cycle;
mod family;
mod forward;
mod likelihood;
mod observations;
mod posterior;
mod predictor;
mod prior;
mod proposal;
mod search;
mod sequence;
mod sizes;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use change::MapChangeDetector;
pub(crate) use churn::MapChurn;
use likelihood::MapLikelihood;
pub(super) use observations::HopObservations;
use posterior::MapPosterior;
pub(crate) use predictor::HopPredictor;
use prior::PriorMap;
pub(super) use prior::{MapPrior, log_sum};
pub(crate) use sequence::SubeventHop;
pub(super) use sequence::{CHANNELS, HopSequence};

use crate::ble::{AccessAddress, Channel, ChannelSet};
use crate::track::tuning::{
    EXPECTED_ODDS, FIRMLY_SETTLED_BY, LEAST_EXPLAINED, MAX_BATCH, MAX_ONSETS, REPLACED_ODDS, REVIEW_AFTER, SETTLED,
    SURPRISING, UNINFORMATIVE,
};

/// What became of a sighting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum HopOutcome {
    Explained,
    Unexplained,
    /// Explained by a new map, which held from this event on.
    NewMap(i64),
}

/// What is expected of a new map, should there be one.
#[derive(Clone, Copy)]
pub(super) struct ChangePrior {
    /// The odds against it, in nats.
    pub lead: f64,
    /// The map that another link took in place of the one that this link has.
    pub successor: Option<ChannelSet>,
}

/// One link's hopping, kept up to date.
///
/// Inference is costly, so the predictor that judges sightings is reviewed only now and then. Forecasts
/// get a fresher one, which is worked out when asked for and never feeds back.
#[derive(Clone)]
pub(super) struct HopEstimator {
    predictor: HopPredictor,
    /// The probability that the hop sequence, or CSA#1's cycle, was right when it was last confirmed.
    pub confidence: f64,
    /// The first event under the present map.
    since: i64,
    prior: MapPrior,
    /// A map that was announced for an instant that cannot be placed.
    announced_map: Option<ChannelSet>,
    settled: Option<ChannelSet>,
    /// The channels listened to since it was found.
    listened: ChannelSet,
    reviewed: usize,
    unreviewed: usize,
    /// The last event that forecasts should take in, and their predictor once worked out.
    fresh: Option<(i64, Option<HopPredictor>)>,
    change: MapChangeDetector,
}

impl HopEstimator {
    pub fn find(address: AccessAddress, observations: &HopObservations, prior: &MapPrior) -> Option<Self> {
        let (predictor, confidence) = search::find(address, observations, prior)?;
        Some(Self::new(predictor, confidence, prior.clone()))
    }

    /// As a set-up announced it.
    pub fn announced(sequence: HopSequence, map: ChannelSet, observations: &HopObservations) -> Self {
        let prior = MapPrior::expecting(map);
        let posterior = MapPosterior::infer(&MapLikelihood::gather(sequence, &[], observations), &prior);
        Self::new(HopPredictor::Mapped(Arc::new(posterior)), SETTLED, prior)
    }

    fn new(predictor: HopPredictor, confidence: f64, prior: MapPrior) -> Self {
        Self {
            predictor,
            confidence,
            since: i64::MIN,
            prior,
            announced_map: None,
            settled: None,
            listened: ChannelSet::EMPTY,
            reviewed: 0,
            unreviewed: 0,
            fresh: None,
            change: MapChangeDetector::default(),
        }
    }

    /// The predictor as last reviewed.
    pub fn predictor(&self) -> &HopPredictor {
        &self.predictor
    }

    /// The map, once it has been sure.
    pub fn settled(&self) -> Option<ChannelSet> {
        self.settled
    }

    /// Whether the last sighting led to a review, and the map has never been known to change.
    pub fn is_newly_reviewed(&self) -> bool {
        self.unreviewed == 0 && self.since == i64::MIN
    }

    /// The log likelihood ratio of a new map that has not been found yet.
    pub fn change_score(&self) -> f64 {
        self.change.score()
    }

    /// With a head start for the maps that the link had or was to have.
    pub fn prior_for_reacquisition(&self) -> MapPrior {
        let maps = self.settled.into_iter().chain(self.announced_map);
        MapPrior::favouring(maps.map(|map| PriorMap { map, odds: REPLACED_ODDS }))
    }

    /// Whether an event could well be on this channel.
    pub fn allows(&self, event: i64, channel: Channel) -> bool {
        self.predictor.probability(event, channel) > SURPRISING
    }

    /// The predictor with all that has been learned since the last review.
    pub fn fresh_predictor(&mut self, observations: &HopObservations) -> HopPredictor {
        if let Some((until, None)) = self.fresh {
            let posterior = self.infer(observations, until);
            self.fresh = Some((until, posterior.map(|posterior| HopPredictor::Mapped(Arc::new(posterior)))));
        }
        self.fresh.as_ref().and_then(|(_, predictor)| predictor.clone()).unwrap_or_else(|| self.predictor.clone())
    }

    /// Whether the map has settled on many sightings, or there is only a cycle.
    fn is_firm(&self) -> bool {
        let is_tried = self.reviewed + self.unreviewed > FIRMLY_SETTLED_BY;
        self.predictor.posterior().is_none_or(|posterior| posterior.certainty >= SETTLED && is_tried)
    }

    fn infer(&self, observations: &HopObservations, until: i64) -> Option<MapPosterior> {
        let (sequence, heard) = (self.predictor.posterior()?.sequence, observations.heard(self.since..=until));
        let likelihood = MapLikelihood::gather(sequence, &heard, observations);
        let settled = self.predictor.posterior().filter(|_| self.is_firm() && self.change.first_sign().is_none());
        let confirmed = settled.and_then(|posterior| posterior.confirmed(&likelihood));
        Some(confirmed.unwrap_or_else(|| MapPosterior::infer(&likelihood, &self.prior)))
    }

    /// Takes an event that was foretold on `channel` and not heard, as happens anyway with this probability.
    pub fn note_silence(&mut self, event: i64, channel: Channel, miss_probability: f64) {
        if let Some(unmapped) = self.predictor.unmapped_channel(event) {
            self.change.note_silence(event, unmapped, unmapped != channel, miss_probability);
        }
    }

    /// Takes the newest event of the observations. Without a `change` prior no new map is looked for, which spares
    /// a link that is failing anyway the cost.
    pub fn learn(&mut self, observations: &HopObservations, change: Option<ChangePrior>) -> HopOutcome {
        let Some(heard) = observations.backwards(..).next() else { return HopOutcome::Unexplained };
        let probability = self.predictor.probability(heard.event, heard.channel);
        let is_surprise = probability <= SURPRISING;
        self.unreviewed += 1;
        // Bayes' rule, against a wrong sequence, which puts an event on any channel alike.
        let right = self.confidence * probability.max(SURPRISING);
        self.confidence = right / (right + (1.0 - self.confidence) / CHANNELS as f64);
        if let HopPredictor::Cycle(cycle) = &mut self.predictor {
            Arc::make_mut(cycle).add(&heard, observations.subrating);
        }
        // New channels may soon show much that the old ones could not.
        if !(observations.listened - self.listened).is_empty() {
            (self.listened, self.reviewed) = (self.listened | observations.listened, 0);
        }

        let is_due = self.unreviewed >= (2 * self.reviewed).clamp(*REVIEW_AFTER.start(), *REVIEW_AFTER.end());
        let certainty = self.predictor.posterior().map(|posterior| posterior.certainty);
        let is_open = certainty.is_some_and(|certainty| certainty < SETTLED);
        if is_due || is_surprise && change.is_some() && !self.is_firm() {
            if self.review(observations) {
                return HopOutcome::NewMap(std::mem::take(&mut self.change).first_sign().unwrap_or(heard.event));
            }
        } else if is_open
            && (probability < UNINFORMATIVE || self.unreviewed.is_multiple_of((self.reviewed / 8).clamp(1, MAX_BATCH)))
        {
            self.fresh = Some((heard.event, None));
        }
        let is_explained = !is_surprise || certainty.is_some() && self.allows(heard.event, heard.channel);
        // The few maps that stand for an open posterior are surprised by much that one map still explains in full.
        let is_absorbed = self.unreviewed == 0 && self.predictor.posterior().is_some_and(|new| new.explained == 1.0);
        match self.predictor.unmapped_channel(heard.event) {
            Some(unmapped) if !is_surprise => self.change.note_hit(unmapped, unmapped != heard.channel),
            Some(_) if !heard.is_damaged && !is_absorbed => self.change.note_surprise(heard.event),
            _ => {}
        }
        let onsets = self.change.take_onsets(change.map_or(f64::INFINITY, |change| change.lead));
        let is_new = |&since: &i64| change.is_some_and(|change| self.try_new_map(since, change, observations));
        match onsets.into_iter().take(MAX_ONSETS).find(is_new) {
            Some(since) => HopOutcome::NewMap(since),
            None if is_explained => HopOutcome::Explained,
            None => HopOutcome::Unexplained,
        }
    }

    /// Weighs all the observations again, and says whether the map has settled on another than before.
    pub fn review(&mut self, observations: &HopObservations) -> bool {
        self.reviewed += std::mem::take(&mut self.unreviewed);
        let Some(posterior) = self.infer(observations, i64::MAX) else {
            if let Some((predictor, confidence)) = search::find_hop_increment(observations, self.since, &self.prior) {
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
            // It outlives its observations, which a sensor that has gone no longer renews.
            (self.settled, self.prior) = (Some(posterior.likeliest()), MapPrior::expecting(posterior.likeliest()));
        }
        (self.predictor, self.fresh) = (HopPredictor::Mapped(Arc::new(posterior)), None);
    }

    /// Starts anew at event `since`, if the Bayes factor for another map from then on outweighs the `change` prior.
    pub fn try_new_map(&mut self, since: i64, change: ChangePrior, observations: &HopObservations) -> bool {
        let Some(present) = self.predictor.posterior().filter(|_| since > self.since) else { return false };
        let heard = observations.heard(since..);
        let likelihood = MapLikelihood::gather(present.sequence, &heard, observations);
        // A map that is still open may have been bent to fit what came after.
        let earlier = (present.certainty < SETTLED).then(|| self.infer(observations, since - 1)).flatten();
        let old = earlier.as_ref().unwrap_or(present);
        let announced = self.announced_map.map(|map| PriorMap { map, odds: EXPECTED_ODDS });
        let borrowed = change.successor.map(|map| PriorMap { map, odds: REPLACED_ODDS });
        let prior = MapPrior::favouring(announced.into_iter().chain(borrowed)).near(old.marginals());
        let new = MapPosterior::infer(&likelihood, &prior);
        // Its few draws may all miss what an open map still allows.
        let unchanged = match &earlier {
            Some(earlier) if !observations.is_cut_short(self.since) => {
                self.infer(observations, i64::MAX).map_or(f64::MIN, |whole| whole.score - earlier.score)
            }
            _ => f64::MIN,
        };
        let unchanged = unchanged.max(old.predictive_score(&likelihood));
        let is_new = new.score > unchanged + change.lead && new.explained >= LEAST_EXPLAINED;
        if is_new {
            self.restart(since, prior, heard.len());
            self.adopt(new);
        }
        is_new
    }

    /// Expects the `old` map again if every packet since it was given up was where it put them.
    pub fn try_old_map(&mut self, old: ChannelSet, observations: &HopObservations) -> bool {
        let Some(present) = self.predictor.posterior() else { return false };
        let mut sound = observations.backwards(self.since..).filter(|hop| !hop.is_damaged);
        let holds = sound.all(|hop| present.sequence.channel(hop.event, old) == hop.channel);
        if holds {
            self.prior = MapPrior::expecting(old);
        }
        holds
    }

    /// Takes another CSA#1 sequence and map if the events from `since` on bear them out far better than the present.
    pub fn try_new_sequence(&mut self, since: i64, observations: &HopObservations) -> bool {
        let prior = self.prior_for_reacquisition();
        let found = search::find_hop_increment(observations, since, &prior);
        let Some((predictor, confidence)) =
            found.filter(|(new, _)| search::is_far_better(new, &self.predictor, since, observations))
        else {
            return false;
        };
        *self = Self { since, ..Self::new(predictor, confidence, prior) };
        true
    }

    /// Goes over to an announced map at event `since`, but stays ready to find the announcement wrong.
    pub fn change_map(&mut self, since: i64, map: ChannelSet, observations: &HopObservations) {
        let mut prior = MapPrior::expecting(map);
        prior.favoured.extend(self.predictor.likeliest_map().map(|map| PriorMap { map, odds: REPLACED_ODDS }));
        self.restart(since, prior, 0);
        self.review(observations);
    }

    /// Notes a map that will take effect at some time.
    pub fn note_announced_map(&mut self, map: ChannelSet) {
        self.announced_map = Some(map);
    }

    fn restart(&mut self, since: i64, prior: MapPrior, reviewed: usize) {
        *self = Self { since, reviewed, ..Self::new(self.predictor.clone(), self.confidence, prior) };
    }
}
