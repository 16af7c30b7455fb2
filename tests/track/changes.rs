//! Links that change, with and without notice, and steps in the receiver's time.

use serde_json::Value;

use super::scene::{ALL, BAND, TrackedScene, number};
use crate::common::{hopcast, json, json_values, stdout};

#[test]
fn recovers_from_a_new_map_and_then_a_new_interval_on_one_channel() {
    let link = "count=4,csa=2,interval=7.5ms,map=12,including=22,at=20s,map=9,at=40s,interval=11.25ms";
    let scene = TrackedScene::new("22", &format!("--duration 60s --connection {link}"));
    scene.assert_finds("interval_ms channel_map").assert_history("locked channel-map interval").assert_foretells(None);
    for (_, found) in &scene.links {
        let [first, mapped, _] = [0, 1, 2].map(|index| &found["history"][index]);
        assert!((19.5..23.0).contains(&number(mapped, "time_s")), "{found}");
        assert_eq!([&first["interval_ms"], &mapped["channel_map"]], [&Value::from(7.5), &found["channel_map"]]);
    }
}

#[test]
fn notices_that_csa1s_interval_was_multiplied() {
    TrackedScene::new("22", "--duration 35s --connection count=4,csa=1,map=37,interval=10ms,at=20s,interval=30ms")
        .assert_finds("interval_ms")
        .assert_all("subrate_factor", Value::Null)
        .assert_foretells(Some(22));
}

#[test]
fn notices_one_channel_leaving_the_map() {
    TrackedScene::new(BAND, "--duration 30s --connection count=4,csa=2,interval=7.5ms,map=37,at=10s,map=36")
        .assert_finds("channel_map")
        .assert_history("locked channel-map");
}

#[test]
fn notices_subrating_begin_and_end() {
    let link = "count=4,csa=2,interval=10ms,at=10s,subrate=5,at=20s,subrate=1";
    TrackedScene::new(BAND, &format!("--duration 25s --connection {link}"))
        .assert_history("locked subrate subrate")
        .assert_foretells(None);
}

#[test]
fn keeps_its_locks_through_steps_in_the_receivers_time() {
    let steps = "--step at=10s,size=-6.5536ms --step at=12s,size=-2.345s --step at=18s,size=3.3ms";
    TrackedScene::new(BAND, &format!("--duration 16.2s {steps} --connection count=6,including=22 --bis"))
        .assert_history("locked time-step time-step time-step")
        .assert_foretells(Some(22));
}

#[test]
fn stops_foretelling_a_link_that_fell_silent() {
    let scene = TrackedScene::new(BAND, "--duration 7s --connection csa=2,at=5s,end --connection csa=2");
    let [(_, gone), (_, steady)] = &scene.links[..] else { panic!() };
    assert_eq!([&gone["state"], &steady["state"]], ["lost", "locked"]);
    assert!(scene.forecast.iter().all(|(access, _)| access["access_address"] == steady["access_address"]));
    scene.assert_foretells(None);
}

#[test]
fn a_request_locks_at_the_first_event_and_notices_are_followed() {
    let changes = "at=2s,map=12,announced,at=3s,interval=45ms,announced";
    let air =
        format!("--loss 0 --connection count=4,setup=37,start=1s,{changes} --connection setup=5,start=1s,{changes}");
    let scene = TrackedScene::new(ALL, &format!("--duration 4s {air}"));
    scene.assert_finds("csa interval_ms channel_map hop_increment event_counter").assert_foretells(None);
    scene.assert_history("locked! channel-map! interval!");
    assert!(scene.links.iter().all(|(_, found)| found["locked_at_s"] == found["first_heard_s"]));
}

#[test]
fn a_map_is_foretold_before_its_instant() {
    TrackedScene::new(ALL, "--duration 5s --loss 0 --connection count=4,csa=2,interval=30ms,at=5.08s,map=8,announced")
        .assert_foretells(None);
}

#[test]
fn a_termination_ends_the_forecast_at_once() {
    let scene = TrackedScene::new(ALL, "--duration 2.1s --loss 0 --connection count=3,at=2s,end,announced");
    scene.assert_all("state", "ended").assert_history("locked ended!");
    assert!(scene.forecast.is_empty());
}

#[test]
fn believes_the_traffic_over_a_wrong_request() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    stdout(&mut hopcast(folder, "simulate -o air.jsonl --connection csa=2,interval=10ms,map=37,setup=37,start=0.1s"));
    let packets = json_values(&std::fs::read_to_string(folder.join("air.jsonl")).unwrap());
    // Where the interval and the map stand in the request's hex digits.
    for (at, digits) in [(48, "10"), (62, "00")] {
        let mut packets = packets.clone();
        let is_request = |packet: &&mut Value| packet["pdu"].as_str().is_some_and(|pdu| pdu.get(1..4) == Some("522"));
        let request = packets.iter_mut().find(is_request).unwrap().as_object_mut().unwrap();
        let mut pdu = request["pdu"].as_str().unwrap().to_owned();
        pdu.replace_range(at..at + 2, digits);
        request.retain(|key, _| !key.starts_with("crc"));
        request.insert("pdu".into(), pdu.into());
        let lines: Vec<String> = packets.iter().map(Value::to_string).collect();
        std::fs::write(folder.join("wrong.jsonl"), lines.join("\n")).unwrap();

        let found = &json(folder, "analyze wrong.jsonl")[0]["connections"][0];
        assert_eq!(found["interval_ms"], 10.0, "{found}");
        assert_eq!([&found["state"], &found["channel_map"]], ["locked", "1fffffffff"], "{found}");
    }
}
