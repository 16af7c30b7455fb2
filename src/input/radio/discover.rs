//! Finding radios, and asking them what they can do.

use soapysdr::{Args, Device, Direction::Rx, Range};

use super::choice;
use super::family::Family;
use super::{Abilities, DRIVER_ADVICE, GainElement, RadioListing, ValueSpan};
use crate::error::{Error, ErrorKind, Result};

/// The first receive channel, the only one that is used.
pub(super) const PORT: usize = 0;

/// The keys that tell one radio from another of its kind.
const IDENTITY: [&str; 6] = ["driver", "remote", "remote:driver", "serial", "addr", "uri"];

/// A radio that answered a search.
pub(super) struct FoundRadio {
    pub name: String,
    pub driver: String,
    pub family: Family,
    /// Device arguments that open this radio and no other.
    device: String,
}

impl FoundRadio {
    fn new(answer: &Args, asked: &Args) -> Self {
        let mut device: Args = asked.iter().collect();
        answer.iter().filter(|(key, _)| IDENTITY.contains(key)).for_each(|(key, value)| device.set(key, value));
        let driver = device.get("remote:driver").or(device.get("driver")).unwrap_or_default();
        Self {
            name: answer.get("label").unwrap_or(driver).to_owned(),
            driver: driver.to_owned(),
            family: Family::of(driver),
            device: device.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(","),
        }
    }

    pub fn is_remote(&self) -> bool {
        Args::from(self.device.as_str()).get("driver") == Some("remote")
    }

    pub fn open(&self) -> Result<Device> {
        let args = with_defaults(&self.device, self.family.device_args());
        Device::new(args).map_err(|error| {
            let remedy = "close other programs that use it, and check that you may use its USB device";
            Error::new(ErrorKind::Radio, format!("it cannot be opened ({})", error.message), remedy)
        })
    }

    pub fn abilities(&self, device: &Device) -> Result<Abilities, soapysdr::Error> {
        let mut gains = Vec::new();
        for name in device.list_gains(Rx, PORT)? {
            let range = device.gain_element_range(Rx, PORT, name.as_str())?;
            // An N310 lists amplifiers with no range, and fails if one of them is set.
            if range.maximum > range.minimum {
                gains.push(GainElement::new(self.family, name, span(&range), range.step));
            }
        }
        let overall_gain = (self.family == Family::Usrp).then(|| device.gain_range(Rx, PORT)).transpose()?;
        let rates_hz = spans(device.get_sample_rate_range(Rx, PORT)?);
        Ok(Abilities {
            frequency_hz: spans(device.frequency_range(Rx, PORT)?),
            default_rate_hz: choice::rate(self.family, &device.hardware_key()?, &rates_hz),
            rates_hz,
            overall_gain_db: overall_gain.as_ref().map(span),
            gains,
            antennas: device.antennas(Rx, PORT)?,
            clock_sources: device.list_clock_sources()?,
            hardware_time: device.has_hardware_time(None)?,
        })
    }
}

pub(super) fn spans(ranges: Vec<Range>) -> Vec<ValueSpan> {
    ranges.iter().map(span).collect()
}

fn span(range: &Range) -> ValueSpan {
    ValueSpan { min: range.minimum, max: range.maximum }
}

/// The arguments in `given`, and those of `defaults` that it lacks.
pub(super) fn with_defaults(given: &str, defaults: &[(&str, &str)]) -> Args {
    let mut args = Args::from(given);
    for &(key, value) in defaults {
        if args.get(key).is_none() {
            args.set(key, value);
        }
    }
    args
}

/// A driver's complaint about something that it should be able to do.
pub(super) fn driver_error(error: soapysdr::Error) -> Error {
    Error::new(ErrorKind::Radio, format!("its driver failed ({error})"), "check the cable, and plug it in again")
}

fn search(device: &str) -> Result<Vec<FoundRadio>> {
    soapysdr::configure_logging();
    let is_driver_name = !device.is_empty() && !device.contains('=');
    let asked = if is_driver_name { Args::from_iter([("driver", device)]) } else { Args::from(device) };
    let answers = soapysdr::enumerate(asked.iter().collect::<Args>()).map_err(driver_error)?;
    Ok(answers.iter().map(|answer| FoundRadio::new(answer, &asked)).collect())
}

/// The first radio that matches `device`. Known ones go first, since a sound card may answer too.
pub(super) fn find(device: &str) -> Result<FoundRadio> {
    let first = search(device)?.into_iter().min_by_key(|found| found.family == Family::Other);
    let cause = if device.is_empty() { "no radio was found".into() } else { format!("no radio matches {device}") };
    first.ok_or_else(|| Error::new(ErrorKind::Radio, cause, DRIVER_ADVICE))
}

/// The radios that match `device`; all of them if it is empty.
pub(crate) fn list(device: &str) -> Result<Vec<RadioListing>> {
    let listing = |found: FoundRadio| {
        let abilities = found.open().and_then(|device| found.abilities(&device).map_err(driver_error));
        let error = abilities.as_ref().err().map(Error::to_string);
        RadioListing { name: found.name, device: found.device, abilities: abilities.ok(), error }
    };
    Ok(search(device)?.into_iter().map(listing).collect())
}
