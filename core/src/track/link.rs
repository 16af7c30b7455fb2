//! One access address, from its first packet to its last.

use super::acquisition::{Search, Tentative};
use super::backoff::Backoff;
use super::burst::Burst;
use super::connection::{Algorithm, ChangeKind, Connection, LinkKind, LinkState};
use super::context::Context;
use super::history::History;
use super::hopping::Hint;
use super::lock::{LOST_BELOW, Lock, Parts, Placed};
use super::setups::Announcement;
use super::sighting::{Sighting, Sightings};
use super::steps::Shift;
use super::timing::interval::Nominal;
use super::traffic::{Traffic, is_damaged};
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

enum Phase {
    Searching {
        backoff: Backoff,
        tentative: Option<Box<Tentative>>,
    },
    Locked(Box<Lock>),
    /// Long gone: only what was last known of it is kept.
    Retired(Box<Connection>),
}

impl Default for Phase {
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
    traffic: Traffic,
    burst: Option<Burst>,
    sightings: Sightings,
    history: History,
    phase: Phase,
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
            traffic: Traffic::default(),
            burst: None,
            sightings: Sightings::default(),
            history: History::default(),
            phase: Phase::default(),
        }
    }

    /// Takes a set-up that was heard since the link's last packet. A train is announced again and
    /// again, but a second request is for a new connection with the same address.
    pub fn announce(&mut self, announcement: Announcement, context: &mut Context) {
        if !announcement.setup.is_periodic {
            self.enter(Phase::default(), context);
            (self.crc_init, self.since_end) = (None, None);
        }
        self.announcement = Some(Box::new(announcement));
    }

    fn enter(&mut self, phase: Phase, context: &mut Context) {
        if let Phase::Locked(lock) = std::mem::replace(&mut self.phase, phase) {
            lock.release(&mut context.clocks);
        }
        (self.sightings, self.burst) = (Sightings::default(), None);
    }

    /// Gives the place of the event that the packet opens, and any shift that it brought to light.
    pub fn hear(&mut self, packet: &Packet, context: &mut Context) -> (Option<Placed>, Option<Shift>) {
        self.packets += 1;
        if packet.time < self.last_heard {
            return (None, None);
        }
        if packet.crc == CrcStatus::Ok {
            (self.crc_init, self.has_good_crc) = (packet.crc_init.or(self.crc_init), true);
        }
        let outcome = if self.continue_event(packet) { (None, None) } else { self.open_event(packet, context) };
        self.last_heard = packet.time;
        self.read_control(packet, context);
        outcome
    }

    fn continue_event(&mut self, packet: &Packet) -> bool {
        let Some(burst) = self.burst.as_mut().filter(|burst| burst.takes(packet.time, packet.channel)) else {
            return false;
        };
        if burst.packets == 1 && !burst.is_damaged {
            self.traffic.note_second(burst.first.header(), packet.time.seconds_since(burst.end));
            if let Some(sighting) = self.sightings.last_mut().filter(|sighting| sighting.time == burst.first.time) {
                sighting.from_central = self.traffic.central_probability(&burst.first);
            }
        }
        burst.add(packet, is_damaged(packet));
        true
    }

    fn open_event(&mut self, packet: &Packet, context: &mut Context) -> (Option<Placed>, Option<Shift>) {
        self.note_return(packet.time, context);
        if let Some(burst) = self.burst.take().filter(|burst| !burst.is_damaged) {
            self.traffic.note_duration(burst.duration());
        }
        self.events += 1;
        self.traffic.note_opening(packet);
        let sighting = Sighting {
            time: packet.time,
            channel: packet.channel,
            phy: packet.phy,
            from_central: self.traffic.central_probability(packet),
            opening_len: self.traffic.opening_len(),
            is_damaged: self.traffic.is_suspect(packet),
            listened: context.listening.throughout(self.sightings.last().map_or(packet.time, |last| last.time)),
            event: None,
        };
        self.note_phy(&sighting);
        let (placed, shift) = match self.locked(context) {
            Some((lock, mut parts)) => lock.follow(sighting, &mut parts),
            None => {
                self.search(sighting, context);
                (None, None)
            }
        };
        if let Phase::Locked(lock) = &self.phase
            && self.history.lacks(lock.settled_map().is_some())
        {
            self.history.complete(lock.nominal(context).if_sure(), lock.settled_map());
        }
        let mut burst = Burst::open(packet, sighting.is_damaged);
        if let Some(placed) = placed {
            (burst.start, burst.limit) = (placed.anchor.unwrap_or(placed.expected), placed.limit);
        }
        self.burst = Some(burst);
        (placed, shift)
    }

    fn locked<'a>(&'a mut self, context: &'a mut Context) -> Option<(&'a mut Lock, Parts<'a>)> {
        let Phase::Locked(lock) = &mut self.phase else { return None };
        Some((
            lock,
            Parts { address: self.address, sightings: &mut self.sightings, history: &mut self.history, context },
        ))
    }

    /// Deals with a link that is heard after it was given up.
    fn note_return(&mut self, time: Time, context: &mut Context) {
        match &self.phase {
            Phase::Retired(_) => (self.phase, self.since_end) = (Phase::default(), None),
            Phase::Locked(_) if self.since_end.is_none() && self.is_lost(time, context) => {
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
            self.traffic.forget_durations();
            if self.locked_at.is_some() {
                self.history.push(sighting.time, ChangeKind::Phy, false);
            }
        }
    }

    fn search(&mut self, sighting: Sighting, context: &mut Context) {
        let Phase::Searching { backoff, tentative } = &mut self.phase else { return };
        self.sightings.push(sighting);
        let announcement = self.announcement.as_deref();
        let mut lock =
            announcement.and_then(|announcement| Lock::announced(announcement, &mut self.sightings, context));
        let is_announced = lock.is_some();
        if !is_announced && backoff.is_due() {
            let hints: Vec<Hint> = announcement.iter().map(|heard| Hint::expected(heard.setup.map)).collect();
            let search = Search { address: self.address, hints: &hints, is_thorough: backoff.is_thorough(), context };
            match search.run(&mut self.sightings) {
                Ok(found) => lock = Some(Lock::new(found, &self.sightings, context)),
                Err(found) => *tentative = found.map(Box::new),
            }
        }
        let Some(lock) = lock else { return };
        if let Some(rate) = lock.rate(context).filter(|_| !is_announced) {
            context.note_rate(rate);
        }
        self.phase = Phase::Locked(Box::new(lock));
        self.locked_at.get_or_insert(sighting.time);
        self.history.push(sighting.time, ChangeKind::Locked, is_announced);
    }

    fn read_control(&mut self, packet: &Packet, context: &mut Context) {
        let control = packet.header().and_then(|header| Control::parse(header, &packet.pdu));
        // Other kinds of link give the same header bits other meanings.
        let Some(control) = control.filter(|_| !is_damaged(packet) && self.kind() == Some(LinkKind::Connection)) else {
            return;
        };
        if control == Control::Terminate && self.since_end.replace(0).is_none() {
            self.history.push(packet.time, ChangeKind::Ended, true);
        }
        if let Some((lock, mut parts)) = self.locked(context) {
            lock.hear(control, packet.time, &mut parts);
        }
    }

    fn kind(&self) -> Option<LinkKind> {
        match &self.announcement {
            Some(announcement) if announcement.setup.is_periodic => Some(LinkKind::PeriodicAdvertising),
            Some(_) => Some(LinkKind::Connection),
            None => self.traffic.kind(self.events, self.lock().is_some_and(Lock::has_subevents)),
        }
    }

    pub fn lock(&self) -> Option<&Lock> {
        if let Phase::Locked(lock) = &self.phase { Some(lock) } else { None }
    }

    /// Whether there is more to it than one packet that nothing vouches for.
    pub fn is_credible(&self) -> bool {
        self.packets > 1 || self.has_good_crc || self.announcement.is_some()
    }

    fn is_lost(&self, now: Time, context: &Context) -> bool {
        let silence = now.seconds_since(self.last_heard);
        match self.lock() {
            Some(lock) => silence > SHORT_SILENCE_S && lock.presence(self.last_heard, now, context) < LOST_BELOW,
            None => {
                let usual_gap =
                    self.last_heard.seconds_since(self.first_heard) / self.events.saturating_sub(1).max(1) as f64;
                silence > TIMEOUT_S + LOST_AFTER_GAPS * usual_gap
            }
        }
    }

    /// Frees what a locked link holds, once it cannot come back.
    pub fn retire_if_gone(&mut self, now: Time, context: &mut Context) {
        let is_gone = || self.since_end.is_some() || self.is_lost(now, context);
        if self.lock().is_some() && now.seconds_since(self.last_heard) > TIMEOUT_S && is_gone() {
            let last_known = Box::new(self.describe(now, context));
            if self.since_end.is_none() {
                self.history.push(self.last_heard, ChangeKind::Lost, false);
            }
            self.enter(Phase::Retired(last_known), context);
            self.traffic.forget_durations();
        }
    }

    pub fn release(mut self, context: &mut Context) {
        self.enter(Phase::default(), context);
    }

    /// The receiver has lost an unknown number of samples.
    pub fn set_adrift(&mut self) {
        self.burst = None;
        if let Phase::Locked(lock) = &mut self.phase {
            lock.set_adrift();
        }
    }

    /// Takes a step in the receiver's time that other links have shown.
    pub fn take_step(&mut self, shift: Shift, context: &mut Context) {
        match self.locked(context) {
            Some((lock, mut parts)) => lock.take_step(shift, &mut parts),
            None => self.sightings.step(shift.step),
        }
    }

    pub fn describe(&mut self, now: Time, context: &Context) -> Connection {
        let mut link = Connection::unknown(self.address, self.phy, self.first_heard, self.last_heard);
        (link.kind, link.locked_at, link.packets, link.events) =
            (self.kind(), self.locked_at, self.packets, self.events);
        link.crc_init = self.crc_init.or(self.announcement.as_ref().map(|announcement| announcement.setup.crc_init));
        if self.since_end.is_some() {
            link.state = LinkState::Ended;
        } else if self.lock().is_none() && self.is_lost(now, context) {
            link.state = LinkState::Lost;
        }
        match &mut self.phase {
            Phase::Retired(last_known) => return Connection::clone(last_known),
            Phase::Searching { tentative: None, .. } => {}
            Phase::Searching { tentative: Some(tentative), .. } => {
                let Tentative { timeline, probability } = **tentative;
                let nominal = Nominal::of(timeline.period(), timeline.rate_variance(), context.skew());
                link.set_interval(timeline.period(), nominal, probability);
            }
            Phase::Locked(lock) => {
                let duration = self.traffic.duration().or(self.burst.as_ref().map(Burst::duration)).unwrap_or_default();
                let longest = self.traffic.longest().unwrap_or(duration);
                lock.describe(&mut link, &self.sightings, (duration, longest), now, context);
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
