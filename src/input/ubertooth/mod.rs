//! What `ubertooth-dump` writes, and the Ubertooth's clock and levels.

mod clock;
pub(crate) mod dump;
pub(crate) mod text;

use std::time::Duration;

pub(crate) use clock::Reading;
pub(super) use clock::{FALSE_WRAP_JUMP_S, Unwrapper};

use crate::ble::Channel;
use crate::samples::BitBlock;
use crate::time::Time;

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

/// Places blocks in time, with zero at the first bit, and counts those that are missing.
#[derive(Default)]
struct Timeline {
    unwrapper: Unwrapper,
    previous: Option<(Time, Channel)>,
    breaks: u64,
    lost_s: f64,
}

impl Timeline {
    /// A block without a stamp is taken to follow the one before.
    fn place(&mut self, reading: Option<Reading>, channel: Channel, bits: Vec<u8>) -> BitBlock {
        let expected = self.previous.map_or(Time::ZERO, |(time, _)| time + BLOCK_DURATION);
        let stamped =
            reading.map_or(expected, |reading| Time::from_secs_f64(self.unwrapper.seconds_since_first(reading)));
        let late_s = stamped.seconds_since(expected);
        let is_on_time = late_s.abs() < BLOCK_DURATION.as_secs_f64() / 2.0;
        if !is_on_time {
            self.breaks += 1;
            self.lost_s += late_s.max(0.0);
        }
        // A damaged stamp must not take time backwards.
        let time = if is_on_time { stamped } else { stamped.max(expected) };
        let continues = is_on_time && self.previous.is_some_and(|(_, previous)| previous == channel);
        self.previous = Some((time, channel));
        BitBlock { channel, time, bits, continues, level_dbm: None }
    }

    fn report(&self, name: &str) {
        if self.breaks > 0 {
            log::warn!("{name}: blocks are missing in {} places, {:.4} s in all", self.breaks, self.lost_s);
        }
    }
}
