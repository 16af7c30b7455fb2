//! A forecast held against what followed it.

mod ledger;
mod outcome;
mod paper;
mod score;

use std::time::Duration;

use serde::Serialize;

pub(crate) use score::{Errors, Evaluation, LinkScore, Score};

use crate::error::{Error, ErrorKind, Result};
use crate::forecast::{Access, forecast};
use crate::observation::Observation;
use crate::time::Time;
use crate::track::Tracker;
use ledger::Ledger;
use paper::PaperMethod;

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
pub(crate) struct Settings {
    pub method: Method,
    /// How much of the input's start is not scored.
    pub train: Duration,
    /// How long before an event, at least, its forecast is made.
    pub lead: Duration,
}

/// A method, as the scoring sees it. It is only ever shown the past.
trait Forecaster {
    fn observe(&mut self, observation: &Observation);

    /// The accesses in the `horizon` after `from`, and how many links had to be looked at.
    fn forecast(&mut self, from: Time, horizon: Duration) -> (Vec<Access>, usize);
}

impl Forecaster for Tracker {
    fn observe(&mut self, observation: &Observation) {
        Tracker::observe(self, observation);
    }

    fn forecast(&mut self, from: Time, horizon: Duration) -> (Vec<Access>, usize) {
        let connections = self.connections();
        (forecast(&connections, from, horizon).collect(), connections.len())
    }
}

/// Replays `observations` to a method, asking it all along what comes next, and scores the answers.
pub(crate) fn evaluate(
    observations: impl Iterator<Item = Result<Observation>>,
    settings: Settings,
) -> Result<Evaluation> {
    let mut forecaster: Box<dyn Forecaster> = match settings.method {
        Method::Hopcast => Box::new(Tracker::new()),
        Method::Paper => Box::new(PaperMethod::new(settings.train)),
    };
    let mut ledger = Ledger::new(settings.lead);
    for observation in observations {
        ledger.replay(&observation?, forecaster.as_mut());
    }
    let (coverage, links) = ledger.settle();
    let length_s = coverage.end().seconds_since(coverage.start());
    if length_s <= settings.train.as_secs_f64() && !links.is_empty() {
        let cause = format!("it lasts {length_s:.3} s, which leaves nothing to score after training");
        return Err(Error::new(ErrorKind::Settings, cause, "give a shorter --train"));
    }
    Ok(Evaluation::new(settings, &coverage, &links))
}
