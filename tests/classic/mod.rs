//! Bluetooth Classic from IQ to every output, on simulated air.

mod forecast;
mod live;
mod privacy;
mod receiver;

use serde_json::Value;
use tempfile::TempDir;

use crate::common::{hopcast, json, json_values, stdout};

/// A call with so many hops that a second and a half of a narrow view locks it. Most of its map is in view.
const QUICK_CALL: &str =
    "--rate 8M --center 2441M --duration 1.5s --piconet call,interval=2.5ms,map=0000000fffffffc00000";

/// A folder with `air.sigmf-meta` and its truth.
struct SimulatedAir(TempDir);

impl SimulatedAir {
    fn new(arguments: &str) -> Self {
        let air = Self(TempDir::new().unwrap());
        air.run(&format!("simulate -o air.sigmf-meta {arguments}"));
        air
    }

    fn run(&self, arguments: &str) -> String {
        stdout(&mut hopcast(self.0.path(), arguments))
    }

    /// What a command prints of the recording.
    fn json(&self, command: &str) -> Vec<Value> {
        json(self.0.path(), &format!("{command} air.sigmf-meta"))
    }

    fn text(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn file(&self, name: &str) -> Vec<Value> {
        json_values(&self.text(name))
    }
}

fn fixture(name: &str) -> String {
    std::fs::read_to_string(format!("{}/tests/fixtures/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn has_fields_of(now: &Value, kept: &Value) -> bool {
    kept.as_object().unwrap().keys().all(|name| now.get(name).is_some())
}

fn number(row: &Value, field: &str) -> f64 {
    row[field].as_f64().unwrap_or_else(|| panic!("no {field} in {row}"))
}

fn list<'a>(document: &'a Value, field: &str) -> &'a [Value] {
    document[field].as_array().unwrap_or_else(|| panic!("no {field} in {document}"))
}

/// Whether `truth` has an access in the same slot and on the same channel.
fn happens(access: &Value, truth: &[Value]) -> bool {
    let is_near = |other: &Value, field, tolerance| (number(other, field) - number(access, field)).abs() < tolerance;
    truth.iter().any(|other| is_near(other, "time_s", 10e-6) && is_near(other, "frequency_hz", 1.0))
}
