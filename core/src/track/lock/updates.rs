//! Changes that a PDU has announced for a later event (Core Vol 6 Part B 5.1).

use std::time::Duration;

use super::{LinkView, Lock};
use crate::ble::control::{Control, EncryptedUpdate, Setup, SubrateParameters, Window};
use crate::ble::{ChannelSet, Phy};
use crate::time::Time;
use crate::track::connection::ChangeKind;
use crate::track::receiver_state::ReceiverState;
use crate::track::setups::events_after;
use crate::track::sighting::Sighting;
use crate::track::timing::AnchorGrid;
use crate::track::tuning::{EARLY_ANCHOR_S, FURTHEST_INSTANT, UPDATE_SHOWN_BY, USUAL_INSTANTS};
use crate::track::usage::Subrating;

/// The values in force that a PDU gave.
#[derive(Clone, Copy, Default)]
pub(super) struct AnnouncedValues {
    pub interval: Option<Duration>,
    /// The counter of event 0.
    pub counter: Option<u16>,
    /// The map in the last set-up. SyncInfo and BIGInfo repeat it.
    setup_map: Option<ChannelSet>,
}

impl AnnouncedValues {
    pub fn of(setup: &Setup) -> Self {
        Self { interval: Some(setup.interval), counter: Some(setup.counter), setup_map: Some(setup.map) }
    }
}

#[derive(Clone, Copy)]
pub(super) struct ConnectionUpdate {
    pub instant: i64,
    window: Window,
    /// The interval before and after.
    intervals: [Duration; 2],
    /// The subrating from the instant on, unless it stays as it is.
    pub subrating: Option<Subrating>,
}

impl ConnectionUpdate {
    fn stretch(&self) -> f64 {
        self.intervals[1].div_duration_f64(self.intervals[0])
    }

    fn opening(&self, grid: &AnchorGrid) -> Time {
        grid.expect(self.instant).time + self.window.offset
    }

    /// The grid from the instant on, until an anchor shows where in the window it lies.
    pub fn foreseen(&self, grid: &AnchorGrid) -> AnchorGrid {
        let middle = self.opening(grid) + self.window.size / 2;
        let uniform_variance = self.window.size.as_secs_f64().powi(2) / 12.0;
        grid.retimed(self.instant, middle, self.stretch()).widened(uniform_variance)
    }
}

/// Each with the event of its instant.
#[derive(Default)]
pub(super) struct PendingUpdates {
    pub update: Option<ConnectionUpdate>,
    pub map: Option<(i64, ChannelSet)>,
    pub phys: Option<(i64, [Option<Phy>; 2])>,
    pub end: Option<i64>,
    /// For each kind of [`EncryptedUpdate`], the last heard: its event, and how many events had been heard by then.
    encrypted: [Option<(i64, u64)>; 3],
}

impl PendingUpdates {
    /// An event has kept to the old timing, or come after the end.
    pub fn drop_contradicted(&mut self, event: i64) {
        self.update = self.update.filter(|update| event <= update.instant);
        self.end = self.end.filter(|&end| event < end);
    }
}

impl Lock {
    /// How far this counter is ahead of the last event heard, modulo 2¹⁶, if the counter is known.
    fn ahead(&self, counter: u16) -> Option<u16> {
        let last = self.counter(self.monitor.last.event).filter(|_| !self.monitor.is_failing())?;
        Some(counter.wrapping_sub(last))
    }

    fn event_of(&self, instant: u16) -> Option<i64> {
        let ahead = self.ahead(instant).filter(|ahead| (1..=FURTHEST_INSTANT).contains(ahead))?;
        Some(self.monitor.last.event + i64::from(ahead))
    }

    fn subrating_of(
        &self,
        SubrateParameters { factor, base_event, continuation }: SubrateParameters,
    ) -> Option<Subrating> {
        let last = self.monitor.last.event;
        let base = last + i64::from(self.ahead(base_event)? as i16);
        Some(Subrating::new(factor, base).with_continuation(continuation).since(last))
    }

    /// Takes a control PDU that was sent during the last event heard, or after it.
    pub fn hear(&mut self, control: Control, time: Time, link: &mut LinkView) {
        match control {
            Control::Update { window, interval, instant, subrate } => {
                let Some(instant) = self.event_of(instant) else { return };
                let intervals = [self.nominal(link.receiver).interval, interval];
                let reset = (intervals[0] != interval).then_some(Subrating::EVERY_EVENT);
                let subrating = subrate.and_then(|subrate| self.subrating_of(subrate)).or(reset);
                let subrating = subrating.map(|subrating| subrating.since(instant));
                self.pending.update = Some(ConnectionUpdate { instant, window, intervals, subrating });
            }
            Control::ChannelMap { map, instant } => match self.event_of(instant) {
                Some(instant) => self.pending.map = Some((instant, map)),
                None => self.hopping.note_announced_map(map),
            },
            Control::Phy { phys, instant } => {
                self.pending.phys = self.event_of(instant).map(|instant| (instant, phys)).or(self.pending.phys);
            }
            Control::Subrate(subrate) => {
                if let Some(subrating) = self.subrating_of(subrate) {
                    self.change_subrating(subrating, time, true, link);
                }
            }
            Control::TerminateAt { instant } => self.pending.end = self.event_of(instant).or(self.pending.end),
            Control::Terminate | Control::FrameSpace(_) => {}
        }
    }

