//! Real traffic, and the script that fetches the paper's dataset.

use std::fs;
use std::ops::Range;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::tempdir;

use super::{assert_within, document, number};
use crate::common::{failure, hopcast, json_values, real_data, stdout, tool};

fn evaluated(set: &str, options: &str) -> Value {
    document(&real_data(&format!("insectt/{set}")), &format!("evaluate . {options}"))
}

/// The paper gives a median of 23 µs and a 95th percentile of 236 µs.
#[needs::test(real_data)]
fn the_papers_method_gives_the_papers_tail_against_first_packets_only() {
    let result = evaluated("dataset_ubertooth/set_1", "--method paper");
    assert_within(&result, "/total/first_packets/median_us", 12.0..=30.0);
    assert_within(&result, "/total/first_packets/p95_us", 200.0..=260.0);
    assert_within(&result, "/total/anchors/p95_us", 40.0..=90.0);
}

#[needs::test(real_data)]
fn the_forecast_is_exact_and_its_sigma_honest_on_real_clocks() {
    for (set, rms_us) in
        [("dataset_ubertooth/set_1", 20.0), ("dataset_ubertooth/set_3", 20.0), ("dataset_hackrf/set_2", 150.0)]
    {
        let result = evaluated(set, "");
        assert_within(&result, "/total/recall", 0.97..=1.0);
        assert_within(&result, "/total/anchors/rms_us", 1.0..=rms_us);
        assert_within(&result, "/total/anchors/within_two_sigma", 0.92..=0.98);
    }
}

/// The packets within `seconds`, less every seventh, on a clock that is 77 s ahead and 300 ppm fast.
fn write_distorted(packets: &[Value], seconds: Range<f64>, path: &Path) {
    let kept = packets.iter().filter(|packet| seconds.contains(&number(packet, "/time_s")));
    let lines = kept.enumerate().filter(|(index, _)| index % 7 != 6).map(|(_, packet)| {
        let mut packet = packet.clone();
        packet["time_s"] = (77.0 + 1.0003 * number(&packet, "/time_s")).into();
        format!("{packet}\n")
    });
    fs::write(path, lines.collect::<String>()).unwrap();
}

#[needs::test(real_data)]
fn compare_recovers_faults_added_to_real_traffic_and_fits_no_other_time_of_it() {
    for name in ["insectt/dataset_ubertooth/set_3", "insectt/dataset_hackrf/set_2", "captures/csa2-33-minutes.pcapng"] {
        let real = real_data(name);
        let folder = tempdir().unwrap();
        let packets = json_values(&stdout(hopcast(folder.path(), "decode --json").arg(&real)));
        write_distorted(&packets, 0.0..80.0, &folder.path().join("early.jsonl"));
        write_distorted(&packets, 90.0..170.0, &folder.path().join("late.jsonl"));
        let result = &json_values(&stdout(hopcast(folder.path(), "compare --json").arg(&real).arg("late.jsonl")))[0];
        let offset_s = 77.0 + 0.0003 * number(result, "/agreement/clock/offset_at_s");
        assert_within(result, "/agreement/clock/offset_s", offset_s - 1e-6..=offset_s + 1e-6);
        assert_within(result, "/agreement/clock/skew_ppm", 299.99..=300.01);
        let missed = number(result, "/agreement/packets/both") / 6.0;
        assert_within(result, "/agreement/packets/missed_by_b", missed - 2.0..=missed + 2.0);
        assert!(document(folder.path(), "compare early.jsonl late.jsonl")["agreement"].is_null(), "{name}");
    }
}

#[needs::test(git)]
fn the_script_fetches_the_named_commit_whole_or_not_at_all() {
    let (git, bash) = (tool("git"), tool("bash"));
    let folder = tempdir().unwrap();
    let origin = folder.path().join("origin");
    fs::create_dir_all(origin.join("set_1")).unwrap();
    let git = |arguments: &str| {
        let identity = "-c user.name=test -c user.email=test@example.invalid -c commit.gpgsign=false";
        stdout(Command::new(&git).current_dir(&origin).args(identity.split(' ')).args(arguments.split(' ')))
    };
    git("init --quiet");
    let [wanted, _] = ["wanted", "later"].map(|version| {
        fs::write(origin.join("set_1/metadata.json"), version).unwrap();
        git("add .");
        git("commit --quiet -m data");
        git("rev-parse --short HEAD")
    });
    let fetch = |commit: &str, into: &str| {
        let mut command = Command::new(&bash);
        command.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("scripts/fetch-dataset")).arg(into);
        command.current_dir(&folder).env("HOPCAST_DATASET_URL", &origin).env("HOPCAST_DATASET_COMMIT", commit.trim());
        command
    };

    assert!(failure(&mut fetch("0000000", "dataset"), 1).contains("has no commit"));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    for _ in 0..2 {
        assert!(stdout(&mut fetch(&wanted, "dataset")).ends_with("  dataset/set_1\n"));
    }
    assert_eq!(fs::read_to_string(folder.path().join("dataset/set_1/metadata.json")).unwrap(), "wanted");
    assert!(failure(&mut fetch(&wanted, "origin"), 1).contains("name another folder"));
}
