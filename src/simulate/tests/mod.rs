mod radio;
mod traffic;

use std::time::Duration;

use super::*;
use crate::ble::ChannelSet;
use crate::packet::Packet;
use crate::time::Time;

fn at(seconds: f64) -> Time {
    Time::from_secs_f64(seconds)
}

fn scene_of(plan: &LinkPlan) -> Scene {
    let mut scene = Scene::new(7);
    scene.add_links(plan).unwrap();
    scene
}

fn everywhere(seconds: f64) -> Sensor {
    Sensor::new(ChannelSet::ALL, Duration::from_secs_f64(seconds))
}

fn sent(scene: &Scene, sensor: &Sensor) -> Vec<Packet> {
    sensor.sent(scene).map(|sent| sent.packet).collect()
}
