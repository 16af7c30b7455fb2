//! One access address, from its first packet to its last.

use super::acquisition::{Acquisition, TentativePeriod};
use super::backoff::Backoff;
use super::connection::{Algorithm, ChangeKind, Connection, LinkKind, LinkState};
use super::headers::{HeaderStatistics, is_damaged};
use super::history::ChangeLog;
use super::hopping::PriorMap;
use super::lock::{EventPlace, LOST_BELOW, LinkView, Lock};
use super::open_event::OpenEvent;
use super::receiver_state::ReceiverState;
use super::setups::Announcement;
use super::sighting::{Sighting, Sightings};
use super::steps::AnchorStep;
use super::timing::interval::NominalInterval;
use crate::ble::control::Control;
use crate::ble::{AccessAddress, CrcInit, Phy};
use crate::packet::{CrcStatus, Packet};
use crate::time::Time;

/// No link is lost after a shorter silence than this.
const SHORT_SILENCE_S: f64 = 0.5;
/// A little more than the longest supervision timeout.
const TIMEOUT_S: f64 = 35.0;
/// A link that was never locked is lost after that and this many of its usual gaps.
const LOST_AFTER_GAPS: f64 = 12.0;
/// Events after a termination that show it to be false. The first may hold the acknowledgement.
const EVENTS_AFTER_END: u8 = 3;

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

