//! Inputs at and past the limits in docs/limits.md, under a cap on memory and on CPU time.

use std::fs::File;
use std::process::Command;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::json;

use super::build::{interface, one_capture, pcap, records, section, sigmf_meta};
use super::folder::{CLIP, Finished, Folder, LINKS, assert_one_error, assert_packets, delayed, json_lines, parameters};
use crate::common::{self, json_values};

const MEMORY_KIB: u32 = 300 << 10;
/// Many times what any of these needs, and far less than an input without end would take.
const CPU_SECONDS: u32 = 60;

/// The program, behind a `feed` such as `yes |`. It dies if it exceeds a cap.
pub fn capped(folder: &Folder, feed: &str, arguments: &str) -> Command {
    let program = format!("ulimit -d {MEMORY_KIB} && ulimit -t {CPU_SECONDS} && exec \"$HOPCAST\" {arguments}");
    let mut command = folder.shell(&format!("{feed} ({program})"));
    // Each thread's stack counts as data.
    command.env("HOPCAST_THREADS", "2");
    command
}

fn clip_described_by(meta: impl AsRef<[u8]>) -> Folder {
    let folder = Folder::with("a.sigmf-meta", meta);
    folder.write("a.sigmf-data", &CLIP.ci8);
    folder
}

/// The clip's metadata, with JSON as one more of its members.
fn meta_with(member: &str) -> String {
    sigmf_meta(json!({}), one_capture()).replacen('{', &format!("{{\"more\":{member},"), 1)
}

