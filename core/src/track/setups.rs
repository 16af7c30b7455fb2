//! Links that were announced, and how a first sighting is held against the announcement.

use std::collections::HashMap;
use std::time::Duration;

use super::headers::is_damaged;
use super::hopping::HopSequence;
use super::sighting::Sighting;
use crate::ble::AccessAddress;
use crate::ble::control::Setup;
use crate::ble::hopping::Csa2;
use crate::packet::Packet;
use crate::time::Time;

/// Beyond this many set-ups whose link has not been heard, the older half is forgotten.
const MAX_WAITING: usize = 1024;
/// How far outside its window an anchor may seem to fall: at least, since sniffers stamp packets in
/// different places, and for each second since the window.
const SLACK_S: f64 = 500e-6;
const SLACK_RATE: f64 = 1e-3;

/// A set-up, with the time of the packet that carried it.
#[derive(Clone, Copy)]
pub(super) struct Announcement {
    pub time: Time,
    pub setup: Setup,
}

impl Announcement {
    /// The event that a sighting is of, and the algorithm that puts it on its channel if just one does.
    pub fn account_for(&self, sighting: &Sighting, period: f64) -> Option<(i64, HopSequence)> {
        let Setup { address, window, counter, map, hop_increment, allows_csa2, .. } = self.setup;
        let event = events_after(self.time + window.offset, window.size, period, sighting.likely_anchor())?;
        let csa1 = hop_increment.map(|hop_increment| HopSequence::Csa1 { hop_increment, phase: 0 });
        let csa2 = allows_csa2.then(|| HopSequence::Csa2 { csa: Csa2::new(address), first_counter: counter });
        let mut sequences =
            csa1.into_iter().chain(csa2).filter(|sequence| sequence.channel(event, map) == sighting.channel);
        Some((event, sequences.next().filter(|_| sequences.next().is_none())?))
    }
}

/// How many periods `anchor` lies after a window, if that is a whole number and only one.
pub(super) fn events_after(opening: Time, size: Duration, period: f64, anchor: Time) -> Option<i64> {
    let half = size.as_secs_f64() / 2.0;
    let elapsed = anchor.seconds_since(opening) - half;
    let (events, drift) = ((elapsed / period).round(), SLACK_RATE * elapsed);
    let fits = (elapsed - events * period).abs() < half + SLACK_S + drift;
    (fits && events >= 0.0 && drift < period / 2.0).then_some(events as i64)
}

#[derive(Default)]
pub(super) struct PendingSetups {
    waiting: HashMap<AccessAddress, Announcement>,
}

impl PendingSetups {
    /// Takes a packet that was sent with the advertising address.
    pub fn hear(&mut self, packet: &Packet) {
        let Some(setup) = Setup::parse(&packet.pdu, packet.channel, packet.phy).filter(|_| !is_damaged(packet)) else {
            return;
        };
        if self.waiting.len() == MAX_WAITING {
            let mut times: Vec<Time> = self.waiting.values().map(|announcement| announcement.time).collect();
            let middle = *times.select_nth_unstable(MAX_WAITING / 2).1;
            self.waiting.retain(|_, announcement| announcement.time > middle);
        }
        self.waiting.insert(setup.address, Announcement { time: packet.time, setup });
    }

    pub fn take(&mut self, address: AccessAddress) -> Option<Announcement> {
        (!self.waiting.is_empty()).then(|| self.waiting.remove(&address))?
    }
}
