//! Sniffers' pcap and pcapng files.

use std::sync::LazyLock;

use serde_json::Value;

use super::build::{
    HOST_START_NS, TimedBytes, block, channel, enhanced_packet, hex_field, interface, link_layer, nanos, option, pcap,
    pcap_as, phy_number, records, rf_channel, section, with_radio_header,
};
use super::folder::{Folder, assert_packets, assert_packets_within, fields, from_zero, seconds};
use crate::common::{self, real_data};

const TICK_NS: u64 = 100;
const SHORT_WRAP: u64 = 3_276_800_000;
const LONG_WRAP: u64 = 1 << 32;

fn simulated(air: &str) -> Vec<Value> {
    let folder = Folder::new();
    folder.simulate(&format!("-o a.jsonl {air}"));
    from_zero(&folder.json("a.jsonl"))
}

/// A connection on LE 1M whose packets differ in length.
static BUSY: LazyLock<Vec<Value>> =
    LazyLock::new(|| simulated("--duration 2s --connection interval=20ms,phy=1M,busy=0.7,payload=1..27"));

static ALL_PHYS: LazyLock<Vec<Value>> = LazyLock::new(|| {
    let links =
        ["1M", "2M", "coded-s2", "coded-s8"].map(|phy| format!("--connection interval=50ms,busy=0.5,phy={phy}"));
    simulated(&format!("--duration 1s --advertisers 1 {}", links.join(" ")))
});

fn decode(bytes: Vec<u8>) -> Vec<Value> {
    Folder::with("a.pcap", bytes).packets("a.pcap")
}

fn payload_len(packet: &Value) -> u64 {
    hex_field(packet, "pdu")[1].into()
}

/// When older Ubertooth firmware stamps a packet.
fn late_nanos(packet: &Value) -> u64 {
    nanos(packet) + 1000 * (40 + 32 * (payload_len(packet) + 5).div_ceil(4))
}

/// A host's clock, which is no good for timing.
fn host_nanos(packet: &Value) -> u64 {
    HOST_START_NS + nanos(packet).next_multiple_of(1_000_000)
}

#[test]
fn link_type_256_gives_channel_and_phy_and_has_its_crcs_checked() {
    assert_packets(&decode(pcap(256, &records(&ALL_PHYS))), &ALL_PHYS);
    assert_packets_within(&decode(pcap_as(256, &records(&ALL_PHYS), 1000, u32::to_be_bytes)), &ALL_PHYS, 1e-6);
}

#[test]
fn a_damaged_packet_is_marked_and_a_cut_one_kept() {
    let (mut records, mut expected) = (records(&BUSY), BUSY.clone());
    *records[3].1.last_mut().unwrap() ^= 1;
    expected[3]["crc"] = "bad".into();
    let long = BUSY.iter().position(|packet| payload_len(packet) > 10).unwrap();
    records[long].1.truncate(10 + 4 + 6);
    expected[long]["pdu"] = hex::encode(&hex_field(&BUSY[long], "pdu")[..6]).into();
    expected[long]["crc"] = "unknown".into();
    assert_packets(&decode(pcap(256, &records)), &expected);
}

#[test]
fn a_broadcast_streams_header_announces_no_cte() {
    let record = hex::decode("05000000000000000100d7d71a482002aabb112233").unwrap();
    let packet = &decode(pcap(256, &[(0, record)]))[0];
    assert_eq!((packet["pdu"].as_str(), packet["crc_bytes"].as_str()), (Some("2002aabb"), Some("112233")));
}

#[test]
fn each_interface_and_section_of_pcapng_has_its_own_unit_of_time() {
    const RESOLUTION: u16 = 9;
    const OFFSET: u16 = 14;

    let (first, second) = BUSY.split_at(BUSY.len() / 2);
    let offset = option(OFFSET, &(HOST_START_NS / 1_000_000_000).to_le_bytes());
    let mut blocks = vec![section(), interface(256, &[]), interface(256, &[option(RESOLUTION, &[0x80 | 24]), offset])];
    blocks.push(block(0x0BAD, b"a block of some other program"));
    for (index, packet) in (0..).zip(first) {
        let ticks = [(HOST_START_NS + nanos(packet)) / 1000, (nanos(packet) << 24) / 1_000_000_000];
        let comment = [option(1, b"a comment"), option(0, &[])].concat();
        blocks.push(enhanced_packet(index % 2, ticks[index as usize % 2], &with_radio_header(packet), &comment));
    }
    blocks.extend([section(), interface(256, &[option(RESOLUTION, &[9])])]);
    blocks.extend(records(second).iter().map(|(time, data)| enhanced_packet(0, *time, data, &[])));
    assert_packets_within(&decode(blocks.concat()), &BUSY, 1e-6);
}

