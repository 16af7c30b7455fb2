//! Which events a link uses: the score of its forecasts against what was heard, silence included.
//!
//! Each event that was confidently foretold on a channel listened to is an outcome, heard or not. While no more are
//! missing than the receiver's losses explain, every event is taken to be used. Beyond that, whatever the cause,
//! the [`profile`] of the outcomes gives each event's probability.

mod forecast;
mod profile;
mod subrating;

use std::collections::VecDeque;
use std::sync::Arc;

pub(super) use forecast::UsageForecast;
use profile::{ForecastOutcome, UsageProfile};
pub(super) use subrating::Subrating;

use super::cusum::Cusum;
use super::sighting::Sighting;
use crate::statistics::mean;
use crate::time::Time;
use crate::track::tuning::{
    LEAST_LOSS, LEAST_WATCHED_EVENTS, LOSS_LEARNING_RATE, LOSS_PER_PARTLY_HEARD, MAX_PERIOD, MISSES_IF_CHANGED,
    NEGLIGIBLE_SKIPS, OUTCOMES_KEPT, REFIT_AFTER, REFIT_BELOW, SURE_CHANGE_ODDS, UNNOTICED_OUTCOMES, UNSEEN_LOSS,
};

pub(super) struct EventUsage {
    forecast: UsageForecast,
    /// Each is the low 31 bits of its event, above a bit that is set if it was heard.
    outcomes: VecDeque<u32>,
    misses: usize,
    /// The running share of misses, which a change does not start anew, and how many outcomes there have been.
    long_run_misses: f64,
    scored: u32,
    /// How many of the outcomes were of events that were expected to be used.
    expected: u32,
    unfitted: usize,
    silence: Cusum,
    /// Running shares of the events heard: those without their first packet, and those with an answer.
    partly_heard: f64,
    answered: f64,
    events: u32,
    /// The first event heard, and how often the usage has changed since.
    first_event: Option<i64>,
    changes: u32,
    /// The usage has surely changed since the subrating was taken.
    is_subrating_refuted: bool,
}

impl EventUsage {
    pub fn new(subrating: Subrating) -> Self {
        let (forecast, outcomes, silence) = (UsageForecast::of(subrating), VecDeque::new(), Cusum::OF_SILENCE);
        Self {
            forecast,
            outcomes,
            misses: 0,
            long_run_misses: 0.0,
            scored: 0,
            expected: 0,
            unfitted: 0,
            silence,
            partly_heard: 0.0,
            answered: 0.0,
            events: 0,
            first_event: None,
            changes: 0,
            is_subrating_refuted: false,
        }
    }

    pub fn subrating(&self) -> Subrating {
        self.forecast.subrating
    }

    pub fn forecast(&self) -> UsageForecast {
        self.forecast.clone()
    }

    pub fn has_changed(&self) -> bool {
        self.changes > 0
    }

    pub fn is_subrating_refuted(&self) -> bool {
        self.is_subrating_refuted
    }

    /// Whether more events are missing than losses and subrating explain.
    pub fn has_unexplained_silence(&self) -> bool {
        self.forecast.profile.is_some() && self.subrating().factor().is_none()
    }

    /// The share of all events that are heard where their channel is listened to, if a profile gives it.
    pub fn heard_share(&self) -> Option<f64> {
        self.forecast.profile.as_ref().map(|profile| profile.mean_share())
    }

    pub fn is_scored(&self, event: i64) -> bool {
        self.forecast.is_scored(event)
    }

    /// The probability that this event is not heard although its channel is listened to.
    fn miss_probability(&self, event: i64) -> f64 {
        let usual = || (self.misses + 1) as f64 / (self.outcomes.len() + 10) as f64;
        self.forecast.profile.as_ref().map_or_else(usual, |profile| 1.0 - profile.heard_share(event))
    }

    /// The same, by the long run alone, which a new map would not yet have moved.
    pub fn usual_miss_probability(&self, event: i64) -> f64 {
        if self.subrating().factor().is_some() {
            self.miss_probability(event)
        } else {
            self.miss_probability(event).min(self.long_run_misses)
        }
    }

