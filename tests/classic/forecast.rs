//! A call and music among BLE, Wi-Fi, inquiry and paging, as a HackRF would hear them.

use std::sync::LazyLock;

use serde_json::{Value, json};

use super::{SimulatedAir, fixture, happens, has_fields_of, list, number};
use crate::common::json_values;

const ROOM: &str = "--duration 3s --horizon 500ms --wifi 30 --dc 0.03 --image -30 --ppm 15 \
    --connection csa=2,interval=7.5ms,map=37 --piconet call,map=7fffffffffffffc00000 --piconet music,map=off,br \
    --piconet inquiry,at=500ms,end --piconet paging,start=500ms,at=1s,end";

/// With what the commands make of it.
static AIR: LazyLock<SimulatedAir> = LazyLock::new(|| {
    let air = SimulatedAir::new(ROOM);
    std::fs::write(air.0.path().join("table.txt"), air.run("analyze air.sigmf-meta -o links.json -o page.html"))
        .unwrap();
    air.run("predict air.sigmf-meta --classic --horizon 500ms -o accesses.jsonl -o accesses.csv");
    air
});

/// The call and the music.
fn piconets() -> [Value; 2] {
    let mut piconets = list(&AIR.file("links.json")[0], "piconets").to_vec();
    piconets.sort_by_key(|piconet| piconet["adaptive"] != true);
    piconets.try_into().unwrap()
}

#[test]
fn analyze_finds_the_two_piconets_and_the_one_connection() {
    let (found, truth) = (AIR.file("links.json").remove(0), AIR.file("air.truth.json").remove(0));
    let addresses = |of| list(of, "connections").iter().map(|link| link["access_address"].clone()).collect::<Vec<_>>();
    assert_eq!(addresses(&found), addresses(&truth));
    for (found, truth) in piconets().iter().zip(list(&truth, "piconets")) {
        assert_eq!(found["state"], "locked");
        for field in ["adaptive", "channels_used", "reserved_intervals_ms"] {
            assert_eq!(found[field], truth[field], "{field} of {found}");
        }
        assert!([&Value::Null, &truth["channel_map"]].contains(&&found["channel_map"]), "{found}");
    }
    for shown in [AIR.text("table.txt"), AIR.text("page.html")] {
        assert!(["classic-1", "classic-2", "57 of 79", "basic"].iter().all(|words| shown.contains(words)), "{shown}");
    }
}

#[test]
fn a_call_is_nearly_certain_and_music_has_its_rate_and_its_channels() {
    let (forecast, truth) = (AIR.file("accesses.jsonl"), AIR.file("air.classic.jsonl"));
    assert!(forecast.is_sorted_by_key(|access| number(access, "time_s")));
    assert!(forecast.iter().any(|access| access["access_address"].is_string()));
    let [call, music] = piconets().map(|piconet| {
        let own = forecast.iter().filter(|access| access["piconet"] == piconet["name"]);
        own.map(|access| (number(access, "probability"), happens(access, &truth))).collect::<Vec<_>>()
    });
    let sent = |name: &str| truth.iter().filter(|access| access["piconet"] == name).count() as f64;

    let firm: Vec<bool> = call.iter().filter(|(probability, _)| *probability > 0.8).map(|(_, hit)| *hit).collect();
    assert!(firm.len() as f64 > 0.7 * sent("simulated-1") && !firm.contains(&false), "{call:?}");
    let claimed: f64 = music.iter().map(|(probability, _)| probability).sum();
    assert!(music.iter().filter(|(_, hit)| *hit).count() as f64 > 0.98 * sent("simulated-2"));
    assert!((claimed / sent("simulated-2") - 1.0).abs() < 0.35, "{claimed} for {}", sent("simulated-2"));
}

#[test]
fn predict_lists_piconets_only_when_asked() {
    let accesses = AIR.json("predict");
    assert!(!accesses.is_empty() && accesses.iter().all(|access| access["access_address"].is_string()));
}

#[test]
fn the_slots_that_a_call_takes_have_a_low_overall_probability() {
    let slots = AIR.json("predict --free 2436M-2446M --slot 1ms --horizon 500ms");
    let truth = AIR.file("air.classic.jsonl");
    let is_inside = |access: &&Value| (number(access, "frequency_hz") - 2441e6).abs() < 5.4e6;
    let calls = truth.iter().filter(|access| access["piconet"] == "simulated-1").filter(is_inside);
    let taken: Vec<_> = calls.map(|access| &slots[((number(access, "time_s") - 3.0) / 1e-3) as usize]).collect();
    let mean = |slots: &[&Value]| {
        slots.iter().map(|slot| number(slot, "overall_probability")).sum::<f64>() / slots.len() as f64
    };
    assert!(taken.len() > 5 && mean(&taken) < 0.1, "{taken:?}");
    assert!(mean(&slots.iter().collect::<Vec<_>>()) > 0.7);
}

#[test]
fn the_survey_names_the_piconets_and_counts_inquiry_and_paging_as_load() {
    let survey = AIR.json("survey").remove(0);
    let period_of = |name: &Value| {
        let emitter = list(&survey, "emitters").iter().find(|emitter| emitter["name"] == *name);
        emitter.map(|emitter| json!([emitter["kind"], emitter["period_ms"]]))
    };
    let [call, music] = piconets();
    assert_eq!(period_of(&call["name"]), Some(json!(["classic", 7.5])));
    assert_eq!(period_of(&music["name"]), Some(json!(["classic", null])));
    assert_eq!(period_of(&json!("classic-load")), Some(json!(["classic", null])), "{survey}");
}

#[test]
fn results_keep_the_fields_and_columns_of_their_fixtures() {
    let first_of_classic = |rows: Vec<Value>| rows.into_iter().find(|row| row["piconet"].is_string()).unwrap();
    let kept = json_values(&fixture("piconets.json")).remove(0);
    assert!(has_fields_of(&piconets()[0], &kept["piconets"][0]));
    let kept = json_values(&fixture("classic-accesses.jsonl"));
    assert!(has_fields_of(&first_of_classic(AIR.file("accesses.jsonl")), &first_of_classic(kept)));
    let kept = json_values(&fixture("piconets.truth.json")).remove(0);
    assert!(has_fields_of(&AIR.file("air.truth.json")[0]["piconets"][0], &kept["piconets"][0]));
    let kept = json_values(&fixture("piconets.classic.jsonl"));
    assert!(has_fields_of(&AIR.file("air.classic.jsonl")[0], &kept[0]));
    assert!(AIR.text("accesses.csv").starts_with(fixture("classic-accesses.csv").lines().next().unwrap()));
}

#[cfg(feature = "hdf5")]
#[test]
fn a_stored_hdf5_file_with_piconets_opens() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    let address_in = |document: &Value| document["connections"][0]["access_address"].as_str().unwrap().to_owned();
    let opened = crate::common::json(&folder, "analyze piconets.h5").remove(0);
    assert_eq!(address_in(&opened), address_in(&json_values(&fixture("piconets.json"))[0]));
}
