//! Faults that users of other BLE sniffers run into, each with the input that shows it.

use serde_json::Value;

use super::build::{convert, hex_field};
use super::folder::{CLIP, CLIP_RATE_HZ, Folder, TUNING, assert_packets, assert_packets_within};
use super::folder::{delayed, from_zero, json_lines, seconds};
use super::outputs::list_endings;
use crate::common::json_values;

/// Checks that every packet of a simulated recording on channel 17 is received.
#[track_caller]
fn assert_all_received(options: &str) -> Folder {
    let folder = Folder::new();
    folder.simulate(&format!("-o a.sigmf-meta {TUNING} {options}"));
    assert_packets(&folder.packets("a.sigmf-meta"), &folder.json("a.truth.jsonl"));
    folder
}

fn simulated_list(options: &str) -> Folder {
    let folder = Folder::new();
    folder.simulate(&format!("-o a.jsonl {options}"));
    folder
}

/// Checks the connection's parameters, and that the next events are foretold.
#[track_caller]
fn assert_followed(folder: &Folder, horizon: &str) {
    assert_eq!(folder.connections("a.jsonl"), folder.true_connections("a"));
    let foretold = json_values(&folder.run(&format!("predict a.jsonl --horizon {horizon} --json")).stdout);
    let future = folder.json("a.future.jsonl");
    assert!(future.len() >= 3);
    for access in &future[..3] {
        let is_it =
            |guess: &Value| guess["channel"] == access["channel"] && (seconds(guess) - seconds(access)).abs() < 1e-4;
        assert!(foretold.iter().any(is_it), "{access} is not foretold");
    }
}

#[test]
fn floats_read_as_bytes_are_diagnosed() {
    let folder = Folder::with("a.ci8", convert(&CLIP.ci8, "cf32"));
    folder.packets_with_warning(&format!("a.ci8 {TUNING}"), "give --format cf32");
    let folder = Folder::new();
    folder.simulate(&format!("-o a.cf32 {TUNING} --train count=12"));
    folder.packets_with_warning(&format!("a.cf32 {TUNING} --format ci8"), "give --format cf32");
}

#[test]
fn swapped_i_and_q_are_diagnosed_and_the_remedy_works() {
    let folder = Folder::with("a.ci8", CLIP.ci8.chunks(2).flat_map(|iq| [iq[1], iq[0]]).collect::<Vec<_>>());
    folder.packets_with_warning(&format!("a.ci8 {TUNING}"), "give --swap-iq");
    assert_packets(&folder.packets(&format!("a.ci8 {TUNING} --swap-iq")), &CLIP.packets);
}

#[test]
fn zeros_and_bare_noise_are_diagnosed() {
    let folder = Folder::with("zeros.ci8", vec![0; 100_000]);
    assert!(folder.packets_with_warning(&format!("zeros.ci8 {TUNING}"), "silent").is_empty());
    folder.simulate(&format!("-o noise.ci8 {TUNING} --duration 20ms --connections 0"));
    assert!(folder.packets_with_warning(&format!("noise.ci8 {TUNING}"), "check the antenna").is_empty());
}

#[test]
fn heavy_clipping_is_survived_or_else_diagnosed() {
    assert_all_received("--train count=12,level=25 --gain 30");
    let folder = Folder::new();
    folder.simulate(&format!("-o a.sigmf-meta {TUNING} --train count=12,level=2 --gain 45"));
    folder.packets_with_warning("a.sigmf-meta", "lower the gain");
}

#[test]
fn a_wrong_centre_or_rate_is_diagnosed() {
    let folder = Folder::with("a.ci8", &CLIP.ci8);
    folder.assert_refused("decode a.ci8 --rate 4M --center 915M", &["a.ci8", "no whole BLE channel"]);
    folder.packets_with_warning("a.ci8 --rate 4M --center 2450M", "give --center 2440M");
    folder.packets_with_warning("a.ci8 --rate 5M --center 2440M", "give --rate 4M");
}

