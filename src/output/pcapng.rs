//! pcapng of link type 256, with nanosecond times.

use std::io::{self, Write};
use std::time::Duration;

use jiff::Timestamp;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};
use pcap_file::pcapng::blocks::interface_statistics::{InterfaceStatisticsBlock, InterfaceStatisticsOption};
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::blocks::section_header::{SectionHeaderBlock, SectionHeaderOption};
use pcap_file::pcapng::{PcapNgWriteError, PcapNgWriter};
use pcap_file::{DataLink, Endianness};

use super::WRITER;
use super::file::OutputFile;
use super::pdu_kinds::{HINDSIGHT, PduLabeller};
use super::sink::{Finding, Sink};
use crate::error::Result;
use crate::input::pcap::mark;
use crate::input::pcap::radio_header::{self, PduKind};
use crate::observation::Observation;
use crate::time::Time;

pub(crate) struct PcapngWriter<W: Write> {
    writer: PcapNgWriter<W>,
    /// Nanoseconds from 1970 to time zero.
    origin: i64,
    has_records: bool,
    elapsed: Option<Time>,
    data: Vec<u8>,
    labeller: PduLabeller,
}

fn into_io(error: PcapNgWriteError) -> io::Error {
    match error {
        PcapNgWriteError::Io(error) => error,
        other => io::Error::other(other),
    }
}

impl<W: Write> PcapngWriter<W> {
    /// Writes the header. Time zero is dated `started`, or else 1970.
    pub fn new(writer: W, started: Option<Timestamp>) -> io::Result<Self> {
        let options = vec![SectionHeaderOption::UserApplication(WRITER.into())];
        // From a pipe, Wireshark takes no other byte order than its own.
        let section = SectionHeaderBlock { options, endianness: Endianness::native(), ..SectionHeaderBlock::default() };
        let mut writer = PcapNgWriter::with_section_header(writer, section).map_err(into_io)?;
        let mut interface = InterfaceDescriptionBlock::new(DataLink::BLUETOOTH_LE_LL_WITH_PHDR, 0);
        interface.options.push(InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO));
        writer.write_pcapng_block(interface).map_err(into_io)?;
        let origin = started.and_then(|started| started.as_nanosecond().try_into().ok()).unwrap_or(0);
        Ok(Self {
            writer,
            origin,
            has_records: false,
            elapsed: None,
            data: Vec::new(),
            labeller: PduLabeller::new(Duration::ZERO),
        })
    }

    /// For a file that nobody reads until it is complete: a link's first packets are then labelled rightly too.
    pub fn with_hindsight(self) -> Self {
        Self { labeller: PduLabeller::new(HINDSIGHT), ..self }
    }

    pub fn observe(&mut self, observation: &Observation) -> io::Result<()> {
        if let Observation::Elapsed(time) = observation {
            self.elapsed = Some(*time);
        }
        self.labeller.push(observation);
        self.write_due()
    }

    fn write_due(&mut self) -> io::Result<()> {
        while let Some((observation, kind)) = self.labeller.pop() {
            self.write_labelled(&observation, kind)?;
        }
        Ok(())
    }

    fn write_labelled(&mut self, observation: &Observation, kind: PduKind) -> io::Result<()> {
        match observation {
            Observation::Packet(packet) => {
                let timestamp = self.timestamp(packet.time);
                self.data.clear();
                let missing = radio_header::encode(packet, kind, &mut self.data);
                let original_len = (self.data.len() + missing) as u32;
                let data = self.data.as_slice().into();
                let block = EnhancedPacketBlock { timestamp, original_len, data, ..EnhancedPacketBlock::default() };
                self.writer.write_pcapng_block(block).map(drop).map_err(into_io)
            }
            mark => self.write_mark(mark),
        }
    }

    pub fn get_mut(&mut self) -> &mut W {
        self.writer.get_mut()
    }

    /// The format has no time before 1970, so a list that starts earlier is moved as a whole.
    fn timestamp(&mut self, time: Time) -> Duration {
        if !std::mem::replace(&mut self.has_records, true) {
            self.origin = self.origin.max(time.as_nanos().saturating_neg());
        }
        Duration::from_nanos(self.origin.saturating_add(time.as_nanos()).try_into().unwrap_or(0))
    }

    fn write_mark(&mut self, observation: &Observation) -> io::Result<()> {
        let comment = mark::comment(observation).map(|text| CommonOption::Comment(text.into()));
        let options = comment.into_iter().map(InterfaceStatisticsOption::Common).collect();
        let block =
            InterfaceStatisticsBlock { interface_id: 0, timestamp: self.timestamp(observation.time()), options };
        self.writer.write_pcapng_block(block).map(drop).map_err(into_io)
    }
}

impl Sink for PcapngWriter<OutputFile> {
    fn write(&mut self, finding: Finding) -> Result<()> {
        let Finding::Observation(observation) = finding else { return Ok(()) };
        self.observe(observation).map_err(|error| self.get_mut().error(error))
    }

    fn flush(&mut self) -> Result<()> {
        self.get_mut().drain()
    }

    fn close(&mut self) -> Result<()> {
        self.labeller.end();
        self.write_due().map_err(|error| self.get_mut().error(error))?;
        if let Some(end) = self.elapsed.take() {
            self.write_mark(&Observation::Elapsed(end)).map_err(|error| self.get_mut().error(error))?;
        }
        self.flush()
    }

    fn commit(self: Box<Self>) -> Result<()> {
        self.writer.into_inner().commit()
    }
}
