//! Changes that a control PDU has announced for a later event.

use std::time::Duration;

use super::{Lock, Parts};
use crate::ble::ChannelSet;
use crate::ble::control::{Control, Window};
use crate::time::Time;
use crate::track::cadence::Cadence;
use crate::track::connection::ChangeKind;
use crate::track::setups::events_after;
use crate::track::sighting::Sighting;
use crate::track::timing::Timeline;

/// An instant further ahead than this many events is taken for ciphertext that happened to parse.
const FURTHEST_INSTANT: u16 = 4096;

#[derive(Clone, Copy)]
pub(super) struct Retiming {
    pub instant: i64,
    window: Window,
    /// The interval before and after.
    intervals: [Duration; 2],
}

impl Retiming {
    fn stretch(&self) -> f64 {
        self.intervals[1].div_duration_f64(self.intervals[0])
    }

    fn opening(&self, timeline: &Timeline) -> Time {
        timeline.expect(self.instant).time + self.window.offset
    }

    /// The timeline from the instant on, until an anchor shows where in the window it lies.
    pub fn foreseen(&self, timeline: &Timeline) -> Timeline {
        let middle = self.opening(timeline) + self.window.size / 2;
        let uniform_variance = self.window.size.as_secs_f64().powi(2) / 12.0;
        timeline.retimed(self.instant, middle, self.stretch()).blurred(uniform_variance)
    }
}

#[derive(Default)]
pub(super) struct Notices {
    pub retiming: Option<Retiming>,
    pub map: Option<(i64, ChannelSet)>,
}

impl Notices {
    /// An event has kept to the old timing.
    pub fn drop_belied(&mut self, event: i64) {
        self.retiming = self.retiming.filter(|retiming| event <= retiming.instant);
    }
}

impl Lock {
    /// Takes a control PDU of the last event heard.
    pub fn hear(&mut self, control: Control, time: Time, parts: &mut Parts) {
        let counter = self.counter(self.last.event).filter(|_| !self.is_troubled());
        let ahead = |instant: u16| Some(instant.wrapping_sub(counter?));
        let event_of = |instant: u16| {
            ahead(instant)
                .filter(|ahead| (1..=FURTHEST_INSTANT).contains(ahead))
                .map(|n| self.last.event + i64::from(n))
        };
        match control {
            Control::Update { window, interval, instant } => {
                let intervals = [self.nominal(parts.context).interval, interval];
                let retiming = event_of(instant).map(|instant| Retiming { instant, window, intervals });
                self.notices.retiming = retiming.or(self.notices.retiming);
            }
            Control::ChannelMap { map, instant } => match event_of(instant) {
                Some(instant) => self.notices.map = Some((instant, map)),
                None => self.hopping.foretell(map),
            },
            Control::Subrate { factor, base_event } => {
                let Some(ahead) = ahead(base_event) else { return };
                let cadence = Cadence::announced(factor, self.last.event + i64::from(ahead as i16), self.last.event);
                if cadence.factor() != self.cadence.factor() {
                    parts.history.push(time, ChangeKind::Subrate, true);
                }
                self.cadence = cadence;
            }
            Control::Terminate => {}
        }
    }

    /// Puts into force what was announced for this sighting's event or an earlier one.
    pub(super) fn honour_notices(&mut self, sighting: &Sighting, parts: &mut Parts) {
        let anchor = sighting.likely_anchor();
        if let Some(retiming) = self.notices.retiming {
            let timeline = self.timing.timeline(&parts.context.clocks);
            let (opening, period) = (retiming.opening(&timeline), timeline.period() * retiming.stretch());
            let is_due = timeline.nearest_event(anchor) >= retiming.instant;
            let event = events_after(opening, retiming.window.size, period, anchor).map(|n| retiming.instant + n);
            if let Some(event) = event.filter(|&event| is_due && self.hopping.allows(event, sighting.channel)) {
                self.timing.retime(event, anchor, retiming.stretch(), &mut parts.context.clocks);
                (self.announced_interval, self.notices.retiming) = (Some(retiming.intervals[1]), None);
                let is_same = retiming.intervals[0] == retiming.intervals[1];
                parts.history.push(opening, if is_same { ChangeKind::TimeStep } else { ChangeKind::Interval }, true);
            }
        }
        if let Some((instant, map)) = self.notices.map {
            let timeline = self.timing.timeline(&parts.context.clocks);
            if timeline.nearest_event(anchor) >= instant {
                self.notices.map = None;
                self.hopping.change_map(instant, map, &parts.record(self.cadence));
                parts.history.push(timeline.expect(instant).time, ChangeKind::ChannelMap, true);
            }
        }
    }
}
