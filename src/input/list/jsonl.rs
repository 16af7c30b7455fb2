//! JSON Lines: a packet or a burst a line, as `decode --json` prints them, or the same objects laid out otherwise.

use serde::Deserialize;
use serde_json::value::RawValue;

use super::Collector;
use super::bursts::{self, BurstField};
use super::fields::{self, Detail};
use super::objects::{ObjectKind, Objects};
use crate::burst::Burst;
use crate::error::Result;
use crate::input::quantity::scaled_decimal;
use crate::input::stream::Stream;
use crate::input::text::{self, Text};
use crate::input::{CaptureOptions, Input, check_version, malformed};
use crate::packet::Packet;
use crate::time::Time;

/// Of our JSON documents. Raised only if a field is ever removed or changes its meaning.
pub(crate) const VERSION: u32 = 1;

/// Raw values, so that times keep all their digits and nothing is allocated.
#[derive(Deserialize)]
#[serde(expecting = "a packet as a JSON object")]
struct JsonLine<'a> {
    #[serde(borrow)]
    time_s: &'a RawValue,
    channel: &'a RawValue,
    access_address: &'a RawValue,
    phy: Option<&'a RawValue>,
    pdu: Option<&'a RawValue>,
    crc: Option<&'a RawValue>,
    crc_bytes: Option<&'a RawValue>,
    crc_init: Option<&'a RawValue>,
    role: Option<&'a RawValue>,
    level_db: Option<&'a RawValue>,
    snr_db: Option<&'a RawValue>,
    carrier_offset_hz: Option<&'a RawValue>,
}

impl JsonLine<'_> {
    fn packet(&self) -> Result<Packet> {
        let time = time(self.time_s)?;
        let channel = fields::channel(unquoted(self.channel))?;
        // As a number it could be decimal or hex.
        if !self.access_address.get().starts_with('"') {
            return Err(fields::invalid(
                "access_address",
                self.access_address.get(),
                "give eight hex digits in quotes",
            ));
        }
        let mut packet = Packet::new(time, channel, unquoted(self.access_address).parse()?);
        let Self { phy, pdu, crc, crc_bytes, crc_init, role, level_db, snr_db, carrier_offset_hz, .. } = *self;
        let values = [phy, pdu, crc, crc_bytes, crc_init, role, level_db, snr_db, carrier_offset_hz];
        for ((detail, _), value) in Detail::ALL.into_iter().zip(values) {
            value.map_or(Ok(()), |value| detail.apply(unquoted(value), &mut packet))?;
        }
        Ok(packet)
    }
}

/// A line that is no packet is a burst if it has any field that only bursts have.
#[derive(Deserialize)]
struct BurstLine<'a> {
    #[serde(borrow)]
    time_s: &'a RawValue,
    duration_s: Option<&'a RawValue>,
    frequency_hz: Option<&'a RawValue>,
    width_hz: Option<&'a RawValue>,
    level_db: Option<&'a RawValue>,
    kind: Option<&'a RawValue>,
    modulation: Option<&'a RawValue>,
    access_address: Option<&'a RawValue>,
}

impl BurstLine<'_> {
    fn read(text: &str) -> Option<Result<Burst>> {
        let line: BurstLine = serde_json::from_str(text).ok()?;
        line.frequency_hz.or(line.width_hz).filter(|_| line.access_address.is_none())?;
        let fields = [
            (BurstField::Duration(9), line.duration_s),
            (BurstField::Frequency(0), line.frequency_hz),
            (BurstField::Width(0), line.width_hz),
            (BurstField::Level, line.level_db),
            (BurstField::Kind, line.kind),
            (BurstField::Modulation, line.modulation),
        ];
        let given = fields.into_iter().filter_map(|(field, value)| Some((field, unquoted(value?))));
        Some(time(line.time_s).and_then(|time| bursts::burst(time, given)))
    }
}

fn time(value: &RawValue) -> Result<Time> {
    // A NaN has become null by now.
    let text = Some(unquoted(value)).filter(|text| *text != "null").unwrap_or("null or NaN");
    scaled_decimal(text, 9)
        .map(Time::from_nanos)
        .ok_or_else(|| fields::invalid("time_s", text, "give seconds as a number, within 292 years of zero"))
}

fn unquoted(value: &RawValue) -> &str {
    value.get().trim_matches('"').trim()
}

#[derive(Deserialize)]
struct JsonDocument {
    version: Option<f64>,
}

impl JsonDocument {
    fn check(&self) -> Result<()> {
        self.version.map_or(Ok(()), |version| check_version(version, VERSION))
    }
}

pub(in crate::input) fn open(stream: Stream, options: &CaptureOptions) -> Result<Input> {
    let name = stream.name();
    let (mut objects, mut collector) = (Objects::new(Text::new(stream)), Collector::default());
    loop {
        let next = objects.advance();
        let subject = || fields::line_of(&name, objects.first_line);
        let text = str::from_utf8(&objects.bytes).map_or_else(|_| String::from_utf8_lossy(&objects.bytes), Into::into);
        // A number that is cut after one of these would read as a wrong one, not as an early end.
        let text = text.trim_end_matches(['.', '-', '+', 'e', 'E']);
        let parsed = match next {
            Ok(Some(ObjectKind::Packet)) => serde_json::from_str::<JsonLine>(text)
                .map(|line| collector.push(line.packet()?))
                .or_else(|error| BurstLine::read(text).map(|burst| collector.push_burst(burst?)).ok_or(error)),
            Ok(Some(ObjectKind::Document)) => {
                serde_json::from_str::<JsonDocument>(text).map(|document| document.check())
            }
            Ok(None) if objects.is_in_document() => {
                log::warn!("{name}: it ends before its list of packets does, and was read as far as it goes");
                break;
            }
            Ok(None) => break,
            // A line that lacks its end swallows the next ones, and is better told of as what it is.
            Err(failure) => match serde_json::from_str::<JsonLine>(text) {
                Err(error) if error.is_syntax() => Err(error),
                _ => return Err(text::failure(subject(), failure)),
            },
        };
        match parsed {
            Ok(outcome) => outcome.map_err(|error| error.about(subject()))?,
            Err(error) if error.is_eof() && text.starts_with('{') => {
                fields::warn_cut(&name, objects.first_line);
                break;
            }
            Err(error) => return Err(not_a_packet(&error, text).about(subject())),
        }
    }
    Ok(collector.finish()?.into_input("JSON Lines", options))
}

fn not_a_packet(error: &serde_json::Error, text: &str) -> crate::Error {
    const SHOWN_CHARACTERS: usize = 12;

    let message = error.to_string();
    let mut cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause).to_owned();
    let rest = text.lines().nth(error.line().saturating_sub(1)).and_then(|line| line.get(error.column().max(1) - 1..));
    if let Some(rest) = rest.filter(|rest| error.is_syntax() && !rest.is_empty()) {
        cause += &format!(" at {:?}", rest.chars().take(SHOWN_CHARACTERS).collect::<String>());
    }
    malformed(cause, r#"give one packet a line, like {"time_s":0.5,"channel":22,"access_address":"481ad7d7"}"#)
}
