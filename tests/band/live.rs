//! Surveys and slots in the stream and over MQTT.

use serde_json::Value;

use super::{HEARD, OFFICE, busy, fixtures, holds, lines, listed, number, rows, schedules, simulate, survey};
use crate::common::json;
use crate::process::Process;
use crate::sensors::mosquitto::{FUSION_STATUS, Mosquitto};

fn of_type<'a>(stream: &'a [Value], kind: &str) -> Vec<&'a Value> {
    stream.iter().filter(|line| line["type"] == kind).collect()
}

#[test]
fn the_stream_warns_of_beacons_before_they_come_and_ends_with_the_files_survey() {
    let folder = listed(&format!("{OFFICE} --duration 6s"));
    let stream =
        json(folder.path(), &format!("live all.jsonl {HEARD} --speed max --free zigbee:18 --free 2449M-2451M"));
    let (surveys, whole) = (of_type(&stream, "survey"), survey(folder.path(), &format!("all.jsonl {HEARD}")));
    assert!((5..=7).contains(&surveys.len()));
    assert!(["channels", "settings"].iter().all(|list| surveys[surveys.len() - 1][list] == whole[list]));

    let lists: Vec<_> = of_type(&stream, "slots").into_iter().filter(|list| list["band"] == "zigbee:18").collect();
    assert!(lists.len() > 40 && 2 * lists.len() == of_type(&stream, "slots").len());
    let beacons = lines(folder.path(), "air.bursts.jsonl");
    let middles = beacons
        .iter()
        .filter(|burst| burst["modulation"] == "dsss")
        .map(|burst| number(burst, "time_s") + number(burst, "duration_s") / 2.0);
    let middles: Vec<_> = middles.filter(|middle_s| *middle_s > 4.0).collect();
    let is_warned_of = |&&middle_s: &&f64| {
        let list = lists.iter().rfind(|list| number(list, "time_s") < middle_s - 0.05).unwrap();
        let slot = rows(list, "slots").iter().rfind(|slot| number(slot, "time_s") <= middle_s).unwrap();
        assert!((number(slot, "time_s") * 200.0 + 1e-6).fract() < 1e-5, "{slot}");
        number(slot, "overall_probability") < 0.3
    };
    assert!(middles.len() > 50 && middles.iter().filter(is_warned_of).count() + 2 >= middles.len());
}

#[test]
fn iq_is_surveyed_unless_only_ble_is_wanted() {
    let folder = tempfile::tempdir().unwrap();
    simulate(folder.path(), "-o air.sigmf-meta --rate 4M --center 2449M --repeater frequency=2450M --duration 1.2s");
    let stream = json(folder.path(), "live air.sigmf-meta --speed max");
    assert_eq!(of_type(&stream, "survey").into_iter().map(schedules).collect::<Vec<_>>(), [["other 8.0"]; 2]);
    assert!(of_type(&json(folder.path(), "live air.sigmf-meta --speed max --ble-only"), "survey").is_empty());
}

#[needs::test(mosquitto)]
fn fusion_publishes_one_survey_and_slots_from_its_sensors_bursts() {
    let air = "--connection count=2,csa=2,map=37,interval=7.5ms --access-point networks=2 --duration 60s";
    let [low, high] = ["--channels 0-17", "--channels 14-36 --ppm 15"].map(|sensor| listed(&format!("{air} {sensor}")));
    let broker = Mosquitto::start(low.path());
    let mut consumer = broker.consumer();
    let _fusion = Process::start(&mut broker.hopcast("fuse --wait 30s --free wifi:6 --slot 2ms --horizon 300ms"));
    consumer.wait_for(FUSION_STATUS, |status| status["state"] == "online");
    let _sensors = [("low", &low, "0-17"), ("high", &high, "14-36")].map(|(name, folder, channels)| {
        let mut sensor = broker.hopcast(&format!("live --speed 2 --channels {channels} --sensor {name} --free 16"));
        Process::start(sensor.arg(folder.path().join("all.jsonl")))
    });

    // Neither hears all of Wi-Fi's channel 6, and both hear its beacons.
    let joined = consumer
        .wait_for("survey", |survey| busy(survey, "wifi:6").is_some() && schedules(survey) == ["wifi 102.4"; 2]);
    assert!(joined["version"] == 1 && busy(&joined, "wifi:11").is_some() && busy(&joined, "802.15.4:12").is_some());
    let is_taken = |slot: &&Value| {
        slot["overall_probability"].as_f64().is_some_and(|clear| clear < 0.2) && number(slot, "probability") > 0.9
    };
    let slots = consumer.wait_for("slots/wifi:6", |list| rows(list, "slots").iter().filter(is_taken).count() >= 4);
    let own = consumer.wait_for("sensors/high/survey", |survey| survey["sensor"] == "high");
    assert!(busy(&own, "wifi:11").is_some() && busy(&own, "wifi:6").is_none());
    let own_slots = consumer.wait_for("sensors/low/slots/16", |list| rows(list, "slots").len() == 50);

    for (now, stem) in
        [(joined, "fusion-survey"), (slots, "fusion-slots"), (own, "sensor-survey"), (own_slots, "sensor-slots")]
    {
        let mut then = lines(&fixtures(), &format!("{stem}-v1.json")).remove(0);
        // Which causes are named depends on the air.
        if let Some(Value::Object(causes)) = then.pointer_mut("/channels/0/causes") {
            causes.clear();
        }
        // A replay that is sped up has no place in Unix time.
        if let Some(Value::Object(clock)) = then.get_mut("clock") {
            clock.retain(|field, _| field == "sensor" || field == "session");
        }
        assert!(now["version"] == then["version"] && holds(&now, &then), "{stem}: {now}");
    }
}
