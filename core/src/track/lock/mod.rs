//! Following a link whose timing and hopping are known.
//!
//! A [`Lock`] holds the estimators, and hands each sighting to them. Its [`monitor`] says whether it still holds,
//! [`score`] holds its forecasts against what was heard, [`updates`] applies what PDUs announce, [`recovery`] finds
//! what else has changed, and [`report`] makes the result.

mod maps;
mod monitor;
mod pawr;
mod recovery;
mod report;
mod score;
mod updates;

use maps::ReplacedMap;
use monitor::{EventMark, LockMonitor};
use recovery::Recovery;
use updates::{AnnouncedValues, PendingUpdates};

use super::acquisition::Acquired;
use super::history::ChangeLog;
use super::hopping::{HopEstimator, HopObservations, MapChurn};
use super::receiver_state::ReceiverState;
use super::responses::Responses;
use super::setups::Announcement;
use super::sighting::{Sighting, Sightings};
use super::steps::AnchorStep;
use super::subevents::Subevents;
use super::timing::{AnchorGrid, AnchorTracker, Association, ClockBank, TimingFit};
use super::usage::{EventUsage, Subrating};
use crate::ble::AccessAddress;
use crate::packet::Role;
use crate::time::Time;
use crate::track::tuning::{EVENT_GUARD, SIMULTANEOUS_S, SURELY_CENTRAL};

/// What a link lends its lock for each sighting.
pub(super) struct LinkView<'a> {
    pub address: AccessAddress,
    pub sightings: &'a mut Sightings,
    pub history: &'a mut ChangeLog,
    pub receiver: &'a mut ReceiverState,
    /// Whether it sends AUX_CHAIN_INDs, which may come at any time after an anchor.
    pub has_chains: bool,
    /// Whether its packets are answered.
    pub is_answered: bool,
}

impl LinkView<'_> {
    fn observations(&self, subrating: Subrating) -> HopObservations<'_> {
        HopObservations { sightings: self.sightings, listened: self.receiver.listening.usual(), subrating }
    }
}

/// Where a sighting fell.
#[derive(Clone, Copy)]
pub(super) struct EventPlace {
    pub opener: Option<Role>,
    pub anchor: Option<Time>,
    pub expected: Time,
    /// When the next event or subevent may begin.
    pub limit: Time,
}

pub(super) struct Lock {
    timing: AnchorTracker,
    hopping: HopEstimator,
    churn: MapChurn,
    replaced_map: Option<Box<ReplacedMap>>,
    usage: EventUsage,
    subevents: Option<Subevents>,
    responses: Option<Responses>,
    announced: AnnouncedValues,
    pending: PendingUpdates,
    monitor: LockMonitor,
    recovery: Recovery,
}

impl Lock {
    pub fn new(found: Acquired, sightings: &[Sighting], is_answered: bool, receiver: &mut ReceiverState) -> Self {
        let event = sightings.iter().rev().find_map(Sighting::event).unwrap_or(0);
        let (grid, mut lock) = (found.fit.grid, Self::at_event(event, found, sightings, receiver));
        lock.start_usage(sightings);
        lock.find_subevents(sightings, &grid, is_answered);
        lock
    }

    fn at_event(event: i64, found: Acquired, sightings: &[Sighting], receiver: &mut ReceiverState) -> Self {
        let last = EventMark { event, time: found.fit.grid.expect(event).time };
        let [first_heard, last_heard] =
            [sightings.first(), sightings.last()].map(|sighting| sighting.map_or(last.time, |sighting| sighting.time));
        Self {
            timing: AnchorTracker::new(found.fit, &mut receiver.clocks),
            hopping: found.hopping,
            churn: MapChurn::new(first_heard),
            replaced_map: None,
            usage: EventUsage::new(found.subrating),
            subevents: None,
            responses: None,
            announced: AnnouncedValues::default(),
            pending: PendingUpdates::default(),
            monitor: LockMonitor::new(last, last_heard),
            recovery: Recovery::default(),
        }
    }

    /// Locks at once if the newest sighting is where the announcement puts it.
    pub fn announced(
        announcement: &Announcement,
        sightings: &mut [Sighting],
        receiver: &mut ReceiverState,
    ) -> Option<Self> {
        let (setup, (sighting, earlier)) = (announcement.setup, sightings.split_last_mut()?);
        let period = setup.interval.as_secs_f64() * (1.0 + receiver.skew());
        let place = announcement.account_for(sighting, period)?;
        sighting.set_event((place.subevent == 0).then_some(place.event));
        earlier.iter_mut().for_each(|earlier| earlier.set_event(None));
        let (fit, subrating) = (TimingFit::announced(place.event, place.anchor, period), Subrating::EVERY_EVENT);
        let observations = HopObservations { sightings, listened: receiver.listening.usual(), subrating };
        let found =
            Acquired { fit, hopping: HopEstimator::announced(place.sequence, setup.map, &observations), subrating };
        let mut lock = Self::at_event(place.event, found, sightings, receiver);
        lock.announced = AnnouncedValues::of(&setup);
        lock.take_subevent_plan(&setup, receiver.skew());
        Some(lock)
    }

    pub fn release(self, clocks: &mut ClockBank) {
        self.timing.release(clocks);
    }

