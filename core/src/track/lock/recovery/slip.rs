//! Slips: the anchors have moved by whole intervals, so every packet is on time and on the wrong channel.
//!
//! A CSA#1 map can be found that explains any few such packets, and the estimator soon bends to one. So its state is
//! kept from the first packet that surprises it, and a slip is tested against that.

use super::numbering;
use super::step::step_prior;
use crate::track::hopping::{CHANNELS, HopEstimator, MapChurn};
use crate::track::lock::monitor::EventMark;
use crate::track::lock::{LinkView, Lock};
use crate::track::sighting::Sighting;
use crate::track::steps::AnchorStep;
use crate::track::tuning::{LEAST_SLIP_SIGHTINGS, STEP_WINDOW};

/// The lock as it was before a packet came on the wrong channel.
pub(super) struct SuspectedSlip {
    hopping: HopEstimator,
    churn: MapChurn,
    last_fit: EventMark,
}

impl Lock {
    /// Call it before the estimator learns from the newest sighting.
    pub(in crate::track::lock) fn suspect_slip(&mut self, sighting: &Sighting) {
        if self.recovery.slip.is_none()
            && !sighting.is_damaged
            && !self.hopping.allows(self.monitor.last.event, sighting.channel)
        {
            let (hopping, churn) = (self.hopping.clone(), self.churn.clone());
            self.recovery.slip = Some(Box::new(SuspectedSlip { hopping, churn, last_fit: self.monitor.last_fit }));
        }
    }

    /// Gives `Some` if a slip explains the sightings since the suspicion, with the step if that is worth telling.
    pub(super) fn try_slip(&mut self, link: &mut LinkView) -> Option<Option<AnchorStep>> {
        let slip = self.recovery.slip.take()?;
        let start = link.sightings.first_after(slip.last_fit.time);
        let numbered =
            link.sightings[start..].iter().filter_map(|sighting| Some((sighting.event()?, sighting.channel)));
        let heard: Vec<_> = numbered.collect();
        let unmoved = heard.iter().filter(|&&(event, channel)| slip.hopping.allows(event, channel)).count();
        if heard.len() > STEP_WINDOW || unmoved * 2 >= heard.len() {
            return None;
        }
        let earliest = (slip.last_fit.event + 1 - heard[0].0).max(1 - CHANNELS as i64 / 2);
        let offsets = earliest..=earliest + CHANNELS as i64 - 1;
        let find =
            || numbering::find(slip.hopping.predictor(), &heard, offsets, |offset| step_prior(offset.unsigned_abs()));
        let Some(offset) = (heard.len() >= LEAST_SLIP_SIGHTINGS).then(find).flatten().filter(|&offset| offset != 0)
        else {
            self.recovery.slip = Some(slip);
            return None;
        };
        link.history.retract_maps_after(slip.last_fit.time);
        (self.hopping, self.churn, self.monitor.last_fit) = (slip.hopping, slip.churn, slip.last_fit);
        let last = self.monitor.last;
        Some(self.take_own_step(last.time, last.event + offset, start, link))
    }
}
