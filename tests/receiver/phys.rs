//! Every PHY, from every transmitter that the specification allows.

use super::score::{ANY_TRANSMITTER, NARROW, PacketScore, simulate, truth};
use crate::common::json;

const PHYS: [&str; 4] = ["1M", "2M", "coded-s2", "coded-s8"];

fn trains(settings: &str) -> String {
    PHYS.map(|phy| format!("--train phy={phy},{settings}")).join(" ")
}

#[test]
fn measures_time_level_and_carrier_on_every_phy() {
    let score =
        PacketScore::of_scene(&format!("--rate 7.68M --center 2440.3M {}", trains("count=25,payload=20,level=20")));
    score.assert_heard(1.0);
    assert!(score.error_of("time_s") < 15e-9, "{}", score.error_of("time_s"));
    assert!(score.error_of("snr_db") < 1.0, "{}", score.error_of("snr_db"));
    assert!(score.error_of("carrier_offset_hz") < 5e3, "{}", score.error_of("carrier_offset_hz"));
}

#[test]
fn works_at_any_rate() {
    for (rate, center) in
        [(2.0, 2440.0), (2.4, 2440.1), (10.0, 2437.0), (27.9, 2450.7), (61.44, 2415.0), (128.0, 2441.0)]
    {
        let score =
            PacketScore::of_scene(&format!("--rate {rate}M --center {center}M --train count=8,channel=17,start=1ms"));
        score.assert_heard(1.0);
        assert!(score.error_of("time_s") < 30e-9, "{rate}: {}", score.error_of("time_s"));
    }
}

#[test]
fn meets_the_specifications_error_rate_near_the_noise() {
    for (phy, level_db, count) in [("1M", 8, 200), ("2M", 11, 200), ("coded-s2", 3, 60), ("coded-s8", -3, 40)] {
        let train = format!("count={count},phy={phy},payload=37,level={level_db},gap=2ms,{ANY_TRANSMITTER}");
        PacketScore::of_scene(&format!("{NARROW} --train {train}")).assert_heard(0.692);
    }
}

#[test]
fn discovers_unknown_connections_at_11_db() {
    PacketScore::of_scene("--rate 8M --duration 1s --connection count=3,interval=7.5ms,map=37 --level 11")
        .assert_heard(0.95);
}

#[test]
fn reads_the_longest_packets_from_the_worst_transmitters() {
    let worst = "count=12,payload=255,level=16,offset=-150k/150k,drift=-50k/50k,index=0.45/0.55,symbol-ppm=-50/50";
    PacketScore::of_scene(&format!("{NARROW} --ppm 20 {}", trains(worst))).assert_heard(1.0);
}

#[test]
fn holds_the_specifications_selectivity() {
    for (frequency, level_db) in [(2442, 37), (2438, 37), (2444, 47), (2436, 47)] {
        let neighbour = format!("--neighbour frequency={frequency}M,level={level_db}");
        let scene = "--rate 12M --center 2441M --format ci16 --gain -20 --train count=30,channel=17,level=20";
        let folder = simulate(&format!("{scene} {neighbour}"));
        // The truth counts a packet beside so strong a neighbour as hit.
        let mut sent = truth(folder.path());
        sent.iter_mut().for_each(|packet| packet["clear"] = true.into());
        PacketScore::new(sent, json(folder.path(), "decode air.sigmf-meta")).assert_heard(0.95);
    }
}

#[test]
fn follows_a_connection_through_changes_of_phy() {
    let changes = "at=100ms,phy=2M,at=200ms,phy=coded-s2,at=300ms,phy=coded-s8";
    let score = PacketScore::of_scene(&format!(
        "--rate 4M --duration 400ms --connection interval=7.5ms,map=0000060000,{changes}"
    ));
    score.assert_heard(1.0);
    assert!(PHYS.iter().all(|phy| score.clear.iter().any(|(packet, _)| packet["phy"] == *phy)));
}

#[test]
fn reads_cte_info_and_passes_over_the_tone() {
    for phy in ["1M", "2M"] {
        let link = format!("interval=7.5ms,map=0000060000,phy={phy},cte=160us");
        let score = PacketScore::of_scene(&format!("--rate 4M --duration 100ms --connection {link}"));
        score.assert_heard(1.0);
        assert!(score.clear.iter().any(|(packet, _)| packet["pdu"].as_str().unwrap().starts_with(['2', '3'])));
    }
}

#[test]
fn a_reading_that_starts_within_the_preamble_is_no_new_link() {
    let air = "--connection count=6,phy=1M/2M/coded-s2,interval=7.5ms,cte=80us --bis --cis --periodic";
    PacketScore::of_scene(&format!("--duration 300ms {air}")).assert_heard(0.98);
}