#[test]
fn the_same_recording_40_db_quieter_gives_the_same_packets() {
    for format in ["ci16", "cf32"] {
        for gain in [0, -40] {
            assert_all_received(&format!("--train count=30,level=14 --format {format} --gain {gain}"));
        }
    }
}

#[test]
fn a_dc_offset_does_not_deafen_the_channel_at_the_centre() {
    assert_all_received("--train count=30,level=18 --dc 0.3");
}

#[test]
fn carriers_150_khz_off_are_received() {
    assert_all_received("--train count=15,level=18,offset=150k --train count=15,level=18,offset=-150k");
}

#[test]
fn no_packet_vanishes_at_a_block_edge() {
    // Packets fill 80 % of the time, so over these shifts each edge falls within one, and in many places.
    let folder = assert_all_received("--train count=250,gap=90us,level=25");
    let (bytes, packets) = (folder.read("a.sigmf-data"), folder.json("a.truth.jsonl"));
    for shift in (1..8).map(|step| 251 * step) {
        folder.write("a.sigmf-data", [&bytes[bytes.len() - 2 * shift..], &bytes].concat());
        assert_packets(&folder.packets("a.sigmf-meta"), &delayed(&packets, shift as f64 / CLIP_RATE_HZ));
    }
}

#[test]
fn a_packet_that_ends_on_the_last_sample_is_received() {
    let last = CLIP.packets.last().unwrap();
    let end_s = seconds(last) + 8e-6 * (8 + hex_field(last, "pdu").len()) as f64;
    let folder = Folder::with("a.ci8", &CLIP.ci8[..2 * (end_s * CLIP_RATE_HZ).ceil() as usize]);
    assert_packets(&folder.packets(&format!("a.ci8 {TUNING}")), &CLIP.packets);
}

#[test]
fn the_longest_payload_passes_through_every_writer() {
    let folder = assert_all_received("--train count=4,payload=255,address=481ad7d7,level=25");
    let sent = from_zero(&folder.json("a.truth.jsonl"));
    assert_eq!(hex_field(&sent[0], "pdu").len(), 2 + 255);
    for ending in list_endings().chain(["sigmf-meta"]) {
        folder.run(&format!("decode a.sigmf-meta -o out.{ending}"));
        assert_packets(&from_zero(&folder.packets(&format!("out.{ending}"))), &sent);
    }
}

#[test]
fn advertisements_and_noise_make_no_connection() {
    let folder = Folder::new();
    folder.simulate("-o a.sigmf-meta --rate 6M --center 2426M --duration 1s --advertisers 20 --wifi 200 --classic 200");
    assert!(folder.packets("a.sigmf-meta").iter().all(|packet| packet["access_address"] == "8e89bed6"));
    assert_eq!(folder.connections("a.sigmf-meta"), [0; 0]);
}

#[test]
fn an_address_with_a_flipped_bit_makes_no_connection() {
    let folder = simulated_list("--duration 4s --connection address=481ad7d7,interval=15ms");
    let mut packets = folder.json("a.jsonl");
    for packet in packets.iter_mut().skip(20).step_by(9) {
        packet["access_address"] = "481ad7d5".into();
    }
    folder.write("a.jsonl", json_lines(&packets));
    assert_eq!(folder.connections("a.jsonl"), folder.true_connections("a"));
    folder.simulate(
        "-o b.ubertooth --duration 3s --bit-errors 0.004 --connection interval=7.5ms,phy=1M,map=2,including=22",
    );
    assert_eq!(folder.connections("b.ubertooth").len(), 1);
}

#[test]
fn a_sparse_or_changing_map_is_found() {
    // With two channels, CSA#1's pattern fits more than one hop increment.
    for (csa, used) in [(1, 4), (2, 2)] {
        assert_followed(
            &simulated_list(&format!("--duration 6s --connection csa={csa},interval=15ms,map={used}")),
            "1s",
        );
        let changing = format!("csa={csa},interval=15ms,map=30,at=3s,map=8,at=6s,map=20");
        assert_followed(&simulated_list(&format!("--duration 12s --connection {changing}")), "1s");
    }
}

