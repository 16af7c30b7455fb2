//! `hopcast survey`.

use std::path::PathBuf;

use super::input::{InputArgs, sensors_help};
use super::results::{self, ResultArgs};
use crate::error::Result;
use crate::forecast::Survey;
use crate::fusion::is_unplaced;
use crate::output::Subject;
use crate::track::Tracker;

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
    let settings = InputArgs { wants_bursts: true, bursts_suffice: true, ..args.settings };
    let (sources, observations) = settings.open_all(&args.inputs)?;
    let mut outputs = args.results.create(Subject::Survey, &sources)?;
    let survey = match results::track(observations, &sources, &mut outputs) {
        Ok((tracker, connections)) => Survey::new(&tracker, &connections),
        Err(error) if is_unplaced(&error) && args.inputs.iter().all(|path| path.is_file() || path.is_dir()) => {
            log::info!(
                "the inputs' clocks cannot be aligned, so each is surveyed alone, and the busier reading counts"
            );
            side_by_side(&args.inputs, &settings)?
        }
        Err(error) => return Err(error),
    };
    if !survey.hears_all_radios() {
        log::warn!("only BLE packets were listened for, so no channel is ranked; survey IQ or a list of bursts");
    }
    outputs.survey(&survey)?;
    outputs.finish()
}

/// Inputs that share no traffic, such as the quarters of the band recorded one after the other.
fn side_by_side(inputs: &[PathBuf], settings: &InputArgs) -> Result<Survey> {
    let mut surveys = Vec::new();
    for path in inputs {
        let mut tracker = Tracker::new();
        for observation in settings.open(path)? {
            tracker.observe(&observation?);
        }
        let connections = tracker.connections();
        surveys.push(Survey::new(&tracker, &connections));
    }
    // Packets come last, so that their share is added to the busiest reading of the other radios.
    surveys.sort_by_key(|survey| !survey.hears_all_radios());
    let mut survey = Survey::default();
    surveys.into_iter().for_each(|other| survey.join(other));
    Ok(survey)
}
