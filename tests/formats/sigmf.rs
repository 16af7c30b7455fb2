//! SigMF as an input.

use serde_json::{Value, json};

use super::build::{convert, one_capture, sigmf_meta};
use super::folder::{CLIP, CLIP_RATE_HZ, Folder, assert_packets, delayed};
use crate::common::real_data;

fn recording(global: Value, captures: Value, data: impl AsRef<[u8]>) -> Folder {
    let folder = Folder::with("a.sigmf-meta", sigmf_meta(global, captures));
    folder.write("a.sigmf-data", data);
    folder
}

fn clip_samples() -> usize {
    CLIP.ci8.len() / 2
}

/// The clip's packets, and again from this sample on.
fn twice(second_start: usize) -> Vec<Value> {
    [CLIP.packets.clone(), delayed(&CLIP.packets, second_start as f64 / CLIP_RATE_HZ)].concat()
}

#[test]
fn nan_counts_as_no_value() {
    let meta = sigmf_meta(json!({"core:num_channels": "?", "lab:snr": ["?"]}), one_capture());
    let folder = Folder::with("a.sigmf-meta", meta.replace("\"?\"", "NaN"));
    folder.write("a.sigmf-data", &CLIP.ci8);
    assert_packets(&folder.packets("a.sigmf-meta"), &CLIP.packets);
}

#[test]
fn every_complex_datatype_is_read() {
    let wide =
        ["ci16", "cu16", "ci32", "cu32", "cf32", "cf64"].map(|name| [format!("{name}_le"), format!("{name}_be")]);
    for datatype in wide.as_flattened().iter().map(String::as_str).chain(["ci8", "cu8"]) {
        let folder = recording(json!({"core:datatype": datatype}), one_capture(), convert(&CLIP.ci8, datatype));
        assert_packets(&folder.packets("a.sigmf-meta"), &CLIP.packets);
    }
}

#[test]
fn either_file_or_their_stem_names_a_recording() {
    let folder = recording(json!({}), one_capture(), &CLIP.ci8);
    for name in ["a.sigmf-data", "a", "a.sigmf-"] {
        assert_packets(&folder.packets(name), &CLIP.packets);
    }
}

#[test]
fn options_supply_only_what_the_metadata_does_not_say() {
    let folder = recording(json!({}), one_capture(), &CLIP.ci8);
    assert_packets(&folder.packets_with_warning("a --rate 8M", "--rate is ignored"), &CLIP.packets);
    for captures in [json!([]), json!([{"core:sample_start": 0, "core:frequency": 0}])] {
        let folder = recording(json!({"core:sample_rate": null}), captures, &CLIP.ci8);
        folder.assert_refused("decode a.sigmf-meta", &["a.sigmf-meta", "--rate", "--center"]);
        assert_packets(&folder.packets("a --rate 4M --center 2440M"), &CLIP.packets);
    }
}

#[test]
fn a_gap_moves_the_later_packets_by_its_size() {
    for first_index in [0, 5_000_000_000] {
        let captures = json!([
            {"core:sample_start": 0, "core:global_index": first_index, "core:frequency": 2440e6},
            {"core:sample_start": clip_samples(), "core:global_index": first_index + 10_000_001_u64},
        ]);
        assert_packets(&recording(json!({}), captures, CLIP.ci8.repeat(2)).packets("a"), &twice(10_000_001));
    }
}

#[test]
fn dates_place_captures_that_have_no_index() {
    let captures = json!([
        {"core:sample_start": 0, "core:frequency": 2440e6, "core:datetime": "2024-02-29T13:14:15.25Z"},
        {"core:sample_start": clip_samples(), "core:datetime": "2024-02-29T13:14:18.25Z"},
    ]);
    assert_packets(&recording(json!({}), captures, CLIP.ci8.repeat(2)).packets("a"), &twice(12_000_000));
}

#[test]
fn retunes_are_followed_and_captures_outside_the_band_skipped() {
    let other = Folder::new();
    other.simulate("-o b.ci8 --rate 4M --center 2402M --train count=5,channel=37");
    let captures = json!([
        {"core:sample_start": 0, "core:frequency": 2440e6},
        {"core:sample_start": clip_samples(), "core:frequency": 915e6},
        {"core:sample_start": 2 * clip_samples(), "core:frequency": 2402e6},
    ]);
    let folder = recording(json!({}), captures, [CLIP.ci8.repeat(2), other.read("b.ci8")].concat());
    let later = delayed(&other.json("b.truth.jsonl"), 2.0 * clip_samples() as f64 / CLIP_RATE_HZ);
    assert_packets(&folder.packets_with_warning("a", "1 of its 3 captures"), &[CLIP.packets.clone(), later].concat());
}

