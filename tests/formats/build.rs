//! Other programs' files, put together byte by byte without the product's help.

use serde_json::{Value, json};

use super::folder::seconds;

/// Samples of `ci8` as another SigMF datatype.
pub fn convert(ci8: &[u8], datatype: &str) -> Vec<u8> {
    let (scalar, order) = datatype.split_once('_').unwrap_or((datatype, "le"));
    let stored = |&byte: &u8| {
        let value = f64::from(byte as i8) / 128.0;
        let mut bytes = match scalar {
            "ci8" => vec![byte],
            "cu8" => vec![byte ^ 0x80],
            "ci16" => vec![0, byte],
            "cu16" => vec![0, byte ^ 0x80],
            "ci32" => vec![0, 0, 0, byte],
            "cu32" => vec![0, 0, 0, byte ^ 0x80],
            "cf32" => (value as f32).to_le_bytes().to_vec(),
            _ => value.to_le_bytes().to_vec(),
        };
        if order == "be" {
            bytes.reverse();
        }
        bytes
    };
    ci8.iter().flat_map(stored).collect()
}

/// SigMF metadata for the clip, with `global` added to its own.
pub fn sigmf_meta(global: Value, captures: Value) -> String {
    let mut all = json!({"core:datatype": "ci8", "core:version": "1.2.5", "core:sample_rate": 4e6});
    all.as_object_mut().unwrap().extend(global.as_object().unwrap().clone());
    json!({"global": all, "captures": captures, "annotations": []}).to_string()
}

pub fn one_capture() -> Value {
    json!([{"core:sample_start": 0, "core:frequency": 2440e6}])
}

/// A sniffer's record: nanoseconds since 1970, and its data.
pub type TimedBytes = (u64, Vec<u8>);

/// In November 2023.
pub const HOST_START_NS: u64 = 1_700_000_000_000_000_000;

pub fn nanos(packet: &Value) -> u64 {
    (seconds(packet) * 1e9).round() as u64
}

pub fn hex_field(packet: &Value, name: &str) -> Vec<u8> {
    hex::decode(packet[name].as_str().unwrap()).unwrap()
}

pub fn channel(packet: &Value) -> u8 {
    packet["channel"].as_u64().unwrap() as u8
}

pub fn rf_channel(packet: &Value) -> u8 {
    let by_frequency = [37].into_iter().chain(0..11).chain([38]).chain(11..37).chain([39]);
    (0..).zip(by_frequency).find(|(_, index)| *index == channel(packet)).unwrap().0
}

/// 0 for LE 1M, 1 for LE 2M and 2 for LE Coded.
pub fn phy_number(packet: &Value) -> u8 {
    ["1M", "2M"].iter().position(|name| packet["phy"] == *name).unwrap_or(2) as u8
}

/// Link type 251, which all the others wrap.
pub fn link_layer(packet: &Value) -> Vec<u8> {
    let address = hex_field(packet, "access_address").into_iter().rev();
    let coding = (phy_number(packet) == 2).then(|| u8::from(packet["phy"] == "coded-s2"));
    address.chain(coding).chain(hex_field(packet, "pdu")).chain(hex_field(packet, "crc_bytes")).collect()
}

/// Link type 256, de-whitened and with the CRC unchecked.
pub fn with_radio_header(packet: &Value) -> Vec<u8> {
    [vec![rf_channel(packet), 0, 0, 0, 0, 0, 0, 0, 1, phy_number(packet) << 6], link_layer(packet)].concat()
}

/// The packets as records of link type 256.
pub fn records(packets: &[Value]) -> Vec<TimedBytes> {
    packets.iter().map(|packet| (HOST_START_NS + nanos(packet), with_radio_header(packet))).collect()
}

/// A pcap file with times in units of 1 or 1000 ns.
pub fn pcap_as(link: u32, records: &[TimedBytes], unit_ns: u64, word: fn(u32) -> [u8; 4]) -> Vec<u8> {
    let magic = if unit_ns == 1 { 0xA1B2_3C4D } else { 0xA1B2_C3D4 };
    let version = if word(1)[0] == 1 { 0x0004_0002 } else { 0x0002_0004 };
    let mut bytes = [magic, version, 0, 0, 65_535, link].map(word).concat();
    for (time, data) in records {
        let header = [time / 1_000_000_000, time % 1_000_000_000 / unit_ns, data.len() as u64, data.len() as u64];
        bytes.extend(header.map(|value| word(value as u32)).concat());
        bytes.extend(data);
    }
    bytes
}

pub fn pcap(link: u32, records: &[TimedBytes]) -> Vec<u8> {
    pcap_as(link, records, 1, u32::to_le_bytes)
}

fn padded(bytes: &[u8]) -> Vec<u8> {
    [bytes, &[0; 3][..bytes.len().next_multiple_of(4) - bytes.len()]].concat()
}

/// A block of pcapng.
pub fn block(kind: u32, body: &[u8]) -> Vec<u8> {
    let len = (12 + padded(body).len() as u32).to_le_bytes();
    [&kind.to_le_bytes()[..], &len, &padded(body), &len].concat()
}

pub fn option(code: u16, value: &[u8]) -> Vec<u8> {
    [&code.to_le_bytes()[..], &(value.len() as u16).to_le_bytes(), &padded(value)].concat()
}

pub fn section() -> Vec<u8> {
    block(0x0A0D_0D0A, &[&[0x4D, 0x3C, 0x2B, 0x1A, 1, 0, 0, 0][..], &[0xFF; 8]].concat())
}

pub fn interface(link: u32, options: &[Vec<u8>]) -> Vec<u8> {
    block(1, &[link.to_le_bytes().to_vec(), vec![0; 4], options.concat(), option(0, &[])].concat())
}

pub fn enhanced_packet(interface: u32, ticks: u64, data: &[u8], options: &[u8]) -> Vec<u8> {
    let header = [interface, (ticks >> 32) as u32, ticks as u32, data.len() as u32, data.len() as u32];
    block(6, &[&header.map(u32::to_le_bytes).concat(), &padded(data), options].concat())
}
