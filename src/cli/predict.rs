//! `hopcast predict`.

use std::path::PathBuf;
use std::time::Duration;

use super::analyze::results::{self, ResultArgs};
use super::input::{INPUT_HELP, InputArgs};
use super::quantity;
use crate::error::{Error, ErrorKind, Result};
use crate::forecast::forecast;
use crate::output::Subject;

/// Clocks wander by more than any interval long before this.
const MAX_HORIZON: Duration = Duration::from_secs(3600);

const EXAMPLES: &str = "\
Examples:
  hopcast predict capture.sigmf-meta --horizon 500ms
  hopcast predict sniffer.pcapng --horizon 2s --json
  hopcast predict capture.sigmf-meta --free wifi:6 --at-least 2ms";

/// Forecast when, and on which channel, each connection will transmit after the input ends
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    #[arg(help = INPUT_HELP)]
    input: PathBuf,

    /// How far to look past the end of the input
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = horizon)]
    horizon: Duration,

    #[command(flatten)]
    results: ResultArgs,

    #[command(flatten)]
    settings: InputArgs,
}

fn horizon(text: &str) -> Result<Duration> {
    let horizon = quantity::duration(text)?;
    if horizon > MAX_HORIZON {
        return Err(Error::new(ErrorKind::Limit, "no forecast holds for that long", "ask for 1h at most"));
    }
    Ok(horizon)
}

pub(super) fn run(args: Args) -> Result<()> {
    args.results.check()?;
    let capture = args.settings.open(&args.input)?;
    let mut outputs = args.results.create(Subject::Accesses, &[capture.description().clone()])?;
    let (tracker, connections) = results::track(capture, &mut outputs)?;
    forecast(&connections, tracker.now(), args.horizon).try_for_each(|access| outputs.access(&access))?;
    outputs.finish()
}
