//! The right answers for what one sensor hears of a scene, on that sensor's clock.

use std::time::Duration;

use serde::Serialize;

use super::emission::AirWindow;
use super::emitters::{EmitterPlan, TrueEmitter};
use super::exchange::{Stay, stays};
use super::link::{Epoch, ScheduledEvent, SimulatedLink};
use super::piconet_truth::TruePiconet;
use super::scene::Scene;
use super::schedule;
use super::sensor::Sensor;
use crate::ble::{AccessAddress, ChannelSet, CrcInit, Phy};
use crate::forecast::Access;
use crate::time::Time;
use crate::track::LinkKind;

const FORMAT_VERSION: u32 = 1;

/// The links of a scene, in the words of `analyze --json`.
#[derive(Debug, Serialize)]
pub(crate) struct Truth {
    version: u32,
    channels: ChannelSet,
    /// The scene's time when the sensor starts.
    scene_start_s: Time,
    start_s: Time,
    end_s: Time,
    clock_ppm: f64,
    pub connections: Vec<TrueLink>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    piconets: Vec<TruePiconet>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    emitters: Vec<TrueEmitter>,
}

/// A link as it was at its last event before the sensor stopped.
#[derive(Debug, Serialize)]
pub(crate) struct TrueLink {
    pub access_address: AccessAddress,
    pub kind: LinkKind,
    pub csa: u8,
    pub interval_ms: f64,
    pub measured_interval_ms: f64,
    pub channel_map: ChannelSet,
    pub hop_increment: Option<u8>,
    pub crc_init: CrcInit,
    pub phy: Phy,
    pub latency: u16,
    pub subrate: u16,
    pub subevents: u8,
    pub event_counter: u16,
    pub last_event_s: Time,
    pub ended: bool,
}

impl Truth {
    pub fn new(scene: &Scene, sensor: &Sensor) -> Self {
        Self {
            version: FORMAT_VERSION,
            channels: sensor.channels,
            scene_start_s: sensor.clock.start,
            start_s: sensor.clock.origin,
            end_s: sensor.end(),
            clock_ppm: sensor.clock.ppm,
            piconets: TruePiconet::all(scene, sensor),
            connections: scene.links.iter().filter_map(|link| TrueLink::new(link, scene, sensor)).collect(),
            emitters: scene.emitters().flat_map(EmitterPlan::truth).collect(),
        }
    }

    /// Every event and subevent, on any channel, in the `horizon` after the sensor stops.
    pub fn accesses(scene: &Scene, sensor: &Sensor, horizon: Duration) -> Vec<Access> {
        let (from, until) = (sensor.end(), sensor.end() + horizon);
        let view = AirWindow {
            from: sensor.clock.earliest(from),
            until: sensor.clock.latest(until),
            channels: ChannelSet::ALL,
        };
        let events = scene
            .links
            .iter()
            .flat_map(|link| schedule::events(link, &scene.links, view).map(move |event| (link, event)));
        let mut accesses: Vec<Access> = events
            .flat_map(|(link, event)| stays(link, &event, ChannelSet::ALL))
            .filter_map(|stay| access(&stay, sensor))
            .filter(|access| !access.access_address.is_advertising() && from < access.time && access.time <= until)
            .collect();
        accesses.sort_by_key(|access| access.time);
        accesses
    }
}

fn access(stay: &Stay, sensor: &Sensor) -> Option<Access> {
    let (first, last) = (stay.packets.first()?, stay.packets.last()?);
    let duration = Duration::from_secs_f64(last.end().seconds_since(first.time));
    Some(Access::certain(sensor.clock.read(first.time)?, duration, Duration::ZERO, stay.channel, stay.address))
}

impl TrueLink {
    fn new(link: &SimulatedLink, scene: &Scene, sensor: &Sensor) -> Option<Self> {
        let (event, last_event_s) = last_event(link, scene, sensor)?;
        let Epoch { interval, map, phys: [phy, _], subrate, .. } = *event.epoch;
        Some(Self {
            access_address: link.address,
            kind: link.plan.kind,
            csa: if link.hop_increment.is_some() { 1 } else { 2 },
            interval_ms: interval.as_micros() as f64 / 1e3,
            measured_interval_ms: event.epoch.period_s() * sensor.clock.rate() * 1e3,
            channel_map: map,
            hop_increment: link.hop_increment,
            crc_init: link.crc_init,
            phy,
            latency: link.plan.latency,
            subrate,
            subevents: link.plan.subevents,
            event_counter: event.number as u16,
            last_event_s,
            ended: event.number + u64::from(subrate) >= link.end_event,
        })
    }
}

/// Looks back from the sensor's end over ever longer spans, so that a long scene is not walked whole.
fn last_event<'a>(link: &'a SimulatedLink, scene: &'a Scene, sensor: &Sensor) -> Option<(ScheduledEvent<'a>, Time)> {
    let until = sensor.clock.latest(sensor.end());
    let mut span = Duration::from_secs(1);
    loop {
        let events =
            schedule::events(link, &scene.links, AirWindow { from: until - span, until, channels: ChannelSet::ALL });
        let timed = events.filter_map(|event| Some((event, sensor.clock.read(event.anchor)?)));
        let last = timed.filter(|&(_, time)| (sensor.clock.origin..=sensor.end()).contains(&time)).last();
        if last.is_some() || until - span < sensor.clock.start {
            return last;
        }
        span *= 2;
    }
}
