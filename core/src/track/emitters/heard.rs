//! A burst or a packet as the emitter tracker remembers it.

use crate::ble::AccessAddress;
use crate::burst::{Extent, RadioKind};
use crate::packet::Packet;
use crate::time::Time;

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
