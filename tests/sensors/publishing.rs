//! What sensors and fusion put on the broker.

use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::Value;
use tempfile::tempdir;

use super::mosquitto::{FUSION_STATUS, Mosquitto};
use crate::common::{hopcast, stdout};
use crate::process::Process;
use crate::simulate::truth::{lines, parameters_of};

fn unix_now_s() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64()
}

#[needs::test(mosquitto)]
fn a_sensor_sends_every_header_in_numbered_batches_and_payloads_only_on_request() {
    let folder = tempdir().unwrap();
    let broker = Mosquitto::start(folder.path());
    stdout(&mut hopcast(folder.path(), "simulate -o air.jsonl --duration 1s --connection map=37,busy=0.5"));
    let heard = lines(folder.path().join("air.jsonl"));
    let mut consumer = broker.consumer();
    for (name, option, most_digits) in [("brief", "", 4), ("whole", "--payloads", usize::MAX)] {
        let mut sensor =
            Process::start(&mut broker.hopcast(&format!("live air.jsonl --channels data --sensor {name} {option}")));
        let status = consumer.wait_for(&format!("sensors/{name}/status"), |status| status["state"] == "offline");
        assert!(sensor.child.wait().unwrap().success() && status["lost_messages"] == 0, "{status}");
        let batches = consumer.messages(&format!("sensors/{name}/packets/1-of-1"));
        for (sequence, batch) in batches.iter().enumerate() {
            assert!(batch["version"] == 1 && batch["sequence"] == sequence && batch["sensor"] == name, "{batch}");
            assert_eq!(batch["channels"], "1fffffffff");
        }
        let pdu = |packet: &Value| packet["pdu"].as_str().unwrap().to_owned();
        let sent: Vec<_> = batches.iter().flat_map(|batch| batch["packets"].as_array().unwrap()).map(pdu).collect();
        assert_eq!(
            sent,
            heard.iter().map(|p| pdu(p).chars().take(most_digits).collect::<String>()).collect::<Vec<_>>()
        );
    }
}

#[needs::test(mosquitto)]
fn two_processes_split_the_addresses_and_leave_their_connections_retained() {
    let folder = tempdir().unwrap();
    let broker = Mosquitto::start(folder.path());
    let air = "--connection address=481ad7d6,csa=1,interval=7.5ms --connection address=481ad7e9,csa=2,interval=7.5ms";
    stdout(&mut hopcast(folder.path(), &format!("simulate -o air.jsonl --duration 3s {air}")));
    let links = lines(folder.path().join("air.truth.json")).remove(0)["connections"].take();
    let mut consumer = broker.consumer();
    let fusions = ["1-of-2", "2-of-2"].map(|share| {
        let fusion = Process::start(&mut broker.hopcast(&format!("fuse --wait 30s --share {share}")));
        consumer.wait_for(&format!("fusion/{share}/status"), |status| status["state"] == "online");
        fusion
    });
    let _sensor = Process::start(&mut broker.hopcast("live air.jsonl --channels data --sensor only --shares 2"));
    for (number, mut fusion) in fusions.into_iter().enumerate() {
        let [own, other] = [number, 1 - number].map(|number| links[number]["access_address"].as_str().unwrap());
        let is_true = |told: &Value| parameters_of(told) == parameters_of(&links[number]);
        consumer.wait_for(&format!("connections/{own}"), is_true);
        fusion.stop();
        assert!(fusion.log().contains(own) && !fusion.log().contains(other));
        broker.consumer().wait_for(&format!("connections/{own}"), is_true);
    }
}

#[needs::test(mosquitto)]
fn forecasts_tell_unix_time() {
    let folder = tempdir().unwrap();
    let broker = Mosquitto::start(folder.path());
    stdout(&mut hopcast(folder.path(), "simulate -o air.jsonl --duration 60s --connection address=481ad7d7"));
    let mut consumer = broker.consumer();
    let _fusion = Process::start(&mut broker.hopcast("fuse --wait 30s"));
    consumer.wait_for(FUSION_STATUS, |status| status["state"] == "online");
    let before_s = unix_now_s();
    let _sensor = Process::start(&mut broker.hopcast("live air.jsonl --sensor only"));
    let forecast = consumer.wait_for("forecasts/481ad7d7", |forecast| forecast["accesses"][0]["unix_time_s"].is_f64());
    let number = |value: &Value, key: &str| value[key].as_f64().unwrap();
    let clock = &forecast["clock"];
    let unix_of = |time_s| number(clock, "unix_time_s") + (time_s - number(clock, "time_s")) * number(clock, "rate");
    assert!((before_s - 0.1..unix_now_s() + 0.1).contains(&unix_of(number(&forecast, "time_s"))), "{clock}");
    for access in forecast["accesses"].as_array().unwrap() {
        assert!((number(access, "unix_time_s") - unix_of(number(access, "time_s"))).abs() < 1e-6, "{access}");
    }
}
