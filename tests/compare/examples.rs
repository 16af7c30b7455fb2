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
    let [fixed, best, informed] = collisions(&shown);
    assert!(fixed > 300 && best == fixed && 10 * informed < fixed, "{shown}");
}

#[test]
fn tdma_on_a_shared_band_beats_the_best_fixed_channel() {
    let folder = tempdir().unwrap();
    let mut tdma = example(folder.path(), "tdma");
    record(
        folder.path(),
        "-o air.jsonl --duration 30s --channels 13-22 --access-point networks=3 --oven frequency=2451M",
    );
    let [packets, bursts] =
        ["air.jsonl", "air.bursts.jsonl"].map(|name| std::fs::read(folder.path().join(name)).unwrap());
    std::fs::write(folder.path().join("all.jsonl"), [packets, bursts].concat()).unwrap();
    let [fixed, best, informed] = collisions(&stdout(tdma.arg("all.jsonl")));
    assert!(fixed > best && best > 5 * informed, "{fixed} {best} {informed}");
}

fn collisions(shown: &str) -> [u32; 3] {
    let counts = shown.lines().filter_map(|line| line.split_once(" collided")?.0.rsplit(' ').next()?.parse().ok());
    counts.collect::<Vec<u32>>().try_into().expect(shown)
}
