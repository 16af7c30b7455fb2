//! Instants on an input's own clock.

use std::fmt;
use std::ops::{Add, Sub};
use std::time::Duration;

use serde::{Serialize, Serializer};
use serde_json::value::RawValue;

const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// An instant on an input's own clock, in whole nanoseconds from its zero. It may be negative.
///
/// Arithmetic saturates, about 292 years either side of zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(i64);

impl Time {
    /// The clock's zero: the first sample of IQ, or the first packet of a capture file.
    pub const ZERO: Self = Self(0);
    #[doc(hidden)]
    pub const MIN: Self = Self(i64::MIN);
    #[doc(hidden)]
    pub const MAX: Self = Self(i64::MAX);

    /// The instant this many nanoseconds after zero.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// The instant nearest to this many seconds after zero.
    pub fn from_secs_f64(seconds: f64) -> Self {
        Self((seconds * 1e9).round() as i64)
    }

    /// Nanoseconds since zero.
    pub const fn as_nanos(self) -> i64 {
        self.0
    }

    /// Seconds since zero.
    pub fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1e9
    }

    /// Seconds from `earlier` to this instant; negative if `earlier` is in fact later.
    pub fn seconds_since(self, earlier: Self) -> f64 {
        self.0.saturating_sub(earlier.0) as f64 / 1e9
    }

    /// This instant moved by a signed number of seconds.
    #[doc(hidden)]
    pub fn plus_seconds(self, seconds: f64) -> Self {
        Self(self.0.saturating_add(Self::from_secs_f64(seconds).0))
    }
}

fn nanos_of(duration: Duration) -> i64 {
    i64::try_from(duration.as_nanos()).unwrap_or(i64::MAX)
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(nanos_of(duration)))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(nanos_of(duration)))
    }
}

/// Seconds with nine decimals, exactly.
impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nanos = self.0.unsigned_abs();
        let digits = format!("{}.{:09}", nanos / NANOS_PER_SECOND, nanos % NANOS_PER_SECOND);
        f.pad_integral(self.0 >= 0, "", &digits)
    }
}

/// A JSON number with the digits of [`Display`](fmt::Display), which a float could not hold. It is meant for
/// `serde_json` alone: other formats get a wrapper around the digits.
impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        RawValue::from_string(self.to_string()).map_err(serde::ser::Error::custom)?.serialize(serializer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_keeps_every_nanosecond_of_a_unix_time() {
        let time = Time::from_nanos(1_797_749_196_000_000_001);
        assert_eq!(serde_json::to_string(&time).unwrap(), "1797749196.000000001");
    }

    #[test]
    fn shows_the_sign_within_the_first_second() {
        assert_eq!(Time::from_nanos(-5).to_string(), "-0.000000005");
    }

    #[test]
    fn arithmetic_saturates() {
        assert_eq!(Time::from_nanos(1) + Duration::MAX, Time::MAX);
        assert_eq!(Time::MIN - Duration::from_secs(1), Time::MIN);
    }
}
