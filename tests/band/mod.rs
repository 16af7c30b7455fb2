//! The whole band: bursts, emitters, slots and surveys.

mod bursts;
mod emitters;
mod limits;
mod lists;
mod live;
mod pages;
mod real;
mod slots;
mod survey;

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use tempfile::TempDir;

use crate::common::{hopcast, json, json_values, stdout};

/// Links, three trains of beacons on Wi-Fi channel 6 with data between them, and a TSCH network.
const OFFICE: &str = "--connection count=3,csa=2,map=37 --access-point networks=3 --tsch cells=0/2/3/5,busy=0.85";
/// What a HackRF hears at 2441 MHz.
const HEARD: &str = "--channels 13-22";

fn simulate(folder: &Path, arguments: &str) {
    stdout(&mut hopcast(folder, &format!("simulate {arguments}")));
}

/// A folder in which `all.jsonl` lists every packet and burst of this air.
fn listed(air: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    simulate(folder.path(), &format!("-o air.jsonl {air}"));
    let [packets, bursts] = ["air.jsonl", "air.bursts.jsonl"].map(|name| fs::read(folder.path().join(name)).unwrap());
    fs::write(folder.path().join("all.jsonl"), [packets, bursts].concat()).unwrap();
    folder
}

fn fixtures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures")
}

/// Whether an output has every field of a stored one. Of a list, the first row is looked at.
fn holds(now: &Value, then: &Value) -> bool {
    match then {
        Value::Object(fields) => fields.iter().all(|(name, then)| now.get(name).is_some_and(|now| holds(now, then))),
        Value::Array(rows) => rows.first().is_none_or(|then| holds(&now[0], then)),
        _ => now.is_number() == then.is_number() || now.is_null() || then.is_null(),
    }
}

fn lines(folder: &Path, name: &str) -> Vec<Value> {
    json_values(&fs::read_to_string(folder.join(name)).unwrap())
}

fn survey(folder: &Path, inputs: &str) -> Value {
    json(folder, &format!("survey {inputs}")).remove(0)
}

fn number(row: &Value, field: &str) -> f64 {
    row[field].as_f64().unwrap_or_else(|| panic!("no {field} in {row}"))
}

fn rows<'a>(document: &'a Value, list: &str) -> &'a [Value] {
    document[list].as_array().unwrap_or_else(|| panic!("no {list} in {document}"))
}

fn busy(survey: &Value, band: &str) -> Option<f64> {
    rows(survey, "channels").iter().find(|row| row["band"] == band)?["busy"].as_f64()
}

/// The kind and period of each emitter with a schedule that is not BLE's, to a tenth of a millisecond, sorted.
fn schedules(document: &Value) -> Vec<String> {
    let scheduled = rows(document, "emitters").iter().filter(|row| row["kind"] != "ble" && row["period_ms"].is_f64());
    let mut all: Vec<_> =
        scheduled.map(|row| format!("{} {:.1}", row["kind"].as_str().unwrap(), number(row, "period_ms"))).collect();
    all.sort();
    all
}
