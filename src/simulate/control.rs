//! The PDUs that set up and change a connection.

use std::time::Duration;

use rand::Rng;

use super::draw::{self, Random};
use super::emission::{Emission, Transmitter, pdu};
use super::impossible;
use super::link::{Epoch, SimulatedLink};
use super::plan::{INTERVAL_UNIT, SHORT_INTERVAL_UNIT};
use crate::ble::{Channel, ChannelSet, INTER_FRAME_SPACE, Phy};
use crate::error::Result;
use crate::time::Time;

const ADV_IND: u8 = 0;
const CONNECT_IND: u8 = 5;
pub(super) const EXTENDED_ADVERTISING: u8 = 7;
const AUX_CONNECT_RSP: u8 = 8;
const SUPPORTS_CSA2: u8 = 0x20;
pub(super) const DEVICE_ADDRESS_LEN: usize = 6;

const CONNECTION_UPDATE_IND: u8 = 0x00;
const CHANNEL_MAP_IND: u8 = 0x01;
const PHY_UPDATE_IND: u8 = 0x18;
const SUBRATE_IND: u8 = 0x27;
const FRAME_SPACE_REQ: u8 = 0x3B;
const FRAME_SPACE_RSP: u8 = 0x3C;
const CONNECTION_RATE_IND: u8 = 0x3F;
/// LL_TERMINATE_IND, "remote user terminated connection".
pub(super) const TERMINATE: [u8; 2] = [0x02, 0x13];

const SHORTEST_USUAL_INTERVAL: Duration = Duration::from_micros(7500);
/// Every transmit window is one unit long.
const WINDOW_SIZE: u8 = 1;
/// The longest supervision timeout, 32 s, which suits every interval.
const TIMEOUT: u16 = 3200;
/// The sleep clock accuracy code for 50 ppm.
pub(super) const CLOCK_ACCURACY: u8 = 5;
/// The hop increment in a request for CSA#2, which ignores it.
const UNUSED_HOP_INCREMENT: u8 = 7;
const MIC_LEN: usize = 4;

/// Whether an interval was possible before Core 6.2.
pub(super) fn is_usual(interval: Duration) -> bool {
    interval >= SHORTEST_USUAL_INTERVAL && interval.as_nanos().is_multiple_of(INTERVAL_UNIT.as_nanos())
}

fn count(duration: Duration, unit: Duration) -> u16 {
    (duration.as_nanos() / unit.as_nanos()) as u16
}

