//! CSV of timestamps, as people and spreadsheets save it.

use std::path::Path;

use csv::{ByteRecord, ReaderBuilder, StringRecord};

use super::columns::{Column, Columns, Defaults};
use super::insectt_metadata::{address_in_name, metadata_beside};
use super::length_mask::LengthMask;
use super::{Collector, fields};
use crate::error::{Error, Result};
use crate::input::stream::Stream;
use crate::input::text::{self, BUFFER_BYTES, MAX_RECORD_BYTES, Text};
use crate::input::{CaptureOptions, Input, malformed};
use crate::observation::Observation;

/// The first is no separator at all: in a single column, a comma is a decimal mark.
const SEPARATORS: [u8; 6] = [0, b',', b';', b'\t', b'|', b' '];

const ADDRESS_DIGITS: usize = 8;

pub(in crate::input) fn open(stream: Stream, options: &CaptureOptions) -> Result<Input> {
    let metadata = metadata_beside(stream.path())?;
    let defaults = Defaults {
        channel: metadata.as_ref().map(|(_, channel)| *channel).or(options.only_channel()),
        address: address_in_name(stream.path()).filter(|_| metadata.is_some() || !is_numbered(stream.path())),
    };
    let (mut collector, mut mask) = (Collector::default(), LengthMask::default());
    read(stream, defaults, &mut collector, &mut mask)?;
    let mut input = mask.remove(collector.finish()?).into_input("CSV", options);
    input.description.files.extend(metadata.map(|(path, _)| path));
    Ok(input)
}

/// Eight decimal digits are more likely a date or a serial number than an address.
fn is_numbered(file: &Path) -> bool {
    file.file_stem().unwrap_or_default().as_encoded_bytes().iter().take(ADDRESS_DIGITS).all(u8::is_ascii_digit)
}

/// How a file is laid out.
struct Dialect {
    separator: u8,
    columns: Vec<Option<Column>>,
    /// Rows before the data: titles, the header and any units.
    lead_rows: usize,
}

impl Dialect {
    /// Takes in a row of units under the header, if there is one: it has no digits, and a unit or nothing under the time.
    fn with_units(mut self, head: &str) -> Result<Self> {
        let mut rows = reader(self.separator).from_reader(head.as_bytes()).into_records().map_while(Result::ok);
        let Some((titles, units)) = self.lead_rows.checked_sub(1).and_then(|header| rows.nth(header)).zip(rows.next())
        else {
            return Ok(self);
        };
        let labels: Vec<_> = cells(&titles, self.separator).zip(cells(&units, self.separator)).collect();
        let is_time = |column: &Option<Column>| matches!(column, Some(Column::Time(_)));
        let time_unit = self.columns.iter().position(is_time).and_then(|time| labels.get(time)).map(|(_, unit)| unit);
        let has_digits = labels.iter().any(|(_, unit)| unit.contains(char::is_numeric));
        if has_digits || time_unit.is_none_or(|unit| Column::named(&format!("time {unit}")).is_none()) {
            return Ok(self);
        }
        for (column, (title, unit)) in self.columns.iter_mut().zip(labels) {
            let stem = if is_time(column) {
                "time"
            } else {
                title.split(|c: char| !c.is_alphabetic()).next().unwrap_or(title)
            };
            let stated = Column::named(&format!("{stem} {unit}")).filter(|_| unit.contains(char::is_alphabetic));
            match Column::named(&format!("{title} {unit}")) {
                Some(with_unit) => *column = Some(with_unit),
                None if column.is_some() && stated.is_some() && stated != *column => {
                    let cause = format!("a column is called {title:?}, but the row below gives the unit {unit:?}");
                    return Err(malformed(cause, "correct one of the two"));
                }
                None => {}
            }
        }
        self.lead_rows += 1;
        Ok(self)
    }
}

fn reader(separator: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true).buffer_capacity(BUFFER_BYTES);
    builder
}

/// Trimmed. Columns aligned with spaces have no empty cells.
fn cells(row: &StringRecord, separator: u8) -> impl Iterator<Item = &str> + Clone {
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '"' | '\'' | '\u{feff}' | '\u{1a}');
    row.iter().map(move |cell| cell.trim_matches(is_padding)).filter(move |cell| separator != b' ' || !cell.is_empty())
}

/// The separator and row that name the most columns, a time among them.
fn find_header(head: &str) -> Option<Dialect> {
    let mut best: Option<Dialect> = None;
    let known = |columns: &[Option<Column>]| columns.iter().flatten().count();
    for separator in SEPARATORS {
        for (index, row) in reader(separator).from_reader(head.as_bytes()).records().map_while(Result::ok).enumerate() {
            let columns: Vec<_> = cells(&row, separator).map(Column::named).collect();
            let has_time = columns.iter().any(|column| matches!(column, Some(Column::Time(_))));
            // Any sentence with the word "time" in it would pass for a header of spaced columns.
            let least = if separator == b' ' { 1 } else { 0 };
            let is_json = row.as_slice().contains('{');
            if has_time && !is_json && known(&columns) > best.as_ref().map_or(0, |best| known(&best.columns)).max(least)
            {
                best = Some(Dialect { separator, columns, lead_rows: index + 1 });
            }
        }
    }
    best
}

