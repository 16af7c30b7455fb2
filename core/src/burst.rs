//! Energy that is not a BLE packet. It is timed and classed, never read.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use serde::{Serialize, Serializer};

use crate::ble::{Channel, ChannelSet};
use crate::classic::ClassicHeading;
use crate::error::{Error, ErrorKind};
use crate::time::Time;

/// A kind of transmitter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum RadioKind {
    /// Wi-Fi.
    Wifi,
    /// IEEE 802.15.4: Zigbee, Thread, WirelessHART.
    Ieee802154,
    /// Bluetooth Classic, BR or EDR.
    Classic,
    /// Bluetooth Low Energy. The receiver gives it to no burst, since it reports BLE as packets.
    Ble,
    /// A microwave oven.
    Oven,
    /// None of the others, or not known.
    #[default]
    Other,
}

impl RadioKind {
    #[doc(hidden)]
    pub const ALL: [Self; 6] = [Self::Wifi, Self::Ieee802154, Self::Classic, Self::Ble, Self::Oven, Self::Other];

    /// Its name in every output: `wifi`, `802.15.4`, `classic`, `ble`, `oven` or `other`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Wifi => "wifi",
            Self::Ieee802154 => "802.15.4",
            Self::Classic => "classic",
            Self::Ble => "ble",
            Self::Oven => "oven",
            Self::Other => "other",
        }
    }
}

impl fmt::Display for RadioKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for RadioKind {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Self::ALL.into_iter().find(|kind| text.trim().eq_ignore_ascii_case(kind.name())).ok_or_else(|| {
            let remedy = "use wifi, 802.15.4, classic, ble, oven or other";
            Error::new(ErrorKind::Malformed, format!("{text:?} is not a kind of radio"), remedy)
        })
    }
}

impl Serialize for RadioKind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

/// How a Wi-Fi frame is modulated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum WifiModulation {
    /// 802.11b.
    Dsss,
    /// 802.11g, n or ax.
    Ofdm,
}

impl WifiModulation {
    #[doc(hidden)]
    pub const ALL: [Self; 2] = [Self::Dsss, Self::Ofdm];

    /// `dsss` or `ofdm`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Dsss => "dsss",
            Self::Ofdm => "ofdm",
        }
    }
}

/// One transmission that is not a BLE packet.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Burst {
    /// When it started.
    pub time: Time,
    /// How long it lasted.
    pub duration: Duration,
    /// Its centre: that of its channel where the kind has channels and enough of it was in view.
    pub frequency_hz: f64,
    /// How much spectrum it filled.
    pub width_hz: f64,
    /// Its power: in dB relative to full scale from IQ, and as given from a list.
    pub level_db: Option<f32>,
    /// What sent it, judged by shape and timing.
    pub kind: RadioKind,
    /// Of Wi-Fi, where it could be told.
    pub modulation: Option<WifiModulation>,
    /// Of a Classic packet whose start was read. It is for the tracker alone.
    pub(crate) heading: Option<ClassicHeading>,
}

impl Burst {
    /// The longest that one may be. What lasts longer is a row of bursts.
    #[doc(hidden)]
    pub const LONGEST: Duration = Duration::from_secs(3600);
    /// A centre or a width outside these has the wrong unit, or is of another band.
    #[doc(hidden)]
    pub const CENTRES_HZ: RangeInclusive<f64> = 2300e6..=2600e6;
    #[doc(hidden)]
    pub const WIDTHS_HZ: RangeInclusive<f64> = 1e3..=200e6;

    /// A burst of which nothing else is known.
    pub fn new(time: Time, duration: Duration, frequency_hz: f64, width_hz: f64) -> Self {
        Self {
            time,
            duration,
            frequency_hz,
            width_hz,
            level_db: None,
            kind: RadioKind::Other,
            modulation: None,
            heading: None,
        }
    }

    /// When it ended.
    pub fn end(&self) -> Time {
        self.time + self.duration
    }

    /// Whether it opened with a Classic access code.
    #[doc(hidden)]
    pub fn has_access_code(&self) -> bool {
        self.heading.is_some()
    }

    #[doc(hidden)]
    pub fn extent(&self) -> Extent {
        Extent::around(self.frequency_hz, self.width_hz)
    }
}

/// The frequencies that a transmission or a channel fills.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Extent {
    pub low_hz: f64,
    pub high_hz: f64,
}

impl Extent {
    /// LE 2M fills its channel, so every access is taken to.
    const BLE_WIDTH_HZ: f64 = 2e6;

    pub fn around(centre_hz: f64, width_hz: f64) -> Self {
        Self { low_hz: centre_hz - width_hz / 2.0, high_hz: centre_hz + width_hz / 2.0 }
    }

    pub fn of_channel(channel: Channel) -> Self {
        Self::around(channel.frequency_hz(), Self::BLE_WIDTH_HZ)
    }

    pub fn centre_hz(self) -> f64 {
        (self.low_hz + self.high_hz) / 2.0
    }

    pub fn width_hz(self) -> f64 {
        self.high_hz - self.low_hz
    }

    /// Touching at an edge is no overlap.
    pub fn overlaps(self, other: Self) -> bool {
        other.low_hz < self.high_hz && self.low_hz < other.high_hz
    }

    /// The least that holds both.
    pub fn union(self, other: Self) -> Self {
        Self { low_hz: self.low_hz.min(other.low_hz), high_hz: self.high_hz.max(other.high_hz) }
    }

    /// The BLE channels that overlap it.
    pub fn channels(self) -> ChannelSet {
        Channel::all().filter(|&channel| self.overlaps(Self::of_channel(channel))).collect()
    }

    /// Those that must be heard for it to count as heard. A Wi-Fi channel can do without its outer megahertz, where
    /// OFDM has no carriers, so that 20 MS/s hear any one of them.
    pub fn channels_to_hear(self) -> ChannelSet {
        let spare_hz = if self.width_hz() >= 20e6 { 1e6 } else { 0.0 };
        Self { low_hz: self.low_hz + spare_hz, high_hz: self.high_hz - spare_hz }.channels()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_reads_back_from_its_name() {
        for kind in RadioKind::ALL {
            assert_eq!(kind.name().to_uppercase().parse::<RadioKind>().unwrap(), kind);
        }
        assert!("lora".parse::<RadioKind>().unwrap_err().to_string().contains("802.15.4"));
    }

    #[test]
    fn an_edge_is_no_overlap() {
        let count = |centre_hz, width_hz| Extent::around(centre_hz, width_hz).channels().len();
        assert_eq!([count(2450e6, 2e6), count(2449e6, 1e6), count(2437e6, 16.6e6)], [1, 2, 10]);
    }
}
