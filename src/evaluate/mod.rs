//! A forecast held against what followed it.

mod forecast_log;
mod outcome;
mod paper;
mod score;
mod slots;

use std::time::Duration;

use serde::Serialize;

pub(crate) use score::{Errors, Evaluation, Score};
pub(crate) use slots::{SlotGroup, SlotScore, SlotSettings};

use crate::error::{Error, ErrorKind, Result};
use crate::export_check::ExportCheck;
use crate::forecast::{Access, forecast};
use crate::observation::Observation;
use crate::time::Time;
use crate::track::{Connection, Tracker};
use forecast_log::ForecastLog;
use paper::PaperMethod;
use slots::SlotLog;

/// The paper's choice.
const USUAL_TRAINING: Duration = Duration::from_secs(100);
/// An input no longer than that is trained on this share of it, which is the paper's too.
const SHORT_TRAINING_SHARE: f64 = 0.25;
/// Events and predictions together: some hours of a busy band, and about 2 GB of memory.
const MOST_ENTRIES: usize = if cfg!(test) { 2000 } else { 20_000_000 };
/// Fourteen hours of 5 ms slots, in 160 MB.
const MOST_SLOTS: usize = if cfg!(test) { 2000 } else { 10_000_000 };

/// Whose forecast is scored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Method {
    /// This program's tracker
    Hopcast,
    /// The method of Karoliny, Blazek, Springer and Bernhard, on one channel
    Paper,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct EvaluationSettings {
    pub method: Method,
    /// How much of the input's start is not scored, if the user has said.
    pub train: Option<Duration>,
    /// How long before an event, at least, its forecast is made.
    pub lead: Duration,
    pub slots: Option<SlotSettings>,
}

/// A method, as the scoring sees it. It is only ever shown the past.
trait Forecaster {
    fn observe(&mut self, observation: &Observation);

    /// The accesses in the `horizon` after `from`, and how many links had to be looked at.
    fn forecast(&mut self, from: Time, horizon: Duration) -> (Vec<Access>, usize);

    /// What it knows of the links, if it says.
    fn connections(&mut self) -> Vec<Connection> {
        Vec::new()
    }
}

impl Forecaster for Tracker {
    fn observe(&mut self, observation: &Observation) {
        Tracker::observe(self, observation);
    }

    fn forecast(&mut self, from: Time, horizon: Duration) -> (Vec<Access>, usize) {
        let connections = self.connections();
        (forecast(&connections, from, horizon).collect(), connections.len())
    }

    fn connections(&mut self) -> Vec<Connection> {
        Tracker::connections(self)
    }
}

/// Replays `observations` to a method, asking it all along what comes next, and scores the answers.
pub(crate) fn evaluate(
    observations: impl Iterator<Item = Result<Observation>>,
    settings: EvaluationSettings,
    mut check: ExportCheck,
) -> Result<Evaluation> {
    let train = settings.train.unwrap_or(USUAL_TRAINING);
    let mut forecaster: Box<dyn Forecaster> = match settings.method {
        Method::Hopcast => Box::new(Tracker::new()),
        Method::Paper => Box::new(PaperMethod::new(train)),
    };
    let mut log = ForecastLog::new(settings.lead);
    let mut slots = settings.slots.map(|slots| SlotLog::new(slots, settings.lead));
    for observation in observations {
        let observation = observation?;
        check.observe(&observation);
        log.replay(&observation, forecaster.as_mut());
        if log.entries() > MOST_ENTRIES {
            let cause = format!("it gives more than {MOST_ENTRIES} packets and predictions, the most that are scored");
            return Err(Error::new(ErrorKind::Limit, cause, "evaluate a part of it, or fewer --channels"));
        }
        slots.iter_mut().for_each(|slots| slots.replay(&observation, MOST_SLOTS));
        if slots.as_ref().is_some_and(|slots| slots.entries() > MOST_SLOTS) {
            let cause = format!("it holds more than {MOST_SLOTS} slots, the most that are scored");
            return Err(Error::new(ErrorKind::Limit, cause, "evaluate a part of it, or a longer --slot"));
        }
    }
    check.warn(&forecaster.connections());
    let (coverage, links) = log.settle();
    let length_s = coverage.end().seconds_since(coverage.start());
    let train = if length_s > train.as_secs_f64() {
        train
    } else if (links.is_empty() && slots.is_none()) || (settings.train.is_none() && settings.method == Method::Hopcast)
    {
        // The tracker never stops learning, so where its training ends can be settled afterwards.
        Duration::from_millis((1e3 * SHORT_TRAINING_SHARE * length_s) as u64)
    } else {
        let cause = format!("it lasts {length_s:.3} s, which leaves nothing to score after {train:?} of training");
        return Err(Error::new(ErrorKind::Settings, cause, "give a shorter --train"));
    };
    let slots = slots.map(|slots| slots.score(coverage.start() + train));
    Ok(Evaluation { slots, ..Evaluation::new(settings, train, &coverage, &links) })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ble::ChannelSet;
    use crate::simulate::{LinkPlan, Scene, Sensor};

    #[test]
    fn an_input_that_gives_too_much_to_score_is_refused() {
        let mut scene = Scene::new(1);
        scene.add_links(&LinkPlan { interval_s: 10e-3.into(), ..LinkPlan::default() }).unwrap();
        let outcome = |seconds, slot_micros: Option<u64>| {
            let sensor = Sensor::new(ChannelSet::DATA, Duration::from_secs(seconds));
            let slots = slot_micros
                .map(|micros| SlotSettings { band: "22".parse().unwrap(), length: Duration::from_micros(micros) });
            let settings = EvaluationSettings { method: Method::Hopcast, train: None, lead: Duration::ZERO, slots };
            evaluate(sensor.observations(&scene).map(Ok), settings, ExportCheck::new(&[]))
                .err()
                .map(|error| error.kind())
        };
        assert_eq!([outcome(3, None), outcome(30, None)], [None, Some(ErrorKind::Limit)]);
        assert_eq!([outcome(3, Some(2000)), outcome(3, Some(1000))], [None, Some(ErrorKind::Limit)]);
    }
}
