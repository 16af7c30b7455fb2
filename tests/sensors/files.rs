//! Several files count as several sensors, with no broker.

use serde_json::Value;
use tempfile::tempdir;

use crate::common::{failure, hopcast, json, stdout};
use crate::simulate::truth::{lines, parameters, seconds};

const AIR: &str = "--connection csa=1,interval=15ms,map=25 --connection csa=2,interval=20ms,map=30 \
    --connection csa=2,interval=30ms --loss 0.05 --jitter 50ns";

#[test]
fn four_lists_with_unrelated_clocks_are_forecast_on_the_first_ones() {
    let folder = tempdir().unwrap();
    let sensors = [
        "-o a.jsonl --center 2411M --ppm -10 --start 2s --duration 18s --clock-offset 500s",
        "-o b.pcapng --center 2431M --ppm 10 --duration 19.9s",
        "-o c.csv --center 2451M --ppm 4 --start 5s --duration 14s --clock-offset 86400s",
        "-o d.jsonl --center 2471M --ppm -3 --start 1s --duration 18.9s",
    ];
    for sensor in sensors {
        stdout(&mut hopcast(folder.path(), &format!("simulate {AIR} {sensor}")));
    }
    let found = json(folder.path(), "analyze a.jsonl b.pcapng c.csv d.jsonl");
    assert_eq!(parameters(&found[0]), parameters(&lines(folder.path().join("a.truth.json"))[0]));
    let foretold = json(folder.path(), "predict a.jsonl b.pcapng c.csv d.jsonl --horizon 1.5s");
    let future = lines(folder.path().join("a.future.jsonl"));
    assert!(future.len() > 100);
    for access in future {
        let is_it = |p: &Value| p["channel"] == access["channel"] && (seconds(p) - seconds(&access)).abs() < 10e-6;
        assert!(foretold.iter().any(is_it), "{access}");
    }
}

#[test]
fn a_list_of_other_air_is_refused() {
    let folder = tempdir().unwrap();
    for seed in [1, 2] {
        stdout(&mut hopcast(folder.path(), &format!("simulate -o {seed}.jsonl --seed {seed}")));
    }
    let message = failure(&mut hopcast(folder.path(), "analyze 1.jsonl 2.jsonl"), 1);
    assert!(message.contains("2.jsonl: its clock cannot be aligned"), "{message}");
}
