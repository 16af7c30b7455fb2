//! Telling periodic advertising and isochronous streams from connections, for a pcapng file.
//!
//! A packet does not say what kind of link it belongs to. The tracker learns that after some events, so a file's
//! packets are held back for a while, and labelled with hindsight.

use std::collections::{HashMap, HashSet, VecDeque};
use std::time::Duration;

use crate::alignment::EVENT_GAP;
use crate::ble::control::pointed_to;
use crate::ble::{AccessAddress, Channel};
use crate::eviction::evict;
use crate::input::pcap::radio_header::PduKind;
use crate::observation::Observation;
use crate::packet::{Packet, Role};
use crate::time::Time;
use crate::track::{LinkKind, Tracker};

/// Long enough for a link that is heard on one channel to be locked.
pub(super) const HINDSIGHT: Duration = Duration::from_secs(30);
/// About 30 MB.
const MAX_HELD: usize = 100_000;
/// The tracker is asked at most this often.
const REFRESH: Duration = Duration::from_millis(250);
const MAX_LINKS: usize = 16_384;
/// The streams of a broadcast group, and its control link, share these bits of their addresses.
const GROUP_BITS: u32 = 0x1_FFFF;
/// A packet starts within one unit, of at most 300 µs, after the time that AuxPtr gives.
const POINTER_TOLERANCE_S: f64 = 350e-6;

/// What a link's last packet says of its next.
struct LastPacket {
    end: Time,
    channel: Channel,
    role: Role,
    points_to: Option<(Time, Channel)>,
}

pub(super) struct PduLabeller {
    tracker: Tracker,
    hindsight: Duration,
    held: VecDeque<Observation>,
    kinds: HashMap<AccessAddress, LinkKind>,
    groups: HashSet<u32>,
    refreshed: Option<Time>,
    last_packets: HashMap<AccessAddress, LastPacket>,
}

impl PduLabeller {
    pub fn new(hindsight: Duration) -> Self {
        let (kinds, groups, last_packets) = Default::default();
        Self { tracker: Tracker::new(), hindsight, held: VecDeque::new(), kinds, groups, refreshed: None, last_packets }
    }

    pub fn push(&mut self, observation: &Observation) {
        // Other radios say nothing of a link's kind, and following them takes time.
        if !matches!(observation, Observation::Burst(_) | Observation::Sensing(..)) {
            self.tracker.observe(observation);
        }
        if matches!(observation, Observation::Packet(_) | Observation::Listening(..) | Observation::UncountedLoss(_)) {
            self.held.push_back(observation.clone());
        }
    }

    /// Nothing more will be learned, so all that is held is due.
    pub fn end(&mut self) {
        (self.hindsight, self.refreshed) = (Duration::ZERO, None);
    }

    /// The next observation that has waited long enough.
    pub fn pop(&mut self) -> Option<(Observation, PduKind)> {
        let now = self.tracker.now();
        if !self.hindsight.is_zero() && self.held.front()?.time() + self.hindsight > now && self.held.len() <= MAX_HELD
        {
            return None;
        }
        let observation = self.held.pop_front()?;
        let Observation::Packet(packet) = &observation else { return Some((observation, PduKind::Plain)) };
        if self.refreshed.is_none_or(|refreshed| now >= refreshed + REFRESH.max(self.hindsight / 4)) {
            self.refreshed = Some(now);
            self.kinds =
                self.tracker.connections().iter().filter_map(|link| Some((link.access_address, link.kind?))).collect();
            let streams = self.kinds.iter().filter(|(_, kind)| **kind == LinkKind::Bis);
            self.groups = streams.map(|(address, _)| address.value() & GROUP_BITS).collect();
        }
        let kind = self.label(packet);
        Some((observation, kind))
    }

    fn label(&mut self, packet: &Packet) -> PduKind {
        let (address, link) = (packet.access_address, self.kinds.get(&packet.access_address).copied());
        let is_auxiliary = address.is_advertising() && packet.channel.is_data();
        if self.groups.contains(&(address.value() & GROUP_BITS)) && link.is_none_or(|kind| kind != LinkKind::Connection)
        {
            return PduKind::Bis;
        } else if !is_auxiliary && !matches!(link, Some(LinkKind::PeriodicAdvertising | LinkKind::Cis)) {
            return PduKind::Plain;
        }
        if self.last_packets.len() >= MAX_LINKS {
            evict(&mut self.last_packets, MAX_LINKS / 2, |last| last.end);
        }
        let last = self.last_packets.get(&address);
        let answers = last.is_some_and(|last| {
            last.role == Role::Central && last.channel == packet.channel && packet.time < last.end + EVENT_GAP
        });
        let role = packet.role.unwrap_or(if answers { Role::Peripheral } else { Role::Central });
        let is_pointed_to = last.and_then(|last| last.points_to).is_some_and(|(time, channel)| {
            channel == packet.channel && packet.time.seconds_since(time).abs() < POINTER_TOLERANCE_S
        });
        let points_to = pointed_to(&packet.pdu).map(|(offset, channel)| (packet.time + offset, channel));
        self.last_packets.insert(address, LastPacket { end: packet.end(), channel: packet.channel, role, points_to });
        match link {
            Some(LinkKind::Cis) => PduKind::Cis(role),
            _ if is_pointed_to => PduKind::AuxChainInd,
            _ if is_auxiliary => PduKind::Plain,
            _ => PduKind::AuxSyncInd,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packets_are_held_for_a_limited_time_and_in_a_limited_number() {
        let held_at_most = |gap_ns: i64, count: i64| {
            let mut labeller = PduLabeller::new(HINDSIGHT);
            (0..count).position(|n| {
                let channel = Channel::new(37).unwrap();
                let packet = Packet::new(Time::from_nanos(n * gap_ns), channel, AccessAddress::ADVERTISING);
                labeller.push(&Observation::Packet(packet));
                labeller.pop().is_some()
            })
        };
        assert_eq!([held_at_most(1_000_000_000, 100), held_at_most(1000, 200_000)], [Some(30), Some(MAX_HELD)]);
    }
}
