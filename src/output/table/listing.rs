//! Tables that are printed as their rows come, so the columns are fixed in advance.

use super::{UNKNOWN, WIDTH, span, words};
use crate::burst::{Burst, WifiModulation};
use crate::forecast::classic::ClassicAccess;
use crate::forecast::free::FreeWindow;
use crate::forecast::{Access, Slot};
use crate::output::sink::Row;
use crate::packet::{CrcStatus, Packet};
use crate::time::Time;

/// Room for 9999.999999999 s.
const TIME_WIDTH: usize = 14;

const ADVERTISING_TYPES: [&str; 9] = [
    "ADV_IND",
    "ADV_DIRECT_IND",
    "ADV_NONCONN_IND",
    "SCAN_REQ",
    "SCAN_RSP",
    "CONNECT_IND",
    "ADV_SCAN_IND",
    "ADV_EXT_IND",
    "AUX_CONNECT_RSP",
];

/// By LLID.
const DATA_TYPES: [&str; 4] = ["reserved", "data, continued", "data", "control"];

const ACCESS_HEADERS: [&str; 6] = ["ch", "MHz", "address", "duration", "sigma", "probability"];

#[derive(Default)]
pub(super) struct Listing {
    /// Set by the first row.
    time_width: Option<usize>,
}

impl Listing {
    pub fn is_empty(&self) -> bool {
        self.time_width.is_none()
    }

    /// The row as a line, after the header if it is the first.
    pub fn line(&mut self, row: &Row) -> String {
        match *row {
            Row::Packet(packet) => {
                let header = packet_columns(["ch", "address", "PHY", "CRC", "dB", "type", "len"]) + "payload";
                self.with_time(packet.time, &header, |room| packet_line(packet, room))
            }
            Row::Access(access) => {
                self.with_time(access.time, &access_columns(ACCESS_HEADERS), |_| access_line(access))
            }
            Row::ClassicAccess(access) => {
                self.with_time(access.time, &access_columns(ACCESS_HEADERS), |_| classic_access_line(access))
            }
            Row::Window(&FreeWindow { time, duration, probability, overall_probability, .. })
            | Row::Slot(&Slot { time, duration, probability, overall_probability, .. }) => {
                let columns =
                    |length: &str, of_ble: &str, of_all: &str| format!("{length:>8}  {of_ble:>12}  {of_all:>12}");
                let overall = overall_probability.map_or(UNKNOWN.to_owned(), |overall| format!("{overall:.3}"));
                let line = columns(&span(duration.as_secs_f64()), &format!("{probability:.3}"), &overall);
                self.with_time(time, &columns("duration", "clear of BLE", "clear of all"), |_| line)
            }
            Row::Burst(burst) => {
                let header = burst_columns(["duration", "MHz", "width", "dB", "kind"]);
                self.with_time(burst.time, &header, |_| burst_line(burst))
            }
            Row::Connection(_) | Row::Channel(_) => String::new(),
        }
    }

    fn with_time(&mut self, time: Time, header: &str, rest: impl FnOnce(usize) -> String) -> String {
        let is_first = self.is_empty();
        let width = *self.time_width.get_or_insert_with(|| TIME_WIDTH.max(time.to_string().len()));
        let header = if is_first { format!("{:>width$}  {header}\n", "time (s)") } else { String::new() };
        format!("{header}{time:>width$}  {}\n", rest(WIDTH.saturating_sub(width + 2)).trim_end())
    }
}

fn packet_columns([channel, address, phy, crc, level, kind, len]: [&str; 7]) -> String {
    format!("{channel:>2}  {address:8}  {phy:3} {crc:3} {level:>4}  {kind:15} {len:>3}  ")
}

fn packet_line(packet: &Packet, room: usize) -> String {
    let header = packet.header();
    let kind = match header {
        None => UNKNOWN,
        Some(header) if packet.access_address.is_advertising() => {
            ADVERTISING_TYPES.get(usize::from(header.advertising_type())).unwrap_or(&DATA_TYPES[0])
        }
        Some(header) if header.payload_len == 0 => "empty",
        Some(header) => DATA_TYPES[usize::from(header.llid())],
    };
    let crc = match packet.crc {
        CrcStatus::Ok => "ok",
        CrcStatus::Bad => "bad",
        _ => UNKNOWN,
    };
    let line = packet_columns([
        &packet.channel.to_string(),
        &packet.access_address.to_string(),
        words::phy(packet.phy),
        crc,
        &packet.level_db.map_or(UNKNOWN.to_owned(), |level| format!("{level:.0}")),
        kind,
        &header.map_or(UNKNOWN.to_owned(), |header| header.payload_len.to_string()),
    ]);
    let payload = header.and_then(|header| packet.pdu.get(header.len()..)).unwrap_or_default();
    let shown = payload.len().min(room.saturating_sub(line.len() + 1) / 2);
    format!("{line}{}{}", hex::encode(&payload[..shown]), if shown < payload.len() { "…" } else { "" })
}

fn access_columns([channel, megahertz, address, duration, sigma, probability]: [&str; 6]) -> String {
    // A piconet's name may take the gap after an address.
    format!("{channel:>2}  {megahertz:>4}  {address:10}{duration:>8}  {sigma:>8}  {probability:>11}")
}

fn access_line(access: &Access) -> String {
    access_columns([
        &access.channel.to_string(),
        &(access.channel.frequency_hz() / 1e6).to_string(),
        &access.access_address.to_string(),
        &span(access.duration.as_secs_f64()),
        &span(access.sigma.as_secs_f64()),
        &format!("{:.3}", access.probability),
    ])
}

/// Its channel is left blank, since that column counts BLE's.
fn classic_access_line(access: &ClassicAccess) -> String {
    access_columns([
        "",
        &(access.frequency_hz / 1e6).to_string(),
        &access.piconet.to_string(),
        &span(access.duration.as_secs_f64()),
        &span(access.sigma.as_secs_f64()),
        &format!("{:.3}", access.probability),
    ])
}

fn burst_columns([duration, megahertz, width, level, kind]: [&str; 5]) -> String {
    format!("{duration:>8}  {megahertz:>6}  {width:>5}  {level:>4}  {kind}")
}

fn burst_line(burst: &Burst) -> String {
    burst_columns([
        &span(burst.duration.as_secs_f64()),
        &format!("{:.1}", burst.frequency_hz / 1e6),
        &format!("{:.1}", burst.width_hz / 1e6),
        &burst.level_db.map_or(UNKNOWN.to_owned(), |level| format!("{level:.0}")),
        &format!("{} {}", burst.kind, burst.modulation.map_or("", WifiModulation::name)),
    ])
}
