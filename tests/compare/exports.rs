//! A list that was spoilt in the saving gets a warning that names the cause, and no other list does.

use std::path::Path;

use tempfile::tempdir;

use super::{assert_within, document, record};
use crate::common::{hopcast, real_data, stdout};

const CAUSES: [&str; 3] = ["host's clock", "display filter", "after the end of the rest"];

fn causes_named(folder: &Path, arguments: &str) -> Vec<&'static str> {
    let output = hopcast(folder, arguments).output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{arguments}: {message}");
    CAUSES.into_iter().filter(|cause| message.contains(cause)).collect()
}

#[test]
fn each_command_names_the_fault_of_a_simulated_export() {
    let folder = tempdir().unwrap();
    for (options, causes) in [
        ("--loss 0.3 --channels 22", &CAUSES[..0]),
        ("--host-stamps 16ms --channels 22", &CAUSES[..1]),
        ("--filtered", &CAUSES[1..2]),
        ("--wild-stamp at=5s,size=700s", &CAUSES[2..]),
    ] {
        record(folder.path(), &format!("-o air.jsonl --duration 10s {options}"));
        for command in ["analyze", "predict", "evaluate"] {
            assert_eq!(
                causes_named(folder.path(), &format!("{command} air.jsonl")),
                causes,
                "{command} after {options}"
            );
        }
    }
}

#[test]
fn links_that_never_send_an_empty_packet_are_not_taken_for_filtered() {
    let folder = tempdir().unwrap();
    stdout(&mut hopcast(
        folder.path(),
        "simulate -o air.jsonl --periodic chain=1 --bis train=60ms --cis --connection busy=1",
    ));
    assert_eq!(causes_named(folder.path(), "analyze air.jsonl"), CAUSES[..0]);
}

#[needs::test(real_data)]
fn of_the_real_captures_only_the_spoilt_ones_are_warned_of() {
    let named = |file: &str| causes_named(&real_data(""), &format!("analyze {file}"));
    assert_eq!(named("faults/ice9-host-stamps.jsonl"), CAUSES[..1]);
    assert_eq!(named("faults/filtered-export.jsonl"), CAUSES[1..2]);
    for file in [
        "faults/flipped-sn-nesn.jsonl",
        "faults/rate-step-down-13-22.jsonl",
        "faults/nrf-v2-times.pcap",
        "captures/peripheral-latency.pcap",
        "captures/nordic-v3.pcapng",
        "captures/ubertooth-ppi-advertising.pcapng",
        "insectt/dataset_hackrf/set_2",
    ] {
        assert_eq!(named(file), CAUSES[..0], "{file}");
    }
}

#[needs::test(real_data)]
fn anchors_are_found_where_the_centrals_sn_and_nesn_differ() {
    let result = document(&real_data("faults"), "evaluate flipped-sn-nesn.jsonl --train 2s");
    assert_within(&result, "/total/anchors/count", 100.0..=185.0);
    assert_within(&result, "/total/anchors/median_us", 0.0..=3.0);
}
