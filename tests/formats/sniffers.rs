//! The habits of Nordic's, TI's and Ubertooth's sniffers and of data loggers, and what Wireshark makes of our files.

use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;

use serde_json::{Value, json};

use super::build::{HOST_START_NS, channel, link_layer, nanos, pcap, records};
use super::folder::{CLIP, Folder, assert_packets, assert_packets_within, from_zero, seconds};
use crate::common::{self, real_data, tool};

/// A record of an nRF Sniffer: a data packet with `len` bytes of payload.
fn nordic(version: u8, counter: u8, flags: u8, micros: u32, len: u8) -> Vec<u8> {
    let packet = json!({"access_address": "481ad7d7", "phy": "1M", "pdu": format!("02{len:02x}{}", "00".repeat(len.into())), "crc_bytes": "010203"});
    let event = [&[10, flags, 5, 60, 0, 0][..], &micros.to_le_bytes(), &link_layer(&packet)].concat();
    [&[0, event.len() as u8, 0, version, counter, 0, 6][..], &event].concat()
}

/// In microseconds, from records that the host stamped at `host_micros`.
fn times(link: u32, records: Vec<(u64, Vec<u8>)>) -> Vec<u64> {
    let records: Vec<_> =
        records.into_iter().map(|(host_micros, data)| (HOST_START_NS + 1000 * host_micros, data)).collect();
    Folder::with("a.pcap", pcap(link, &records)).packets("a.pcap").iter().map(|packet| nanos(packet) / 1000).collect()
}

#[test]
fn a_nordic_pause_of_zero_is_unknown_and_a_stripped_mic_took_time() {
    let records = [(0, 0x01, 0, 0), (97_000, 0x0F, 0, 5), (97_900, 0x0D, 150, 0), (98_900, 0x03, 150, 0)];
    let records: Vec<_> =
        (0..).zip(records).map(|(n, (host, flags, pause, len))| (host, nordic(2, n, flags, pause, len))).collect();
    for link in [272, 157] {
        assert_eq!(times(link, records.clone()), [0, 97_000, 97_000 + 152 + 150, 97_302 + 80 + 150]);
    }
    Folder::with("a.pcap", pcap(157, &[(0, vec![7; 40])])).assert_refused("decode a.pcap", &["link type is 157"]);
}

#[test]
fn a_nordic_wrap_is_believed_only_where_the_radios_clock_bears_it_out() {
    const WRAP: u64 = 1 << 32;
    let steps = [(0, 5000), (WRAP - 1_000_000, 25_000), (2 * WRAP + 599_000_000, 600_025_000)];
    let records = (0..).zip(steps).map(|(n, (host, clock))| (host, nordic(3, n, 1, clock, 0))).collect();
    assert_eq!(times(272, records), [0, 20_000, WRAP + 600_020_000]);
}

#[needs::test(real_data)]
fn real_nordic_captures_keep_their_times() {
    let decode = |name| common::json(&real_data("faults"), &format!("decode {name}"));
    assert!((seconds(decode("nrf-false-wrap.pcap").last().unwrap()) - 0.0856).abs() < 1e-3);
    let mut anchors: Vec<f64> =
        decode("nrf-v2-times.pcap").iter().filter(|packet| channel(packet) < 37).map(seconds).collect();
    anchors.dedup_by(|later, anchor| *later - *anchor < 0.02);
    let exact = anchors.windows(2).filter(|pair| (pair[1] - pair[0] - 0.099_983_4).abs() < 3e-6).count();
    assert!((anchors[0] - 0.6713).abs() < 2e-3 && exact * 100 >= 94 * (anchors.len() - 1), "{exact} in {anchors:?}");
}

#[test]
fn an_ubertooths_stand_in_for_noise_gives_no_snr() {
    let mut records = records(&CLIP.packets[..2]);
    for ((_, data), noise) in records.iter_mut().zip([-128_i8, -90]) {
        (data[1], data[2], data[8]) = (-60_i8 as u8, noise as u8, 0x07);
    }
    let packets = Folder::with("a.pcap", pcap(256, &records)).packets("a.pcap");
    assert_eq!([&packets[0]["snr_db"], &packets[1]["snr_db"]], [&Value::Null, &json!(30.0)]);
}

