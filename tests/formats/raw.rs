//! IQ without a header.

use super::build::convert;
use super::folder::{CLIP, CLIP_RATE_HZ, Finished, Folder, TUNING, assert_packets, seconds};
use crate::common::json_values;

#[test]
fn an_ending_names_the_sample_format() {
    let endings = [
        ("ci8", &["ci8", "cs8", "complex16s", "C8"][..]),
        ("cu8", &["cu8", "complex16u"]),
        ("ci16", &["cs16", "sc16", "complex32s", "C16"]),
        ("cu16", &["cu16", "complex32u"]),
        ("cf32", &["cf32", "fc32", "cfile", "complex"]),
    ];
    for (datatype, ending) in endings.into_iter().flat_map(|(datatype, all)| all.iter().map(move |e| (datatype, e))) {
        let folder = Folder::with(&format!("a.{ending}"), convert(&CLIP.ci8, datatype));
        assert_packets(&folder.packets(&format!("a.{ending} {TUNING}")), &CLIP.packets);
    }
}

#[test]
fn a_name_or_a_sidecar_gives_the_settings() {
    let folder = Folder::with("BBD_0001.TXT", "center_frequency=2440000000\r\nlatitude=0\r\nsample_rate=4000000\r\n");
    for (name, datatype) in [
        ("gqrx_20240229_131415_2440000000_4000000_fc.raw", "cf32"),
        ("HackRF-20240229_131415-2_44GHz-4MSps-4MHz.complex16s", "ci8"),
        ("BBD_0001.C16", "ci16"),
    ] {
        folder.write(name, convert(&CLIP.ci8, datatype));
        assert_packets(&folder.packets(name), &CLIP.packets);
    }
}

#[test]
fn options_overrule_a_name() {
    let folder = Folder::with("2402MHz_8Msps.cf32", &CLIP.ci8);
    assert_packets(&folder.packets(&format!("2402MHz_8Msps.cf32 {TUNING} --format ci8")), &CLIP.packets);
}

#[test]
fn a_pipe_gives_what_its_file_does() {
    let folder = Folder::with("a.ci8", &CLIP.ci8);
    let piped =
        Finished::of(&mut folder.shell(&format!("cat a.ci8 | \"$HOPCAST\" decode - --format ci8 {TUNING} --json")));
    assert_eq!(json_values(&piped.stdout), folder.packets(&format!("a.ci8 {TUNING}")));
}

#[test]
fn a_recording_cut_mid_sample_is_read_as_far_as_it_goes() {
    let bytes = convert(&CLIP.ci8, "ci16");
    let folder = Folder::with("a.ci16", &bytes[..bytes.len() - 3]);
    assert_packets(&folder.packets_with_warning(&format!("a.ci16 {TUNING}"), "middle of a sample"), &CLIP.packets);
}

#[test]
fn samples_that_are_no_numbers_spoil_only_themselves() {
    let mut bytes = convert(&CLIP.ci8, "cf32");
    // Before the first packet, just before two others, and within a third.
    let places = [(0, -150e-6), (2, -20e-6), (5, -3e-6), (8, 100e-6)];
    for ((packet, offset_s), value) in places.into_iter().zip([f32::NAN, f32::INFINITY, f32::NAN, f32::NEG_INFINITY]) {
        let sample = ((seconds(&CLIP.packets[packet]) + offset_s) * CLIP_RATE_HZ) as usize;
        bytes[8 * sample..][..4].copy_from_slice(&value.to_le_bytes());
    }
    assert_packets(&Folder::with("a.cf32", bytes).packets(&format!("a.cf32 {TUNING}")), &CLIP.packets);
}

#[test]
fn each_missing_or_impossible_setting_is_named() {
    let folder = Folder::with("a.ci8", &CLIP.ci8);
    folder.assert_refused("analyze a.ci8", &["a.ci8", "--rate", "--center"]);
    folder.assert_refused("analyze a.ci8 --center 2440M", &["a.ci8", "sample rate", "--rate"]);
    folder.assert_refused("analyze a.ci8 --rate 4M", &["a.ci8", "centre frequency", "--center"]);
    folder.assert_refused("analyze a.ci8 --rate 4M --center 2440", &["a.ci8", "no whole BLE channel"]);
    folder.assert_refused(&format!("analyze a.ci8 {TUNING} --channels 3"), &["a.ci8", "none of --channels"]);
    folder.write("a.C8", &CLIP.ci8);
    folder.write("a.TXT", "sample_rate=fast");
    folder.assert_refused("analyze a.C8", &["a.TXT", "sample_rate", "fast"]);
}

#[test]
fn a_file_of_no_known_format_gets_the_likeliest_advice() {
    let folder = Folder::with("usrp_samples.dat", convert(&CLIP.ci8, "cf32"));
    folder.assert_refused("analyze usrp_samples.dat", &["usrp_samples.dat", "--format cf32"]);
    for (name, bytes, advice) in [
        ("empty.bin", &b""[..], "it is empty"),
        ("a.pcap.xz", b"\xfd7zXZ\0\0\0", "compressed with xz"),
        ("a.xlsx", b"PK\x03\x04\0\0\0\0", "save the sheet as CSV"),
        ("lone.sigmf-data", &CLIP.ci8, ".sigmf-meta file that describes it is missing"),
    ] {
        folder.write(name, bytes);
        folder.assert_refused(&format!("analyze {name}"), &[name, advice]);
    }
    folder.assert_refused("analyze absent.ci8", &["absent.ci8", "check the path"]);
    folder.assert_refused("analyze .", &["folder"]);
}
