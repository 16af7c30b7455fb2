//! Packets in the raw bits of a chip's LE 1M demodulator, such as an Ubertooth's.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::addresses::Reception;
use super::known::KnownAddresses;
use super::sequencer::Sequencer;
use super::{ObservationSink, Pace};
use crate::ble::{AccessAddress, Channel, ChannelSet, Header, crc, frame, whitening};
use crate::error::Result;
use crate::observation::Observation;
use crate::packet::{CrcStatus, Packet};
use crate::samples::BitBlock;
use crate::time::Time;

const PREAMBLE_BITS: usize = 8;
const LEAD_BITS: usize = PREAMBLE_BITS + 32;
const LONGEST_PACKET_BITS: usize = LEAD_BITS + 8 * (3 + 255 + crc::LEN);
/// Bits that are searched at a time.
const PASS_BITS: usize = 8192;

/// Wrong bits that a packet may have. This and the next are by judgement.
const MOST_PREAMBLE_ERRORS: u32 = 2;
/// With a good CRC. With a bad one, a wrong address bit counts as two of the preamble's.
const MOST_ADDRESS_ERRORS: u32 = 3;
/// The header bits that a link's packets rarely set. Noise offers thousands of addresses a second.
const RARE_FLAGS: u8 = 0xE0;

/// Where a block's bits start in the buffer, and what it said of them.
struct BitStamp {
    first_bit: isize,
    time: Time,
    level_dbm: Option<f32>,
}

/// Finds packets in a chip's raw bits. It gives `Listening` and `Elapsed` too.
pub struct BitstreamReceiver {
    sequencer: Sequencer,
    known_addresses: Arc<KnownAddresses>,
    channel: Option<Channel>,
    /// Unbroken bits that have not been searched yet.
    bits: Vec<u8>,
    stamps: VecDeque<BitStamp>,
}

impl Default for BitstreamReceiver {
    fn default() -> Self {
        let sequencer = Sequencer::new(Pace::Recording);
        Self { sequencer, known_addresses: Arc::default(), channel: None, bits: Vec::new(), stamps: VecDeque::new() }
    }
}

impl BitstreamReceiver {
    pub fn push(&mut self, block: &BitBlock, sink: ObservationSink) -> Result<()> {
        if !block.continues || self.channel != Some(block.channel) {
            if let Some(end) = self.search(true) {
                self.sequencer.announce(Observation::Listening(end, ChannelSet::EMPTY));
                self.sequencer.release(sink)?;
            }
            let start = block.time.max(self.sequencer.complete_until());
            self.sequencer.announce(Observation::Listening(start, [block.channel].into_iter().collect()));
            self.channel = Some(block.channel);
        }
        self.stamps.push_back(BitStamp {
            first_bit: self.bits.len() as isize,
            time: block.time,
            level_dbm: block.level_dbm,
        });
        self.bits.extend_from_slice(&block.bits);
        if self.bits.len() >= PASS_BITS + LONGEST_PACKET_BITS {
            self.search(false);
            self.sequencer.release(sink)?;
        }
        Ok(())
    }

    pub fn finish(mut self, sink: ObservationSink) -> Result<()> {
        self.search(true);
        self.sequencer.finish(sink)
    }

    /// Searches as far as whole packets fit, or to the end. Gives the time that it reached.
    fn search(&mut self, to_the_end: bool) -> Option<Time> {
        let channel = self.channel?;
        let len = if to_the_end { self.bits.len() } else { self.bits.len() - LONGEST_PACKET_BITS };
        let mut window = 0_u64;
        for last in 0..self.bits.len().min(len + LEAD_BITS - 1) {
            window = window >> 1 | u64::from(self.bits[last]) << (LEAD_BITS - 1);
            let preamble = if window >> PREAMBLE_BITS & 1 == 0 { 0xAA } else { 0x55 };
            let preamble_errors = (window as u8 ^ preamble).count_ones();
            if preamble_errors <= MOST_PREAMBLE_ERRORS && last + 1 >= LEAD_BITS {
                let word = AccessAddress::new((window >> PREAMBLE_BITS) as u32);
                if let Some(packet) = self.packet_at(last + 1 - LEAD_BITS, channel, word, preamble_errors) {
                    self.sequencer.add(Reception { packet, strong: false });
                }
            }
        }
        let (time, _) = self.stamp_of(len)?;
        self.sequencer.advance(time, to_the_end);
        self.known_addresses = self.sequencer.known_addresses();
        self.bits.drain(..len);
        self.stamps.iter_mut().for_each(|stamp| stamp.first_bit -= len as isize);
        let current = self.stamps.partition_point(|stamp| stamp.first_bit <= 0) - 1;
        self.stamps.drain(..if to_the_end { self.stamps.len() } else { current });
        Some(self.sequencer.complete_until())
    }

    fn packet_at(&self, start: usize, channel: Channel, word: AccessAddress, preamble_errors: u32) -> Option<Packet> {
        let (known, errors) = self.known_addresses.nearest(word);
        let is_known = errors <= MOST_ADDRESS_ERRORS;
        if !is_known && preamble_errors > 0 {
            return None;
        }
        let read = |address| self.read(start, channel, address);
        if !is_known {
            let flags = frame::bytes(&self.bits[start + LEAD_BITS..]).next()? ^ whitening::mask(channel).next()?;
            return (flags & RARE_FLAGS == 0 && word.is_possible_for_link()).then(|| read(word))?;
        }
        let packet = read(known)?;
        if self.known_addresses.is_from_sibling(&packet, word) {
            return read(word);
        }
        (packet.crc == CrcStatus::Ok || 2 * errors + preamble_errors <= MOST_PREAMBLE_ERRORS).then_some(packet)
    }

    fn read(&self, start: usize, channel: Channel, address: AccessAddress) -> Option<Packet> {
        let mask = || whitening::mask_for(address, channel);
        let body = || frame::bytes(&self.bits[start + LEAD_BITS..]).zip(mask()).map(|(a, b)| a ^ b);
        let mut bytes: Vec<u8> = body().take(Header::MIN_LEN).collect();
        if let Some(header) = Header::of_opening(address, &bytes) {
            bytes = body().take(header.pdu_len() + crc::LEN).collect();
        }
        let (time, level_db) = self.stamp_of(start)?;
        let mut packet = Packet { level_db, ..Packet::new(time, channel, address) };
        packet.set_body(bytes, self.known_addresses.crc_init(address));
        Some(packet)
    }

    fn stamp_of(&self, bit: usize) -> Option<(Time, Option<f32>)> {
        let stamp =
            &self.stamps[self.stamps.partition_point(|stamp| stamp.first_bit <= bit as isize).checked_sub(1)?];
        Some((stamp.time + Duration::from_micros(stamp.first_bit.abs_diff(bit as isize) as u64), stamp.level_dbm))
    }
}
