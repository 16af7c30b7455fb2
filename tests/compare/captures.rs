//! `compare` recovers the errors that were put into a capture.

use std::path::Path;

use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use super::{assert_within, document, number, record};
use crate::common::{failure, hopcast, stdout};

/// With `a.jsonl`: a minute of channels 13 to 22, without a fault.
fn beside_reference() -> TempDir {
    let folder = tempdir().unwrap();
    record(folder.path(), "-o a.jsonl --duration 60s --channels 13-22");
    folder
}

fn compared_with(options: &str) -> Value {
    let folder = beside_reference();
    record(folder.path(), &format!("-o b.jsonl {options}"));
    document(folder.path(), "compare a.jsonl b.jsonl")
}

/// For a B whose clock read `reading_s` when the air's read `start_s`.
#[track_caller]
fn assert_clock(result: &Value, (start_s, reading_s): (f64, f64), ppm: f64, tolerance_s: f64) {
    let at_s = number(result, "/agreement/clock/offset_at_s");
    let offset_s = reading_s + (at_s - start_s) * (1.0 + 1e-6 * ppm) - at_s;
    assert_within(result, "/agreement/clock/offset_s", offset_s - tolerance_s..=offset_s + tolerance_s);
    let doubt = 3.0 * number(result, "/agreement/clock/skew_sigma_ppm") + 0.001;
    assert_within(result, "/agreement/clock/skew_ppm", ppm - doubt..=ppm + doubt);
}

fn share(result: &Value, part: &str, rest: &str) -> f64 {
    number(result, part) / (number(result, part) + number(result, rest))
}

#[test]
fn recovers_offset_skew_scatter_and_wander_from_a_partial_overlap() {
    let result = compared_with(
        "--start 20s --duration 90s --channels 18-30 --clock-offset 1000s --ppm -190 --wander 50us --jitter 2us",
    );
    assert_clock(&result, (20.0, 1000.0), -190.0, 50e-6);
    assert_within(&result, "/agreement/clock/skew_sigma_ppm", 5.0..=11.0);
    assert_within(&result, "/agreement/timestamps/scatter_us", 1.7..=2.3);
    assert_within(&result, "/agreement/timestamps/wander_us_per_root_s", 37.0..=63.0);
    assert_within(&result, "/agreement/timestamps/bias_us_per_byte", -0.02..=0.02);
    assert_within(&result, "/agreement/overlap/start_s", 20.0..=20.1);
    assert_within(&result, "/agreement/overlap/end_s", 59.9..=60.0);
    assert_eq!(result["agreement"]["packets"]["missed_by_a"], 0);
    assert_eq!(result["agreement"]["packets"]["missed_by_b"], 0);
    assert_eq!(result["agreement"]["clock"]["steps"], json!([]));
    assert_within(&result, "/b/anchor_wander_us_per_root_s", 37.0..=63.0);
    assert_within(&result, "/b/space_scatter_us", 2.5..=3.2);
    assert_eq!(result["noisier"], "b");
}

#[test]
fn counts_what_each_side_missed_and_the_bits_that_differ() {
    let folder = tempdir().unwrap();
    record(folder.path(), "-o a.jsonl --duration 40s --channels 13-22 --loss 0.05");
    record(folder.path(), "-o b.jsonl --duration 40s --channels 13-30 --loss 0.2 --bit-errors 0.002 --ppm 20");
    let result = document(folder.path(), "compare a.jsonl b.jsonl");
    for (counts, tolerance) in [("packets", 0.02), ("by_connection/481ad7d7", 0.03), ("by_channel/22", 0.04)] {
        for (side, loss) in [("a", 0.05), ("b", 0.2)] {
            let counts = format!("/agreement/{counts}");
            let missed = share(&result, &format!("{counts}/missed_by_{side}"), &format!("{counts}/both"));
            assert!((missed - loss).abs() < tolerance, "{counts}, {side}: {missed}");
        }
    }
    let bits = &result["agreement"]["bits"];
    let rate = number(bits, "/bits_differing") / number(bits, "/bits_compared");
    assert!((0.0016..0.0024).contains(&rate), "{bits}");
    assert_eq!((&bits["damaged_in_a"], &bits["damaged_in_b"]), (&json!(0), &bits["packets_differing"]));
}

