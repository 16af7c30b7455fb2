//! Each output holds what its truth says.

use std::fs;
use std::path::Path;

use serde_json::Value;
use tempfile::tempdir;

use super::truth::{lines, parameters, seconds, share_found};
use crate::common::{hopcast, json, stdout, tool};
use crate::process::{Process, wait_for};

fn simulate(folder: &Path, arguments: &str) {
    stdout(&mut hopcast(folder, &format!("simulate {arguments}")));
}

#[test]
fn the_same_seed_gives_the_same_bytes_and_another_seed_does_not() {
    let folder = tempdir().unwrap();
    let samples = |seed: u32| {
        let arguments = format!("simulate -o - --rate 4M --duration 20ms --wifi 500 --connections 20 --seed {seed}");
        hopcast(folder.path(), &arguments).output().unwrap().stdout
    };
    assert_eq!(samples(1).len(), 2 * 80_000);
    assert!(samples(1) == samples(1) && samples(1) != samples(2));
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn iq_in_every_sample_format_decodes_to_its_truth() {
    let folder = tempdir().unwrap();
    for format in ["ci8", "cu8", "ci16", "cf32"] {
        let air = "--train count=30,channel=38,level=25 --rate 4M --center 2426.5M --ppm 10";
        simulate(folder.path(), &format!("-o air.sigmf-meta --format {format} {air}"));
        let decoded = json(folder.path(), "decode air.sigmf-meta");
        assert_eq!(share_found(&lines(folder.path().join("air.truth.jsonl")), &decoded, 0.0, 0.2e-6), 1.0, "{format}");
    }
}

#[test]
fn ubertooth_captures_decode_to_their_truth_through_a_wrap_of_the_clock() {
    let folder = tempdir().unwrap();
    for (name, fault) in [("u.ubertooth", ""), ("u.bits", ""), ("u.pcap", ""), ("u.pcap", "--late-stamps")] {
        let air =
            "--connection interval=7.5ms,map=4,including=22,busy=0.5 --channel 22 --duration 2s --clock-offset 327s";
        simulate(folder.path(), &format!("-o {name} {air} {fault}"));
        let truth = lines(folder.path().join("u.truth.jsonl"));
        let decoded = json(folder.path(), &format!("decode {name} --channels 22"));
        let zero_s = if name == "u.pcap" { seconds(&truth[0]) - seconds(&decoded[0]) } else { 327.0 };
        assert_eq!(share_found(&truth, &decoded, zero_s, 1e-6), 1.0, "{name} {fault}");
    }
}

#[test]
fn a_packet_list_gives_the_true_connections_and_future() {
    let folder = tempdir().unwrap();
    let air =
        "--connection csa=1,hop=9,interval=15ms,map=1ffffffc00 --connection csa=2,counter=65500,at=2s,map=12,announced";
    simulate(folder.path(), &format!("-o air.jsonl {air} --duration 20s"));
    let truth = lines(folder.path().join("air.truth.json")).remove(0);
    let found = json(folder.path(), "analyze air.jsonl --channels data").remove(0);
    assert_eq!(parameters(&found), parameters(&truth));
    assert_eq!((&truth["version"], &truth["connections"][0]["hop_increment"]), (&1.into(), &9.into()));
    let predicted = json(folder.path(), "predict air.jsonl --channels data --horizon 2s");
    for access in lines(folder.path().join("air.future.jsonl")) {
        let is_it = |p: &Value| p["channel"] == access["channel"] && (seconds(p) - seconds(&access)).abs() < 5e-6;
        assert!(predicted.iter().any(is_it), "{access}");
    }
}

#[needs::test(tshark)]
fn wireshark_recognises_every_set_up_and_control_pdu() {
    let tshark = tool("tshark");
    let folder = tempdir().unwrap();
    let changes = "at=0.2s,map=10,interval=25ms,phy=2M,announced,at=0.6s,end,announced";
    simulate(
        folder.path(),
        &format!("-o air.pcapng --duration 1s --connection setup=38,{changes} --connection setup=5"),
    );
    let summary = stdout(std::process::Command::new(tshark).arg("-r").arg(folder.path().join("air.pcapng")));
    let set_up = ["ADV_IND", "CONNECT_IND", "AUX_ADV_IND", "AUX_CONNECT_REQ", "AUX_CONNECT_RSP"];
    let control = ["LL_CHANNEL_MAP_IND", "LL_CONNECTION_UPDATE_IND", "LL_PHY_UPDATE_IND", "LL_TERMINATE_IND"];
    for name in set_up.into_iter().chain(control) {
        assert!(summary.lines().any(|line| line.ends_with(&format!(" {name}"))), "{name}");
    }
}

#[test]
fn a_signal_leaves_no_unfinished_file() {
    let folder = tempfile::tempdir().unwrap();
    let files = || std::fs::read_dir(folder.path()).unwrap().count();
    let mut simulation = Process::start(&mut hopcast(folder.path(), "simulate -o air.sigmf-meta --duration 60s"));
    wait_for("a draft", || (files() > 0).then_some(()));
    simulation.signal(rustix::process::Signal::TERM);
    assert!(!simulation.end().success());
    assert_eq!(files(), 0);
}