fn words(values: &[u16]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn map_bytes(map: ChannelSet) -> Vec<u8> {
    map.bits().to_le_bytes()[..5].to_vec()
}

pub(super) fn draw_window_offset(interval: Duration, random: &mut Random) -> Duration {
    INTERVAL_UNIT * random.random_range(0..=count(interval, INTERVAL_UNIT)).into()
}

/// The fields that a request and a connection update share.
fn timing(link: &SimulatedLink, epoch: &Epoch, window_offset: Duration) -> Vec<u8> {
    let (offset, interval) = (count(window_offset, INTERVAL_UNIT), count(epoch.interval, INTERVAL_UNIT));
    [vec![WINDOW_SIZE], words(&[offset, interval, link.plan.latency, TIMEOUT])].concat()
}

/// The packets that open `link` at the time of its first epoch, and the first anchor that they lead to.
pub(super) fn set_up(link: &SimulatedLink, channel: Channel, random: &mut Random) -> Result<(Vec<Emission>, Time)> {
    let epoch = &link.epochs[0];
    if !is_usual(epoch.interval) {
        return Err(impossible(
            format!("a connection request cannot ask for an interval of {:?}", epoch.interval),
            "start with a multiple of 1.25ms from 7.5ms up, and change it later with at=",
        ));
    }
    let window_offset = draw_window_offset(epoch.interval, random);
    let phy = if channel.is_data() { epoch.phys[0] } else { Phy::Le1M };
    let [initiator, advertiser] = link.radios.map(|radio| Transmitter::advertising(phy, channel, radio));
    let (offer, request, response) = set_up_pdus(link, channel, window_offset, random);
    let offer = advertiser.send(epoch.first_anchor, offer);
    let request = initiator.send(offer.end() + INTER_FRAME_SPACE, request);
    let response = response.map(|response| advertiser.send(request.end() + INTER_FRAME_SPACE, response));
    let delay_units = 1 + u32::from(channel.is_data()) + u32::from(phy.is_coded());
    let window = request.end() + INTERVAL_UNIT * delay_units + window_offset;
    let first_anchor = window + INTERVAL_UNIT.mul_f64(random.random());
    Ok(([offer, request].into_iter().chain(response).collect(), first_anchor))
}

/// The advertisement, the request and, on a data channel, the response.
fn set_up_pdus(
    link: &SimulatedLink,
    channel: Channel,
    window_offset: Duration,
    random: &mut Random,
) -> (Vec<u8>, Vec<u8>, Option<Vec<u8>>) {
    /// Extended headers: length and mode, then the flags of the fields that follow.
    const CONNECTABLE_WITH_ADDRESS: [u8; 2] = [0x40 | 7, 0x01];
    const WITH_BOTH_ADDRESSES: [u8; 2] = [13, 0x03];
    let epoch = &link.epochs[0];
    let [initiator, advertiser] = [(); 2].map(|()| draw::bytes(random, DEVICE_ADDRESS_LEN));
    let request = [
        &initiator[..],
        &advertiser,
        &link.address.value().to_le_bytes(),
        &link.crc_init.value().to_le_bytes()[..3],
        &timing(link, epoch, window_offset),
        &map_bytes(epoch.map),
        &[link.hop_increment.unwrap_or(UNUSED_HOP_INCREMENT) | CLOCK_ACCURACY << 5],
    ]
    .concat();
    if channel.is_data() {
        let offer = pdu(EXTENDED_ADVERTISING, &[&CONNECTABLE_WITH_ADDRESS[..], &advertiser].concat());
        let response = pdu(AUX_CONNECT_RSP, &[&WITH_BOTH_ADDRESSES[..], &advertiser, &initiator].concat());
        (offer, pdu(CONNECT_IND, &request), Some(response))
    } else {
        let algorithm = if link.hop_increment.is_none() { SUPPORTS_CSA2 } else { 0 };
        (pdu(ADV_IND | algorithm, &advertiser), pdu(CONNECT_IND | algorithm, &request), None)
    }
}

/// LL_SUBRATE_IND for `epoch`.
pub(super) fn subrate(link: &SimulatedLink, epoch: &Epoch) -> Vec<u8> {
    let base = epoch.first_event - epoch.age(epoch.first_event) % u64::from(epoch.subrate);
    [vec![SUBRATE_IND], words(&[epoch.subrate, base as u16, link.plan.latency, epoch.continuation, TIMEOUT])].concat()
}

/// LL_FRAME_SPACE_REQ and its response, for T_IFS in both directions on every PHY.
pub(super) fn frame_space(space: Duration) -> [Vec<u8>; 2] {
    const PHYS_AND_TYPES: [u8; 3] = [0b111, 0b11, 0];
    let micros = words(&[space.as_micros() as u16]);
    [
        [&[FRAME_SPACE_REQ][..], &micros, &micros, &PHYS_AND_TYPES].concat(),
        [&[FRAME_SPACE_RSP][..], &micros, &PHYS_AND_TYPES].concat(),
    ]
}

/// The control payloads that lead from `old` to `new` at its instant.
pub(super) fn updates(
    link: &SimulatedLink,
    old: &Epoch,
    new: &Epoch,
    window_offset: Duration,
    by_rate_ind: bool,
) -> Vec<Vec<u8>> {
    let instant = new.first_event as u16;
    let mut payloads = Vec::new();
    if new.map != old.map {
        payloads.push([vec![CHANNEL_MAP_IND], map_bytes(new.map), words(&[instant])].concat());
    }
    if new.is_update && by_rate_ind {
        let [offset, interval] = [window_offset, new.interval].map(|duration| count(duration, SHORT_INTERVAL_UNIT));
        let fields = [offset, interval, instant, new.subrate, link.plan.latency, new.continuation, TIMEOUT];
        payloads.push([vec![CONNECTION_RATE_IND], words(&fields)].concat());
    } else if new.is_update {
        payloads.push([vec![CONNECTION_UPDATE_IND], timing(link, new, window_offset), words(&[instant])].concat());
    }
    if new.phys != old.phys {
        let [central, peripheral] = [0, 1].map(|side| match new.phys[side] {
            unchanged if unchanged == old.phys[side] => 0,
            Phy::Le1M => 1,
            Phy::Le2M => 2,
            _ => 4,
        });
        payloads.push([vec![PHY_UPDATE_IND, central, peripheral], words(&[instant])].concat());
    }
    payloads
}

/// What a listener without the key sees of `payload`.
pub(super) fn encrypted(payload: &[u8], random: &mut Random) -> Vec<u8> {
    draw::bytes(random, payload.len() + MIC_LEN)
}
