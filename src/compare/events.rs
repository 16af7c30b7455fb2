//! Events as the packets alone show them. Nothing here asks the tracker, so it can judge the tracker.

use std::collections::BTreeMap;

use crate::alignment::EVENT_GAP;
use crate::ble::{AccessAddress, Channel, INTER_FRAME_SPACE};
use crate::packet::{Packet, Role};
use crate::time::Time;

/// How far from T_IFS an answer may be stamped.
const ANSWER_TOLERANCE_S: f64 = 30e-6;
/// A link with fewer answered events than one in this many is a broadcast.
const BROADCAST_BELOW_ONE_IN: usize = 50;

/// One link's run of packets on one channel.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ObservedEvent {
    /// The start of the first packet heard.
    pub time: Time,
    pub end: Time,
    pub channel: Channel,
    /// Whether that first packet is surely the one at the anchor point.
    pub is_anchor: bool,
    /// From the end of the first packet to the start of the second, in seconds.
    pub first_space_s: Option<f32>,
    opened_by_central: bool,
}

/// The sender by the input's word, or else by the header: while nothing is lost, the central's
/// sequence number equals the one that it expects next.
pub(crate) fn may_be_central(packet: &Packet) -> bool {
    match packet.role {
        Some(role) => role == Role::Central,
        None => packet.header().is_none_or(|header| header.sn() == header.nesn()),
    }
}

/// Groups packets, which come in order of time, into each link's events.
#[derive(Default)]
pub(crate) struct EventLog(BTreeMap<AccessAddress, Vec<ObservedEvent>>);

impl EventLog {
    pub fn add(&mut self, packet: &Packet) {
        if packet.access_address.is_advertising() || !packet.channel.is_data() {
            return;
        }
        let events = self.0.entry(packet.access_address).or_default();
        match events.last_mut().filter(|last| last.channel == packet.channel && packet.time < last.end + EVENT_GAP) {
            Some(event) => {
                event.first_space_s.get_or_insert(packet.time.seconds_since(event.end) as f32);
                event.end = event.end.max(packet.end());
            }
            None => events.push(ObservedEvent {
                time: packet.time,
                end: packet.end(),
                channel: packet.channel,
                is_anchor: false,
                first_space_s: None,
                opened_by_central: may_be_central(packet),
            }),
        }
    }

    /// A header alone can mislead, so a connection's anchor must also be answered in time.
    pub fn finish(mut self) -> BTreeMap<AccessAddress, Vec<ObservedEvent>> {
        let is_answered = |event: &ObservedEvent| {
            let excess = |space: f32| f64::from(space) - INTER_FRAME_SPACE.as_secs_f64();
            event.first_space_s.is_some_and(|space| excess(space).abs() < ANSWER_TOLERANCE_S)
        };
        for events in self.0.values_mut() {
            let answered = events.iter().filter(|event| is_answered(event)).count();
            let is_broadcast = answered * BROADCAST_BELOW_ONE_IN < events.len();
            for event in events {
                event.is_anchor = is_broadcast || (event.opened_by_central && is_answered(event));
            }
        }
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn anchors(packets: &[(i64, u8)]) -> Vec<(i64, bool)> {
        let mut log = EventLog::default();
        for &(micros, flags) in packets {
            let packet = Packet::new(Time::from_nanos(1000 * micros), Channel::data_modulo(22), AccessAddress::new(7));
            log.add(&packet.with(|new| new.pdu = vec![flags, 0]));
        }
        log.finish().into_values().flatten().map(|event| (event.time.as_nanos() / 1000, event.is_anchor)).collect()
    }

    #[test]
    fn an_event_opened_by_the_peripheral_has_no_anchor() {
        let packets = [(0, 0x01), (230, 0x05), (7730, 0x09), (15_230, 0x05), (15_460, 0x0D)];
        assert_eq!(anchors(&packets), [(0, true), (7730, false), (15_230, false)]);
    }

    #[test]
    fn every_event_of_a_broadcast_has_one() {
        assert_eq!(anchors(&[(0, 0x04), (10_000, 0x08)]), [(0, true), (10_000, true)]);
    }
}
