//! The command line: one file for each command, which parses, calls the library and prints.

mod analyze;
mod broker;
mod check;
mod compare;
mod decode;
mod devices;
mod evaluate;
mod extcap;
mod fuse;
mod input;
mod interrupt;
mod live;
mod manual;
mod predict;
mod progress;
mod quantity;
mod radio;
mod record;
mod results;
mod simulate;
mod slots;
mod survey;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::error::{ErrorKind, Result};

const EXAMPLES: &str = "\
Examples:
  hopcast analyze capture.sigmf-meta
  hopcast predict capture.cs8 --rate 20M --center 2441M --horizon 500ms
  hopcast survey capture.sigmf-meta
  hopcast live --device driver=hackrf

`hopcast COMMAND --help` has examples for each command.";

/// Listen to Bluetooth Low Energy and forecast when, and on which channel, it will transmit next
#[derive(Parser)]
#[command(name = "hopcast", version = version(), after_help = EXAMPLES, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    Analyze(Box<analyze::AnalyzeArgs>),
    Predict(Box<predict::PredictArgs>),
    Decode(Box<decode::DecodeArgs>),
    Survey(Box<survey::SurveyArgs>),
    Evaluate(Box<evaluate::EvaluateArgs>),
    Compare(Box<compare::CompareArgs>),
    Live(Box<live::LiveArgs>),
    Record(Box<record::RecordArgs>),
    Devices(Box<devices::DevicesArgs>),
    Check(Box<check::CheckArgs>),
    Fuse(Box<fuse::FuseArgs>),
    Simulate(Box<simulate::SimulateArgs>),
    Extcap(Box<extcap::ExtcapArgs>),
    Manual(Box<manual::ManualArgs>),
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Analyze(args) => analyze::run(*args),
            Self::Predict(args) => predict::run(*args),
            Self::Decode(args) => decode::run(*args),
            Self::Survey(args) => survey::run(*args),
            Self::Evaluate(args) => evaluate::run(*args),
            Self::Compare(args) => compare::run(*args),
            Self::Live(args) => live::run(*args),
            Self::Record(args) => record::run(*args),
            Self::Devices(args) => devices::run(*args),
            Self::Check(args) => check::run(*args, &version()),
            Self::Fuse(args) => fuse::run(*args),
            Self::Simulate(args) => simulate::run(*args),
            Self::Extcap(args) => extcap::run(*args),
            Self::Manual(args) => manual::run(*args, Cli::command()),
        }
    }
}

fn version() -> String {
    let features = [
        ("soapy", cfg!(feature = "soapy")),
        ("hdf5", cfg!(feature = "hdf5")),
        ("dashboard", cfg!(feature = "dashboard")),
        ("mqtt", cfg!(feature = "mqtt")),
        ("plots", cfg!(feature = "plots")),
    ]
    .map(|(name, built_in)| format!("{}{name}", if built_in { '+' } else { '-' }));
    format!("{}\nfeatures: {}\nsimd: {}", env!("CARGO_PKG_VERSION"), features.join(" "), hopcast_dsp::simd_name())
}

/// Runs the command that `arguments` name, and tells whether it succeeded.
#[cfg(fuzzing)]
pub fn run_arguments(arguments: &[&str]) -> bool {
    Cli::try_parse_from(arguments).is_ok_and(|cli| cli.command.run().is_ok())
}

/// Runs the command that the process's arguments name. It must be the first thing that the process does.
pub fn main() -> ExitCode {
    #[cfg(feature = "soapy")]
    // SAFETY: no thread has been started yet.
    unsafe {
        crate::input::radio::quieten_drivers();
    }
    progress::install_logger();
    let Err(error) = extcap::answer_wireshark().unwrap_or_else(|| Cli::parse().command.run()) else {
        return ExitCode::SUCCESS;
    };
    let status = match error.kind() {
        ErrorKind::OutputClosed => return ExitCode::SUCCESS,
        ErrorKind::Usage => 2,
        _ => 1,
    };
    // If standard error is closed too, the status is all that can be told.
    writeln!(std::io::stderr(), "error: {error}").ok();
    ExitCode::from(status)
}
