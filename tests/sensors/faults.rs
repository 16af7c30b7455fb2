//! Brokers that are absent or stall, and messages that no sensor would send.

use std::net::TcpListener;

use rustix::process::Signal;
use tempfile::tempdir;

use super::mosquitto::{FUSION_STATUS, Mosquitto};
use crate::common::{hopcast, stdout};
use crate::process::Process;
use crate::simulate::truth::lines;

#[test]
fn a_broker_that_never_answers_costs_no_packet_and_is_reported() {
    let folder = tempdir().unwrap();
    let mute = TcpListener::bind("127.0.0.1:0").unwrap();
    stdout(&mut hopcast(folder.path(), "simulate -o air.jsonl --duration 30s --connections 1"));
    let live = format!("live air.jsonl --speed max -o heard.jsonl --sensor s --broker {}", mute.local_addr().unwrap());
    let output = hopcast(folder.path(), &live).output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && message.contains("the broker was never reached"), "{message}");
    assert_eq!(lines(folder.path().join("heard.jsonl")).len(), lines(folder.path().join("air.jsonl")).len());
}

#[needs::test(mosquitto)]
fn a_stalled_broker_holds_nothing_up_and_its_losses_are_counted() {
    let folder = tempdir().unwrap();
    let broker = Mosquitto::start(folder.path());
    stdout(&mut hopcast(folder.path(), "simulate -o air.jsonl --duration 1h --connection interval=1s --no-truth"));
    let mut consumer = broker.consumer();
    let mut sensor = Process::start(&mut broker.hopcast("live air.jsonl --speed 50 --sensor s"));
    consumer.wait_for("sensors/s/status", |status| status["state"] == "online");
    broker.process.signal(Signal::STOP);
    sensor.wait_for_log("no connection");
    sensor.wait_for_log("unpublished");
    broker.process.signal(Signal::CONT);
    consumer.wait_for("sensors/s/status", |status| status["lost_messages"].as_u64() > Some(0));
    sensor.stop();
}

#[needs::test(mosquitto)]
fn fusion_counts_bad_messages_and_carries_on() {
    let folder = tempdir().unwrap();
    let broker = Mosquitto::start(folder.path());
    let mut consumer = broker.consumer();
    let mut fusion = Process::start(&mut broker.hopcast("fuse --wait 30s"));
    consumer.wait_for(FUSION_STATUS, |status| status["state"] == "online");
    let good = include_bytes!("../fixtures/sensor-batch-v1.json");
    // The broker itself withholds the first, having been told fusion's limit.
    let oversized = vec![b' '; 2_000_000];
    for payload in [&oversized, &b"\xff\x00"[..], b"{\"version\":2}", &good[..100], &[b'['; 100_000], good, good] {
        broker.publish("sensors/low/packets/1-of-1", payload);
    }
    let status = consumer.wait_for(FUSION_STATUS, |status| status["sensors"][0]["stale_batches"] == 1);
    assert!(status["rejected_messages"] == 4 && status["sensors"][0]["packets"] == 1, "{status}");
    fusion.stop();
}
