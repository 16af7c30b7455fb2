//! The values that a simulation's options take, each within its limits.

use std::fmt::Display;
use std::str::FromStr;
use std::time::Duration;

use crate::cli::quantity;
use crate::simulate::Draw;
use crate::time::Time;

/// A value, or what is wrong with its text.
pub(super) type Parsed<T> = Result<T, String>;

const LONGEST_SCENE_S: f64 = 100.0 * 86_400.0;

/// A kind of number: its unit and its limits.
#[derive(Clone, Copy)]
pub(super) struct ValueRange {
    unit: Unit,
    least: f64,
    most: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Unit {
    Plain,
    Whole,
    Hertz,
    Seconds,
}

pub(super) const COUNT: ValueRange = ValueRange::whole(0, 100_000);
pub(super) const PAYLOAD_LEN: ValueRange = ValueRange::whole(0, 255);
pub(super) const PROBABILITY: ValueRange = ValueRange::plain(0.0, 1.0);
pub(super) const DECIBELS: ValueRange = ValueRange::plain(-120.0, 120.0);
pub(super) const PPM: ValueRange = ValueRange::plain(-10_000.0, 10_000.0);
pub(super) const DELAY_SPREAD: ValueRange = ValueRange::seconds(0.0, 2e-6);
pub(super) const SCENE_TIME: ValueRange = ValueRange::seconds(0.0, LONGEST_SCENE_S);

impl ValueRange {
    pub const fn plain(least: f64, most: f64) -> Self {
        Self { unit: Unit::Plain, least, most }
    }

    pub const fn whole(least: u32, most: u32) -> Self {
        Self { unit: Unit::Whole, least: least as f64, most: most as f64 }
    }

    pub const fn hertz(least: f64, most: f64) -> Self {
        Self { unit: Unit::Hertz, least, most }
    }

    pub const fn seconds(least: f64, most: f64) -> Self {
        Self { unit: Unit::Seconds, least, most }
    }

    pub fn number(self, text: &str) -> Parsed<f64> {
        let (sign, digits) = text.strip_prefix('-').map_or((1.0, text), |rest| (-1.0, rest));
        let (magnitude, unit) = match self.unit {
            Unit::Plain => (digits.parse().map_err(|_| format!("{text:?} is not a number"))?, ""),
            Unit::Whole => (digits.parse::<u32>().map_err(|_| format!("{text:?} is not a whole number"))?.into(), ""),
            Unit::Hertz => (quantity::hertz(digits).map_err(|error| error.to_string())?, " Hz"),
            Unit::Seconds => (quantity::duration(digits).map_err(|error| error.to_string())?.as_secs_f64(), " s"),
        };
        let Self { least, most, .. } = self;
        let value = Some(sign * magnitude).filter(|value| (least..=most).contains(value));
        value.ok_or_else(|| format!("{text} is not between {least} and {most}{unit}"))
    }

    pub fn duration(self, text: &str) -> Parsed<Duration> {
        self.number(text).map(|seconds| Duration::from_nanos((seconds * 1e9).round() as u64))
    }

    pub fn time(self, text: &str) -> Parsed<Time> {
        self.number(text).map(Time::from_secs_f64)
    }

    /// `7`, `5..16` or `5/7/9`.
    pub fn draw(self, text: &str) -> Parsed<Draw> {
        let Some((low, high)) = text.split_once("..") else {
            return text.split('/').map(|text| self.number(text)).collect::<Parsed<_>>().map(Draw::OneOf);
        };
        let (low, high) = (self.number(low)?, self.number(high)?);
        Ok(Draw::Between(low.min(high), low.max(high)))
    }
}

pub(super) fn named<T: FromStr<Err: Display>>(text: &str) -> Parsed<T> {
    text.parse().map_err(|error: T::Err| error.to_string())
}

/// Hands each part of `key=value,flag,…` to `set`.
pub(super) fn each_setting(text: &str, mut set: impl FnMut(&str, &str) -> Parsed<()>) -> Parsed<()> {
    for setting in text.split(',').map(str::trim).filter(|setting| !setting.is_empty()) {
        let (key, value) = setting.split_once('=').unwrap_or((setting, ""));
        set(key, value).map_err(|cause| format!("{key}: {cause}"))?;
    }
    Ok(())
}

pub(super) fn unknown_key<T>() -> Parsed<T> {
    Err("no such setting here; `hopcast simulate --help` lists them".into())
}
