//! What people call the sample rate and the centre frequency, in files that have no convention for them.

use super::IqSettings;
use crate::error::{Error, ErrorKind, Result};

/// In lower case, without punctuation. A unit may follow.
const RATE_NAMES: [&str; 8] =
    ["sampleratefs", "samplerate", "samplingrate", "samprate", "samplingfrequency", "coresamplerate", "rate", "fs"];
const CENTER_NAMES: [&str; 11] = [
    "centerfrequency",
    "centrefrequency",
    "centerfreq",
    "rfcarrierfrequency",
    "carrierfrequency",
    "corefrequency",
    "inputcenter",
    "frequency",
    "center",
    "freq",
    "fc",
];
/// Seconds from one sample to the next, as signal analysers state it.
const PERIOD_NAMES: [&str; 4] = ["xdelta", "sampleperiod", "samplingperiod", "sampleinterval"];
/// Beside a plainer name, these more likely mean the symbol rate or an offset.
const VAGUE_NAMES: [&str; 4] = ["rate", "frequency", "center", "freq"];
const UNITS: [(&str, f64); 7] =
    [("", 1.0), ("hz", 1.0), ("sps", 1.0), ("khz", 1e3), ("mhz", 1e6), ("msps", 1e6), ("ghz", 1e9)];
/// Further statements are not looked at.
const MAX_STATEMENTS: usize = 1000;

/// In lower case, without punctuation.
pub(super) fn plain(name: &str) -> String {
    name.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "")
}

/// The factor of the unit, if `name` is one of `known` and a unit.
fn scale_of(name: &str, known: &[&str]) -> Option<f64> {
    let has_unit = |unit: &str| name.strip_suffix(unit).is_some_and(|name| known.contains(&name));
    UNITS.iter().find(|(unit, _)| has_unit(unit)).map(|(_, scale)| *scale)
}

impl IqSettings {
    /// What a value of this name states, if anything.
    pub(in crate::input) fn named(name: &str, value: impl Fn() -> Option<f64>) -> Self {
        let name = plain(name);
        let hertz = |known: &[&str]| Some(scale_of(&name, known)? * value()?);
        let by_period = || PERIOD_NAMES.contains(&name.as_str()).then(&value)?.map(|seconds| seconds.recip().round());
        Self { rate_hz: hertz(&RATE_NAMES).or_else(by_period), center_hz: hertz(&CENTER_NAMES) }
    }
}

struct Statement {
    /// The struct that holds it, with a point at its end, or nothing.
    scope: String,
    name: String,
    settings: IqSettings,
}

/// The single numbers of a file that are named like a rate or a centre.
#[derive(Default)]
pub(super) struct Statements(Vec<Statement>);

impl Statements {
    pub fn add(&mut self, scope: &str, name: &str, value: impl Fn() -> Option<f64>) {
        let settings = IqSettings::named(name, value).without_zeros();
        if settings != IqSettings::default() && self.0.len() < MAX_STATEMENTS {
            self.0.push(Statement { scope: scope.to_owned(), name: name.trim().to_owned(), settings });
        }
    }

    /// `given`, completed by what is stated nearest to the variable of the `samples`.
    pub fn complete(&self, given: IqSettings, samples: &str) -> Result<IqSettings> {
        let pick = |option: &str, part: fn(IqSettings) -> Option<f64>| {
            let rank = |Statement { scope, name, .. }: &Statement| {
                (scale_of(&plain(name), &VAGUE_NAMES).is_none(), samples.starts_with(scope).then_some(scope.len()))
            };
            let all = self.0.iter().filter(|statement| part(given).is_none() && part(statement.settings).is_some());
            let Some(best) = all.clone().min_by_key(|statement| std::cmp::Reverse(rank(statement))) else {
                return Ok(part(given));
            };
            let mut rivals = all.filter(|other| rank(other) == rank(best));
            let Some(rival) = rivals.find(|other| part(other.settings) != part(best.settings)) else {
                return Ok(part(best.settings));
            };
            let [first, second] = [best, rival].map(|Statement { scope, name, settings }| {
                format!("{scope}{name} gives {}M", part(*settings).unwrap_or_default() / 1e6)
            });
            Err(Error::new(ErrorKind::Settings, format!("{first}, but {second}"), format!("give {option}")))
        };
        Ok(IqSettings { rate_hz: pick("--rate", |it| it.rate_hz)?, center_hz: pick("--center", |it| it.center_hz)? })
    }
}
