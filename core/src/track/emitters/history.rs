//! The recent bursts and packets, and whose each is.

use std::collections::VecDeque;
use std::time::Duration;

use super::tally::AirtimeTallies;
use crate::ble::AccessAddress;
use crate::burst::{Burst, Extent, RadioKind};
use crate::packet::Packet;
use crate::time::Time;

/// How long anything is kept, which bounds the periods that can be found to a tenth of it.
const MEMORY: Duration = Duration::from_secs(120);
/// Bursts kept of each kind, so that a flood of one kind leaves the others their history. Each takes 40 bytes.
const MOST_BURSTS: usize = 1 << 14;
const MOST_PACKETS: usize = 1 << 16;

/// Who sent a burst or a packet, as far as is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Sender {
    /// Something of this kind, about this many megahertz.
    Unknown(RadioKind, u16),
    Train(u32),
    Piconet(u32),
    Link(AccessAddress),
}

impl Sender {
    pub(super) fn unknown(kind: RadioKind, extent: Extent) -> Self {
        Self::Unknown(kind, (extent.centre_hz() / 1e6).round() as u16)
    }
}

/// A burst or a packet in the history.
#[derive(Clone, Copy, Debug)]
pub(crate) struct HeardBurst {
    pub time: Time,
    pub length_s: f32,
    /// Not a number where the input gives none.
    pub level_db: f32,
    pub extent: Extent,
    pub sender: Sender,
}

impl HeardBurst {
    pub(super) fn of_packet(packet: &Packet) -> Self {
        Self {
            time: packet.time,
            length_s: packet.air_time().as_secs_f32(),
            level_db: packet.level_db.unwrap_or(f32::NAN),
            extent: Extent::of_channel(packet.channel),
            sender: Sender::Link(packet.access_address),
        }
    }

    pub fn end(&self) -> Time {
        self.time.plus_seconds(self.length_s.into())
    }

    pub(super) fn is_unclaimed(&self) -> bool {
        matches!(self.sender, Sender::Unknown(..))
    }

    /// Whether it is about as wide as `extent` and, unless the sender `hops`, on the same channel.
    pub(super) fn fits(&self, extent: Extent, hops: bool) -> bool {
        let (own, other) = (self.extent.width_hz(), extent.width_hz());
        let is_near = (self.extent.centre_hz() - extent.centre_hz()).abs() < 0.4 * own.max(other);
        own < 3.0 * other && other < 3.0 * own && (hops || is_near)
    }

    /// Whether it may be the acknowledgement of a frame that ended at `end`. The longest gaps are Wi-Fi's SIFS with
    /// its signal extension, and TSCH's acknowledgement delay, each with a margin.
    pub(super) fn answers(&self, kind: RadioKind, end: Time, extent: Extent) -> bool {
        let (longest_gap_s, longest_s) = match kind {
            RadioKind::Wifi => (25e-6, 350e-6),
            RadioKind::Ieee802154 => (1.3e-3, 2.4e-3),
            _ => return false,
        };
        (-10e-6..longest_gap_s).contains(&self.time.seconds_since(end))
            && self.length_s <= longest_s
            && self.fits(extent, false)
    }
}

pub(crate) struct BurstHistory {
    bursts: [VecDeque<HeardBurst>; RadioKind::ALL.len()],
    packets: VecDeque<HeardBurst>,
    /// Nothing later than this has been forgotten.
    pub complete_since: Time,
    /// Earlier times are on another clock.
    pub(super) searchable_since: Time,
}

impl Default for BurstHistory {
    fn default() -> Self {
        let (bursts, packets) = Default::default();
        Self { bursts, packets, complete_since: Time::MIN, searchable_since: Time::MIN }
    }
}

impl BurstHistory {
    pub(super) fn add_burst(&mut self, burst: &Burst, sender: Sender) -> &HeardBurst {
        let (length_s, level_db) = (burst.duration.as_secs_f32(), burst.level_db.unwrap_or(f32::NAN));
        let heard = HeardBurst { time: burst.time, length_s, level_db, extent: burst.extent(), sender };
        append(&mut self.bursts[burst.kind as usize], heard, MOST_BURSTS, &mut self.complete_since)
    }

    pub(super) fn add_packet(&mut self, packet: HeardBurst) {
        append(&mut self.packets, packet, MOST_PACKETS, &mut self.complete_since);
    }

    pub(super) fn of_kind(&self, kind: RadioKind) -> &VecDeque<HeardBurst> {
        &self.bursts[kind as usize]
    }

    /// All that started from `time` on, in no order.
    pub fn since(&self, time: Time) -> impl Iterator<Item = &HeardBurst> {
        let lists = self.bursts.iter().chain([&self.packets]);
        lists.flat_map(move |list| list.range(list.partition_point(|heard| heard.time < time)..))
    }

    /// Gives the burst at `index` to `sender`.
    pub(super) fn claim(&mut self, kind: RadioKind, index: usize, sender: Sender, tallies: &mut AirtimeTallies) {
        let heard = &mut self.bursts[kind as usize][index];
        tallies.remove(heard.sender, heard);
        tallies.add(sender, heard);
        heard.sender = sender;
    }

    /// Takes back all that `sender` claimed.
    pub(super) fn release(&mut self, kind: RadioKind, sender: Sender, tallies: &mut AirtimeTallies) {
        for index in 0..self.of_kind(kind).len() {
            let heard = self.of_kind(kind)[index];
            if heard.sender == sender {
                self.claim(kind, index, Sender::unknown(kind, heard.extent), tallies);
            }
        }
    }
}

fn append<'a>(list: &'a mut VecDeque<HeardBurst>, new: HeardBurst, most: usize, forgot: &mut Time) -> &'a HeardBurst {
    while let Some(old) = list.front().filter(|old| list.len() >= most || old.time + MEMORY < new.time) {
        *forgot = old.time.max(*forgot);
        list.pop_front();
    }
    // The searches rely on the order, which a caller of the library may not have kept.
    list.push_back(HeardBurst { time: list.back().map_or(new.time, |last| last.time.max(new.time)), ..new });
    &list[list.len() - 1]
}
