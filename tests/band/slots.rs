//! `predict --slot` and `evaluate --free`.

use std::fs;

use serde_json::Value;

use super::{HEARD, OFFICE, listed, number, rows};
use crate::common::{failure, hopcast, json, stdout};

fn off_by(group: &Value) -> f64 {
    (number(group, "mean_probability") - number(group, "share_clear")).abs()
}

#[test]
fn the_probabilities_come_true_and_the_best_slots_are_far_clearer() {
    let folder = listed(&format!("{OFFICE} --duration 40s"));
    for (band, most_hit) in [("zigbee:18", 0.16), ("zigbee:20", 0.01)] {
        let arguments = format!("evaluate all.jsonl {HEARD} --train 5s --lead 50ms --free {band}");
        let score = json(folder.path(), &arguments).remove(0)["slots"].take();
        assert_eq!(score["field"], "overall_probability");
        assert!((6950.0..=7000.0).contains(&number(&score["all"], "slots")), "{score}");
        assert!(1.0 - number(&score["chosen"], "share_clear") < most_hit, "{score}");
        assert!(number(&score, "brier") < 0.7 * number(&score, "brier_of_constant"), "{score}");
        assert!(
            rows(&score, "reliability").iter().all(|group| number(group, "slots") < 300.0 || off_by(group) < 0.05),
            "{score}"
        );
    }
}

#[test]
fn evaluate_counts_the_slots_that_were_hit_and_has_no_hindsight() {
    // Each burst lies in the middle of a slot, at random, and covers the next one too.
    let mut slot = 0;
    let mut burst = |number: u64| {
        slot += 4 + ((number * number * 2_654_435_761) >> 9) % 13;
        format!(
            r#"{{"time_s":{},"duration_s":0.005,"frequency_hz":2450e6,"width_hz":2e6}}"#,
            slot as f64 * 0.005 + 0.0025
        )
    };
    let opening = r#"{"time_s":0,"duration_s":0.001,"frequency_hz":2450e6,"width_hz":2e6}"#.to_owned();
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.jsonl"), (0..500).fold(opening, |all, number| all + "\n" + &burst(number)))
        .unwrap();
    let score = json(folder.path(), "evaluate a.jsonl --channels 22 --free 22 --train 0s").remove(0)["slots"].take();
    assert!((1.0 - number(&score["all"], "share_clear") - 1000.0 / slot as f64).abs() < 0.002, "{score}");
    assert!(rows(&score, "reliability").iter().all(|group| number(group, "mean_probability") > 0.3), "{score}");
    let shown = stdout(&mut hopcast(folder.path(), "evaluate a.jsonl --channels 22 --free 5"));
    assert!(shown.contains("No slot was scored"), "{shown}");
}

#[test]
fn every_slot_is_listed_and_what_cannot_be_told_is_null() {
    let folder = listed(&format!("{OFFICE} --duration 5s"));
    let slots = |input: &str, band: &str| {
        json(folder.path(), &format!("predict {input} {HEARD} --free {band} --slot 5ms --horizon 502ms"))
    };
    let all = slots("all.jsonl", "zigbee:18");
    assert_eq!(all.len(), 100);
    assert!(all.windows(2).all(|pair| (number(&pair[1], "time_s") - number(&pair[0], "time_s") - 0.005).abs() < 2e-9));
    assert!(all.iter().all(|slot| number(slot, "overall_probability") <= number(slot, "probability")));
    let for_beacons =
        all.iter().filter(|slot| number(slot, "probability") > 0.99 && number(slot, "overall_probability") < 0.1);
    assert!(for_beacons.count() >= 13);
    for (input, band) in [
        ("air.jsonl", "zigbee:18"),
        ("all.jsonl --ble-only", "zigbee:18"),
        ("all.jsonl", "zigbee:11"),
        ("all.jsonl", "wifi:6"),
    ] {
        let slots = slots(input, band);
        assert!(slots.len() == 100 && slots.iter().all(|slot| slot["overall_probability"].is_null()), "{input} {band}");
    }
}

#[test]
fn windows_keep_their_meaning_and_gain_the_overall_probability() {
    let folder = listed(&format!("{OFFICE} --duration 5s"));
    let windows =
        |option| json(folder.path(), &format!("predict all.jsonl {HEARD} --free zigbee:18 --at-least 50ms {option}"));
    let (whole, of_ble) = (windows(""), windows("--ble-only"));
    assert!(!whole.is_empty() && whole.len() == of_ble.len());
    for (whole, of_ble) in whole.iter().zip(&of_ble) {
        assert!(
            ["time_s", "duration_s", "probability"].iter().all(|field| whole[field] == of_ble[field]),
            "{whole} {of_ble}"
        );
        assert!(number(whole, "probability") > 0.99 && number(whole, "overall_probability") < 0.1, "{whole}");
    }
}

#[test]
fn the_load_follows_a_change_within_two_seconds() {
    let clear = |traffic: &str| {
        let folder =
            listed(&format!("--zigbee channel=18,frames=100,{traffic} --zigbee channel=20,frames=50 --duration 32s"));
        number(
            &json(folder.path(), &format!("predict all.jsonl {HEARD} --free zigbee:18 --slot 5ms"))[20],
            "overall_probability",
        )
    };
    let [steady, started, ended] = ["start=0s", "start=30s", "end=30s"].map(clear);
    assert!(steady < 0.5 && (started - steady).abs() < 0.1 && ended > 0.9, "{steady} {started} {ended}");
}

#[test]
fn a_slot_that_cannot_be_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    for (arguments, words) in [
        ("predict a.jsonl --slot 5ms", "--free"),
        ("predict a.jsonl --free 22 --slot 9us", "10us or more"),
        ("predict a.jsonl --free 22 --slot 2s", "longer --horizon"),
        ("evaluate a.jsonl --free 22 --method paper", "--method"),
        ("fuse --broker mqtt://127.0.0.1:1 --share 1-of-2 --free 22", "all addresses"),
    ] {
        let message = failure(&mut hopcast(folder.path(), arguments), 2);
        assert!(message.contains(words), "{arguments}: {message}");
    }
}
