//! Quantities as people type them.

use std::time::Duration;

use crate::ble::{Channel, ChannelSet};
use crate::error::{Error, ErrorKind, Result};

/// Units of time, each with its power of ten in nanoseconds.
pub(super) const TIME_UNITS: [(&str, i32); 6] = [("ns", 0), ("us", 3), ("µs", 3), ("μs", 3), ("ms", 6), ("s", 9)];

/// Longer units, each in seconds.
const LONG_UNITS: [(&str, u32); 4] = [("", 1), ("min", 60), ("h", 3600), ("d", 86_400)];

/// The number and the unit after it, in lower case.
fn split(text: &str) -> (&str, String) {
    let text = text.trim();
    let (number, unit) = text.split_at(text.trim_end_matches(|c: char| c.is_alphabetic() || c == '/').len());
    (number.trim(), unit.to_lowercase())
}

/// A frequency or a sample rate: `20M`, `20e6`, `2.441GHz`, `20 MS/s`.
pub(crate) fn hertz(text: &str) -> Result<f64> {
    let (number, unit) = split(text);
    let prefix = ["hz", "sps", "s/s"].iter().find_map(|name| unit.strip_suffix(name)).unwrap_or(&unit);
    let scale = ["", "k", "m", "g"].iter().position(|known| *known == prefix);
    let microhertz = scale.and_then(|scale| scaled_decimal(number, 3 * scale as i32 + 6));
    microhertz.filter(|value| *value >= 0).map(|value| value as f64 / 1e6).ok_or_else(|| {
        Error::new(ErrorKind::Usage, format!("{text:?} is not a frequency"), "write it like 20M, 20e6 or 2.441GHz")
    })
}

/// A length of time: `500ms`, `2s`, `1.5min`. A bare number is seconds.
pub(crate) fn duration(text: &str) -> Result<Duration> {
    let (number, unit) = split(text);
    let short = TIME_UNITS.iter().map(|&(name, power)| (name, power, 1));
    let long = LONG_UNITS.iter().map(|&(name, seconds)| (name, 9, seconds));
    short
        .chain(long)
        .find(|(name, ..)| *name == unit)
        .and_then(|(_, power, factor)| {
            Duration::from_nanos(scaled_decimal(number, power)?.try_into().ok()?).checked_mul(factor)
        })
        .ok_or_else(|| {
            Error::new(
                ErrorKind::Usage,
                format!("{text:?} is not a length of time"),
                "write it like 150us, 500ms, 2s, 10min or 1h",
            )
        })
}

/// Channel indices: `22`, `0-10,37`, `data` or `all`.
pub(crate) fn channels(text: &str) -> Result<ChannelSet> {
    let part = |part: &str| match part.trim().to_ascii_lowercase().as_str() {
        "all" => Some(ChannelSet::ALL),
        "data" => Some(ChannelSet::DATA),
        range => {
            let (low, high) = range.split_once('-').unwrap_or((range, range));
            let range = low.parse::<Channel>().ok()?..=high.parse().ok()?;
            (!range.is_empty()).then(|| Channel::all().filter(|channel| range.contains(channel)).collect())
        }
    };
    text.split(',').try_fold(ChannelSet::EMPTY, |set, text| Some(set | part(text)?)).ok_or_else(|| {
        Error::new(
            ErrorKind::Usage,
            format!("{text:?} is not a list of channels"),
            "give indices from 0 to 39, like 22 or 0-10,37, or the word data or all",
        )
    })
}

/// A decimal number times ten to the `power`, rounded to the nearest integer. It is exact where a
/// float is not: Unix time in nanoseconds needs 19 digits.
pub(super) fn scaled_decimal(text: &str, power: i32) -> Option<i64> {
    /// More digits than an `i64` and its rounding need.
    const ENOUGH: i128 = 10_i128.pow(30);

    let (mantissa, exponent) = match text.split_once(['e', 'E']) {
        Some((mantissa, exponent)) => (mantissa, i32::from(exponent.parse::<i16>().ok()?)),
        None => (text, 0),
    };
    let unsigned = mantissa.strip_prefix(['-', '+']).unwrap_or(mantissa);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    if whole.is_empty() && fraction.is_empty() {
        return None;
    }
    let (mut value, mut power) = (0_i128, power + exponent - i32::try_from(fraction.len()).ok()?);
    for digit in whole.chars().chain(fraction.chars()) {
        let digit = i128::from(digit.to_digit(10)?);
        if value < ENOUGH { value = 10 * value + digit } else { power += 1 }
    }
    let magnitude = match (10_i128.checked_pow(power.unsigned_abs()), power >= 0) {
        (Some(scale), true) => value.checked_mul(scale)?,
        (Some(scale), false) => (value + scale / 2) / scale,
        (None, true) if value != 0 => return None,
        (None, _) => 0,
    };
    i64::try_from(if mantissa.starts_with('-') { -magnitude } else { magnitude }).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_frequencies_as_typed() {
        for text in ["20M", "20e6", "20000000", "20 MHz", "20MS/s", "20msps", "0.02G", "20000k"] {
            assert_eq!(hertz(text).unwrap(), 20e6, "{text}");
        }
        assert_eq!(hertz("2.441GHz").unwrap(), 2441e6);
        for text in ["", "M", "-20M", "20X", "nan", "inf", "2,4G", "1e99"] {
            assert!(hertz(text).is_err(), "{text}");
        }
    }

    #[test]
    fn reads_durations_as_typed() {
        for text in ["90", "90s", "1.5min", "90000ms", "9e7us", "9e7 µs", "0.025h"] {
            assert_eq!(duration(text).unwrap(), Duration::from_secs(90), "{text}");
        }
        for text in ["", "-1s", "5m", "1e30s", "soon"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn reads_channel_lists() {
        assert_eq!(channels("0-2, 37").unwrap().bits(), 0x20_0000_0007);
        assert_eq!(channels("data,37-39").unwrap(), ChannelSet::ALL);
        for text in ["", "40", "5-3", "1,,2"] {
            assert!(channels(text).is_err(), "{text}");
        }
    }

    #[test]
    fn decimals_keep_every_nanosecond() {
        assert_eq!(scaled_decimal("1797749196.000000001", 9), Some(1_797_749_196_000_000_001));
        assert_eq!(scaled_decimal("-3.4206E-02", 9), Some(-34_206_000));
        assert_eq!(scaled_decimal("0.29999999999999998889776975374843459576368331909", 9), Some(300_000_000));
        assert_eq!(scaled_decimal("1e-300", 9), Some(0));
        assert_eq!(scaled_decimal("1e10", 9), None);
    }
}
