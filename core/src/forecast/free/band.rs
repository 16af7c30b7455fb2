//! The stretch of spectrum that another network wants to use.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::ble::{Channel, ChannelSet};
use crate::burst::{Burst, Extent};
use crate::error::{Error, ErrorKind, Result};
use crate::track::Network;

const FORMS: &str = "write ble:22, 802.15.4:15, wifi:6 or a range such as 2410M-2420M";

/// A range of frequencies, usually a channel of some 2.4 GHz network.
///
/// It parses from `22` or `ble:22`; `802.15.4:15`, `zigbee:15` or `thread:15`; `wifi:6`; and
/// `2410M-2420M`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Band {
    low_hz: f64,
    high_hz: f64,
}

impl Band {
    /// A BLE channel.
    pub fn ble(channel: Channel) -> Self {
        Self::over(Extent::of_channel(channel))
    }

    /// An IEEE 802.15.4 (Zigbee, Thread, WirelessHART) channel, 11 to 26.
    pub fn ieee_802_15_4(channel: u8) -> Result<Self> {
        check_number("802.15.4", channel, 11..=26)?;
        Ok(Self::over(Network::Ieee802154.extent(channel)))
    }

    /// A 20 MHz Wi-Fi channel, 1 to 14.
    pub fn wifi(channel: u8) -> Result<Self> {
        check_number("Wi-Fi", channel, 1..=14)?;
        Ok(Self::over(Network::Wifi.extent(channel)))
    }

    /// Any range that touches a BLE channel.
    pub fn between(low_hz: f64, high_hz: f64) -> Result<Self> {
        let band = Self { low_hz, high_hz };
        if low_hz < high_hz && !band.channels().is_empty() {
            return Ok(band);
        }
        let remedy = "give the lower edge first, within 2401M-2481M";
        Err(Error::new(ErrorKind::Usage, format!("{band} holds no BLE channel"), remedy))
    }

    /// The BLE channels that overlap it.
    pub fn channels(self) -> ChannelSet {
        self.extent().channels()
    }

    /// Whether any of a burst's frequencies lie in it.
    pub fn overlaps(self, burst: &Burst) -> bool {
        self.extent().overlaps(burst.extent())
    }

    #[doc(hidden)]
    pub fn extent(self) -> Extent {
        Extent { low_hz: self.low_hz, high_hz: self.high_hz }
    }

    fn over(Extent { low_hz, high_hz }: Extent) -> Self {
        Self { low_hz, high_hz }
    }
}

fn check_number(network: &str, channel: u8, valid: RangeInclusive<u8>) -> Result<()> {
    if valid.contains(&channel) {
        return Ok(());
    }
    let cause = format!("{network} has no channel {channel} at 2.4 GHz");
    Err(Error::new(ErrorKind::Usage, cause, format!("use {} to {}", valid.start(), valid.end())))
}

/// Only one power of a thousand puts an edge near 2.4 GHz, so the unit need not be read.
fn edge_hz(text: &str) -> Option<f64> {
    let number: f64 = text.trim().trim_end_matches(|c| "kKmMgGhHzZ".contains(c)).trim().parse().ok()?;
    [1.0, 1e3, 1e6, 1e9].map(|unit| (number * unit).round()).into_iter().find(|hz| (1e9..1e10).contains(hz))
}

impl FromStr for Band {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let unknown = || Error::new(ErrorKind::Usage, format!("{text:?} is not a band"), FORMS);
        if let Some((network, number)) = text.split_once(':') {
            let channel = || number.trim().parse().map_err(|_| unknown());
            return match network.trim().to_ascii_lowercase().as_str() {
                "ble" => number.parse().map(Self::ble),
                "802.15.4" | "zigbee" | "thread" => Self::ieee_802_15_4(channel()?),
                "wifi" | "wi-fi" | "wlan" => Self::wifi(channel()?),
                _ => Err(unknown()),
            };
        }
        let Some((low, high)) = text.split_once("..").or_else(|| text.split_once('-')) else {
            return text.parse().map(Self::ble).map_err(|_| unknown());
        };
        Self::between(edge_hz(low).ok_or_else(unknown)?, edge_hz(high).ok_or_else(unknown)?)
    }
}

impl fmt::Display for Band {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{} MHz", self.low_hz / 1e6, self.high_hz / 1e6)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn indices(text: &str) -> Vec<u8> {
        text.parse::<Band>().unwrap().channels().iter().map(Channel::index).collect()
    }

    #[test]
    fn each_form_names_the_channels_that_it_overlaps() {
        assert_eq!(indices("22"), [22]);
        assert_eq!(indices("ble:38"), [38]);
        assert_eq!(indices("802.15.4:15"), [10, 38]);
        assert_eq!(indices("Zigbee:20"), [22]);
        assert_eq!(indices("wifi:6"), [11, 12, 13, 14, 15, 16, 17, 18, 19, 20]);
        assert_eq!(indices("wifi:14"), [34, 35, 36, 39]);
        for range in ["2410M-2414M", "2410-2414MHz", "2.41GHz..2.414GHz", "2410e6-2414e6", "2410-2414 MHz"] {
            assert_eq!(indices(range), [3, 4, 5], "{range}");
        }
    }

    #[test]
    fn refuses_what_is_no_band_and_says_what_is() {
        for (text, remedy) in [
            ("wifi:36", "use 1 to 14"),
            ("thread:10", "use 11 to 26"),
            ("ble:40", "use 0 to 39"),
            ("2420M-2410M", "lower edge first"),
            ("5G-6G", "within 2401M"),
            ("lora:1", "wifi:6"),
            ("", "wifi:6"),
        ] {
            let message = text.parse::<Band>().unwrap_err().to_string();
            assert!(message.contains(remedy), "{text}: {message}");
        }
    }
}
