//! One access address, from its first packet to its last.

mod control;
mod events;
mod headers;
mod open_event;
mod report;

use events::EventReader;
pub(super) use headers::is_damaged;

use super::acquisition::{Acquisition, TentativePeriod};
use super::backoff::Backoff;
use super::connection::{ChangeKind, Connection};
use super::history::ChangeLog;
use super::hopping::MapPrior;
use super::lock::{EventPlace, LinkView, Lock};
use super::receiver_state::ReceiverState;
use super::setups::Announcement;
use super::sighting::{Sighting, Sightings};
use super::steps::AnchorStep;
use crate::ble::{AccessAddress, CrcInit};
use crate::packet::{CrcStatus, Packet};
use crate::time::Time;
use crate::track::tuning::EVENTS_AFTER_END;

enum LinkPhase {
    Searching {
        backoff: Backoff,
        tentative: Option<Box<TentativePeriod>>,
    },
    Locked(Box<Lock>),
    /// Long gone: only what was last known of it is kept.
    Retired(Box<Connection>),
}

impl Default for LinkPhase {
    fn default() -> Self {
        Self::Searching { backoff: Backoff::default(), tentative: None }
    }
}

/// What a packet brought: the place of the event that it opens, and any step in the anchors.
pub(super) type PacketOutcome = (Option<EventPlace>, Option<AnchorStep>);

pub(super) struct Link {
    pub address: AccessAddress,
    pub first_heard: Time,
    pub last_heard: Time,
    pub packets: u64,
    pub locked_at: Option<Time>,
    /// The packet before the last.
    heard_before: Time,
    /// The first packet after the link was given up. Its time stamp may be wild, so it waits for the next.
    held: Option<Box<Packet>>,
    crc_init: Option<CrcInit>,
    has_good_crc: bool,
    announcement: Option<Box<Announcement>>,
    /// How many events have been heard since it was heard to terminate.
    since_end: Option<u8>,
    /// A PHY update was heard, and has not shown yet.
    expects_phy_update: bool,
    has_chains: bool,
    events: EventReader,
    sightings: Sightings,
    history: ChangeLog,
    phase: LinkPhase,
}

impl Link {
    pub fn new(packet: &Packet) -> Self {
        Self {
            address: packet.access_address,
            first_heard: packet.time,
            last_heard: packet.time,
            packets: 0,
            locked_at: None,
            heard_before: Time::MIN,
            held: None,
            crc_init: None,
            has_good_crc: false,
            announcement: None,
            since_end: None,
            expects_phy_update: false,
            has_chains: false,
            events: EventReader::new(packet.phy),
            sightings: Sightings::default(),
            history: ChangeLog::default(),
            phase: LinkPhase::default(),
        }
    }

    fn enter(&mut self, phase: LinkPhase, receiver: &mut ReceiverState) {
        if let LinkPhase::Locked(lock) = std::mem::replace(&mut self.phase, phase) {
            lock.release(&mut receiver.clocks);
        }
        self.sightings = Sightings::default();
        self.events.drop_event();
    }

    pub fn hear(&mut self, packet: &Packet, receiver: &mut ReceiverState) -> PacketOutcome {
        self.packets += 1;
        if let Some(held) = self.held.take().filter(|held| held.time <= packet.time) {
            let (_, earlier_step) = self.take_packet(&held, receiver);
            let (place, step) = self.take_packet(packet, receiver);
            return (place, step.or(earlier_step));
        }
        if self.is_given_up(packet.time, receiver) {
            self.held = Some(Box::new(packet.clone()));
            return (None, None);
        }
        // Time goes back only after a wild stamp.
        if (self.heard_before..self.last_heard).contains(&packet.time) && self.sightings.retract_stray(self.last_heard)
        {
            self.events.drop_event();
            (self.first_heard, self.last_heard) = (self.first_heard.min(packet.time), self.heard_before);
        }
        if packet.time < self.last_heard { (None, None) } else { self.take_packet(packet, receiver) }
    }

    fn take_packet(&mut self, packet: &Packet, receiver: &mut ReceiverState) -> PacketOutcome {
        if packet.crc == CrcStatus::Ok {
            (self.crc_init, self.has_good_crc) = (packet.crc_init.or(self.crc_init), true);
        }
        let continued = self.events.continue_event(packet, self.sightings.last_mut());
        let outcome = if continued.is_some() { (None, None) } else { self.open_event(packet, receiver) };
        if let LinkPhase::Locked(lock) = &mut self.phase {
            let has_data = !is_damaged(packet) && packet.header().is_some_and(|header| header.payload_len > 0);
            lock.note_packet(continued == Some(true), has_data);
        }
        if self.packets > 1 {
            self.heard_before = self.last_heard;
        }
        self.last_heard = packet.time;
        self.read_control(packet, receiver);
        outcome
    }