pub(super) struct Link {
    pub address: AccessAddress,
    pub first_heard: Time,
    pub last_heard: Time,
    pub packets: u64,
    pub locked_at: Option<Time>,
    events: u64,
    phy: Phy,
    crc_init: Option<CrcInit>,
    has_good_crc: bool,
    announcement: Option<Box<Announcement>>,
    /// How many events have been heard since it was heard to terminate.
    since_end: Option<u8>,
    headers: HeaderStatistics,
    open_event: Option<OpenEvent>,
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
            events: 0,
            phy: packet.phy,
            crc_init: None,
            has_good_crc: false,
            announcement: None,
            since_end: None,
            headers: HeaderStatistics::default(),
            open_event: None,
            sightings: Sightings::default(),
            history: ChangeLog::default(),
            phase: LinkPhase::default(),
        }
    }

    /// Takes a set-up that was heard since the link's last packet. A train is announced again and
    /// again, but a second request is for a new connection with the same address.
    pub fn announce(&mut self, announcement: Announcement, receiver: &mut ReceiverState) {
        if !announcement.setup.is_periodic {
            self.enter(LinkPhase::default(), receiver);
            (self.crc_init, self.since_end) = (None, None);
        }
        self.announcement = Some(Box::new(announcement));
    }

    fn enter(&mut self, phase: LinkPhase, receiver: &mut ReceiverState) {
        if let LinkPhase::Locked(lock) = std::mem::replace(&mut self.phase, phase) {
            lock.release(&mut receiver.clocks);
        }
        (self.sightings, self.open_event) = (Sightings::default(), None);
    }

    /// Gives the place of the event that the packet opens, and any shift that it brought to light.
    pub fn hear(&mut self, packet: &Packet, receiver: &mut ReceiverState) -> (Option<EventPlace>, Option<AnchorStep>) {
        self.packets += 1;
        if packet.time < self.last_heard {
            return (None, None);
        }
        if packet.crc == CrcStatus::Ok {
            (self.crc_init, self.has_good_crc) = (packet.crc_init.or(self.crc_init), true);
        }
        let outcome = if self.continue_event(packet) { (None, None) } else { self.open_event(packet, receiver) };
        self.last_heard = packet.time;
        self.read_control(packet, receiver);
        outcome
    }

    fn continue_event(&mut self, packet: &Packet) -> bool {
        let Some(open_event) =
            self.open_event.as_mut().filter(|open_event| open_event.takes(packet.time, packet.channel))
        else {
            return false;
        };
        if open_event.packets == 1 && !open_event.is_damaged {
            self.headers.note_second(open_event.first.header(), packet.time.seconds_since(open_event.end));
            if let Some(sighting) = self.sightings.last_mut().filter(|sighting| sighting.time == open_event.first.time)
            {
                sighting.from_central = self.headers.central_probability(&open_event.first);
            }
        }
        open_event.add(packet, is_damaged(packet));
        true
    }

    fn open_event(
        &mut self,
        packet: &Packet,
        receiver: &mut ReceiverState,
    ) -> (Option<EventPlace>, Option<AnchorStep>) {
        self.note_return(packet.time, receiver);
        if let Some(open_event) = self.open_event.take().filter(|open_event| !open_event.is_damaged) {
            self.headers.note_duration(open_event.duration());
        }
        self.events += 1;
        self.headers.note_opening(packet);
        let sighting = Sighting {
            time: packet.time,
            channel: packet.channel,
            phy: packet.phy,
            from_central: self.headers.central_probability(packet),
            opening_len: self.headers.opening_len(),
            is_damaged: self.headers.is_suspect(packet),
            listened: receiver.listening.throughout(self.sightings.last().map_or(packet.time, |last| last.time)),
            event: None,
        };
        self.note_phy(&sighting);
        let (placed, shift) = match self.locked(receiver) {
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
        let mut open_event = OpenEvent::open(packet, sighting.is_damaged);
        if let Some(placed) = placed {
            (open_event.start, open_event.limit) = (placed.anchor.unwrap_or(placed.expected), placed.limit);
        }
        self.open_event = Some(open_event);
        (placed, shift)
    }

    fn locked<'a>(&'a mut self, receiver: &'a mut ReceiverState) -> Option<(&'a mut Lock, LinkView<'a>)> {
        let LinkPhase::Locked(lock) = &mut self.phase else { return None };
        Some((
            lock,
            LinkView { address: self.address, sightings: &mut self.sightings, history: &mut self.history, receiver },
        ))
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

    /// The two sides may use different PHYs, and LE Coded may change its coding with every packet.
    fn note_phy(&mut self, sighting: &Sighting) {
        if sighting.from_central < 0.5 || sighting.is_damaged {
            return;
        }
        let before = std::mem::replace(&mut self.phy, sighting.phy);
        if before != self.phy && !(before.is_coded() && self.phy.is_coded()) {
            self.headers.forget_durations();
            if self.locked_at.is_some() {
                self.history.push(sighting.time, ChangeKind::Phy, false);
            }
        }
    }

    fn search(&mut self, sighting: Sighting, receiver: &mut ReceiverState) {
        let LinkPhase::Searching { backoff, tentative } = &mut self.phase else { return };
        self.sightings.push(sighting);
        let announcement = self.announcement.as_deref();
        let mut lock =
            announcement.and_then(|announcement| Lock::announced(announcement, &mut self.sightings, receiver));
        let is_announced = lock.is_some();
        if !is_announced && backoff.is_due() {
            let prior_maps: Vec<PriorMap> =
                announcement.iter().map(|heard| PriorMap::expected(heard.setup.map)).collect();
            let search = Acquisition {
                address: self.address,
                prior_maps: &prior_maps,
                is_thorough: backoff.is_thorough(),
                receiver,
            };
            match search.run(&mut self.sightings) {
                Ok(found) => lock = Some(Lock::new(found, &self.sightings, receiver)),
                Err(found) => *tentative = found.map(Box::new),
            }
        }
        let Some(lock) = lock else { return };
        if let Some(rate) = lock.rate(receiver).filter(|_| !is_announced) {
            receiver.note_rate(rate);
        }
        self.phase = LinkPhase::Locked(Box::new(lock));
        self.locked_at.get_or_insert(sighting.time);
        self.history.push(sighting.time, ChangeKind::Locked, is_announced);
    }

    fn read_control(&mut self, packet: &Packet, receiver: &mut ReceiverState) {
        let control = packet.header().and_then(|header| Control::parse(header, &packet.pdu));
        // Other kinds of link give the same header bits other meanings.
        let Some(control) = control.filter(|_| !is_damaged(packet) && self.kind() == Some(LinkKind::Connection)) else {
            return;
        };
        if control == Control::Terminate && self.since_end.replace(0).is_none() {
            self.history.push(packet.time, ChangeKind::Ended, true);
        }
        if let Some((lock, mut link)) = self.locked(receiver) {
            lock.hear(control, packet.time, &mut link);
        }
    }

    fn kind(&self) -> Option<LinkKind> {
        match &self.announcement {
            Some(announcement) if announcement.setup.is_periodic => Some(LinkKind::PeriodicAdvertising),
            Some(_) => Some(LinkKind::Connection),
            None => self.headers.kind(self.events, self.lock().is_some_and(Lock::has_subevents)),
        }
    }

    pub fn lock(&self) -> Option<&Lock> {
        if let LinkPhase::Locked(lock) = &self.phase { Some(lock) } else { None }
    }

    /// Whether there is more to it than one packet that nothing vouches for.
    pub fn is_credible(&self) -> bool {
        self.packets > 1 || self.has_good_crc || self.announcement.is_some()
    }

    fn is_lost(&self, now: Time, receiver: &ReceiverState) -> bool {
        let silence = now.seconds_since(self.last_heard);
        match self.lock() {
            Some(lock) => silence > SHORT_SILENCE_S && lock.presence(self.last_heard, now, receiver) < LOST_BELOW,
            None => {
                let usual_gap =
                    self.last_heard.seconds_since(self.first_heard) / self.events.saturating_sub(1).max(1) as f64;
                silence > TIMEOUT_S + LOST_AFTER_GAPS * usual_gap
            }
        }
    }

    /// Frees what a locked link holds, once it cannot come back.
    pub fn retire_if_gone(&mut self, now: Time, receiver: &mut ReceiverState) {
        let is_gone = || self.since_end.is_some() || self.is_lost(now, receiver);
        if self.lock().is_some() && now.seconds_since(self.last_heard) > TIMEOUT_S && is_gone() {
            let last_known = Box::new(self.describe(now, receiver));
            if self.since_end.is_none() {
                self.history.push(self.last_heard, ChangeKind::Lost, false);
            }
            self.enter(LinkPhase::Retired(last_known), receiver);
            self.headers.forget_durations();
        }
    }

    pub fn release(mut self, receiver: &mut ReceiverState) {
        self.enter(LinkPhase::default(), receiver);
    }

    /// The receiver has lost an unknown number of samples.
    pub fn note_lost_samples(&mut self) {
        self.open_event = None;
        if let LinkPhase::Locked(lock) = &mut self.phase {
            lock.note_lost_samples();
        }
    }

    /// Takes a step in the receiver's time that other links have shown.
    pub fn take_step(&mut self, shift: AnchorStep, receiver: &mut ReceiverState) {
        match self.locked(receiver) {
            Some((lock, mut link)) => lock.take_step(shift, &mut link),
            None => self.sightings.step(shift.step),
        }
    }

    pub fn describe(&mut self, now: Time, receiver: &ReceiverState) -> Connection {
        let mut link = Connection::unknown(self.address, self.phy, self.first_heard, self.last_heard);
        (link.kind, link.locked_at, link.packets, link.events) =
            (self.kind(), self.locked_at, self.packets, self.events);
        link.crc_init = self.crc_init.or(self.announcement.as_ref().map(|announcement| announcement.setup.crc_init));
        if self.since_end.is_some() {
            link.state = LinkState::Ended;
        } else if self.lock().is_none() && self.is_lost(now, receiver) {
            link.state = LinkState::Lost;
        }
        match &mut self.phase {
            LinkPhase::Retired(last_known) => return Connection::clone(last_known),
            LinkPhase::Searching { tentative: None, .. } => {}
            LinkPhase::Searching { tentative: Some(tentative), .. } => {
                let TentativePeriod { grid, probability } = **tentative;
                let nominal = NominalInterval::of(grid.period(), grid.rate_variance(), receiver.skew());
                link.set_interval(grid.period(), nominal, probability);
            }
            LinkPhase::Locked(lock) => {
                let duration =
                    self.headers.duration().or(self.open_event.as_ref().map(OpenEvent::duration)).unwrap_or_default();
                let longest = self.headers.longest().unwrap_or(duration);
                lock.describe(&mut link, &self.sightings, (duration, longest), now, receiver);
            }
        }
        if link.algorithm == Some(Algorithm::Csa1) {
            link.kind = Some(LinkKind::Connection);
        }
        let mut history = self.history.clone();
        history.complete(link.interval, link.channel_map);
        if link.state == LinkState::Lost && self.lock().is_some() {
            history.push(self.last_heard, ChangeKind::Lost, false);
        }
        link.history = history.into_changes();
        link
    }
}
