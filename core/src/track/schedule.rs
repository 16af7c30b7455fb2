//! All that a forecast needs to know of a link.

use std::time::Duration;

use super::hopping::HopPredictor;
use super::subevents::Subevents;
use super::subrating::Subrating;
use super::timing::AnchorGrid;
use crate::time::Time;

#[derive(Debug)]
pub(crate) struct Schedule {
    /// The present one, then any that have been announced.
    pub stages: Vec<ScheduleStage>,
    pub subrating: Subrating,
    pub subevents: Option<Subevents>,
    /// Of each event or subevent.
    pub duration: Duration,
    /// The longest of the recent ones.
    pub longest: Duration,
    /// The probability that the link is still there and has not changed.
    pub trust: f64,
    /// The anchor of the last event heard, as it was heard.
    pub last_anchor: Time,
}

/// When and where the events fall, from one of them on.
#[derive(Debug)]
pub(crate) struct ScheduleStage {
    pub first_event: i64,
    pub grid: AnchorGrid,
    pub predictor: HopPredictor,
}
