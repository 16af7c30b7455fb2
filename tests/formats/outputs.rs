//! What `-o` writes, and what it must never harm.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use super::build::{convert, hex_field, nanos, one_capture, phy_number, rf_channel, sigmf_meta};
use super::folder::{CLIP, CLIP_RATE_HZ, Folder, LINKS, TUNING, assert_one_error, assert_packets_within, fields};
use super::folder::{from_zero, seconds};
use crate::common::{self, tool};

/// The endings of the packet lists that are inputs too.
pub fn list_endings() -> impl Iterator<Item = &'static str> {
    ["jsonl", "json", "csv", "pcapng"].into_iter().chain(cfg!(feature = "hdf5").then_some("h5"))
}

#[test]
fn each_output_that_is_an_input_gives_its_sources_connections() {
    let folder = Folder::new();
    let link = "csa=2,interval=7.5ms,map=0000070000,busy=0.3";
    folder.simulate(&format!("-o iq.sigmf-meta --rate 6M --center 2440M --duration 1s --connection {link}"));
    folder.simulate(&format!("-o list.jsonl {LINKS}"));
    for (source, endings) in [("iq.sigmf-meta", &["sigmf-meta"][..]), ("list.jsonl", &[])] {
        let names: Vec<_> = list_endings().chain(endings.iter().copied()).map(|end| format!("out.{end}")).collect();
        folder.run(&format!("decode {source} -o {}", names.join(" -o ")));
        let (connections, packets) = (folder.connections(source), from_zero(&folder.packets(source)));
        assert!(connections[0]["interval_ms"].is_number());
        for name in names {
            assert_eq!(folder.connections(&name), connections, "{name} of {source}");
            assert_packets_within(&from_zero(&folder.packets(&name)), &packets, 1e-12);
        }
    }
}

#[test]
fn a_bare_list_says_what_it_cannot_hold_and_pcapng_holds_it() {
    let folder = Folder::new();
    folder.simulate("-o a.ci8 --rate 8M --center 2441M --train count=3");
    let run = folder.run("decode a.ci8 --rate 8M --center 2441M -o a.csv -o a.pcapng");
    assert!(run.stderr.contains("a.csv") && run.stderr.contains("--channels 16-19"), "{}", run.stderr);
    assert!(folder.run("analyze a.pcapng").stdout.contains("on channels 16-19"));
}

#[needs::test(tshark)]
fn wireshark_finds_each_packets_time_channel_phy_and_crc() {
    let tshark = tool("tshark");
    let folder = Folder::new();
    let links = ["1M", "2M", "coded-s2", "coded-s8"].map(|phy| format!("--connection interval=50ms,phy={phy}"));
    folder.simulate(&format!("-o a.jsonl --duration 1s --advertisers 2 --bit-errors 0.001 {}", links.join(" ")));
    folder.run("decode a.jsonl -o a.pcapng");
    let names = "frame.time_epoch btle_rf.channel btle.access_address btle_rf.phy btle_rf.flags.crc_valid btle.length";
    let mut command = Command::new(tshark);
    command.arg("-r").arg(folder.path("a.pcapng")).args(["-T", "fields"]);
    let dissected = common::stdout(command.args(names.split(' ').flat_map(|name| ["-e", name])));
    let packets = folder.json("a.jsonl");
    assert!(packets.iter().any(|packet| packet["crc"] == "bad"));
    assert_eq!(dissected.lines().count(), packets.len());
    for (line, packet) in dissected.replace("True", "1").replace("False", "0").lines().zip(&packets) {
        let (address, is_good) = (packet["access_address"].as_str().unwrap(), packet["crc"] == "ok");
        let length = if is_good { hex_field(packet, "pdu")[1].to_string() } else { String::new() };
        let (time, channel, phy) = (nanos(packet) as f64 / 1e9, rf_channel(packet), phy_number(packet));
        let expected = format!("{time:.9}\t{channel}\t0x{address}\t{phy}\t{}\t{length}", u8::from(is_good));
        assert!(if is_good { line == expected } else { line.starts_with(&expected) }, "{line:?} for {expected:?}");
    }
}

