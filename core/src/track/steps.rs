//! Steps in the receiver's time, told from those that a link makes by itself.

use super::tuning::{AGREEING_JITTER_S, AGREEING_SIGMAS, LEAST_NOTABLE_S};
use crate::time::Time;

/// A jump in the receiver's time, found from the links.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TimeStep {
    /// The first packet that showed it.
    pub time: Time,
    /// What it added to all later times: negative where samples were lost.
    pub seconds: f64,
}

/// A jump in one link's anchors.
#[derive(Clone, Copy, Debug)]
pub(super) struct AnchorStep {
    pub step: TimeStep,
    pub variance: f64,
    /// When the link was last where it should be.
    pub after: Time,
    /// CSA#1 gives the size only to within whole cycles.
    pub is_unique: bool,
}

impl AnchorStep {
    fn agrees_with(&self, earlier: &Self) -> bool {
        let tolerance = AGREEING_SIGMAS * (self.variance + earlier.variance).sqrt() + AGREEING_JITTER_S;
        earlier.after < self.step.time
            && self.after < earlier.step.time
            && (self.step.seconds - earlier.step.seconds).abs() < tolerance
    }
}

#[derive(Default)]
pub(super) struct ReceiverSteps {
    pub count: u64,
    pub last: Option<TimeStep>,
    /// A loss that the receiver reported, and that has no size yet.
    is_signalled: bool,
    /// When any link was last where it should be.
    last_fit: Option<Time>,
    /// A shift that no other link has confirmed.
    unconfirmed: Option<AnchorStep>,
}

impl ReceiverSteps {
    pub fn signal(&mut self) {
        self.is_signalled = true;
    }

    pub fn note_fit(&mut self, time: Time) {
        (self.last_fit, self.is_signalled) = (Some(time), false);
    }

    /// Takes one link's shift, and gives it back if it is the receiver's. A link can put its own
    /// anchors off, but never bring them forward.
    pub fn weigh(&mut self, mut shift: AnchorStep, is_only_link: bool) -> Option<AnchorStep> {
        let is_alone_enough = (shift.is_unique || is_only_link)
            && (self.is_signalled || shift.step.seconds < -LEAST_NOTABLE_S)
            && self.last_fit < Some(shift.step.time);
        match self.unconfirmed.replace(shift).filter(|earlier| shift.agrees_with(earlier)) {
            Some(earlier) => shift.step.time = shift.step.time.min(earlier.step.time),
            None if is_alone_enough => {}
            None => return None,
        }
        *self = Self { count: self.count + 1, last: Some(shift.step), last_fit: self.last_fit, ..Self::default() };
        Some(shift)
    }
}
