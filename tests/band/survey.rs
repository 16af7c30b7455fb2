//! `hopcast survey`, of one input and of several.

use std::fs;

use serde_json::{Value, json};
use tempfile::tempdir;

use super::{OFFICE, busy, listed, number, rows, schedules, simulate, survey};
use crate::common::{hopcast, stdout};

fn setting<'a>(survey: &'a Value, stack: &str) -> Option<&'a str> {
    rows(survey, "settings").iter().find(|setting| setting["stack"].as_str().unwrap().starts_with(stack))?["text"]
        .as_str()
}

#[test]
fn busy_is_the_union_and_the_settings_name_the_quiet_channels() {
    let burst = |time_s: f64, duration_s: f64, megahertz: f64, width: f64, kind: &str| {
        let burst = json!({"time_s": time_s, "duration_s": duration_s, "frequency_hz": megahertz * 1e6, "width_hz": width * 1e6, "kind": kind});
        format!("{burst}\n")
    };
    let air = [
        burst(0.0, 0.2, 2412.0, 16.6, "wifi"),
        burst(0.1, 0.2, 2405.0, 2.0, "802.15.4"),
        burst(0.5, 0.1, 2430.0, 2.0, "802.15.4"),
        burst(1.0, 0.0, 2430.0, 2.0, "other"),
    ];
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("a.jsonl"), air.concat()).unwrap();
    // From 2401 to 2447 MHz.
    let found = survey(folder.path(), "a.jsonl --channels 0-20,37,38");
    let first = &rows(&found, "channels")[0];
    assert_eq!((&first["band"], &first["busy"]), (&json!("802.15.4:11"), &json!(0.3)));
    assert_eq!(first["causes"], json!({"wifi": 0.2, "802.15.4": 0.2}));
    assert_eq!(
        ["802.15.4:19", "802.15.4:20", "wifi:6", "wifi:7"].map(|band| busy(&found, band)),
        [Some(0.0), None, Some(0.1), None]
    );
    for (stack, text) in [
        ("Contiki-NG", "#define TSCH_CONF_DEFAULT_HOPPING_SEQUENCE (uint8_t[]){ 15, 17, 18, 19 }"),
        ("OpenThread", "dataset channel 18\ndataset channelmask 0x000e8000\ndataset commit active"),
        ("Zigbee2MQTT", "advanced:\n  channel: 15"),
        ("hostapd", "channel=6\nchanlist=5 6"),
        ("HCI", "00 ee 1f 00 00"),
    ] {
        assert_eq!(setting(&found, stack), Some(text));
        assert!(stdout(&mut hopcast(folder.path(), "survey a.jsonl --channels 0-20,37,38")).contains(text));
    }
}

#[test]
fn packets_alone_rank_nothing() {
    let folder = listed(&format!("{OFFICE} --duration 2s"));
    let found = survey(folder.path(), "air.jsonl");
    assert!(
        rows(&found, "settings").is_empty() && rows(&found, "channels").iter().all(|row| row["busy"].is_null()),
        "{found}"
    );
    assert_eq!(rows(&found, "emitters").len(), 3);
}

#[test]
fn iq_gives_the_survey_that_its_truth_does() {
    let air = "--connections 2 --access-point channel=1,interval=40ms --zigbee channel=13 --center 2412M --duration 1s";
    let folder = listed(air);
    simulate(folder.path(), &format!("-o iq.sigmf-meta {air}"));
    let (heard, truth) = (survey(folder.path(), "iq.sigmf-meta"), survey(folder.path(), "all.jsonl --channels 0-8"));
    assert_eq!(schedules(&heard), ["wifi 40.0"]);
    for band in ["wifi:1", "802.15.4:12", "802.15.4:13", "ble:4"] {
        let [heard, truth] = [&heard, &truth].map(|survey| busy(survey, band).unwrap());
        assert!(truth > 0.05 && (heard - truth).abs() < 0.01, "{band}: {heard} for {truth}");
    }
}

#[test]
fn sensors_make_one_survey_whether_or_not_their_clocks_can_be_aligned() {
    let radios = "--access-point networks=2 --oven frequency=2460M --repeater frequency=2410M --duration 8s";
    for (links, are_aligned) in [("--connection count=2,csa=2,map=37", true), ("", false)] {
        let sensors = ["--channels 0-17,37,38", "--channels 14-36,39 --ppm 15 --clock-offset 100s", "--channels all"];
        let folders = sensors.map(|sensor| listed(&format!("{links} {radios} {sensor}")));
        for (folder, channels) in folders.iter().zip(["0-17,37,38", "14-36,39"]) {
            // Only a file that says what was listened to can stand beside one that heard other channels.
            let path = folder.path().join("all.jsonl");
            let list = fs::read_to_string(&path).unwrap();
            let start_s = if channels.starts_with('0') { 0.0 } else { 100.0 };
            let each = if start_s == 0.0 { 2402..=2440 } else { 2434..=2480 }.step_by(2);
            let marks = each.map(|mhz| {
                format!(
                    "{}\n",
                    json!({"time_s": start_s, "duration_s": 0, "frequency_hz": mhz * 1_000_000_u64, "width_hz": 1e6})
                )
            });
            fs::write(path, marks.chain([list]).collect::<String>()).unwrap();
        }
        let [low, high] = [0, 1].map(|sensor| folders[sensor].path().join("all.jsonl"));
        let output = hopcast(folders[2].path(), "survey --json").args([low, high]).output().unwrap();
        let (joined, notes) =
            (serde_json::from_slice(&output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap());
        assert_eq!(notes.contains("surveyed alone"), !are_aligned, "{notes}");

        let whole = survey(folders[2].path(), "all.jsonl --channels all");
        assert_eq!(schedules(&joined), schedules(&whole));
        for row in rows(&whole, "channels") {
            let band = row["band"].as_str().unwrap();
            let is_split = ["wifi:5", "wifi:6", "wifi:7"].contains(&band) && !are_aligned;
            assert!(
                busy(&joined, band).map_or(is_split, |busy| (busy - number(row, "busy")).abs() < 0.01),
                "{row} in {joined}"
            );
        }
        let wifi = |survey| {
            rows(survey, "emitters")
                .iter()
                .filter(|row| row["kind"] == "wifi")
                .map(|row| number(row, "share"))
                .sum::<f64>()
        };
        assert!((wifi(&joined) - wifi(&whole)).abs() < 0.005, "{joined}");
    }
}

#[test]
fn a_list_of_packets_adds_its_share_to_the_busiest_list_of_bursts() {
    let folder = listed(&format!("{OFFICE} --duration 2s"));
    simulate(folder.path(), "-o quiet.jsonl --access-point --duration 2s");
    let channel = |inputs: &str| {
        let found = survey(folder.path(), &format!("{inputs} --channels all"));
        rows(&found, "channels").iter().find(|row| row["band"] == "wifi:6").unwrap().clone()
    };
    let (ble, others) = (number(&channel("air.jsonl")["causes"], "ble"), number(&channel("air.bursts.jsonl"), "busy"));
    assert!(ble > 0.002 && others > 0.02, "{ble}, {others}");
    for inputs in
        ["air.jsonl air.bursts.jsonl", "air.bursts.jsonl air.jsonl", "air.jsonl quiet.bursts.jsonl air.bursts.jsonl"]
    {
        let joined = channel(inputs);
        assert_eq!(joined["causes"]["ble"], ble, "{inputs}");
        assert!((number(&joined, "busy") - (ble + others - ble * others)).abs() < 1e-5, "{inputs}: {joined}");
    }
}
