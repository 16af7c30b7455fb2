//! Pairing one link's predictions with its events.

use std::time::Duration;

use crate::ble::AccessAddress;
use crate::compare::events::Event;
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

pub(super) struct Prediction {
    pub access: Access,
    /// The method had seen nothing later than this.
    pub made: Time,
}

pub(super) struct EventOutcome {
    pub event: Event,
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
    pub fn new(address: AccessAddress, events: Vec<Event>, mut predictions: Vec<Prediction>) -> Self {
        predictions.sort_by_key(|prediction| prediction.access.time);
        let mut events: Vec<_> = events.into_iter().map(|event| EventOutcome { event, foretold_by: None }).collect();
        let settle = |Prediction { access, made }: Prediction| {
            let first = events.partition_point(|outcome| outcome.event.time < access.time - TOLERANCE);
            let heard = (events[first..].iter_mut())
                .take_while(|outcome| outcome.event.time <= access.time + TOLERANCE)
                .find(|outcome| outcome.event.channel == access.channel && outcome.foretold_by.is_none())
                .filter(|outcome| made < outcome.event.time);
            let outcome =
                PredictionOutcome { time: access.time, probability: access.probability, was_heard: heard.is_some() };
            if let Some(heard) = heard.filter(|_| outcome.is_firm()) {
                heard.foretold_by = Some(access);
            }
            outcome
        };
        let predictions = predictions.into_iter().map(settle).collect();
        Self { address, events, predictions }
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
