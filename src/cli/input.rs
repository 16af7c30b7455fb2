//! The arguments that complete an input.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use super::{interrupt, progress, quantity};
use crate::ble::ChannelSet;
use crate::capture::{Capture, CaptureOptions};
use crate::error::{Error, ErrorKind, Result};
use crate::fusion::{Recording, fuse};
use crate::input::{Description, Format, Items, is_standard_input};
use crate::observation::Observation;

/// Each holds a file, and a receiver or a batch of packets.
const MAX_INPUTS: usize = 128;

const HEADING: &str = "For what the input does not say";

/// The formats, for the help of an `INPUT` argument.
pub(super) const INPUT_HELP: &str = "\
IQ (SigMF, WAV, HDF5, MAT, .npy, text, raw) or a list of packets or bursts (pcap, pcapng, .psd, JSON Lines, CSV, \
HDF5, ubertooth-dump, an InSecTT folder), plain or gzipped; \
- for standard input";

/// The same, for a command that takes several.
pub(super) fn sensors_help() -> String {
    format!("{INPUT_HELP}. Several count as sensors of the same air, with results on the first one's clock")
}

#[derive(clap::Args, Clone, Default)]
pub(super) struct InputArgs {
    /// Sample rate of IQ, like 20M
    #[arg(long, value_name = "HZ", value_parser = quantity::hertz, help_heading = HEADING)]
    pub rate: Option<f64>,

    /// Centre frequency of IQ, like 2441M or 2.441GHz
    #[arg(long, alias = "centre", value_name = "HZ", value_parser = quantity::hertz, help_heading = HEADING)]
    pub center: Option<f64>,

    /// ci8, cu8, ci16, cf32 or another SigMF datatype; or iq-text, jsonl, csv, psd, ubertooth-dump, ubertooth-text
    #[arg(long, help_heading = HEADING)]
    pub format: Option<Format>,

    /// Channels that were listened to, like 22 or 0-10,37; packets on others are left out
    #[arg(long, value_name = "LIST", value_parser = quantity::channels, help_heading = HEADING)]
    pub channels: Option<ChannelSet>,

    /// The samples in a MAT or HDF5 file with several sets: one variable, or I and Q like rx_i,rx_q
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    pub variable: Option<String>,

    /// Exchange I and Q, for a recording with a mirrored spectrum
    #[arg(long, help_heading = HEADING)]
    pub swap_iq: bool,

    /// Listen for BLE alone, which saves a little CPU: no Wi-Fi, 802.15.4, Classic or other radios
    #[arg(long)]
    pub ble_only: bool,

    /// Whether the command has a use for bursts.
    #[arg(skip)]
    pub wants_bursts: bool,

    /// Whether it has a result from bursts alone.
    #[arg(skip)]
    pub bursts_suffice: bool,
}

impl InputArgs {
    pub fn options(&self) -> CaptureOptions {
        CaptureOptions {
            rate_hz: self.rate,
            center_hz: self.center,
            format: self.format,
            channels: self.channels,
            swap_iq: self.swap_iq,
            variable: self.variable.clone(),
            bursts_suffice: self.bursts_suffice,
            ..CaptureOptions::default().bursts(self.wants_bursts && !self.ble_only)
        }
    }

    /// The same, with bursts if they are of use and `--ble-only` allows them.
    pub fn wanting_bursts(&self, are_of_use: bool) -> Self {
        Self { wants_bursts: are_of_use, ..self.clone() }
    }

    /// Shows a bar until the capture has been read or dropped.
    pub fn open(&self, path: &Path) -> Result<Capture> {
        let Some(name) = path.file_name().filter(|_| path.is_dir() || path.is_file()) else {
            return self.open_without_bar(path);
        };
        open(path, &CaptureOptions { progress: progress::bar(&name.to_string_lossy(), 1), ..self.options() })
    }

    pub fn open_without_bar(&self, path: &Path) -> Result<Capture> {
        open(path, &self.options())
    }

    /// Several inputs are sensors, and are joined on the first one's clock.
    pub fn open_all(&self, paths: &[PathBuf]) -> Result<(Vec<Description>, Items<Observation>)> {
        if let Some((_, path)) = paths.iter().enumerate().find(|(index, path)| paths[..*index].contains(path)) {
            return Err(Error::new(ErrorKind::Usage, "it is named twice", "name it once").about(path.display()));
        } else if paths.len() > MAX_INPUTS {
            let cause = format!("{} inputs were named", paths.len());
            return Err(Error::new(ErrorKind::Limit, cause, format!("name at most {MAX_INPUTS}, one for each sensor")));
        }
        let mut captures = paths.iter().map(|path| self.open(path)).collect::<Result<Vec<_>>>()?;
        let sources = captures.iter().map(|capture| capture.description().clone()).collect();
        let as_sensor = |capture: Capture| Recording::new(capture.description().name.clone(), Box::new(capture));
        let observations = match captures.len() {
            1 => Box::new(captures.remove(0)),
            _ => fuse(captures.into_iter().map(as_sensor).collect()),
        };
        Ok((sources, observations))
    }
}

fn open(path: &Path, options: &CaptureOptions) -> Result<Capture> {
    interrupt::tidy_up_on_signal();
    if is_standard_input(path) && !std::io::stdin().is_terminal() {
        interrupt::outlast_the_pipe();
    }
    Capture::open_with(path, options)
}
