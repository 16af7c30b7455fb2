//! The samples of Wi-Fi, 802.15.4 and an oven. Each frame has its standard's symbols and shape, and random data.

use std::f32::consts::{FRAC_PI_2, FRAC_PI_4};
use std::f64::consts::{PI, TAU};

use hopcast_dsp::FftPlans;
use num_complex::Complex32;
use rand::Rng;

use super::draw::Random;
use super::emission::{Emission, Modulation};
use crate::samples::Tuning;

const OFDM_BINS: usize = 64;
const OFDM_PREFIX: usize = 16;
const OFDM_CARRIERS_EACH_SIDE: usize = 26;
const BARKER: [f32; 11] = [1.0, -1.0, 1.0, 1.0, -1.0, 1.0, 1.0, 1.0, -1.0, -1.0, -1.0];
/// The chips of 802.15.4's symbol 0, the first in the highest bit.
const FIRST_SYMBOL: u32 = 0b1101_1001_1100_0011_0101_0010_0010_1110;
/// Its preamble and start-of-frame delimiter.
const FRAME_OPENING: [u32; 10] = [0, 0, 0, 0, 0, 0, 0, 0, 7, 10];
const SAMPLES_PER_CHIP: usize = 4;

/// With this many points, the rounding of a resampled length moves the symbol rate by about 100 ppm.
const LEAST_FFT_LEN: usize = 4096;

impl Modulation {
    /// What lies in the band of a burst, scaled for noise of unit variance in I and in Q.
    pub(super) fn samples(self, burst: &Emission, tuning: Tuning, plans: &mut FftPlans) -> Vec<Complex32> {
        let (random, rate_hz, length_s) = (&mut burst.seed.random(), tuning.rate_hz(), burst.duration.as_secs_f64());
        let (len, offset_hz) =
            ((length_s * rate_hz) as usize, burst.frequency_hz + burst.radio.offset_hz - tuning.center_hz());
        let amplitude = |level_over_hz: f64| {
            (2.0 * level_over_hz / rate_hz * 10f64.powf(burst.radio.level_db / 10.0)).sqrt() as f32
        };
        let (own, own_rate_hz, level_over_hz) = match self {
            Self::Ofdm => (ofdm((length_s * 20e6) as usize, plans, random), 20e6, 16.25e6),
            Self::Dsss => (dsss((length_s * 1e6) as usize, random), 22e6, 11e6),
            Self::Oqpsk => (oqpsk((length_s / 16e-6).round() as usize, random), 8e6, 1e6),
            Self::Sweep { span_hz } => return sweep(len, offset_hz / rate_hz, span_hz / rate_hz, amplitude(1e6)),
        };
        let mut samples = resampled(own, own_rate_hz / rate_hz, offset_hz / rate_hz, len, plans);
        samples.iter_mut().for_each(|sample| *sample *= amplitude(level_over_hz));
        samples
    }
}

fn ofdm(len: usize, plans: &mut FftPlans, random: &mut Random) -> Vec<Complex32> {
    let (inverse, mut samples) = (plans.inverse(OFDM_BINS), Vec::with_capacity(len + OFDM_BINS + OFDM_PREFIX));
    let scale = (2.0 * OFDM_CARRIERS_EACH_SIDE as f32).sqrt().recip();
    let points = [0.0, 1.0, 2.0, 3.0].map(|quarter| Complex32::from_polar(scale, FRAC_PI_4 + FRAC_PI_2 * quarter));
    while samples.len() < len {
        let mut symbol = [Complex32::ZERO; OFDM_BINS];
        for bin in (1..=OFDM_CARRIERS_EACH_SIDE).flat_map(|carrier| [carrier, OFDM_BINS - carrier]) {
            symbol[bin] = points[random.random_range(0..points.len())];
        }
        inverse.process(&mut symbol);
        samples.extend(symbol[OFDM_BINS - OFDM_PREFIX..].iter().chain(&symbol));
    }
    samples.truncate(len);
    samples
}

fn dsss(symbols: usize, random: &mut Random) -> Vec<Complex32> {
    let signs = (0..symbols).map(|_| if random.random() { 1.0 } else { -1.0 });
    signs.flat_map(|sign| BARKER.into_iter().flat_map(move |chip| [Complex32::from(sign * chip); 2])).collect()
}

/// Even chips go on I and odd ones on Q, each as half a sine that lasts two chips.
fn oqpsk(symbols: usize, random: &mut Random) -> Vec<Complex32> {
    let pulse: [f32; 2 * SAMPLES_PER_CHIP] =
        std::array::from_fn(|n| (FRAC_PI_2 * n as f32 / SAMPLES_PER_CHIP as f32).sin());
    let mut samples = vec![Complex32::ZERO; (32 * symbols + 1) * SAMPLES_PER_CHIP];
    for number in 0..symbols {
        let symbol = FRAME_OPENING.get(number).copied().unwrap_or_else(|| random.random_range(0..16));
        let chips = FIRST_SYMBOL.rotate_right(4 * (symbol % 8)) ^ if symbol < 8 { 0 } else { 0x5555_5555 };
        for chip in 0..32 {
            let sign = if chips << chip >> 31 == 1 { 1.0 } else { -1.0 };
            let axis = if chip % 2 == 0 { Complex32::ONE } else { Complex32::I };
            let place = &mut samples[(32 * number + chip) * SAMPLES_PER_CHIP..];
            place.iter_mut().zip(pulse).for_each(|(sample, height)| *sample += axis * sign * height);
        }
    }
    samples
}

/// Frequencies are in cycles a sample.
fn sweep(len: usize, centre: f64, span: f64, amplitude: f32) -> Vec<Complex32> {
    let mut turns = 0.0;
    let sample = |number: usize| {
        let frequency = centre + span * ((PI * number as f64 / len as f64).sin() - 0.5);
        turns = (turns + frequency).fract();
        if frequency.abs() < 0.5 { Complex32::from_polar(amplitude, (TAU * turns) as f32) } else { Complex32::ZERO }
    };
    (0..len).map(sample).collect()
}

/// `len` samples at `1 / ratio` of the rate of `own`, moved up by `shift` cycles a sample and cut to their band.
fn resampled(mut own: Vec<Complex32>, ratio: f64, shift: f64, len: usize, plans: &mut FftPlans) -> Vec<Complex32> {
    let size = len.next_power_of_two().max(LEAST_FFT_LEN) as i64;
    let (own_size, shift) = ((size as f64 * ratio).round() as i64, (shift * size as f64).round() as i64);
    own.resize(own_size as usize, Complex32::ZERO);
    plans.forward(own.len()).process(&mut own);
    let mut samples = vec![Complex32::ZERO; size as usize];
    for bin in (-own_size / 2).max(-size / 2 - shift)..(own_size / 2).min(size / 2 - shift) {
        samples[(bin + shift).rem_euclid(size) as usize] = own[bin.rem_euclid(own_size) as usize] / own_size as f32;
    }
    plans.inverse(samples.len()).process(&mut samples);
    samples.truncate(len);
    samples
}
