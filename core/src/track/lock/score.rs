//! Holding a link's forecasts against what was then heard, silence included.

use std::ops::Range;

use super::{LinkView, Lock};
use crate::ble::{Channel, ChannelSet};
use crate::track::sighting::Sighting;
use crate::track::tuning::{LONG_GAP, LONGEST_SILENCE, MAX_SCORED_SILENCE, REVISE_SUBRATING_EVERY, SCORED_AT_LOCK};

impl Lock {
    /// The longest silence that says how the link hops and not that it was out of reach, in events.
    fn longest_silence(&self) -> i64 {
        (LONGEST_SILENCE * i64::from(self.usage.subrating().factor().unwrap_or(1))).min(MAX_SCORED_SILENCE)
    }

    /// Those of these events that were confidently foretold on a channel `listened` to.
    pub(super) fn foretold(&self, events: Range<i64>, listened: ChannelSet) -> impl Iterator<Item = (i64, Channel)> {
        let scored = events.take(self.longest_silence() as usize).filter(|&event| self.usage.is_scored(event));
        scored.filter_map(move |event| Some((event, self.hopping.predictor().confident_channel(event, listened)?)))
    }

    /// What was foretold after `before`, up to the event `heard`, and whether each came. A long silence gives none.
    fn outcomes(
        &self,
        before: i64,
        heard: (i64, Channel),
        listened: ChannelSet,
    ) -> impl Iterator<Item = (i64, Channel, bool)> {
        let end = if heard.0 - before > self.longest_silence() { before } else { heard.0 };
        self.foretold(before + 1..end + 1, listened).map(move |foretold| (foretold.0, foretold.1, foretold == heard))
    }

    /// Scores the forecasts of the events after `before`, up to this one, which was heard on `channel`.
    pub(super) fn score(&mut self, before: i64, event: i64, channel: Channel, listened: ChannelSet) {
        let outcomes: Vec<_> = self.outcomes(before, (event, channel), listened).collect();
        for (foretold, foretold_channel, was_heard) in outcomes {
            if foretold < event {
                self.hopping.note_silence(foretold, foretold_channel, self.usage.usual_miss_probability(foretold));
            }
            self.usage.score(foretold, was_heard);
        }
    }

    /// Starts the usage of a new lock from the sightings that it was found in.
    pub(super) fn start_usage(&mut self, sightings: &[Sighting]) {
        for sighting in scored_at_lock(sightings) {
            if let Some(event) = sighting.event() {
                self.usage.note_event(event, sighting.central_probability() >= 0.5);
            }
        }
        self.score_past(sightings);
    }

    /// Scores a young lock on its own sightings, so that a link which skips events is never taken to use all.
    /// While the map is open few events are foretold, so this is done again as it clears.
    fn score_past(&mut self, sightings: &[Sighting]) {
        let (mut before, mut listened, mut outcomes) = (None, ChannelSet::DATA, Vec::new());
        for sighting in scored_at_lock(sightings) {
            listened = listened & sighting.listened;
            let Some(event) = sighting.event() else { continue };
            if let Some(before) = before.replace(event) {
                let since = self.outcomes(before, (event, sighting.channel), listened);
                outcomes.extend(since.map(|(foretold, _, was_heard)| (foretold, was_heard)));
            }
            listened = ChannelSet::DATA;
        }
        self.usage.rescore(outcomes.into_iter());
        self.usage.refresh();
    }

    /// Brings the usage up to date with the newest sighting, which came `gap` events after the one before.
    pub(super) fn revise_usage(&mut self, sighting: &Sighting, gap: i64, link: &mut LinkView) {
        let is_young = link.sightings.len() <= SCORED_AT_LOCK && !self.usage.has_changed();
        if is_young && self.hopping.is_newly_reviewed() {
            self.score_past(link.sightings);
        }
        self.usage.refresh();
        let subrating = self.usage.subrating();
        let is_sparse = || {
            subrating.factor().is_none() && gap as f64 * self.hopping.predictor().share(sighting.listened) > LONG_GAP
        };
        let is_due = self.usage.is_subrating_refuted()
            || !subrating.uses(self.monitor.last.event)
            || self.monitor.events.is_multiple_of(REVISE_SUBRATING_EVERY)
            || gap > LONG_GAP as i64 && is_sparse();
        if is_due && self.usage.revise_subrating(link.sightings) {
            self.review_map(link);
            link.history.push_subrate(sighting.time, subrating.factor().is_none());
        }
    }
}

fn scored_at_lock(sightings: &[Sighting]) -> &[Sighting] {
    &sightings[sightings.len().saturating_sub(SCORED_AT_LOCK)..]
}
