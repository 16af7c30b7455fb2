//! `hopcast evaluate`.

use std::path::PathBuf;
use std::time::Duration;

use super::input::{INPUT_HELP, InputArgs};
use super::quantity;
use crate::error::Result;
use crate::evaluate::{EvaluationSettings, Method, SlotSettings, evaluate};
use crate::export_check::ExportCheck;
use crate::forecast::free::Band;
use crate::output::file::{print, print_json};
use crate::output::report::{AnalysisPage, Form, ReportFiles, evaluation, shown_to};

const EXAMPLES: &str = "\
Examples:
  hopcast evaluate dataset_ubertooth/set_1 --train 100s
  hopcast evaluate dataset_ubertooth/set_1 --method paper -o errors.svg
  hopcast evaluate capture.sigmf-meta --train 2s --lead 500ms -o report.html
  hopcast evaluate capture.sigmf-meta --free zigbee:20 --slot 5ms";

/// Score the forecast against what the input goes on to show
///
/// The input is replayed in order. Each event is held against a forecast that was made before it,
/// from earlier packets alone.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct EvaluateArgs {
    #[arg(help = INPUT_HELP)]
    input: PathBuf,

    /// How much of the input's start is not scored [default: 100s, or a quarter of a shorter input]
    #[arg(long, value_name = "TIME", value_parser = quantity::duration)]
    train: Option<Duration>,

    /// Make each forecast this much earlier, as for a scheduler that plans ahead
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = quantity::duration)]
    lead: Duration,

    /// Whose forecast to score
    #[arg(long, value_enum, default_value_t = Method::Hopcast)]
    method: Method,

    /// Also score the slots of this band: a BLE channel like 22, zigbee:20, wifi:6, or 2410M-2420M
    #[arg(long, value_name = "BAND", conflicts_with = "method")]
    free: Option<Band>,

    /// The length of those slots
    #[arg(long, value_name = "TIME", default_value = "5ms", value_parser = quantity::slot, requires = "free")]
    slot: Duration,

    /// Print JSON instead of tables
    #[arg(long)]
    json: bool,

    /// Write a page (.html), the error distribution (.svg) or the figures (.json); may be repeated
    #[arg(short, long, value_name = "FILE")]
    output: Vec<PathBuf>,

    #[command(flatten)]
    settings: InputArgs,
}

pub(super) fn run(args: EvaluateArgs) -> Result<()> {
    let capture = args.settings.wanting_bursts(args.free.is_some()).open(&args.input)?;
    let input = capture.description().clone();
    let mut files = ReportFiles::create(&args.output, &[Form::Html, Form::Svg, Form::Json], &input.files)?;
    let mut page = files.wants(Form::Html).then(|| AnalysisPage::new(&input.name));
    let slots = args.free.map(|band| SlotSettings { band, length: args.slot });
    let settings = EvaluationSettings { method: args.method, train: args.train, lead: args.lead, slots };
    let check = ExportCheck::new(std::slice::from_ref(&input));
    let result = evaluate(shown_to(&mut page, capture), settings, check).map_err(|error| error.about(&input.name))?;
    if let Some(page) = page {
        files.put(Form::Html, &evaluation::html(&result, page))?;
    }
    if files.wants(Form::Svg) {
        files.put(Form::Svg, &evaluation::svg(&result))?;
    }
    files.finish(&result)?;
    if args.json { print_json(&result) } else { print(&evaluation::summary(&result).to_string()) }
}
