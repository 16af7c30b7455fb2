use super::*;
use crate::ble::{AccessAddress, Channel, ChannelSet};
use crate::error::Result;
use crate::packet::{CrcStatus, Packet};
use crate::simulate::{Faults, LinkPlan, MapPlan, Scene, Sensor, SensorClock, TimeJump};

const LOW: ChannelSet = ChannelSet::from_bits(0x3FF);
const MIDDLE: ChannelSet = ChannelSet::from_bits(0x3FF << 6);
const HIGH: ChannelSet = ChannelSet::from_bits(0x3FF << 24);

fn at(seconds: f64) -> Time {
    Time::from_secs_f64(seconds)
}

fn scene(seed: u64) -> Scene {
    let mut scene = Scene::new(seed);
    for csa in [1, 2, 2] {
        let plan = LinkPlan { csa: Some(csa), map: MapPlan::Exactly(ChannelSet::DATA), ..LinkPlan::default() };
        scene.add_links(&plan).unwrap();
    }
    scene
}

/// It listens over these seconds of the scene, and its clock reads zero at their start.
fn sensor(channels: ChannelSet, from_s: u32, until_s: u32, ppm: f64) -> Sensor {
    let clock = SensorClock { start: at(from_s.into()), ppm, ..SensorClock::default() };
    Sensor { clock, ..Sensor::new(channels, Duration::from_secs((until_s - from_s).into())) }
}

fn fused(heard: &[(&Scene, &Sensor)]) -> Result<Vec<Observation>> {
    let recordings = heard.iter().zip('a'..).map(|((scene, sensor), name)| {
        let observations: Vec<_> = sensor.observations(scene).map(Ok).collect();
        Recording::new(name.to_string(), Box::new(observations.into_iter()))
    });
    let observations = fuse(recordings.collect()).collect::<Result<Vec<_>>>()?;
    assert!(observations.is_sorted_by_key(Observation::time));
    Ok(observations)
}

fn packets(observations: &[Observation]) -> Vec<&Packet> {
    observations.iter().filter_map(|o| if let Observation::Packet(packet) = o { Some(packet) } else { None }).collect()
}

/// The channels listened to, each with the nearest second at which that began.
fn listening(observations: &[Observation]) -> Vec<(i64, ChannelSet)> {
    let change = |observation: &Observation| match *observation {
        Observation::Listening(time, channels) => Some((time.as_secs_f64().round() as i64, channels)),
        _ => None,
    };
    observations.iter().filter_map(change).collect()
}

/// The share of the packets that are where the scene has one, on a clock that reads zero at `zero_s`.
fn share_in_place(packets: &[&Packet], scene: &Scene, zero_s: f64, tolerance_s: f64) -> f64 {
    let truth: Vec<Packet> = sensor(ChannelSet::DATA, 0, 100, 0.0).packets(scene).collect();
    let is_in_place = |packet: &&&Packet| {
        let time = packet.time.plus_seconds(zero_s);
        let near = &truth[truth.partition_point(|sent| time.seconds_since(sent.time) > tolerance_s)..];
        let mut near = near.iter().take_while(|sent| sent.time.seconds_since(time) < tolerance_s);
        near.any(|sent| (sent.access_address, sent.channel) == (packet.access_address, packet.channel))
    };
    packets.iter().filter(is_in_place).count() as f64 / packets.len() as f64
}

#[test]
fn packets_heard_twice_come_once_and_undamaged() {
    let scene = scene(1);
    let faults = Faults { loss: 0.2, bit_errors: 0.003, ..Faults::default() };
    let (poor, good) = (Sensor { faults, ..sensor(LOW, 0, 25, 0.0) }, sensor(LOW | MIDDLE, 0, 26, -20.0));
    let observations = fused(&[(&scene, &poor), (&scene, &good)]).unwrap();
    let packets = packets(&observations);
    assert_eq!(packets.len(), good.packets(&scene).count());
    assert!(packets.iter().all(|packet| packet.crc == CrcStatus::Ok));
    assert_eq!(share_in_place(&packets, &scene, 0.0, 0.1e-6), 1.0);
}

#[test]
fn files_without_a_common_channel_or_start_are_placed_on_the_first_ones_clock() {
    let scene = scene(2);
    let (first, earlier, later) = (sensor(LOW, 40, 70, 0.0), sensor(HIGH, 0, 50, 20.0), sensor(MIDDLE, 60, 100, -7.0));
    let observations = fused(&[(&scene, &first), (&scene, &earlier), (&scene, &later)]).unwrap();
    let expected = [(-40, HIGH), (0, LOW | HIGH), (10, LOW), (20, LOW | MIDDLE), (30, MIDDLE)];
    assert_eq!(listening(&observations), expected);
    let packets = packets(&observations);
    assert!(share_in_place(&packets, &scene, 40.0, 5e-6) > 0.999);
    let high = packets.iter().filter(|packet| HIGH.contains(packet.channel));
    assert_eq!(high.count(), earlier.packets(&scene).count());
}

#[test]
fn a_sensor_whose_time_steps_is_aligned_again() {
    let scene = scene(3);
    let mut stepping = sensor(HIGH, 0, 40, 11.0);
    stepping.clock.steps.push(TimeJump { at: at(17.0), size_s: -6.5536e-3 });
    let observations = fused(&[(&scene, &sensor(LOW, 0, 40, 0.0)), (&scene, &stepping)]).unwrap();
    let mut high = packets(&observations);
    high.retain(|packet| HIGH.contains(packet.channel));
    assert!(high.len() + 50 > stepping.packets(&scene).count());
    assert!(share_in_place(&high, &scene, 0.0, 5e-6) > 0.99);
}

#[test]
fn a_file_of_other_air_is_refused_by_name() {
    let listener = sensor(LOW, 0, 15, 0.0);
    let error = fused(&[(&scene(4), &listener), (&scene(5), &listener)]).unwrap_err().to_string();
    assert!(error.starts_with("b: its clock cannot be aligned"), "{error}");
}

#[test]
fn the_search_for_a_files_place_ends_when_too_much_is_held() {
    let endless = |name: &str, address| {
        let packet = move |n: i64| {
            let (channel, address) = (Channel::data_modulo(0), AccessAddress::new(address));
            Ok(Observation::Packet(Packet::new(Time::from_nanos(n * 10_000_000), channel, address)))
        };
        Recording::new(name.to_owned(), Box::new((0..).map(packet)))
    };
    let error = fuse(vec![endless("a", 0x481a_d7d7), endless("b", 0x5065_5491)]).next().unwrap().unwrap_err();
    assert!(error.to_string().contains("within the first 50000 packets"), "{error}");
}
