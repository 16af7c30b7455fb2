//! All that a forecast needs to know of a link.

use super::hopping::{HopPredictor, MapChurn};
use super::lengths::LengthForecast;
use super::responses::ResponseSlot;
use super::subevents::Subevents;
use super::timing::AnchorGrid;
use super::tuning::ENCRYPTED_CHANGE;
use super::usage::UsageForecast;
use crate::ble::AccessAddress;
use crate::statistics::logistic;
use crate::time::Time;

#[derive(Debug)]
pub(crate) struct Schedule {
    /// The present one, then any that have been announced.
    pub stages: Vec<ScheduleStage>,
    pub map: MapForecast,
    pub subevents: Option<Subevents>,
    /// PAwR's response address, and its slots, each with the share of events that use it.
    pub responses: Option<(AccessAddress, Vec<(ResponseSlot, f64)>)>,
    /// The probability that the link is still there, and keeps to its forecast.
    pub probability: f64,
    /// The last event heard, and its anchor as it was heard.
    pub last_event: i64,
    pub last_anchor: Time,
    /// The first event that has been announced not to happen.
    pub end: i64,
    /// The first events that an encrypted update of the timing, and of the map, may affect.
    pub retimed_from: Option<i64>,
    pub remapped_from: Option<i64>,
}

impl Schedule {
    /// The probability that an event happens at its time.
    pub fn event_probability(&self, stage: &ScheduleStage, event: i64) -> f64 {
        let is_at_update = stage.update_instant.is_some_and(|instant| (instant - 1..=instant).contains(&event));
        let is_used = if is_at_update { 1.0 } else { stage.usage.probability(event) };
        self.probability * is_used * (1.0 - encrypted_change(self.retimed_from, event))
    }

    /// The probabilities that an event is not where the stage's map puts it, if that is on its unmapped channel and
    /// if it is not.
    pub fn moved(&self, stage: &ScheduleStage, event: i64, time: Time) -> [f64; 2] {
        let MapForecast { churn, last_heard, unnoticed } = &self.map;
        let changes =
            [*unnoticed, churn.change_probability(*last_heard, time), encrypted_change(self.remapped_from, event)];
        // A map that is yet to take effect is not replaced at once.
        let unchanged: f64 = changes.iter().filter(|_| !stage.has_announced_map).map(|change| 1.0 - change).product();
        [false, true].map(|is_remapped| (1.0 - unchanged) * churn.moved_share(is_remapped))
    }
}

fn encrypted_change(first: Option<i64>, event: i64) -> f64 {
    if first.is_some_and(|first| event >= first) { ENCRYPTED_CHANGE } else { 0.0 }
}

/// When, where and for how long the events fall, from one of them on.
#[derive(Debug)]
pub(crate) struct ScheduleStage {
    pub first_event: i64,
    pub grid: AnchorGrid,
    pub predictor: HopPredictor,
    pub has_announced_map: bool,
    pub usage: UsageForecast,
    /// The instant of a connection update. It and the event before it are used whatever the subrating.
    pub update_instant: Option<i64>,
    pub lengths: LengthForecast,
    /// The lengths on a slower PHY, from the event on by which the link may well have gone over to it.
    pub slower_lengths: Option<(i64, LengthForecast)>,
}

impl ScheduleStage {
    /// The lengths that an event may have.
    pub fn lengths(&self, event: i64) -> impl Iterator<Item = &LengthForecast> {
        let slower = self.slower_lengths.iter().filter(move |(first, _)| event >= *first);
        slower.map(|(_, lengths)| lengths).chain([&self.lengths])
    }
}

/// How likely the map is to have changed by a given time.
#[derive(Debug)]
pub(crate) struct MapForecast {
    churn: MapChurn,
    last_heard: Time,
    /// The probability that it has changed already, unnoticed.
    unnoticed: f64,
}

impl MapForecast {
    /// A change since `confirmed` may not have shown by `last_heard`. The forecasts that have missed speak for one
    /// with the log likelihood ratio `score`.
    pub(super) fn new(churn: MapChurn, confirmed: Time, last_heard: Time, score: f64) -> Self {
        let prior = churn.change_probability(confirmed, last_heard);
        Self { unnoticed: logistic((prior / (1.0 - prior)).ln() + score), churn, last_heard }
    }
}
