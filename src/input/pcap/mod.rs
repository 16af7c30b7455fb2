//! pcap and pcapng files from BLE sniffers.

mod channels;
mod container;
pub(super) mod frame;
pub(crate) mod mark;
mod nordic;
pub(crate) mod ppi;
pub(crate) mod radio_header;
mod stamps;

use std::collections::HashMap;

use jiff::Timestamp;
use pcap_file::DataLink;

use super::list::Collector;
use super::options::no_channel;
use super::stream::Stream;
use super::{CaptureOptions, Input, malformed};
use crate::ble::{Channel, Phy};
use crate::error::{Error, ErrorKind, Result};
use crate::observation::Observation;
use crate::packet::Packet;
use crate::time::Time;
use channels::{ADVERTISING_CHANNEL, ChannelInference};
use container::{ContainerEntry, PcapRecord};
use stamps::Stamps;

/// Earlier times, in 2000, come from a clock that was never set.
const EARLIEST_TRUE_DATE: Time = Time::from_nanos(946_684_800_000_000_000);

pub(super) fn open(stream: Stream, options: &CaptureOptions) -> Result<Input> {
    let name = stream.name();
    let mut reader = PcapReader { channel: options.only_channel(), ..PcapReader::default() };
    container::read(stream, &mut |entry| reader.take(entry))?;
    let format = reader.conclude(&name)?;
    let (list, origin) = reader.stamps.correct(reader.collector.finish()?, &name).rebase()?;
    let mut input = list.into_input(format, options);
    input.description.started = origin
        .filter(|&origin| origin > EARLIEST_TRUE_DATE)
        .and_then(|origin| Timestamp::from_nanosecond(origin.as_nanos().into()).ok());
    Ok(input)
}

/// What one interface's sniffer needs remembered from packet to packet.
#[derive(Default)]
struct Clocks {
    nordic: nordic::NordicClock,
    ubertooth: ppi::PpiClock,
}

#[derive(Default)]
struct PcapReader {
    /// For link type 251, which names none.
    channel: Option<Channel>,
    follower: ChannelInference,
    /// Packets of links that the follower could place, and could not.
    followed: u64,
    unfollowed: u64,
    collector: Collector,
    stamps: Stamps,
    clocks: HashMap<u32, Clocks>,
    link_read: Option<DataLink>,
    link_passed_over: Option<DataLink>,
    damaged: u64,
}

impl PcapReader {
    fn take(&mut self, entry: ContainerEntry) -> Result<()> {
        match entry {
            ContainerEntry::Packet(record) => {
                if let Some(packet) = self.decode(&record)? {
                    self.link_read = Some(record.link);
                    self.stamps.count(&packet, record.link);
                    self.collector.push(packet)?;
                }
            }
            ContainerEntry::Comment(time, text) => {
                mark::parse(time, text).map_or(Ok(()), |mark| self.collector.mark(mark))?;
            }
            ContainerEntry::Section => self.clocks.clear(),
            ContainerEntry::Damaged => self.damaged += 1,
        }
        Ok(())
    }

    fn decode(&mut self, record: &PcapRecord) -> Result<Option<Packet>> {
        let clocks = self.clocks.entry(record.interface).or_default();
        // Link type 157 is for private use, and was Nordic's before 272.
        let is_nordic = record.link == DataLink::USER10 && nordic::lengths_fit(record.data);
        let packet = match if is_nordic { DataLink::NORDIC_BLE } else { record.link } {
            DataLink::BLUETOOTH_LE_LL_WITH_PHDR => radio_header::decode(record),
            DataLink::BLUETOOTH_LE_LL => {
                match frame::decode(record.data, record.time, self.channel.unwrap_or(ADVERTISING_CHANNEL), Phy::Le1M) {
                    Some(packet) if self.channel.is_none() => return Ok(self.follow(packet)),
                    packet => packet,
                }
            }
            DataLink::PPI if ppi::holds_ble(record.data) => ppi::decode(record, &mut clocks.ubertooth),
            DataLink::NORDIC_BLE if nordic::is_other_message(record.data) => return Ok(None),
            DataLink::NORDIC_BLE => match nordic::decode(record, &mut clocks.nordic) {
                Some((packet, nordic::NordicContinuity::Broken)) => {
                    self.collector.mark(Observation::UncountedLoss(packet.time))?;
                    Some(packet)
                }
                decoded => decoded.map(|(packet, _)| packet),
            },
            link => {
                self.link_passed_over = Some(link);
                return Ok(None);
            }
        };
        self.damaged += u64::from(packet.is_none());
        Ok(packet)
    }

    fn follow(&mut self, packet: Packet) -> Option<Packet> {
        let channel = self.follower.channel_of(&packet);
        self.followed += u64::from(channel.is_some_and(Channel::is_data));
        self.unfollowed += u64::from(channel.is_none());
        channel.map(|channel| packet.with(|new| new.channel = channel))
    }

    /// Tells of what was left out, and gives the format in words.
    fn conclude(&self, name: &str) -> Result<String> {
        if self.unfollowed > 0 && self.followed == 0 {
            return Err(no_channel());
        }
        let Some(link) = self.link_read else {
            return match (self.link_passed_over, self.damaged) {
                (None, 0) => Ok("pcap".to_owned()),
                (None, count) => Err(malformed(
                    format!("none of its {count} records holds a BLE packet"),
                    "check that its link type is right",
                )),
                (Some(link), _) => Err(Error::new(
                    ErrorKind::Unsupported,
                    format!("its link type is {} ({link:?}), with no BLE packets off the air", u32::from(link)),
                    "use a sniffer's capture of link type 256, 272, 157, 251 or an Ubertooth's 192",
                )),
            };
        };
        if let Some(other) = self.link_passed_over {
            log::warn!("{name}: its records of link type {} are no BLE packets and are left out", u32::from(other));
        }
        if link == DataLink::BLUETOOTH_LE_LL && self.channel.is_none() {
            log::warn!(
                "{name}: it names no channels, so advertising is put on {ADVERTISING_CHANNEL} and connections where \
                 their set-up leads; if one channel was heard, give it with --channels"
            );
        }
        if self.unfollowed > 0 {
            log::warn!(
                "{name}: {} of its packets belong to no set-up that it holds, and are left out",
                self.unfollowed
            );
        }
        if self.damaged > 0 {
            log::warn!("{name}: {} of its records are damaged or name no BLE channel, and are left out", self.damaged);
        }
        Ok(format!("pcap, link type {}", u32::from(link)))
    }
}
