//! Broadcast isochronous groups: BIGInfo (Core Vol 6 Part B 4.4.6.11) and the addresses of the streams (2.1.2).

use std::time::Duration;

use super::{
    ExtendedHeader, Setup, SetupKind, SubeventPlan, UNIT, Window, bit_field, channel_map, number, offset_unit,
};
use crate::ble::{AccessAddress, CrcInit};

/// The ACAD type of BIGInfo, and its length without and with encryption.
const BIG_INFO: u8 = 0x2C;
const BIG_INFO_LENS: [usize; 2] = [33, 57];
const ISO_INTERVAL_UNITS: std::ops::RangeInclusive<u32> = 4..=3200;
const MAX_STREAMS: u32 = 31;
/// What each bit of the diversifier flips in the seed address.
const DIVERSIFIER_MASKS: [u32; 7] =
    [0xFC00_0000, 0x0280_0000, 0x0002_0000, 0x0004_0000, 0x0010_0000, 0x0020_0000, 0x0100_0000];

/// What turns the seed into the address of BIS `number`. The control link is number 0.
fn diversifier(number: u32) -> u32 {
    let bits = (35 * number + 42) % 128;
    (0..).zip(DIVERSIFIER_MASKS).filter(|(bit, _)| bits >> bit & 1 == 1).fold(0, |flips, (_, mask)| flips ^ mask)
}

/// The addresses that the streams of a group have, if this is the group's control address.
pub(crate) fn streams_of_control_address(control: AccessAddress) -> impl Iterator<Item = AccessAddress> {
    (1..=MAX_STREAMS).map(move |number| AccessAddress::new(control.value() ^ diversifier(0) ^ diversifier(number)))
}

/// A set-up for each stream of the group that an AUX_SYNC_IND describes.
pub(crate) fn big_setups(header: ExtendedHeader) -> impl Iterator<Item = Setup> {
    let info = header.acad_item(BIG_INFO).filter(|info| BIG_INFO_LENS.contains(&info.len()));
    info.into_iter().flat_map(|info| (1..=bit_field(info, 27, 5) as u32).map_while(|number| stream(info, number)))
}

fn stream(info: &[u8], stream: u32) -> Option<Setup> {
    let field = |first: usize, width: usize| bit_field(info, first, width);
    let (unit, interval_units) = (offset_unit(field(14, 1) == 1), field(15, 12) as u32);
    let subevents = SubeventPlan { count: field(32, 5) as u8, interval: Duration::from_micros(field(40, 20)) };
    let delay = Duration::from_micros(field(64, 20)) * (stream - 1);
    let last_start = delay + subevents.interval * subevents.count.checked_sub(1)?.into();
    let fits = ISO_INTERVAL_UNITS.contains(&interval_units)
        && last_start < UNIT * interval_units
        && (subevents.count == 1 || !subevents.interval.is_zero());
    fits.then_some(Setup {
        address: AccessAddress::new(number(&info[13..17]) ^ diversifier(stream)),
        crc_init: CrcInit::new(number(&info[21..23]) << 8 | stream),
        window: Window { offset: unit * field(0, 14) as u32 + delay, size: unit },
        counter: field(224, 39).checked_div(field(37, 3))? as u16,
        interval: UNIT * interval_units,
        map: channel_map(&info[23..28])?,
        hop_increment: None,
        allows_csa2: true,
        kind: SetupKind::Bis,
        subevents: Some(subevents),
        responses: None,
    })
}
