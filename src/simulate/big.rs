//! What a broadcast isochronous group (BIG) says of itself: its addresses, BIGInfo and control PDUs.

use std::time::Duration;

use super::bits::BitWriter;
use super::draw;
use super::emission::AirWindow;
use super::link::SimulatedLink;
use super::plan::INTERVAL_UNIT;
use super::timing::{stream_spacing, subevent_spacing};
use crate::ble::{AccessAddress, ChannelSet, CrcInit, Phy};
use crate::time::Time;

/// A control PDU, or an update in ACAD, is sent in this many events before its instant.
pub(super) const REPEATS: u64 = 6;
/// The header bit that says that a control subevent follows.
pub(super) const CSTF: u8 = 0x20;
/// BIG_Offset is at least this.
const LEAST_OFFSET: Duration = Duration::from_micros(600);
const OFFSET_BITS: u32 = 14;
/// GIV and GSKD.
const ENCRYPTION_LEN: usize = 24;

const BIG_CHANNEL_MAP_IND: u8 = 0x00;
const BIG_TERMINATE_IND: u8 = 0x01;
/// "Connection terminated by local host".
const TERMINATION_REASON: u8 = 0x16;

/// The address of stream `number`, or for 0 of the control link: the group's seed with a diversifier in its top bits.
pub(super) fn stream_address(seed: AccessAddress, number: u8) -> AccessAddress {
    /// The bits of the address that each bit of the diversifier flips.
    const FLIPS: [u32; 7] = [0xFC00_0000, 0x0280_0000, 1 << 17, 1 << 18, 1 << 20, 1 << 21, 1 << 24];
    let diversifier = 35 * u32::from(number) + 42;
    let flips = FLIPS.iter().enumerate().filter(|(bit, _)| diversifier >> bit & 1 == 1);
    AccessAddress::new(flips.fold(seed.value(), |address, (_, flip)| address ^ flip))
}

pub(super) fn stream_crc_init(base: CrcInit, number: u8) -> CrcInit {
    CrcInit::new(base.value() & !0xFF | u32::from(number))
}

pub(super) fn channel_map_ind(map: ChannelSet, instant: u64) -> Vec<u8> {
    BitWriter::default().put(BIG_CHANNEL_MAP_IND, 8).put(map.bits(), 40).put(instant, 16).finish()
}

pub(super) fn terminate_ind(instant: u64) -> Vec<u8> {
    BitWriter::default().put(BIG_TERMINATE_IND, 8).put(TERMINATION_REASON, 8).put(instant, 16).finish()
}

/// CSSN and CSTF in the header of a stream's packet: how many control PDUs there have been, and whether
/// this event ends with one.
pub(super) fn control_flags(group: &SimulatedLink, event: u64) -> u8 {
    let sequence = group.announcements.range(..=event).count().div_ceil(REPEATS as usize) % 8;
    (sequence as u8) << 2 | if group.announcements.contains_key(&event) { CSTF } else { 0 }
}

/// The BIGInfo of a packet that starts at `time`, unless the group has no more events.
pub(super) fn big_info(group: &SimulatedLink, time: Time) -> Option<Vec<u8>> {
    let (from, interval) = (time + LEAST_OFFSET, group.epochs[0].interval);
    let view = AirWindow { from, until: from + 2 * interval, channels: ChannelSet::ALL };
    let event = group.due(view).find(|event| event.anchor >= from)?;
    let (epoch, plan) = (event.epoch, &group.plan);
    let (offset, is_coarse) = offset_in_units(event.anchor.seconds_since(time), OFFSET_BITS)?;
    let micros = |duration: Duration| duration.as_micros() as u64;
    let phy: u8 = match epoch.phys[0] {
        Phy::Le2M => 1,
        Phy::CodedS8 => 2,
        Phy::CodedS2 => 3,
        _ => 0,
    };
    // One payload an event (BN = 1), sent in every subevent as far as IRC can count, and none early (PTO = 0).
    let mut info = (BitWriter::default().put(offset, OFFSET_BITS).put(is_coarse, 1))
        .put(micros(interval) / micros(INTERVAL_UNIT), 12)
        .put(plan.streams, 5)
        .put(plan.subevents, 5)
        .put(1_u8, 3)
        .put(micros(subevent_spacing(group, epoch)), 20)
        .put(0_u8, 4)
        .put(micros(stream_spacing(group, epoch)), 20)
        .put(plan.subevents.min(15), 4)
        .put(group.payload_len as u64, 8)
        .put(0_u8, 8)
        .put(group.address.value(), 32)
        .put(micros(interval), 20)
        .put(group.payload_len as u64, 12)
        .put(group.crc_init.value() >> 8, 16)
        .put(epoch.map.bits(), 37)
        .put(phy, 3)
        .put(event.number, 39)
        .put(false, 1)
        .finish();
    if plan.is_encrypted {
        info.extend(draw::bytes(&mut group.seed.named("keys").random(), ENCRYPTION_LEN));
    }
    Some(info)
}

/// An offset rounded down to units of 30 µs or, if that does not fit in `bits`, of 300 µs; and which.
pub(super) fn offset_in_units(seconds: f64, bits: u32) -> Option<(u64, bool)> {
    let nanos = (seconds * 1e9).round() as u64;
    [(nanos / 30_000, false), (nanos / 300_000, true)].into_iter().find(|(count, _)| *count < 1 << bits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stream_addresses_match_the_known_vector() {
        let addresses = [0, 1, 2, 3].map(|number| stream_address(AccessAddress::new(0x78E5_2493), number).value());
        assert_eq!(addresses, [0x7A41_2493, 0x85E3_2493, 0x79D5_2493, 0x8675_2493]);
    }
}
