//! The binary records of `ubertooth-dump`.

use std::io::{BufReader, Read};

use jiff::Timestamp;

use super::timeline::{BlockTimeline, StoredBlock};
use super::{BLOCK_BITS, ClockReading, Rssi};
use crate::ble::Channel;
use crate::error::{Error, ErrorKind, Result, io_error};
use crate::input::stream::Stream;
use crate::input::{Input, malformed};
use crate::samples::BitBlock;

const DATA_LEN: usize = BLOCK_BITS / 8;
const RECORD_LEN: usize = 18 + DATA_LEN;

const RAW_SYMBOLS: u8 = 0;
const LAST_KIND: u8 = 6;

/// Status: bits were lost in or before this block.
const OVERFLOWED: u8 = 0x07;
const FIFO_OVERFLOW: u8 = 0x04;
/// Status: the radio was being retuned.
const DISCARD: u8 = 0x20;

/// The frequency is given in MHz above this, up to 2480.
const BASE_MHZ: u16 = 2402;
const LAST_FREQUENCY: u8 = 78;

/// Records that are looked at to recognise the format.
const SAMPLED_RECORDS: usize = 16;

struct DumpRecord {
    unix_seconds: u32,
    kind: u8,
    status: u8,
    frequency: u8,
    reading: ClockReading,
    level_dbm: Option<f32>,
    data: [u8; DATA_LEN],
}

impl DumpRecord {
    fn parse(bytes: &[u8; RECORD_LEN]) -> Self {
        let &[s0, s1, s2, s3, kind, status, frequency, high, rest @ ..] = bytes;
        let [t0, t1, t2, t3, rssi_max, _, _, rssi_count, _, _, data @ ..] = rest;
        Self {
            unix_seconds: u32::from_be_bytes([s0, s1, s2, s3]),
            kind,
            status,
            frequency,
            reading: ClockReading { high, ticks: u32::from_le_bytes([t0, t1, t2, t3]) },
            level_dbm: (rssi_count > 0).then(|| Rssi(rssi_max).dbm()),
            data,
        }
    }

    fn is_plausible(&self) -> bool {
        self.kind <= LAST_KIND && self.frequency <= LAST_FREQUENCY && self.reading.fits_short_wrap()
    }

    /// The earliest is the top bit of each byte.
    fn bits(&self) -> Vec<u8> {
        self.data.iter().flat_map(|byte| (0..8).rev().map(move |position| byte >> position & 1)).collect()
    }
}

/// The record of a block that was complete at `reading`.
pub(crate) fn encode(block: &BitBlock, reading: ClockReading, unix_seconds: u32, after_loss: bool) -> Vec<u8> {
    let frequency = (block.channel.frequency_hz() / 1e6) as u16 - BASE_MHZ;
    let Rssi(rssi) = Rssi::of(block.level_dbm);
    let mut bytes = unix_seconds.to_be_bytes().to_vec();
    bytes.extend([RAW_SYMBOLS, if after_loss { FIFO_OVERFLOW } else { 0 }, frequency as u8, reading.high]);
    bytes.extend(reading.ticks.to_le_bytes());
    bytes.extend([rssi, rssi, rssi, block.level_dbm.is_some().into(), 0, 0]);
    bytes.extend(block.bits.chunks(8).map(|bits| bits.iter().fold(0, |byte, bit| byte << 1 | bit)));
    bytes.resize(RECORD_LEN, 0);
    bytes
}

/// The format has no magic number, but its clocks advance as nothing else's bytes do.
pub(in crate::input) fn is_start_of_dump(head: &[u8]) -> bool {
    let records: Vec<_> = head.as_chunks().0.iter().take(SAMPLED_RECORDS).map(DumpRecord::parse).collect();
    let follows = |pair: &&[DumpRecord]| {
        pair[1].unix_seconds.wrapping_sub(pair[0].unix_seconds) <= 1 && pair[1].reading.ticks > pair[0].reading.ticks
    };
    records.len() > 1
        && records.iter().all(DumpRecord::is_plausible)
        && 2 * records.windows(2).filter(follows).count() >= records.len()
}

pub(in crate::input) fn open(stream: Stream) -> Result<Input> {
    let first = stream.head().first_chunk().map(DumpRecord::parse).filter(DumpRecord::is_plausible);
    let first =
        first.ok_or_else(|| malformed("it does not start with a record of ubertooth-dump", "check --format"))?;
    let blocks = DumpBlocks {
        name: stream.name(),
        bytes: BufReader::new(stream),
        has_blocks: false,
        damaged: 0,
        off_channel: None,
    };
    let mut input = Input::new("ubertooth-dump", BlockTimeline::source(blocks.name.clone(), Box::new(blocks)));
    input.description.started =
        Timestamp::from_second(first.unix_seconds.into()).ok().filter(|_| first.unix_seconds > 0);
    Ok(input)
}

struct DumpBlocks {
    name: String,
    bytes: BufReader<Stream>,
    has_blocks: bool,
    damaged: u64,
    /// A frequency between the channels, in MHz, that blocks were recorded on.
    off_channel: Option<u16>,
}

impl DumpBlocks {
    fn next_block(&mut self) -> Result<Option<StoredBlock>> {
        while let Some(record) = self.next_record()? {
            let megahertz = BASE_MHZ + u16::from(record.frequency);
            match Channel::from_megahertz(megahertz) {
                _ if !record.is_plausible() => self.damaged += 1,
                _ if record.kind != RAW_SYMBOLS || record.status & DISCARD != 0 => {}
                None => self.off_channel = Some(megahertz),
                Some(channel) => {
                    self.has_blocks = true;
                    return Ok(Some(StoredBlock {
                        reading: Some(record.reading),
                        channel,
                        bits: record.bits(),
                        has_overflowed: record.status & OVERFLOWED != 0,
                        level_dbm: record.level_dbm,
                    }));
                }
            }
        }
        self.conclude().map(|()| None)
    }

    fn next_record(&mut self) -> Result<Option<DumpRecord>> {
        let mut bytes = Vec::with_capacity(RECORD_LEN);
        let mut record = self.bytes.by_ref().take(RECORD_LEN as u64);
        if (1..RECORD_LEN).contains(&record.read_to_end(&mut bytes).map_err(|error| io_error(&self.name, error))?) {
            log::warn!("{}: it ends in the middle of a block, and was read as far as it goes", self.name);
        }
        Ok(bytes.first_chunk().map(DumpRecord::parse))
    }

    fn conclude(&self) -> Result<()> {
        let name = &self.name;
        let unusable = |cause: String, remedy| Err(Error::new(ErrorKind::Unsupported, cause, remedy).about(name));
        match (self.has_blocks, self.off_channel) {
            (false, Some(megahertz)) => {
                let remedy = "tune first to an even frequency, such as with ubertooth-util -c2450";
                return unusable(format!("it was recorded at {megahertz} MHz, which is no BLE channel"), remedy);
            }
            (false, None) => return unusable("it holds no raw symbols".to_owned(), "record with ubertooth-dump -l"),
            (true, Some(megahertz)) => log::warn!("{name}: blocks at {megahertz} MHz, no BLE channel, are left out"),
            (true, None) => {}
        }
        if self.damaged > 0 {
            log::warn!("{name}: {} of its records are damaged and are left out", self.damaged);
        }
        Ok(())
    }
}

impl Iterator for DumpBlocks {
    type Item = Result<StoredBlock>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_block().transpose()
    }
}
