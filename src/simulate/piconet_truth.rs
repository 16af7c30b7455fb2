//! The right answers about a scene's piconets. Like every other output, they hold no part of an address.

use std::time::Duration;

use serde::Serialize;

use super::emission::AirWindow;
use super::piconet::{AfhPlan, PiconetPacket, PiconetTraffic, SimulatedPiconet};
use super::scene::Scene;
use super::sensor::Sensor;
use crate::ble::ChannelSet;
use crate::classic::{ClassicChannelSet, SLOT};
use crate::time::Time;

/// A piconet when the sensor stops, in the words of `analyze --json`.
#[derive(Debug, Serialize)]
pub(crate) struct TruePiconet {
    name: String,
    traffic: PiconetTraffic,
    adaptive: bool,
    channels_used: usize,
    channel_map: ClassicChannelSet,
    reserved_intervals_ms: Vec<f64>,
}

/// A stay on a channel, in the words of `predict --classic --json`.
#[derive(Debug, Serialize)]
pub(crate) struct TrueClassicAccess {
    time_s: Time,
    duration_s: f64,
    frequency_hz: f64,
    piconet: String,
}

/// In the order in which they were asked for, which need not be the order in which a receiver finds them.
fn named(scene: &Scene) -> impl Iterator<Item = (String, &SimulatedPiconet)> {
    let piconets = scene.piconets.iter().filter(|piconet| piconet.is_piconet());
    piconets.zip(1..).map(|(piconet, number)| (format!("simulated-{number}"), piconet))
}

impl TruePiconet {
    /// Those that are on the air when the sensor stops.
    pub fn all(scene: &Scene, sensor: &Sensor) -> Vec<Self> {
        let describe = |(name, piconet): (String, &SimulatedPiconet)| {
            let (adaptive, channel_map) = match piconet.hopping_at(sensor.clock.latest(sensor.end())) {
                AfhPlan::Basic => (false, ClassicChannelSet::ALL),
                AfhPlan::Exactly(map) => (true, *map),
                _ => return None,
            };
            let (traffic, interval) = (piconet.plan.traffic, 2 * SLOT * piconet.plan.interval_pairs);
            let reserved = (traffic != PiconetTraffic::Music).then_some(interval.as_micros() as f64 / 1e3);
            let (channels_used, reserved_intervals_ms) = (channel_map.count(), reserved.into_iter().collect());
            Some(Self { name, traffic, adaptive, channels_used, channel_map, reserved_intervals_ms })
        };
        named(scene).filter_map(describe).collect()
    }
}

impl TrueClassicAccess {
    /// Every one, on any channel, in the `horizon` after the sensor stops.
    pub fn all(scene: &Scene, sensor: &Sensor, horizon: Duration) -> Vec<Self> {
        let (from, until, clock) = (sensor.end(), sensor.end() + horizon, &sensor.clock);
        let view = AirWindow { from: clock.earliest(from), until: clock.latest(until), channels: ChannelSet::ALL };
        let mut accesses = Vec::new();
        for (name, piconet) in named(scene) {
            let stay = |first: &PiconetPacket, last: &PiconetPacket| {
                let time_s = clock.read(first.time).filter(|&time| from < time && time <= until)?;
                let duration_s = (last.time + last.duration).seconds_since(first.time);
                Some(Self { time_s, duration_s, frequency_hz: first.channel.frequency_hz(), piconet: name.clone() })
            };
            for [central, reply] in piconet.exchanges(view) {
                match piconet.hopping_at(central.time) {
                    AfhPlan::Basic => {
                        accesses.extend([stay(&central, &central), stay(&reply, &reply)].into_iter().flatten())
                    }
                    _ => accesses.extend(stay(&central, &reply)),
                }
            }
        }
        accesses.sort_by_key(|access| access.time_s);
        accesses
    }
}