#[test]
fn csv_has_the_rows_and_values_of_the_json() {
    let folder = Folder::new();
    folder.simulate(&format!("-o a.jsonl {LINKS}"));
    for command in ["decode a.jsonl", "analyze a.jsonl", "predict a.jsonl", "predict a.jsonl --free wifi:6"] {
        folder.run(&format!("{command} -o out.csv -o out.jsonl"));
        let (objects, mut table) = (folder.json("out.jsonl"), csv::Reader::from_path(folder.path("out.csv")).unwrap());
        let (titles, rows) = (table.headers().unwrap().clone(), table.records().collect::<Vec<_>>());
        assert!(rows.len() == objects.len() && rows.len() > 1, "{command}");
        for (row, object) in rows.into_iter().zip(objects) {
            for (title, cell) in titles.iter().zip(&row.unwrap()) {
                match object.pointer(&format!("/{}", title.replace('.', "/"))).unwrap_or(&Value::Null) {
                    Value::String(text) => assert_eq!(cell.trim_start_matches("0x"), text, "{title}"),
                    // By the same parser, since serde_json's may be off in the last bit.
                    value => assert_eq!(serde_json::from_str::<f64>(cell).ok(), value.as_f64(), "{title}"),
                }
            }
            let is_column = |key: &String| titles.iter().any(|title| title.starts_with(key)) || key == "history";
            assert!(object.as_object().unwrap().keys().all(is_column), "{command}: {titles:?}");
        }
    }
}

#[test]
fn annotations_point_at_each_packets_samples_across_a_gap() {
    let (mut captures, clip_samples) = (one_capture(), CLIP.ci8.len() / 2);
    captures.as_array_mut().unwrap().push(json!({"core:sample_start": clip_samples, "core:global_index": 9_000_000}));
    let folder = Folder::with("a.sigmf-meta", sigmf_meta(json!({"core:datatype": "ci16_le"}), captures));
    folder.write("a.sigmf-data", convert(&CLIP.ci8, "ci16").repeat(2));
    folder.run("decode a.sigmf-meta -o noted.sigmf-meta");
    let annotations = folder.json("noted.sigmf-meta")[0]["annotations"].as_array().unwrap().clone();
    assert_eq!(annotations.len(), 2 * CLIP.packets.len());
    for (annotation, packet) in annotations[CLIP.packets.len()..].iter().zip(&CLIP.packets) {
        let start = annotation["core:sample_start"].as_f64().unwrap() - clip_samples as f64;
        assert!((start - seconds(packet) * CLIP_RATE_HZ).abs() < 1.5, "{annotation}");
        assert_eq!(annotation["core:sample_count"], 4 * 8 * (8 + hex_field(packet, "pdu").len()));
        assert_eq!(annotation["core:freq_lower_edge"], 2439.5e6);
        assert_eq!(annotation["hopcast:packet"]["pdu"], packet["pdu"]);
    }
    assert_eq!(folder.packets("noted.sigmf-meta"), folder.packets("a.sigmf-meta"));
}

#[test]
fn text_from_an_input_never_reaches_csv() {
    let line = r#"{"time_s":1,"channel":1,"access_address":"481e7717","pdu":"0100","note":"=1+1"}"#;
    let folder = Folder::with("=SUM(A1).jsonl", line);
    folder.run("decode =SUM(A1).jsonl -o out.csv");
    assert_eq!(folder.text("out.csv").lines().nth(1), Some("1.000000000,1,0x481e7717,1M,0x0100,unknown,,,,,,"));
}

