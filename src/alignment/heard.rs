//! What alignment keeps of a capture.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hasher};

use crate::ble::{AccessAddress, Channel};
use crate::packet::{CrcStatus, Packet};
use crate::time::Time;
use crate::track::CountedEvent;

/// Two packets of one link start at least 194 µs apart, unless it negotiated a shorter space.
const SAME_START_S: f64 = 40e-6;

/// Whether two receivers' packets, already on one clock, are the same transmission.
pub(crate) fn same_transmission(a: &Packet, b: &Packet) -> bool {
    (a.access_address, a.channel) == (b.access_address, b.channel) && a.time.seconds_since(b.time).abs() < SAME_START_S
}

/// A digest of each part of a packet that is known and not known to be damaged.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ContentDigest([Option<u16>; 3]);

impl ContentDigest {
    fn of(packet: &Packet) -> Self {
        let Some(header) = packet.header().filter(|_| packet.crc != CrcStatus::Bad) else {
            return Self::default();
        };
        let digest = |bytes: &[u8]| {
            let mut hasher = DefaultHasher::new();
            hasher.write(bytes);
            hasher.finish() as u16
        };
        Self([
            Some(u16::from_le_bytes([header.flags, header.payload_len])),
            packet.pdu.get(..header.pdu_len()).map(digest),
            packet.crc_bytes.filter(|_| packet.crc == CrcStatus::Ok).map(|crc| digest(&crc)),
        ])
    }

    pub fn has_payload(self) -> bool {
        self.0[0].is_some_and(|header| header.to_le_bytes()[1] > 0)
    }

    pub fn could_be(self, other: Self) -> bool {
        self.0.into_iter().zip(other.0).all(|(a, b)| a.zip(b).is_none_or(|(a, b)| a == b))
    }
}

/// A packet, in brief.
#[derive(Clone, Copy, Debug)]
pub(super) struct PacketDigest {
    pub time: Time,
    pub place: (AccessAddress, Channel),
    pub content: ContentDigest,
}

/// When a CSA#2 link's event with a known counter took place.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fix {
    pub anchor: Time,
    pub counter: u16,
    pub interval_s: f64,
}

/// The packets and event counters that one receiver heard, on its own clock.
#[derive(Clone, Debug, Default)]
pub(crate) struct HeardTraffic {
    /// In order of time.
    pub(super) sightings: Vec<PacketDigest>,
    /// Each in order of time.
    pub(super) fixes: BTreeMap<AccessAddress, Vec<Fix>>,
}

impl HeardTraffic {
    pub fn add_packet(&mut self, packet: &Packet) {
        let index = self.sightings.iter().rposition(|earlier| earlier.time <= packet.time).map_or(0, |index| index + 1);
        let place = (packet.access_address, packet.channel);
        self.sightings.insert(index, PacketDigest { time: packet.time, place, content: ContentDigest::of(packet) });
    }

    /// Notes where each link stands. Only receivers that share no channel need this.
    pub fn add_counters(&mut self, events: impl Iterator<Item = CountedEvent>) {
        for CountedEvent { access_address, anchor, counter, interval_s } in events {
            let fixes = self.fixes.entry(access_address).or_default();
            if fixes.last().is_none_or(|last| last.anchor < anchor && last.counter != counter) {
                fixes.push(Fix { anchor, counter, interval_s });
            }
        }
    }

    pub fn forget_before(&mut self, time: Time) {
        self.sightings.drain(..self.sightings.partition_point(|sighting| sighting.time < time));
        self.fixes.retain(|_, fixes| {
            fixes.drain(..fixes.partition_point(|fix| fix.anchor < time));
            !fixes.is_empty()
        });
    }
}
