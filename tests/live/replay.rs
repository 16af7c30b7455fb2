//! `live RECORDING`.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::time::Instant;

use serde_json::Value;
use tempfile::TempDir;

use super::stream::{JsonStream, is_same, number};
use crate::common::{failure, hopcast, json, json_values, stdout};
use crate::process::{Process, wait_for_size};

pub fn simulated(arguments: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    stdout(hopcast(folder.path(), "simulate").args(arguments.split_whitespace()));
    folder
}

/// Half a second of IQ with a few dozen packets.
pub const SHORT_IQ: &str = "-o air.sigmf-meta --rate 4M --duration 500ms --connection interval=7.5ms,map=0000060000";

#[test]
fn a_list_gives_the_connections_and_forecast_of_the_file() {
    let folder = simulated("-o air.jsonl --duration 10s --connection count=3,interval=7.5ms/15ms/30ms");
    let stream = JsonStream::of(&mut hopcast(folder.path(), "live air.jsonl --speed max"));
    stream.assert_agrees_with(folder.path(), "air.jsonl");
    assert_eq!((&stream.0[0]["type"], &stream.0[0]["version"]), (&"start".into(), &1.into()));
    assert_eq!(stream.lines("status").count(), 9);
    assert!(number(stream.end(), "forecast_error_s") < 10e-6);
}

#[test]
fn accesses_are_withdrawn_when_an_update_is_announced() {
    let folder = simulated("-o air.jsonl --duration 8s --connection csa=2,interval=15ms,at=4s,interval=20ms,announced");
    let stream = JsonStream::of(&mut hopcast(folder.path(), "live air.jsonl --speed max --horizon 1s"));
    assert!(stream.lines("withdrawn").filter(|line| number(line, "time_s") > 4.0).count() > 30);
    let (packets, standing) = (json(folder.path(), "decode air.jsonl"), stream.accesses(3.0, 7.9));
    let likely: Vec<_> = standing.into_iter().filter(|access| number(access, "probability") > 0.5).collect();
    let came_true = likely.iter().filter(|access| packets.iter().any(|packet| is_same(access, packet, 50e-6))).count();
    assert!(came_true > 230 && came_true + 3 >= likely.len(), "{came_true} of {}", likely.len());
}

#[test]
fn the_kept_stream_has_no_field_that_todays_lacks() {
    let kept = json_values(include_str!("../fixtures/live-stream-v1.jsonl"));
    let folder = simulated("-o air.jsonl --duration 1.2s --connection interval=7.5ms");
    let today = JsonStream::of(&mut hopcast(folder.path(), "live air.jsonl"));
    assert!(kept.len() >= 7);
    for old in kept {
        let new = today.0.iter().find(|line| line["type"] == old["type"]).unwrap_or_else(|| panic!("none like {old}"));
        assert!(old.as_object().unwrap().keys().all(|field| new.get(field).is_some()), "{old} became {new}");
    }
}

#[test]
fn iq_takes_its_own_time_and_is_placed_on_the_hosts_clock() {
    let folder = simulated(SHORT_IQ);
    let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    let (before, started) = (now(), Instant::now());
    let stream = JsonStream::of(&mut hopcast(folder.path(), "live air.sigmf-meta"));
    assert!(started.elapsed().as_secs_f64() > 0.49);

    let mut clock = &Value::Null;
    assert!(stream.lines("access").count() > 10);
    for line in &stream.0 {
        if line["type"] == "clock" {
            assert!((before..now()).contains(&number(line, "unix_time_s")) && number(line, "uncertainty_s") > 0.0);
            clock = line;
        } else if line["type"] == "access" {
            let ahead = |field| number(line, field) - number(clock, field);
            assert!((ahead("unix_time_s") - ahead("time_s") * number(clock, "rate")).abs() < 1e-6, "{line} {clock}");
        }
    }
}

#[test]
fn writes_files_and_records_while_it_runs() {
    let folder = simulated(SHORT_IQ);
    let command = "live air.sigmf-meta --speed max --record copy -o a.pcapng -o a.csv -o a.jsonl -o a.html";
    let printed = stdout(&mut hopcast(folder.path(), command));
    assert!(printed.contains("4 MS/s at 2441 MHz") && printed.contains("1 of 1 locked") && !printed.contains('\x1b'));

    let read = |name: &str| fs::read(folder.path().join(name)).unwrap();
    assert!(read("copy.sigmf-data") == read("air.sigmf-data"));
    assert!(read("a.html").ends_with(b"</html>"));
    let all = json(folder.path(), "decode copy.sigmf-meta").len();
    for file in ["a.pcapng", "a.csv", "a.jsonl"] {
        // Live, the packets before the one that confirms an address are past.
        assert!((all - 4..=all).contains(&json(folder.path(), &format!("decode {file}")).len()), "{file}");
    }
}

