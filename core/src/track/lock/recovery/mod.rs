//! Finding out what has changed when a link's sightings stop fitting.
//!
//! The hypotheses that keep most of what is known need the fewest sightings, and are tried first: a [`slip`] by whole
//! intervals, any other [`step`] in time, subevents among the [`strays`], and then new [`parameters`]. While
//! nothing is failing, an [`audit`] looks for what raises no alarm. Either way, the lock may be a [`false_cycle`].

mod audit;
mod false_cycle;
mod numbering;
mod parameters;
mod slip;
mod step;
mod strays;
#[cfg(test)]
mod tests;

use audit::Audit;
use slip::SuspectedSlip;

use super::monitor::EventMark;
use super::{LinkView, Lock};
use crate::ble::ChannelSet;
use crate::ble::control::EncryptedUpdate;
use crate::track::backoff::Backoff;
use crate::track::steps::AnchorStep;
use crate::track::timing::Association;

#[derive(Default)]
pub(super) struct Recovery {
    backoff: Backoff,
    /// Not started anew when an alarm ends, since a false cycle ends each of them with a step.
    cycle_backoff: Backoff,
    audit: Audit,
    slip: Option<Box<SuspectedSlip>>,
}

impl Lock {
    /// Takes stock after a sighting, and gives the step in the anchors if that is what has happened.
    pub(super) fn watch(&mut self, link: &mut LinkView) -> Option<AnchorStep> {
        if self.try_undivided_period(link) {
            return None;
        }
        if let Some(step) = self.try_slip(link) {
            return step;
        }
        if !self.monitor.is_failing() {
            self.recovery.backoff = Backoff::default();
            self.audit(link);
            return None;
        }
        if !self.recovery.backoff.is_due() {
            return None;
        }
        let grid = self.timing.grid(&link.receiver.clocks);
        let misfits = link.sightings.first_after(self.monitor.last_fit.time);
        if let Some((pivot, event)) = self.find_step(&link.sightings[misfits..], &grid) {
            return self.take_own_step(pivot, event, misfits, link);
        }
        let onset = self.monitor.onset()?;
        let first_miss = link.sightings.partition_point(|sighting| sighting.time < onset);
        let _ = self.try_subevents(link)
            || self.try_interval(misfits, link)
            || self.try_map(first_miss, link)
            || self.reacquire(first_miss, self.recovery.backoff.is_thorough(), link);
        None
    }

    /// Numbers the sightings from index `start` on by the mended grid, and ends the alarms.
    fn resume(&mut self, start: usize, link: &mut LinkView) {
        let grid = self.timing.grid(&link.receiver.clocks);
        let (first_event, mut is_renumbered) = (self.monitor.last_fit.event + 1, false);
        let was_misled = link.sightings[start..].iter().any(|sighting| sighting.event().is_some());
        self.monitor.last =
            EventMark { event: self.monitor.last_fit.event, time: grid.expect(self.monitor.last_fit.event).time };
        for sighting in &mut link.sightings[start..] {
            let association = grid.place(sighting).filter(|association| association.event > self.monitor.last.event);
            let event = association.filter(Association::is_on_time).map(|association| association.event);
            is_renumbered |= event != sighting.event();
            sighting.set_event(event);
            // Events were lost with the samples, or the count between these sightings is unsure.
            sighting.listened = ChannelSet::EMPTY;
            if let Some(event) = sighting.event() {
                self.monitor.last = EventMark { event, time: grid.expect(event).time };
            }
            self.monitor.last_fit = EventMark { event: self.monitor.last.event, time: sighting.time };
        }
        if is_renumbered {
            self.usage.forget_since(first_event);
        }
        if was_misled {
            self.hopping.review(&link.observations(self.usage.subrating()));
        }
        self.clear_alarms();
    }

    fn clear_alarms(&mut self) {
        self.monitor.reset();
        self.stop_expecting(EncryptedUpdate::Timing);
        (self.recovery.backoff, self.recovery.slip, self.recovery.audit.unaudited) = (Backoff::default(), None, 0);
    }
}
