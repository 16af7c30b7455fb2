//! The output of `ubertooth-dump -b`: bits as the characters 0 and 1. Times are known only if its
//! standard error went to the same file.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read};

use super::timeline::{BlockTimeline, StoredBlock};
use super::{BLOCK_BITS, ClockReading};
use crate::ble::Channel;
use crate::error::{Error, Result};
use crate::input::options::no_channel;
use crate::input::stream::Stream;
use crate::input::text::{self, MAX_RECORD_BYTES, Text};
use crate::input::{CaptureOptions, Input, malformed};
use crate::samples::BitBlock;

const STAMP_PREFIX: &str = "rx block timestamp ";
const STAMP_SUFFIX: &str = " * 100 nanoseconds";
const MAX_STAMP_LINE_LEN: u64 = 80;

/// Stamps run ahead of their bits by one buffer of standard output, which is far fewer than this.
const MAX_WAITING_STAMPS: usize = 1 << 16;

/// A run of bits this long is no number in a table.
const LEAST_BITS: usize = 64;

pub(in crate::input) fn is_start_of_bits(head: &str) -> bool {
    let head = head.trim_start();
    head.starts_with(STAMP_PREFIX) || head.bytes().take_while(|byte| b"01".contains(byte)).count() >= LEAST_BITS
}

/// The lines for a block that was complete at `reading`.
pub(crate) fn encode(block: &BitBlock, reading: ClockReading) -> Vec<u8> {
    let stamp = format!("{STAMP_PREFIX}{}{STAMP_SUFFIX}\n", reading.ticks);
    stamp.bytes().chain(block.bits.iter().map(|bit| b'0' + bit)).chain([b'\n']).collect()
}

pub(in crate::input) fn open(stream: Stream, options: &CaptureOptions) -> Result<Input> {
    let blocks = TextBlocks {
        channel: options.only_channel().ok_or_else(no_channel)?,
        name: stream.name(),
        text: BufReader::new(Text::new(stream)),
        line: 1,
        stamps: VecDeque::new(),
        has_unstamped: false,
    };
    Ok(Input::new("ubertooth-dump text", BlockTimeline::source(blocks.name.clone(), Box::new(blocks))))
}

struct TextBlocks {
    name: String,
    channel: Channel,
    text: BufReader<Text>,
    line: u64,
    stamps: VecDeque<ClockReading>,
    has_unstamped: bool,
}

impl TextBlocks {
    fn next_block(&mut self) -> Result<Option<StoredBlock>> {
        let mut bits = Vec::with_capacity(BLOCK_BITS);
        self.text.get_mut().allow(MAX_RECORD_BYTES);
        while bits.len() < BLOCK_BITS {
            let ahead = self.text.fill_buf().map_err(|error| text::failure(&self.name, error))?;
            let before = bits.len();
            bits.extend(
                ahead.iter().take(BLOCK_BITS - before).map(|c| c.wrapping_sub(b'0')).take_while(|bit| *bit < 2),
            );
            match ahead.first().copied() {
                None => break,
                Some(b'0' | b'1') => self.text.consume(bits.len() - before),
                Some(space) if space.is_ascii_whitespace() => {
                    self.line += u64::from(space == b'\n');
                    self.text.consume(1);
                }
                Some(_) => self.read_stamp()?,
            }
        }
        if bits.is_empty() {
            self.conclude();
            return Ok(None);
        } else if bits.len() < BLOCK_BITS {
            log::warn!("{}: it ends in the middle of a block, and was read as far as it goes", self.name);
        }
        self.has_unstamped |= self.stamps.is_empty();
        let (reading, channel) = (self.stamps.pop_front(), self.channel);
        Ok(Some(StoredBlock { reading, channel, bits, has_overflowed: false, level_dbm: None }))
    }

    /// A stamp may land anywhere, even within a line of bits.
    fn read_stamp(&mut self) -> Result<()> {
        let mut bytes = Vec::new();
        let read = self.text.by_ref().take(MAX_STAMP_LINE_LEN).read_until(b'\n', &mut bytes);
        read.map_err(|error| text::failure(&self.name, error))?;
        let line = String::from_utf8_lossy(&bytes);
        let ticks = || line.trim_end().strip_prefix(STAMP_PREFIX)?.strip_suffix(STAMP_SUFFIX)?.parse().ok();
        match ticks().filter(|_| self.stamps.len() < MAX_WAITING_STAMPS) {
            Some(ticks) => self.stamps.push_back(ClockReading { high: 0, ticks }),
            None if self.text.get_ref().ended_mid_line() => {}
            None => return Err(self.stray(line.trim_end())),
        }
        self.line += 1;
        Ok(())
    }

    fn stray(&self, text: &str) -> Error {
        malformed(format!("{text:?} is neither bits nor the stamp of a block"), "remove it")
            .about(format!("{}, line {}", self.name, self.line))
    }

    fn conclude(&self) {
        if self.has_unstamped {
            log::warn!(
                "{}: it has no stamps, so times count its bits and lost blocks go unseen; record without -b to keep them",
                self.name
            );
        }
    }
}

impl Iterator for TextBlocks {
    type Item = Result<StoredBlock>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_block().transpose()
    }
}
