//! What a link's usage says of the events to come. A schedule keeps a copy, so it holds no outcomes.

use std::sync::Arc;

use super::Subrating;
use super::profile::UsageProfile;
use crate::track::tuning::{
    CONTINUATION_ERROR, LEAST_LOSS, MAX_PERIOD, SCORED_CONTINUATIONS, UNSEEN_LOSS, USAGE_AFTER_CHANGE,
};

/// The probability that each event is used.
#[derive(Clone, Debug)]
pub(crate) struct UsageForecast {
    pub(super) subrating: Subrating,
    pub(super) profile: Option<Arc<UsageProfile>>,
    /// The share of events that the receiver is taken to miss.
    pub(super) loss: f64,
    /// The last event heard, and the last that carried data.
    pub(super) last_event: i64,
    pub(super) last_data_event: i64,
    /// The probability that the usage changes at any one event, judged by how often it has.
    pub(super) hazard: f64,
}

impl UsageForecast {
    /// Before any outcome is known.
    pub(super) fn of(subrating: Subrating) -> Self {
        let profile = subrating.factor().map(|_| Arc::new(UsageProfile::fit(&[], subrating)));
        Self {
            subrating,
            profile,
            loss: LEAST_LOSS + UNSEEN_LOSS,
            last_event: i64::MIN,
            last_data_event: i64::MIN,
            hazard: 0.0,
        }
    }

    pub fn probability(&self, event: i64) -> f64 {
        if !self.is_scored(event) {
            return 0.0;
        }
        let unchanged = (-self.hazard * event.saturating_sub(self.last_event).max(0) as f64).exp();
        unchanged * self.unchanged_probability(event) + (1.0 - unchanged) * USAGE_AFTER_CHANGE
    }

    fn unchanged_probability(&self, event: i64) -> f64 {
        let phase = self.subrating.phase(event);
        if phase > 0 && event > self.last_event && event - phase <= self.last_event {
            // This cycle has begun, so its data say how far it goes on.
            let continues_until = self.last_data_event.saturating_add(self.continuation(event - phase));
            if event <= continues_until {
                return 1.0 - CONTINUATION_ERROR;
            } else if self.last_event >= continues_until {
                return self.usual_probability(event).min(CONTINUATION_ERROR);
            }
        }
        self.usual_probability(event)
    }

    pub(super) fn usual_probability(&self, event: i64) -> f64 {
        self.profile.as_ref().map_or(1.0, |profile| (profile.heard_share(event) / (1.0 - self.loss)).min(1.0))
    }

    /// The continuation number: as announced, or else as many events after `subrated` as are used like the first.
    fn continuation(&self, subrated: i64) -> i64 {
        let least = (self.usual_probability(subrated + 1) / 2.0).max(2.0 * CONTINUATION_ERROR);
        let later = (subrated + 1..).take_while(|&event| !self.subrating.uses(event));
        let learned = || later.take_while(|&event| self.usual_probability(event) > least).count() as i64;
        self.subrating.continuation.map_or_else(learned, i64::from)
    }

    pub(super) fn is_scored(&self, event: i64) -> bool {
        let scored = self.subrating.continuation.map_or(0, i64::from).max(SCORED_CONTINUATIONS);
        self.subrating.factor().is_none_or(|factor| factor <= MAX_PERIOD || self.subrating.phase(event) <= scored)
    }
}
