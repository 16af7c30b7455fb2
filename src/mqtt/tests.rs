//! Sensors and fusion joined directly, with the faults of a network between them and a made-up host clock.

use std::time::{Duration, Instant};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use super::message::Message;
use super::publisher::{SensorReport, SensorState};
use super::registry::SensorRegistry;
use super::sensor::Batcher;
use super::*;
use crate::ble::ChannelSet;
use crate::observation::Observation;
use crate::simulate::{LinkPlan, MapPlan, Scene, Sensor, SensorClock};
use crate::time::Time;

const LOW: ChannelSet = ChannelSet::from_bits(0xFFF);
const HIGH: ChannelSet = ChannelSet::from_bits(0xFFF << 20);
const TOPIC: &str = "hopcast/v1/test/sensors/low/packets/1-of-1";

/// A message, and the second of the scene at which it arrives.
type ArrivingMessage = (f64, Message);

fn topics() -> Topics {
    Topics::of(&"test".parse().unwrap())
}

fn scene() -> Scene {
    let mut scene = Scene::new(1);
    let plan = LinkPlan {
        csa: Some(2),
        interval_s: 7.5e-3.into(),
        map: MapPlan::Exactly(ChannelSet::DATA),
        ..LinkPlan::default()
    };
    (0..2).for_each(|_| scene.add_links(&plan).unwrap());
    scene
}

fn published(name: &str, channels: ChannelSet, from_s: f64, until_s: f64, ppm: f64) -> Vec<ArrivingMessage> {
    published_within(usize::MAX, name, channels, (from_s, until_s), ppm)
}

fn published_within(
    room: usize,
    name: &str,
    channels: ChannelSet,
    (from_s, until_s): (f64, f64),
    ppm: f64,
) -> Vec<ArrivingMessage> {
    let clock = SensorClock { start: Time::from_secs_f64(from_s), ppm, ..SensorClock::default() };
    let sensor = Sensor { clock, ..Sensor::new(channels, Duration::from_secs_f64(until_s - from_s)) };
    let (name, shares) = (name.parse().unwrap(), Share::all(1).unwrap());
    let mut batcher = Batcher::new(SensorSettings { topics: topics(), name, shares, payloads: false });
    batcher.room = room;
    let mut arrivals = Vec::new();
    for observation in sensor.observations(&scene()) {
        let second = from_s + observation.time().as_secs_f64();
        arrivals.extend(batcher.observe(&observation).into_iter().map(|message| (second, message)));
    }
    arrivals
}

fn fuse(mut arrivals: Vec<ArrivingMessage>) -> (SensorRegistry, Vec<Observation>, usize) {
    arrivals.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut registry = SensorRegistry::new(topics(), "1-of-1".parse().unwrap(), Duration::from_millis(300));
    let (start, mut observations, mut clocks) = (Instant::now(), Vec::new(), 0);
    for (second, message) in arrivals {
        let now = start + Duration::from_secs_f64(second);
        registry.accept(&message.topic, &message.payload, now);
        let fused = registry.advance(now);
        if fused.starts_over {
            (observations, clocks) = (Vec::new(), clocks + 1);
        }
        observations.extend(fused.observations);
    }
    assert!(observations.is_sorted_by_key(Observation::time));
    (registry, observations, clocks)
}

fn listened_at(observations: &[Observation], second: f64) -> ChannelSet {
    let before = observations.iter().take_while(|observation| observation.time().as_secs_f64() <= second);
    before.fold(ChannelSet::EMPTY, |old, new| if let Observation::Listening(_, new) = new { *new } else { old })
}

/// The largest distance of a packet after `second` from its time in the scene.
fn worst_error_s(observations: &[Observation], second: f64) -> f64 {
    let truth: Vec<Time> = Sensor::new(LOW | HIGH, Duration::from_secs(20)).packets(&scene()).map(|p| p.time).collect();
    let packets = observations.iter().filter(|o| matches!(o, Observation::Packet(p) if p.time.as_secs_f64() > second));
    let error_s = |time: Time| {
        let next = truth.partition_point(|&sent| sent < time);
        truth[next - 1..=next].iter().map(|sent| sent.seconds_since(time).abs()).fold(f64::MAX, f64::min)
    };
    packets.map(|packet| error_s(packet.time())).reduce(f64::max).unwrap()
}

