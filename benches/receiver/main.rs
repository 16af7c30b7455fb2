//! The receiver's figures, measured from outside on simulated recordings. `scripts/bench` runs this.

#[expect(dead_code, reason = "shared with the tests, which use all of it")]
#[path = "../../tests/common/mod.rs"]
mod common;
mod cost;
mod echoes;
#[expect(dead_code, reason = "shared with the tests, which use all of it")]
#[path = "../../tests/receiver/score.rs"]
mod score;
mod sensitivity;
mod speed;
mod timing;
mod waits;

use std::path::PathBuf;

use clap::{Parser, ValueEnum};
use comfy_table::{Table, presets};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Topic {
    Speed,
    Sensitivity,
    Timing,
    Echoes,
    Waits,
}

#[derive(Parser)]
#[command(bin_name = "scripts/bench")]
struct Args {
    /// What to measure [default: all]
    topics: Vec<Topic>,
    /// An ice9-bluetooth binary to run on the same 80 MS/s files
    #[arg(long, value_name = "PATH")]
    peer: Option<PathBuf>,
    /// Cargo passes this to every benchmark.
    #[arg(long, hide = true)]
    bench: bool,
}

fn print_table(title: &str, header: &[&str], rows: Vec<Vec<String>>) {
    let mut table = Table::new();
    table.load_preset(presets::ASCII_MARKDOWN).set_header(header).add_rows(rows);
    println!("\n{title}\n\n{table}");
}

fn main() {
    let args = Args::parse();
    let wants = |topic| args.topics.is_empty() || args.topics.contains(&topic);
    if wants(Topic::Speed) {
        speed::run(args.peer.as_deref());
    }
    if wants(Topic::Sensitivity) {
        sensitivity::run();
    }
    if wants(Topic::Timing) {
        timing::run();
    }
    if wants(Topic::Echoes) {
        echoes::run();
    }
    if wants(Topic::Waits) {
        waits::run();
    }
}
