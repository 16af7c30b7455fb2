//! What `ubertooth-dump` writes, and the Ubertooth's clock and levels.

mod clock;
pub(crate) mod dump;
pub(crate) mod text;
mod timeline;

use std::time::Duration;

pub(crate) use clock::ClockReading;
pub(super) use clock::{FALSE_WRAP_JUMP_S, Unwrapper};

/// Symbols in a block, one a microsecond.
pub(crate) const BLOCK_BITS: usize = 400;
pub(crate) const BLOCK_DURATION: Duration = Duration::from_micros(BLOCK_BITS as u64);

/// The radio's raw measure of signal strength.
pub(super) struct Rssi(pub u8);

impl Rssi {
    const ZERO_DBM: f32 = -54.0;

    pub fn of(dbm: Option<f32>) -> Self {
        Self(dbm.map_or(0, |dbm| (dbm - Self::ZERO_DBM).round() as i8 as u8))
    }

    pub fn dbm(self) -> f32 {
        f32::from(self.0 as i8) + Self::ZERO_DBM
    }
}

/// How long after a packet's start older firmware stamps it: it takes the bytes after the address
/// four at a time, and stamps the last group.
pub(crate) fn late_stamp_delay(payload_len: u8) -> Duration {
    const LEAD_MICROS: u64 = 40;
    const HEADER_AND_CRC_LEN: u64 = 5;
    Duration::from_micros(LEAD_MICROS + 8 * (u64::from(payload_len) + HEADER_AND_CRC_LEN).next_multiple_of(4))
}
