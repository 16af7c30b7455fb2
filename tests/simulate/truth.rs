//! Reading the simulator's truth, and holding results against it.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::common::json_values;

pub fn lines(path: impl AsRef<Path>) -> Vec<Value> {
    json_values(&fs::read_to_string(path).unwrap())
}

pub fn seconds(packet: &Value) -> f64 {
    packet["time_s"].as_f64().unwrap()
}

/// The share of the clear packets in `truth` that `decoded` has, when its clock starts at `zero_s`.
pub fn share_found(truth: &[Value], decoded: &[Value], zero_s: f64, tolerance_s: f64) -> f64 {
    let clear: Vec<&Value> = truth.iter().filter(|packet| packet["clear"] == true).collect();
    let is_found = |sent: &&&Value| {
        let is_same =
            |heard: &Value| ["channel", "access_address", "phy", "pdu"].iter().all(|&key| heard[key] == sent[key]);
        decoded.iter().any(|heard| (seconds(heard) + zero_s - seconds(sent)).abs() < tolerance_s && is_same(heard))
    };
    assert!(clear.len() >= 20);
    clear.iter().filter(is_found).count() as f64 / clear.len() as f64
}

/// What identifies each connection of a document, in a fixed order.
pub fn parameters(document: &Value) -> Vec<String> {
    let mut all: Vec<_> = document["connections"].as_array().unwrap().iter().map(parameters_of).collect();
    all.sort();
    all
}

pub fn parameters_of(connection: &Value) -> String {
    let keys = ["access_address", "csa", "interval_ms", "channel_map", "hop_increment", "crc_init"];
    keys.map(|key| connection[key].to_string()).join(" ")
}
