//! A simulated packet list, and what the program makes of it beside the truth.

use std::collections::HashMap;

use serde_json::Value;

use crate::common::{hopcast, json, json_values, stdout};

/// Ten channels, as a HackRF hears.
pub const BAND: &str = "13-22";
pub const ALL: &str = "0-39";

pub struct TrackedScene {
    /// Each true link, with what was found of it.
    pub links: Vec<(Value, Value)>,
    /// Each access forecast for the next second, with the true one if it came about.
    pub forecast: Vec<(Value, Option<Value>)>,
    future: Vec<Value>,
}

pub fn number(value: &Value, key: &str) -> f64 {
    value[key].as_f64().unwrap_or_else(|| panic!("no {key} in {value}"))
}

fn place(access: &Value) -> (String, u64) {
    (access["access_address"].to_string(), access["channel"].as_u64().unwrap())
}

impl TrackedScene {
    /// The `air`, heard on `channels` by a sensor that misses a tenth of the packets unless `air` says otherwise.
    pub fn new(channels: &str, air: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (folder, loss) = (folder.path(), if air.contains("--loss") { "" } else { "--loss 0.1" });
        stdout(&mut hopcast(
            folder,
            &format!("simulate -o air.jsonl --horizon 20s --channels {channels} {loss} {air}"),
        ));
        let read = |name| json_values(&std::fs::read_to_string(folder.join(name)).unwrap());
        let (truth, mut future) = (read("air.truth.json").remove(0), read("air.future.jsonl"));

        let found = json(folder, &format!("analyze air.jsonl --channels {channels}")).remove(0);
        let [true_links, found] = [&truth, &found].map(|side| side["connections"].as_array().unwrap());
        assert_eq!(found.len(), true_links.len());
        let find = |link: &Value| found.iter().find(|own| own["access_address"] == link["access_address"]).unwrap();
        let links = true_links.iter().map(|link| (link.clone(), find(link).clone())).collect();

        // The horizon starts at the last packet, which is before the end. A slow link needs a longer look.
        let longest_s = true_links.iter().map(|link| number(link, "interval_ms") / 1e3).fold(0.0, f64::max);
        let (from, span) = (number(&truth, "end_s"), (4.0 * longest_s).max(1.0));
        let is_scored = |access: &Value| (from + 1e-3..from + span).contains(&number(access, "time_s"));
        let mut by_place: HashMap<_, Vec<&Value>> = HashMap::new();
        future.iter().for_each(|access| by_place.entry(place(access)).or_default().push(access));
        let outcome = |access: Value| {
            let tolerance = (4.0 * number(&access, "sigma_s")).max(10e-6);
            let is_near = |real: &&&Value| (number(real, "time_s") - number(&access, "time_s")).abs() < tolerance;
            let real = by_place.get(&place(&access)).and_then(|all| all.iter().find(is_near)).copied().cloned();
            (access, real)
        };
        let predicted =
            json(folder, &format!("predict air.jsonl --channels {channels} --horizon {}s", 2.0 * span + 2.0));
        let forecast = predicted.into_iter().filter(is_scored).map(outcome).collect();
        future.retain(is_scored);
        Self { links, forecast, future }
    }

    /// Every link has the true value for each of these keys.
    #[track_caller]
    pub fn assert_finds(&self, keys: &str) -> &Self {
        for (link, found) in &self.links {
            for key in keys.split_whitespace() {
                assert_eq!(found[key], link[key], "{key} of {link}: {found}");
            }
        }
        self
    }

    /// Every link has this value for `key`.
    #[track_caller]
    pub fn assert_all(&self, key: &str, value: impl Into<Value>) -> &Self {
        let value = value.into();
        self.links.iter().for_each(|(_, found)| assert_eq!(found[key], value, "{key} of {found}"));
        self
    }

    /// Every link's history is this, where `!` marks what was announced.
    #[track_caller]
    pub fn assert_history(&self, expected: &str) -> &Self {
        for (_, found) in &self.links {
            let mark = |entry: &Value| if entry["announced"] == true { "!" } else { "" };
            let word = |entry: &Value| format!("{}{}", entry["change"].as_str().unwrap(), mark(entry));
            let words: Vec<String> = found["history"].as_array().unwrap().iter().map(word).collect();
            assert_eq!(words.join(" "), expected, "{found}");
        }
        self
    }

    /// The accesses that were given a half or more and came about, each with the true one.
    pub fn came_true(&self) -> impl Iterator<Item = (&Value, &Value)> {
        self.likely().filter_map(|(access, real)| Some((access, real.as_ref()?)))
    }

    fn likely(&self) -> impl Iterator<Item = &(Value, Option<Value>)> {
        self.forecast.iter().filter(|(access, _)| number(access, "probability") >= 0.5)
    }

    /// The share of the accesses that were foretold, on `channel` or on every one.
    pub fn recall(&self, channel: Option<u8>) -> f64 {
        let is_owed = |access: &&Value| channel.is_none_or(|channel| access["channel"] == channel);
        let right = self.came_true().map(|(_, real)| real).filter(is_owed);
        right.count() as f64 / self.future.iter().filter(is_owed).count() as f64
    }

    /// The share of the true air time that lies within an access given a tenth or more.
    pub fn air_time_covered(&self) -> f64 {
        let covered = |(access, real): &(Value, Option<Value>)| {
            let real = real.as_ref().filter(|_| number(access, "probability") >= 0.1)?;
            Some(number(access, "duration_s").min(number(real, "duration_s")))
        };
        let air_time: f64 = self.future.iter().map(|real| number(real, "duration_s")).sum();
        self.forecast.iter().filter_map(covered).sum::<f64>() / air_time
    }

    /// Nearly all accesses are foretold, on `channel` or on every one, and nearly all likely ones come true.
    #[track_caller]
    pub fn assert_foretells(&self, channel: Option<u8>) -> &Self {
        let (recall, precision) =
            (self.recall(channel), self.came_true().count() as f64 / self.likely().count() as f64);
        assert!(recall > 0.97 && precision > 0.97, "recall {recall}, precision {precision}");
        self
    }

    /// The likely accesses come true as often as they claim, to within this share.
    #[track_caller]
    pub fn assert_calibrated(&self, tolerance: f64) -> &Self {
        let claimed: f64 = self.likely().map(|(access, _)| number(access, "probability")).sum();
        let overclaim = (claimed - self.came_true().count() as f64) / self.likely().count() as f64;
        assert!(overclaim.abs() < tolerance, "probabilities are off by {overclaim}");
        self
    }
}
