//! Properties of the readers and writers, on seeded random inputs.

use std::path::Path;

use hopcast::{Capture, CaptureOptions, ChannelSet, Observation, Packet, Tracker};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use super::fixtures;
use super::folder::{Folder, fields, json_lines};
use super::outputs::list_endings;

const LISTS: [&str; 5] = ["packets.jsonl", "packets.json", "packets.csv", "packets.pcapng", "recording.pcap"];
const RECORDINGS: [&str; 3] = ["recording.ubertooth", "recording.bits", "annotated.sigmf-meta"];

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(fixtures::folder().join(name)).unwrap()
}

fn observations(path: &Path) -> hopcast::Result<Vec<Observation>> {
    let channels = if path.ends_with("recording.bits") { ChannelSet::from_bits(1 << 17) } else { ChannelSet::ALL };
    Capture::open_with(path, &CaptureOptions::default().channels(channels))?.collect()
}

fn packets(path: &Path) -> hopcast::Result<Vec<Packet>> {
    let only_packet = |observation| if let Observation::Packet(packet) = observation { Some(packet) } else { None };
    Ok(observations(path)?.into_iter().filter_map(only_packet).collect())
}

prop_compose! {
    /// A line of `decode --json` without its time, with a whole PDU.
    fn packet()(
        channel in 0..40,
        address in any::<u32>(),
        phy in select(&["1M", "2M", "coded-s2", "coded-s8"][..]),
        flags in 0..0x20_u8,
        payload in prop::collection::vec(any::<u8>(), 0..=255),
        crc in select(&["ok", "bad"][..]),
        crc_bytes in 1..1_u32 << 24,
        level in prop::option::of(-120..10),
    ) -> Value {
        json!({
            "channel": channel,
            "access_address": format!("{address:08x}"),
            "phy": phy,
            "pdu": hex::encode([&[flags, payload.len() as u8], &payload[..]].concat()),
            "crc": crc,
            "crc_bytes": format!("{crc_bytes:06x}"),
            "level_db": level.map(f64::from),
        })
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn any_packets_come_back_from_any_list(mut list in prop::collection::vec((0..1_u64 << 44, packet()), 1..30)) {
        list[0].0 = 0;
        list.iter_mut().for_each(|(nanos, packet)| packet["time_s"] = (*nanos as f64 / 1e9).into());
        let folder = Folder::with("a.jsonl", json_lines(&list.iter().map(|(_, p)| p.clone()).collect::<Vec<_>>()));
        list.sort_by_key(|(nanos, _)| *nanos);
        let expected: Vec<_> = list.into_iter().map(|(_, packet)| packet).collect();
        let names: Vec<_> = expected[0].as_object().unwrap().keys().map(String::as_str).collect();
        folder.run(&list_endings().fold("decode a.jsonl".to_owned(), |line, end| format!("{line} -o out.{end}")));
        for ending in list_endings() {
            prop_assert_eq!(&fields(&folder.packets(&format!("out.{ending}")), &names), &expected, "{}", ending);
        }
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn csv_in_any_mix_of_dialects_gives_the_clean_files_packets(
        (separator, decimal_mark) in select(&[(",", "."), (";", "."), (";", ","), ("\t", ","), (",", ",")][..]),
        line_end in select(&["\n", "\r\n", "\r", "\r\n\r\n"][..]),
        title in select(&["", "\u{feff}", "Hall 2; time of each packet\n", "\u{feff}\n\n"][..]),
        (is_quoted, is_upper_case, is_utf16) in any::<(bool, bool, bool)>(),
        columns in Just((0..12).collect::<Vec<usize>>()).prop_shuffle(),
        shift in any::<Index>(),
    ) {
        let clean = String::from_utf8(fixture("packets.csv")).unwrap();
        let quote = if is_quoted || separator == decimal_mark { "\"" } else { "" };
        let mut lines: Vec<_> = clean.lines().map(|line| {
            let cells: Vec<_> = line.split(',').map(|cell| format!("{quote}{}{quote}", cell.replace('.', decimal_mark))).collect();
            columns.iter().map(|&column| &cells[column][..]).collect::<Vec<_>>().join(separator) + line_end
        }).collect();
        let shift = shift.index(lines.len() - 1);
        lines[1..].rotate_left(shift);
        let text = title.to_owned() + &lines.concat();
        let text = if is_upper_case { text.to_uppercase() } else { text };
        let bytes = if is_utf16 { text.encode_utf16().flat_map(u16::to_le_bytes).collect() } else { text.into_bytes() };
        let found = packets(&Folder::with("a.csv", bytes).path("a.csv"));
        prop_assert_eq!(found.unwrap(), packets(&fixtures::folder().join("packets.csv")).unwrap());
    }

    #[test]
    fn a_list_cut_anywhere_gives_its_first_packets_or_an_error(name in select(&LISTS[..]), end in any::<Index>()) {
        let (bytes, whole) = (fixture(name), packets(&fixtures::folder().join(name)).unwrap());
        let end = end.index(bytes.len());
        match packets(&Folder::with(name, &bytes[..end]).path(name)) {
            Ok(found) => {
                let essentials = |p: &Packet| (p.time, p.channel, p.access_address, p.pdu.clone());
                prop_assert!(found.iter().map(essentials).eq(whole[..found.len()].iter().map(essentials)));
                prop_assert!(found.len() + 6 >= whole.len() * end / bytes.len());
            }
            Err(error) => prop_assert!(end < 300, "{}", error),
        }
    }

    #[test]
    fn a_damaged_file_gives_observations_in_order_or_an_error_that_names_it(
        name in select([&LISTS[..], &RECORDINGS].concat()),
        damage in prop::collection::vec((any::<Index>(), prop_oneof![any::<u8>(), b'0'..=b'9', Just(0xFF)]), 1..4),
    ) {
        let mut bytes = fixture(name);
        damage.into_iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = byte);
        let folder = Folder::with(name, bytes);
        folder.write("recording.sigmf-data", fixture("recording.sigmf-data"));
        match observations(&folder.path(name)) {
            Ok(observations) => {
                prop_assert!(observations.is_sorted_by_key(Observation::time));
                prop_assert!(matches!(observations.last(), Some(Observation::Elapsed(_))));
                let mut tracker = Tracker::new();
                observations.iter().for_each(|observation| tracker.observe(observation));
                prop_assert!(tracker.connections().len() <= 4);
            }
            Err(error) => prop_assert!(error.to_string().starts_with(folder.path("").to_str().unwrap()), "{}", error),
        }
    }
}
