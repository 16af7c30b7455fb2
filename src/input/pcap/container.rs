//! The records of a pcap or pcapng file, whatever they hold.

use std::error::Error as StdError;
use std::io;
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapReader, PcapTsResolution};
use pcap_file::pcapng::blocks::interface_statistics::InterfaceStatisticsOption;
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::{Block, PcapNgReader};

use crate::error::{Error, ErrorKind, Result, io_error};
use crate::input::malformed;
use crate::input::stream::Stream;
use crate::time::Time;

/// The longest record or block. A longer one is taken for the end of a damaged file.
const MAX_BLOCK_BYTES: usize = 1 << 20;
const MAX_INTERFACES: usize = 4096;

pub(super) struct PcapRecord<'a> {
    pub interface: u32,
    pub link: DataLink,
    /// The host's time, since 1970.
    pub time: Time,
    pub data: &'a [u8],
}

pub(super) enum ContainerEntry<'a> {
    Packet(PcapRecord<'a>),
    /// A comment on an interface at a time.
    Comment(Time, &'a str),
    /// Interfaces are numbered afresh.
    Section,
    Damaged,
}

type Visit<'a> = &'a mut dyn FnMut(ContainerEntry) -> Result<()>;

/// Visits each entry, as far as the file can be read.
pub(super) fn read(stream: Stream, visit: Visit) -> Result<()> {
    let name = stream.name();
    if stream.head().starts_with(b"\n\r\r\n") {
        read_pcapng(stream, &name, visit)
    } else {
        read_pcap(stream, &name, visit)
    }
}

fn read_pcap(stream: Stream, name: &str, visit: Visit) -> Result<()> {
    let mut reader = PcapReader::with_capacity(stream, MAX_BLOCK_BYTES).map_err(|error| bad_header(&error))?;
    let header = reader.header();
    let fraction = if header.ts_resolution == PcapTsResolution::MicroSecond { 1000 } else { 1 };
    let mut count = 0;
    // Raw, since some sniffers write fractions of more than a second, and lengths that disagree.
    while let Some(record) = reader.next_raw_packet() {
        let record = match record {
            Ok(record) => record,
            Err(error) => return stop(name, count, &error),
        };
        let time = Duration::from_secs(record.ts_sec.into()) + fraction * Duration::from_nanos(record.ts_frac.into());
        visit(ContainerEntry::Packet(PcapRecord {
            interface: 0,
            link: header.datalink,
            time: Time::ZERO + time,
            data: &record.data,
        }))?;
        count += 1;
    }
    Ok(())
}

fn read_pcapng(stream: Stream, name: &str, visit: Visit) -> Result<()> {
    let mut reader = PcapNgReader::with_capacity(stream, MAX_BLOCK_BYTES).map_err(|error| bad_header(&error))?;
    let mut count = 0;
    // Raw, so that a block with a faulty field costs only itself.
    while let Some(block) = reader.next_raw_block() {
        let (block, state) = match block {
            Ok(block) => block,
            Err(error) => return stop(name, count, &error),
        };
        let Ok(block) = block.try_into_block(state) else {
            visit(ContainerEntry::Damaged)?;
            continue;
        };
        let (interface, time, data) = match &block {
            Block::EnhancedPacket(packet) => (packet.interface_id, packet.timestamp, &packet.data),
            Block::Packet(packet) => (packet.interface_id.into(), packet.timestamp, &packet.data),
            other => {
                visit_other(other, state.interfaces().len(), visit)?;
                continue;
            }
        };
        if let Some(description) = state.interfaces().get(interface as usize) {
            visit(ContainerEntry::Packet(PcapRecord {
                interface,
                link: description.linktype,
                time: Time::ZERO + time,
                data,
            }))?;
            count += 1;
        }
    }
    Ok(())
}

fn visit_other(block: &Block, interfaces: usize, visit: Visit) -> Result<()> {
    match block {
        Block::SectionHeader(_) => visit(ContainerEntry::Section),
        Block::InterfaceStatistics(statistics) => statistics.options.iter().try_for_each(|option| match option {
            InterfaceStatisticsOption::Common(CommonOption::Comment(text)) => {
                visit(ContainerEntry::Comment(Time::ZERO + statistics.timestamp, text))
            }
            _ => Ok(()),
        }),
        Block::SimplePacket(_) => {
            Err(Error::new(ErrorKind::Unsupported, "its packets have no times", "save it with enhanced packet blocks"))
        }
        _ if interfaces > MAX_INTERFACES => {
            Err(Error::new(ErrorKind::Limit, format!("it has over {MAX_INTERFACES} interfaces"), "split it"))
        }
        _ => Ok(()),
    }
}

fn root_cause<'a>(error: &'a (dyn StdError + 'static)) -> &'a (dyn StdError + 'static) {
    error.source().map_or(error, root_cause)
}

fn bad_header(error: &(dyn StdError + 'static)) -> Error {
    malformed(
        format!("its pcap header is broken: {}", root_cause(error)),
        "check that it is whole, or rewrite it with editcap",
    )
}

/// A cut or damaged file ends with a warning; a failing disk is an error.
fn stop(name: &str, count: u64, error: &(dyn StdError + 'static)) -> Result<()> {
    let cause = root_cause(error);
    match cause.downcast_ref::<io::Error>() {
        Some(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
            log::warn!("{name}: it is cut short after {count} packets, and was read as far as it goes");
        }
        Some(error) => return Err(io_error(name, io::Error::new(error.kind(), error.to_string()))),
        None if count == 0 => return Err(bad_header(error)),
        None => log::warn!("{name}: it is damaged after {count} packets ({cause}), and was read up to there"),
    }
    Ok(())
}
