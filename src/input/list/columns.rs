//! What the columns of a CSV file mean, and reading a row by them.

use std::borrow::Cow;

use jiff::Timestamp;

use super::bursts::{self, BurstField};
use super::fields::{self, Detail};
use crate::ble::{AccessAddress, Channel};
use crate::burst::Burst;
use crate::error::{Error, ErrorKind, Result};
use crate::input::options::no_channel;
use crate::input::quantity::{TIME_UNITS, scaled_decimal};
use crate::packet::Packet;
use crate::time::Time;

/// Names for the time, which a unit may follow. The last two are tshark's.
const TIME_NAMES: [&str; 7] = ["time", "timestamp", "t", "ta", "seconds", "frametimerelative", "frametimeepoch"];

/// InSecTT's columns for the first header byte, from bit 0 up.
const HEADER_BITS: [&str; 8] = ["llid1", "llid0", "nesn", "sn", "md", "cp", "rfu1", "rfu0"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::input) enum Column {
    /// With the power of ten that turns it into nanoseconds.
    Time(i32),
    Channel,
    RfChannel,
    Megahertz,
    Address,
    Detail(Detail),
    HeaderBit(usize),
    Length,
    Burst(BurstField),
}

impl Column {
    /// Letter case, spaces and punctuation do not count.
    pub fn named(title: &str) -> Option<Self> {
        let plain = |text: &str| text.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
        // Saved in an 8-bit encoding, the µ of µs is unreadable, and without it the unit would be seconds.
        let name = plain(&title.replace("\u{fffd}s", "µs").replace("?s", "µs"));
        let units = || TIME_UNITS.into_iter().chain([("", 9), ("sec", 9), ("seconds", 9)]);
        let power = TIME_NAMES.iter().find_map(|time| units().find(|(unit, _)| name.strip_prefix(time) == Some(unit)));
        match name.as_str() {
            "channel" | "ch" | "chan" | "channelindex" | "nordicblechannel" => Some(Self::Channel),
            "rfchannel" | "btlerfchannel" => Some(Self::RfChannel),
            "mhz" | "frequencymhz" | "freqmhz" => Some(Self::Megahertz),
            "accessaddress" | "aa" | "btleaccessaddress" => Some(Self::Address),
            "rssi" | "rssidbm" => Some(Self::Detail(Detail::Level)),
            "length" => Some(Self::Length),
            _ => power
                .map(|(_, power)| Self::Time(power))
                .or_else(|| HEADER_BITS.iter().position(|bit| *bit == name).map(Self::HeaderBit))
                .or_else(|| Detail::ALL.iter().find(|(_, own)| plain(own) == name).map(|(d, _)| Self::Detail(*d)))
                .or_else(|| BurstField::named(&name).map(Self::Burst)),
        }
    }
}

/// What a file's name, its folder or the user says of all its packets.
#[derive(Clone, Copy)]
pub(super) struct Defaults {
    pub channel: Option<Channel>,
    pub address: Option<AccessAddress>,
}

pub(super) struct Columns {
    columns: Vec<Option<Column>>,
    defaults: Defaults,
    /// Whether the header's bits and length are spelled out, as InSecTT does.
    pub spell_header: bool,
    pub holds_bursts: bool,
    decimal_mark: Option<char>,
}

impl Columns {
    pub fn new(mut columns: Vec<Option<Column>>, defaults: Defaults) -> Result<Self> {
        let has = |wanted: Column| columns.contains(&Some(wanted));
        let has_width = columns.iter().any(|column| matches!(column, Some(Column::Burst(BurstField::Width(_)))));
        let has_duration = columns.iter().any(|column| matches!(column, Some(Column::Burst(BurstField::Duration(_)))));
        let holds_bursts = has_width && has_duration && !has(Column::Address);
        if !holds_bursts
            && defaults.channel.is_none()
            && !has(Column::Channel)
            && !has(Column::RfChannel)
            && !has(Column::Megahertz)
        {
            return Err(no_channel());
        }
        if !holds_bursts && defaults.address.is_none() && !has(Column::Address) {
            return Err(Error::new(
                ErrorKind::Settings,
                "it does not say whose packets these are",
                "add a column access_address, or name the file after the address, like 0x481ad7d7.csv",
            ));
        }
        let spell_header = has(Column::Length) && (0..4).all(|bit| has(Column::HeaderBit(bit)));
        let first_time = columns.iter().position(|column| matches!(column, Some(Column::Time(_))));
        for (index, column) in columns.iter_mut().enumerate() {
            column.take_if(|column| match column {
                Column::Time(_) => Some(index) != first_time,
                Column::HeaderBit(_) | Column::Length => !spell_header,
                _ => false,
            });
        }
        Ok(Self { columns, defaults, spell_header, holds_bursts, decimal_mark: None })
    }

    pub fn len(&self) -> usize {
        self.columns.len()
    }

