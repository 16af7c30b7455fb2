//! What the user adds to an input that does not say it all.

use std::str::FromStr;

use super::SampleFormat;
use crate::ble::{Channel, ChannelSet};
use crate::error::{Error, ErrorKind, Result};
use crate::input::progress::ProgressBar;
use crate::receiver::Hearing;

/// Settings for an input that lacks them. Whatever a file's own header states takes precedence.
#[derive(Clone, Debug)]
pub struct CaptureOptions {
    pub(crate) rate_hz: Option<f64>,
    pub(crate) center_hz: Option<f64>,
    pub(crate) format: Option<Format>,
    pub(crate) channels: Option<ChannelSet>,
    pub(crate) swap_iq: bool,
    pub(crate) variable: Option<String>,
    pub(crate) hearing: Hearing,
    /// Whether air without BLE gives a result, and so is no cause for a warning.
    pub(crate) bursts_suffice: bool,
    pub(crate) progress: ProgressBar,
}

impl Default for CaptureOptions {
    fn default() -> Self {
        Self {
            rate_hz: None,
            center_hz: None,
            format: None,
            channels: None,
            swap_iq: false,
            variable: None,
            hearing: Hearing::Packets,
            bursts_suffice: false,
            progress: ProgressBar::hidden(),
        }
    }
}

impl CaptureOptions {
    /// Sets the complex samples per second of IQ.
    pub fn rate_hz(self, rate_hz: f64) -> Self {
        Self { rate_hz: Some(rate_hz), ..self }
    }

    /// Sets the centre frequency of IQ.
    pub fn center_hz(self, center_hz: f64) -> Self {
        Self { center_hz: Some(center_hz), ..self }
    }

    /// Sets the format, by a name that `--format` takes, such as `ci8`, `cf32` or `csv`.
    ///
    /// # Errors
    ///
    /// If no format has that name.
    pub fn format(self, name: &str) -> Result<Self> {
        Ok(Self { format: Some(name.parse()?), ..self })
    }

    /// Sets the channels that were listened to. Packets on others are left out.
    pub fn channels(self, channels: ChannelSet) -> Self {
        Self { channels: Some(channels), ..self }
    }

    /// Names the samples in a MAT or HDF5 file that holds several sets: one variable, or I and Q as `"i,q"`.
    pub fn variable(self, name: &str) -> Self {
        Self { variable: Some(name.to_owned()), ..self }
    }

    /// Sets whether all other energy is reported too, as [`Burst`](crate::Burst)s. It is not unless asked for.
    pub fn bursts(self, are_wanted: bool) -> Self {
        Self { hearing: if are_wanted { Hearing::Everything } else { Hearing::Packets }, ..self }
    }

    pub(super) fn is_about_iq(&self) -> bool {
        self.rate_hz.is_some() || self.center_hz.is_some() || self.swap_iq || self.variable.is_some()
    }

    /// The channel of an input that names none.
    pub(super) fn only_channel(&self) -> Option<Channel> {
        self.channels.filter(|channels| channels.len() == 1)?.iter().next()
    }
}

/// The error for an input that needs [`CaptureOptions::only_channel`] and has none.
pub(super) fn no_channel() -> Error {
    Error::new(
        ErrorKind::Settings,
        "it does not say which channel was heard",
        "name the one channel by its index, such as --channels 22",
    )
}

/// The format of a single file or pipe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Raw(SampleFormat),
    SigmfArchive,
    Wav,
    Hdf5,
    Mat,
    Npy,
    IqText,
    Psd,
    Pcap,
    Jsonl,
    Csv,
    UbertoothDump,
    UbertoothText,
}

impl FromStr for Format {
    type Err = Error;

    /// Formats with a magic number need no name.
    fn from_str(text: &str) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "jsonl" => Ok(Self::Jsonl),
            "csv" => Ok(Self::Csv),
            "iq-text" => Ok(Self::IqText),
            "psd" => Ok(Self::Psd),
            "ubertooth-dump" => Ok(Self::UbertoothDump),
            "ubertooth-text" => Ok(Self::UbertoothText),
            name => name.parse().map(Self::Raw).map_err(|_| {
                Error::new(
                    ErrorKind::Usage,
                    format!("{text:?} is not a format"),
                    "use ci8, cu8, ci16, cf32 or another complex SigMF datatype, \
                     or iq-text, jsonl, csv, psd, ubertooth-dump or ubertooth-text",
                )
            }),
        }
    }
}
