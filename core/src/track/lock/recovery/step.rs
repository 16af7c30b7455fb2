//! Steps in time: the anchors have moved, and the interval and hopping go on.

use super::numbering;
use crate::ble::Channel;
use crate::time::Time;
use crate::track::connection::ChangeKind;
use crate::track::lock::{LinkView, Lock};
use crate::track::sighting::Sighting;
use crate::track::steps::{AnchorStep, TimeStep};
use crate::track::subevents::Subevents;
use crate::track::timing::AnchorGrid;
use crate::track::tuning::{
    CLOCK_KNOWN_BY, ENOUGH_FOR_ANY_STEP, GAP_SIGMAS, LEAST_NOTABLE_S, NEAR_EVENTS, STEP_VARIANCE, STEP_WINDOW, TICK_S,
    YOUNG_ERROR_S,
};

/// The log of the probability that a step spans so many events. Short ones are the common ones.
pub(super) fn step_prior(events: u64) -> f64 {
    if events == 0 { -1.0 } else { -2.0 - 1.2 * (events as f64).ln() }
}

impl Lock {
    /// The anchor and event of a sighting, if a step accounts for these.
    pub(super) fn find_step(&self, misfits: &[Sighting], grid: &AnchorGrid) -> Option<(Time, i64)> {
        let subevents = self.subevents.as_ref().map_or(1, Subevents::len);
        let window = &misfits[misfits.len().saturating_sub(STEP_WINDOW * subevents)..];
        window.iter().rev().take(subevents).find_map(|pivot| {
            let anchor = pivot.likely_anchor();
            let heard: Vec<_> = window.iter().filter_map(|sighting| on_grid(sighting, anchor, grid)).collect();
            if heard.len() < 2 || subevents == 1 && heard.len() * 4 < window.len() * 3 {
                return None;
            }
            let natural = grid.nearest_event(anchor);
            let is_csa2 = self.hopping.predictor().is_csa2();
            let earliest =
                (self.monitor.last_fit.event + 1 - heard[0].0).max(natural - if is_csa2 { NEAR_EVENTS } else { 1 });
            let latest = if heard.len() < ENOUGH_FOR_ANY_STEP { natural + NEAR_EVENTS } else { i64::MAX };
            let prior = |event: i64| step_prior(event.abs_diff(natural));
            Some((anchor, numbering::find(self.hopping.predictor(), &heard, earliest..=latest, prior)?))
        })
    }

    pub(super) fn take_own_step(
        &mut self,
        anchor: Time,
        event: i64,
        misfits: usize,
        link: &mut LinkView,
    ) -> Option<AnchorStep> {
        let grid = self.timing.grid(&link.receiver.clocks);
        let expected = grid.expect(event);
        let step = TimeStep { time: link.sightings[misfits].time, seconds: anchor.seconds_since(expected.time) };
        let is_unique = self.hopping.predictor().is_csa2();
        let shift = AnchorStep { step, variance: expected.variance, after: self.monitor.last_fit.time, is_unique };
        self.timing.shift(step.seconds, STEP_VARIANCE, &mut link.receiver.clocks);
        self.timing.update(event, anchor, 0.0, &mut link.receiver.clocks);
        self.resume(misfits, link);
        self.recovery.audit.step = (!is_unique).then_some(step.time);
        // After a long silence, the link may just be where it drifted to.
        // And a young lock may have judged its clock too steady, or begun on late packets.
        let is_young = self.monitor.fits < CLOCK_KNOWN_BY && self.announced.interval.is_none();
        if step.seconds.abs() < (GAP_SIGMAS * expected.variance.sqrt()).max(if is_young { YOUNG_ERROR_S } else { 0.0 })
        {
            return None;
        }
        if step.seconds.abs() > LEAST_NOTABLE_S {
            link.history.push(step.time, ChangeKind::TimeStep, false);
            self.announced.counter = None;
        }
        // A slip by whole intervals is the link's own doing, even if several links make it at once.
        let slip = grid.expect(grid.nearest_event(anchor));
        let is_slip = step.seconds.abs() > grid.period() / 2.0
            && anchor.seconds_since(slip.time).abs() < tolerance(slip.variance);
        (!is_slip).then_some(shift)
    }

    /// Takes a step of the receiver's time that other links have shown, unless this one is past it.
    pub fn take_step(&mut self, AnchorStep { step, variance, .. }: AnchorStep, link: &mut LinkView) {
        if self.monitor.last_fit.time < step.time {
            self.timing.shift(step.seconds, variance, &mut link.receiver.clocks);
            self.resume(link.sightings.first_after(self.monitor.last_fit.time), link);
            self.monitor.last_fit.time = self.monitor.last_fit.time.max(step.time);
            link.history.push(step.time, ChangeKind::TimeStep, false);
        }
    }
}

/// A sighting's event, counted from the one at `anchor`, if it lies whole periods away.
fn on_grid(sighting: &Sighting, anchor: Time, grid: &AnchorGrid) -> Option<(i64, Channel)> {
    let gap = sighting.likely_anchor().seconds_since(anchor);
    let events = (gap / grid.period()).round();
    let fits = (gap - events * grid.period()).abs() < tolerance(grid.gap_variance(gap));
    fits.then_some((events as i64, sighting.channel))
}

fn tolerance(variance: f64) -> f64 {
    (GAP_SIGMAS * variance.sqrt()).max(TICK_S)
}
