//! WAV and RF64, as SDR programs write them.

use std::fs::File;
use std::os::unix::fs::FileExt;

use super::build::convert;
use super::folder::{CLIP, Finished, Folder, assert_packets};
use crate::common::json_values;

const PCM: u16 = 1;
const FLOAT: u16 = 3;

fn chunk_of_size(id: &str, size: u32, body: &[u8]) -> Vec<u8> {
    [id.as_bytes(), &size.to_le_bytes(), body, &[0][..body.len() % 2]].concat()
}

fn chunk(id: &str, body: &[u8]) -> Vec<u8> {
    chunk_of_size(id, body.len() as u32, body)
}

fn format_body(tag: u16, channels: u16, bits: u16) -> Vec<u8> {
    let frame = channels * bits / 8;
    let rates = [4_000_000, 4_000_000 * u32::from(frame)].map(u32::to_le_bytes).concat();
    [[tag, channels].map(u16::to_le_bytes).concat(), rates, [frame, bits].map(u16::to_le_bytes).concat()].concat()
}

fn stereo(tag: u16, bits: u16) -> Vec<u8> {
    chunk("fmt ", &format_body(tag, 2, bits))
}

fn auxi() -> Vec<u8> {
    chunk("auxi", &[&2024_u16.to_le_bytes()[..], &[0; 30], &2_440_000_000_u32.to_le_bytes(), &[0; 128]].concat())
}

fn wav(magic: &str, chunks: &[Vec<u8>]) -> Vec<u8> {
    chunk(magic, &[b"WAVE".to_vec(), chunks.concat()].concat())
}

fn data(datatype: &str) -> Vec<u8> {
    chunk("data", &convert(&CLIP.ci8, datatype))
}

#[test]
fn each_programs_files_need_no_options() {
    let extension = [22, 0, 32, 0, 3, 0, 0, 0, 3, 0, 0, 0, 0, 0, 0x10, 0, 0x80, 0, 0, 0xAA, 0, 0x38, 0x9B, 0x71];
    let extensible = chunk("fmt ", &[&format_body(0xFFFE, 2, 32)[..], &extension].concat());
    for (name, chunks) in [
        ("HackRF_20240229_131415Z_2440000kHz_IQ.wav", vec![stereo(PCM, 8), data("cu8")]),
        ("baseband_2440000000Hz_13-14-15_29-02-2024.wav", vec![stereo(PCM, 32), data("ci32")]),
        ("SDRSharp_20240229_131415Z_2440000000Hz_IQ.wav", vec![stereo(FLOAT, 32), data("cf32")]),
        ("sdrangel.0_2024-02-29T13_14_15_000.wav", vec![stereo(PCM, 16), auxi(), data("ci16")]),
        ("auxi-last.wav", vec![chunk("LIST", b"odd"), stereo(PCM, 16), data("ci16"), auxi()]),
        ("extensible.wav", vec![extensible, auxi(), data("cf32")]),
    ] {
        assert_packets(&Folder::with(name, wav("RIFF", &chunks)).packets(name), &CLIP.packets);
    }
}

#[test]
fn rf64_takes_its_size_from_ds64() {
    let samples = convert(&CLIP.ci8, "ci16");
    let sizes = chunk("ds64", &[0, samples.len() as u64, 0, 0].map(u64::to_le_bytes).concat());
    // What follows the data would give packets too, if it were taken for samples.
    let chunks = [sizes, stereo(PCM, 16), auxi(), chunk_of_size("data", u32::MAX, &samples), chunk("junk", &samples)];
    assert_packets(&Folder::with("a.wav", wav("RF64", &chunks)).packets("a.wav"), &CLIP.packets);
}

#[test]
fn a_file_that_was_never_closed_or_is_cut_is_read_as_far_as_it_goes() {
    for (size, warning) in [(0, "never completed"), (1 << 30, "shorter than")] {
        let chunks = [stereo(PCM, 16), auxi(), chunk_of_size("data", size, &convert(&CLIP.ci8, "ci16"))];
        let folder = Folder::with("a.wav", wav("RIFF", &chunks));
        assert_packets(&folder.packets_with_warning("a.wav", warning), &CLIP.packets);
        let piped = Finished::of(&mut folder.shell(r#"cat a.wav | "$HOPCAST" decode - --json"#));
        assert_packets(&json_values(&piped.stdout), &CLIP.packets);
    }
}

#[test]
fn a_size_that_wrapped_at_4_gib_is_restored() {
    let head = wav("RIFF", &[stereo(PCM, 16), chunk_of_size("data", 400, &[])]);
    let folder = Folder::with("a.wav", &head);
    // The file is sparse. Its centre is found only where the samples truly end.
    let file = File::options().write(true).open(folder.path("a.wav")).unwrap();
    let mut outside_the_band = auxi();
    outside_the_band[40..44].copy_from_slice(&915_000_000_u32.to_le_bytes());
    file.write_all_at(&outside_the_band, head.len() as u64 + (1 << 32) + 400).unwrap();
    folder.assert_refused("decode a.wav", &["915 MHz"]);
}

#[test]
fn what_is_no_iq_is_refused() {
    for (chunks, fault) in [
        (vec![chunk("fmt ", &format_body(PCM, 1, 16)), data("ci16")], "two channels"),
        (vec![stereo(PCM, 24), data("ci16")], "24 bits"),
        (vec![stereo(PCM, 16)], "no data chunk"),
        (vec![data("ci16")], "no fmt chunk"),
        (vec![stereo(PCM, 16), data("ci16")], "--center"),
    ] {
        Folder::with("a.wav", wav("RIFF", &chunks)).assert_refused("analyze a.wav", &["a.wav", fault]);
    }
}

#[test]
fn a_thousand_chunks_may_precede_the_samples() {
    let file = |more| {
        let chunks = [vec![stereo(PCM, 16), auxi()], vec![chunk("JUNK", &[]); more], vec![data("ci16")]];
        Folder::with("a.wav", wav("RIFF", &chunks.concat()))
    };
    assert_packets(&file(998).packets("a.wav"), &CLIP.packets);
    file(999).assert_refused("decode a.wav", &["a.wav", "1000 chunks"]);
}
