//! The settings that suit a radio where the user gave none.

use std::cmp::Reverse;

use super::{Gain, GainElement, ValueSpan};
use crate::ble::Channel;
use crate::error::{Error, ErrorKind, Result};
use crate::samples::Tuning;

/// All that a HackRF gives, and what any radio's USB 2 link can carry.
const USUAL_RATE_HZ: f64 = 20e6;
/// The widest filter of a B200 or B210.
const USRP_B2XX_RATE_HZ: f64 = 56e6;
/// What gigabit Ethernet carries, and a whole fraction of the other USRPs' master clocks.
const USRP_OTHER_RATE_HZ: f64 = 25e6;

const BAND_MHZ: std::ops::RangeInclusive<u16> = 2402..=2480;
const MIDDLE_HZ: f64 = 2441e6;
/// An analogue filter is flat out to this share of the sample rate, on each side.
const FLAT_SHARE: f64 = 0.35;

/// A HackRF's amplifiers: name, step and default in dB. Its driver tells neither. The defaults
/// put the gain early, where it adds least noise, and leave off the fragile front amplifier.
const HACKRF_GAINS: [(&str, f64, f64); 3] = [("LNA", 8.0, 32.0), ("VGA", 2.0, 24.0), ("AMP", 14.0, 0.0)];
/// For any other amplifier, the default's place in its range.
const USUAL_GAIN_SHARE: f64 = 0.6;

/// The radios whose habits are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Family {
    HackRf,
    Usrp,
    Other,
}

impl Family {
    pub fn of(driver: &str) -> Self {
        match driver {
            "hackrf" => Self::HackRf,
            "uhd" => Self::Usrp,
            _ => Self::Other,
        }
    }

    /// A USRP lists only the rates of its present master clock, which follows the rate asked for.
    pub fn best_rate(self, hardware: &str, rates: &[ValueSpan]) -> f64 {
        match self {
            Self::Usrp if hardware.starts_with("B2") => USRP_B2XX_RATE_HZ,
            Self::Usrp => USRP_OTHER_RATE_HZ,
            _ => at_most(rates, USUAL_RATE_HZ).unwrap_or(USUAL_RATE_HZ),
        }
    }

    fn known_gain(self, name: &str) -> Option<(f64, f64)> {
        let known = HACKRF_GAINS.iter().find(|gain| self == Self::HackRf && gain.0 == name);
        known.map(|&(_, step, default)| (step, default))
    }

    pub fn gain_step(self, name: &str, reported_db: f64) -> f64 {
        self.known_gain(name).map_or(if reported_db > 0.0 { reported_db } else { 1.0 }, |(step, _)| step)
    }

    /// A value for each of `elements`. A driver's own way of sharing out a total can leave the
    /// valid ranges, so that is done here too.
    pub fn gains(self, elements: &[GainElement], wanted: &[Gain]) -> Result<Vec<f64>> {
        let usual = |element: &GainElement| match self.known_gain(&element.name) {
            Some((_, default)) => default,
            None => element.at_share(USUAL_GAIN_SHARE),
        };
        let mut values: Vec<f64> = elements.iter().map(usual).collect();
        for total in wanted.iter().filter(|gain| gain.element.is_none()) {
            share_out(total.db, elements, &mut values)?;
        }
        for (name, db) in wanted.iter().filter_map(|gain| Some((gain.element.as_ref()?, gain.db))) {
            let Some(index) = elements.iter().position(|element| element.name.eq_ignore_ascii_case(name)) else {
                return Err(not_offered("gain element", name, elements.iter().map(|element| &element.name)));
            };
            let element = &elements[index];
            check_gain(&element.name, db, element.min_db, element.max_db)?;
            values[index] = element.nearest(db);
        }
        Ok(values)
    }
}

impl GainElement {
    fn nearest(&self, db: f64) -> f64 {
        (self.min_db + ((db - self.min_db) / self.step_db).round() * self.step_db).min(self.max_db).max(self.min_db)
    }

    fn at_share(&self, share: f64) -> f64 {
        self.nearest(self.min_db + share * (self.max_db - self.min_db))
    }

    /// An amplifier that is only on or off is switched on by name alone.
    fn is_adjustable(&self) -> bool {
        self.max_db - self.min_db > self.step_db
    }
}

