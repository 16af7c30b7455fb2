//! The figures of an evaluation, in the form that `evaluate --json` prints.

use std::time::Duration;

use serde::Serialize;

use super::outcome::{EventOutcome, LinkOutcomes, PROBABILITY_EDGES};
use super::slots::SlotScore;
use super::{EvaluationSettings, Method};
use crate::ble::AccessAddress;
use crate::compare::coverage::Coverage;
use crate::compare::distribution::Distribution;
use crate::statistics::{self, share};
use crate::time::Time;

/// An event's own end is stamped no better than this.
const DURATION_SLACK_S: f64 = 5e-6;

#[derive(Debug, Serialize)]
pub(crate) struct Evaluation {
    pub method: Method,
    pub train_s: f64,
    pub lead_s: f64,
    pub scored_s: f64,
    /// All links together.
    pub total: Score,
    pub connections: Vec<LinkScore>,
    /// Over the whole input, since probabilities between 0 and 1 occur mostly during training.
    pub reliability: Vec<Reliability>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slots: Option<SlotScore>,
}

#[derive(Debug, Serialize)]
pub(crate) struct LinkScore {
    pub access_address: AccessAddress,
    pub time_to_lock_s: Option<f64>,
    #[serde(flatten)]
    pub score: Score,
}

#[derive(Debug, Serialize)]
pub(crate) struct Score {
    pub events: usize,
    pub predictions: usize,
    /// The share of predictions that were heard. The receiver's own misses lower it.
    pub precision: Option<f64>,
    /// The share of events that were foretold.
    pub recall: Option<f64>,
    /// The share of foretold events that lasted no longer than predicted.
    pub within_duration: Option<f64>,
    /// Against events whose first packet is surely the central's.
    pub anchors: Errors,
    /// Against each event's first packet, whoever sent it.
    pub first_packets: Errors,
}

/// How far the events lay from their predictions.
#[derive(Debug, Serialize)]
pub(crate) struct Errors {
    pub count: usize,
    pub rms_us: Option<f64>,
    pub median_us: Option<f64>,
    pub p95_us: Option<f64>,
    pub within_two_sigma: Option<f64>,
    pub distribution: Distribution,
}

/// Whether predictions of about one probability came true that often.
#[derive(Debug, Serialize)]
pub(crate) struct Reliability {
    pub predictions: usize,
    pub mean_probability: f64,
    pub share_heard: f64,
}

impl Evaluation {
    pub(super) fn new(
        settings: EvaluationSettings,
        train: Duration,
        coverage: &Coverage,
        links: &[LinkOutcomes],
    ) -> Self {
        let from = coverage.start() + train;
        let link_score = |link: &LinkOutcomes| LinkScore {
            access_address: link.address,
            time_to_lock_s: link.time_to_lock_s(),
            score: Score::new(std::slice::from_ref(link), from),
        };
        Self {
            method: settings.method,
            train_s: train.as_secs_f64(),
            lead_s: settings.lead.as_secs_f64(),
            scored_s: coverage.end().seconds_since(from).max(0.0),
            total: Score::new(links, from),
            connections: links.iter().map(link_score).collect(),
            reliability: PROBABILITY_EDGES
                .windows(2)
                .filter_map(|edges| Reliability::new(links, edges[0]..edges[1]))
                .collect(),
            slots: None,
        }
    }
}

impl Score {
    fn new(links: &[LinkOutcomes], from: Time) -> Self {
        let events = links.iter().flat_map(|link| &link.events).filter(|outcome| outcome.event.time >= from);
        let predictions =
            links.iter().flat_map(|link| &link.predictions).filter(|made| made.time >= from && made.is_firm());
        let foretold = events.clone().filter_map(|outcome| Some((outcome.event, outcome.foretold_by?)));
        let within_duration = foretold.clone().filter(|(event, access)| {
            event.end.seconds_since(event.time) <= access.duration.as_secs_f64() + DURATION_SLACK_S
        });
        Self {
            events: events.clone().count(),
            predictions: predictions.clone().count(),
            precision: share(predictions.clone().filter(|made| made.was_heard).count(), predictions.count()),
            recall: share(foretold.clone().count(), events.clone().count()),
            within_duration: share(within_duration.count(), foretold.clone().count()),
            anchors: Errors::new(events.clone().filter(|outcome| outcome.event.is_anchor)),
            first_packets: Errors::new(events),
        }
    }
}

impl Errors {
    fn new<'a>(events: impl Iterator<Item = &'a EventOutcome>) -> Self {
        let (mut errors_us, mut within) = (Vec::new(), 0);
        for (event, access) in events.filter_map(|outcome| Some((outcome.event, outcome.foretold_by?))) {
            let error_s = event.time.seconds_since(access.time).abs();
            within += usize::from(error_s <= 2.0 * access.sigma.as_secs_f64());
            errors_us.push(1e6 * error_s);
        }
        let errors = || errors_us.iter().copied();
        Self {
            count: errors_us.len(),
            rms_us: statistics::rms(errors()),
            median_us: statistics::median(errors()),
            p95_us: statistics::quantile(errors(), 0.95),
            within_two_sigma: share(within, errors_us.len()),
            distribution: errors().collect(),
        }
    }
}

impl Reliability {
    fn new(links: &[LinkOutcomes], range: std::ops::Range<f64>) -> Option<Self> {
        let group = links.iter().flat_map(|link| &link.predictions).filter(|made| range.contains(&made.probability));
        let predictions = group.clone().count();
        Some(Self {
            predictions,
            mean_probability: statistics::mean(group.clone().map(|made| made.probability))?,
            share_heard: share(group.filter(|made| made.was_heard).count(), predictions)?,
        })
    }
}
