//! The packets of periodic advertising: a train's own, its chains, its SyncInfo, and the subevents and responses of PAwR.

use std::time::Duration;

use rand::Rng;

use super::big::{big_info, offset_in_units};
use super::bits::BitWriter;
use super::control::{CLOCK_ACCURACY, EXTENDED_ADVERTISING};
use super::draw::{self, Random};
use super::emission::{Emission, Transmitter, pdu};
use super::link::{ControlPayloads, Epoch, ScheduledEvent, SimulatedLink};
use super::plan::{INTERVAL_UNIT, SHORT_INTERVAL_UNIT};
use super::{connection, impossible, timing};
use crate::ble::hopping::Csa2;
use crate::ble::{AccessAddress, Channel, ChannelSet, Header, INTER_FRAME_SPACE, Phy};
use crate::error::Result;
use crate::time::Time;

/// T_MAFS: the least time before an auxiliary packet.
pub(super) const AUXILIARY_FRAME_SPACE: Duration = Duration::from_micros(300);
const OFFSET_UNIT: Duration = Duration::from_micros(30);
const OFFSET_BITS: u32 = 13;
/// The extended header's length has six bits.
const LONGEST_EXTENDED_HEADER: usize = 63;
const LONGEST_PAYLOAD: usize = 255;
/// The header's length and flags, SyncInfo, and PAwR's timing.
const ADVERTISEMENT_LEN: usize = 30;
const RESPONSE_LEN: usize = 8;

const HAS_AUX_PTR: u8 = 1 << 4;
const HAS_SYNC_INFO: u8 = 1 << 5;
const ACAD_CHANNEL_MAP_UPDATE: u8 = 0x28;
const ACAD_BIG_INFO: u8 = 0x2C;
const ACAD_RESPONSE_TIMING: u8 = 0x32;

/// An extended advertising PDU whose payload opens with an empty extended header.
pub(super) fn extended_advertisement(mut payload: Vec<u8>) -> Vec<u8> {
    if let Some(header_len) = payload.first_mut() {
        *header_len = 0;
    }
    pdu(EXTENDED_ADVERTISING, &payload)
}

/// The same with the fields that `flags` announces, and ACAD, ahead of its data.
fn with_header(flags: u8, fields: &[u8], acad: &[u8], data: Vec<u8>) -> Vec<u8> {
    if flags == 0 && acad.is_empty() {
        return extended_advertisement(data);
    }
    let mut payload =
        [&[(1 + fields.len() + acad.len()) as u8, flags], fields, acad, data.get(1..).unwrap_or_default()].concat();
    payload.truncate(LONGEST_PAYLOAD);
    pdu(EXTENDED_ADVERTISING, &payload)
}

fn acad_item(kind: u8, data: &[u8]) -> Vec<u8> {
    [&[1 + data.len() as u8, kind], data].concat()
}

/// The Channel Map Update Indication, as an item of ACAD.
pub(super) fn channel_map_update(map: ChannelSet, instant: u64) -> Vec<u8> {
    acad_item(ACAD_CHANNEL_MAP_UPDATE, &BitWriter::default().put(map.bits(), 40).put(instant, 16).finish())
}

/// The address that PAwR's responses use.
pub(super) fn response_address(link: &SimulatedLink) -> AccessAddress {
    let mut random = link.seed.named("responses").random();
    loop {
        let address = AccessAddress::new(random.random());
        if address.is_allowed_for_coded_link() {
            return address;
        }
    }
}

/// The longest of the train's own packets.
fn packet_time(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    let has_header = link.plan.chain > 0 || link.group.is_some() || !link.announcements.is_empty();
    let len = link.payload_len + if has_header { LONGEST_EXTENDED_HEADER } else { 0 };
    epoch.phys[0].air_time(Header::MIN_LEN + len.min(LONGEST_PAYLOAD))
}

/// From one packet of a chain to the next, in whole units of AuxPtr.
fn chain_spacing(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    OFFSET_UNIT * (packet_time(link, epoch) + AUXILIARY_FRAME_SPACE).div_duration_f64(OFFSET_UNIT).ceil() as u32
}

/// From one subevent of PAwR to the next. By default as close as its response slots allow.
fn subevent_spacing(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    let least = subevent_time(link, epoch).div_duration_f64(INTERVAL_UNIT).ceil() as u32;
    link.plan.subevent_spacing.unwrap_or(INTERVAL_UNIT * least)
}

fn subevent_time(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    let responses = &link.plan.responses;
    match responses.slots {
        0 => packet_time(link, epoch) + INTER_FRAME_SPACE,
        slots => responses.delay + responses.spacing * slots.into(),
    }
}

