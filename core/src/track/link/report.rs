//! What is known of a link, and whether it is still there.

use super::{Link, LinkPhase};
use crate::ble::control::SetupKind;
use crate::time::Time;
use crate::track::acquisition::TentativePeriod;
use crate::track::connection::{Algorithm, ChangeKind, Connection, LinkKind, LinkState};
use crate::track::lock::Lock;
use crate::track::receiver_state::ReceiverState;
use crate::track::timing::interval::NominalInterval;
use crate::track::tuning::{LOST_AFTER_GAPS, LOST_BELOW, SHORT_SILENCE_S, TIMEOUT_S};

impl Link {
    pub fn kind(&self) -> Option<LinkKind> {
        match self.announcement.as_ref().map(|announcement| announcement.setup.kind) {
            Some(SetupKind::Connection) => Some(LinkKind::Connection),
            Some(SetupKind::PeriodicAdvertising) => Some(LinkKind::PeriodicAdvertising),
            Some(SetupKind::Bis) => Some(LinkKind::Bis),
            None if self.lock().is_some_and(Lock::has_pawr_subevents) => Some(LinkKind::PeriodicAdvertising),
            None => {
                self.events.headers.kind(self.events.count, self.lock().is_some_and(Lock::has_isochronous_subevents))
            }
        }
    }

    /// Whether it is believed to be a link. One packet that nothing vouches for is none, nor is the advertising
    /// address misread, nor a transmitter that repeats one frame and never hops.
    pub fn is_credible(&self) -> bool {
        if self.announcement.is_some() {
            return true;
        }
        let is_lookalike = self.events.headers.repeats_one_frame() && self.lock().is_some_and(Lock::is_bare_cycle);
        let is_misread = self.locked_at.is_none() && self.address.resembles_advertising();
        (self.packets > 1 || self.has_good_crc) && !is_lookalike && !is_misread
    }

    pub(super) fn is_lost(&self, now: Time, receiver: &ReceiverState) -> bool {
        let silence = now.seconds_since(self.last_heard);
        match self.lock() {
            Some(lock) => silence > SHORT_SILENCE_S && lock.presence(self.last_heard, now, receiver) < LOST_BELOW,
            None => {
                let gaps = self.events.count.saturating_sub(1).max(1) as f64;
                silence > TIMEOUT_S + LOST_AFTER_GAPS * self.last_heard.seconds_since(self.first_heard) / gaps
            }
        }
    }

    /// Frees what a locked link holds, once it cannot come back.
    pub fn retire_if_gone(&mut self, now: Time, receiver: &mut ReceiverState) {
        let is_gone = || self.since_end.is_some() || self.is_lost(now, receiver);
        if self.lock().is_some() && now.seconds_since(self.last_heard) > TIMEOUT_S && is_gone() {
            let last_known = Box::new(self.describe(now, receiver));
            if let Some(last) = last_known.history.last().filter(|_| self.since_end.is_none()) {
                self.history.push(last.time, last.kind, last.announced);
            }
            self.enter(LinkPhase::Retired(last_known), receiver);
            self.events.forget_lengths();
        }
    }

    pub fn describe(&mut self, now: Time, receiver: &ReceiverState) -> Connection {
        let mut link = Connection::unknown(self.address, self.events.phys[0], self.first_heard, self.last_heard);
        (link.kind, link.locked_at, link.packets, link.events) =
            (self.kind(), self.locked_at, self.packets, self.events.count);
        link.crc_init = self.crc_init.or(self.announcement.as_ref().map(|announcement| announcement.setup.crc_init));
        let announced_end = self.lock().and_then(|lock| lock.announced_end(now, receiver));
        if self.since_end.is_some() || announced_end.is_some() {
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
                let lengths = self.events.lengths(self.last_heard.seconds_since(self.first_heard));
                lock.describe(&mut link, &self.sightings, &lengths, now, receiver);
            }
        }
        if link.algorithm == Some(Algorithm::Csa1) {
            link.kind = Some(LinkKind::Connection);
        }
        let mut history = self.history.clone();
        history.complete(link.interval, link.channel_map);
        if let Some(end) = announced_end {
            history.push(end, ChangeKind::Ended, true);
        } else if link.state == LinkState::Lost && self.lock().is_some() {
            history.push(self.last_heard, ChangeKind::Lost, false);
        }
        link.history = history.into_changes();
        link
    }
}