/// A single column of numbers needs no header.
fn bare_times(head: &str) -> Option<Dialect> {
    let is_number = |line: &str| line.trim().replacen(',', ".", 1).parse::<f64>().is_ok();
    let dialect = Dialect { separator: SEPARATORS[0], columns: vec![Some(Column::Time(9))], lead_rows: 0 };
    head.trim_start().split(['\r', '\n']).next().is_some_and(is_number).then_some(dialect)
}

fn no_header() -> Error {
    malformed(
        "no row in its first 8 KiB names a time column",
        "a CSV file of packets needs a header such as time_s,channel,access_address; for samples, give --format iq-text",
    )
}

/// Adds a file's packets to `collector`, and gives their number.
pub(super) fn read(
    stream: Stream,
    defaults: Defaults,
    collector: &mut Collector,
    mask: &mut LengthMask,
) -> Result<u64> {
    let name = stream.name();
    let head = text::of_head(stream.head());
    if head.trim().is_empty() && stream.file_len() == Some(stream.head().len() as u64) {
        return Ok(0);
    }
    let dialect = find_header(&head).or(bare_times(&head)).ok_or_else(no_header)?;
    let titles = dialect.columns.clone();
    let Dialect { separator, columns, lead_rows } = dialect.with_units(&head)?;
    let mut columns = Columns::new(columns, defaults)?;
    let mut rows = reader(separator).from_reader(Text::new(stream));
    let (mut bytes, mut count) = (ByteRecord::new(), 0);
    for index in 0.. {
        rows.get_mut().allow(MAX_RECORD_BYTES);
        if !rows.read_byte_record(&mut bytes).map_err(|error| read_failure(&name, error))? {
            break;
        }
        let is_last_and_open = rows.get_ref().ended_mid_line();
        // The reader stands past the row's line feed, if it has one.
        let line = rows.position().line() - u64::from(!is_last_and_open);
        let row = StringRecord::from_byte_record_lossy(bytes);
        let cells = cells(&row, separator);
        if index >= lead_rows && !is_blank_or_comment(cells.clone()) {
            match parse_row(&mut columns, cells.clone(), &row) {
                Ok(_) if is_last_and_open && looks_cut(&titles, cells.clone()) => fields::warn_cut(&name, line),
                Ok(Observation::Burst(burst)) => {
                    count += 1;
                    collector.push_burst(burst)?;
                }
                Ok(Observation::Packet(packet)) => {
                    count += 1;
                    if columns.spell_header {
                        mask.count(&packet);
                    }
                    collector.push(packet)?;
                }
                Ok(_) => {}
                // Files joined end to end repeat their header.
                Err(_) if cells.clone().map(Column::named).eq(titles.iter().copied()) => {}
                Err(_) if is_last_and_open && count > 0 => fields::warn_cut(&name, line),
                Err(error) => return Err(error.about(fields::line_of(&name, line))),
            }
        }
        drop(cells);
        bytes = row.into_byte_record();
    }
    Ok(count)
}

fn is_blank_or_comment<'a>(mut cells: impl Iterator<Item = &'a str>) -> bool {
    cells.find(|cell| !cell.is_empty()).is_none_or(|first| first.starts_with("# ") || first == "#")
}

fn parse_row<'a>(
    columns: &mut Columns,
    cells: impl Iterator<Item = &'a str> + Clone,
    row: &StringRecord,
) -> Result<Observation> {
    if row.len() > columns.len() && cells.clone().skip(columns.len()).any(|cell| !cell.is_empty()) {
        return Err(malformed(
            format!("the row has more cells than the header's {}", columns.len()),
            "if it has decimal commas, separate the cells with semicolons",
        ));
    }
    if columns.holds_bursts {
        columns.burst(cells).map(Observation::Burst)
    } else {
        columns.packet(cells).map(Observation::Packet)
    }
}

/// Whether a last row without a line break lacks cells, or digits of its address.
fn looks_cut<'a>(titles: &[Option<Column>], cells: impl Iterator<Item = &'a str> + Clone) -> bool {
    let is_short_address = |cell: &str| cell.trim_start_matches("0x").len() < ADDRESS_DIGITS;
    cells.clone().count() < titles.len()
        || (titles.last() == Some(&Some(Column::Address)) && cells.last().is_some_and(is_short_address))
}

fn read_failure(name: &str, error: csv::Error) -> Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => text::failure(name, error),
        other => malformed(format!("{other:?}"), "save it again as CSV"),
    }
}
