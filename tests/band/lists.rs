//! Bursts, slots and surveys in files.

use std::fs;

use tempfile::tempdir;

use super::{fixtures, holds, lines, number, rows, simulate};
use crate::common::{failure, hopcast, json, stdout};

const ENDINGS: &[&str] =
    if cfg!(feature = "hdf5") { &["jsonl", "json", "csv", "h5"] } else { &["jsonl", "json", "csv"] };

#[test]
fn bursts_come_back_from_every_list_and_are_annotated() {
    let folder = tempdir().unwrap();
    simulate(
        folder.path(),
        "-o air.sigmf-meta --access-point frames=200 --zigbee channel=19,frames=80 --duration 120ms",
    );
    let outputs: String = ENDINGS.iter().chain(&["sigmf-meta"]).map(|ending| format!(" -o b.{ending}")).collect();
    let bursts = json(folder.path(), &format!("decode air.sigmf-meta --bursts{outputs}"));
    assert!(bursts.len() > 30);
    for ending in ENDINGS {
        assert_eq!(json(folder.path(), &format!("decode b.{ending} --bursts")), bursts, "{ending}");
    }
    let meta = lines(folder.path(), "b.sigmf-meta").remove(0);
    assert_eq!(rows(&meta, "annotations").len(), bursts.len());
    for (annotation, burst) in rows(&meta, "annotations").iter().zip(&bursts) {
        assert_eq!((&annotation["hopcast:burst"], &annotation["core:label"]), (burst, &burst["kind"]));
        assert!((number(annotation, "core:sample_start") - 20e6 * number(burst, "time_s")).abs() < 1.0);
    }
    assert!(
        failure(&mut hopcast(folder.path(), "decode air.sigmf-meta --bursts -o b.pcapng"), 2).contains("no bursts")
    );
}

#[test]
fn a_bad_burst_is_refused_with_its_place_and_a_remedy() {
    let folder = tempdir().unwrap();
    let good = r#"{"time_s":1,"duration_s":0.001,"frequency_hz":2437e6,"width_hz":2e6,"kind":"wifi"}"#;
    for (right, wrong, remedy) in [
        ("2437e6", "2437", "in hertz"),
        ("2437e6", "5180e6", "other bands"),
        ("0.001", "-1", "from 0 to 3600"),
        ("0.001", "3601", "from 0 to 3600"),
        (":2e6", ":2", "from 1000"),
        ("wifi", "lora", "802.15.4"),
        ("duration_s", "length_s", "has no duration_s"),
    ] {
        fs::write(folder.path().join("a.jsonl"), format!("{good}\n{}\n", good.replace(right, wrong))).unwrap();
        let message = failure(&mut hopcast(folder.path(), "survey a.jsonl"), 1);
        assert!(["a.jsonl", "line 2", remedy].iter().all(|words| message.contains(words)), "{message}");
    }
}

#[test]
fn each_stored_list_of_bursts_opens() {
    let bursts = lines(&fixtures(), "bursts.jsonl");
    let annotated =
        lines(&fixtures(), "burst-annotated.sigmf-meta").remove(0)["annotations"][0]["hopcast:burst"].take();
    let found = json(&fixtures(), "decode burst-annotated.sigmf-meta --bursts");
    assert!(
        found.len() == 1 && (number(&found[0], "time_s") - number(&annotated, "time_s")).abs() < 10e-6,
        "{found:?}"
    );
    for ending in ENDINGS {
        assert_eq!(json(&fixtures(), &format!("decode bursts.{ending} --bursts")), bursts, "{ending}");
    }
}

#[test]
fn slots_windows_and_surveys_keep_every_stored_field_and_column() {
    let scratch = tempdir().unwrap();
    let table = scratch.path().join("out.csv");
    for (command, stem, ending) in [
        ("predict --free 20 --slot 5ms", "slots", "jsonl"),
        ("predict --free 20 --horizon 50ms", "windows-overall", "jsonl"),
        ("survey", "survey", "json"),
    ] {
        let now =
            stdout(hopcast(&fixtures(), &format!("{command} bursts.jsonl --channels 19-20 --json -o")).arg(&table));
        let now = crate::common::json_values(&now).remove(0);
        assert!(holds(&now, &lines(&fixtures(), &format!("{stem}.{ending}"))[0]), "{now}");
        let then = fs::read_to_string(fixtures().join(format!("{stem}.csv"))).unwrap();
        assert!(fs::read_to_string(&table).unwrap().starts_with(then.lines().next().unwrap()), "{stem}");
    }
    simulate(scratch.path(), "-o air.jsonl --access-point");
    assert!(holds(&lines(scratch.path(), "air.truth.json")[0], &lines(&fixtures(), "emitters.truth.json")[0]));
    let stream = json(&fixtures(), "live bursts.jsonl --channels 19-20 --speed max --free 20 --horizon 10ms");
    for then in lines(&fixtures(), "live-stream-band-v1.jsonl") {
        assert!(stream.iter().any(|now| now["type"] == then["type"] && holds(now, &then)), "{then}");
    }
}

#[test]
fn the_score_of_slots_keeps_every_stored_field() {
    let now = json(&fixtures(), "evaluate bursts.jsonl --channels 19-20 --free 20").remove(0);
    let then = lines(&fixtures(), "evaluation-slots.json").remove(0);
    assert!(holds(&now, &then), "{now}");
    for part in ["/slots/field", "/slots/all/slots", "/slots/all/share_clear"] {
        assert_eq!(now.pointer(part).unwrap(), then.pointer(part).unwrap(), "{part}");
    }
}

#[test]
fn one_burst_stamped_far_too_late_is_named_and_left_out() {
    let (folder, mut bursts) = (tempdir().unwrap(), lines(&fixtures(), "bursts.jsonl"));
    let mut wild = bursts[20].clone();
    wild["time_s"] = 701.into();
    bursts.insert(20, wild);
    let list: String = bursts.iter().map(|burst| format!("{burst}\n")).collect();
    fs::write(folder.path().join("bursts.jsonl"), list).unwrap();
    let survey = "survey bursts.jsonl --channels 19-20";
    assert!(failure(&mut hopcast(folder.path(), survey), 0).contains("burst 21 is stamped 700 s after"));
    assert_eq!(json(folder.path(), survey), json(&fixtures(), survey));
}