#[test]
fn a_record_without_end_is_refused() {
    for (start, filler, options) in [
        (r#"{"time_s":1,"note":""#, "a", ""),
        (r#"{"time_s":1,"note":"#, "[", ""),
        ("time,channel,aa\\n1,", "1", ""),
        ("time,channel,aa\\n1,\"", "\\n", ""),
        ("0101", " ", "--format ubertooth-text --channels 1"),
    ] {
        let feed = format!("(printf '{start}'; tr '\\0' '{filler}' < /dev/zero) 2> /dev/null |");
        assert_one_error(&mut capped(&Folder::new(), &feed, &format!("analyze - {options}")), &["more than 1 MiB"]);
    }
}

#[test]
fn a_record_just_within_the_limit_is_read() {
    let note = "a".repeat((1 << 20) - 100);
    let folder = Folder::with("a.csv", format!("time,channel,aa,note\n{}", format!("1,2,481ad7d7,{note}\n").repeat(3)));
    folder.write(
        "a.jsonl",
        json_lines(&vec![json!({"time_s": 1, "channel": 2, "access_address": "481ad7d7", "note": note}); 3]),
    );
    assert_eq!([folder.packets("a.csv").len(), folder.packets("a.jsonl").len()], [3, 3]);
}

#[test]
fn sigmf_metadata_past_a_limit_is_refused() {
    let far = json!([{"core:frequency": 2440e6}, {"core:sample_start": 1, "core:global_index": u64::MAX}]);
    let many = sigmf_meta(json!({}), json!("MANY")).replace("\"MANY\"", &format!("[{}{{}}]", "{},".repeat(500_000)));
    for (meta, limit) in [
        (meta_with(&"[".repeat(1_000_000)), "128 deep"),
        (meta_with(&format!("\"{}\"", "a".repeat(2 << 20))), "string of more than 1 MiB"),
        (many, "500000 captures"),
        (sigmf_meta(json!({}), far), "more than a year"),
        (sigmf_meta(json!({"core:num_channels": 1_u64 << 40}), one_capture()), "at most 1024"),
        (sigmf_meta(json!({"core:sample_rate": 1e300}), one_capture()), "1M to 128M"),
    ] {
        assert_one_error(&mut capped(&clip_described_by(meta), "", "analyze a.sigmf-meta"), &[limit]);
    }
    let folder = clip_described_by("{");
    File::options().write(true).open(folder.path("a.sigmf-meta")).unwrap().set_len(1 << 30).unwrap();
    assert_one_error(&mut capped(&folder, "", "analyze a.sigmf-meta"), &["512 MiB"]);
}

#[test]
fn many_annotations_and_a_gap_of_months_cost_little() {
    let gap = 4_000_000 * 86_400 * 90_u64;
    let captures =
        json!([{"core:frequency": 2440e6}, {"core:sample_start": CLIP.ci8.len() / 2, "core:global_index": gap}]);
    let annotations =
        format!("\"annotations\":[{}{{}}]", r#"{"core:sample_start":1,"core:label":"a"},"#.repeat(200_000));
    let folder = clip_described_by(sigmf_meta(json!({}), captures).replace("\"annotations\":[]", &annotations));
    folder.write("a.sigmf-data", CLIP.ci8.repeat(2));
    let found = json_values(&Finished::of(&mut capped(&folder, "", "decode a.sigmf-meta --json")).stdout);
    assert_packets(&found, &[CLIP.packets.clone(), delayed(&CLIP.packets, 86_400.0 * 90.0)].concat());
}

#[test]
fn a_capture_that_claims_too_much_is_read_up_to_there() {
    let giant = [0, 0, u32::MAX, u32::MAX].map(u32::to_le_bytes).concat();
    let folder = Folder::with("a.pcap", [pcap(256, &records(&CLIP.packets)), giant].concat());
    let run = Finished::of(&mut capped(&folder, "cat a.pcap /dev/zero 2> /dev/null |", "decode - --json"));
    assert!(run.stderr.contains("after 12 packets") && run.stdout.lines().count() == 12, "{}", run.stderr);
    folder.write("a.pcapng", [section(), interface(256, &[]).repeat(5000)].concat());
    assert_one_error(&mut capped(&folder, "", "decode a.pcapng"), &["4096 interfaces"]);
}

#[test]
fn a_list_that_is_too_long_for_memory_is_sorted() {
    const ROWS: usize = 300_000;

    let rows = (0..ROWS).map(|row| format!("{},1,481ad7d7\n", row * 7919 % ROWS));
    let folder = Folder::with("a.csv", rows.fold("time_ns,channel,aa\n".to_owned(), |text, row| text + &row));
    let run = Finished::of(&mut capped(&folder, "", "decode a.csv --json"));
    let nanos = run.stdout.lines().map(|line| line[r#"{"time_s":0."#.len()..][..9].parse::<usize>().unwrap());
    assert!(nanos.eq(0..ROWS));
    assert_one_error(folder.command("decode a.csv").env("TMPDIR", folder.path("absent")), &["a.csv", "set TMPDIR"]);
}

#[test]
fn a_flood_of_random_addresses_pushes_out_no_connection() {
    let (folder, mut random) = (Folder::new(), Xoshiro256PlusPlus::seed_from_u64(1));
    folder.simulate(&format!("-o a.jsonl {LINKS}"));
    let flood = (0..150_000).map(|_| {
        let (time_s, channel, address) =
            (random.random_range(0.0..4.0), random.random_range(0..37), random.random::<u32>());
        format!("{{\"time_s\":{time_s:.6},\"channel\":{channel},\"access_address\":\"{address:08x}\"}}\n")
    });
    folder.write("flooded.jsonl", flood.fold(folder.text("a.jsonl"), |text, line| text + &line));
    let found =
        parameters(&json_values(&Finished::of(&mut capped(&folder, "", "analyze flooded.jsonl --json")).stdout)[0]);
    for link in folder.true_connections("a") {
        assert!(found.contains(&link), "{link} is not among {} connections", found.len());
    }
}

#[test]
fn times_centuries_apart_cost_little() {
    let folder = Folder::new();
    folder.simulate(&format!("-o a.jsonl {LINKS}"));
    let packets = folder.json("a.jsonl");
    folder
        .write("far.jsonl", json_lines(&[-9.2e9, 0.0, 1e6, 9.2e9].map(|delay_s| delayed(&packets, delay_s)).concat()));
    let run = Finished::of(&mut capped(&folder, "", "analyze far.jsonl --json -o a.html -o a.pcapng"));
    assert!(parameters(&json_values(&run.stdout)[0]).len() >= 2);
    Finished::of(&mut capped(&folder, "", "predict far.jsonl"));
}

#[test]
fn the_longest_horizon_is_served_and_a_longer_one_refused() {
    let folder = Folder::new();
    folder.simulate("-o a.jsonl --duration 20s --connection csa=2,interval=50ms");
    let run = Finished::of(&mut capped(&folder, "", "predict a.jsonl --horizon 1h --json"));
    let mut times: Vec<_> = run.stdout.lines().map(|line| line.split_once(',').unwrap().0).collect();
    // Far ahead the map may have changed, and then an event has a line for each channel that it could move to.
    assert!(times[..10 * 20].windows(2).all(|pair| pair[0] != pair[1]));
    times.dedup();
    assert!(times.len().abs_diff(3600 * 20) < 100, "{}", times.len());
    assert!(common::failure(&mut folder.command("predict a.jsonl --horizon 61min"), 2).contains("1h at most"));
}

#[test]
fn too_many_inputs_are_refused() {
    let names: Vec<_> = (0..129).map(|sensor| format!("{sensor}.jsonl")).collect();
    Folder::new().assert_refused(&format!("analyze {}", names.join(" ")), &["at most 128"]);
}

#[test]
fn rates_from_1_to_128_megasamples_are_taken() {
    let folder = Folder::with("a.ci8", &CLIP.ci8);
    for (rate, center, channels) in [("1M", "2440M", "channel 17"), ("128M", "2441M", "40 channels")] {
        let run = folder.run(&format!("analyze a.ci8 --rate {rate} --center {center}"));
        assert!(run.stdout.contains(channels), "{}", run.stdout);
    }
    for (tuning, limit) in [
        ("--rate 0.99M --center 2440M", "1M to 128M"),
        ("--rate 128.1M --center 2440M", "1M to 128M"),
        ("--rate 1.9M --center 2440.5M", "no whole BLE channel"),
    ] {
        folder.assert_refused(&format!("analyze a.ci8 {tuning}"), &[limit]);
    }
}

#[test]
fn fusion_waits_and_looks_ahead_half_a_minute_at_most() {
    for option in ["--wait", "--horizon"] {
        let refusal = |span| common::failure(&mut Folder::new().command(&format!("fuse {option} {span}")), 2);
        assert!(refusal("31s").contains("30s or less") && refusal("30s").contains("no broker is named"));
    }
}

#[test]
fn a_time_beyond_292_years_is_refused() {
    for time in ["9.3e9", "-9.3e9"] {
        let folder = Folder::with("a.csv", format!("time,channel,aa\n{time},2,481ad7d7\n"));
        folder.write("a.jsonl", format!("{{\"time_s\":{time},\"channel\":2,\"access_address\":\"481ad7d7\"}}\n"));
        folder.assert_refused("decode a.csv", &["line 2", time, "292 years"]);
        folder.assert_refused("decode a.jsonl", &["line 1", time, "292 years"]);
    }
}

#[test]
fn a_header_may_lie_8_kib_down_and_a_sidecar_be_1_mib_long() {
    let list = |titles| Folder::with("a.csv", "Hall 2, north\n".repeat(titles) + "time,channel,aa\n1,2,481ad7d7\n");
    assert_eq!(list(580).packets("a.csv").len(), 1);
    list(600).assert_refused("decode a.csv", &["a.csv", "8 KiB"]);
    let folder = Folder::with("a.C8", &CLIP.ci8);
    let sidecar = |padding| "\n".repeat(padding) + "sample_rate=4000000\ncenter_frequency=2440000000\n";
    folder.write("a.TXT", sidecar((1 << 20) - 100));
    assert_packets(&folder.packets("a.C8"), &CLIP.packets);
    folder.write("a.TXT", sidecar(2 << 20));
    folder.assert_refused("decode a.C8", &["a.TXT", "1 MiB"]);
}

#[test]
fn only_the_first_100000_files_of_an_archive_are_looked_at() {
    let member = |name, bytes: &[u8]| {
        let (mut archive, mut header) = (tar::Builder::new(Vec::new()), tar::Header::new_gnu());
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, bytes).unwrap();
        archive.get_ref().clone()
    };
    let meta = member("a.sigmf-meta", sigmf_meta(json!({}), one_capture()).as_bytes());
    let archive = |others| {
        Folder::with(
            "a.sigmf",
            [member("other", &[]).repeat(others), meta.clone(), member("a.sigmf-data", &CLIP.ci8)].concat(),
        )
    };
    assert_packets(&archive(99_998).packets("a.sigmf"), &CLIP.packets);
    assert_one_error(&mut capped(&archive(99_999), "", "decode a.sigmf"), &["first 100000 files", "a.sigmf-data"]);
}

#[test]
fn a_report_lists_the_busiest_hundred_links() {
    let folder = Folder::new();
    folder.simulate("-o a.jsonl --duration 500ms --connection count=110,interval=30ms");
    let links = parameters(&json_values(&folder.run("analyze a.jsonl --json -o a.html").stdout)[0]);
    let page = folder.text("a.html");
    let table = page.split("<h2>Connections</h2>").nth(1).unwrap().split("</table>").next().unwrap();
    assert_eq!((links.len(), table.matches("<tr>").count()), (110, 1 + 100));
    assert!(page.contains("Only the first 100 rows"));
}