/// From an event's anchor to the place of its AUX_ADV_IND.
fn train_time(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    if link.plan.is_pawr() {
        subevent_spacing(link, epoch) * link.plan.subevents.into()
    } else {
        chain_spacing(link, epoch) * link.plan.chain.into() + packet_time(link, epoch) + INTER_FRAME_SPACE
    }
}

fn is_advertised(link: &SimulatedLink) -> bool {
    link.plan.is_advertised || link.plan.is_pawr()
}

/// All that one event takes.
pub(super) fn event_time(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    let advertisement = epoch.phys[0].air_time(Header::MIN_LEN + ADVERTISEMENT_LEN) + AUXILIARY_FRAME_SPACE;
    train_time(link, epoch) + advertisement * is_advertised(link).into()
}

/// Refuses a train whose packets would run into each other, or whose timing its own fields cannot state.
pub(super) fn check_fit(link: &SimulatedLink) -> Result<()> {
    let (epoch, responses) = (&link.epochs[0], &link.plan.responses);
    let is_count =
        |time: Duration, unit: Duration| time.as_nanos().is_multiple_of(unit.as_nanos()) && time <= unit * 255;
    let (spacing, response) = (subevent_spacing(link, epoch), epoch.phys[0].air_time(Header::MIN_LEN + RESPONSE_LEN));
    if is_advertised(link) && !epoch.interval.as_nanos().is_multiple_of(INTERVAL_UNIT.as_nanos()) {
        return Err(impossible("SyncInfo cannot state that interval", "use a multiple of 1.25ms"));
    } else if !link.plan.is_pawr() {
        return timing::check_room(epoch, event_time(link, epoch), epoch.interval);
    } else if link.plan.chain > 0 {
        return Err(impossible("PAwR has no chains", "leave out chain, or subevents and slots"));
    } else if !(is_count(spacing, INTERVAL_UNIT) && is_count(responses.delay, INTERVAL_UNIT)) {
        return Err(impossible("PAwR cannot state that spacing or slot-delay", "use 1 to 255 times 1.25ms"));
    } else if !is_count(responses.spacing, SHORT_INTERVAL_UNIT) {
        return Err(impossible("PAwR cannot state that slot-spacing", "use 2 to 255 times 125us"));
    }
    if responses.slots > 0 {
        timing::check_room(epoch, packet_time(link, epoch) + INTER_FRAME_SPACE, responses.delay)?;
        timing::check_room(epoch, response + INTER_FRAME_SPACE, responses.spacing)?;
    }
    timing::check_room(epoch, subevent_time(link, epoch), spacing)?;
    timing::check_room(epoch, event_time(link, epoch), epoch.interval)
}

/// Every packet of one event, in order of time.
pub(super) fn packets(link: &SimulatedLink, event: &ScheduledEvent) -> Vec<Emission> {
    let (jitter_s, mut random) = connection::jitter_s(link, event);
    let (anchor, random) = (event.anchor.plus_seconds(jitter_s), &mut random);
    let mut packets =
        if link.plan.is_pawr() { subevents(link, event, anchor, random) } else { chain(link, event, anchor, random) };
    if is_advertised(link) && event.number + 1 < link.end_event {
        packets.extend(advertisement(link, event, anchor + train_time(link, event.epoch), random));
    }
    packets
}

fn sender(link: &SimulatedLink, epoch: &Epoch, channel: Channel) -> Transmitter {
    Transmitter {
        address: link.address,
        crc_init: link.crc_init,
        ..Transmitter::advertising(epoch.phys[0], channel, link.radios[0])
    }
}

/// An update goes first. BIGInfo is left out of a packet that has no room for both.
fn acad(link: &SimulatedLink, event: &ScheduledEvent, time: Time, room: usize) -> Vec<u8> {
    let mut acad = match link.announcements.get(&event.number) {
        Some(ControlPayloads::Indication(item)) => item.clone(),
        _ => Vec::new(),
    };
    let info = link.group.as_ref().and_then(|group| big_info(group, time)).map(|info| acad_item(ACAD_BIG_INFO, &info));
    acad.extend(info.filter(|info| acad.len() + info.len() <= room).unwrap_or_default());
    acad
}

