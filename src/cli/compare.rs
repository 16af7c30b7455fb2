//! `hopcast compare`.

use std::path::PathBuf;

use super::input::{INPUT_HELP, InputArgs};
use super::quantity;
use crate::ble::ChannelSet;
use crate::compare::{Comparison, Side};
use crate::error::{Error, ErrorKind, Result};
use crate::input::Format;
use crate::output::file::{print, print_json};
use crate::output::report::{AnalysisPage, Form, ReportFiles, comparison, shown_to};

const B_HEADING: &str = "For B, where it differs from A";
const EXAMPLES: &str = "\
Examples:
  hopcast compare sdr.sigmf-meta ubertooth.pcap
  hopcast compare sdr.cs8 ubertooth.dump --rate 20M --center 2449M -o report.html
  hopcast compare north.jsonl south.jsonl --json";

/// Hold two captures of the same air against each other
///
/// Their clocks may be unrelated, and their times and channels need overlap only in part. --rate,
/// --center and --channels apply to both; --format, --variable and --swap-iq to A alone.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct CompareArgs {
    #[arg(help = INPUT_HELP)]
    a: PathBuf,

    /// The capture to judge against A, of any of the same kinds
    b: PathBuf,

    /// Print JSON instead of tables
    #[arg(long)]
    json: bool,

    /// Write a page (.html) or the figures (.json); may be repeated
    #[arg(short, long, value_name = "FILE")]
    output: Vec<PathBuf>,

    #[command(flatten)]
    settings: InputArgs,

    /// B's sample rate
    #[arg(long, value_name = "HZ", value_parser = quantity::hertz, help_heading = B_HEADING)]
    b_rate: Option<f64>,

    /// B's centre frequency
    #[arg(long, value_name = "HZ", value_parser = quantity::hertz, help_heading = B_HEADING)]
    b_center: Option<f64>,

    /// B's format
    #[arg(long, value_name = "FORMAT", help_heading = B_HEADING)]
    b_format: Option<Format>,

    /// The channels that B listened to
    #[arg(long, value_name = "LIST", value_parser = quantity::channels, help_heading = B_HEADING)]
    b_channels: Option<ChannelSet>,

    /// B's variable
    #[arg(long, value_name = "NAME", help_heading = B_HEADING)]
    b_variable: Option<String>,

    /// Exchange B's I and Q
    #[arg(long, help_heading = B_HEADING)]
    b_swap_iq: bool,
}

impl CompareArgs {
    fn b_settings(&self) -> InputArgs {
        let mut settings = self.settings.clone();
        settings.rate = self.b_rate.or(settings.rate);
        settings.center = self.b_center.or(settings.center);
        settings.channels = self.b_channels.or(settings.channels);
        settings.format = self.b_format;
        settings.variable.clone_from(&self.b_variable);
        settings.swap_iq = self.b_swap_iq;
        settings
    }
}

pub(super) fn run(args: CompareArgs) -> Result<()> {
    if args.a.as_os_str() == "-" && args.b.as_os_str() == "-" {
        return Err(Error::new(ErrorKind::Usage, "A and B are both standard input", "name a file for one of them"));
    }
    let (a, b) = (args.settings.open(&args.a)?, args.b_settings().open(&args.b)?);
    let (input_a, input_b) = (a.description().clone(), b.description().clone());
    let inputs = [input_a.files, input_b.files].concat();
    let mut files = ReportFiles::create(&args.output, &[Form::Html, Form::Json], &inputs)?;
    let mut page = files.wants(Form::Html).then(|| AnalysisPage::new(&input_a.name));
    let result = Comparison::new(&Side::read(&input_a.name, shown_to(&mut page, a))?, &Side::read(&input_b.name, b)?);
    if let Some(page) = page {
        files.put(Form::Html, &comparison::html(&result, page))?;
    }
    files.finish(&result)?;
    if args.json { print_json(&result) } else { print(&comparison::summary(&result).to_string()) }
}
