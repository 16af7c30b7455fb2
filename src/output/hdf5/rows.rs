//! The tables of results. Those of the observations are declared where they are read.

use std::time::Duration;

use hdf5::types::FixedAscii;

use crate::burst::RadioKind;
use crate::forecast::free::FreeWindow;
use crate::forecast::{Access, ChannelUse, Emitter, Slot};
use crate::input::hdf5::{Hdf5Row, table, word};
use crate::time::Time;
use crate::track::Connection;

/// Stands for an unknown time, since -1 is a valid one. NumPy reads it as NaT.
pub(super) const NO_TIME: i64 = i64::MIN;

pub(super) fn nanos(duration: Duration) -> i64 {
    (Time::ZERO + duration).as_nanos()
}

table!(ConnectionRow, "connections", "Each link as it was known at time_ns", {
    time_ns: i64 = "ns",
    access_address: u32 = "",
    kind: FixedAscii<24> = "",
    state: FixedAscii<12> = "",
    csa: i8 = "",
    interval_ms: f64 = "ms",
    measured_interval_ms: f64 = "ms",
    channel_map: i64 = "bit i for channel i",
    hop_increment: i8 = "",
    crc_init: i32 = "",
    phy: FixedAscii<8> = "",
    event_counter: i32 = "",
    last_anchor_ns: i64 = "ns",
    subrate_factor: i32 = "",
    subevents: i16 = "",
    subevent_interval_ms: f64 = "ms",
    forecast_channels: u64 = "bit i for channel i",
    first_heard_ns: i64 = "ns",
    last_heard_ns: i64 = "ns",
    locked_at_ns: i64 = "ns",
    packets: u64 = "",
    events: u64 = "",
    interval_confidence: f64 = "probability",
    hopping_confidence: f64 = "probability",
    channel_map_confidence: f64 = "probability",
});

impl ConnectionRow {
    pub fn new(now: Time, link: &Connection) -> Self {
        let milliseconds = |duration: Option<Duration>| duration.map_or(f64::NAN, |d| d.as_nanos() as f64 / 1e6);
        Self {
            time_ns: now.as_nanos(),
            access_address: link.access_address.value(),
            kind: word(link.kind),
            state: word(Some(link.state)),
            csa: link.algorithm.map_or(-1, |algorithm| algorithm.number() as i8),
            interval_ms: milliseconds(link.interval),
            measured_interval_ms: milliseconds(link.measured_interval),
            channel_map: link.channel_map.map_or(-1, |map| map.bits() as i64),
            hop_increment: link.hop_increment.map_or(-1, |hop| hop as i8),
            crc_init: link.crc_init.map_or(-1, |crc_init| crc_init.value() as i32),
            phy: word(Some(link.phy)),
            event_counter: link.event_counter.map_or(-1, i32::from),
            last_anchor_ns: link.last_anchor.map_or(NO_TIME, Time::as_nanos),
            subrate_factor: link.subrate_factor.map_or(-1, i32::from),
            subevents: link.subevents.map_or(-1, i16::from),
            subevent_interval_ms: milliseconds(link.subevent_interval),
            forecast_channels: link.forecast_channels.bits(),
            first_heard_ns: link.first_heard.as_nanos(),
            last_heard_ns: link.last_heard.as_nanos(),
            locked_at_ns: link.locked_at.map_or(NO_TIME, Time::as_nanos),
            packets: link.packets,
            events: link.events,
            interval_confidence: link.confidence.interval,
            hopping_confidence: link.confidence.hopping,
            channel_map_confidence: link.confidence.channel_map,
        }
    }
}

table!(AccessRow, "accesses", "The forecast: predicted uses of a channel", {
    time_ns: i64 = "ns",
    duration_ns: i64 = "ns",
    sigma_ns: i64 = "ns",
    probability: f64 = "probability",
    channel: u8 = "channel index",
    access_address: u32 = "",
});

impl From<&Access> for AccessRow {
    fn from(access: &Access) -> Self {
        Self {
            time_ns: access.time.as_nanos(),
            duration_ns: nanos(access.duration),
            sigma_ns: nanos(access.sigma),
            probability: access.probability,
            channel: access.channel.index(),
            access_address: access.access_address.value(),
        }
    }
}