#[test]
fn a_long_interval_in_a_short_capture_gives_no_wrong_value() {
    for options in ["--duration 3s", "--duration 20s --channel 22", "--duration 5s --rate 20M"] {
        for csa in [1, 2] {
            let link = format!("csa={csa},interval=262.5ms,map=12,including=22/17/18");
            let folder = simulated_list(&format!("{options} --connection {link}"));
            let (found, truth) = (folder.connections("a.jsonl"), folder.true_connections("a"));
            assert_eq!(found.len(), 1, "{options}");
            for (name, value) in found[0].as_object().unwrap() {
                assert!(value.is_null() || *value == truth[0][name], "{options}: {name} is {value} in {}", truth[0]);
            }
        }
    }
}

#[test]
fn an_interval_of_4_s_and_a_counter_that_wraps_are_followed() {
    for csa in [1, 2] {
        let slow = format!("--duration 20min --horizon 20s --connection csa={csa},interval=4s,map=20");
        assert_followed(&simulated_list(&slow), "30s");
    }
    assert_followed(&simulated_list("--duration 6s --connection csa=2,interval=15ms,counter=65300"), "1s");
}

#[test]
fn an_unseen_update_does_not_lose_the_connection() {
    for (csa, change) in [(1, "interval=35ms"), (2, "interval=35ms"), (1, "map=9"), (2, "map=9")] {
        let link = format!("csa={csa},interval=15ms,map=30,at=3s,{change}");
        assert_followed(&simulated_list(&format!("--duration 15s --connection {link}")), "1s");
    }
}

#[test]
fn a_missing_second_event_does_not_lose_the_connection() {
    let folder = simulated_list("--duration 5s --connection csa=1,interval=15ms,setup=37,start=10ms");
    let mut packets = folder.json("a.jsonl");
    let first_s = seconds(packets.iter().find(|packet| packet["access_address"] != "8e89bed6").unwrap());
    let before = packets.len();
    packets.retain(|packet| !(0.014..0.029).contains(&(seconds(packet) - first_s)));
    assert!(packets.len() < before);
    folder.write("a.jsonl", json_lines(&packets));
    assert_followed(&folder, "1s");
}

#[test]
fn a_packet_with_one_flipped_payload_bit_is_reported_as_damaged() {
    let folder = Folder::new();
    folder.simulate("-o a.bits --channel 17 --ppm 0 --wander 0 --train count=6,address=481ad7d7,level=30");
    let mut bits: Vec<_> = folder.text("a.bits").lines().filter(|l| l.len() == 400).flat_map(str::bytes).collect();
    let mut expected = folder.json("a.truth.jsonl");
    let mut pdu = hex_field(&expected[3], "pdu");
    pdu[10] ^= 1;
    bits[(seconds(&expected[3]) * 1e6).round() as usize + 40 + 8 * 10] ^= 1;
    (expected[3]["pdu"], expected[3]["crc"]) = (hex::encode(pdu).into(), "bad".into());
    folder.write("a.bits", bits);
    assert_packets_within(&folder.packets_with_warning("a.bits --channels 17", "no stamps"), &expected, 1.1e-6);
}

#[test]
fn a_packet_that_is_damaged_on_the_air_is_reported() {
    let mut ci8 = CLIP.ci8.clone();
    let start = ((seconds(&CLIP.packets[3]) + 150e-6) * CLIP_RATE_HZ) as usize;
    // Mirroring the spectrum inverts the bits, here five of them.
    ci8[2 * start..][..40].chunks_mut(2).for_each(|sample| sample.swap(0, 1));
    let found = Folder::with("a.ci8", ci8).packets(&format!("a.ci8 {TUNING}"));
    let bad: Vec<_> = found.iter().map(|packet| packet["crc"] == "bad").collect();
    assert_eq!(bad, (0..CLIP.packets.len()).map(|index| index == 3).collect::<Vec<_>>());
}
