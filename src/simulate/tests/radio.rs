use std::f64::consts::{LN_2, PI, TAU};

use num_complex::{Complex32, Complex64};

use super::*;
use crate::ble::frame::Frame;
use crate::ble::{Channel, Phy};
use crate::samples::{SampleSource, Samples, Tuning};

const NOISE_POWER: f64 = 2.0 / (64.0 * 64.0);

fn render(scene: &Scene, sensor: &Sensor, tuning: Tuning, front_end: FrontEnd) -> Vec<Complex64> {
    let mut renderer = Renderer::new(scene, sensor, tuning, front_end);
    let (mut block, mut all) = (Samples::default(), Vec::<Complex32>::new());
    while renderer.read(&mut block).unwrap().is_some() {
        let Samples::F32(block) = &block else { panic!("the renderer gives floats") };
        all.extend(block);
    }
    all.iter().map(|sample| Complex64::new(sample.re.into(), sample.im.into())).collect()
}

fn mean(values: impl ExactSizeIterator<Item = Complex64>) -> Complex64 {
    let len = values.len() as f64;
    values.sum::<Complex64>() / len
}

fn power(samples: &[Complex64]) -> f64 {
    mean(samples.iter().map(|sample| sample * sample.conj())).re
}

fn symbols(packet: &Packet) -> Vec<u8> {
    let (phy, channel, address) = (packet.phy, packet.channel, packet.access_address);
    Frame { phy, channel, address, crc_init: packet.crc_init.unwrap(), pdu: &packet.pdu }.symbols()
}

/// The phase of GFSK in symbols of deviation, by integrating the filter over the unfiltered phase.
fn plain_deviations(symbols: &[u8], position: f64) -> f64 {
    let sigma = LN_2.sqrt() / PI;
    let unfiltered = |x: f64| -> f64 {
        symbols.iter().zip(0..).map(|(&s, n)| (2.0 * f64::from(s) - 1.0) * (x - f64::from(n)).clamp(0.0, 1.0)).sum()
    };
    let taps = (-48..=48).map(|step| f64::from(step) / 32.0).map(|x| (x, (-0.5 * (x / sigma).powi(2)).exp()));
    taps.clone().map(|(x, tap)| tap * unfiltered(position - x)).sum::<f64>() / taps.map(|(_, tap)| tap).sum::<f64>()
}

#[test]
fn packets_agree_with_plain_gfsk_at_their_true_time_and_level() {
    for phy in [Phy::Le1M, Phy::Le2M] {
        let radio = RadioPlan {
            level_db: 80.0.into(),
            offset_hz: 120e3.into(),
            drift_hz: (-15e3).into(),
            index: 0.46.into(),
            symbol_ppm: 900.0.into(),
            delay_spread_s: 0.0,
        };
        let tuning = Tuning::new(7.68e6, 2441.3e6).unwrap();
        let mut scene = Scene::new(5);
        // Across the end of the first block.
        let (start, gap) = (Some(tuning.time_of(65_400)), Duration::from_micros(10));
        scene.add_train(TrainPlan {
            count: 1,
            phy,
            payload_len: 4.0.into(),
            radio,
            start,
            gap,
            ..TrainPlan::default()
        });
        let sensor = everywhere(0.01);
        let samples = render(&scene, &sensor, tuning, FrontEnd::default());
        let packet = &sent(&scene, &sensor)[0];
        let (symbols, duration_s) = (symbols(packet), packet.air_time().as_secs_f64());
        let residue = samples.iter().zip(0..).filter_map(|(sample, number)| {
            let t = f64::from(number) / 7.68e6 - packet.time.as_secs_f64();
            let carrier = TAU * t * (-1.3e6 + 120e3 - 15e3 * t / duration_s / 2.0);
            let modulation = || PI * 0.46 * plain_deviations(&symbols, t * phy.symbol_rate_hz() * 1.0009);
            (0.0..duration_s).contains(&t).then(|| sample * Complex64::cis(-carrier - modulation()))
        });
        let residue: Vec<Complex64> = residue.collect();
        let constant = mean(residue.iter().copied());
        // One nanosecond of error would make 0.0015.
        assert!(residue.iter().all(|value| (value / constant - 1.0).norm() < 0.0012), "{phy}");
        assert!((constant.norm_sqr() / (1e8 * NOISE_POWER / 7.68) - 1.0).abs() < 1e-3);
    }
}

#[test]
fn front_end_has_the_noise_and_faults_asked_for() {
    let tuning = Tuning::new(8e6, 2441e6).unwrap();
    let mut scene = Scene::new(1);
    let faulty = FrontEnd { gain_db: -20.0, dc: 0.1, image_db: Some(-20.0), clip: None };
    let quiet = render(&scene, &everywhere(0.02), tuning, faulty);
    let dc = mean(quiet.iter().copied());
    let noise: Vec<Complex64> = quiet.iter().map(|sample| sample - dc).collect();
    assert!((dc.norm() / 0.01 - 1.0).abs() < 0.01);
    assert!((power(&noise) / (NOISE_POWER * 0.0101) - 1.0).abs() < 0.01);
    let impropriety = mean(noise.iter().map(|sample| sample * sample)).norm() / power(&noise);
    assert!((impropriety - 0.2).abs() < 0.01, "twice the image's amplitude: {impropriety}");

    scene.add_background(Background::Neighbour { frequency_hz: 2443e6, level_db: 30.0 }).unwrap();
    let loud = render(&scene, &everywhere(0.02), tuning, FrontEnd::default());
    assert!((power(&loud) / (NOISE_POWER * (1.0 + 1000.0 / 8.0)) - 1.0).abs() < 0.01);
    let clipped = render(&scene, &everywhere(0.02), tuning, FrontEnd { clip: Some(0.125), ..FrontEnd::default() });
    assert_eq!(clipped.iter().map(|sample| sample.re.abs().max(sample.im.abs())).fold(0.0, f64::max), 0.125);
}

#[test]
fn wifi_fills_only_its_own_part_of_the_band() {
    let mut scene = Scene::new(1);
    scene.add_background(Background::Wifi { per_second: 3000.0 }).unwrap();
    let power_at = |center_hz| {
        power(&render(&scene, &everywhere(0.02), Tuning::new(4e6, center_hz).unwrap(), FrontEnd::default()))
            / NOISE_POWER
    };
    assert!(power_at(2437e6) > 10.0);
    assert!((power_at(2450e6) - 1.0).abs() < 0.02);
}

#[test]
fn dump_holds_each_packet_where_the_ubertooths_clock_puts_it() {
    let channel = Channel::new(22).unwrap();
    let scene = scene_of(&LinkPlan { map: MapPlan::Exactly("0000c00000".parse().unwrap()), ..LinkPlan::default() });
    let clock = SensorClock {
        origin: at(3.0),
        ppm: ubertooth::CLOCK_PPM,
        wander_s: ubertooth::WANDER_S,
        ..SensorClock::default()
    };
    let sensor = Sensor { clock, ..Sensor::new([channel].into_iter().collect(), Duration::from_millis(500)) };
    let bits: Vec<u8> = ubertooth::blocks(&scene, &sensor, channel, 0.0).flat_map(|block| block.bits).collect();
    let whole: Vec<Packet> = sensor.sent(&scene).filter(|sent| sent.clear).map(|sent| sent.packet).collect();
    assert!(bits.len() == 500_000 && whole.len() > 10);
    for packet in whole {
        let first = (packet.time.seconds_since(at(3.0)) * 1e6).round() as usize;
        assert!(bits[first..].starts_with(&symbols(&packet)));
    }
}