    /// Takes an event that was heard, foretold or not.
    pub fn note_event(&mut self, event: i64, has_first_packet: bool) {
        self.events = self.events.saturating_add(1);
        let rate = LOSS_LEARNING_RATE.max(1.0 / f64::from(self.events));
        self.partly_heard += rate * (f64::from(!has_first_packet) - self.partly_heard);
        self.answered *= 1.0 - rate;
        let loss = LEAST_LOSS + LOSS_PER_PARTLY_HEARD * self.partly_heard + UNSEEN_LOSS * (1.0 - self.answered);
        (self.forecast.loss, self.forecast.last_event) = (loss.min(0.5), event);
        let watched = (event - *self.first_event.get_or_insert(event)) as f64;
        self.forecast.hazard = f64::from(self.changes) / watched.max(LEAST_WATCHED_EVENTS);
    }

    /// The last event heard was answered.
    pub fn note_answer(&mut self) {
        self.answered = (self.answered + LOSS_LEARNING_RATE.max(1.0 / f64::from(self.events.max(1)))).min(1.0);
    }

    /// The last event heard carried data.
    pub fn note_data(&mut self) {
        self.forecast.last_data_event = self.forecast.last_event;
    }

    /// Takes the outcome of an event that was foretold on a channel listened to.
    pub fn score(&mut self, event: i64, was_heard: bool) {
        let miss_probability = self.miss_probability(event);
        if self.outcomes.len() == OUTCOMES_KEPT {
            self.drop_oldest(1);
        }
        self.outcomes.push_back((event as u32) << 1 | u32::from(was_heard));
        self.misses += usize::from(!was_heard);
        self.scored = self.scored.saturating_add(1);
        self.long_run_misses +=
            (f64::from(!was_heard) - self.long_run_misses) * LOSS_LEARNING_RATE.max(1.0 / f64::from(self.scored));
        let is_unlikely = if was_heard { 1.0 - miss_probability } else { miss_probability } < REFIT_BELOW;
        self.unfitted += if is_unlikely { REFIT_AFTER } else { 1 };
        if self.is_expected(event) {
            self.expected = self.expected.saturating_add(1);
            if was_heard { self.silence.hit() } else { self.silence.miss(Time::ZERO, false) }
        }
    }

    /// Continuation events follow the data, so however regular they have been, their absence is no sign of a change.
    fn is_expected(&self, event: i64) -> bool {
        self.subrating().uses(event) && self.forecast.usual_probability(event) > 1.0 - REFIT_BELOW
    }

    /// The share of the events that will still happen, given that these `silent` ones have been missed since the
    /// last was heard. It falls before there are outcomes enough for a profile.
    pub fn reliability(&self, silent: impl Iterator<Item = i64>) -> f64 {
        let mut silence = self.silence;
        silent.filter(|&event| self.is_expected(event)).for_each(|_| silence.miss(Time::ZERO, false));
        // A link that has changed its usage may well do so again.
        let prior_odds =
            UNNOTICED_OUTCOMES * f64::from(self.changes) / (f64::from(self.expected) + 4.0 * UNNOTICED_OUTCOMES);
        let changed = 1.0 - silence.probability_unchanged_at(prior_odds);
        let factor = self.subrating().factor().map_or(1.0, f64::from);
        1.0 - MISSES_IF_CHANGED.max(1.0 - 1.0 / factor) * changed
    }

    /// Fits the profile again if that is due.
    pub fn refresh(&mut self) {
        let (count, loss) = (self.outcomes.len() as f64, self.forecast.loss);
        let has_excess = self.misses as f64 > count * (loss + NEGLIGIBLE_SKIPS) + 2.0 * (count * loss).sqrt() + 1.0;
        if self.unfitted >= REFIT_AFTER && (self.forecast.profile.is_some() || has_excess || self.silence.has_alarm()) {
            self.refit();
        }
    }

    fn refit(&mut self) {
        let unpack = |&packed: &u32| ForecastOutcome { event: self.event_of(packed), was_heard: packed & 1 == 1 };
        let outcomes: Vec<_> = self.outcomes.iter().map(unpack).collect();
        let profile = UsageProfile::fit(&outcomes, self.subrating());
        if profile.change_odds > SURE_CHANGE_ODDS {
            self.drop_oldest(profile.start);
            self.is_subrating_refuted = self.contradicts_subrating(&outcomes[profile.start..]);
            self.changes += u32::from(self.is_subrating_refuted || self.subrating().factor().is_none());
        }
        let skips = profile.mean_share() < (1.0 - self.forecast.loss) * (1.0 - NEGLIGIBLE_SKIPS);
        self.forecast.profile = (skips || self.subrating().factor().is_some()).then(|| Arc::new(profile));
        self.unfitted = 0;
        if self.silence.has_alarm() {
            self.silence.reset();
        }
    }