#[test]
fn an_output_never_overwrites_an_input_by_any_name() {
    let folder = Folder::with("a.sigmf-meta", sigmf_meta(json!({}), one_capture()));
    folder.write("a.sigmf-data", &CLIP.ci8);
    folder.write("set/metadata.json", r#"{"AA":["481ad7d7"],"sniffed_ch":22}"#);
    folder.write("set/481ad7d7.csv", "time\n1.5\n");
    std::os::unix::fs::symlink("a.sigmf-data", folder.path("soft.csv")).unwrap();
    std::fs::hard_link(folder.path("a.sigmf-data"), folder.path("hard.pcapng")).unwrap();
    for arguments in [
        "decode a.sigmf-data -o ./a.sigmf-meta",
        "analyze a.sigmf-meta -o soft.csv",
        "predict a.sigmf-meta -o hard.pcapng",
        "analyze set -o set/481ad7d7.csv",
        "analyze set/481ad7d7.csv -o set/metadata.json",
        "decode - --format ci8 --rate 4M --center 2440M -o soft.csv < a.sigmf-data",
    ] {
        let message = common::failure(&mut folder.shell(&format!("\"$HOPCAST\" {arguments}")), 2);
        assert!(message.contains("also an input"), "{arguments}: {message}");
    }
    assert_eq!(
        (folder.read("a.sigmf-data"), folder.text("set/481ad7d7.csv")),
        (CLIP.ci8.clone(), "time\n1.5\n".into())
    );
}

/// A folder with an earlier file of each format, and the options that would replace them all.
fn earlier_outputs() -> (Folder, String) {
    let (folder, mut options) = (Folder::new(), String::new());
    for ending in list_endings().chain(["html"]) {
        folder.write(&format!("out.{ending}"), "earlier");
        options += &format!(" -o out.{ending}");
    }
    (folder, options)
}

#[track_caller]
fn assert_intact(folder: &Folder) {
    let outputs: Vec<_> = folder.names().into_iter().filter(|name| name.starts_with("out")).collect();
    assert_eq!(outputs.len(), list_endings().count() + 1, "{outputs:?}");
    assert!(outputs.iter().all(|name| folder.read(name) == b"earlier"));
}

#[test]
fn a_failed_run_leaves_earlier_outputs_intact() {
    let (folder, options) = earlier_outputs();
    folder.simulate("-o a.bits --duration 200ms --connection interval=7.5ms,map=2,including=22");
    folder.write("broken.bits", folder.text("a.bits") + "USB error\n0101\n");
    folder.assert_refused(&format!("decode broken.bits --channels 22 {options}"), &["USB error"]);
    folder.assert_refused(&format!("decode a.bits --channels 22 {options} -o absent/a.csv"), &["absent/a.csv"]);
    assert_intact(&folder);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs /dev/full")]
fn a_full_disk_is_an_error() {
    let folder = Folder::with("a.ci8", &CLIP.ci8);
    let mut command = folder.shell(&format!("\"$HOPCAST\" decode a.ci8 {TUNING} > /dev/full"));
    assert_one_error(&mut command, &["standard output", "free some space"]);
}

#[test]
fn a_terminated_run_leaves_earlier_outputs_intact() {
    let (folder, options) = earlier_outputs();
    let mut command = folder.command(&format!("decode - --format ci8 {TUNING} {options}"));
    let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    input.write_all(&CLIP.ci8).unwrap();
    while !folder.names().iter().any(|name| name.starts_with("out.html.")) {
        assert_eq!(child.try_wait().unwrap(), None);
        std::thread::sleep(Duration::from_millis(10));
    }
    kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
    assert!(!child.wait().unwrap().success());
    assert_intact(&folder);
}

#[test]
fn a_closed_pipe_is_a_quiet_exit_that_costs_no_file() {
    let folder = Folder::new();
    folder.simulate(&format!("-o a.jsonl {LINKS}"));
    for arguments in ["decode a.jsonl", "analyze a.jsonl", "predict a.jsonl --json", "decode a.jsonl --json -o out.csv"]
    {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = folder.command(arguments).stdout(writer).output().unwrap();
        assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]), "{arguments}");
    }
    assert_eq!(fields(&folder.packets("out.csv"), &["time_s"]), fields(&folder.json("a.jsonl"), &["time_s"]));
}

#[test]
fn no_command_writes_over_the_other_file_of_a_pair() {
    let folder = Folder::new();
    folder.simulate("-o a.sigmf-meta --rate 4M --center 2440M --duration 10ms");
    let pair = || ["a.sigmf-meta", "a.sigmf-data"].map(|name| folder.read(name));
    let before = pair();
    for (input, partner) in [("a.sigmf-meta", "a.sigmf-data"), ("a.sigmf-data", "a.sigmf-meta"), ("a", "a.sigmf-meta")]
    {
        let assert_guarded = |arguments: String| {
            let message = common::failure(&mut folder.command(&arguments), 2);
            assert!(message.contains("also an input"), "{arguments}: {message}");
        };
        assert_guarded(format!("check {input} -o {partner}"));
        // The others go by the ending, so it takes a link to reach the partner.
        std::os::unix::fs::symlink(partner, folder.path("link.json")).unwrap();
        for command in [
            "check",
            "survey",
            "evaluate --free 17",
            "predict --free 17 --slot 5ms",
            "predict --classic",
            "decode --bursts",
            "live --speed max",
        ] {
            assert_guarded(format!("{command} {input} -o link.json"));
        }
        std::fs::remove_file(folder.path("link.json")).unwrap();
    }
    assert!(pair() == before);
}
