//! The habits of real centrals: steps in the rate, slips, frequent new maps and skipped events.

use super::scene::{ALL, BAND, TrackedScene, number};
use crate::common::{hopcast, stdout};

#[test]
fn a_step_in_the_rate_is_learned_within_half_a_second() {
    let scene = TrackedScene::new(BAND, "--duration 8.5s --connection count=6,map=37,ppm=200,at=8s,ppm=-20");
    scene.assert_history("locked").assert_foretells(Some(22));
    let errors = scene.came_true().map(|(access, real)| number(access, "time_s") - number(real, "time_s"));
    assert!(errors.map(f64::abs).all(|error| error < 15e-6));
}

#[test]
fn a_slip_by_whole_intervals_leaves_no_ghost() {
    for (channels, slip) in [("0-9", 1), (BAND, 3)] {
        TrackedScene::new(
            channels,
            &format!("--duration 12s --connection count=8,map=37,interval=7.5ms/15ms,at=6s,slip={slip}"),
        )
        .assert_history("locked time-step")
        .assert_foretells(Some(if channels == BAND { 22 } else { 5 }))
        .assert_calibrated(0.02);
    }
}

#[test]
fn a_channel_that_returns_to_the_map_is_noticed() {
    TrackedScene::new(
        BAND,
        "--duration 30s --connection count=3,csa=2,interval=7.5ms,map=37,at=8s,drop=32,at=18s,restore=32",
    )
    .assert_all("channel_map", "1fffffffff")
    .assert_history("locked channel-map channel-map");
}

#[test]
fn the_forecast_allows_for_a_map_change_that_is_due() {
    let link = "count=24,csa=2,interval=10ms,map=28,including=22,at=2s,every=2s..4s,until=60s,toggle=1..3";
    let scene = TrackedScene::new(BAND, &format!("--duration 20s --connection {link}"));
    scene.assert_calibrated(0.06);
    assert!(
        scene.recall(Some(22)) > 0.8 && scene.forecast.iter().all(|(access, _)| number(access, "probability") < 0.999)
    );
}

#[test]
fn one_wild_stamp_costs_nothing() {
    TrackedScene::new(ALL, "--duration 6s --wild-stamp at=3s,size=700s --connection csa=2,interval=30ms")
        .assert_finds("interval_ms channel_map")
        .assert_history("locked")
        .assert_foretells(None);
}

#[test]
fn anchors_are_the_centrals_whatever_its_sequence_bits() {
    TrackedScene::new(
        BAND,
        "--duration 10s --loss 0.25 --connection count=3,csa=2,flip --connection count=3,csa=2,at=5s,flip",
    )
    .assert_history("locked")
    .assert_foretells(None);
}

#[test]
fn events_that_are_skipped_at_random_lower_the_probability() {
    let scene = TrackedScene::new(BAND, "--duration 20s --loss 0 --connection count=8,csa=2,interval=10ms,skip=0.4");
    scene.assert_all("state", "locked").assert_calibrated(0.08);
    assert!(scene.forecast.iter().all(|(access, _)| number(access, "probability") < 0.9));
}

#[test]
fn learns_which_link_wins_a_collision() {
    let link = |settings: &str| format!("--connection csa=2,map=37,central=phone,slot=5ms,{settings}");
    let links = ["interval=20ms,priority=1", "interval=15ms,priority=2", "interval=11.25ms,priority=3"].map(link);
    TrackedScene::new(ALL, &format!("--duration 15s --loss 0 {}", links.join(" ")))
        .assert_finds("interval_ms")
        .assert_foretells(None)
        .assert_calibrated(0.03);
}

#[test]
fn a_transfer_is_foretold_to_go_on_in_spite_of_bad_packets() {
    let link = "count=3,csa=2,interval=50ms,payload=200,transfer=20s,transfer-every=20s";
    let scene = TrackedScene::new(ALL, &format!("--duration 10s --loss 0 --bit-errors 0.00002 --connection {link}"));
    let covered = scene.air_time_covered();
    assert!(covered > 0.95, "{covered}");
}

#[test]
fn continuation_events_are_foretold_with_their_share() {
    let link = "count=8,csa=2,interval=15ms,busy=0.2,at=2s,subrate=8,continuation=2,announced";
    let scene = TrackedScene::new(ALL, &format!("--duration 20s --loss 0 --connection {link}"));
    scene.assert_all("subrate_factor", 8).assert_history("locked subrate!").assert_calibrated(0.05);
    let covered = scene.air_time_covered();
    assert!(covered > 0.9, "{covered}");
}

#[test]
fn an_interval_update_ends_subrating_and_a_rate_indication_sets_it() {
    let link = "count=2,csa=2,interval=15ms,at=2s,subrate=4,announced,at=5s,interval=20ms";
    TrackedScene::new(ALL, &format!("--duration 5.5s --loss 0 --connection {link},announced"))
        .assert_all("subrate_factor", serde_json::Value::Null)
        .assert_foretells(None);
    TrackedScene::new(ALL, &format!("--duration 5.5s --loss 0 --connection {link},subrate=3,announced"))
        .assert_all("subrate_factor", 3)
        .assert_finds("interval_ms")
        .assert_foretells(None);
}

#[test]
fn a_slower_phy_is_foretold_before_its_instant() {
    let link = "count=4,csa=2,interval=30ms,phy=2M,busy=0,at=5.08s,phy=coded-s8,announced";
    let covered = TrackedScene::new(ALL, &format!("--duration 5s --loss 0 --connection {link}")).air_time_covered();
    assert!(covered > 0.97, "{covered}");
    TrackedScene::new(ALL, &format!("--duration 6s --loss 0 --connection {link}")).assert_history("locked phy!");
}

#[test]
fn learns_the_frame_space() {
    let air = "--connection count=3,csa=2,busy=0,frame-space=60us --connection count=3,csa=2,busy=0,frame-space=900us";
    let scene = TrackedScene::new(BAND, &format!("--duration 10s --loss 0.2 {air}"));
    scene.assert_finds("kind interval_ms").assert_foretells(None);
    assert!(scene.air_time_covered() > 0.95);
}

#[test]
fn tables_show_a_partly_known_map() {
    let folder = tempfile::tempdir().unwrap();
    let run = |arguments: &str| stdout(&mut hopcast(folder.path(), arguments));
    run("simulate -o air.jsonl --duration 10s --channel 22 --connection csa=1,interval=10ms,map=37");
    let (strip, table) = (format!("{}█{}", "?".repeat(22), "?".repeat(14)), run("analyze air.jsonl"));
    assert!(table.lines().any(|line| line.contains(&strip) && line.contains("1+")), "{table}");
    run("simulate -o air.jsonl --duration 10s --channels 13-22 --connection csa=1,interval=10ms,map=1ffff00fff,hop=7");
    let table = run("analyze air.jsonl --channels 13-22");
    assert!(table.contains("·······███"), "{table}");
}