    /// Whether subrated events stay away, or all others come without data to call for them. Any other change in
    /// usage may be one of traffic alone.
    fn contradicts_subrating(&self, outcomes: &[ForecastOutcome]) -> bool {
        let subrating = self.subrating();
        let Some(factor) = subrating.factor().filter(|&factor| factor <= MAX_PERIOD) else { return false };
        let heard_share = |is_meant: &dyn Fn(i64) -> bool| {
            let meant = outcomes.iter().filter(|outcome| is_meant(subrating.phase(outcome.event)));
            mean(meant.map(|outcome| f64::from(outcome.was_heard)))
        };
        let continuation = subrating.continuation.map_or(i64::from(factor) / 2 - 1, i64::from);
        let has_data = self.forecast.last_event.saturating_sub(self.forecast.last_data_event) < i64::from(factor);
        let is_called_for = has_data && subrating.continuation > Some(0);
        heard_share(&|phase| phase == 0).is_some_and(|share| share < 0.5)
            || !is_called_for && heard_share(&|phase| phase > continuation).is_some_and(|share| share > 0.5)
    }

    fn event_of(&self, packed: u32) -> i64 {
        let newest = self.forecast.last_event;
        newest + i64::from((packed & !1).wrapping_sub((newest as u32) << 1) as i32 >> 1)
    }

    fn drop_oldest(&mut self, count: usize) {
        self.misses -= self.outcomes.drain(..count).filter(|packed| packed & 1 == 0).count();
    }

    /// Forgets the outcomes from this event on, whose misses a new map or a step has explained.
    pub fn forget_since(&mut self, event: i64) {
        while let Some(&packed) = self.outcomes.back().filter(|&&packed| self.event_of(packed) >= event) {
            self.misses -= usize::from(packed & 1 == 0);
            self.outcomes.pop_back();
        }
        self.silence.reset();
        if self.forecast.profile.is_some() {
            // A change that the profile found may have been this one.
            self.changes = self.changes.saturating_sub(1);
            self.refit();
        }
    }

    /// Goes over to a subrating that was announced, under which the outcomes so far say nothing.
    pub fn restart(&mut self, subrating: Subrating) {
        self.is_subrating_refuted = false;
        self.changes += u32::from(subrating.factor() != self.subrating().factor());
        self.drop_oldest(self.outcomes.len());
        self.silence.reset();
        self.forecast = self.forecast_under(subrating);
    }

    /// The forecast from a change on. A central that has skipped events goes on doing so, but at other phases.
    pub fn forecast_under(&self, subrating: Subrating) -> UsageForecast {
        let skipping = self.heard_share().filter(|_| self.has_unexplained_silence()).map(UsageProfile::uniform);
        let profile = UsageForecast::of(subrating).profile.or(skipping.map(Arc::new));
        UsageForecast { subrating, profile, ..self.forecast }
    }

    /// Takes these outcomes in place of all so far.
    pub fn rescore(&mut self, outcomes: impl Iterator<Item = (i64, bool)>) {
        self.drop_oldest(self.outcomes.len());
        (self.scored, self.expected, self.silence) = (0, 0, Cusum::OF_SILENCE);
        outcomes.for_each(|(event, was_heard)| self.score(event, was_heard));
        self.unfitted = REFIT_AFTER;
    }

    /// Takes the subrating that the sightings or the profile show, and says whether its factor has changed.
    pub fn revise_subrating(&mut self, sightings: &[Sighting]) -> bool {
        let before = self.subrating();
        let shown = self.forecast.profile.as_ref().and_then(|profile| profile.subrating());
        let revised =
            match shown.filter(|shown| shown.factor() != before.factor() && shown.uses(self.forecast.last_event)) {
                Some(shown) => shown.since(self.forecast.last_event),
                None if self.is_subrating_refuted => Subrating::EVERY_EVENT.since(self.forecast.last_event),
                None => before.revised(sightings),
            };
        self.is_subrating_refuted = false;
        if revised != before {
            self.forecast.subrating = revised;
            if [before, revised].iter().any(|subrating| subrating.factor() > Some(MAX_PERIOD)) {
                self.drop_oldest(self.outcomes.len());
            }
            self.refit();
        }
        revised.factor() != before.factor()
    }
}
