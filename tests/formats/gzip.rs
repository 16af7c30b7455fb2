//! gzip around the streamed formats.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::fixtures;
use super::folder::{CLIP, Finished, Folder, TUNING, assert_one_error, assert_packets};
use super::limits::capped;
use crate::common;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn each_streamed_format_gives_the_same_packets_through_gzip() {
    let (folder, fixture) = (Folder::new(), |name: &str| std::fs::read(fixtures::folder().join(name)).unwrap());
    folder.write("recording.sigmf-meta", fixture("recording.sigmf-meta"));
    for name in [
        "packets.jsonl",
        "packets.csv",
        "packets.pcapng",
        "recording.pcap",
        "recording.ubertooth",
        "recording.sigmf-data",
    ] {
        // In two members, as `cat` of two files gives.
        folder.write(
            &format!("{name}.gz"),
            fixture(name).chunks(fixture(name).len().div_ceil(2)).flat_map(gzip).collect::<Vec<_>>(),
        );
        assert_eq!(
            folder.packets(&format!("{name}.gz")),
            common::json(&fixtures::folder(), &format!("decode {name}")),
            "{name}"
        );
    }
    folder.write("a.cs8.gz", gzip(&CLIP.ci8));
    assert_packets(&folder.packets(&format!("a.cs8.gz {TUNING}")), &CLIP.packets);
    folder.write("a.h5.gz", gzip(&fixture("packets.h5")));
    folder.assert_refused("decode a.h5.gz", &["a.h5.gz", "unpack it first"]);
}

#[test]
fn a_cut_is_a_warning_and_damage_an_error() {
    let mut packed = gzip(&CLIP.ci8);
    let cut = Folder::with("a.ci8.gz", &packed[..packed.len() - 100]);
    assert_packets(&cut.packets_with_warning(&format!("a.ci8.gz {TUNING}"), "gzip data is cut short"), &CLIP.packets);
    let checksum = packed.len() - 8;
    packed[checksum] ^= 1;
    Folder::with("a.ci8.gz", packed)
        .assert_refused(&format!("analyze a.ci8.gz {TUNING}"), &["a.ci8.gz", "gzip data is damaged"]);
}

#[test]
fn padding_is_read_and_other_trailing_bytes_are_a_warning_but_a_damaged_member_an_error() {
    let (packed, input) = (gzip(&CLIP.ci8), format!("a.ci8.gz {TUNING}"));
    let followed_by = |tail: &[u8]| Folder::with("a.ci8.gz", [&packed, tail].concat());
    for zeros in [1, 512, 100_000] {
        assert_packets(&followed_by(&vec![0; zeros]).packets(&input), &CLIP.packets);
    }
    for (tail, words) in [(&b"\n"[..], "other bytes"), (b"\0\0\0\0signed", "other bytes"), (b"\x1f", "cut short")] {
        assert_packets(&followed_by(tail).packets_with_warning(&input, words), &CLIP.packets);
    }
    let with_bad_byte = |place: usize| {
        let mut member = packed.clone();
        member[place] ^= 1;
        member
    };
    for tail in [0, 1, 2, packed.len() - 8].map(with_bad_byte).into_iter().chain([[&[0; 20], &packed[..]].concat()]) {
        followed_by(&tail).assert_refused(&format!("analyze {input}"), &["a.ci8.gz", "gzip data is damaged"]);
    }
}

/// Each of these unpacks to more than the cap on memory.
#[test]
fn a_small_file_that_unpacks_to_a_huge_one_stays_within_the_limits() {
    let bomb = |start: &str, filler: u8| [gzip(start.as_bytes()), gzip(&vec![filler; 8 << 20]).repeat(40)].concat();
    for (name, bytes, limit) in [
        ("a.jsonl.gz", bomb("{\"note\":\"", b'a'), "1 MiB"),
        ("a.csv.gz", bomb("time,channel,aa\n", b'\n'), "1 MiB"),
        ("a.gz.gz", gzip(&bomb("", 0)), "compressed with gzip"),
    ] {
        assert_one_error(&mut capped(&Folder::with(name, bytes), "", &format!("analyze {name}")), &[limit]);
    }
    let silence = Folder::with("a.cf64.gz", bomb("", 0));
    let run = Finished::of(&mut capped(&silence, "", &format!("analyze a.cf64.gz {TUNING}")));
    assert!(run.stdout.contains("5.24 s"), "{}", run.stdout);
}
