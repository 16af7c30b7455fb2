//! The tables of our own files that hold the observations.

use std::fmt::Display;

use hdf5::types::{FixedAscii, TypeDescriptor, VarLenArray};
use hdf5::{File, H5Type};

use super::{check_storage, text, unreadable};
use crate::ble::{AccessAddress, Channel, ChannelSet, CrcInit};
use crate::burst::{Burst, WifiModulation};
use crate::error::Result;
use crate::input::list::Collector;
use crate::input::list::bursts::{self, BurstField};
use crate::input::list::fields::{self, Detail, MAX_PDU_BYTES};
use crate::input::{CaptureOptions, Input, check_version, malformed};
use crate::observation::Observation;
use crate::packet::Packet;
use crate::time::Time;

/// Raised only if a table or column is ever removed or changes its meaning.
pub(crate) const VERSION: u32 = 1;
pub(crate) const VERSION_KEY: &str = "hopcast_format_version";
pub(crate) const STARTED: &str = "started";

const ROWS_AT_A_TIME: usize = 4096;

const LISTENING: &str = "listening";
const UNCOUNTED_LOSS: &str = "uncounted-loss";
const SENSING: &str = "sensing";
const END: &str = "end";

/// A row of the table at `/NAME`.
pub(crate) trait Hdf5Row: H5Type + Clone {
    const NAME: &str;
    const DESCRIPTION: &str;
    /// One for each column; empty where there is none.
    const UNITS: &[&str];
}

/// Declares a [`Hdf5Row`], with each column's unit after its type.
macro_rules! table {
    ($row:ident, $name:literal, $description:literal, { $($column:ident: $type:ty = $unit:literal,)* }) => {
        #[derive(Clone, hdf5::H5Type)]
        #[repr(C)]
        pub(crate) struct $row {
            $($column: $type,)*
        }

        impl Hdf5Row for $row {
            const NAME: &str = $name;
            const DESCRIPTION: &str = $description;
            const UNITS: &[&str] = &[$($unit),*];
        }
    };
}
pub(crate) use table;

/// One of our own words; empty for an unknown value.
pub(crate) fn word<const N: usize>(value: Option<impl Display>) -> FixedAscii<N> {
    FixedAscii::from_ascii(&value.map(|value| value.to_string()).unwrap_or_default())
        .expect("the column fits its words")
}

table!(PacketRow, "packets", "The packets heard, in order of time", {
    time_ns: i64 = "ns",
    channel: u8 = "channel index",
    access_address: u32 = "",
    phy: FixedAscii<8> = "",
    pdu: VarLenArray<u8> = "",
    crc: FixedAscii<8> = "",
    crc_bytes: i32 = "",
    crc_init: i32 = "",
    role: FixedAscii<10> = "",
    level_db: f32 = "dB full scale from IQ, dBm from a sniffer",
    snr_db: f32 = "dB",
    carrier_offset_hz: f32 = "Hz",
});

impl From<&Packet> for PacketRow {
    fn from(packet: &Packet) -> Self {
        Self {
            time_ns: packet.time.as_nanos(),
            channel: packet.channel.index(),
            access_address: packet.access_address.value(),
            phy: word(Some(packet.phy)),
            pdu: VarLenArray::from_slice(&packet.pdu),
            crc: word(Some(fields::crc_word(packet.crc))),
            crc_bytes: packet.crc_bytes.map_or(-1, |[a, b, c]| i32::from_be_bytes([0, a, b, c])),
            crc_init: packet.crc_init.map_or(-1, |crc_init| crc_init.value() as i32),
            role: word(packet.role.map(fields::role_word)),
            level_db: packet.level_db.unwrap_or(f32::NAN),
            snr_db: packet.snr_db.unwrap_or(f32::NAN),
            carrier_offset_hz: packet.carrier_offset_hz.unwrap_or(f32::NAN),
        }
    }
}

impl PacketRow {
    fn packet(&self) -> Result<Packet> {
        if self.pdu.len() > MAX_PDU_BYTES {
            return Err(malformed(format!("the PDU has {} bytes", self.pdu.len()), "give header and payload alone"));
        }
        let known = |value: f32| value.is_finite().then_some(value);
        let (time, address) = (Time::from_nanos(self.time_ns), AccessAddress::new(self.access_address));
        let [_, crc_bytes @ ..] = self.crc_bytes.to_be_bytes();
        let mut packet = Packet::new(time, Channel::try_from(self.channel)?, address).with(|new| {
            new.pdu = self.pdu.to_vec();
            new.crc_bytes = (self.crc_bytes >= 0).then_some(crc_bytes);
            new.crc_init = self.crc_init.try_into().ok().map(CrcInit::new);
            new.level_db = known(self.level_db);
            new.snr_db = known(self.snr_db);
            new.carrier_offset_hz = known(self.carrier_offset_hz);
        });
        let words = [
            (Detail::Phy, self.phy.as_bytes()),
            (Detail::Crc, self.crc.as_bytes()),
            (Detail::Role, self.role.as_bytes()),
        ];
        words.into_iter().try_for_each(|(detail, word)| detail.apply(&String::from_utf8_lossy(word), &mut packet))?;
        Ok(packet)
    }
}

