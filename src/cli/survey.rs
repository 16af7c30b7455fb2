//! `hopcast survey`.

use std::path::PathBuf;

use super::input::{InputArgs, sensors_help};
use super::results::{self, ResultArgs};
use crate::error::Result;
use crate::forecast::Survey;
use crate::output::Subject;

const EXAMPLES: &str = "\
Examples:
  hopcast survey capture.sigmf-meta
  hopcast survey capture.cs8 --rate 20M --center 2441M -o survey.html
  hopcast survey low.sigmf-meta high.sigmf-meta --json
  hopcast survey bursts.jsonl --channels 22";

/// Show who uses the band and how much, and rank the channels for another network
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct SurveyArgs {
    #[arg(required = true, value_name = "INPUT", help = sensors_help())]
    inputs: Vec<PathBuf>,

    #[command(flatten)]
    results: ResultArgs,

    #[command(flatten)]
    settings: InputArgs,
}

pub(super) fn run(args: SurveyArgs) -> Result<()> {
    args.results.check()?;
    let (sources, observations) = args.settings.wanting_bursts(true).open_all(&args.inputs)?;
    let mut outputs = args.results.create(Subject::Survey, &sources)?;
    let (tracker, connections) = results::track(observations, &sources, &mut outputs)?;
    let survey = Survey::new(&tracker, &connections);
    if survey.channels.iter().all(|row| row.busy.is_none()) {
        log::warn!("only BLE packets were listened for, so no channel is ranked; survey IQ or a list of bursts");
    }
    outputs.survey(&survey)?;
    outputs.finish()
}
