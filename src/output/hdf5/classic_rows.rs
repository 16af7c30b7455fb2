//! The tables of Bluetooth Classic.

use hdf5::types::FixedAscii;

use super::rows::{NO_TIME, nanos};
use crate::classic::ClassicChannelSet;
use crate::forecast::classic::ClassicAccess;
use crate::input::hdf5::{Hdf5Row, table, word};
use crate::time::Time;
use crate::track::piconets::Piconet;

table!(PiconetRow, "piconets", "Each Bluetooth Classic piconet as it was known at time_ns", {
    time_ns: i64 = "ns",
    name: FixedAscii<20> = "",
    state: FixedAscii<12> = "",
    adaptive: i8 = "",
    channels_used: i8 = "",
    channel_map: FixedAscii<20> = "hex, bit k for 2402 + k MHz",
    shortest_reserved_interval_ms: f64 = "ms",
    duty_cycle: f64 = "share",
    level_db: f32 = "dB full scale",
    first_heard_ns: i64 = "ns",
    last_heard_ns: i64 = "ns",
    locked_at_ns: i64 = "ns",
    packets: u64 = "",
    confidence: f64 = "probability",
});

impl PiconetRow {
    pub fn new(now: Time, piconet: &Piconet) -> Self {
        let shortest = piconet.reserved_intervals.iter().min();
        Self {
            time_ns: now.as_nanos(),
            name: word(Some(piconet.name)),
            state: word(Some(piconet.state)),
            adaptive: piconet.adaptive.map_or(-1, i8::from),
            channels_used: piconet.channels_used.map_or(-1, |used| used as i8),
            channel_map: word(piconet.channel_map.map(ClassicChannelSet::from_bits)),
            shortest_reserved_interval_ms: shortest.map_or(f64::NAN, |&period| nanos(period) as f64 / 1e6),
            duty_cycle: piconet.duty_cycle,
            level_db: piconet.level_db.unwrap_or(f32::NAN),
            first_heard_ns: piconet.first_heard.as_nanos(),
            last_heard_ns: piconet.last_heard.as_nanos(),
            locked_at_ns: piconet.locked_at.map_or(NO_TIME, Time::as_nanos),
            packets: piconet.packets,
            confidence: piconet.confidence,
        }
    }
}

table!(ClassicAccessRow, "classic_accesses", "The forecast of predict --classic: predicted stays of piconets on a channel", {
    time_ns: i64 = "ns",
    duration_ns: i64 = "ns",
    sigma_ns: i64 = "ns",
    probability: f64 = "probability",
    frequency_hz: f64 = "Hz",
    piconet: FixedAscii<20> = "",
});

impl From<&ClassicAccess> for ClassicAccessRow {
    fn from(access: &ClassicAccess) -> Self {
        Self {
            time_ns: access.time.as_nanos(),
            duration_ns: nanos(access.duration),
            sigma_ns: nanos(access.sigma),
            probability: access.probability,
            frequency_hz: access.frequency_hz,
            piconet: word(Some(access.piconet)),
        }
    }
}