    /// Takes a control PDU of the last event heard, whose instant and values cannot be read.
    pub fn hear_encrypted(&mut self, update: EncryptedUpdate) {
        self.pending.encrypted[update as usize] = Some((self.monitor.last.event, self.monitor.events));
    }

    pub fn stop_expecting(&mut self, update: EncryptedUpdate) {
        self.pending.encrypted[update as usize] = None;
    }

    /// The first event that such an update may affect, until the packets since it would have shown one.
    pub(super) fn expected_from(&self, update: EncryptedUpdate) -> Option<i64> {
        let (event, heard) = self.pending.encrypted[update as usize]?;
        let is_open =
            self.monitor.last.event < event + USUAL_INSTANTS.end() || self.monitor.events < heard + UPDATE_SHOWN_BY;
        is_open.then_some(event + USUAL_INSTANTS.start())
    }

    /// Takes a SyncInfo or BIGInfo of a link that is already followed. It tells of a new map where the PDU that
    /// announced that was missed, or encrypted.
    pub fn hear_setup(&mut self, setup: &Setup, receiver: &ReceiverState) {
        self.take_subevent_plan(setup, receiver.skew());
        if let Some(event) = self.event_of(setup.counter)
            && self.announced.setup_map.replace(setup.map) != Some(setup.map)
            && self.hopping.settled() != Some(setup.map)
        {
            self.pending.map.get_or_insert((event, setup.map));
        }
    }

    pub(super) fn change_subrating(
        &mut self,
        subrating: Subrating,
        time: Time,
        is_announced: bool,
        link: &mut LinkView,
    ) {
        if subrating.factor() != self.usage.subrating().factor() {
            link.history.push(time, ChangeKind::Subrate, is_announced);
        }
        self.usage.restart(subrating);
    }

    /// The event that a packet at this time is of, near enough to tell which updates are in force.
    fn event_around(&self, time: Time, grid: &AnchorGrid) -> i64 {
        match self.subevents {
            Some(_) => grid.event_at(time.plus_seconds(EARLY_ANCHOR_S)),
            None => grid.nearest_event(time),
        }
    }

    /// The PHY update that has come into force by this time, with the time of its instant.
    pub fn take_phy_update(&mut self, time: Time, receiver: &ReceiverState) -> Option<(Time, [Option<Phy>; 2])> {
        let ((instant, phys), grid) = (self.pending.phys?, self.timing.grid(&receiver.clocks));
        (self.event_around(time, &grid) >= instant).then(|| {
            self.pending.phys = None;
            (grid.expect(instant).time, phys)
        })
    }

    /// Puts into force what was announced for this sighting's event or an earlier one.
    pub(super) fn apply_updates(&mut self, sighting: &Sighting, link: &mut LinkView) {
        let anchor = sighting.likely_anchor();
        if let Some(update) = self.pending.update {
            let grid = self.timing.grid(&link.receiver.clocks);
            let (opening, period) = (update.opening(&grid), grid.period() * update.stretch());
            let is_due = grid.nearest_event(anchor) >= update.instant;
            let event = events_after(opening, update.window.size, period, anchor).map(|(n, _)| update.instant + n);
            let is_right =
                |&event: &i64| is_due && event >= update.instant && self.hopping.allows(event, sighting.channel);
            if let Some(event) = event.filter(is_right) {
                self.timing.retime(event, anchor, update.stretch(), &mut link.receiver.clocks);
                (self.announced.interval, self.pending.update) = (Some(update.intervals[1]), None);
                let is_same = update.intervals[0] == update.intervals[1];
                link.history.push(opening, if is_same { ChangeKind::TimeStep } else { ChangeKind::Interval }, true);
                if let Some(subrating) = update.subrating {
                    self.change_subrating(subrating, opening, true, link);
                }
            }
        }
        if let Some((instant, map)) = self.pending.map
            && self.event_around(anchor, &self.timing.grid(&link.receiver.clocks)) >= instant
        {
            self.pending.map = None;
            self.change_map(instant, map, link);
        }
    }
}