#[test]
fn a_psd_file_is_timed_by_its_two_counters() {
    let record = |(number, packet): (u32, &Value)| {
        let (ticks, frame) = (nanos(packet) * 32 / 1000, link_layer(packet));
        let (stamp, len) = ((ticks / 5000) << 16 | (ticks % 5000), frame.len() as u8 + 3);
        let mut record = [
            &[1][..],
            &number.to_le_bytes(),
            &stamp.to_le_bytes(),
            &[len, 0, len - 1],
            &frame,
            &[40, 0x80 | channel(packet)],
        ]
        .concat();
        record.resize(271, 0);
        record
    };
    let bytes: Vec<u8> = (1..).zip(&CLIP.packets).flat_map(record).collect();
    assert_packets_within(&Folder::with("nameless", &bytes).packets("nameless"), &from_zero(&CLIP.packets), 40e-9);
    assert_eq!(Folder::with("a.psd", &bytes[..600]).packets_with_warning("a.psd", "cut short").len(), 2);
    Folder::with("a.psd", b"8BPS".repeat(200)).assert_refused("decode a.psd", &["a.psd", "SmartRF"]);
}

#[test]
fn nan_is_no_value_and_a_row_of_units_sets_the_times() {
    let line = r#"{"time_s": 0.25, "channel": 2, "access_address": "481ad7d7", "snr_db": NaN, "level_db": -Infinity, "note": "NaN"}"#;
    let expected = Folder::with("a.jsonl", line).packets("a.jsonl");
    assert_eq!(
        (seconds(&expected[0]), &expected[0]["snr_db"], &expected[0]["level_db"]),
        (0.25, &Value::Null, &Value::Null)
    );
    Folder::with("a.jsonl", line.replace("0.25", "NaN")).assert_refused("decode a.jsonl", &["line 1", "time_s"]);
    for text in [
        "Time,Channel,AA\n[ms],,hex\n250,2,481ad7d7\n",
        "time_s,ch,aa\n-,index,hex\n0.25,2,481ad7d7\n",
        "time_us;Frequency;AA\nµs;MHz;-\n250000;2408;481ad7d7\n",
    ] {
        assert_packets(&Folder::with("a.csv", text).packets("a.csv"), &expected);
    }
    Folder::with("a.csv", "time_s,ch,aa\nms,,\n250,2,481ad7d7\n").assert_refused("decode a.csv", &["time_s", "\"ms\""]);
    Folder::with("a.csv", "time,duration_s,frequency,width\ns,ms,MHz,MHz\n1,2,2440,2\n")
        .assert_refused("decode a.csv", &["duration_s", "\"ms\""]);
}

#[needs::test(tshark)]
fn wireshark_shows_each_kind_of_link_as_what_it_is() {
    let folder = Folder::new();
    let links = "--connection address=481ad7d7 --periodic address=4fdaa55b,chain=1 --cis address=a2b67e29 --bis address=78e52493,at=1s,map=20,announced";
    folder.simulate(&format!("-o a.pcapng --duration 2s {links}"));
    let mut command = Command::new(tool("tshark"));
    command.arg("-r").arg(folder.path("a.pcapng")).args(["-T", "fields"]);
    // The simulator's advertising data is random, and would be taken for this or that.
    command.args(["--disable-protocol", "btcommon"]);
    command.args(["btle.access_address", "btle_rf.pdu_type", "_ws.col.Info"].into_iter().flat_map(|name| ["-e", name]));
    let (shown, mut kinds) = (common::stdout(&mut command), BTreeMap::<_, BTreeSet<_>>::new());
    for line in shown.lines() {
        let [address, kind, info] = line.split('\t').collect::<Vec<_>>()[..] else { panic!("{line}") };
        kinds.entry(address).or_default().insert(if kind == "1" {
            info.split(['[', ' ']).next().unwrap()
        } else {
            kind
        });
    }
    let kinds: Vec<_> =
        kinds.into_iter().map(|(address, kinds)| format!("{address} {}", Vec::from_iter(kinds).join(" "))).collect();
    assert_eq!(
        kinds,
        ["0x481ad7d7 0", "0x4fdaa55b AUX_CHAIN_IND AUX_SYNC_IND", "0x7a412493 6", "0x85e32493 6", "0xa2b67e29 4 5"]
    );
}
