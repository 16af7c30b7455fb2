//! JSON Lines: a packet a line, as `decode --json` prints them.

use std::io::{BufRead, BufReader};

use serde::Deserialize;
use serde_json::value::RawValue;

use super::Collector;
use super::fields::{self, Detail};
use crate::error::Result;
use crate::input::quantity::scaled_decimal;
use crate::input::stream::Stream;
use crate::input::text::{self, BUFFER_BYTES, MAX_RECORD_BYTES, Text};
use crate::input::{CaptureOptions, Input, malformed};
use crate::packet::Packet;
use crate::time::Time;

/// A packet spread over more closing braces than this is taken to be broken.
const MAX_ATTEMPTS: usize = 16;

/// Raw values, so that times keep all their digits and nothing is allocated.
#[derive(Deserialize)]
#[serde(expecting = "a packet as a JSON object")]
struct Line<'a> {
    #[serde(borrow)]
    time_s: &'a RawValue,
    channel: &'a RawValue,
    access_address: &'a str,
    phy: Option<&'a str>,
    pdu: Option<&'a str>,
    crc: Option<&'a str>,
    crc_bytes: Option<&'a str>,
    crc_init: Option<&'a str>,
    role: Option<&'a str>,
    level_db: Option<&'a RawValue>,
    snr_db: Option<&'a RawValue>,
    carrier_offset_hz: Option<&'a RawValue>,
}

impl Line<'_> {
    fn packet(&self) -> Result<Packet> {
        let time = unquoted(self.time_s);
        let nanos =
            scaled_decimal(time, 9).ok_or_else(|| fields::invalid("time_s", time, "give seconds as a number"))?;
        let channel = fields::channel(unquoted(self.channel))?;
        let mut packet = Packet::new(Time::from_nanos(nanos), channel, self.access_address.parse()?);
        let texts = [self.phy, self.pdu, self.crc, self.crc_bytes, self.crc_init, self.role];
        let numbers = [self.level_db, self.snr_db, self.carrier_offset_hz].map(|value| value.map(unquoted));
        for ((detail, _), text) in Detail::ALL.into_iter().zip(texts.into_iter().chain(numbers)) {
            text.map_or(Ok(()), |text| Detail::apply(detail, text, &mut packet))?;
        }
        Ok(packet)
    }
}

fn unquoted(value: &RawValue) -> &str {
    value.get().trim_matches('"')
}

/// Whether a line holds no packet: it is blank, or wraps the packets as `-o FILE.json` does.
fn is_frame(line: &str) -> bool {
    line.bytes().all(|byte| b"[]}\x1a".contains(&byte)) || (line.starts_with('{') && line.ends_with(r#""packets":["#))
}

pub(in crate::input) fn open(stream: Stream, options: &CaptureOptions) -> Result<Input> {
    let name = stream.name();
    let mut reader = BufReader::with_capacity(BUFFER_BYTES, Text::new(stream));
    let mut collector = Collector::default();
    // A record is one line, unless it has been pretty-printed.
    let (mut record, mut first_line, mut attempts) = (Vec::new(), 1, 0);
    for line in 1.. {
        if record.is_empty() {
            reader.get_mut().allow(MAX_RECORD_BYTES);
            (first_line, attempts) = (line, 0);
        }
        let subject = || fields::line_of(&name, first_line);
        let has_ended = reader.read_until(b'\n', &mut record).map_err(|error| text::failure(subject(), error))? == 0;
        let trimmed = record.trim_ascii();
        let trimmed = trimmed.strip_suffix(b",").unwrap_or(trimmed);
        if attempts > 0 && !has_ended && !trimmed.ends_with(b"}") {
            continue;
        }
        let text = str::from_utf8(trimmed).map_or_else(|_| String::from_utf8_lossy(trimmed), Into::into);
        // Files joined with `cat` have byte-order marks inside.
        let text = text.trim_start_matches('\u{feff}');
        if !is_frame(text) {
            match serde_json::from_str::<Line>(text) {
                Ok(fields) => collector.push(fields.packet().map_err(|error| error.about(subject()))?)?,
                Err(error) if error.is_eof() && has_ended => fields::warn_cut(&name, first_line),
                Err(error) if error.is_eof() && attempts < MAX_ATTEMPTS => {
                    attempts += 1;
                    continue;
                }
                Err(error) => return Err(not_a_packet(&error).about(subject())),
            }
        }
        if has_ended {
            break;
        }
        record.clear();
    }
    Ok(collector.finish()?.into_input("JSON Lines", options))
}

fn not_a_packet(error: &serde_json::Error) -> crate::Error {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
    malformed(cause, r#"give one packet a line, like {"time_s":0.5,"channel":22,"access_address":"481ad7d7"}"#)
}