fn edited(message: &Message, edit: impl FnOnce(&mut Value)) -> Message {
    let mut batch = serde_json::from_slice(&message.payload).unwrap();
    edit(&mut batch);
    Message { payload: batch.to_string().into_bytes(), ..message.clone() }
}

#[test]
fn batches_hold_headers_and_no_payload() {
    let batches = published("low", LOW, 0.0, 2.0, 0.0);
    let packets = batches.iter().flat_map(|(_, message)| {
        serde_json::from_slice::<Value>(&message.payload).unwrap()["packets"].as_array().unwrap().clone()
    });
    let pdus: Vec<String> = packets.map(|packet| packet["pdu"].as_str().unwrap().to_owned()).collect();
    assert!(pdus.iter().all(|pdu| pdu.len() == 4) && pdus.iter().any(|pdu| !pdu.ends_with("00")));
}

#[test]
fn batches_that_are_cut_to_fit_carry_the_same_packets() {
    let [whole, cut] = [usize::MAX, 500].map(|room| published_within(room, "low", LOW | HIGH, (0.0, 2.0), 0.0));
    assert!(cut.len() > 3 * whole.len() && cut.iter().all(|(_, message)| message.payload.len() <= 500));
    let [whole, cut] = [whole, cut].map(|arrivals| {
        let (registry, mut observations, _) = fuse(arrivals);
        observations.retain(|observation| matches!(observation, Observation::Packet(_)));
        (registry.rejected, observations)
    });
    assert!(whole.1.len() > 400 && whole == cut);
}

#[test]
fn a_batch_of_version_1_is_still_read() {
    let mut registry = SensorRegistry::new(topics(), "1-of-1".parse().unwrap(), Duration::ZERO);
    let now = Instant::now();
    registry.accept(TOPIC, include_bytes!("../../tests/fixtures/sensor-batch-v1.json"), now);
    let observations = registry.advance(now).observations;
    let [Observation::Listening(_, LOW), Observation::Packet(packet), Observation::Elapsed(_)] = &observations[..]
    else {
        panic!("{observations:?}");
    };
    assert_eq!(
        (packet.time.as_nanos(), packet.channel.index(), &packet.pdu[..]),
        (2_001_500_250, 9, &[0x02, 0x1B][..])
    );
}

#[test]
fn a_batch_with_bursts_is_read_unless_one_is_impossible() {
    let bursts_in = |batch: &str| {
        let mut registry = SensorRegistry::new(topics(), "1-of-1".parse().unwrap(), Duration::ZERO);
        let now = Instant::now();
        registry.accept(TOPIC, batch.as_bytes(), now);
        let burst = |heard| if let Observation::Burst(burst) = heard { Some(burst) } else { None };
        let bursts = registry.advance(now).observations.into_iter().filter_map(burst);
        (bursts.map(|burst| (burst.time.as_nanos(), burst.kind.name())).collect::<Vec<_>>(), registry.rejected)
    };
    let stored = include_str!("../../tests/fixtures/sensor-batch-bursts-v1.json");
    assert_eq!(bursts_in(stored), (vec![(2_001_500_250, "wifi")], 0));
    assert_eq!(bursts_in(&stored.replace("wifi", "lora")), (vec![(2_001_500_250, "other")], 0));
    for (right, wrong) in [("2412000000", "2412"), ("18000000", "0"), ("1500250", "41500250")] {
        assert_eq!(bursts_in(&stored.replace(right, wrong)), (vec![], 1), "{wrong}");
    }
}

#[test]
fn a_silent_sensor_and_lost_batches_do_not_count_as_listening() {
    let mut high = published("high", HIGH, 0.5, 12.0, 20.0);
    high.retain(|(second, _)| !(5.0..7.0).contains(second) && !(9.0..9.15).contains(second));
    let (registry, observations, _) = fuse([published("low", LOW, 0.0, 14.0, 0.0), high].concat());
    let listened = [4.0, 6.0, 8.0, 9.05, 11.0, 13.0].map(|second| listened_at(&observations, second));
    assert_eq!(listened, [LOW | HIGH, LOW, LOW | HIGH, LOW, LOW | HIGH, LOW]);
    assert!(worst_error_s(&observations, 4.0) < 3e-6);
    assert!(registry.runs.values().next().unwrap().counts.lost_batches > 30);
}

