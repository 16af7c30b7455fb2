//! `hopcast check`, on recordings. `radio/habits.rs` has it on radios.

use std::fs;

use serde_json::Value;

use crate::common::{failure, hopcast, json, json_values, stdout};
use crate::live::stream::number;

/// The verdict on `subject`, and its remedy.
pub fn verdict(report: &Value, subject: &str) -> String {
    let finding = report["findings"].as_array().unwrap().iter().find(|finding| finding["subject"] == subject).unwrap();
    format!("{} {}", finding["verdict"].as_str().unwrap(), finding["remedy"].as_str().unwrap_or_default()).trim().into()
}

#[test]
fn measures_a_known_error_finds_a_mirror_and_reports_no_address() {
    let folder = tempfile::tempdir().unwrap();
    let air = "--rate 4M --center 2427M --duration 1.2s --ppm 30 --advertisers 3 \
               --connection address=481ad7d7,csa=2,interval=7.5ms,map=0000000c00,ppm=0";
    stdout(&mut hopcast(folder.path(), &format!("simulate -o secret.sigmf-meta {air}")));
    let words = stdout(&mut hopcast(folder.path(), "check secret.sigmf-meta -o report.json"));
    let text = fs::read_to_string(folder.path().join("report.json")).unwrap();
    let report = json_values(&text).remove(0);
    for subject in ["samples", "clipping", "noise", "spectrum", "advertising", "carrier", "clock"] {
        assert_eq!(verdict(&report, subject), "ok", "{words}");
    }
    assert!((number(&report["figures"], "clock_ppm") - 30.0).abs() < 2.0, "{words}");
    assert!(
        text.len() < 4000
            && !["481ad7d7", "8e89bed6", "secret"].iter().any(|word| (text.clone() + &words).contains(word))
    );

    let released = json_values(include_str!("../fixtures/check-v1.json")).remove(0);
    for part in ["", "/figures", "/findings/0"] {
        let keys =
            |report: &Value| report.pointer(part).unwrap().as_object().unwrap().keys().cloned().collect::<Vec<_>>();
        assert!(keys(&released).iter().all(|key| keys(&report).contains(key)), "{text}");
    }

    let mirrored = json(folder.path(), "check secret.sigmf-meta --swap-iq --duration 0.3").remove(0);
    assert_eq!(
        (verdict(&mirrored, "spectrum").as_str(), &mirrored["sound"]),
        ("fault leave out --swap-iq", &false.into())
    );
}

#[test]
fn refuses_a_list_of_packets_and_an_endless_check() {
    let list = concat!(env!("CARGO_MANIFEST_DIR"), "/recordings/simulated-packets.jsonl");
    assert!(failure(hopcast(".".as_ref(), "check").arg(list), 1).contains("a recording of IQ"));
    assert!(failure(hopcast(".".as_ref(), "check --duration 601s").arg(list), 2).contains("600s at most"));
}