table!(BurstRow, "bursts", "The energy that was no BLE packet, in order of time", {
    time_ns: i64 = "ns",
    duration_ns: i64 = "ns",
    frequency_hz: f64 = "Hz",
    width_hz: f64 = "Hz",
    level_db: f32 = "dB full scale from IQ",
    kind: FixedAscii<12> = "",
    modulation: FixedAscii<8> = "",
});

impl From<&Burst> for BurstRow {
    fn from(burst: &Burst) -> Self {
        Self {
            time_ns: burst.time.as_nanos(),
            duration_ns: (Time::ZERO + burst.duration).as_nanos(),
            frequency_hz: burst.frequency_hz,
            width_hz: burst.width_hz,
            level_db: burst.level_db.unwrap_or(f32::NAN),
            kind: word(Some(burst.kind)),
            modulation: word(burst.modulation.map(WifiModulation::name)),
        }
    }
}

impl BurstRow {
    /// It goes through text, to be checked as every list of bursts is.
    fn burst(&self) -> Result<Burst> {
        let fields = [
            (BurstField::Duration(0), self.duration_ns.to_string()),
            (BurstField::Frequency(0), self.frequency_hz.to_string()),
            (BurstField::Width(0), self.width_hz.to_string()),
            (BurstField::Level, self.level_db.to_string()),
            (BurstField::Kind, String::from_utf8_lossy(self.kind.as_bytes()).into_owned()),
            (BurstField::Modulation, String::from_utf8_lossy(self.modulation.as_bytes()).into_owned()),
        ];
        bursts::burst(Time::from_nanos(self.time_ns), fields.into_iter())
    }
}

table!(MarkRow, "listening", "Which channels were heard from when on, where samples were lost, and the end", {
    time_ns: i64 = "ns",
    event: FixedAscii<16> = "",
    channels: u64 = "bit i for channel i",
});

impl MarkRow {
    /// The row for anything but a packet or a burst.
    pub fn of(observation: &Observation) -> Option<Self> {
        let (event, channels) = match *observation {
            Observation::Listening(_, channels) => (LISTENING, channels),
            Observation::Sensing(_, channels) => (SENSING, channels),
            Observation::UncountedLoss(_) => (UNCOUNTED_LOSS, ChannelSet::EMPTY),
            Observation::Elapsed(_) => (END, ChannelSet::EMPTY),
            _ => return None,
        };
        Some(Self { time_ns: observation.time().as_nanos(), event: word(Some(event)), channels: channels.bits() })
    }

    /// Later versions may add events.
    fn mark(&self) -> Option<Observation> {
        let time = Time::from_nanos(self.time_ns);
        match str::from_utf8(self.event.as_bytes()).ok()? {
            LISTENING => Some(Observation::Listening(time, ChannelSet::from_bits(self.channels))),
            SENSING => Some(Observation::Sensing(time, ChannelSet::from_bits(self.channels))),
            UNCOUNTED_LOSS => Some(Observation::UncountedLoss(time)),
            END => Some(Observation::Elapsed(time)),
            _ => None,
        }
    }
}

pub(super) fn read(file: &File, version: f64, options: &CaptureOptions) -> Result<Input> {
    check_version(version, VERSION)?;
    let mut collector = Collector::default();
    each_row(file, |row: &PacketRow| collector.push(row.packet()?))?;
    // Files from before there were bursts have no such table.
    if file.link_exists(BurstRow::NAME) {
        each_row(file, |row: &BurstRow| collector.push_burst(row.burst()?))?;
    }
    each_row(file, |row: &MarkRow| row.mark().map_or(Ok(()), |mark| collector.mark(mark)))?;
    let mut input = collector.finish()?.into_input("HDF5 tables", options);
    input.description.started = file.attr(STARTED).ok().and_then(|started| text(&started)?.parse().ok());
    Ok(input)
}

fn column_names(descriptor: TypeDescriptor) -> Vec<String> {
    match descriptor {
        TypeDescriptor::Compound(compound) => compound.fields.into_iter().map(|field| field.name).collect(),
        _ => Vec::new(),
    }
}

fn each_row<R: Hdf5Row>(file: &File, mut visit: impl FnMut(&R) -> Result<()>) -> Result<()> {
    let dataset = file.dataset(R::NAME).map_err(unreadable)?;
    check_storage(&dataset)?;
    // The library would leave a missing column's memory as it found it.
    let present = column_names(dataset.dtype().and_then(|dtype| dtype.to_descriptor()).map_err(unreadable)?);
    if let Some(missing) = column_names(R::type_descriptor()).into_iter().find(|name| !present.contains(name)) {
        return Err(malformed(format!("its table {} has no column {missing}", R::NAME), "keep all the columns"));
    }
    for start in (0..dataset.size()).step_by(ROWS_AT_A_TIME) {
        let rows = dataset.read_slice_1d::<R, _>(start..dataset.size().min(start + ROWS_AT_A_TIME));
        for (index, row) in (start..).zip(&rows.map_err(unreadable)?) {
            visit(row).map_err(|error| error.about(format!("{}, {} row {index}", file.filename(), R::NAME)))?;
        }
    }
    Ok(())
}
