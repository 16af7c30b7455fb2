//! `hopcast check`.

use std::path::PathBuf;
use std::time::Duration;

use super::input::InputArgs;
use super::quantity;
use super::radio::{ONLY_FOR_RADIOS, RadioArgs};
use crate::ble::Channel;
use crate::capture;
use crate::error::{Error, ErrorKind, Result};
use crate::input::Format;
use crate::input::radio::{self, Request};
use crate::live::{self, CheckPlan, LiveSource, Stop};
use crate::output::file::{Mode, OutputFile, print, print_json};

/// The advertising channel in the middle of the band, between Wi-Fi's channels 1 and 6.
const ADVERTISING_INDEX: u8 = 38;
/// A measurement of the level is kept for each half second.
const LONGEST: Duration = Duration::from_secs(600);

const EXAMPLES: &str = "\
Examples:
  hopcast check --device driver=hackrf
  hopcast check --device driver=uhd --rate 20M --gain 50 -o report.json
  hopcast check air.sigmf-meta";

/// Listen for some seconds, and say whether the radio and this computer are set up well
///
/// Unless --center or --channel says otherwise, it listens about advertising channel 38. Its report holds no address
/// and no payload, so it can be attached to a bug.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct CheckArgs {
    /// Check this recording of IQ instead of a radio
    #[arg(conflicts_with_all = ONLY_FOR_RADIOS)]
    recording: Option<PathBuf>,

    /// How long to listen
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = duration)]
    duration: Duration,

    /// Print JSON instead of sentences
    #[arg(long)]
    json: bool,

    /// Write the report to a file too: as JSON if it ends in .json, and else as text
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// The recording's format, as for `analyze`
    #[arg(long, requires = "recording")]
    format: Option<Format>,

    /// Its variable, as for `analyze`
    #[arg(long, value_name = "NAME", requires = "recording")]
    variable: Option<String>,

    #[command(flatten)]
    radio: RadioArgs,
}

fn duration(text: &str) -> Result<Duration> {
    let too_long = || Error::new(ErrorKind::Limit, "a check cannot last that long", "ask for 600s at most");
    Some(quantity::duration(text)?).filter(|&duration| duration <= LONGEST).ok_or_else(too_long)
}

impl CheckArgs {
    fn source(&self, swap_iq: bool) -> Result<LiveSource> {
        let Some(path) = &self.recording else {
            let request = self.radio.request();
            let channel = request.channel.or(Channel::new(ADVERTISING_INDEX));
            return radio::open(&Request { channel, swap_iq, ..request }).map(LiveSource::Radio);
        };
        let Self { format, radio: RadioArgs { rate, center, .. }, .. } = *self;
        let variable = self.variable.clone();
        let options =
            InputArgs { rate, center, format, swap_iq, variable, wants_bursts: true, ..InputArgs::default() }.options();
        Ok(LiveSource::Recording { input: capture::open_input(path, &options)?, speed: f64::INFINITY })
    }
}

pub(super) fn run(args: CheckArgs, version: &str) -> Result<()> {
    let stop = Stop::on_signals()?;
    let source = args.source(args.radio.swap_iq)?;
    let inputs = match &source {
        LiveSource::Recording { input, .. } => input.description.files.as_slice(),
        LiveSource::Radio(_) => &[],
    };
    let file = args.output.as_ref().map(|path| OutputFile::create(path, Mode::Atomic, inputs)).transpose()?;
    let program =
        format!("hopcast {}, {} {}", version.replace('\n', ", "), std::env::consts::OS, std::env::consts::ARCH);
    let plan = CheckPlan { duration: args.duration, buffer: args.radio.buffer, swap_iq: args.radio.swap_iq, program };
    if args.recording.is_none() {
        log::info!("listening for {:?}", args.duration);
    }
    let report = live::check(source, &|swap_iq| args.source(swap_iq), plan, &stop)?;
    if let Some(mut file) = file {
        let is_json = args.output.is_some_and(|path| path.extension().is_some_and(|ending| ending == "json"));
        if is_json { file.put_json(&report) } else { file.put(&report.to_string()) }?;
        file.commit()?;
    }
    if args.json { print_json(&report) } else { print(&report.to_string()) }
}
