//! A burst's fields as text, which JSON Lines and CSV share, and what a list of bursts says of where it listened.

use std::time::Duration;

use super::fields::{invalid, is_missing};
use crate::ble::ChannelSet;
use crate::burst::{Burst, Extent, WifiModulation};
use crate::error::Result;
use crate::input::malformed;
use crate::input::quantity::{TIME_UNITS, scaled_decimal};
use crate::time::Time;

/// A wider burst may have been heard by its edge alone.
const WIDEST_HEARD_WHOLE_HZ: f64 = 5e6;

/// A field of a burst besides its time. A number is the power of ten that turns it into nanoseconds or hertz.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::input) enum BurstField {
    Duration(i32),
    Frequency(i32),
    Width(i32),
    Level,
    Kind,
    Modulation,
}

impl BurstField {
    /// From a column's title in lower case, without punctuation.
    pub fn named(name: &str) -> Option<Self> {
        let unit = |stems: &[&str], units: &[(&str, i32)]| {
            let unit = stems.iter().find_map(|stem| name.strip_prefix(stem))?;
            units.iter().find(|(own, _)| *own == unit).map(|(_, power)| *power)
        };
        let hertz = [("", 0), ("hz", 0), ("khz", 3), ("mhz", 6), ("ghz", 9)];
        match name {
            "kind" => Some(Self::Kind),
            "modulation" => Some(Self::Modulation),
            _ => (unit(&["duration"], &[&TIME_UNITS[..], &[("", 9)]].concat()).map(Self::Duration))
                .or(unit(&["frequency", "freq"], &hertz).map(Self::Frequency))
                .or(unit(&["width", "bandwidth"], &hertz).map(Self::Width)),
        }
    }
}

/// Makes a burst of its fields, in any order.
pub(in crate::input) fn burst<T: AsRef<str>>(
    time: Time,
    fields: impl Iterator<Item = (BurstField, T)>,
) -> Result<Burst> {
    let (mut burst, mut duration) = (Burst::new(time, Duration::ZERO, f64::NAN, f64::NAN), None);
    for (field, text) in fields.filter(|(_, text)| !is_missing(text.as_ref())) {
        let text = text.as_ref();
        let hertz = |power| scaled_decimal(text, power).map(|hertz| hertz as f64);
        match field {
            BurstField::Duration(power) => {
                let length =
                    scaled_decimal(text, power).and_then(|nanos| nanos.try_into().ok()).map(Duration::from_nanos);
                let length = length.filter(|length| *length <= Burst::LONGEST);
                duration = Some(length.ok_or_else(|| invalid("the duration", text, "give seconds, from 0 to 3600"))?);
            }
            BurstField::Frequency(power) => {
                let remedy = "give the centre in hertz, such as 2437000000, and leave out other bands than 2.4 GHz";
                let centre = hertz(power).filter(|hertz| Burst::CENTRES_HZ.contains(hertz));
                burst.frequency_hz = centre.ok_or_else(|| invalid("the frequency", text, remedy))?;
            }
            BurstField::Width(power) => {
                let width = hertz(power).filter(|hertz| Burst::WIDTHS_HZ.contains(hertz));
                burst.width_hz =
                    width.ok_or_else(|| invalid("the width", text, "give hertz, from 1000 to 200000000"))?;
            }
            BurstField::Level => {
                let level = text.parse().ok().filter(|level: &f32| level.is_finite());
                burst.level_db = Some(level.ok_or_else(|| invalid("the level", text, "give a plain number"))?);
            }
            BurstField::Kind => {
                let remedy = "use wifi, 802.15.4, classic, ble, oven or other";
                burst.kind = text.parse().map_err(|_| invalid("the kind", text, remedy))?;
            }
            BurstField::Modulation => {
                burst.modulation =
                    WifiModulation::ALL.into_iter().find(|known| text.eq_ignore_ascii_case(known.name()));
            }
        }
    }
    let lacks = [
        ("duration_s", duration.is_none()),
        ("frequency_hz", burst.frequency_hz.is_nan()),
        ("width_hz", burst.width_hz.is_nan()),
    ];
    if let Some((name, _)) = lacks.into_iter().find(|(_, is_lacking)| *is_lacking) {
        return Err(malformed(
            format!("the burst has no {name}"),
            "give time_s, duration_s, frequency_hz and width_hz",
        ));
    }
    burst.duration = duration.unwrap_or_default();
    Ok(burst)
}

/// The channels that a list's bursts show to have been listened to.
#[derive(Clone, Copy, Default)]
pub(super) struct BurstChannels {
    narrow: ChannelSet,
    wide: ChannelSet,
}

impl BurstChannels {
    pub fn add(&mut self, burst: &Burst) {
        let channels = if burst.width_hz <= WIDEST_HEARD_WHOLE_HZ { &mut self.narrow } else { &mut self.wide };
        *channels = *channels | Extent::around(burst.frequency_hz, 2.0).channels();
    }

    /// Together with the channels of the list's packets. A wide burst's centre counts only for want of anything else.
    pub fn with(self, of_packets: ChannelSet) -> ChannelSet {
        Some(of_packets | self.narrow).filter(|sure| !sure.is_empty()).unwrap_or(self.wide)
    }
}