#[test]
fn a_faulty_block_costs_only_itself() {
    let packet = |(time, data): &TimedBytes| enhanced_packet(0, *time, data, &[]);
    let mut blocks: Vec<_> = records(&BUSY).iter().map(packet).collect();
    blocks.insert(3, enhanced_packet(7, 0, &with_radio_header(&BUSY[0]), &[]));
    let bytes = [section(), interface(256, &[option(9, &[9])]), blocks.concat()].concat();
    assert_packets(&Folder::with("a.pcapng", bytes).packets_with_warning("a.pcapng", "1 of its records"), &BUSY);
}

#[test]
fn nordic_captures_are_timed_by_the_radio() {
    // Version 3's clock wraps in the course of the capture.
    let micros = |packet| (nanos(packet) / 1000) as u32;
    let clock = |index: usize| micros(&BUSY[index]).wrapping_sub(1_000_000);
    let end = |packet| micros(packet) + 80 + 8 * payload_len(packet) as u32;
    let pause = |index: usize| index.checked_sub(1).map_or(0, |before| micros(&BUSY[index]) - end(&BUSY[before]));
    for version in 1..=3 {
        let record = |(index, packet): (usize, &Value)| {
            let time = if version == 3 { clock(index) } else { pause(index) };
            let header = [0, 0, 0, version, index as u8, (index >> 8) as u8, 6];
            let event = [10, 1 | phy_number(packet) << 4, channel(packet), 60, 0, 0];
            (host_nanos(packet), [&header[..], &event, &time.to_le_bytes(), &link_layer(packet)].concat())
        };
        let found = decode(pcap(272, &BUSY.iter().enumerate().map(record).collect::<Vec<_>>()));
        assert_packets_within(&found, &BUSY, 1e-6);
        assert_eq!(found[0]["level_db"], -60.0);
    }
}

/// `ubertooth-btle -c`, with a clock that wraps after a second.
fn ppi(stamp: fn(&Value) -> u64, wrap: u64, inner_link: u8) -> Vec<u8> {
    let record = |packet: &Value| {
        let ticks = ((wrap - 10_000_000 + stamp(packet) / TICK_NS) % wrap) as u32;
        let megahertz = 2402 + 2 * u16::from(rf_channel(packet));
        let header = [0, 0, 24, 0, inner_link, 0, 0, 0, 0x36, 0x75, 12, 0, 0];
        let field = [&megahertz.to_le_bytes()[..], &[0], &ticks.to_le_bytes(), &[0; 4]].concat();
        (host_nanos(packet), [&header[..], &field, &link_layer(packet)].concat())
    };
    pcap(192, &BUSY.iter().map(record).collect::<Vec<_>>())
}

#[test]
fn ppi_captures_are_timed_by_the_radio_through_either_wrap() {
    assert_packets(&decode(ppi(nanos, LONG_WRAP, 251)), &BUSY);
    assert_packets(&decode(ppi(nanos, SHORT_WRAP, 147)), &BUSY);
}

#[test]
fn an_ubertooths_late_stamps_are_moved_to_the_start() {
    // Without PPI the host has unwrapped the clock, wrongly.
    let jump = |packet: &Value| if seconds(packet) > 1.01 { (LONG_WRAP - SHORT_WRAP) * TICK_NS } else { 0 };
    let by_host: Vec<TimedBytes> = BUSY.iter().map(|p| (late_nanos(p) + jump(p), with_radio_header(p))).collect();
    for bytes in [ppi(late_nanos, SHORT_WRAP, 147), pcap(256, &by_host)] {
        assert_packets(&Folder::with("a.pcap", bytes).packets_with_warning("a.pcap", "moved to the start"), &BUSY);
    }
}

fn without_channels(packets: &[Value]) -> Folder {
    let records: Vec<TimedBytes> = packets.iter().map(|packet| (nanos(packet), link_layer(packet))).collect();
    Folder::with("a.pcap", pcap(251, &records))
}

#[test]
fn link_type_251_takes_its_one_channel_from_the_user() {
    let heard = simulated("--duration 3s --channel 22 --connection interval=7.5ms,phy=1M,map=5,including=22,busy=0.5");
    let folder = without_channels(&heard);
    assert_packets(&folder.packets("a.pcap --channels 22"), &heard);
    folder.assert_refused("decode a.pcap", &["a.pcap", "which channel", "--channels 22"]);
}

