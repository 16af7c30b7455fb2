//! A lock that took a few even gaps on one channel for CSA#1's cycle.
//!
//! A small map can put every so-manyth event on one channel for a while, just as a link 37 times faster puts one event
//! of each cycle there. Under that reading the rest looks like silences and steps, and no other hypothesis ends it.

use super::parameters::is_same_period;
use crate::track::acquisition::Acquisition;
use crate::track::hopping::MapPrior;
use crate::track::lock::{LinkView, Lock};
use crate::track::timing::period;
use crate::track::tuning::AUDITED;

impl Lock {
    /// Replaces a doubtful cycle, if the link hops on the period that its gaps keep to.
    pub(super) fn try_undivided_period(&mut self, link: &mut LinkView) -> bool {
        let is_guessed = self.hopping.predictor().posterior().is_none() && self.announced.interval.is_none();
        let is_doubtful = self.monitor.has_alarm() || self.usage.has_unexplained_silence();
        if !(is_guessed && is_doubtful && link.sightings.len() >= AUDITED && self.recovery.cycle_backoff.is_due()) {
            return false;
        }
        let present = self.timing.grid(&link.receiver.clocks).period();
        let estimate = period::undivided(link.sightings, link.receiver.skew());
        let Some(estimate) = estimate.filter(|estimate| !is_same_period(estimate.period, present)) else {
            return false;
        };
        let (mut trial, prior) = (link.sightings.to_vec(), MapPrior::default());
        let search = Acquisition { address: link.address, prior: &prior, is_thorough: false, receiver: link.receiver };
        let Some(found) = search.try_undivided(&estimate, &mut trial) else { return false };
        let Some(first) = trial.iter().find(|sighting| sighting.event().is_some()) else { return false };
        link.history.replace_since(first.time, trial[trial.len() - 1].time);
        link.receiver.retract_rate(link.address);
        self.start_anew(found, trial, link);
        true
    }
}
