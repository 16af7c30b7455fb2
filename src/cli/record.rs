//! `hopcast record`.

use std::path::PathBuf;
use std::time::Duration;

use indicatif::{HumanBytes, ProgressStyle};

use super::radio::RadioArgs;
use super::{progress, quantity};
use crate::error::{Error, ErrorKind, Result};
use crate::input::SampleFormat;
use crate::live::{self, Stop};
use crate::output::Outputs;
use crate::output::file::print;
use crate::output::sigmf::SigmfWriter;
use crate::output::stream::{Losses, Start};
use crate::output::table::span;
use crate::time::Time;

const EXAMPLES: &str = "\
Examples:
  hopcast record --device driver=hackrf --duration 10s -o air.sigmf-meta
  hopcast record --device driver=uhd --channel 22 --rate 8M -o air.sigmf-meta";

/// Record a radio's samples as SigMF, with its start time and any gaps
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct RecordArgs {
    /// NAME.sigmf-meta, beside which the samples go to NAME.sigmf-data
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,

    /// Stop after this long [default: at Ctrl-C]
    #[arg(long, value_name = "TIME", value_parser = quantity::duration)]
    duration: Option<Duration>,

    #[command(flatten)]
    radio: RadioArgs,
}

pub(super) fn run(RecordArgs { output, duration, radio: options }: RecordArgs) -> Result<()> {
    let ending = output.extension().unwrap_or_default().to_string_lossy();
    let is_for_packets = ending != "sigmf-meta" && Outputs::check_names(std::slice::from_ref(&output)).is_ok();
    if is_for_packets || ending.parse::<SampleFormat>().is_ok() {
        let remedy = "end it in .sigmf-meta, or write packets with `hopcast live -o`";
        return Err(Error::new(ErrorKind::Usage, "a recording is written as SigMF", remedy).about(output.display()));
    }
    let radio = options.open()?;
    let settings = &radio.settings;
    log::info!("{}", Start::new(settings.name.clone(), Some(settings.tuning), Some(settings.clone()), Duration::ZERO));
    let stop = Stop::on_signals()?;
    let (warnings, mut diversion) = progress::divert();
    diversion.print_in_background(warnings);

    let bar = progress::bar("recording", 0);
    bar.set_style(ProgressStyle::with_template("{prefix} {wide_msg}").expect("a valid template"));
    let mut reached = (Time::ZERO, Losses::default());
    let recorded = live::record(radio, &output, duration, options.buffer, &stop, |end, losses| {
        reached = (end, losses);
        bar.set_message(format!("{:.1} s, {losses}; Ctrl-C ends it", end.as_secs_f64()));
    });
    bar.finish_and_clear();
    let ([meta, data], (end, losses)) = (SigmfWriter::paths(&output), reached);
    if end == Time::ZERO {
        return recorded;
    }
    let size = HumanBytes(std::fs::metadata(data).map_or(0, |data| data.len()));
    recorded.and(print(&format!("{}: {}, {size}, {losses}\n", meta.display(), span(end.as_secs_f64()))))
}
