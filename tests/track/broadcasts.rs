//! Periodic trains and audio streams, and what their own PDUs announce.

use serde_json::Value;

use super::scene::{ALL, BAND, TrackedScene, number};

#[test]
fn chained_packets_are_no_subevents() {
    let scene = TrackedScene::new(ALL, "--duration 10s --periodic count=2,interval=50ms,chain=2");
    scene.assert_finds("kind interval_ms").assert_all("subevents", Value::Null).assert_history("locked");
    scene.assert_calibrated(0.03);
}

#[test]
fn biginfo_locks_every_stream_of_a_group_at_once() {
    for packing in ["", ",interleaved"] {
        let scene = TrackedScene::new(
            ALL,
            &format!("--duration 1s --loss 0 --bis streams=3,map=20,train=60ms,advertised{packing}"),
        );
        scene.assert_finds("kind interval_ms channel_map").assert_history("locked!").assert_foretells(None);
        let streams = scene.links.iter().filter(|(link, _)| link["kind"] == "bis");
        assert_eq!(streams.filter(|(link, found)| found["subevents"] == link["subevents"]).count(), 3);
        assert!(scene.links.iter().all(|(_, found)| number(found, "locked_at_s") < 0.3));
    }
}

#[test]
fn a_groups_and_a_trains_maps_are_foretold_and_the_control_address_is_no_link() {
    let group = "streams=2,interval=10ms,train=60ms,advertised,at=2.03s,map=9,announced,at=2.1s,train-map=12,announced";
    TrackedScene::new(ALL, &format!("--duration 2s --loss 0 --bis {group}")).assert_foretells(None);
    TrackedScene::new(ALL, &format!("--duration 3s --loss 0 --bis {group}"))
        .assert_finds("channel_map")
        .assert_history("locked! channel-map!");
}

#[test]
fn a_reserved_header_bit_makes_no_stream() {
    TrackedScene::new(BAND, "--duration 5s --connection count=3,csa=2,reserved-bit=6").assert_all("kind", "connection");
}

#[test]
fn follows_pawr_with_its_response_slots() {
    let train = "interval=50ms,subevents=4,spacing=5ms,slots=2,responses=1";
    for channels in [ALL, BAND] {
        TrackedScene::new(channels, &format!("--duration 20s --loss 0 --periodic {train}"))
            .assert_finds("kind interval_ms subevents")
            .assert_foretells(None);
    }
}
