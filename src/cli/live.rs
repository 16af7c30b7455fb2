//! `hopcast live`.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Duration;

use super::broker::PublishArgs;
use super::input::InputArgs;
use super::radio::{ONLY_FOR_RADIOS, RadioArgs};
use super::slots::SlotArgs;
use super::{progress, quantity};
use crate::ble::ChannelSet;
use crate::capture;
use crate::error::{Error, ErrorKind, Result};
use crate::input::Format;
use crate::live::{self, LiveSource, Plan, Stop, Style, Target};
use crate::output::Outputs;
use crate::output::sigmf::SigmfWriter;
use crate::receiver::Hearing;

/// Every access within the horizon is checked again after each packet of its link.
const MAX_HORIZON: Duration = Duration::from_secs(10);

const REPLAY: &str = "For a recording, with --rate and --center if it does not say them";

const EXAMPLES: &str = "\
Examples:
  hopcast live --device driver=hackrf
  hopcast live --device driver=uhd --channel 22 --gain 45 --json
  hopcast live --device driver=hackrf --record air.sigmf-meta -o air.pcapng
  hopcast live --device driver=hackrf --free zigbee:18 --slot 5ms --json
  hopcast live air.sigmf-meta
  hopcast live --device driver=hackrf --broker mqtt://localhost --sensor north";

/// Track and forecast from a radio, or from a recording at its true pace
///
/// It shows a dashboard in a terminal, and plain lines elsewhere. Ctrl-C ends it, and leaves every file valid.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct LiveArgs {
    /// Play this instead of a radio: IQ or packets, in any format that `analyze` reads
    #[arg(conflicts_with_all = ONLY_FOR_RADIOS)]
    recording: Option<PathBuf>,

    /// Stream connections, accesses, their withdrawals, surveys and slots as JSON, one a line
    #[arg(long)]
    json: bool,

    /// Also stream the accesses of Bluetooth Classic piconets
    #[arg(long, requires = "json", conflicts_with = "ble_only")]
    classic: bool,

    /// How far ahead accesses are announced
    #[arg(long, value_name = "TIME", default_value = "250ms", value_parser = horizon)]
    horizon: Duration,

    /// Stop after this long
    #[arg(long, value_name = "TIME", value_parser = quantity::duration)]
    duration: Option<Duration>,

    /// Use only these of the channels heard, like 0-10,37
    #[arg(long, value_name = "LIST", value_parser = quantity::channels)]
    channels: Option<ChannelSet>,

    /// Listen for BLE alone, which saves a little CPU and delay: no survey, and no other radios in the forecast
    #[arg(long)]
    ble_only: bool,

    /// Write the packets to a file, whose ending picks the format: .pcapng, .csv, .jsonl, .json, .h5, .html; may be repeated
    #[arg(short, long, value_name = "FILE")]
    output: Vec<PathBuf>,

    /// Record the IQ as SigMF
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,

    #[command(flatten)]
    radio: RadioArgs,

    /// Play it this many times as fast, or with `max` as fast as it can be processed [default: 1]
    #[arg(long, value_name = "FACTOR", value_parser = speed, requires = "recording", help_heading = REPLAY)]
    speed: Option<f64>,

    /// Its format, as for `analyze`
    #[arg(long, requires = "recording", help_heading = REPLAY)]
    format: Option<Format>,

    /// Its variable, as for `analyze`
    #[arg(long, value_name = "NAME", requires = "recording", help_heading = REPLAY)]
    variable: Option<String>,

    #[command(flatten)]
    slots: SlotArgs,

    #[command(flatten)]
    publishing: PublishArgs,
}

fn horizon(text: &str) -> Result<Duration> {
    let too_far = || Error::new(ErrorKind::Limit, "a live forecast cannot reach that far", "ask for 10s at most");
    Some(quantity::duration(text)?).filter(|&horizon| horizon <= MAX_HORIZON).ok_or_else(too_far)
}

fn speed(text: &str) -> Result<f64> {
    let factor = if text == "max" { Some(f64::INFINITY) } else { text.parse().ok().filter(|&factor| factor > 0.0) };
    factor.ok_or_else(|| Error::new(ErrorKind::Usage, "it is not a speed", "give a factor like 2 or 0.5, or max"))
}

impl LiveArgs {
    fn check(&self) -> Result<()> {
        Outputs::check_names(&self.output)?;
        let recorded = self.record.as_deref().map(SigmfWriter::paths);
        let annotates = |path: &&PathBuf| path.extension().is_some_and(|ending| ending == "sigmf-meta");
        let is_taken = |path: &&PathBuf| self.recording.is_none() || recorded.iter().flatten().any(|own| own == *path);
        self.output.iter().filter(annotates).find(is_taken).map_or(Ok(()), |path| {
            let remedy = "record with --record, and annotate afterwards with `hopcast decode`";
            Err(Error::new(ErrorKind::Usage, "-o cannot record IQ", remedy).about(path.display()))
        })
    }

    fn source(&self) -> Result<LiveSource> {
        let Some(path) = &self.recording else {
            let radio = self.radio.open()?;
            if self.channels.is_some_and(|wanted| (wanted & radio.settings.tuning.channels()).is_empty()) {
                let remedy = "tune to one of them with --channel";
                return Err(Error::new(ErrorKind::Settings, "the radio's band holds none of --channels", remedy));
            }
            return Ok(LiveSource::Radio(radio));
        };
        let Self { format, channels, ble_only, radio: RadioArgs { rate, center, swap_iq, .. }, .. } = *self;
        let variable = self.variable.clone();
        let options = InputArgs {
            rate,
            center,
            format,
            channels,
            swap_iq,
            variable,
            ble_only,
            wants_bursts: true,
            bursts_suffice: false,
        }
        .options();
        Ok(LiveSource::Recording { input: capture::open_input(path, &options)?, speed: self.speed.unwrap_or(1.0) })
    }
}

pub(super) fn run(args: LiveArgs) -> Result<()> {
    args.check()?;
    let slots = args.slots.request(args.horizon)?;
    let source = args.source()?;
    let publisher = args.publishing.connect()?;
    if !slots.is_empty() && !args.json && publisher.is_none() {
        log::warn!("slots come too fast to read, so --free has an effect only with --json or --broker");
    }
    let stop = Stop::on_signals()?;
    let is_screen = std::io::stdout().is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb");
    #[cfg(not(feature = "dashboard"))]
    if is_screen && !args.json {
        log::info!("{}", crate::error::not_built_in("dashboard", "dashboard"));
    }
    let (warnings, mut diversion) = progress::divert();
    let style = if is_screen && !args.json && cfg!(feature = "dashboard") {
        Style::Dashboard(warnings)
    } else {
        diversion.print_in_background(warnings);
        if args.json { Style::Json } else { Style::Plain }
    };
    let plan = Plan {
        duration: args.duration,
        buffer: args.radio.buffer,
        horizon: args.horizon,
        channels: args.channels.unwrap_or(ChannelSet::ALL),
        hearing: if args.ble_only { Hearing::Packets } else { Hearing::Everything },
        slots,
        classic: args.classic,
        style,
        target: Target::Files(args.output),
        recording: args.record,
        publisher,
    };
    live::follow(source, plan, &stop)
}
