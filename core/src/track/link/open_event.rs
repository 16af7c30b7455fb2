//! The packets of one event, as they come in.

use std::time::Duration;

use super::headers::{HeaderStatistics, acknowledges};
use crate::ble::Header;
use crate::packet::Packet;
use crate::time::Time;
use crate::track::lengths::EventLength;
use crate::track::tuning::{LONGEST_FRAME_SPACE, LONGEST_PAUSE_IN_EVENT};

pub(super) struct OpenEvent {
    /// The first packet, without its payload.
    pub first: Packet,
    pub packets: u32,
    /// The anchor point, as nearly as it is known.
    pub start: Time,
    /// The end of the last packet: at the earliest, and by its header, which may be damaged.
    pub end: Time,
    claimed_end: Time,
    /// No packet from this time on can belong to it, but for the answer to the first.
    pub limit: Time,
}

impl OpenEvent {
    pub fn new(packet: &Packet, is_damaged: bool, longest_sound: Duration) -> Self {
        let pdu = packet.pdu.iter().take(Header::MIN_LEN).copied().collect();
        let (start, first) = (packet.time, Packet { pdu, ..*packet });
        let mut event = Self { first, packets: 0, start, end: start, claimed_end: start, limit: Time::MAX };
        event.add(packet, is_damaged, longest_sound);
        event
    }

    pub fn takes(&self, packet: &Packet, headers: &HeaderStatistics) -> bool {
        let pause = LONGEST_PAUSE_IN_EVENT * self.first.phy.symbols_per_bit() as u32 + headers.frame_space();
        let is_answer = || {
            headers.is_answer(packet.time.seconds_since(self.end))
                || packet.time < self.limit.min(self.end + LONGEST_FRAME_SPACE) && acknowledges(&self.first, packet)
        };
        packet.channel == self.first.channel
            && (packet.time < self.limit.min(self.end + pause) || self.packets == 1 && is_answer())
    }

    /// A damaged header is believed up to the `longest_sound` packet that the link has sent.
    pub fn add(&mut self, packet: &Packet, is_damaged: bool, longest_sound: Duration) {
        let (shortest, claimed) = (packet.phy.air_time(Header::MIN_LEN), packet.air_time());
        self.packets += 1;
        self.end = packet.time + if is_damaged { shortest } else { claimed };
        self.claimed_end = self.end.max(packet.time + claimed.min(longest_sound));
    }

    pub fn length(&self) -> EventLength {
        let seconds = self.claimed_end.seconds_since(self.start).max(0.0);
        EventLength::new(self.start, Duration::from_secs_f64(seconds), self.packets)
    }
}
