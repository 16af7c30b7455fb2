//! The programs in `examples/` do what they say.

use std::fs::File;
use std::path::Path;
use std::process::Command;

use tempfile::tempdir;

use super::record;
use crate::common::{json, stdout};

/// `cargo test` builds the examples, unless it is asked for one target alone.
fn example(folder: &Path, name: &str) -> Command {
    let path = Path::new(env!("CARGO_BIN_EXE_hopcast")).with_file_name("examples").join(name);
    assert!(path.exists(), "{name} is not built: add --examples, or run `cargo build --examples` first");
    let mut command = Command::new(path);
    command.current_dir(folder);
    command
}

#[test]
fn packets_finds_what_decode_does_once_the_addresses_are_confirmed() {
    let folder = tempdir().unwrap();
    let mut packets = example(folder.path(), "packets");
    record(folder.path(), "-o air.ci8 --duration 2s --rate 4M --center 2449M");
    let shown = stdout(packets.args(["4e6", "2449e6"]).stdin(File::open(folder.path().join("air.ci8")).unwrap()));
    let decoded = json(folder.path(), "decode air.ci8 --rate 4M --center 2449M");
    let (shown, decoded) = (shown.matches("CRC Ok").count(), decoded.len());
    assert!(decoded > 40 && shown <= decoded && shown + 15 >= decoded, "{shown} of {decoded}");
}

#[test]
fn connections_and_forecast_show_each_link() {
    let folder = tempdir().unwrap();
    let mut connections = example(folder.path(), "connections");
    let mut forecast = example(folder.path(), "forecast");
    record(folder.path(), "-o air.jsonl --duration 10s");
    assert!(stdout(connections.arg("air.jsonl")).contains("4fdaa55b is locked, and hops every 18.75ms by CSA#1"));
    let accesses = stdout(forecast.arg("air.jsonl")).matches("481ad7d7").count();
    assert!((13..=14).contains(&accesses), "{accesses} in 100 ms");
}

#[test]
fn tdma_collides_far_less_with_the_forecast() {
    let folder = tempdir().unwrap();
    let mut tdma = example(folder.path(), "tdma");
    record(folder.path(), "-o air.jsonl --duration 100s --channel 22");
    let shown = stdout(tdma.arg("air.jsonl"));
    let counts = shown.lines().filter_map(|line| line.split_once(" collided")?.0.rsplit(' ').next()?.parse().ok());
    let [fixed, informed] = counts.collect::<Vec<u32>>()[..] else { panic!("{shown}") };
    assert!(fixed > 300 && 10 * informed < fixed, "{shown}");
}