#[test]
fn the_noisier_side_is_found_whichever_comes_first() {
    let folder = beside_reference();
    record(folder.path(), "-o noisy.jsonl --duration 20s --channels 13-22 --jitter 10us");
    record(folder.path(), "-o twin.jsonl --duration 20s --channels 13-22 --jitter 10us --ppm 5");
    for (inputs, noisier) in
        [("noisy.jsonl a.jsonl", "a"), ("a.jsonl noisy.jsonl", "b"), ("noisy.jsonl twin.jsonl", "neither")]
    {
        assert_eq!(document(folder.path(), &format!("compare {inputs}"))["noisier"], noisier, "{inputs}");
    }
}

#[test]
fn finds_samples_that_were_lost_uncounted() {
    let result = compared_with("--duration 60s --channels 22 --ppm 20 --step at=30s,size=-6.5ms");
    assert_eq!(result["agreement"]["clock"]["steps"].as_array().unwrap().len(), 1);
    assert_within(&result, "/agreement/clock/steps/0/size_s", -6.501e-3..=-6.499e-3);
    assert_within(&result, "/agreement/clock/steps/0/time_s", 30.0..=30.5);
    assert_within(&result, "/agreement/timestamps/peak_wander_us", 0.0..=1.0);
}

#[test]
fn stamps_at_the_end_of_packets_show_as_a_bias_by_length() {
    let folder = beside_reference();
    let late = |mut packet: Value| {
        let air_time_s = 8e-6 * (8 + packet["pdu"].as_str()?.len() / 2) as f64;
        packet["time_s"] = json!(number(&packet, "/time_s") + air_time_s);
        Some(format!("{packet}\n"))
    };
    let packets = crate::common::json(folder.path(), "decode a.jsonl");
    std::fs::write(folder.path().join("b.jsonl"), packets.into_iter().filter_map(late).collect::<String>()).unwrap();
    let result = document(folder.path(), "compare a.jsonl b.jsonl");
    assert_within(&result, "/agreement/timestamps/bias_us_per_byte", 7.7..=8.3);
    assert!(share(&result, "/agreement/packets/missed_by_b", "/agreement/packets/both") < 0.02);
}

#[test]
fn small_biases_are_not_taken_for_wander() {
    let folder = beside_reference();
    record(folder.path(), "-o clean.jsonl --duration 60s --channels 13-22 --ppm -190 --wander 50us");
    let biased = |mut packet: Value| {
        let by_length_us = 0.1 * (packet["pdu"].as_str()?.len() / 2) as f64;
        let by_channel_us = if packet["channel"] == 22 { 5.0 } else { 0.0 };
        packet["time_s"] = json!(number(&packet, "/time_s") + 1e-6 * (by_length_us + by_channel_us));
        Some(format!("{packet}\n"))
    };
    let packets = crate::common::json(folder.path(), "decode clean.jsonl");
    std::fs::write(folder.path().join("b.jsonl"), packets.into_iter().filter_map(biased).collect::<String>()).unwrap();
    let result = document(folder.path(), "compare a.jsonl b.jsonl");
    assert_within(&result, "/agreement/timestamps/bias_us_per_byte", 0.08..=0.12);
    // A third of the packets around them are on that channel too.
    assert_within(&result, "/agreement/by_channel/22/bias_us", 2.5..=5.0);
    assert_within(&result, "/agreement/by_channel/22/bias_sigma_us", 0.05..=0.5);
}

#[test]
fn holds_iq_against_an_ubertooth_dump() {
    let folder = tempdir().unwrap();
    record(folder.path(), "-o sdr.sigmf-meta --duration 4s --rate 4M --center 2449M");
    record(folder.path(), "-o ubertooth.ubertooth --start 500ms --duration 5s --loss 0.1");
    let result = document(folder.path(), "compare sdr.sigmf-meta ubertooth.ubertooth");
    assert_clock(&result, (0.5, 0.0), -190.0, 50e-6);
    let missed = share(&result, "/agreement/packets/missed_by_b", "/agreement/packets/both");
    assert!((0.02..0.2).contains(&missed), "{missed}");
    assert_within(&result, "/agreement/packets/missed_by_a", 0.0..=2.0);
    assert_eq!(result["noisier"], "b");
}

