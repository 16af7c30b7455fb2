//! Radios, through SoapySDR.

#[cfg(feature = "soapy")]
mod choice;
#[cfg(feature = "soapy")]
mod configure;
#[cfg(feature = "soapy")]
mod continuity;
#[cfg(feature = "soapy")]
mod discover;
#[cfg(feature = "soapy")]
mod family;
#[cfg(feature = "soapy")]
mod gains;
#[cfg(feature = "soapy")]
mod repeats;
#[cfg(feature = "soapy")]
mod stream;

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

#[cfg(feature = "soapy")]
pub(crate) use self::{discover::list, family::quieten_drivers, stream::open};
use super::arrival::Feed;
use super::{Description, SampleFormat};
use crate::ble::Channel;
use crate::error::{Error, ErrorKind, Result};
use crate::samples::Tuning;

/// What to do when a radio is not found.
pub(crate) const DRIVER_ADVICE: &str = "plug it in and install its SoapySDR driver: on Debian, \
    `apt install soapysdr-module-hackrf`, soapysdr-module-uhd, -lms7 or -bladerf; a USRP also needs `uhd-host` and \
    `uhd_images_downloader` run once, and a Pluto needs SoapyPlutoSDR";

/// What the user asks of a radio. Whatever is left out is chosen to suit it.
#[derive(Clone, Debug, Default)]
#[cfg_attr(not(feature = "soapy"), expect(dead_code, reason = "the options exist in every build"))]
pub(crate) struct Request {
    /// SoapySDR device arguments, or just a driver's name.
    pub device: String,
    pub stream_args: Option<String>,
    pub rate_hz: Option<f64>,
    pub center_hz: Option<f64>,
    /// A channel that must lie well inside the band.
    pub channel: Option<Channel>,
    pub gains: Vec<Gain>,
    pub antenna: Option<String>,
    pub clock_source: Option<String>,
    pub swap_iq: bool,
}

/// The gain of one amplifier, or of all together.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Gain {
    pub element: Option<String>,
    pub db: f64,
}

impl FromStr for Gain {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (element, value) = text.split_once('=').map_or((None, text), |(name, value)| (Some(name.trim()), value));
        match value.to_lowercase().trim().trim_end_matches("db").trim_end().parse::<f64>() {
            Ok(db) if db.is_finite() => Ok(Self { element: element.map(str::to_owned), db }),
            _ => Err(Error::new(ErrorKind::Usage, format!("{text:?} is not a gain"), "give decibels, as 40 or LNA=32")),
        }
    }
}

/// A radio's settings, as it reports them after they were made.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Settings {
    #[serde(skip)]
    pub name: String,
    /// The driver and the model, without the serial number or network address that `name` may hold.
    #[serde(skip)]
    pub model: String,
    #[serde(skip)]
    pub tuning: Tuning,
    #[serde(serialize_with = "by_name")]
    pub format: SampleFormat,
    pub filter_hz: Option<f64>,
    pub gains: Vec<Gain>,
    pub antenna: Option<String>,
    pub clock_source: Option<String>,
    pub hardware_time: bool,
}

fn by_name<S: Serializer>(format: &SampleFormat, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(format)
}

impl Settings {
    pub fn description(&self) -> Description {
        let (name, format) = (self.name.clone(), format!("radio, {self}"));
        Description { name, format, tuning: Some(self.tuning), ..Description::default() }
    }
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.format)?;
        for gain in &self.gains {
            write!(f, ", {} {} dB", gain.element.as_deref().unwrap_or("gain"), gain.db)?;
        }
        if let Some(filter_hz) = self.filter_hz {
            write!(f, ", filter {} MHz", filter_hz / 1e6)?;
        }
        for (setting, value) in [("antenna", &self.antenna), ("clock", &self.clock_source)] {
            if let Some(value) = value {
                write!(f, ", {setting} {value}")?;
            }
        }
        Ok(())
    }
}

/// A radio that is set up and about to stream.
pub(crate) struct OpenRadio {
    pub settings: Settings,
    pub feed: Box<dyn Feed>,
}

/// The values from `min` to `max`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct ValueSpan {
    pub min: f64,
    pub max: f64,
}

impl ValueSpan {
    /// The least span that covers all of `spans`.
    pub fn around(spans: &[Self]) -> Option<Self> {
        spans.iter().copied().reduce(|a, b| Self { min: a.min.min(b.min), max: a.max.max(b.max) })
    }
}

/// One amplifier of a radio.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(not(feature = "soapy"), expect(dead_code, reason = "only a radio has any"))]
pub(crate) struct GainElement {
    pub name: String,
    pub min_db: f64,
    pub max_db: f64,
    pub step_db: f64,
    /// Its values, if they are not evenly spaced.
    #[serde(skip)]
    uneven_steps_db: &'static [f64],
    #[serde(skip)]
    default_db: f64,
}

/// What a radio can do.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Abilities {
    pub frequency_hz: Vec<ValueSpan>,
    pub rates_hz: Vec<ValueSpan>,
    pub default_rate_hz: f64,
    /// Given where the driver is the one to share a total among the amplifiers.
    pub overall_gain_db: Option<ValueSpan>,
    pub gains: Vec<GainElement>,
    pub antennas: Vec<String>,
    pub clock_sources: Vec<String>,
    pub hardware_time: bool,
}

/// A radio that is present.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct RadioListing {
    pub name: String,
    /// What `--device` takes to choose it.
    pub device: String,
    #[serde(flatten)]
    pub abilities: Option<Abilities>,
    /// Why it could not be asked what it can do.
    pub error: Option<String>,
}

#[cfg(not(feature = "soapy"))]
pub(crate) fn open(_: &Request) -> Result<OpenRadio> {
    Err(not_built_in())
}

#[cfg(not(feature = "soapy"))]
pub(crate) fn list(_: &str) -> Result<Vec<RadioListing>> {
    Err(not_built_in())
}

#[cfg(not(feature = "soapy"))]
fn not_built_in() -> Error {
    Error::new(
        ErrorKind::Unsupported,
        "this build of hopcast has no radio support",
        "install SoapySDR (`apt install libsoapysdr-dev`) and build with `--features soapy`",
    )
}
