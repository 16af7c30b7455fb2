//! Changes that a control PDU has announced for a later event.

use std::time::Duration;

use super::{LinkView, Lock};
use crate::ble::ChannelSet;
use crate::ble::control::{Control, Window};
use crate::time::Time;
use crate::track::connection::ChangeKind;
use crate::track::setups::events_after;
use crate::track::sighting::Sighting;
use crate::track::subrating::Subrating;
use crate::track::timing::AnchorGrid;

/// An instant further ahead than this many events is taken for ciphertext that happened to parse.
const FURTHEST_INSTANT: u16 = 4096;

#[derive(Clone, Copy)]
pub(super) struct ConnectionUpdate {
    pub instant: i64,
    window: Window,
    /// The interval before and after.
    intervals: [Duration; 2],
}

impl ConnectionUpdate {
    fn stretch(&self) -> f64 {
        self.intervals[1].div_duration_f64(self.intervals[0])
    }

    fn opening(&self, grid: &AnchorGrid) -> Time {
        grid.expect(self.instant).time + self.window.offset
    }

    /// The timeline from the instant on, until an anchor shows where in the window it lies.
    pub fn foreseen(&self, grid: &AnchorGrid) -> AnchorGrid {
        let middle = self.opening(grid) + self.window.size / 2;
        let uniform_variance = self.window.size.as_secs_f64().powi(2) / 12.0;
        grid.retimed(self.instant, middle, self.stretch()).widened(uniform_variance)
    }
}

#[derive(Default)]
pub(super) struct PendingUpdates {
    pub update: Option<ConnectionUpdate>,
    pub map: Option<(i64, ChannelSet)>,
}

impl PendingUpdates {
    /// An event has kept to the old timing.
    pub fn drop_contradicted(&mut self, event: i64) {
        self.update = self.update.filter(|update| event <= update.instant);
    }
}

impl Lock {
    /// Takes a control PDU of the last event heard.
    pub fn hear(&mut self, control: Control, time: Time, link: &mut LinkView) {
        let counter = self.counter(self.last.event).filter(|_| !self.is_failing());
        let ahead = |instant: u16| Some(instant.wrapping_sub(counter?));
        let event_of = |instant: u16| {
            ahead(instant)
                .filter(|ahead| (1..=FURTHEST_INSTANT).contains(ahead))
                .map(|n| self.last.event + i64::from(n))
        };
        match control {
            Control::Update { window, interval, instant } => {
                let intervals = [self.nominal(link.receiver).interval, interval];
                let update = event_of(instant).map(|instant| ConnectionUpdate { instant, window, intervals });
                self.pending.update = update.or(self.pending.update);
            }
            Control::ChannelMap { map, instant } => match event_of(instant) {
                Some(instant) => self.pending.map = Some((instant, map)),
                None => self.hopping.note_announced_map(map),
            },
            Control::Subrate { factor, base_event } => {
                let Some(ahead) = ahead(base_event) else { return };
                let subrating =
                    Subrating::announced(factor, self.last.event + i64::from(ahead as i16), self.last.event);
                if subrating.factor() != self.subrating.factor() {
                    link.history.push(time, ChangeKind::Subrate, true);
                }
                self.subrating = subrating;
            }
            Control::Terminate => {}
        }
    }

    /// Puts into force what was announced for this sighting's event or an earlier one.
    pub(super) fn apply_updates(&mut self, sighting: &Sighting, link: &mut LinkView) {
        let anchor = sighting.likely_anchor();
        if let Some(update) = self.pending.update {
            let grid = self.timing.grid(&link.receiver.clocks);
            let (opening, period) = (update.opening(&grid), grid.period() * update.stretch());
            let is_due = grid.nearest_event(anchor) >= update.instant;
            let event = events_after(opening, update.window.size, period, anchor).map(|n| update.instant + n);
            if let Some(event) = event.filter(|&event| is_due && self.hopping.allows(event, sighting.channel)) {
                self.timing.retime(event, anchor, update.stretch(), &mut link.receiver.clocks);
                (self.announced_interval, self.pending.update) = (Some(update.intervals[1]), None);
                let is_same = update.intervals[0] == update.intervals[1];
                link.history.push(opening, if is_same { ChangeKind::TimeStep } else { ChangeKind::Interval }, true);
            }
        }
        if let Some((instant, map)) = self.pending.map {
            let grid = self.timing.grid(&link.receiver.clocks);
            if grid.nearest_event(anchor) >= instant {
                self.pending.map = None;
                self.hopping.change_map(instant, map, &link.observations(self.subrating));
                link.history.push(grid.expect(instant).time, ChangeKind::ChannelMap, true);
            }
        }
    }
}
