//! All that a forecast needs to know of a link.

use std::time::Duration;

use super::cadence::Cadence;
use super::hopping::Outlook;
use super::subevents::Subevents;
use super::timing::Timeline;
use crate::time::Time;

#[derive(Debug)]
pub(crate) struct Schedule {
    /// The present one, then any that have been announced.
    pub stages: Vec<Stage>,
    pub cadence: Cadence,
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
pub(crate) struct Stage {
    pub first_event: i64,
    pub timeline: Timeline,
    pub outlook: Outlook,
}
