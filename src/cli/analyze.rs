//! `hopcast analyze`.

use std::path::PathBuf;

use super::input::{InputArgs, sensors_help};
use super::results::{self, ResultArgs};
use crate::error::Result;
use crate::output::Subject;

const EXAMPLES: &str = "\
Examples:
  hopcast analyze capture.sigmf-meta
  hopcast analyze capture.cs8 --rate 20M --center 2441M -o report.html
  hopcast analyze sniffer.pcapng --json
  hopcast analyze north.jsonl south.jsonl";

/// Find the connections and their parameters, and any Bluetooth Classic piconets
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct AnalyzeArgs {
    #[arg(required = true, value_name = "INPUT", help = sensors_help())]
    inputs: Vec<PathBuf>,

    #[command(flatten)]
    results: ResultArgs,

    #[command(flatten)]
    settings: InputArgs,
}

pub(super) fn run(args: AnalyzeArgs) -> Result<()> {
    args.results.check()?;
    let (sources, observations) = args.settings.wanting_bursts(true).open_all(&args.inputs)?;
    let mut outputs = args.results.create(Subject::Connections, &sources)?;
    results::track(observations, &sources, &mut outputs)?;
    outputs.finish()
}
