//! CSV with the fields of the JSON. No cell holds free text, so none needs quotes or can be a formula.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use super::file::OutputFile;
use super::sink::{Finding, Row, Sink, Subject};
use crate::error::Result;

/// Written after `0x`, or a spreadsheet would take 0100 or 481e7717 for a number.
const HEX_COLUMNS: [&str; 6] = ["access_address", "pdu", "crc_bytes", "crc_init", "channel_map", "forecast_channels"];

/// The header row. A point leads into a nested object.
fn header(subject: Subject) -> &'static str {
    match subject {
        Subject::Packets => {
            "time_s,channel,access_address,phy,pdu,crc,crc_bytes,crc_init,role,level_db,snr_db,carrier_offset_hz"
        }
        Subject::Connections => {
            "access_address,kind,state,csa,interval_ms,measured_interval_ms,channel_map,hop_increment,crc_init,phy,\
             event_counter,last_anchor_s,subrate_factor,subevents,subevent_interval_ms,forecast_channels,\
             first_heard_s,last_heard_s,locked_at_s,packets,events,\
             confidence.interval,confidence.hopping,confidence.channel_map"
        }
        Subject::Accesses => "time_s,duration_s,sigma_s,probability,channel,access_address",
        Subject::AccessesWithClassic => {
            "time_s,duration_s,sigma_s,probability,channel,access_address,frequency_hz,piconet"
        }
        Subject::Windows | Subject::Slots => "time_s,duration_s,probability,overall_probability",
        Subject::Bursts => "time_s,duration_s,frequency_hz,width_hz,level_db,kind,modulation",
        Subject::Survey => {
            "band,frequency_hz,busy,rank,heard_s,\
             causes.wifi,causes.802.15.4,causes.classic,causes.ble,causes.oven,causes.other"
        }
    }
}

pub(super) struct CsvSink {
    file: OutputFile,
    subject: Subject,
}

impl CsvSink {
    pub fn new(mut file: OutputFile, subject: Subject) -> Result<Self> {
        file.put(&format!("{}\n", header(subject)))?;
        Ok(Self { file, subject })
    }
}

fn line(row: &Row, header: &str) -> serde_json::Result<String> {
    type Object<'a> = BTreeMap<&'a str, &'a RawValue>;

    let json = serde_json::to_string(row)?;
    let object: Object = serde_json::from_str(&json)?;
    let mut line = String::with_capacity(json.len());
    for column in header.split(',') {
        let value = match column.split_once('.').and_then(|(outer, inner)| Some((*object.get(outer)?, inner))) {
            Some((outer, inner)) => serde_json::from_str::<Object>(outer.get())?.get(inner).copied(),
            None => object.get(column).copied(),
        };
        let cell = value.map(RawValue::get).filter(|value| *value != "null").unwrap_or_default().trim_matches('"');
        let prefix = if !cell.is_empty() && HEX_COLUMNS.contains(&column) { "0x" } else { "" };
        line.extend([prefix, cell, ","]);
    }
    line.replace_range(line.len() - 1.., "\n");
    Ok(line)
}

impl Sink for CsvSink {
    fn write(&mut self, finding: Finding) -> Result<()> {
        self.subject.rows(finding, |row| {
            let line = line(&row, header(self.subject)).map_err(|error| self.file.error(error.into()))?;
            self.file.put(&line)
        })
    }

    fn flush(&mut self) -> Result<()> {
        self.file.drain()
    }

    fn commit(self: Box<Self>) -> Result<()> {
        self.file.commit()
    }
}
