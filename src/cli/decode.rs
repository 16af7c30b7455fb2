//! `hopcast decode`.

use std::io::IsTerminal;
use std::path::PathBuf;

use super::input::{INPUT_HELP, InputArgs};
use super::results::{self, ResultArgs};
use crate::error::Result;
use crate::output::Subject;

const EXAMPLES: &str = "\
Examples:
  hopcast decode capture.sigmf-meta
  hopcast decode capture.cs8 --rate 20M --center 2441M -o capture.pcapng
  hopcast decode sniffer.pcap --json
  hopcast decode capture.sigmf-meta --bursts
  hackrf_transfer -r - -s 20e6 -f 2441e6 | hopcast decode - --format ci8 --rate 20M --center 2441M";

/// List the packets, with their times
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct DecodeArgs {
    #[arg(help = INPUT_HELP)]
    input: PathBuf,

    /// List the energy that is no BLE packet instead: Wi-Fi, 802.15.4, Classic, ovens and the rest
    #[arg(long, conflicts_with = "ble_only")]
    bursts: bool,

    #[command(flatten)]
    results: ResultArgs,

    #[command(flatten)]
    settings: InputArgs,
}

pub(super) fn run(args: DecodeArgs) -> Result<()> {
    args.results.check()?;
    let subject = if args.bursts { Subject::Bursts } else { Subject::Packets };
    let settings = args.settings.wanting_bursts(args.bursts || args.results.shows_bursts());
    let capture = if args.results.prints(subject) && std::io::stdout().is_terminal() {
        // A bar would be torn by the lines.
        settings.open_without_bar(&args.input)?
    } else {
        settings.open(&args.input)?
    };
    let sources = [capture.description().clone()];
    let mut outputs = args.results.create(subject, &sources)?;
    if args.results.needs_connections() {
        results::track(capture, &sources, &mut outputs)?;
    } else {
        for observation in capture {
            outputs.observe(&observation?)?;
        }
    }
    outputs.finish()
}
