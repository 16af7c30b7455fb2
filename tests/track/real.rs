//! The InSecTT dataset, whole and from later starts.

use std::path::Path;

use hopcast::{Capture, LinkState, Observation, Time, Tracker};
use serde_json::Value;

use crate::common::{json, json_values, real_data};

/// Each set's name, with the right answers for its connections.
fn sets(folder: &Path) -> serde_json::Map<String, Value> {
    let expected = json_values(&std::fs::read_to_string(folder.join("expected.json")).unwrap());
    expected[0].as_object().unwrap().clone()
}

#[track_caller]
fn assert_matches(found: &Value, expected: &Value) {
    let [found, expected] = [found, expected].map(|links| links.as_array().unwrap());
    assert_eq!(found.len(), expected.len());
    for link in expected {
        let own = found.iter().find(|own| own["access_address"] == link["access_address"]).unwrap();
        link.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(&own[key], value, "{key} of {own}"));
        assert_eq!(own["history"].as_array().unwrap().len(), 1, "{own}");
    }
}

#[needs::test(real_data)]
fn reconstructs_every_connection_of_the_dataset() {
    let folder = real_data("insectt");
    for (name, expected) in sets(&folder) {
        assert_matches(&json(&folder, &format!("analyze {name}"))[0]["connections"], &expected);
    }
}

#[needs::test(real_data)]
fn locks_within_ten_seconds_from_any_start_and_stays_locked() {
    let folder = real_data("insectt");
    for (name, expected) in sets(&folder) {
        let observations: Vec<Observation> = Capture::open(folder.join(&name)).unwrap().map(Result::unwrap).collect();
        let (end, starts) = (observations.last().unwrap().time().as_secs_f64(), (0..).step_by(23).map(f64::from));
        for start in starts.take_while(|start| start + 90.0 < end) {
            let mut tracker = Tracker::new();
            let span = Time::from_secs_f64(start)..Time::from_secs_f64(start + 90.0);
            for observation in observations.iter().filter(|observation| span.contains(&observation.time())) {
                tracker.observe(observation);
                if observation.time().as_secs_f64() > start + 10.0 {
                    let states: Vec<LinkState> = tracker.connections().iter().map(|link| link.state).collect();
                    assert_eq!(states, [LinkState::Locked; 3], "{name} from {start} s, at {}", tracker.now());
                }
            }
            assert_matches(&serde_json::to_value(tracker.connections()).unwrap(), &expected);
        }
    }
}