table!(WindowRow, "windows", "The clear windows that predict --free found", {
    time_ns: i64 = "ns",
    duration_ns: i64 = "ns",
    probability: f64 = "probability",
    overall_probability: f64 = "probability",
});

impl From<&FreeWindow> for WindowRow {
    fn from(window: &FreeWindow) -> Self {
        Self {
            time_ns: window.time.as_nanos(),
            duration_ns: nanos(window.duration),
            probability: window.probability,
            overall_probability: window.overall_probability.unwrap_or(f64::NAN),
        }
    }
}

table!(SlotRow, "slots", "The slots of predict --free --slot: how likely each is clear of BLE, and of all", {
    time_ns: i64 = "ns",
    duration_ns: i64 = "ns",
    probability: f64 = "probability",
    overall_probability: f64 = "probability",
});

impl From<&Slot> for SlotRow {
    fn from(slot: &Slot) -> Self {
        let overall_probability = slot.overall_probability.unwrap_or(f64::NAN);
        Self {
            time_ns: slot.time.as_nanos(),
            duration_ns: nanos(slot.duration),
            probability: slot.probability,
            overall_probability,
        }
    }
}

table!(ChannelRow, "channels", "The survey: the share of time for which each channel was busy, in all and by kind", {
    band: FixedAscii<12> = "",
    frequency_hz: f64 = "Hz",
    busy: f64 = "share",
    rank: i8 = "",
    heard_ns: i64 = "ns",
    wifi: f64 = "share",
    ieee_802_15_4: f64 = "share",
    classic: f64 = "share",
    ble: f64 = "share",
    oven: f64 = "share",
    other: f64 = "share",
});

impl From<&ChannelUse> for ChannelRow {
    fn from(row: &ChannelUse) -> Self {
        let absent = if row.busy.is_some() { 0.0 } else { f64::NAN };
        let [wifi, ieee_802_15_4, classic, ble, oven, other] =
            RadioKind::ALL.map(|kind| row.causes.get(&kind).copied());
        Self {
            band: word(Some(row.name())),
            frequency_hz: row.extent().centre_hz(),
            busy: row.busy.unwrap_or(f64::NAN),
            rank: row.rank.map_or(-1, |rank| rank as i8),
            heard_ns: nanos(row.heard),
            wifi: wifi.unwrap_or(absent),
            ieee_802_15_4: ieee_802_15_4.unwrap_or(absent),
            classic: classic.unwrap_or(absent),
            ble: ble.unwrap_or(0.0),
            oven: oven.unwrap_or(absent),
            other: other.unwrap_or(absent),
        }
    }
}

table!(EmitterRow, "emitters", "The survey: what was heard, the busiest first", {
    name: FixedAscii<32> = "",
    kind: FixedAscii<12> = "",
    period_ms: f64 = "ms",
    frequency_hz: f64 = "Hz",
    width_hz: f64 = "Hz",
    level_db: f32 = "dB full scale from IQ",
    share: f64 = "share",
    confidence: f64 = "probability",
    attendance: f64 = "share",
    duration_ns: i64 = "ns",
    stopped: u8 = "",
    first_heard_ns: i64 = "ns",
    last_heard_ns: i64 = "ns",
});

impl From<&Emitter> for EmitterRow {
    fn from(emitter: &Emitter) -> Self {
        Self {
            name: word(Some(&emitter.name)),
            kind: word(Some(emitter.kind)),
            period_ms: emitter.period.map_or(f64::NAN, |period| nanos(period) as f64 / 1e6),
            frequency_hz: emitter.frequency_hz,
            width_hz: emitter.width_hz,
            level_db: emitter.level_db.unwrap_or(f32::NAN),
            share: emitter.share,
            confidence: emitter.confidence.unwrap_or(f64::NAN),
            attendance: emitter.attendance.unwrap_or(f64::NAN),
            duration_ns: nanos(emitter.duration),
            stopped: emitter.stopped.into(),
            first_heard_ns: emitter.first_heard.as_nanos(),
            last_heard_ns: emitter.last_heard.as_nanos(),
        }
    }
}