#[test]
fn a_reader_that_stalls_holds_nothing_up_and_is_brought_up_to_date() {
    let folder = simulated("-o air.jsonl --duration 60s --connection count=2,interval=7.5ms --no-truth");
    let mut command = hopcast(folder.path(), "live air.jsonl --json --speed 1000 --horizon 20ms -o out.json");
    let mut live = Process::start_piped(&mut command);
    // This format appears only when the input has been played to its end.
    wait_for_size(&folder.path().join("out.json"), 1);
    let stream = JsonStream(json_values(&std::io::read_to_string(live.child.stdout.take().unwrap()).unwrap()));
    assert!(live.end().success());
    assert!(number(&stream.end()["losses"], "unprinted") > 0.0);
    assert_eq!(stream.lines("reset").count(), 1);
    assert!(!stream.accesses(59.99, 61.0).is_empty());
}

#[test]
fn ends_when_its_reader_has_gone() {
    let folder = simulated("-o air.jsonl --duration 10min --connection interval=100ms --no-truth");
    let mut live = Process::start_piped(&mut hopcast(folder.path(), "live air.jsonl --json"));
    assert!(BufReader::new(live.child.stdout.take().unwrap()).lines().next().unwrap().unwrap().contains("start"));
    assert!(live.end().success());
}

#[test]
fn a_signal_ends_it_though_its_input_has_fallen_silent() {
    let folder = simulated(SHORT_IQ);
    let mut command = hopcast(folder.path(), "live - --format ci8 --rate 4M --center 2441M -o out.jsonl");
    let mut live = Process::start(&mut command);
    live.child.stdin.as_mut().unwrap().write_all(&fs::read(folder.path().join("air.sigmf-data")).unwrap()).unwrap();
    wait_for_size(&folder.path().join("out.jsonl"), 1);
    live.stop();
}

#[test]
fn refuses_what_makes_no_sense() {
    let folder = simulated(SHORT_IQ);
    stdout(&mut hopcast(folder.path(), "decode air.sigmf-meta -o air.jsonl"));
    for (arguments, status, words) in [
        ("air.sigmf-meta --record air", 2, "also an input"),
        ("air.jsonl -o air.jsonl", 2, "also an input"),
        ("air.jsonl --record copy", 2, "no IQ"),
        ("air.sigmf-meta --record copy -o copy.sigmf-meta", 2, "--record"),
        ("air.sigmf-meta -o absent/out.csv", 1, "absent/out.csv"),
        ("air.sigmf-meta --gain 20", 2, "--gain"),
        ("air.sigmf-meta --speed 0", 2, "not a speed"),
        ("air.sigmf-meta --horizon 1h", 2, "10s"),
        ("air.sigmf-meta --channels 0", 1, "--channels"),
        ("absent.jsonl", 1, "absent.jsonl"),
    ] {
        let message = failure(&mut hopcast(folder.path(), &format!("live {arguments}")), status);
        assert!(message.contains(words), "{arguments}: {message}");
    }
    assert_eq!(folder.path().join("air.sigmf-data").metadata().unwrap().len(), 4_000_000);
}

#[test]
fn one_output_that_cannot_be_written_leaves_all_earlier_files_alone() {
    let folder = simulated(SHORT_IQ);
    fs::create_dir(folder.path().join("folder.jsonl")).unwrap();
    let earlier = ["keep.sigmf-meta", "keep.sigmf-data", "keep.csv"].map(|name| folder.path().join(name));
    earlier.iter().for_each(|path| fs::write(path, "earlier").unwrap());
    let files = fs::read_dir(folder.path()).unwrap().count();
    for (last, status) in [("absent/out.pcapng", 1), ("folder.jsonl", 1), ("air.sigmf-meta", 2)] {
        let arguments = format!("live air.sigmf-meta --record keep.sigmf-meta -o keep.csv -o {last}");
        assert!(failure(&mut hopcast(folder.path(), &arguments), status).contains(last));
        assert!(earlier.iter().all(|path| fs::read(path).unwrap() == b"earlier"), "{last}");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), files, "{last}");
    }
}
