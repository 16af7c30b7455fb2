//! A consumer of `live --json`.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::common::{json, json_values, stdout};

pub struct JsonStream(pub Vec<Value>);

pub fn number(line: &Value, field: &str) -> f64 {
    line[field].as_f64().unwrap_or_else(|| panic!("no {field} in {line}"))
}

/// Whether two accesses are the same one, to within `tolerance_s`.
pub fn is_same(a: &Value, b: &Value, tolerance_s: f64) -> bool {
    ["access_address", "channel"].iter().all(|&field| a[field] == b[field])
        && (number(a, "time_s") - number(b, "time_s")).abs() <= tolerance_s
}

impl JsonStream {
    pub fn of(command: &mut Command) -> Self {
        Self(json_values(&stdout(command.arg("--json"))))
    }

    pub fn lines(&self, kind: &'static str) -> impl Iterator<Item = &Value> {
        self.0.iter().filter(move |line| line["type"] == kind)
    }

    pub fn end(&self) -> &Value {
        self.0.last().filter(|last| last["type"] == "end").expect("an end line")
    }

    /// The last word on each, by address.
    pub fn connections(&self) -> BTreeMap<String, &Value> {
        self.lines("connection").map(|line| (line["access_address"].to_string(), line)).collect()
    }

    /// Those that were announced and never withdrawn, between two times.
    pub fn accesses(&self, from_s: f64, until_s: f64) -> Vec<&Value> {
        let mut standing = BTreeMap::new();
        for line in &self.0 {
            match line["type"].as_str().unwrap() {
                "access" => assert!(standing.insert(line["id"].as_u64(), line).is_none(), "{line} again"),
                "withdrawn" => assert!(standing.remove(&line["id"].as_u64()).is_some(), "{line} was not announced"),
                "reset" => standing.clear(),
                _ => {}
            }
        }
        standing.into_values().filter(|line| (from_s..until_s).contains(&number(line, "time_s"))).collect()
    }

    /// Holds the end of the stream against what `analyze` and `predict` make of `file`.
    pub fn assert_agrees_with(&self, folder: &Path, file: &str) {
        let analysis = json(folder, &format!("analyze {file}"));
        let (expected, connections) = (analysis[0]["connections"].as_array().unwrap(), self.connections());
        assert_eq!(connections.len(), expected.len());
        for link in expected {
            assert_eq!(link["state"], "locked");
            for field in ["state", "csa", "interval_ms", "channel_map", "hop_increment", "crc_init", "event_counter"] {
                assert_eq!(connections[&link["access_address"].to_string()][field], link[field], "{field} of {link}");
            }
        }

        let end_s = number(self.end(), "time_s");
        let (foretold, streamed) =
            (json(folder, &format!("predict {file} --horizon 200ms")), self.accesses(end_s, end_s + 0.2));
        let is_sure = |access: &&Value| number(access, "probability") > 0.8;
        let near = |a: &Value, b: &Value| is_same(a, b, 4.0 * number(a, "sigma_s").max(number(b, "sigma_s")) + 2e-6);
        assert!(foretold.iter().filter(is_sure).count() > 5);
        for access in foretold.iter().filter(is_sure) {
            assert!(streamed.iter().any(|other| near(access, other)), "{access} was not streamed");
        }
        for access in streamed.into_iter().filter(is_sure) {
            assert!(foretold.iter().any(|other| near(access, other)), "{access} is not in the file's forecast");
        }
    }
}