/// Sets the adjustable elements equally far up their ranges, the coarsest first, so that finer
/// ones make up for its rounding.
fn share_out(total_db: f64, elements: &[GainElement], values: &mut [f64]) -> Result<()> {
    let mut rest: Vec<_> = elements.iter().zip(values).filter(|(element, _)| element.is_adjustable()).collect();
    rest.sort_by(|a, b| a.0.step_db.total_cmp(&b.0.step_db));
    let mut min_db: f64 = rest.iter().map(|(element, _)| element.min_db).sum();
    let mut max_db: f64 = rest.iter().map(|(element, _)| element.max_db).sum();
    check_gain("the total gain", total_db, min_db, max_db)?;
    let mut left_db = total_db;
    while let Some((element, value)) = rest.pop() {
        *value = element.at_share((left_db - min_db) / (max_db - min_db));
        (left_db, min_db, max_db) = (left_db - *value, min_db - element.min_db, max_db - element.max_db);
    }
    Ok(())
}

fn check_gain(name: &str, db: f64, min_db: f64, max_db: f64) -> Result<()> {
    if (min_db..=max_db).contains(&db) {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Settings, format!("{name} cannot be {db} dB"), format!("use {min_db} to {max_db}")))
}

pub(super) fn not_offered<'a>(what: &str, name: &str, offered: impl Iterator<Item = &'a String>) -> Error {
    let offered = offered.map(String::as_str).collect::<Vec<_>>().join(", ");
    let remedy = if offered.is_empty() { "leave that option out".into() } else { format!("use one of {offered}") };
    Error::new(ErrorKind::Settings, format!("it has no {what} {name:?}"), remedy)
}

/// The highest value up to `limit`, or else the lowest there is.
pub(super) fn at_most(spans: &[ValueSpan], limit: f64) -> Option<f64> {
    let below = spans.iter().filter(|span| span.min <= limit).map(|span| span.max.min(limit)).reduce(f64::max);
    below.or_else(|| spans.iter().map(|span| span.min).reduce(f64::min))
}

/// The centre that hears most channels with DC between two of them, as near as may be to `channel`
/// or the middle of the band. Only a band too narrow for two channels puts DC on one.
pub(super) fn center(rate_hz: f64, channel: Option<Channel>) -> f64 {
    let target_hz = channel.map_or(MIDDLE_HZ, Channel::frequency_hz);
    let candidates = BAND_MHZ.filter_map(|megahertz| {
        let center_hz = f64::from(megahertz) * 1e6;
        let heard = Tuning::new(rate_hz, center_hz).ok()?.channels();
        let distance_hz = (center_hz - target_hz).abs();
        let suits = channel.is_none_or(|channel| heard.contains(channel) && distance_hz <= FLAT_SHARE * rate_hz);
        suits.then_some(((megahertz % 2, heard.len(), Reverse(distance_hz as u64)), center_hz))
    });
    candidates.max_by_key(|&(merit, _)| merit).map_or(target_hz, |(_, center_hz)| center_hz)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hackrf_gains(wanted: &str) -> Result<Vec<f64>> {
        let elements = [("LNA", 40.0), ("VGA", 62.0), ("AMP", 14.0)].map(|(name, max_db)| GainElement {
            name: name.into(),
            min_db: 0.0,
            max_db,
            step_db: Family::HackRf.gain_step(name, 0.0),
        });
        let wanted: Vec<Gain> = wanted.split_whitespace().map(|gain| gain.parse().unwrap()).collect();
        Family::HackRf.gains(&elements, &wanted)
    }

    #[test]
    fn every_even_total_is_met_within_the_steps() {
        for total in (0..=102).step_by(2).map(f64::from) {
            let [lna, vga, amp] = hackrf_gains(&total.to_string()).unwrap()[..] else { unreachable!() };
            assert_eq!((lna + vga, lna % 8.0, vga % 2.0, amp), (total, 0.0, 0.0, 0.0));
            assert!(lna <= 40.0 && vga <= 62.0);
        }
    }

    #[test]
    fn a_named_gain_is_rounded_and_leaves_the_others() {
        assert_eq!(hackrf_gains("lna=15dB AMP=11").unwrap(), [16.0, 24.0, 14.0]);
        assert!(hackrf_gains("VGA=64").unwrap_err().to_string().contains("0 to 62"));
        assert!(hackrf_gains("PGA=3").unwrap_err().to_string().contains("LNA, VGA, AMP"));
    }

    #[test]
    fn any_channel_is_heard_away_from_dc_and_the_filter_edge() {
        for (rate_hz, channel) in [4e6, 8e6, 20e6, 56e6].into_iter().flat_map(|r| Channel::all().map(move |c| (r, c))) {
            let offset_hz = (center(rate_hz, Some(channel)) - channel.frequency_hz()).abs();
            assert!((1e6..=FLAT_SHARE * rate_hz).contains(&offset_hz), "{rate_hz} {channel}");
        }
        assert_eq!(center(20e6, None), 2441e6);
        assert_eq!(center(2e6, Channel::new(22)), 2450e6);
    }
}
