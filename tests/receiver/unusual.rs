//! Real BLE that is out of the ordinary, and transmitters that only look like BLE.

use std::f32::consts::PI;
use std::fs;

use hopcast::{AccessAddress, Channel, Complex, CrcInit, Phy};
use hopcast_core::ble::frame::Frame;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

use super::score::{NARROW, PacketScore, simulate, time};
use crate::common::json;

const SAMPLES_PER_US: usize = 8;
const ADDRESS: u32 = 0x5065_5491;

/// Channels 16 to 19, with one LE 1M packet after another at 25 dB.
#[derive(Default)]
struct Air {
    samples: Vec<Complex<f32>>,
    /// The time and the PDU of each.
    sent: Vec<(f64, String)>,
}

impl Air {
    fn send(&mut self, address: u32, crc_init: u32, channel: u8, pdu: &[u8], carrier_us: usize) {
        self.samples.resize((self.samples.len() / SAMPLES_PER_US + 700) * SAMPLES_PER_US, Complex::ZERO);
        let start_us = self.samples.len() / SAMPLES_PER_US + carrier_us + 1;
        self.sent.push((start_us as f64 * 1e-6, pdu.iter().map(|byte| format!("{byte:02x}")).collect()));
        let (address, crc_init) = (AccessAddress::new(address), CrcInit::new(crc_init));
        let channel = Channel::new(channel).unwrap();
        let symbols = Frame { phy: Phy::Le1M, channel, address, crc_init, pdu }.symbols();
        let plain = |len| std::iter::repeat_n(0.0, len);
        let signs = plain(carrier_us + 1).chain(symbols.iter().map(|&bit| 2.0 * f32::from(bit) - 1.0)).chain(plain(2));
        let signs: Vec<f32> = plain(3).chain(signs.flat_map(|sign| [sign; SAMPLES_PER_US])).collect();
        let (shift_mhz, mut phase) = ((channel.frequency_hz() / 1e6 - 2441.0) as f32, 0.0);
        // A binomial filter of this length is nearly the Gaussian one.
        for near in signs.windows(8) {
            let weights = [1.0, 7.0, 21.0, 35.0, 35.0, 21.0, 7.0, 1.0];
            let sign = near.iter().zip(weights).map(|(sign, weight)| sign * weight).sum::<f32>() / 128.0;
            phase = (phase + 2.0 * PI * (shift_mhz + sign / 4.0) / SAMPLES_PER_US as f32) % (2.0 * PI);
            self.samples.push(Complex::from_polar(0.1, phase));
        }
    }

    fn run(&self, command: &str) -> Vec<Value> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut noise = || 0.011 * random.sample::<f32, _>(StandardNormal);
        let samples = self.samples.iter().chain(&[Complex::ZERO; 800]);
        let samples: Vec<_> = samples.map(|sample| sample + Complex::new(noise(), noise())).collect();
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("air.cf32"), bytemuck::cast_slice(&samples)).unwrap();
        json(folder.path(), &format!("{command} air.cf32 --rate 8M --center 2441M"))
    }

    #[track_caller]
    fn assert_all_are_read(&self) {
        let decoded = self.run("decode");
        assert_eq!(decoded.len(), self.sent.len());
        for (packet, (time_s, pdu)) in decoded.iter().zip(&self.sent) {
            assert!(packet["pdu"] == *pdu && packet["crc"] == "ok" && (time(packet) - time_s).abs() < 3e-7, "{packet}");
        }
    }
}

#[test]
fn packets_are_read_after_up_to_400_us_of_plain_carrier() {
    let mut air = Air::default();
    for (number, carrier_us) in (0..).zip([54, 54, 10, 30, 44, 60, 150, 380]) {
        air.send(ADDRESS, 7, 16 + number % 4, &[2, 1, number], carrier_us);
    }
    air.assert_all_are_read();
}

#[test]
fn a_packet_after_a_longer_carrier_is_missed_and_does_no_harm() {
    let mut air = Air::default();
    for (number, carrier_us) in (0..).zip([0, 0, 500, 0]) {
        air.send(ADDRESS, 7, 16 + number, &[2, 1, number], carrier_us);
    }
    air.sent.remove(2);
    air.assert_all_are_read();
}

#[test]
fn periodic_advertising_is_read_with_any_length_of_tone() {
    let mut air = Air::default();
    for (number, tone_units) in (0..).zip([20, 20, 2, 5, 12]) {
        air.send(ADDRESS, 7, 16 + number % 4, &[7, 4, 2, 0x04, tone_units, number], 0);
    }
    air.assert_all_are_read();
}

#[test]
fn streams_of_a_broadcast_group_stay_apart_though_their_addresses_break_the_rules() {
    let (mut air, streams) = (Air::default(), [(0x3F00_BBC4, 0x5A_3C01), (0x3F06_BBC4, 0x5A_3C02)]);
    assert!(!AccessAddress::new(streams[0].0).is_allowed_for_link());
    for number in 0..12 {
        let (address, crc_init) = streams[usize::from(number >= 4 && number % 3 != 0)];
        air.send(address, crc_init, 16 + number % 4, &[0, 1, number], 0);
    }
    air.assert_all_are_read();
    assert_eq!(air.run("decode").iter().filter(|packet| packet["access_address"] == "3f06bbc4").count(), 6);
}

#[test]
fn a_transmitter_that_repeats_one_frame_on_one_channel_is_no_link() {
    let mut air = Air::default();
    (0..60).for_each(|_| air.send(ADDRESS, 7, 17, &[2, 3, 1, 2, 3], 0));
    assert_eq!(air.run("analyze")[0]["connections"], Value::Array(Vec::new()));
    assert_eq!(air.run("decode"), [] as [Value; 0]);
}

#[test]
fn test_packets_are_read_and_are_no_link() {
    let folder =
        simulate(&format!("{NARROW} --train count=30,address=71764129 --train count=5,phy=2M,address=71764129"));
    PacketScore::of_recording(folder.path()).assert_heard(1.0);
    assert_eq!(json(folder.path(), "analyze air.sigmf-meta")[0]["connections"], Value::Array(Vec::new()));
}

#[test]
fn one_million_samples_a_second_serve_le_1m_on_the_centre() {
    PacketScore::of_scene("--rate 1M --center 2440M --train count=50,level=25,offset=-50k..50k").assert_heard(0.9);
}
