//! Real transmitters, and a chip's raw bits.

use std::fs;

use serde_json::Value;

use super::score::{PacketScore, time, truth};
use crate::common::{hopcast, json, real_data, stdout};

#[needs::test(real_data)]
fn reads_every_advertisement_recorded_over_the_air() {
    let folder = real_data("iq");
    let expected: Value = serde_json::from_slice(&fs::read(folder.join("expected.json")).unwrap()).unwrap();
    for (name, packets) in expected.as_object().unwrap() {
        let decoded = json(&folder, &format!("decode {name}.sigmf-meta"));
        for packet in packets.as_array().unwrap() {
            let is_it = |report: &Value| {
                (&report["pdu"], &report["channel"]) == (&packet["pdu"], &packet["channel"])
                    && report["crc"] == "ok"
                    && (time(report) - time(packet)).abs() < 2e-6
            };
            assert!(decoded.iter().any(is_it), "{name}: {packet}");
        }
    }
}

#[test]
fn finds_unknown_links_in_raw_bits_and_invents_none() {
    for (bit_errors, least_share) in [(0.0, 0.99), (0.001, 0.8)] {
        let folder = tempfile::tempdir().unwrap();
        let air = "--duration 3s --connection count=4,interval=7.5ms,map=5,including=22 --ppm 0 --wander 0s";
        stdout(&mut hopcast(folder.path(), &format!("simulate -o air.ubertooth {air} --bit-errors {bit_errors}")));
        PacketScore::new(truth(folder.path()), json(folder.path(), "decode air.ubertooth")).assert_heard(least_share);
    }
}
