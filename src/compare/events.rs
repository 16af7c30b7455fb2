//! Events as the packets alone show them. Nothing here asks the tracker, so it can judge the tracker.

use std::collections::BTreeMap;

use crate::alignment::EVENT_GAP;
use crate::ble::{AccessAddress, Channel, INTER_FRAME_SPACE};
use crate::packet::{Packet, Role};
use crate::time::Time;

/// How far from the frame space an answer may be stamped.
const ANSWER_TOLERANCE_S: f64 = 30e-6;
/// What is usual for a link is judged by this many events on either side.
const NEIGHBOURS: usize = 8;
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
    /// Whether the input says that the central sent it, and whether its SN and NESN differ.
    is_from_central: Option<bool>,
    is_flipped: bool,
}

/// The sender by the input's word, or else by the header: on most links, the central's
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
                is_from_central: packet.role.map(|role| role == Role::Central),
                is_flipped: packet.header().is_some_and(|header| header.sn() != header.nesn()),
            }),
        }
    }

    /// A header alone can mislead, so a connection's anchor must also be answered in time.
    pub fn finish(mut self) -> BTreeMap<AccessAddress, Vec<ObservedEvent>> {
        for events in self.0.values_mut() {
            let answered: Vec<usize> = (0..events.len()).filter(|&index| is_answered(events, index)).collect();
            if answered.len() * BROADCAST_BELOW_ONE_IN < events.len() {
                events.iter_mut().for_each(|event| event.is_anchor = true);
                continue;
            }
            // The central's SN and NESN may be equal or not, and the peripheral's are then the other way. Most
            // answered events are opened by the central, so they tell which.
            for (place, &index) in answered.iter().enumerate() {
                let near = around(&answered, place);
                let is_central_flipped =
                    2 * near.iter().filter(|&&other| events[other].is_flipped).count() > near.len();
                let event = &mut events[index];
                event.is_anchor = event.is_from_central.unwrap_or(event.is_flipped == is_central_flipped);
            }
        }
        self.0
    }
}

fn around<T>(all: &[T], index: usize) -> &[T] {
    &all[index.saturating_sub(NEIGHBOURS)..all.len().min(index + NEIGHBOURS + 1)]
}

/// Whether an event's second packet came after T_IFS, or after another space that most events around it have too.
fn is_answered(events: &[ObservedEvent], index: usize) -> bool {
    let has_space = |event: &ObservedEvent, space_s: f64| {
        event.first_space_s.is_some_and(|own| (f64::from(own) - space_s).abs() < ANSWER_TOLERANCE_S)
    };
    let is_usual = |space_s: f32| {
        let near = around(events, index);
        2 * near.iter().filter(|other| has_space(other, space_s.into())).count() > near.len().max(NEIGHBOURS)
    };
    has_space(&events[index], INTER_FRAME_SPACE.as_secs_f64()) || events[index].first_space_s.is_some_and(is_usual)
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
    fn the_central_is_found_whatever_its_sequence_numbers_and_frame_space() {
        for (flags, space) in [([0x05, 0x0D], 150), ([0x01, 0x05], 60), ([0x05, 0x0D], 400)] {
            // In event 9 the central's first packet is missed, and its second answers the peripheral.
            let event = |n: i64| {
                [0, 1]
                    .map(|turn| turn + i64::from(n == 9))
                    .map(|turn| (7500 * n + turn * (80 + space), flags[turn as usize % 2]))
            };
            let found = anchors(&(0..20).flat_map(event).collect::<Vec<_>>());
            assert!(found.iter().enumerate().all(|(n, &(_, is_anchor))| is_anchor == (n != 9)), "{found:?}");
        }
    }

    #[test]
    fn every_event_of_a_broadcast_has_one() {
        assert_eq!(anchors(&[(0, 0x04), (10_000, 0x08)]), [(0, true), (10_000, true)]);
    }
}