#[test]
fn an_ubertooth_pcap_with_late_stamps_is_compared_once_they_are_corrected() {
    let folder = beside_reference();
    record(folder.path(), "-o b.pcap --start 10s --duration 30s --channels 13-22 --late-stamps");
    let result = document(folder.path(), "compare a.jsonl b.pcap");
    assert_within(&result, "/agreement/timestamps/bias_us_per_byte", -0.05..=0.05);
    assert_within(&result, "/agreement/clock/skew_ppm", -220.0..=-160.0);
    assert_eq!(result["agreement"]["bits"]["bits_differing"], 0);
}

#[test]
fn captures_that_share_no_channel_are_aligned_by_event_counters() {
    let result = compared_with("--start 10s --duration 60s --channels 0-12,23-36 --clock-offset 500s --ppm 20");
    assert_eq!(result["agreement"]["clock"]["aligned_by"], "event_counters");
    assert_clock(&result, (10.0, 500.0), 20.0, 10e-6);
}

#[test]
fn tells_equal_parameters_from_different_ones() {
    let folder = tempdir().unwrap();
    let links = "--connection address=481ad7d7,csa=2,interval=7.5ms \
                 --connection address=a2b67e29,csa=2,interval=15ms,at=12s,interval=30ms";
    stdout(&mut hopcast(folder.path(), &format!("simulate {links} -o a.jsonl --duration 10s")));
    stdout(&mut hopcast(folder.path(), &format!("simulate {links} -o b.jsonl --duration 30s --ppm 9")));
    let result = document(folder.path(), "compare a.jsonl b.jsonl");
    let verdicts: Vec<_> = (result["connections"].as_array().unwrap().iter())
        .map(|link| json!([link["access_address"], link["same"], link["differing"]]))
        .collect();
    assert_eq!(verdicts, [json!(["481ad7d7", true, []]), json!(["a2b67e29", false, ["interval_ms"]])]);
}

#[track_caller]
fn assert_no_fit(folder: &Path, other: &str) {
    let result = document(folder, &format!("compare a.jsonl {other}"));
    assert!(result["agreement"].is_null() && result["unaligned"].is_string(), "{other}: {}", result["agreement"]);
}

#[test]
fn captures_with_nothing_in_common_get_no_fit() {
    let folder = beside_reference();
    stdout(&mut hopcast(folder.path(), "simulate --seed 2 -o elsewhere.jsonl --duration 20s"));
    record(folder.path(), "-o later.jsonl --start 100s --duration 60s --channels 13-22");
    record(folder.path(), "-o silent.pcapng --duration 1s --channels 38");
    ["elsewhere.jsonl", "later.jsonl", "silent.pcapng"]
        .into_iter()
        .for_each(|other| assert_no_fit(folder.path(), other));
    assert!(stdout(&mut hopcast(folder.path(), "compare a.jsonl elsewhere.jsonl")).contains("nothing in common"));
}

#[test]
fn captures_that_are_one_turn_of_the_event_counter_apart_get_no_fit() {
    let folder = tempdir().unwrap();
    let wrapping = "--connection csa=2,interval=7.5ms,map=8,including=22";
    let idle = "payload=0,busy=0";
    for air in
        [wrapping.to_owned(), format!("{wrapping},{idle} --connection csa=1,interval=18.75ms,including=22,{idle}")]
    {
        // 65,536 events take 491.52 s.
        for sensor in ["-o a.jsonl", "-o b.jsonl --start 492s"] {
            stdout(&mut hopcast(folder.path(), &format!("simulate {air} --channel 22 --duration 30s {sensor}")));
        }
        assert_no_fit(folder.path(), "b.jsonl");
    }
}

#[test]
fn one_idle_csa1_link_fits_every_period_and_so_gets_no_fit() {
    let folder = tempdir().unwrap();
    let link = "simulate --connection csa=1,interval=7.5ms,payload=0,busy=0,including=22 --channel 22 --duration 30s";
    stdout(&mut hopcast(folder.path(), &format!("{link} -o a.jsonl")));
    stdout(&mut hopcast(folder.path(), &format!("{link} -o b.jsonl --start 10s")));
    assert_eq!(document(folder.path(), "compare a.jsonl b.jsonl")["unaligned"], "ambiguous");
}

#[test]
fn names_the_input_that_is_at_fault() {
    let folder = beside_reference();
    assert!(failure(&mut hopcast(folder.path(), "compare a.jsonl absent.pcap"), 1).contains("absent.pcap"));
    assert!(failure(&mut hopcast(folder.path(), "compare - -"), 2).contains("both standard input"));
}
