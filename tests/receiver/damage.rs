//! Packets that are hit or cut, made by editing a clean recording.

use std::fs;

use hopcast::Complex;
use serde_json::Value;
use tempfile::TempDir;

use super::score::{NARROW, simulate, time, truth};
use crate::common::json;

const RATE_HZ: f64 = 4e6;

/// A connection's packets on the one channel that was recorded.
pub struct Clip {
    folder: TempDir,
    pub samples: Vec<Complex<f32>>,
    pub sent: Vec<Value>,
}

impl Clip {
    pub fn new() -> Self {
        let link = "csa=1,interval=7.5ms,map=0000060000,busy=1,payload=20,level=30,offset=0,drift=0";
        let folder = simulate(&format!("{NARROW} --duration 120ms --format cf32 --connection {link}"));
        let samples = bytemuck::pod_collect_to_vec(&fs::read(folder.path().join("air.sigmf-data")).unwrap());
        let sent = truth(folder.path());
        assert!(sent.len() > 12 && sent.iter().all(|packet| packet["clear"] == true));
        Self { folder, samples, sent }
    }

    /// The sample on which a symbol of a packet starts.
    pub fn sample_of(&self, packet: usize, symbol: usize) -> usize {
        (time(&self.sent[packet]) * RATE_HZ).round() as usize + 4 * symbol
    }

    pub fn symbols_in(&self, packet: usize) -> usize {
        64 + 4 * self.sent[packet]["pdu"].as_str().unwrap().len()
    }

    /// Turns the phase over one symbol the other way.
    fn flip(&mut self, packet: usize, symbol: usize) {
        let (first, end) = (self.sample_of(packet, symbol), self.sample_of(packet, self.symbols_in(packet) + 4));
        let turn = (self.samples[first + 3] * self.samples[first + 1].conj()).arg().signum() * std::f32::consts::PI;
        for (since, sample) in self.samples[first..end].iter_mut().enumerate() {
            *sample *= Complex::cis(-turn * (since as f32 / 4.0).min(1.0));
        }
    }

    fn decode(&self) -> Vec<Value> {
        fs::write(self.folder.path().join("edited.cf32"), bytemuck::cast_slice(&self.samples)).unwrap();
        json(self.folder.path(), &format!("decode edited.cf32 {NARROW}"))
    }

    /// Checks that every packet is reported under its own address, and gives those whose CRC is not good.
    fn damaged(&self, count: usize) -> Vec<(usize, Value)> {
        let decoded = self.decode();
        assert_eq!(decoded.len(), count);
        assert!(decoded.iter().all(|packet| packet["access_address"] == self.sent[0]["access_address"]));
        decoded.into_iter().enumerate().filter(|(_, packet)| packet["crc"] != "ok").collect()
    }
}

#[test]
fn a_flipped_payload_bit_is_reported_as_bad_even_before_the_address_is_confirmed() {
    let mut clip = Clip::new();
    [0, 9].into_iter().for_each(|packet| clip.flip(packet, 100));
    let damaged = clip.damaged(clip.sent.len());
    assert_eq!(
        damaged.iter().map(|(index, packet)| (*index, &packet["crc"])).collect::<Vec<_>>(),
        [(0, &"bad".into()), (9, &"bad".into())]
    );
}

#[test]
fn a_flipped_address_bit_makes_no_phantom_however_often_it_repeats() {
    let mut clip = Clip::new();
    (4..12).for_each(|packet| clip.flip(packet, 25));
    assert_eq!(clip.damaged(clip.sent.len()), []);
}

#[test]
fn samples_that_are_not_numbers_spoil_only_their_packet() {
    let mut clip = Clip::new();
    let (hit, idle) = (clip.sample_of(6, 100), clip.sample_of(0, 0) / 2);
    clip.samples[hit..hit + 24].fill(Complex::new(f32::NAN, f32::INFINITY));
    clip.samples[idle] = Complex::new(f32::NAN, 0.0);
    assert_eq!(clip.damaged(clip.sent.len()).iter().map(|(index, _)| *index).collect::<Vec<_>>(), [6]);
}

#[test]
fn packets_on_the_first_and_the_last_sample_are_whole() {
    let mut clip = Clip::new();
    clip.samples = clip.samples[clip.sample_of(0, 0)..clip.sample_of(9, clip.symbols_in(9))].to_vec();
    assert_eq!(clip.damaged(10), []);
}

#[test]
fn a_packet_that_the_recording_cuts_short_is_reported_unchecked() {
    let mut clip = Clip::new();
    clip.samples.truncate(clip.sample_of(9, 40 + 8 * 10));
    let [(9, packet)] = &clip.damaged(10)[..] else { panic!("the last packet alone is cut") };
    assert_eq!(packet["crc"], "unknown");
    assert_eq!(packet["pdu"], clip.sent[9]["pdu"].as_str().unwrap()[..20]);
}
