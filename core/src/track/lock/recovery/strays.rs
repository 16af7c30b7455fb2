//! Subevents, found among the sightings that lie off the grid.

use crate::time::Time;
use crate::track::lock::{LinkView, Lock};
use crate::track::sighting::Sighting;
use crate::track::subevents::Subevents;
use crate::track::timing::AnchorGrid;
use crate::track::tuning::AUDITED;

impl Lock {
    pub(super) fn try_subevents(&mut self, link: &mut LinkView) -> bool {
        let grid = self.timing.grid(&link.receiver.clocks);
        let is_found = self.find_subevents(
            &link.sightings[link.sightings.len().saturating_sub(AUDITED)..],
            &grid,
            link.is_answered,
        );
        if is_found {
            self.clear_alarms();
        }
        is_found
    }

    /// Looks for subevents among the strays. They lie between anchors that still fit, as a step's do not.
    pub(in crate::track::lock) fn find_subevents(
        &mut self,
        sightings: &[Sighting],
        grid: &AnchorGrid,
        is_answered: bool,
    ) -> bool {
        if self.subevents.as_ref().is_some_and(Subevents::is_announced) {
            return false;
        }
        let sightings = &sightings[..sightings.partition_point(|sighting| sighting.time <= self.monitor.last_fit.time)];
        let strays: Vec<&Sighting> = sightings.iter().filter(|sighting| sighting.event().is_none()).collect();
        let anchors = sightings.len() - strays.len();
        // A connection's late packets are on the event's channel.
        let has_hopped = |stray: &&&Sighting| !self.hopping.allows(grid.event_at(stray.time), stray.channel);
        if !self.hopping.predictor().is_csa2() || strays.iter().filter(has_hopped).count() * 3 < anchors {
            return false;
        }
        let times: Vec<Time> = strays.iter().map(|stray| stray.likely_anchor()).collect();
        let Some(mut found) = Subevents::find(&times, anchors, grid, self.subevents.as_ref()) else { return false };
        if sightings.last().is_some_and(|newest| is_answered && !found.has_room_for(newest.reply_delay())) {
            return false;
        }
        strays.iter().for_each(|stray| _ = found.take(stray, grid, self.hopping.predictor()));
        self.subevents = Some(found);
        true
    }
}
