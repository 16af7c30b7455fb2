//! `hopcast analyze`.

pub(super) mod results;

use std::path::PathBuf;

use super::input::{INPUT_HELP, InputArgs};
use crate::error::Result;
use crate::output::Subject;
use results::ResultArgs;

const EXAMPLES: &str = "\
Examples:
  hopcast analyze capture.sigmf-meta
  hopcast analyze capture.cs8 --rate 20M --center 2441M -o report.html
  hopcast analyze sniffer.pcapng --json
  hopcast analyze north.jsonl south.jsonl";

/// Find the connections and their parameters
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    #[arg(help = INPUT_HELP)]
    input: PathBuf,

    #[command(flatten)]
    results: ResultArgs,

    #[command(flatten)]
    settings: InputArgs,
}

pub(super) fn run(args: Args) -> Result<()> {
    args.results.check()?;
    let capture = args.settings.open(&args.input)?;
    let mut outputs = args.results.create(Subject::Connections, &[capture.description().clone()])?;
    results::track(capture, &mut outputs)?;
    outputs.finish()
}
