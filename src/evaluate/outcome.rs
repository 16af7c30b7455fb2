//! Pairing one link's predictions with its events.

use std::time::Duration;

use crate::ble::AccessAddress;
use crate::compare::events::ObservedEvent;
use crate::forecast::Access;
use crate::time::Time;

/// A prediction on the right channel foretells an event if it is this near: under half of 7.5 ms.
pub(super) const TOLERANCE: Duration = Duration::from_millis(3);
/// A less likely access counts for the reliability of `probability`, and for nothing else.
const LEAST_PROBABILITY: f64 = 0.5;
/// A link is locked from the first of this many events, of which
const LOCK_EVENTS: usize = 20;
/// this share is foretold,
const LOCK_RECALL: f64 = 0.85;
/// with at most this many predictions for each.
const LOCK_PREDICTIONS_PER_EVENT: f64 = 1.5;
/// Near the input's end fewer events must do, but not fewer than this.
const LEAST_LOCK_EVENTS: usize = 5;
/// The edges of the groups into which predictions fall by their probability.
pub(super) const PROBABILITY_EDGES: [f64; 7] = [0.0, 0.1, 0.3, 0.5, 0.8, 0.98, f64::INFINITY];

pub(super) struct Prediction {
    pub access: Access,
    /// The method had seen nothing later than this.
    pub made: Time,
}

impl Prediction {
    fn distance(&self, event: &ObservedEvent) -> u64 {
        event.time.as_nanos().abs_diff(self.access.time.as_nanos())
    }

    /// The index of the event that it may have foretold.
    fn nearest(&self, events: &[ObservedEvent]) -> Option<usize> {
        let first = events.partition_point(|event| event.time < self.access.time - TOLERANCE);
        (first..events.len())
            .take_while(|&index| events[index].time <= self.access.time + TOLERANCE)
            .filter(|&index| events[index].channel == self.access.channel && self.made < events[index].time)
            .min_by_key(|&index| self.distance(&events[index]))
    }
}

pub(super) struct EventOutcome {
    pub event: ObservedEvent,
    pub foretold_by: Option<Access>,
}

pub(super) struct PredictionOutcome {
    pub time: Time,
    pub probability: f64,
    pub was_heard: bool,
}

impl PredictionOutcome {
    pub fn is_firm(&self) -> bool {
        self.probability >= LEAST_PROBABILITY
    }
}

/// Both lists are in order of time, and there is at least one event.
pub(super) struct LinkOutcomes {
    pub address: AccessAddress,
    pub events: Vec<EventOutcome>,
    pub predictions: Vec<PredictionOutcome>,
}

impl LinkOutcomes {
    pub fn new(address: AccessAddress, events: Vec<ObservedEvent>, mut predictions: Vec<Prediction>) -> Self {
        predictions.sort_by_key(|prediction| prediction.access.time);
        let claims: Vec<_> = predictions.iter().map(|prediction| prediction.nearest(&events)).collect();
        // With intervals shorter than the tolerance, several may claim one event. The nearest has it.
        let mut holders = vec![None; events.len()];
        for (index, claim) in claims.iter().enumerate() {
            let Some(event) = *claim else { continue };
            let distance = |index: &usize| predictions[*index].distance(&events[event]);
            holders[event] = holders[event].into_iter().chain([index]).min_by_key(distance);
        }
        let outcome = |(index, Prediction { access, .. }): (usize, &Prediction)| {
            // Such a link's events run together where it stays on a channel.
            let is_within = |event: &ObservedEvent| (event.time..event.end).contains(&access.time);
            let was_heard =
                claims[index].is_some_and(|event| holders[event] == Some(index) || is_within(&events[event]));
            PredictionOutcome { time: access.time, probability: access.probability, was_heard }
        };
        let outcomes: Vec<_> = predictions.iter().enumerate().map(outcome).collect();
        let events = events.iter().zip(&holders).map(|(&event, holder)| {
            let holder = holder.filter(|&index| outcomes[index].is_firm());
            EventOutcome { event, foretold_by: holder.map(|index| predictions[index].access) }
        });
        Self { address, events: events.collect(), predictions: outcomes }
    }

    /// Seconds from the link's first packet until the forecast was right, whatever the method claimed.
    pub fn time_to_lock_s(&self) -> Option<f64> {
        let last_start = self.events.len().checked_sub(LEAST_LOCK_EVENTS)?;
        let mut runs = (0..=last_start).map(|start| &self.events[start..self.events.len().min(start + LOCK_EVENTS)]);
        let run = runs.find(|run| run[0].foretold_by.is_some() && self.is_locked_over(run))?;
        Some(run[0].event.time.seconds_since(self.events[0].event.time))
    }

    fn is_locked_over(&self, run: &[EventOutcome]) -> bool {
        let foretold = run.iter().filter(|outcome| outcome.foretold_by.is_some()).count();
        let index_at = |outcome: &EventOutcome| self.predictions.partition_point(|made| made.time < outcome.event.time);
        let during = &self.predictions[index_at(&run[0])..index_at(&run[run.len() - 1])];
        let predicted = during.iter().filter(|made| made.is_firm()).count();
        foretold as f64 >= LOCK_RECALL * run.len() as f64
            && predicted as f64 <= LOCK_PREDICTIONS_PER_EVENT * run.len() as f64
    }
}