#[test]
fn a_foreign_dataset_may_have_headers_and_a_trailer() {
    let captures = json!([
        {"core:sample_start": 0, "core:frequency": 2440e6, "core:header_bytes": 5},
        {"core:sample_start": clip_samples(), "core:header_bytes": 33},
    ]);
    let global = json!({"core:dataset": "other.dat", "core:trailing_bytes": 7});
    let folder = Folder::with("a.sigmf-meta", sigmf_meta(global, captures));
    folder.write("other.dat", [&[9; 5][..], &CLIP.ci8, &[9; 33], &CLIP.ci8, &[9; 7]].concat());
    assert_packets(&folder.packets("a.sigmf-meta"), &twice(clip_samples()));
}

#[test]
fn a_split_recording_may_count_from_its_offset_or_from_zero() {
    for start in [0, 1_000_000] {
        let captures = json!([
            {"core:sample_start": start, "core:frequency": 2440e6},
            {"core:sample_start": start + clip_samples()},
        ]);
        let folder = recording(json!({"core:offset": 1_000_000}), captures, CLIP.ci8.repeat(2));
        assert_packets(&folder.packets("a"), &twice(clip_samples()));
    }
}

#[test]
fn the_first_of_interleaved_receivers_is_read() {
    let data: Vec<_> = CLIP.ci8.chunks(2).flat_map(|sample| [sample[0], sample[1], 100, 100]).collect();
    let folder = recording(json!({"core:num_channels": 2}), one_capture(), data);
    assert_packets(&folder.packets_with_warning("a", "first of its 2"), &CLIP.packets);
}

#[test]
fn an_archive_is_read_in_place_and_as_far_as_it_goes() {
    let mut archive = tar::Builder::new(Vec::new());
    let (stem, meta) = (format!("{}/a", "long".repeat(40)), sigmf_meta(json!({}), one_capture()));
    for (name, bytes) in [
        ("._a.sigmf-meta".to_owned(), &b"\0\x05\x16\x07"[..]),
        (format!("{stem}.sigmf-meta"), meta.as_bytes()),
        (format!("{stem}.sigmf-data"), &CLIP.ci8.repeat(2)),
    ] {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, bytes).unwrap();
    }
    let bytes = archive.into_inner().unwrap();
    let folder = Folder::with("a.sigmf", &bytes);
    assert_packets(&folder.packets("a.sigmf"), &twice(clip_samples()));
    folder.write("cut.sigmf", &bytes[..bytes.len() - CLIP.ci8.len() - 2048]);
    assert_packets(&folder.packets_with_warning("cut.sigmf", "as far as it goes"), &CLIP.packets);
}

#[test]
fn broken_metadata_gets_one_error_that_names_the_fault() {
    let at = |start: i64, index: i64| json!({"core:sample_start": start, "core:global_index": index, "core:frequency": 2440e6});
    let whole = sigmf_meta(json!({}), one_capture());
    for (meta, fault) in [
        (whole[..whole.len() / 2].to_owned(), "metadata is broken"),
        (String::new(), "metadata is broken"),
        (r#"{"global":{}}"#.to_owned(), "core:datatype"),
        (sigmf_meta(json!({"core:datatype": "rf32_le"}), one_capture()), "not a type of complex sample"),
        (sigmf_meta(json!({"core:sample_rate": "fast"}), one_capture()), "fast"),
        (sigmf_meta(json!({"core:sample_rate": -4e6}), one_capture()), "sample rate is -4"),
        (sigmf_meta(json!({"core:metadata_only": true}), one_capture()), "metadata only"),
        (sigmf_meta(json!({"core:dataset": "../a.sigmf-data"}), one_capture()), "bare name"),
        (sigmf_meta(json!({}), json!([at(-1, 0)])), "not a count"),
        (sigmf_meta(json!({}), json!([at(9, 9), at(5, 20)])), "core:sample_start goes backwards"),
        (sigmf_meta(json!({}), json!([at(0, 0), at(50, 20)])), "core:global_index goes backwards"),
    ] {
        let folder = Folder::with("a.sigmf-meta", meta);
        folder.write("a.sigmf-data", &CLIP.ci8);
        folder.assert_refused("analyze a.sigmf-meta", &["a.sigmf-meta", fault]);
    }
    Folder::with("a.sigmf-meta", whole).assert_refused("analyze a.sigmf-meta", &["a.sigmf-data", "check the path"]);
}

#[needs::test(real_data)]
fn real_recordings_give_their_advertisements() {
    let data = real_data("iq");
    let expected: Value = serde_json::from_slice(&std::fs::read(data.join("expected.json")).unwrap()).unwrap();
    for (name, packets) in expected.as_object().unwrap() {
        let found = crate::common::json(&data, &format!("decode {name}.sigmf-meta"));
        for wanted in packets.as_array().unwrap() {
            let is_it = |got: &Value| {
                let late_s = got["time_s"].as_f64().unwrap() - wanted["time_s"].as_f64().unwrap();
                got["pdu"] == wanted["pdu"] && got["channel"] == wanted["channel"] && late_s.abs() < 2e-6
            };
            assert!(found.iter().any(|got| is_it(got) && got["crc"] == "ok"), "{name}: {wanted}");
        }
    }
}
