//! The packets within a link's events.

use super::connection::{self, LLID_CONTROL, sequence_flags};
use super::draw::{self, Random};
use super::emission::{AirWindow, Content, Emission, Emissions, Transmitter, pdu};
use super::link::{ControlPayloads, ScheduledEvent, SimulatedLink};
use super::timing::{EVENT_MARGIN, streams_time, subevent_spacing};
use super::{big, periodic, schedule};
use crate::ble::hopping::{self, Csa2};
use crate::ble::{AccessAddress, Channel, ChannelSet};
use crate::packet::Role;
use crate::track::LinkKind;

/// A whole, unframed unit of isochronous data.
const LLID_ISOCHRONOUS: u8 = 0;

/// One stay on one channel: an event, a subevent, or a single packet of a broadcast.
pub(super) struct Stay {
    pub channel: Channel,
    pub address: AccessAddress,
    pub packets: Vec<Emission>,
}

impl Stay {
    fn of_one(emission: Emission) -> Option<Self> {
        let Content::Packet(packet) = &emission.content else { return None };
        Some(Self { channel: packet.channel, address: packet.access_address, packets: vec![emission] })
    }
}

/// Everything that `link`, which is one of `links`, sends in `view`.
pub(super) fn emissions<'a>(link: &'a SimulatedLink, links: &'a [SimulatedLink], view: AirWindow) -> Emissions<'a> {
    let stays = schedule::events(link, links, view).flat_map(move |event| stays(link, &event, view.channels));
    let in_view =
        move |emission: &&Emission| view.channels.iter().any(|channel| channel.frequency_hz() == emission.frequency_hz);
    Box::new(link.set_up.iter().filter(in_view).cloned().chain(stays.flat_map(|stay| stay.packets)))
}

/// An event's stays on any of `channels`, in order of time.
pub(super) fn stays(link: &SimulatedLink, event: &ScheduledEvent, channels: ChannelSet) -> Vec<Stay> {
    let is_wanted = |stay: &Stay| channels.contains(stay.channel);
    if link.plan.kind == LinkKind::PeriodicAdvertising {
        return periodic::packets(link, event).into_iter().filter_map(Stay::of_one).filter(is_wanted).collect();
    }
    let map = event.epoch.map;
    let csa1 = link.hop_increment.map(|hop| hopping::csa1_remap(hopping::csa1_unmapped(event.number, hop), map));
    (0..link.plan.subevents.into())
        .zip(Csa2::new(link.address).subevent_channels(event.number as u16, map))
        .map(|(position, csa2)| (position, csa1.unwrap_or(csa2)))
        .filter(|&(_, channel)| channels.contains(channel))
        .map(|(position, channel)| Stay {
            channel,
            address: link.address,
            packets: subevent(link, event, position, channel),
        })
        .chain(control_subevent(link, event).and_then(Stay::of_one).filter(is_wanted))
        .collect()
}

/// An event without subevents counts as one.
fn subevent(link: &SimulatedLink, event: &ScheduledEvent, position: u32, channel: Channel) -> Vec<Emission> {
    let (jitter_s, mut random) = connection::jitter_s(link, event);
    let pdus = match link.plan.kind {
        LinkKind::Connection => connection::pdus(link, event, &mut random),
        _ => stream_pdus(link, event, position, &mut random),
    };
    let mut time = (event.anchor + subevent_spacing(link, event.epoch) * position).plus_seconds(jitter_s);
    let send = |(pdu, role)| {
        let emission = sender(link, event, channel, role).send(time, pdu);
        time = emission.end() + event.epoch.frame_space;
        emission
    };
    // At the shortest intervals, a control PDU leaves no room for its answer.
    let next_event = event.anchor + event.epoch.interval;
    let turns = pdus.into_iter().zip([Role::Central, Role::Peripheral].into_iter().cycle());
    turns.map(send).take_while(|emission| emission.end() + EVENT_MARGIN / 2 <= next_event).collect()
}

fn sender(link: &SimulatedLink, event: &ScheduledEvent, channel: Channel, role: Role) -> Transmitter {
    let side = usize::from(role == Role::Peripheral);
    Transmitter {
        address: link.address,
        crc_init: link.crc_init,
        phy: event.epoch.phys[side],
        channel,
        role: matches!(link.plan.kind, LinkKind::Connection | LinkKind::Cis).then_some(role),
        radio: link.radios[side],
    }
}

fn stream_pdus(link: &SimulatedLink, event: &ScheduledEvent, position: u32, random: &mut Random) -> Vec<Vec<u8>> {
    let mut packet = |flags| pdu(LLID_ISOCHRONOUS | flags, &draw::bytes(random, link.payload_len));
    match &link.group {
        Some(group) => vec![packet(big::control_flags(group, event.number))],
        None => sequence_flags(event.number * u64::from(link.plan.subevents) + u64::from(position), false)
            .map(packet)
            .to_vec(),
    }
}

/// A group's control PDU, which its last stream is followed by. It hops by its own address.
fn control_subevent(link: &SimulatedLink, event: &ScheduledEvent) -> Option<Emission> {
    let group = link.group.as_ref().filter(|group| link.stream == group.plan.streams)?;
    let ControlPayloads::Indication(payload) = group.announcements.get(&event.number)? else { return None };
    let (address, epoch) = (big::stream_address(group.address, 0), group.epoch_of(event.number));
    let channel = Csa2::new(address).channel(event.number as u16, epoch.map);
    let time = epoch.anchor(event.number) + streams_time(group, epoch);
    let crc_init = big::stream_crc_init(group.crc_init, 0);
    let flags = LLID_CONTROL | big::control_flags(group, event.number) & !big::CSTF;
    Some(
        Transmitter { address, crc_init, ..sender(link, event, channel, Role::Central) }
            .send(time, pdu(flags, payload)),
    )
}