    pub fn burst<'a>(&mut self, cells: impl Iterator<Item = &'a str>) -> Result<Burst> {
        let (mut start, mut fields) = (Time::ZERO, Vec::new());
        for (column, text) in self.columns.iter().zip(cells.chain(std::iter::repeat(""))) {
            let field = match *column {
                Some(Column::Time(power)) => {
                    start = time(text, power, &mut self.decimal_mark)?;
                    continue;
                }
                Some(Column::Burst(field @ (BurstField::Kind | BurstField::Modulation))) => {
                    fields.push((field, text.into()));
                    continue;
                }
                Some(Column::Burst(field)) => field,
                Some(Column::Megahertz) => BurstField::Frequency(6),
                Some(Column::Detail(Detail::Level)) => BurstField::Level,
                _ => continue,
            };
            keep_to_mark(&mut self.decimal_mark, "the number", text)?;
            fields.push((field, plain_number(text)));
        }
        bursts::burst(start, fields.into_iter())
    }

    /// Cells that a short row lacks count as empty.
    pub fn packet<'a>(&mut self, cells: impl Iterator<Item = &'a str>) -> Result<Packet> {
        let Defaults { channel, address } = self.defaults;
        let mut packet = Packet::new(
            Time::ZERO,
            channel.unwrap_or(Channel::data_modulo(0)),
            address.unwrap_or(AccessAddress::ADVERTISING),
        );
        let mut header = [0; 2];
        for (column, text) in self.columns.iter().zip(cells.chain(std::iter::repeat(""))) {
            let byte = || fields::whole(text).and_then(|value| u8::try_from(value).ok());
            let invalid = |field, remedy| fields::invalid(field, text, remedy);
            match *column {
                Some(Column::Time(power)) => packet.time = time(text, power, &mut self.decimal_mark)?,
                Some(Column::Channel) => packet.channel = fields::channel(text)?,
                Some(Column::RfChannel) => {
                    let channel = byte().and_then(Channel::from_rf_channel);
                    packet.channel = channel.ok_or_else(|| invalid("the RF channel", "use 0 to 39"))?;
                }
                Some(Column::Megahertz) => {
                    let channel = fields::whole(text).and_then(Channel::from_megahertz);
                    packet.channel = channel.ok_or_else(|| invalid("the frequency", "use even MHz, 2402 to 2480"))?;
                }
                Some(Column::Address) => {
                    let remedy = "give eight hex digits, after 0x so that no spreadsheet takes them for a number";
                    packet.access_address = text.parse().map_err(|_| invalid("the access address", remedy))?;
                }
                Some(Column::Detail(detail)) if detail.is_measure() => {
                    keep_to_mark(&mut self.decimal_mark, detail.name(), text)?;
                    detail.apply(&plain_number(text), &mut packet)?;
                }
                Some(Column::Detail(detail)) => detail.apply(text, &mut packet)?,
                Some(Column::HeaderBit(bit)) => {
                    let value = byte().filter(|value| *value < 2);
                    header[0] |= value.ok_or_else(|| invalid("a header bit", "use 0 or 1"))? << bit;
                }
                Some(Column::Length) => header[1] = byte().ok_or_else(|| invalid("the length", "use 0 to 255"))?,
                Some(Column::Burst(_)) | None => {}
            }
        }
        if self.spell_header && packet.pdu.is_empty() {
            packet.pdu = header.to_vec();
        }
        Ok(packet)
    }
}

fn decimal_mark(text: &str) -> Option<char> {
    text.chars().rfind(|c| matches!(c, '.' | ','))
}

/// A number as a spreadsheet shows it, with a decimal point and without grouping.
fn plain_number(text: &str) -> Cow<'_, str> {
    let mark = decimal_mark(text);
    let is_grouping = |c: char| matches!(c, '.' | ',' | '\'' | '’') && Some(c) != mark || c.is_whitespace();
    if text.contains(|c: char| is_grouping(c) || c == ',' || c == '−') {
        text.replace(is_grouping, "").replace(',', ".").replace('−', "-").into()
    } else {
        text.into()
    }
}

/// A file must keep to one decimal mark, since 1,234 among numbers with points could be either.
fn keep_to_mark(file_mark: &mut Option<char>, field: &str, text: &str) -> Result<()> {
    if decimal_mark(text).is_some_and(|mark| *file_mark.get_or_insert(mark) != mark) {
        let remedy = "earlier cells have the other decimal mark, so save it without thousands separators";
        return Err(fields::invalid(field, text, remedy));
    }
    Ok(())
}

/// A number or a date.
fn time(text: &str, power: i32, file_mark: &mut Option<char>) -> Result<Time> {
    if let Some(nanos) = scaled_decimal(&plain_number(text), power) {
        return keep_to_mark(file_mark, "the time", text).map(|()| Time::from_nanos(nanos));
    }
    // Only differences matter, so a date without a zone may be taken for UTC.
    let date = text.parse::<Timestamp>().or_else(|_| format!("{text}Z").parse());
    let nanos = date.ok().and_then(|date| date.as_nanosecond().try_into().ok());
    let remedy = "give a plain number of seconds, or a date like 2025-03-01T12:00:00.000125Z, within 292 years of zero";
    nanos.map(Time::from_nanos).ok_or_else(|| fields::invalid("the time", text, remedy))
}
