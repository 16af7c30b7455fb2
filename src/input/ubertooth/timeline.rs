//! Places a dump's blocks in time, with zero at the first bit, and counts those that are missing.

use std::iter::Peekable;

use super::{BLOCK_DURATION, ClockReading, Unwrapper};
use crate::ble::Channel;
use crate::error::Result;
use crate::input::{Items, Source};
use crate::samples::BitBlock;
use crate::time::Time;

/// A block as the file holds it.
pub(super) struct StoredBlock {
    /// Without one, the block is taken to follow the one before.
    pub reading: Option<ClockReading>,
    pub channel: Channel,
    pub bits: Vec<u8>,
    pub has_overflowed: bool,
    pub level_dbm: Option<f32>,
}

pub(super) struct BlockTimeline {
    name: String,
    blocks: Peekable<Items<StoredBlock>>,
    unwrapper: Unwrapper,
    /// Makes up for the times that the clock went back.
    shift_s: f64,
    previous: Option<(Time, Channel)>,
    breaks: u64,
    lost_s: f64,
    restarts: u64,
}

fn is_on_time(late_s: f64) -> bool {
    late_s.abs() < BLOCK_DURATION.as_secs_f64() / 2.0
}

impl BlockTimeline {
    pub fn source(name: String, blocks: Items<StoredBlock>) -> Source {
        let (blocks, unwrapper) = (blocks.peekable(), Unwrapper::default());
        let timeline =
            Self { name, blocks, unwrapper, shift_s: 0.0, previous: None, breaks: 0, lost_s: 0.0, restarts: 0 };
        Source::Bits(Box::new(timeline))
    }

    /// Whether the next block's stamp leaves room for exactly one block at `expected`. If so, that
    /// block's own stamp can only be damaged where it disagrees.
    fn next_vouches_for(&mut self, expected: Time) -> bool {
        let Some(Ok(StoredBlock { reading: Some(reading), .. })) = self.blocks.peek() else { return false };
        let next_s = self.unwrapper.clone().seconds_since_first(*reading) + self.shift_s;
        is_on_time(next_s - (expected + BLOCK_DURATION).as_secs_f64())
    }

    /// Seconds by which a block comes after `expected`, or `None` if the clock has restarted.
    fn lateness_s(&mut self, reading: ClockReading, expected: Time) -> Option<f64> {
        let mut unwrapper = self.unwrapper.clone();
        let late_s = unwrapper.seconds_since_first(reading) + self.shift_s - expected.as_secs_f64();
        if !is_on_time(late_s) && self.next_vouches_for(expected) {
            return Some(0.0);
        }
        self.unwrapper = unwrapper;
        if late_s < 0.0 && !is_on_time(late_s) {
            self.shift_s -= late_s;
            return None;
        }
        Some(late_s)
    }

    fn place(&mut self, StoredBlock { reading, channel, bits, has_overflowed, level_dbm }: StoredBlock) -> BitBlock {
        let expected = self.previous.map_or(Time::ZERO, |(time, _)| time + BLOCK_DURATION);
        let late_s = reading.map_or(Some(0.0), |reading| self.lateness_s(reading, expected));
        match late_s {
            None => self.restarts += 1,
            Some(late_s) if !is_on_time(late_s) => (self.breaks, self.lost_s) = (self.breaks + 1, self.lost_s + late_s),
            Some(_) => {}
        }
        let time = expected.plus_seconds(late_s.unwrap_or(0.0));
        let is_same_channel = self.previous.replace((time, channel)).is_some_and(|(_, before)| before == channel);
        let continues = late_s.is_some_and(is_on_time) && is_same_channel && !has_overflowed;
        BitBlock { channel, time, bits, continues, level_dbm }
    }

    fn report(&self) {
        let Self { name, breaks, lost_s, restarts, .. } = self;
        if *breaks > 0 {
            log::warn!("{name}: blocks are missing at {breaks} of its stamps, {lost_s:.4} s in all");
        }
        if *restarts > 0 {
            log::warn!("{name}: its clock goes back at {restarts} of its stamps, so the time lost there is unknown");
        }
    }
}

impl Iterator for BlockTimeline {
    type Item = Result<BitBlock>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.blocks.next();
        if next.is_none() {
            self.report();
        }
        next.map(|block| block.map(|block| self.place(block)))
    }
}
