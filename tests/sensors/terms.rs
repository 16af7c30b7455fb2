//! Brokers that refuse some of what is asked of them.

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};

use tempfile::{TempDir, tempdir};

use super::mosquitto::{FUSION_STATUS, Mosquitto};
use crate::common::{failure, hopcast, stdout};
use crate::process::Process;

const FORECASTS: &str = "forecasts/481ad7d7";

fn with_air() -> TempDir {
    let folder = tempdir().unwrap();
    let air = "--duration 200s --no-truth --connection address=481ad7d7,csa=2,interval=7.5ms";
    stdout(&mut hopcast(folder.path(), &format!("simulate -o air.jsonl {air}")));
    folder
}

fn with_settings(settings: &str) -> (TempDir, Mosquitto) {
    let folder = with_air();
    let acl = "topic readwrite hopcast/v1/default/sensors/s/status\ntopic write hopcast/v1/default/fusion/#\n";
    fs::write(folder.path().join("acl"), acl).unwrap();
    let broker = Mosquitto::start_with(folder.path(), &format!("allow_anonymous true\n{settings}"));
    (folder, broker)
}

#[needs::test(mosquitto)]
fn an_access_list_is_named_by_the_sensor_and_by_fusion() {
    let (_folder, broker) = with_settings("acl_file acl");
    let message = failure(&mut broker.hopcast("live air.jsonl --duration 0.2 --sensor other"), 1);
    assert!(message.contains("sensors/other/+ (not authorised)") && message.contains("refused every"), "{message}");

    let mut fusion = Process::start(&mut broker.hopcast("fuse"));
    let mut sensor = Process::start(&mut broker.hopcast("live air.jsonl --sensor s"));
    sensor.wait_for_log("refuses to publish on hopcast/v1/default/sensors/s/packets/+ (not authorised)");
    sensor.wait_for_log("unpublished");
    fusion.wait_for_log("nothing has come on hopcast/v1/default/sensors/+/packets/1-of-1");
    [&mut sensor, &mut fusion].into_iter().for_each(Process::stop);
    assert!(!sensor.log().contains("sensors/s/+") && !fusion.log().contains("refuses"));
}

/// Gives what the sensor and fusion said, once fusion has forecast through a broker with these settings.
fn forecasts_despite(settings: &str, check: impl Fn(&serde_json::Value)) -> String {
    let (_folder, broker) = with_settings(settings);
    let mut consumer = broker.consumer();
    let mut fusion = Process::start(&mut broker.hopcast("fuse --wait 30s"));
    consumer.wait_for(FUSION_STATUS, |status| status["state"] == "online");
    let mut sensor = Process::start(&mut broker.hopcast("live air.jsonl --sensor s --payloads"));
    check(&consumer.wait_for(FORECASTS, |forecast| forecast["accesses"][0]["probability"].as_f64() > Some(0.5)));
    consumer.wait_for("connections/481ad7d7", |connection| connection["state"] == "locked");
    [&mut sensor, &mut fusion].into_iter().for_each(Process::stop);
    sensor.log() + &fusion.log()
}

fn ends_with_its_accesses(forecast: &serde_json::Value) {
    let (horizon_s, count) = (forecast["horizon_s"].as_f64().unwrap(), forecast["accesses"].as_array().unwrap().len());
    assert!(horizon_s < 0.1 && horizon_s <= 7.6e-3 * (count + 1) as f64, "{forecast}");
}

#[needs::test(mosquitto)]
fn messages_are_cut_to_an_announced_limit_without_a_reconnection() {
    let said = forecasts_despite("max_packet_size 1400", ends_with_its_accesses);
    assert!(said.contains("cut short") && !said.contains("no connection") && !said.contains("were lost"), "{said}");
}

#[needs::test(mosquitto)]
fn an_unannounced_limit_is_found_and_named() {
    let said = forecasts_despite("message_size_limit 1400", ends_with_its_accesses);
    assert!(said.contains("refused a message of") && said.contains("message_size_limit"), "{said}");
}

#[needs::test(mosquitto)]
fn a_limit_below_the_last_will_is_named() {
    for limit in ["message_size_limit 10", "max_packet_size 60"] {
        let folder = tempdir().unwrap();
        let broker = Mosquitto::start_with(folder.path(), &format!("allow_anonymous true\n{limit}"));
        Process::start(&mut broker.hopcast("fuse")).wait_for_log("not even the last will");
    }
}

#[needs::test(mosquitto)]
fn a_broker_without_retain_or_acknowledgements_works() {
    let (_folder, broker) = with_settings("retain_available false\nmax_qos 0");
    let mut fusion = Process::start(&mut broker.hopcast("fuse"));
    let mut sensor = Process::start(&mut broker.hopcast("live air.jsonl --sensor s"));
    fusion.wait_for_log("481ad7d7 locked");
    [&mut sensor, &mut fusion].into_iter().for_each(Process::stop);
    for said in [sensor.log(), fusion.log()] {
        assert!(said.matches("retains no messages").count() == 1 && !said.contains("no connection"), "{said}");
    }
}

/// A stand-in for a broker that Mosquitto cannot play. `answer` takes each packet's type and body.
fn stand_in(answer: fn(u8, &[u8], &mut TcpStream) -> bool) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            while read_packet(&mut client).is_some_and(|(kind, body)| answer(kind, &body, &mut client)) {}
        }
    });
    address
}

fn read_packet(client: &mut TcpStream) -> Option<(u8, Vec<u8>)> {
    let mut byte = || {
        let mut one = [0];
        client.read_exact(&mut one).ok().map(|()| one[0])
    };
    let (kind, low) = (byte()? >> 4, usize::from(byte()?));
    let mut body = vec![0; if low < 128 { low } else { low - 128 + 128 * usize::from(byte()?) }];
    client.read_exact(&mut body).ok().map(|()| (kind, body))
}

const CONNECT: u8 = 1;
const SUBSCRIBE: u8 = 8;

#[test]
fn a_broker_of_version_3_is_named_whether_it_answers_or_hangs_up() {
    /// The protocol's level follows its name.
    fn is_version_3(connect: &[u8]) -> bool {
        connect[6] == 4
    }
    let answers = stand_in(|_, body, client| {
        client.write_all(&[0x20, 2, 0, u8::from(!is_version_3(body))]).ok();
        false
    });
    let hangs_up = stand_in(|_, body, client| is_version_3(body) && client.write_all(&[0x20, 2, 0, 5]).is_err());
    for address in [answers, hangs_up] {
        let message = failure(&mut hopcast(".".as_ref(), &format!("fuse --broker {address}")), 1);
        assert!(message.contains("speaks only MQTT 3.1.1"), "{message}");
    }
}

#[test]
fn a_refused_subscription_ends_fusion() {
    let address = stand_in(|kind, body, client| match kind {
        CONNECT => client.write_all(&[0x20, 3, 0, 0, 0]).is_ok(),
        SUBSCRIBE => client.write_all(&[0x90, 5, body[0], body[1], 0, 0, 0x87]).is_ok(),
        _ => true,
    });
    let message = failure(&mut hopcast(".".as_ref(), &format!("fuse --broker {address}")), 1);
    assert!(message.contains("subscription to hopcast/v1/default/sensors/+/status (not authorised)"), "{message}");
}
