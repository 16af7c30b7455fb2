//! The files that an Ubertooth's tools write, for the simulator.

use std::io;
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};

use super::file::OutputFile;
use crate::error::{Error, Result, io_error};
use crate::input::pcap::ppi;
use crate::input::ubertooth::{BLOCK_DURATION, ClockReading, dump, text};
use crate::packet::Packet;
use crate::samples::BitBlock;
use crate::time::Time;

fn host_time(time: Time) -> Duration {
    Duration::from_nanos(time.as_nanos().try_into().unwrap_or(0))
}

/// How `ubertooth-dump` was run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DumpForm {
    Binary,
    /// With `-b`, and standard error, which carries the stamps, in the same file.
    Text,
}

/// Writes blocks of 400 bits, whose times are on the radio's own clock.
pub(crate) struct DumpWriter {
    file: OutputFile,
    form: DumpForm,
    has_blocks: bool,
}

impl DumpWriter {
    pub fn new(file: OutputFile, form: DumpForm) -> Self {
        Self { file, form, has_blocks: false }
    }

    pub fn write(&mut self, block: &BitBlock) -> Result<()> {
        let complete = block.time + BLOCK_DURATION;
        let after_loss = std::mem::replace(&mut self.has_blocks, true) && !block.continues;
        let bytes = match self.form {
            DumpForm::Binary => {
                dump::encode(block, ClockReading::at(complete), host_time(complete).as_secs() as u32, after_loss)
            }
            DumpForm::Text => text::encode(block, ClockReading::at(complete)),
        };
        io::Write::write_all(&mut self.file, &bytes).map_err(|error| self.file.error(error))
    }

    pub fn finish(self) -> Result<()> {
        self.file.commit()
    }
}

/// Writes pcap as `ubertooth-btle -c` does, stamping each packet with its `time`.
pub(crate) struct PpiWriter {
    writer: PcapWriter<OutputFile>,
    name: String,
}

fn failure(name: &str, error: impl std::error::Error) -> Error {
    let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
    let kind = cause.map_or(io::ErrorKind::InvalidInput, io::Error::kind);
    io_error(name, io::Error::new(kind, cause.map_or(error.to_string(), io::Error::to_string)))
}

impl PpiWriter {
    pub fn new(file: OutputFile) -> Result<Self> {
        let header = PcapHeader {
            datalink: DataLink::PPI,
            ts_resolution: PcapTsResolution::NanoSecond,
            ..PcapHeader::default()
        };
        let name = file.name();
        Ok(Self { writer: PcapWriter::with_header(file, header).map_err(|error| failure(&name, error))?, name })
    }

    pub fn write(&mut self, packet: &Packet) -> Result<()> {
        let mut data = Vec::new();
        let missing = ppi::encode(packet, ClockReading::at(packet.time), &mut data);
        let record = PcapPacket::new(host_time(packet.time), (data.len() + missing) as u32, data);
        let record = record.map_err(|error| failure(&self.name, error))?;
        self.writer.write_packet(&record).map(drop).map_err(|error| failure(&self.name, error))
    }

    pub fn finish(self) -> Result<()> {
        self.writer.into_inner().commit()
    }
}
