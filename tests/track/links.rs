//! Every kind of link, undisturbed.

use serde_json::Value;

use super::scene::{ALL, BAND, TrackedScene, number};

#[test]
fn one_channel_gives_csa2s_map_and_every_access_in_spite_of_leaks() {
    TrackedScene::new(
        "22",
        "--duration 90s --leak 0.01 --connection count=8,csa=2,interval=7.5ms/10ms,map=3..37,including=22",
    )
    .assert_finds("kind csa interval_ms channel_map crc_init")
    .assert_history("locked")
    .assert_foretells(None);
}

#[test]
fn one_channel_gives_csa1s_pattern_and_no_guess_at_the_rest() {
    let intervals = "7.5ms/18.75ms/46.25ms";
    let air = format!("--duration 60s --connection count=12,csa=1,interval={intervals},map=5..37,including=22");
    let scene = TrackedScene::new("22", &air);
    scene.assert_finds("csa interval_ms").assert_foretells(Some(22));
    scene.assert_all("hop_increment", Value::Null).assert_all("channel_map", Value::Null);
    assert!(scene.forecast.iter().all(|(access, _)| access["channel"] == 22));
}

#[test]
fn all_channels_give_csa1s_hop_and_map_within_a_second() {
    let scene = TrackedScene::new(ALL, "--duration 4s --connection count=8,csa=1,interval=7.5ms/15ms,map=10..37");
    scene.assert_finds("csa interval_ms hop_increment channel_map").assert_foretells(None);
    assert!(scene.links.iter().all(|(_, found)| number(found, "locked_at_s") < 1.0));
}

#[test]
fn a_few_channels_never_make_a_wrong_csa1_map_look_sure() {
    let scene = TrackedScene::new("21-22", "--duration 15s --connection count=60,csa=1,including=22,map=25..36");
    scene.assert_all("channel_map", Value::Null);
    let scene = TrackedScene::new(BAND, "--duration 10s --connection count=30,csa=1,including=22,map=15..33");
    scene.assert_finds("hop_increment").assert_foretells(Some(22));
}

#[test]
fn follows_the_counter_through_its_wrap() {
    let scene = TrackedScene::new(ALL, "--duration 3s --loss 0 --connection count=3,csa=2,interval=10ms,counter=65400");
    scene.assert_finds("event_counter").assert_history("locked").assert_foretells(None);
    assert!(scene.links.iter().all(|(link, _)| number(link, "event_counter") < 200.0));
}

#[test]
fn finds_the_longest_and_the_shortest_intervals() {
    TrackedScene::new(ALL, "--duration 1200s --connection count=6,interval=1s/2.50125s/4s,ppm=-20..20")
        .assert_finds("csa interval_ms channel_map")
        .assert_foretells(None);
    TrackedScene::new(
        "22",
        "--duration 8s --connection count=6,interval=375us/875us/1.25ms/2.5ms,phy=2M,map=12/37,including=22",
    )
    .assert_finds("csa interval_ms")
    .assert_foretells(Some(22));
}

#[test]
fn bears_peripheral_latency_and_finds_subrating() {
    TrackedScene::new(BAND, "--duration 20s --connection count=4,csa=2,latency=9")
        .assert_finds("kind interval_ms channel_map")
        .assert_all("subrate_factor", Value::Null)
        .assert_foretells(None);
    TrackedScene::new(BAND, "--duration 100s --connection count=4,csa=2,interval=7.5ms/15ms,subrate=6")
        .assert_finds("interval_ms channel_map")
        .assert_all("subrate_factor", 6)
        .assert_foretells(None);
}

#[test]
fn labels_and_foretells_periodic_advertising() {
    TrackedScene::new(BAND, "--duration 30s --periodic count=3,interval=30ms")
        .assert_finds("kind interval_ms channel_map")
        .assert_foretells(None);
}

#[test]
fn labels_streams_and_foretells_their_subevents() {
    // By default a CIS's answers come exactly half way between its subevents.
    TrackedScene::new(
        BAND,
        "--duration 10s --cis count=4 --cis subevents=8,spacing=1.5ms,interval=20ms --bis streams=2,subevents=5",
    )
    .assert_finds("kind interval_ms channel_map subevents")
    .assert_foretells(None);
}

#[test]
fn late_packets_of_a_weak_busy_link_do_not_blur_its_time() {
    let scene =
        TrackedScene::new(BAND, "--duration 20s --loss 0.4 --connection count=16,csa=2,busy=0.9,payload=20..200");
    scene.assert_foretells(None);
    assert!(scene.forecast.iter().all(|(access, _)| number(access, "sigma_s") < 5e-6));
}

#[test]
fn probabilities_of_unsettled_maps_are_calibrated() {
    let scene =
        TrackedScene::new("22", "--duration 8s --connection count=60,csa=2,interval=10ms,map=8..36,including=22");
    for range in [0.02..0.2, 0.2..0.5, 0.5..0.9, 0.9..1.1] {
        let within = scene.forecast.iter().filter(|(access, _)| range.contains(&number(access, "probability")));
        let count = within.clone().count() as f64;
        let claimed = within.clone().map(|(access, _)| number(access, "probability")).sum::<f64>() / count;
        let happened = within.filter(|(_, real)| real.is_some()).count() as f64 / count;
        assert!(count > 100.0 && (claimed - happened).abs() < 0.1, "{claimed} claimed, {happened} of {count} happened");
    }
}

#[test]
fn sigma_grows_with_the_horizon_and_durations_cover_the_events() {
    let scene =
        TrackedScene::new(BAND, "--duration 30s --wander 50us --ppm -190 --connection count=3,csa=2,interval=10ms");
    scene.assert_finds("interval_ms").assert_foretells(None);
    let [first, last] = [0, scene.forecast.len() - 1].map(|index| number(&scene.forecast[index].0, "sigma_s"));
    assert!(first < 15e-6 && (40e-6..75e-6).contains(&last), "{first} to {last}");

    let durations = scene.forecast.iter().filter_map(|(access, real)| Some([access, real.as_ref()?]));
    let durations: Vec<[f64; 2]> = durations.map(|both| both.map(|access| number(access, "duration_s"))).collect();
    let covered = durations.iter().filter(|[forecast, real]| real <= &(forecast + 10e-6)).count();
    assert!(covered * 10 > durations.len() * 9 && durations.iter().all(|[forecast, _]| *forecast < 2.5e-3));
}
