//! The packets of one event, as they come in.

use std::time::Duration;

use super::headers::is_answer;
use crate::ble::{Channel, Header};
use crate::packet::Packet;
use crate::time::Time;

/// The longest silence within an event on an uncoded PHY: a packet of full length that was missed.
const LONGEST_PAUSE: Duration = Duration::from_micros(2500);

pub(super) struct OpenEvent {
    /// The first packet, without its payload.
    pub first: Packet,
    pub packets: u32,
    /// The anchor point, as nearly as it is known.
    pub start: Time,
    pub end: Time,
    /// No packet from this time on can belong to it, but for the answer to the first.
    pub limit: Time,
    /// A damaged header gives no true length.
    pub is_damaged: bool,
}

impl OpenEvent {
    pub fn open(packet: &Packet, is_damaged: bool) -> Self {
        let pdu = packet.pdu.iter().take(Header::MIN_LEN).copied().collect();
        let (start, first) = (packet.time, Packet { pdu, ..*packet });
        let mut open_event = Self { first, packets: 0, start, end: start, limit: Time::MAX, is_damaged: false };
        open_event.add(packet, is_damaged);
        open_event
    }

    pub fn takes(&self, time: Time, channel: Channel) -> bool {
        let pause = LONGEST_PAUSE * self.first.phy.symbols_per_bit() as u32;
        let is_in_time = time < self.limit.min(self.end + pause);
        channel == self.first.channel && (is_in_time || self.packets == 1 && is_answer(time.seconds_since(self.end)))
    }

    pub fn add(&mut self, packet: &Packet, is_damaged: bool) {
        self.packets += 1;
        self.is_damaged |= is_damaged;
        self.end = if is_damaged { packet.time + packet.phy.air_time(Header::MIN_LEN) } else { packet.end() };
    }

    pub fn duration(&self) -> Duration {
        Duration::from_secs_f64(self.end.seconds_since(self.start).max(0.0))
    }
}
