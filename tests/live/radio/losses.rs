//! Tracking through a radio, whatever it loses.

use std::fs;

use serde_json::Value;

use super::{AIR_S, Bench, RATE_HZ, TUNING};
use crate::common::{json_values, stdout};
use crate::live::stream::{JsonStream, is_same, number};

const FAULT_AT: u64 = 8_000_000;
const TWO_HACKRF_BUFFERS: u64 = 262_144;

#[needs::test(cxx)]
fn every_radio_gives_the_connections_and_forecast_of_the_file() {
    for bench in ["hackrf", "uhd", "generic"].map(Bench::with) {
        let stream = JsonStream::of(&mut bench.playing(&format!("live --duration {AIR_S}"), ""));
        let name = bench.air().file_name().unwrap().to_string_lossy().into_owned();
        stream.assert_agrees_with(bench.shared, &format!("{name} {TUNING}"));
        assert!(stream.end()["losses"].as_object().unwrap().values().all(|count| count.as_f64() == Some(0.0)));
        assert!(!bench.log().iter().any(|line| line.starts_with("partial-read")));

        // The module's clock shows 1.5 s at the first sample.
        let offset_s = |line: &Value| Some(line["hardware_time_s"].as_f64()? - number(line, "time_s"));
        let is_right = |line| offset_s(line).map(|offset_s| (offset_s - 1.5).abs() < 3e-9);
        let expected = (bench.driver == "uhd").then_some(true);
        assert!(stream.lines("clock").chain(stream.lines("access")).all(|line| is_right(line) == expected));
    }
}

/// Plays `fault`, checks that the links are still foretold after it, and gives the losses told.
fn survives(driver: &'static str, fault: &str, count: u64) -> Value {
    let bench = Bench::with(driver);
    let stream =
        JsonStream::of(&mut bench.playing("live --duration 3.2", &format!("faults={fault}@{FAULT_AT}:{count}")));
    let losses = stream.end()["losses"].clone();
    assert_eq!(stream.end()["locked"], 2, "{}", stream.end());

    let is_uncounted = driver == "hackrf" && ["overflow", "silent"].contains(&fault);
    let early_s = if is_uncounted { count as f64 / RATE_HZ } else { 0.0 };
    let mut truth = json_values(&fs::read_to_string(bench.shared.join("air.truth.jsonl")).unwrap());
    truth.iter_mut().for_each(|packet| packet["time_s"] = (number(packet, "time_s") - early_s).into());
    let on_heard_channels =
        stream.accesses(2.5, 3.1).into_iter().filter(|access| [17.0, 18.0].contains(&number(access, "channel")));
    let likely: Vec<_> = on_heard_channels.filter(|access| number(access, "probability") > 0.5).collect();
    let came_true = likely.iter().filter(|access| truth.iter().any(|packet| is_same(access, packet, 10e-6))).count();
    assert!(came_true > 50 && came_true == likely.len(), "{came_true} of {} after {fault}", likely.len());
    losses
}

#[needs::test(cxx)]
fn a_usrps_stamps_give_the_size_of_any_loss() {
    for fault in ["overflow", "corrupt", "silent"] {
        let losses = survives("uhd", fault, 123_457);
        let counts = ["gaps", "gap_samples", "uncounted", "steps"].map(|field| number(&losses, field));
        assert_eq!(counts, [1.0, 123_457.0, 0.0, 0.0], "{fault}");
    }
}

#[needs::test(cxx)]
fn the_connections_give_the_size_of_a_hackrfs_loss() {
    for (fault, count, signalled) in [("overflow", TWO_HACKRF_BUFFERS, 1.0), ("silent", 16_384, 0.0)] {
        let losses = survives("hackrf", fault, count);
        assert_eq!(["uncounted", "steps"].map(|field| number(&losses, field)), [signalled, 1.0], "{fault}");
        assert!((number(&losses, "steps_s") + count as f64 / RATE_HZ).abs() < 10e-6, "{losses}");
    }
}

#[needs::test(cxx)]
fn a_few_timeouts_or_errors_cost_no_lock() {
    for (driver, fault) in [("hackrf", "timeout"), ("uhd", "error")] {
        let losses = survives(driver, fault, 3);
        assert_eq!(["gaps", "steps"].map(|field| number(&losses, field)), [0.0, 0.0], "{fault}");
    }
}

#[needs::test(cxx)]
fn a_radio_that_hangs_is_opened_and_set_up_again() {
    let bench = Bench::with("uhd");
    // The time that it was away counts, and depends on the host; so the air runs out before any duration does.
    let output = bench.playing("live --json", &format!("faults=reset@{FAULT_AT}:1000000")).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("opened again"));
    let stream = JsonStream(json_values(&String::from_utf8_lossy(&output.stdout)));
    assert_eq!((&stream.end()["locked"], &stream.end()["losses"]["uncounted"]), (&2.into(), &1.into()));
    assert_eq!(bench.log().iter().filter(|line| *line == "overall-gain 46").count(), 2);
}

#[needs::test(cxx)]
fn a_recording_keeps_the_samples_their_gaps_and_their_date() {
    for (bench, width) in [("hackrf", 2), ("uhd", 4)].map(|(driver, width)| (Bench::with(driver), width)) {
        let report =
            stdout(&mut bench.playing("record -o out.sigmf-meta --duration 1s", "faults=overflow@500000:1000"));
        assert!(report.contains("1.00 s") && report.contains("losses: "), "{report}");
        let (air, data) = (fs::read(bench.air()).unwrap(), fs::read(bench.path().join("out.sigmf-data")).unwrap());
        let (before, after) = data.split_at(500_000 * width);
        assert!(air.starts_with(before) && air[501_000 * width..].starts_with(after));

        let meta: Value = serde_json::from_slice(&fs::read(bench.path().join("out.sigmf-meta")).unwrap()).unwrap();
        let [first, second] = meta["captures"].as_array().unwrap().as_slice() else { panic!("{meta}") };
        let date: jiff::Timestamp = first["core:datetime"].as_str().unwrap().parse().unwrap();
        assert!(jiff::Timestamp::now().duration_since(date).as_secs().abs() < 600);
        let is_counted = bench.driver == "uhd";
        assert_eq!(second["core:sample_start"], 500_000);
        assert_eq!(second["core:global_index"], if is_counted { 501_000 } else { 500_000 });
        assert_eq!(second["hopcast:uncounted_loss"] == true, !is_counted);
        assert_eq!(after.len() / width, if is_counted { 3_499_000 } else { 3_500_000 });
    }
}
