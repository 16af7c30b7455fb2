//! The PDUs of one connection event.

use std::time::Duration;

use rand::Rng;
use rand_distr::StandardNormal;

use super::draw::{self, Random};
use super::emission::pdu;
use super::link::{ControlPayloads, ScheduledEvent, SimulatedLink};
use super::timing::{EVENT_MARGIN, event_room, exchange_time, tone_time};
use crate::ble::Header;

const LLID_EMPTY: u8 = 1;
pub(super) const LLID_DATA: u8 = 2;
pub(super) const LLID_CONTROL: u8 = 3;
const NESN: u8 = 0x04;
const SN: u8 = 0x08;
const MORE_DATA: u8 = 0x10;
const CTE_PRESENT: u8 = 0x20;
const CTE_UNIT_MICROS: u128 = 8;

/// Outside transfers, an event has one exchange or this many. The number is always odd, so the sequence
/// numbers at the start of an event follow from how many events were answered.
const LONG_EVENT_EXCHANGES: u32 = 3;
/// The longest payload without a MIC.
const TRANSFER_PAYLOAD_LEN: usize = 251;

/// The random numbers of an event, and the first thing drawn from them: its anchor's jitter, in seconds.
pub(super) fn jitter_s(link: &SimulatedLink, event: &ScheduledEvent) -> (f64, Random) {
    let mut random = link.seed.child(event.number).random();
    let limit_s = EVENT_MARGIN.as_secs_f64() / 2.0;
    ((random.sample::<f64, _>(StandardNormal) * link.plan.jitter.as_secs_f64()).clamp(-limit_s, limit_s), random)
}

/// Whether either side sends a PDU that is not empty.
pub(super) fn carries_data(link: &SimulatedLink, event: &ScheduledEvent) -> bool {
    pdus(link, event, &mut jitter_s(link, event).1).iter().any(|pdu| pdu[1] > 0)
}

/// The central's and the peripheral's, in turns.
pub(super) fn pdus(link: &SimulatedLink, event: &ScheduledEvent, random: &mut Random) -> Vec<Vec<u8>> {
    let (epoch, room) = (event.epoch, event_room(link, event.epoch));
    let announcement = link.announcements.get(&event.number);
    let fullest = exchange_time(link, epoch, [link.plan.payload_len.largest() as usize; 2]) + epoch.frame_space;
    let is_long = random.random_bool(link.plan.busy / 2.0) && fullest * LONG_EVENT_EXCHANGES <= room;
    let transfer = transfer(link, event).filter(|_| announcement.is_none());
    let usual = if is_long && announcement.is_none() { LONG_EVENT_EXCHANGES } else { 1 };
    let exchanges = transfer.map_or(usual, |(exchanges, _)| exchanges);
    let mut pdus = Vec::new();
    for exchange in 0..exchanges {
        let more = if exchange + 1 < exchanges { MORE_DATA } else { 0 };
        let [central, peripheral] = sequence_flags(event.earlier_exchanges + u64::from(exchange), epoch.is_flipped)
            .map(|flags| flags | link.plan.reserved_bits);
        pdus.push(match (announcement, transfer) {
            (Some(ControlPayloads::Indication(payload)), _) => pdu(LLID_CONTROL | central, payload),
            (_, Some((_, len))) => pdu(LLID_DATA | central | MORE_DATA, &draw::bytes(random, len)),
            _ => data_pdu(link, event, central | more, random),
        });
        if !event.is_answered {
            break;
        }
        let mut answer = match (announcement, transfer) {
            (Some(ControlPayloads::Response(payload)), _) => pdu(LLID_CONTROL | peripheral, payload),
            (_, Some(_)) => pdu(LLID_EMPTY | peripheral, &[]),
            _ => data_pdu(link, event, peripheral | more, random),
        };
        if !tone_time(link, epoch).is_zero() {
            answer[0] |= CTE_PRESENT;
            answer.insert(Header::MIN_LEN, (link.plan.tone.as_micros() / CTE_UNIT_MICROS) as u8);
        }
        pdus.push(answer);
    }
    pdus
}

/// For an event within a transfer: its number of exchanges, and the length of the central's payloads.
fn transfer(link: &SimulatedLink, event: &ScheduledEvent) -> Option<(u32, usize)> {
    let plan = Some(&link.plan.transfers).filter(|plan| plan.length_s.largest() > 0.0)?;
    let (time_s, every_s) = (event.anchor.as_secs_f64(), plan.every.as_secs_f64());
    let random = &mut link.seed.named("transfers").child((time_s / every_s) as u64).random();
    let length_s = plan.length_s.draw(random).min(every_s);
    let start_s = (every_s - length_s) * random.random::<f64>();
    if !(start_s..start_s + length_s).contains(&(time_s % every_s)) {
        return None;
    }
    let room = event_room(link, event.epoch).min(event.epoch.interval.mul_f64(plan.fill));
    let time = |len| exchange_time(link, event.epoch, [len, 0]);
    let len = (1..=TRANSFER_PAYLOAD_LEN).rev().find(|&len| time(len) <= room)?;
    let fitting = (room + event.epoch.frame_space).div_duration_f64(time(len) + event.epoch.frame_space) as u32;
    Some((fitting.saturating_sub(1) | 1, len))
}

fn data_pdu(link: &SimulatedLink, event: &ScheduledEvent, flags: u8, random: &mut Random) -> Vec<u8> {
    let room: Duration = event_room(link, event.epoch);
    let wanted = if random.random_bool(link.plan.busy) { link.plan.payload_len.draw_whole(random) as usize } else { 0 };
    match (1..=wanted).rev().find(|&len| exchange_time(link, event.epoch, [len; 2]) <= room) {
        Some(len) => pdu(LLID_DATA | flags, &draw::bytes(random, len)),
        None => pdu(LLID_EMPTY | flags, &[]),
    }
}

/// SN and NESN of the central and the peripheral, after this many complete exchanges. Flipped, the central's
/// differ from each other: it is one acknowledgement ahead.
pub(super) fn sequence_flags(exchanges: u64, is_flipped: bool) -> [u8; 2] {
    const CYCLE: [u8; 4] = [0, NESN, SN | NESN, SN];
    let first = 2 * (exchanges % 2) as usize + usize::from(is_flipped);
    [CYCLE[first], CYCLE[(first + 1) % CYCLE.len()]]
}
