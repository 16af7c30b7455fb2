//! Making a radio's settings, in the order that works, and reading each one back.

use soapysdr::{Device, Direction::Rx, Format};

use super::discover::{FoundRadio, PORT, driver_error, spans};
use super::family::Family;
use super::{Abilities, Gain, Request, Settings, ValueSpan, choice, gains};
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
    let hardware = device.hardware_key().map_err(driver_error)?;
    let (tuning, filter_hz) = tune(device, found.family, &hardware, &abilities, request)?;
    // A bladeRF's gain range depends on the frequency, and so does the port that a LimeSDR Mini chooses.
    let abilities = found.abilities(device).map_err(driver_error)?;
    let better_antenna = found.family.better_antenna(&device.antenna(Rx, PORT).map_err(driver_error)?);
    if let Some(antenna) = better_antenna.filter(|_| request.antenna.is_none()) {
        device.set_antenna(Rx, PORT, antenna).map_err(driver_error)?;
    }
    let gains = gains::plan(abilities.overall_gain_db, &abilities.gains, &request.gains)?;
    let named = |name: String| Some(name).filter(|name| !name.is_empty());
    Ok(Settings {
        name: found.name.clone(),
        // An N310 puts its serial number in its hardware key.
        model: format!("{} {}", found.driver, if hardware.starts_with("ni-") { "network USRP" } else { &hardware }),
        tuning,
        format: match device.native_stream_format(Rx, PORT).map_err(driver_error)?.0 {
            Format::CS8 => SampleFormat::CI8,
            Format::CS16 => SampleFormat::CI16,
            _ => SampleFormat::CF32,
        },
        filter_hz,
        gains: set_levels(device, &abilities, &gains).map_err(driver_error)?,
        antenna: named(device.antenna(Rx, PORT).map_err(driver_error)?),
        clock_source: named(device.get_clock_source().map_err(driver_error)?),
        hardware_time: abilities.hardware_time,
    })
}

fn offered<'a>(what: &str, name: &str, names: &'a [String]) -> Result<&'a str> {
    let known = names.iter().find(|known| known.eq_ignore_ascii_case(name));
    known.map(String::as_str).ok_or_else(|| choice::not_offered(what, name, names.iter()))
}

/// Gives the tuning, and the width of the analogue filter if the driver tells it.
fn tune(
    device: &Device,
    family: Family,
    hardware: &str,
    abilities: &Abilities,
    request: &Request,
) -> Result<(Tuning, Option<f64>)> {
    let rate_hz = request.rate_hz.unwrap_or(abilities.default_rate_hz);
    if family != Family::Usrp {
        check_reach("sample rate", rate_hz, &abilities.rates_hz)?;
    }
    device.set_sample_rate(Rx, PORT, rate_hz).map_err(driver_error)?;
    let rate_hz = read_back("sample rate", rate_hz, device.sample_rate(Rx, PORT).map_err(driver_error)?);
    // After the rate, which narrows a HackRF's filter to three quarters of it.
    let filter_hz = set_filter(device, family, hardware, rate_hz).map_err(driver_error)?;

    let center_hz = request.center_hz.unwrap_or_else(|| choice::center(rate_hz, filter_hz, request.channel));
    check_reach("centre frequency", center_hz, &abilities.frequency_hz)?;
    device.set_frequency(Rx, PORT, center_hz, ()).map_err(driver_error)?;
    let center_hz = read_back("centre frequency", center_hz, device.frequency(Rx, PORT).map_err(driver_error)?);
    let sampled = Tuning::new(rate_hz, center_hz)?;
    let tuning = sampled.behind_filter(filter_hz)?;
    let (heard, all) = (tuning.channels().len(), sampled.channels().len());
    if let Some(filter_hz) = filter_hz.filter(|_| heard < all) {
        log::warn!(
            "the radio's filter of {} MHz passes only {heard} of the {all} channels in its rate",
            filter_hz / 1e6
        );
    }
    Ok((tuning, filter_hz))
}

fn set_filter(device: &Device, family: Family, hardware: &str, rate_hz: f64) -> Result<Option<f64>, soapysdr::Error> {
    let (offered, present_hz) = (spans(device.bandwidth_range(Rx, PORT)?), device.bandwidth(Rx, PORT)?);
    if let Some(wanted_hz) = choice::filter(family, hardware, &offered, present_hz, rate_hz) {
        device.set_bandwidth(Rx, PORT, wanted_hz)?;
    }
    Ok(Some(device.bandwidth(Rx, PORT)?).filter(|&width_hz| width_hz > 0.0))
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

/// Gives the gains as they are read back.
fn set_levels(device: &Device, abilities: &Abilities, gains: &[Gain]) -> Result<Vec<Gain>, soapysdr::Error> {
    if device.has_dc_offset_mode(Rx, PORT)? {
        device.set_dc_offset_mode(Rx, PORT, true)?;
    }
    // Automatic gain would still be moving when a packet is over. A bladeRF and a Pluto start with it on.
    if device.has_gain_mode(Rx, PORT)? {
        device.set_gain_mode(Rx, PORT, false)?;
    }
    for Gain { element, db } in gains {
        match element {
            Some(name) => device.set_gain_element(Rx, PORT, name.as_str(), *db)?,
            None => device.set_gain(Rx, PORT, *db)?,
        }
    }
    if abilities.gains.is_empty() && abilities.overall_gain_db.is_some() {
        return Ok(vec![Gain { element: None, db: device.gain(Rx, PORT)? }]);
    }
    let read =
        |name: &String| Ok(Gain { element: Some(name.clone()), db: device.gain_element(Rx, PORT, name.as_str())? });
    abilities.gains.iter().map(|element| read(&element.name)).collect()
}