    fn open_event(&mut self, packet: &Packet, receiver: &mut ReceiverState) -> PacketOutcome {
        self.note_return(packet.time, receiver);
        self.events.close_event();
        self.apply_phy_update(packet.time, receiver);
        let listened = receiver.listening.throughout(self.sightings.last().map_or(packet.time, |last| last.time));
        let sighting = self.events.open_event(packet, listened);
        self.note_phy(&sighting);
        let (place, step) = match self.locked(receiver) {
            Some((lock, mut link)) => lock.follow(sighting, &mut link),
            None => {
                self.search(sighting, receiver);
                (None, None)
            }
        };
        if let LinkPhase::Locked(lock) = &self.phase
            && self.history.lacks(lock.settled_map().is_some())
        {
            self.history.complete(lock.nominal(receiver).if_sure(), lock.settled_map());
        }
        if let Some(place) = place {
            self.events.place_event(place.anchor.unwrap_or(place.expected), place.limit);
        }
        (place, step)
    }

    fn locked<'a>(&'a mut self, receiver: &'a mut ReceiverState) -> Option<(&'a mut Lock, LinkView<'a>)> {
        let Self { address, sightings, history, has_chains, phase: LinkPhase::Locked(lock), .. } = self else {
            return None;
        };
        let is_answered = self.events.is_answered();
        Some((lock, LinkView { address: *address, sightings, history, receiver, has_chains: *has_chains, is_answered }))
    }

    pub fn lock(&self) -> Option<&Lock> {
        if let LinkPhase::Locked(lock) = &self.phase { Some(lock) } else { None }
    }

    pub fn lock_mut(&mut self) -> Option<&mut Lock> {
        if let LinkPhase::Locked(lock) = &mut self.phase { Some(lock) } else { None }
    }

    fn is_given_up(&self, time: Time, receiver: &ReceiverState) -> bool {
        matches!(self.phase, LinkPhase::Retired(_)) || self.lock().is_some() && self.is_lost(time, receiver)
    }

    /// Deals with a link that is heard after it was given up.
    fn note_return(&mut self, time: Time, receiver: &mut ReceiverState) {
        match &self.phase {
            LinkPhase::Retired(_) => (self.phase, self.since_end) = (LinkPhase::default(), None),
            LinkPhase::Locked(_) if self.since_end.is_none() && self.is_lost(time, receiver) => {
                self.history.push_outage(self.last_heard, time);
            }
            _ => {}
        }
        if let Some(events) = self.since_end {
            self.since_end = Some(events + 1).filter(|&events| events < EVENTS_AFTER_END);
            if self.since_end.is_none() {
                self.history.retract_end();
            }
        }
    }

    fn search(&mut self, sighting: Sighting, receiver: &mut ReceiverState) {
        self.sightings.push(sighting);
        if self.lock_as_announced(receiver) {
            return;
        }
        let LinkPhase::Searching { backoff, tentative } = &mut self.phase else { return };
        if !backoff.is_due() {
            return;
        }
        let prior = self.announcement.as_ref().map(|heard| MapPrior::expecting(heard.setup.map)).unwrap_or_default();
        let search = Acquisition { address: self.address, prior: &prior, is_thorough: backoff.is_thorough(), receiver };
        match search.run(&mut self.sightings) {
            Ok(found) => {
                let lock = Lock::new(found, &self.sightings, self.events.is_answered(), receiver);
                lock.rate(receiver).into_iter().for_each(|rate| receiver.note_rate(self.address, rate));
                self.take_lock(lock, sighting.time, false);
            }
            Err(found) => *tentative = found.map(Box::new),
        }
    }

    /// Locks if the newest sighting is where the announcement puts it, and says whether it did.
    fn lock_as_announced(&mut self, receiver: &mut ReceiverState) -> bool {
        let (Some(announcement), Some(last)) = (self.announcement.as_deref(), self.sightings.last()) else {
            return false;
        };
        let time = last.time.max(announcement.time);
        Lock::announced(announcement, &mut self.sightings, receiver)
            .map(|lock| self.take_lock(lock, time, true))
            .is_some()
    }

    fn take_lock(&mut self, lock: Lock, time: Time, is_announced: bool) {
        self.phase = LinkPhase::Locked(Box::new(lock));
        self.locked_at.get_or_insert(time);
        self.history.push(time, ChangeKind::Locked, is_announced);
    }

    pub fn release(mut self, receiver: &mut ReceiverState) {
        self.enter(LinkPhase::default(), receiver);
    }

    /// The receiver has lost an unknown number of samples.
    pub fn note_lost_samples(&mut self) {
        self.events.drop_event();
        self.lock_mut().into_iter().for_each(Lock::note_lost_samples);
    }

    /// Takes a step in the receiver's time that other links have shown.
    pub fn take_step(&mut self, step: AnchorStep, receiver: &mut ReceiverState) {
        match self.locked(receiver) {
            Some((lock, mut link)) => lock.take_step(step, &mut link),
            None => self.sightings.step(step.step),
        }
    }
}
