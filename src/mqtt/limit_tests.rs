//! What fusion does at the limits on messages and sensors in docs/limits.md.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::registry::SensorRegistry;
use super::topic::Topics;

const BATCH_NS: u64 = 40_000_000;

fn registry() -> SensorRegistry {
    SensorRegistry::new(Topics::of(&"test".parse().unwrap()), "1-of-1".parse().unwrap(), Duration::from_secs(30))
}

fn batch(sensor: &str, sequence: u64, packets: usize) -> Value {
    let mut batch: Value = serde_json::from_str(include_str!("../../tests/fixtures/sensor-batch-v1.json")).unwrap();
    (batch["sensor"], batch["sequence"]) = (json!(sensor), json!(sequence));
    (batch["from_ns"], batch["until_ns"]) = (json!(sequence * BATCH_NS), json!((sequence + 1) * BATCH_NS));
    batch["packets"] = vec![batch["packets"][0].clone(); packets].into();
    batch
}

fn send(registry: &mut SensorRegistry, batch: &Value, now: Instant) {
    let topic = format!("hopcast/v1/test/sensors/{}/packets/1-of-1", batch["sensor"].as_str().unwrap());
    registry.accept(&topic, batch.to_string().as_bytes(), now);
}

#[test]
fn a_message_holds_at_most_256_kib_and_320_packets() {
    let is_taken = |packets, note_len| {
        let (mut registry, mut batch) = (registry(), batch("a", 0, packets));
        batch["note"] = json!("a".repeat(note_len));
        send(&mut registry, &batch, Instant::now());
        (registry.rejected, registry.runs.len()) == (0, 1)
    };
    assert!(is_taken(320, 0) && is_taken(1, 255 << 10));
    assert!(!is_taken(321, 0) && !is_taken(1, 256 << 10));
}

#[test]
fn beyond_1024_sensors_the_idlest_unaligned_one_is_shed() {
    let (mut registry, start) = (registry(), Instant::now());
    for number in 0..=1024 {
        send(&mut registry, &batch(&number.to_string(), 0, 1), start + Duration::from_micros(number));
        if number == 0 {
            assert!(registry.advance(start).starts_over);
        }
    }
    let is_known = |name: &str| registry.runs.keys().any(|(known, _)| known.to_string() == name);
    assert_eq!((registry.runs.len(), ["0", "1", "2", "1024"].map(is_known)), (1024, [true, false, true, true]));
}

#[test]
fn a_sensor_that_runs_200000_packets_ahead_starts_afresh() {
    let (mut registry, now) = (registry(), Instant::now());
    send(&mut registry, &batch("a", 0, 1), now);
    registry.advance(now);
    let held = |registry: &SensorRegistry| registry.fusion.members().iter().map(|member| member.held()).max();
    (0..630).for_each(|sequence| send(&mut registry, &batch("b", sequence, 320), now));
    assert!(held(&registry) > Some(200_000));
    registry.advance(now);
    send(&mut registry, &batch("b", 630, 320), now);
    assert!((320..330).contains(&held(&registry).unwrap()) && registry.rejected == 0);
}
