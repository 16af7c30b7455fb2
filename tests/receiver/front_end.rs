//! What real radios do to a signal.

use super::score::{ANY_TRANSMITTER, NARROW, PacketScore, simulate};
use crate::common::json;

const AIR: &str =
    "--rate 10M --center 2440M --duration 200ms --connection count=5,phy=1M/2M,interval=7.5ms,map=00000f8000";

#[test]
fn a_recording_40_db_quieter_gives_the_same_packets() {
    let [loud, quiet] = [0, -40].map(|gain| {
        let folder = simulate(&format!("{AIR} --format cf32 --gain {gain}"));
        json(folder.path(), "decode air.sigmf-meta")
    });
    assert!(loud.len() > 200 && loud.len() == quiet.len(), "{} and {}", loud.len(), quiet.len());
    for (loud, quiet) in loud.iter().zip(&quiet).filter(|(loud, _)| loud["crc"] == "ok") {
        let difference = |field: &str| loud[field].as_f64().unwrap() - quiet[field].as_f64().unwrap();
        assert_eq!((&loud["pdu"], &loud["crc"]), (&quiet["pdu"], &quiet["crc"]));
        assert!(difference("time_s").abs() < 3e-9 && (difference("level_db") - 40.0).abs() < 0.2, "{loud} {quiet}");
    }
}

#[test]
fn dc_on_a_channels_centre_costs_nothing() {
    PacketScore::of_scene(&format!("{NARROW} --dc 0.5 --train count=100,level=12,{ANY_TRANSMITTER}"))
        .assert_heard(0.99);
}

#[test]
fn an_image_is_not_a_second_packet() {
    PacketScore::of_scene(&format!("{AIR} --level 35 --image -15")).assert_heard(0.9);
}

#[test]
fn leakage_from_a_very_strong_packet_is_not_a_second_packet() {
    PacketScore::of_scene(&format!("{AIR} --level 70 --format cf32")).assert_heard(0.97);
}

#[test]
fn clipped_packets_are_read_and_their_products_are_not() {
    let train = "--train count=60,level=35,channel=16";
    PacketScore::of_scene(&format!("--rate 10M --center 2440M {train} --clip 0.05")).assert_heard(1.0);
}

#[test]
fn wifi_and_classic_bluetooth_give_no_packets() {
    let folder =
        simulate("--duration 300ms --connections 0 --advertisers 0 --wifi 1000 --classic 8000 --dc 0.05 --image -30");
    assert!(json(folder.path(), "decode air.sigmf-meta").is_empty());
}
