//! A file of each format, which every later release must open. Never write them again.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::folder::{assert_packets, assert_packets_within, from_zero, parameters};
use super::outputs::list_endings;
use crate::common::{self, json_values};

pub fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures")
}

fn text(name: &str) -> String {
    std::fs::read_to_string(folder().join(name)).unwrap()
}

fn decode(input: &str) -> Vec<Value> {
    common::json(&folder(), &format!("decode {input}"))
}

#[test]
fn each_packet_list_opens_and_gives_its_connection() {
    let (packets, links) =
        (json_values(&text("packets.jsonl")), parameters(&json_values(&text("connections.json"))[0]));
    assert_eq!(links[0]["channel_map"], "1e00e00700");
    for name in list_endings().map(|ending| format!("packets.{ending}")) {
        assert_packets(&from_zero(&decode(&name)), &from_zero(&packets));
        assert_eq!(parameters(&common::json(&folder(), &format!("analyze {name}"))[0]), links, "{name}");
    }
}

#[test]
fn each_recording_opens() {
    let packets = json_values(&text("recording.truth.jsonl"));
    for input in ["recording.sigmf-meta", "annotated.sigmf-meta", "recording.ubertooth", "recording.bits --channels 17"]
    {
        assert_packets_within(&decode(input), &packets, 1.1e-6);
    }
    assert_packets(&decode("recording.pcap"), &from_zero(&packets));
}

#[test]
fn a_recording_behind_a_filter_opens_with_only_the_channels_that_pass() {
    // Its 8 MS/s about 2441 MHz span channels 16 to 19, and its filter is 4 MHz wide.
    let report = common::json(&folder(), "check filtered.sigmf-meta").remove(0);
    assert_eq!(report["channels"], "0000060000");
}

#[test]
fn each_format_of_other_programs_opens() {
    let packets = json_values(&text("recording.truth.jsonl"));
    // SciPy and NumPy wrote these.
    for input in ["first-packet.mat", "first-packet.txt", "first-packet.npy --rate 2M --center 2440M"] {
        assert_packets_within(&decode(input), &packets[..1], 1.1e-6);
    }
    for input in ["recording.psd", "nordic-157.pcap"] {
        assert_packets_within(&decode(input), &from_zero(&packets), 1.1e-6);
    }
    assert_eq!(decode("packets.jsonl.gz"), decode("packets.jsonl"));
}

#[test]
fn a_pcapng_file_with_labelled_links_opens() {
    let document = common::json(&folder(), "analyze link-kinds.pcapng").remove(0);
    let mut kinds: Vec<_> =
        document["connections"].as_array().unwrap().iter().map(|link| link["kind"].as_str()).collect();
    kinds.sort();
    assert_eq!(kinds, ["bis", "cis", "periodic-advertising"].map(Some));
}

#[test]
fn results_keep_every_field_and_column() {
    let names = |object: &Value| object.as_object().unwrap().keys().cloned().collect::<Vec<_>>();
    let first_row = |text: &str| {
        let value = json_values(text).remove(0);
        value.pointer("/connections/0").cloned().unwrap_or(value)
    };
    let scratch = tempfile::tempdir().unwrap();
    for (command, stem, ending) in [
        ("decode", "packets", "jsonl"),
        ("analyze", "connections", "json"),
        ("predict", "accesses", "jsonl"),
        ("predict --free 22", "windows", "jsonl"),
    ] {
        let table = scratch.path().join("out.csv");
        let now = common::stdout(common::hopcast(&folder(), &format!("{command} packets.jsonl --json -o")).arg(&table));
        let (now, then) = (names(&first_row(&now)), names(&first_row(&text(&format!("{stem}.{ending}")))));
        assert!(then.iter().all(|name| now.contains(name)), "{stem}: {then:?} became {now:?}");
        let columns = text(&format!("{stem}.csv")).lines().next().unwrap().to_owned();
        assert!(std::fs::read_to_string(table).unwrap().starts_with(&columns), "{stem}");
    }
}