/// AUX_SYNC_IND, and each AUX_CHAIN_IND on a channel of the sender's choice.
fn chain(link: &SimulatedLink, event: &ScheduledEvent, anchor: Time, random: &mut Random) -> Vec<Emission> {
    let (epoch, spacing) = (event.epoch, chain_spacing(link, event.epoch));
    let mut channel = Csa2::new(link.address).channel(event.number as u16, epoch.map);
    let packet = |position: u8| {
        let (time, data) = (anchor + spacing * position.into(), draw::bytes(random, link.payload_len));
        let sender = sender(link, epoch, channel);
        let (mut flags, mut pointer) = (0, Vec::new());
        if position < link.plan.chain {
            channel = epoch.map.iter().nth(random.random_range(0..epoch.map.len())).unwrap_or(channel);
            (flags, pointer) = (HAS_AUX_PTR, aux_ptr(channel, spacing, epoch.phys[0]));
        }
        let room = LONGEST_EXTENDED_HEADER - 1 - pointer.len();
        let acad = if position == 0 { acad(link, event, time, room) } else { Vec::new() };
        sender.send(time, with_header(flags, &pointer, &acad, data))
    };
    (0..=link.plan.chain).map(packet).collect()
}

fn aux_ptr(channel: Channel, offset: Duration, phy: Phy) -> Vec<u8> {
    let (offset, is_coarse) = offset_in_units(offset.as_secs_f64(), OFFSET_BITS).unwrap_or_default();
    let phy: u8 = if phy.is_coded() { 2 } else { (phy == Phy::Le2M).into() };
    // The clock is better than 50 ppm.
    BitWriter::default()
        .put(channel.index(), 6)
        .put(true, 1)
        .put(is_coarse, 1)
        .put(offset, OFFSET_BITS)
        .put(phy, 3)
        .finish()
}

/// Each subevent is on the event channel of the counter XOR its number, and so are its responses.
fn subevents(link: &SimulatedLink, event: &ScheduledEvent, anchor: Time, random: &mut Random) -> Vec<Emission> {
    let (epoch, responses, address) = (event.epoch, &link.plan.responses, response_address(link));
    let mut packets = Vec::new();
    for subevent in 0..link.plan.subevents {
        let start = anchor + subevent_spacing(link, epoch) * subevent.into();
        let sender =
            sender(link, epoch, Csa2::new(link.address).channel(event.number as u16 ^ u16::from(subevent), epoch.map));
        let acad = acad(link, event, start, LONGEST_EXTENDED_HEADER - 1);
        packets.push(sender.send(start, with_header(0, &[], &acad, draw::bytes(random, link.payload_len))));
        for slot in 0..responses.slots {
            if random.random_bool(responses.share) {
                let time = start + responses.delay + responses.spacing * slot.into();
                let pdu = extended_advertisement(draw::bytes(random, RESPONSE_LEN));
                packets.push(Transmitter { address, radio: link.radios[1], ..sender }.send(time, pdu));
            }
        }
    }
    packets
}

/// An AUX_ADV_IND whose SyncInfo points to the next event, if that is near enough to be pointed to.
fn advertisement(link: &SimulatedLink, event: &ScheduledEvent, time: Time, random: &mut Random) -> Option<Emission> {
    let (number, responses) = (event.number + 1, &link.plan.responses);
    let epoch = link.epoch_of(number);
    let (offset, is_coarse) = offset_in_units(epoch.anchor(number).seconds_since(time), OFFSET_BITS)?;
    let count = |time: Duration, unit: Duration| (time.as_nanos() / unit.as_nanos()) as u64;
    let sync_info = (BitWriter::default().put(offset, OFFSET_BITS).put(is_coarse, 1).put(0_u8, 2))
        .put(count(epoch.interval, INTERVAL_UNIT), 16)
        .put(epoch.map.bits(), 37)
        .put(CLOCK_ACCURACY, 3)
        .put(link.address.value(), 32)
        .put(link.crc_init.value(), 24)
        .put(number, 16)
        .finish();
    let has_slots = u64::from(responses.slots > 0);
    let timing = (BitWriter::default().put(response_address(link).value(), 32).put(link.plan.subevents, 8))
        .put(count(subevent_spacing(link, epoch), INTERVAL_UNIT), 8)
        .put(has_slots * count(responses.delay, INTERVAL_UNIT), 8)
        .put(has_slots * count(responses.spacing, SHORT_INTERVAL_UNIT), 8)
        .finish();
    let acad = if link.plan.is_pawr() { acad_item(ACAD_RESPONSE_TIMING, &timing) } else { Vec::new() };
    let sender =
        Transmitter::advertising(epoch.phys[0], Channel::data_modulo(random.random_range(0..37)), link.radios[0]);
    Some(sender.send(time, with_header(HAS_SYNC_INFO, &sync_info, &acad, Vec::new())))
}
