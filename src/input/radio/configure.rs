//! Making a radio's settings, in the order that works, and reading each one back.

use soapysdr::{Device, Direction::Rx, Format};

use super::choice::{self, Family};
use super::discover::{FoundRadio, PORT, driver_error, spans};
use super::{Abilities, Gain, Request, Settings, ValueSpan};
use crate::error::{Error, ErrorKind, Result};
use crate::input::SampleFormat;
use crate::samples::Tuning;

/// A synthesiser misses a frequency by less than this share, and is not worth a warning.
const ROUNDING: f64 = 1e-6;

pub(super) fn configure(device: &Device, found: &FoundRadio, request: &Request) -> Result<Settings> {
    let abilities = found.abilities(device).map_err(driver_error)?;
    // The reference first, since every frequency derives from it.
    if let Some(source) = &request.clock_source {
        device.set_clock_source(offered("clock source", source, &abilities.clock_sources)?).map_err(driver_error)?;
    }
    if let Some(antenna) = &request.antenna {
        device.set_antenna(Rx, PORT, offered("antenna", antenna, &abilities.antennas)?).map_err(driver_error)?;
    }
    let tuning = tune(device, found.family, &abilities, request)?;
    let gains = found.family.gains(&abilities.gains, &request.gains)?;
    finish(device, found, &abilities, tuning, &gains).map_err(driver_error)
}

fn offered<'a>(what: &str, name: &str, names: &'a [String]) -> Result<&'a str> {
    let known = names.iter().find(|known| known.eq_ignore_ascii_case(name));
    known.map(String::as_str).ok_or_else(|| choice::not_offered(what, name, names.iter()))
}

fn tune(device: &Device, family: Family, abilities: &Abilities, request: &Request) -> Result<Tuning> {
    let rate_hz = request.rate_hz.unwrap_or(abilities.default_rate_hz);
    if family != Family::Usrp {
        check_reach("sample rate", rate_hz, &abilities.rates_hz)?;
    }
    device.set_sample_rate(Rx, PORT, rate_hz).map_err(driver_error)?;
    let rate_hz = read_back("sample rate", rate_hz, device.sample_rate(Rx, PORT).map_err(driver_error)?);

    let center_hz = request.center_hz.unwrap_or_else(|| choice::center(rate_hz, request.channel));
    check_reach("centre frequency", center_hz, &abilities.frequency_hz)?;
    device.set_frequency(Rx, PORT, center_hz, ()).map_err(driver_error)?;
    Tuning::new(rate_hz, read_back("centre frequency", center_hz, device.frequency(Rx, PORT).map_err(driver_error)?))
}

/// A HackRF's driver would repeat an impossible value as if it had been set.
fn check_reach(what: &str, value_hz: f64, spans: &[ValueSpan]) -> Result<()> {
    let Some(ValueSpan { min, max }) =
        ValueSpan::around(spans).filter(|span| !(span.min..=span.max).contains(&value_hz))
    else {
        return Ok(());
    };
    let remedy = format!("it offers {}M to {}M", min / 1e6, max / 1e6);
    Err(Error::new(ErrorKind::Settings, format!("its {what} cannot be {}M", value_hz / 1e6), remedy))
}

fn read_back(what: &str, asked_hz: f64, actual_hz: f64) -> f64 {
    if (actual_hz - asked_hz).abs() > ROUNDING * asked_hz {
        log::warn!("the radio set its {what} to {}M instead of {}M", actual_hz / 1e6, asked_hz / 1e6);
    }
    actual_hz
}

fn finish(
    device: &Device,
    found: &FoundRadio,
    abilities: &Abilities,
    tuning: Tuning,
    gains_db: &[f64],
) -> Result<Settings, soapysdr::Error> {
    // After the rate, which narrows a HackRF's filter to three quarters of it.
    let mut filter_hz = choice::at_most(&spans(device.bandwidth_range(Rx, PORT)?), tuning.rate_hz());
    if let Some(filter_hz) = &mut filter_hz {
        device.set_bandwidth(Rx, PORT, *filter_hz)?;
        *filter_hz = read_back("filter", *filter_hz, device.bandwidth(Rx, PORT)?);
    }
    if device.has_dc_offset_mode(Rx, PORT)? {
        device.set_dc_offset_mode(Rx, PORT, true)?;
    }
    // Automatic gain would still be moving when a packet is over.
    if device.has_gain_mode(Rx, PORT)? {
        device.set_gain_mode(Rx, PORT, false)?;
    }
    let mut gains = Vec::new();
    for (element, &db) in abilities.gains.iter().zip(gains_db) {
        let name = element.name.as_str();
        device.set_gain_element(Rx, PORT, name, db)?;
        gains.push(Gain { element: Some(name.to_owned()), db: device.gain_element(Rx, PORT, name)? });
    }
    let named = |name: String| Some(name).filter(|name| !name.is_empty());
    Ok(Settings {
        name: found.name.clone(),
        tuning,
        format: match device.native_stream_format(Rx, PORT)?.0 {
            Format::CS8 => SampleFormat::CI8,
            Format::CS16 => SampleFormat::CI16,
            _ => SampleFormat::CF32,
        },
        filter_hz,
        gains,
        antenna: named(device.antenna(Rx, PORT)?),
        clock_source: named(device.get_clock_source()?),
        hardware_time: abilities.hardware_time,
    })
}
