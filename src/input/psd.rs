//! The `.psd` files of TI's SmartRF Packet Sniffer with a CC2540: records of 271 bytes, and no file header.

use super::list::Collector;
use super::pcap::frame;
use super::stream::Stream;
use super::{CaptureOptions, Input, malformed};
use crate::ble::{Channel, Phy};
use crate::error::Result;
use crate::packet::{CrcStatus, Packet};
use crate::time::Time;

const RECORD_LEN: usize = 271;
/// The low 16 bits of a time count ticks of 1/32 µs up to this, and the others count its overflows.
const TICKS_PER_OVERFLOW: u64 = 5000;
const TICKS_PER_MICROSECOND: u64 = 32;
const CRC_GOOD: u8 = 0x80;
/// Records that are looked at to recognise the format.
const SAMPLED_RECORDS: usize = 4;

/// The level is left out, since its readers disagree on the offset by 21 dB.
fn decode(record: &[u8; RECORD_LEN]) -> Option<Packet> {
    let stamp = u64::from_le_bytes(*record[5..].first_chunk()?);
    let len = usize::from(u16::from_le_bytes([record[13], record[14]]));
    let [_, bytes @ .., _level, status] = record[15..].get(..len)? else { return None };
    let ticks = u128::from((stamp >> 16) * TICKS_PER_OVERFLOW + (stamp & 0xFFFF));
    let time = Time::from_nanos((ticks * 1000 / u128::from(TICKS_PER_MICROSECOND)).try_into().ok()?);
    let packet = frame::decode(bytes, time, Channel::new(status & !CRC_GOOD)?, Phy::Le1M)?;
    Some(packet.with(|packet| packet.crc = if status & CRC_GOOD != 0 { CrcStatus::Ok } else { CrcStatus::Bad }))
}

/// Whether it starts with records that hold packets, and are numbered in a row.
pub(super) fn is_start_of_psd(head: &[u8]) -> bool {
    let records = head.as_chunks::<RECORD_LEN>().0;
    let number = |record: &[u8; RECORD_LEN]| u32::from_le_bytes([record[1], record[2], record[3], record[4]]);
    let follows =
        |pair: &[[u8; RECORD_LEN]]| number(&pair[1]) == number(&pair[0]).wrapping_add(1) && decode(&pair[0]).is_some();
    records.get(..SAMPLED_RECORDS).is_some_and(|first| first.windows(2).all(follows))
}

pub(super) fn open(mut stream: Stream, options: &CaptureOptions) -> Result<Input> {
    let (mut collector, mut record) = (Collector::default(), [0; RECORD_LEN]);
    let (mut good, mut damaged) = (0_u64, 0_u64);
    let rest = loop {
        match stream.fill(&mut record)? {
            RECORD_LEN => {}
            rest => break rest,
        }
        match decode(&record) {
            Some(packet) => collector.push(packet).map(|()| good += 1)?,
            None => damaged += 1,
        }
    };
    if damaged > good || (good == 0 && rest > 0) {
        let remedy = "of the .psd files, only those of TI's SmartRF Packet Sniffer for Bluetooth LE are read";
        return Err(malformed("most of its records hold no BLE packet", remedy));
    }
    if damaged > 0 {
        log::warn!("{}: {damaged} of its records are damaged, and are left out", stream.name());
    }
    if rest > 0 {
        log::warn!("{}: it is cut short after {good} packets, and was read as far as it goes", stream.name());
    }
    Ok(collector.finish()?.rebase()?.0.into_input("TI SmartRF .psd", options))
}
