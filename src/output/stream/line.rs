//! The lines of the stream, as JSON and for people.

use std::fmt;
use std::time::Duration;

use serde::Serialize;

use super::{ClassicForecast, SlotList, Status, Update};
use crate::ble::{AccessAddress, Channel};
use crate::forecast::Survey;
use crate::input::arrival::ClockMapping;
use crate::input::radio::Settings;
use crate::output::record::{AccessRecord, SurveyRecord};
use crate::output::table::piconets::piconet_in_one_line;
use crate::output::table::survey::in_one_line;
use crate::samples::Tuning;
use crate::time::Time;
use crate::track::Connection;
use crate::track::piconets::Piconet;

const VERSION: u32 = 1;

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub(crate) enum Line {
    Start(Box<Start>),
    Clock(ClockMapping),
    Connection {
        time_s: Time,
        #[serde(flatten)]
        connection: Box<Connection>,
    },
    Forgotten {
        time_s: Time,
        access_address: AccessAddress,
    },
    Access {
        id: u64,
        #[serde(flatten)]
        access: AccessRecord,
        unix_time_s: Option<Time>,
        hardware_time_s: Option<Time>,
    },
    Withdrawn {
        id: u64,
        time_s: Time,
        channel: Channel,
        access_address: AccessAddress,
    },
    Survey {
        time_s: Time,
        #[serde(flatten)]
        record: Box<SurveyRecord>,
    },
    Slots {
        time_s: Time,
        #[serde(flatten)]
        list: SlotList,
    },
    Piconet {
        time_s: Time,
        #[serde(flatten)]
        piconet: Box<Piconet>,
        /// Whether its state has changed.
        #[serde(skip)]
        is_news: bool,
    },
    Classic {
        time_s: Time,
        #[serde(flatten)]
        forecast: ClassicForecast,
    },
    /// Lines were dropped. All that came before is void, and all that holds follows.
    Reset,
    Status(Box<Status>),
    End {
        #[serde(flatten)]
        status: Box<Status>,
        /// The connections and piconets, for people.
        #[serde(skip)]
        table: String,
    },
}

impl Line {
    pub fn of(update: Update, now: Time, clock: Option<&ClockMapping>) -> Self {
        match update {
            Update::Connection(connection) => Self::Connection { time_s: now, connection },
            Update::Forgotten(access_address) => Self::Forgotten { time_s: now, access_address },
            Update::Access(new) => Self::Access {
                id: new.id,
                access: AccessRecord::from(&new.access),
                unix_time_s: clock.map(|clock| clock.unix_of(new.access.time)),
                hardware_time_s: clock.and_then(|clock| clock.hardware_of(new.access.time)),
            },
            Update::Withdrawn(old) => Self::Withdrawn {
                id: old.id,
                time_s: old.access.time,
                channel: old.access.channel,
                access_address: old.access.access_address,
            },
        }
    }

    pub fn survey(time_s: Time, survey: &Survey) -> Self {
        Self::Survey { time_s, record: Box::new(survey.into()) }
    }

    /// The line for people, unless it is of a kind that comes too fast to read.
    pub fn plain(&self) -> Option<String> {
        let (time, text) = match self {
            Self::Start(start) => return Some(start.to_string()),
            Self::Connection { time_s, connection } => (time_s, describe(connection)),
            Self::Survey { time_s, record } => (time_s, in_one_line(&record.survey)),
            Self::Piconet { time_s, piconet, is_news: true } => (time_s, piconet_in_one_line(piconet)),
            Self::Status(status) => (&status.time, status.to_string()),
            Self::End { status, table } => (&status.time, format!("{status}\n\n{}", table.trim_end())),
            _ => return None,
        };
        Some(format!("{:9.3} s  {text}", time.as_secs_f64()))
    }
}

fn describe(connection: &Connection) -> String {
    let known = [
        Some(format!("{} {}", connection.access_address, connection.state)),
        connection.kind.map(|kind| kind.to_string()),
        connection.interval.map(|interval| format!("every {} ms", interval.as_nanos() as f64 / 1e6)),
        connection.algorithm.map(|algorithm| format!("CSA#{}", algorithm.number())),
        connection.hop_increment.map(|hop| format!("hop {hop}")),
        connection.channel_map.map(|map| format!("map {map}")),
        connection.crc_init.map(|crc_init| format!("CRCInit {crc_init}")),
    ];
    known.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// What is being listened to.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Start {
    version: u32,
    source: String,
    rate_hz: Option<f64>,
    center_hz: Option<f64>,
    horizon_s: f64,
    radio: Option<Settings>,
}

impl Start {
    pub fn new(source: String, tuning: Option<Tuning>, radio: Option<Settings>, horizon: Duration) -> Self {
        let (rate_hz, center_hz) = (tuning.map(Tuning::rate_hz), tuning.map(Tuning::center_hz));
        Self { version: VERSION, source, rate_hz, center_hz, horizon_s: horizon.as_secs_f64(), radio }
    }
}

impl fmt::Display for Start {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.source)?;
        if let (Some(rate_hz), Some(center_hz)) = (self.rate_hz, self.center_hz) {
            write!(f, ": {} MS/s at {} MHz", (rate_hz / 1e3).round() / 1e3, (center_hz / 1e3).round() / 1e3)?;
        }
        self.radio.as_ref().map_or(Ok(()), |radio| write!(f, ", {radio}"))
    }
}