#[test]
fn link_type_251_is_followed_from_its_set_up_through_updates() {
    for csa in [1, 2] {
        let changes = "at=1s,map=9,announced,at=2s,interval=45ms,announced";
        let link = format!("csa={csa},setup=37,start=10ms,interval=7.5ms,phy=1M,busy=0.5,{changes}");
        let sent = simulated(&format!("--duration 3s --connection {link}"));
        assert_packets(&without_channels(&sent).packets_with_warning("a.pcap", "names no channels"), &sent);
    }
}

#[test]
fn link_type_251_follows_256_connections_and_drops_the_longest_silent() {
    let sent = simulated("--duration 100ms --connection setup=37,start=10ms,interval=20ms,phy=1M");
    let request = sent.iter().position(|packet| packet["pdu"].as_str().unwrap()[1..].starts_with("522")).unwrap();
    let found = |others: u32| {
        let mut records: Vec<TimedBytes> = sent.iter().map(|packet| (nanos(packet), link_layer(packet))).collect();
        let (time, bytes) = records[request].clone();
        // The same request for other addresses, a little later and with its CRC cut off.
        let other = |n: u32| (time + 1000, [&bytes[..18], &(0x5065_0000 + n).to_le_bytes(), &bytes[22..40]].concat());
        records.splice(request + 1..request + 1, (0..others).map(other));
        let own = sent.last().unwrap();
        records.push((nanos(own) + 1_000_000, [&0x5065_0000_u32.to_le_bytes()[..], &[1, 0, 0, 0, 0]].concat()));
        let run = Folder::with("a.pcap", pcap(251, &records)).run("decode a.pcap --json");
        (run.stdout.matches(own["access_address"].as_str().unwrap()).count(), run.stderr.contains("left out"))
    };
    assert_eq!([found(255), found(256)], [(sent.len() - request - 1, false), (0, true)]);
}

#[test]
fn a_cut_capture_is_read_as_far_as_it_goes() {
    let blocks = records(&BUSY).into_iter().map(|(time, data)| enhanced_packet(0, time, &data, &[]));
    let pcapng: Vec<_> = [section(), interface(256, &[option(9, &[9])])].into_iter().chain(blocks).flatten().collect();
    for bytes in [pcap(256, &records(&BUSY)), pcapng] {
        let found = Folder::with("a", &bytes[..bytes.len() - 5]).packets_with_warning("a", "as far as it goes");
        assert_packets(&found, &BUSY[..BUSY.len() - 1]);
        Folder::with("a", &bytes[..14]).assert_refused("decode a", &["header is broken"]);
    }
}

#[test]
fn records_that_are_no_ble_packets_are_told_of() {
    Folder::with("a.pcap", pcap(201, &records(&BUSY))).assert_refused("decode a.pcap", &["a.pcap", "link type is 201"]);
    let mut records = records(&BUSY);
    records[5].1[0] = 40;
    let found = Folder::with("a.pcap", pcap(256, &records)).packets_with_warning("a.pcap", "1 of its records");
    assert_packets(&found, &[&BUSY[..5], &BUSY[6..]].concat());
}

#[needs::test(real_data)]
fn real_captures_give_their_connections() {
    let data = real_data("captures");
    let expected: Value = serde_json::from_slice(&std::fs::read(data.join("expected.json")).unwrap()).unwrap();
    for (name, links) in expected.as_object().unwrap() {
        let (found, links) = (common::json(&data, &format!("analyze {name}")), links.as_array().unwrap());
        let known: Vec<_> =
            links.iter().flat_map(|link| link.as_object().unwrap().keys()).map(String::as_str).collect();
        let as_text =
            |links: &[Value]| Value::from(fields(links, &known)).to_string().replace(".0,", ",").replace(".0}", "}");
        assert_eq!(as_text(found[0]["connections"].as_array().unwrap()), as_text(links), "{name}");
    }
}

#[needs::test(real_data)]
fn real_captures_stripped_of_their_channels_get_them_back() {
    let data = real_data("captures");
    for name in ["interval-update.pcap", "peripheral-latency.pcap", "aux-connect-2m.pcap", "nordic-v3.pcapng"] {
        let mut packets = common::json(&data, &format!("decode {name}"));
        packets.retain(|packet| packet["crc"] == "ok" && phy_number(packet) < 2);
        let found = without_channels(&packets).packets_with_warning("a.pcap", "names no channels");
        let of_link = |all: &[Value]| -> Vec<_> {
            all.iter().filter(|p| p["access_address"] != "8e89bed6").map(channel).collect()
        };
        assert!(of_link(&packets).len() > 100);
        assert_eq!(of_link(&found), of_link(&packets), "{name}");
    }
}
