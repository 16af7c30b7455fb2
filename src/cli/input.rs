//! The arguments that complete an input.

use std::path::Path;

use super::{progress, quantity};
use crate::ble::ChannelSet;
use crate::capture::{Capture, CaptureOptions};
use crate::error::Result;
use crate::input::Format;

const HEADING: &str = "For what the input does not say";

/// The formats, for the help of an `INPUT` argument.
pub(super) const INPUT_HELP: &str = "\
IQ (SigMF, WAV, HDF5, raw) or packets (pcap, pcapng, JSON Lines, CSV, HDF5, ubertooth-dump, an InSecTT folder); \
- for standard input";

#[derive(clap::Args, Clone)]
pub(super) struct InputArgs {
    /// Sample rate of IQ, like 20M
    #[arg(long, value_name = "HZ", value_parser = quantity::hertz, help_heading = HEADING)]
    pub rate: Option<f64>,

    /// Centre frequency of IQ, like 2441M or 2.441GHz
    #[arg(long, alias = "centre", value_name = "HZ", value_parser = quantity::hertz, help_heading = HEADING)]
    pub center: Option<f64>,

    /// ci8, cu8, ci16, cf32 or another SigMF datatype; or jsonl, csv, ubertooth-dump, ubertooth-text
    #[arg(long, help_heading = HEADING)]
    pub format: Option<Format>,

    /// Channels that were listened to, like 22 or 0-10,37; packets on others are left out
    #[arg(long, value_name = "LIST", value_parser = quantity::channels, help_heading = HEADING)]
    pub channels: Option<ChannelSet>,

    /// Exchange I and Q, for a recording with a mirrored spectrum
    #[arg(long, help_heading = HEADING)]
    pub swap_iq: bool,
}

impl InputArgs {
    pub fn options(&self) -> CaptureOptions {
        CaptureOptions {
            rate_hz: self.rate,
            center_hz: self.center,
            format: self.format,
            channels: self.channels,
            swap_iq: self.swap_iq,
            ..CaptureOptions::default()
        }
    }

    /// Shows a bar until the capture has been read or dropped.
    pub fn open(&self, path: &Path) -> Result<Capture> {
        let Some(name) = path.file_name().filter(|_| path.is_dir() || path.is_file()) else {
            return Capture::open_with(path, &self.options());
        };
        Capture::open_with(
            path,
            &CaptureOptions { progress: progress::bar(&name.to_string_lossy(), 1), ..self.options() },
        )
    }
}
