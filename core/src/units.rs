//! How the band's values are written in JSON.

use std::time::Duration;

use serde::{Serialize, Serializer};

use crate::time::Time;

/// As a time, a length is written with nine decimals and no exponent.
pub(crate) fn as_seconds<S: Serializer>(duration: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    (Time::ZERO + *duration).serialize(serializer)
}

pub(crate) fn milliseconds_or_null<S: Serializer>(length: &Option<Duration>, serializer: S) -> Result<S::Ok, S::Error> {
    length.map(|length| length.as_nanos() as f64 / 1e6).serialize(serializer)
}

pub(crate) fn six_decimals<S: Serializer>(value: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    six_decimals_or_null(&Some(*value), serializer)
}

pub(crate) fn six_decimals_or_null<S: Serializer>(value: &Option<f64>, serializer: S) -> Result<S::Ok, S::Error> {
    value.map(|value| (value * 1e6).round() / 1e6).serialize(serializer)
}

pub(crate) fn whole_number<S: Serializer>(value: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_i64(value.round() as i64)
}