    /// Takes the link's next sighting. Gives its place, and any step in its anchors that it brought to light.
    pub fn follow(&mut self, mut sighting: Sighting, link: &mut LinkView) -> (Option<EventPlace>, Option<AnchorStep>) {
        self.apply_updates(&sighting, link);
        let (grid, last) = (self.timing.grid(&link.receiver.clocks), self.monitor.last);
        let association = grid.place_after_gap(&sighting, sighting.time.seconds_since(self.monitor.last_fit.time));
        let is_on_time = association.is_some_and(|association| association.is_on_time());
        if !is_on_time && let Some(place) = self.take_subevent(&sighting, &grid, link.is_answered) {
            return (Some(place), None);
        }
        let is_copy = |before: &Sighting| {
            before.channel == sighting.channel && before.event() == Some(last.event)
                || sighting.time.seconds_since(before.time) < SIMULTANEOUS_S
        };
        if association.is_some_and(|association| association.event == last.event)
            && link.sightings.last().is_some_and(is_copy)
        {
            return (None, None);
        }
        // A packet that is neither on time nor on its channel has nothing to say for itself.
        let association = association.filter(|association| {
            let is_on_channel = || self.hopping.allows(association.event, sighting.channel);
            association.event > last.event && (is_on_time || !self.monitor.has_lost_samples && is_on_channel())
        });
        sighting.set_event(association.map(|association| association.event));
        link.sightings.push(sighting);
        match association {
            Some(association) => self.take_event(&sighting, association, link),
            None if link.has_chains && grid.event_at(sighting.time) == last.event => {}
            None => self.monitor.timing.miss(sighting.time, sighting.is_damaged || link.has_chains),
        }
        let step = self.watch(link);
        (association.map(|association| self.event_place(association, &grid)), step)
    }

    fn event_place(
        &self,
        Association { event, opener, anchor, expected }: Association,
        grid: &AnchorGrid,
    ) -> EventPlace {
        let next = match &self.subevents {
            Some(subevents) => expected.time.plus_seconds(subevents.spacing()),
            None => grid.expect(event + 1).time,
        };
        EventPlace { opener, anchor, expected: expected.time, limit: next - EVENT_GUARD }
    }

    fn take_subevent(&mut self, sighting: &Sighting, grid: &AnchorGrid, is_answered: bool) -> Option<EventPlace> {
        self.subevents.take_if(|subevents| is_answered && !subevents.has_room_for(sighting.reply_delay()));
        let subevents = self.subevents.as_mut().filter(|_| !self.monitor.has_lost_samples)?;
        let (start, expected) = subevents.take(sighting, grid, self.hopping.predictor())?;
        let opener = if start == sighting.time { Role::Central } else { Role::Peripheral };
        let limit = expected.plus_seconds(subevents.spacing()) - EVENT_GUARD;
        Some(EventPlace { opener: Some(opener), anchor: Some(start), expected, limit })
    }

    fn take_event(&mut self, sighting: &Sighting, association: Association, link: &mut LinkView) {
        let Association { event, opener, anchor, expected } = association;
        let mark = EventMark { event, time: anchor.unwrap_or(expected.time) };
        let before = std::mem::replace(&mut self.monitor.last, mark);
        self.monitor.events += 1;
        self.usage.note_event(event, opener == Some(Role::Central));
        self.score(before.event, event, sighting.channel, link.receiver.listening.throughout(before.time));
        if let Some(anchor) = anchor {
            self.timing.update(event, anchor, sighting.time_variance(), &mut link.receiver.clocks);
        }
        if let Some(subevents) = &mut self.subevents {
            subevents.count(0);
        }
        // A step of just the reply's delay would make every central pass for the peripheral.
        let from_central = sighting.central_probability();
        let is_contradicted = opener == Some(Role::Peripheral) && from_central > SURELY_CENTRAL;
        let is_on_time = association.is_on_time() && !is_contradicted;
        if is_on_time {
            self.monitor.timing.hit();
        } else {
            self.monitor.timing.miss(sighting.time, is_contradicted || sighting.is_damaged || from_central < 0.5);
        }
        if self.learn_hopping(sighting, link) && is_on_time {
            self.monitor.note_fit(EventMark { event, time: sighting.time });
            self.pending.drop_contradicted(event);
            link.receiver.steps.note_fit(sighting.time);
        }
        self.revise_usage(sighting, event - before.event, link);
    }

    /// Takes a packet of the last event heard: whether it answers the first, and whether it carries data.
    pub fn note_packet(&mut self, is_answer: bool, has_data: bool) {
        if is_answer {
            self.usage.note_answer();
        }
        if has_data {
            self.usage.note_data();
        }
    }

    /// The receiver has lost an unknown number of samples.
    pub fn note_lost_samples(&mut self) {
        self.monitor.has_lost_samples = true;
    }

    pub fn has_isochronous_subevents(&self) -> bool {
        self.subevents.as_ref().is_some_and(Subevents::are_isochronous)
    }

    /// Whether all that is known of its hopping is a cycle on the channels heard.
    pub fn is_bare_cycle(&self) -> bool {
        self.hopping.predictor().posterior().is_none()
    }
}