#[test]
fn the_fused_clock_outlives_its_sensor_which_returns_with_another() {
    let (first, again) = (published("low", LOW, 0.0, 6.0, 0.0), published("low", LOW, 11.0, 18.0, -15.0));
    let (registry, observations, clocks) = fuse([first, published("high", HIGH, 0.3, 18.0, 20.0), again].concat());
    assert_eq!([5.0, 9.0, 16.0].map(|second| listened_at(&observations, second)), [LOW | HIGH, HIGH, LOW | HIGH]);
    assert!(clocks == 1 && worst_error_s(&observations, 4.0) < 5e-6);
    let aligned = SensorReport::all(&registry).into_iter().filter(|report| report.state == SensorState::Aligned);
    assert_eq!(aligned.map(|report| report.skew_ppm.unwrap().round()).collect::<Vec<_>>(), [20.0, -15.0]);
}

#[test]
fn a_lone_sensor_that_restarts_begins_a_new_clock() {
    let (_, observations, clocks) =
        fuse([published("low", LOW, 0.0, 3.0, 0.0), published("low", LOW, 3.2, 5.0, 0.0)].concat());
    assert_eq!((clocks, observations[0].time()), (2, Time::ZERO));
}

#[test]
fn repeated_late_and_malformed_messages_change_nothing() {
    let clean = [published("low", LOW, 0.0, 5.0, 0.0), published("high", HIGH, 0.1, 5.0, 20.0)].concat();
    let mut noisy = clean.clone();
    for (second, message) in clean.iter().skip(3).step_by(7) {
        let next = |batch: &mut Value| batch["sequence"] = json!(batch["sequence"].as_u64().unwrap() + 1);
        let bad = [
            message.clone(),
            Message { payload: message.payload[..40].to_vec(), ..message.clone() },
            Message { payload: vec![b'['; 300_000], ..message.clone() },
            Message { topic: TOPIC.replace("low", "other"), ..message.clone() },
            edited(message, next),
            edited(message, |batch| batch["version"] = json!(2)),
            edited(message, |batch| batch["until_ns"] = json!(i64::MAX)),
            edited(message, |batch| {
                (batch["sequence"], batch["from_ns"], batch["until_ns"]) =
                    (json!(9999), json!(1u64 << 50), json!(1u64 << 51));
            }),
        ];
        noisy.extend(bad.map(|message| (*second, message)));
        noisy.push((second + 0.5, message.clone()));
    }
    let only_packets = |observations: Vec<Observation>| -> Vec<Observation> {
        observations.into_iter().filter(|o| matches!(o, Observation::Packet(p) if p.time.as_secs_f64() < 4.5)).collect()
    };
    let ((_, expected, _), (registry, observations, clocks)) = (fuse(clean), fuse(noisy));
    assert!(clocks == 1 && registry.rejected > 100 && registry.runs.values().all(|run| run.counts.stale_batches > 10));
    assert_eq!(only_packets(observations), only_packets(expected));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    /// `fuse` asserts the order.
    #[test]
    fn the_fused_stream_stays_in_order_however_batches_are_shuffled_and_damaged(
        faults in prop::collection::vec((0..1000usize, 0.0..0.6, 0..2000usize, b'0'..=b'9'), 0..40),
    ) {
        let mut arrivals = [published("low", LOW, 0.0, 2.5, 0.0), published("high", LOW | HIGH, 0.2, 2.5, 9.0)].concat();
        for (which, delay_s, place, digit) in faults {
            let count = arrivals.len();
            let (second, Message { payload, .. }) = &mut arrivals[which % count];
            let place = place % payload.len();
            (*second, payload[place]) = (*second + delay_s, digit);
        }
        let (_, observations, _) = fuse(arrivals);
        prop_assert!(observations.len() > 100);
    }
}
