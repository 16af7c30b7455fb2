//! IQ without a header, and the settings that its name or a sidecar gives.

use std::path::{Path, PathBuf};

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use regex_lite::{Captures, Regex};

use super::{IqSettings, SampleFormat, SampleLayout};
use crate::error::Result;
use crate::input::stream::Stream;
use crate::input::{CaptureOptions, Input, malformed, quantity, text};

/// No sample rate is as high as this, and no centre frequency that we can use is as low.
const RATE_OR_CENTER_HZ: f64 = 1e9;

/// The format that a file's name announces.
pub(in crate::input) fn format_by_name(stream: &Stream) -> Option<SampleFormat> {
    match stream.extension().as_str() {
        // In URH's names the number counts I and Q together; in PortaPack's it does not.
        "complex16s" | "c8" => Some(SampleFormat::CI8),
        "complex16u" => Some(SampleFormat::CU8),
        "complex32s" | "c16" => Some(SampleFormat::CI16),
        "complex32u" => Some(SampleFormat::CU16),
        "complex" | "cfile" => Some(SampleFormat::CF32),
        "raw" if gqrx_name(stream.path()).is_some() => Some(SampleFormat::CF32),
        extension => extension.parse().ok(),
    }
}

pub(in crate::input) fn open(stream: Stream, format: SampleFormat, options: &CaptureOptions) -> Result<Input> {
    let sidecar = sidecar_of(&stream);
    let stated = sidecar.as_deref().map(read_sidecar).transpose()?.unwrap_or_default();
    let tuning = stated.or_given(options, &stream.name()).or(settings_in_name(stream.path())).tuning()?;
    let started = gqrx_name(stream.path()).and_then(|(_, started)| started);
    let mut input = SampleLayout::plain(&stream, format, tuning, None).open(stream, "raw IQ", started, options)?;
    input.description.files.extend(sidecar);
    Ok(input)
}

/// `gqrx_YYYYMMDD_hhmmss_<centre>_<rate>_fc`, in UTC.
fn gqrx_name(path: &Path) -> Option<(IqSettings, Option<Timestamp>)> {
    let name = path.file_stem()?.to_str()?;
    let pattern = Regex::new(r"gqrx_(\d{8}_\d{6})_(\d+)_(\d+)_fc").expect("a valid pattern");
    let (_, [date, center, rate]) = pattern.captures(name)?.extract();
    let started = DateTime::strptime("%Y%m%d_%H%M%S", date).and_then(|date| Offset::UTC.to_timestamp(date));
    Some((IqSettings { rate_hz: rate.parse().ok(), center_hz: center.parse().ok() }, started.ok()))
}

/// Numbers with units, as in `HackRF-2_441GHz-20MSps-20MHz` (URH) or `baseband_2441000000Hz` (SDR++).
pub(in crate::input) fn settings_in_name(path: &Path) -> IqSettings {
    if let Some((settings, _)) = gqrx_name(path) {
        return settings;
    }
    let name = path.file_stem().unwrap_or_default().to_string_lossy();
    // URH alone writes the decimal point as an underscore. Elsewhere that follows a date or a run's number.
    let urh = Regex::new(r"-\d{1,3}([_.,]\d{1,3})?GHz-[\d_.,]+MSps").expect("a valid pattern");
    let name = urh.replace(&name, |fields: &Captures| fields[0].replace('_', "."));
    let pattern = r"(?i)(\d+(?:[.,]\d+)?) ?([kmg]?)(hz|sps)";
    let mut settings = IqSettings::default();
    for found in Regex::new(pattern).expect("a valid pattern").captures_iter(&name) {
        let value = quantity::hertz(&format!("{}{}", found[1].replace(',', "."), &found[2])).ok();
        if found[3].eq_ignore_ascii_case("sps") {
            settings.rate_hz = settings.rate_hz.or(value);
        } else {
            settings.center_hz = settings.center_hz.or(value.filter(|&hertz| hertz > RATE_OR_CENTER_HZ));
        }
    }
    settings
}

/// PortaPack's text file of settings.
fn sidecar_of(stream: &Stream) -> Option<PathBuf> {
    let is_portapack = matches!(stream.extension().as_str(), "c8" | "c16");
    ["TXT", "txt"].iter().map(|ending| stream.path().with_extension(ending)).find(|path| is_portapack && path.is_file())
}

fn read_sidecar(path: &Path) -> Result<IqSettings> {
    parse_sidecar(&text::read_sidecar(path)?).map_err(|error| error.about(path.display()))
}

pub(in crate::input) fn parse_sidecar(text: &str) -> Result<IqSettings> {
    let mut settings = IqSettings::default();
    for (key, value) in text.split(['\r', '\n']).filter_map(|line| line.split_once('=')) {
        let setting = match key.trim().to_ascii_lowercase().as_str() {
            "center_frequency" => &mut settings.center_hz,
            "sample_rate" => &mut settings.rate_hz,
            _ => continue,
        };
        let not_a_number = |_| malformed(format!("{} is {:?}", key.trim(), value.trim()), "give a number of hertz");
        *setting = Some(quantity::hertz(value).map_err(not_a_number)?);
    }
    Ok(settings)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_settings_in_each_programs_file_names() {
        for (name, rate_hz, center_hz) in [
            ("gqrx_20240229_131415_2441000000_20000000_fc.raw", Some(20e6), Some(2441e6)),
            ("HackRF-20240229_131415-2_441GHz-20MSps-20MHz.complex16s", Some(20e6), Some(2441e6)),
            ("USRP-20240229_131415-2,426GHz-2_5MSps-2MHz.complex", Some(2.5e6), Some(2426e6)),
            ("HackRF_20240229_131415Z_2441000kHz_IQ.wav", None, Some(2441e6)),
            ("SDRSharp_20240229_131415Z_2441000000Hz_IQ.wav", None, Some(2441e6)),
            ("baseband_2441000000Hz_13-14-15_29-02-2024.wav", None, Some(2441e6)),
            ("run-3_2441MHz_8Msps.cs8", Some(8e6), Some(2441e6)),
            ("2025-03-05_20Msps_2441MHz.cs8", Some(20e6), Some(2441e6)),
            ("hall-2_2.441GHz-3_20Msps.cs8", Some(20e6), Some(2441e6)),
            ("capture_20MHz.cs8", None, None),
        ] {
            assert_eq!(settings_in_name(Path::new(name)), IqSettings { rate_hz, center_hz }, "{name}");
        }
    }
}
