//! The PDUs that set up, change and end a link (Core Vol 6 Part B 2.3, 2.4.2, 2.6.3 and 4.4.6).
//!
//! Every field is held against its allowed range, since ciphertext and damaged packets come this
//! way too.

mod big;
mod extended;
mod procedure;
mod setup;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub(crate) use big::{big_setups, streams_of_control_address};
pub(crate) use extended::ExtendedHeader;
pub use extended::pointed_to;
pub(crate) use procedure::EncryptedUpdate;
pub use procedure::{Control, SubrateParameters};
pub use setup::{ResponseSlots, Setup, SetupKind, SubeventPlan};

use super::ChannelSet;

/// The unit of intervals and transmit windows.
pub const UNIT: Duration = Duration::from_micros(1250);
/// The unit of the shorter intervals of Core 6.2.
pub(crate) const FINE_UNIT: Duration = Duration::from_micros(125);
/// Intervals of a connection before Core 6.2, in units.
pub(crate) const INTERVAL_UNITS: std::ops::RangeInclusive<u32> = 6..=3200;
pub(crate) const HOP_INCREMENTS: std::ops::RangeInclusive<u8> = 5..=16;
pub(crate) const MAX_SUBRATE_FACTOR: u16 = 500;
/// The advertising type of every extended PDU, AUX_SYNC_IND among them.
pub const EXTENDED_ADVERTISING: u8 = 7;

pub(crate) const FINE_INTERVAL_UNITS: std::ops::RangeInclusive<u32> = 3..=32_000;
const WINDOW_UNITS: std::ops::RangeInclusive<u32> = 1..=8;
pub(crate) const CONTROL_LLID: u8 = 3;

/// Where an anchor point may fall, counted from some reference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    pub offset: Duration,
    pub size: Duration,
}

/// WinSize, WinOffset and Interval.
fn window_and_interval(fields: &[u8]) -> Option<(Window, Duration)> {
    let (size, offset, interval) = (number(&fields[..1]), number(&fields[1..3]), number(&fields[3..5]));
    let is_allowed = WINDOW_UNITS.contains(&size) && offset <= interval && INTERVAL_UNITS.contains(&interval);
    is_allowed.then(|| (Window { offset: UNIT * offset, size: UNIT * size }, UNIT * interval))
}

fn channel_map(bytes: &[u8]) -> Option<ChannelSet> {
    let map = ChannelSet::from_bits(u64::from(number(&bytes[..4])) | u64::from(bytes[4]) << 32) & ChannelSet::DATA;
    (map.len() >= 2).then_some(map)
}

/// Up to four bytes, least significant first.
fn number(bytes: &[u8]) -> u32 {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | u32::from(byte))
}

/// `width` bits of `bytes` from bit `first` on, least significant first.
fn bit_field(bytes: &[u8], first: usize, width: usize) -> u64 {
    (first..first + width).rev().fold(0, |value, bit| value << 1 | u64::from(bytes[bit / 8] >> (bit % 8) & 1))
}

/// The unit of an offset in an extended header or in BIGInfo.
fn offset_unit(is_coarse: bool) -> Duration {
    Duration::from_micros(if is_coarse { 300 } else { 30 })
}
