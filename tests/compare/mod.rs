//! Judging: one capture against another, a forecast against what followed, and the pages that show it.

mod captures;
mod dataset;
mod evaluate;
mod examples;
mod exports;
mod free;
mod pages;

use std::ops::RangeInclusive;
use std::path::Path;

use serde_json::Value;

use crate::common::{hopcast, json, stdout};

/// Both algorithms, often on channel 22.
const AIR: &str = "--connection address=481ad7d7,csa=2,interval=7.5ms,map=12,including=22 \
                   --connection address=4fdaa55b,csa=1,interval=18.75ms,map=20,including=22 \
                   --connection address=a2b67e29,csa=2,interval=30ms,map=10,including=22";

/// A recording of `AIR`, as the sensor that `options` describe would make it.
fn record(folder: &Path, options: &str) {
    stdout(&mut hopcast(folder, &format!("simulate {AIR} {options}")));
}

/// The one document that a command prints.
fn document(folder: &Path, arguments: &str) -> Value {
    let [document] = json(folder, arguments).try_into().unwrap();
    document
}

#[track_caller]
fn number(document: &Value, pointer: &str) -> f64 {
    let value = document.pointer(pointer);
    value.and_then(Value::as_f64).unwrap_or_else(|| panic!("{pointer} is {value:?}"))
}

#[track_caller]
fn assert_within(document: &Value, pointer: &str, range: RangeInclusive<f64>) {
    let value = number(document, pointer);
    assert!(range.contains(&value), "{pointer} is {value}, not in {range:?}");
}
