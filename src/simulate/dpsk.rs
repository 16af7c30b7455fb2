//! The payload of an EDR packet: random π/4-DQPSK at 1 Msym/s, in root-raised-cosine pulses.

use std::f64::consts::{FRAC_PI_4, PI, TAU};
use std::sync::LazyLock;

use num_complex::{Complex32, Complex64};
use rand::Rng;

use super::draw::Random;
use super::emission::Emission;
use crate::samples::Tuning;

const SYMBOL_RATE_HZ: f64 = 1e6;
const ROLL_OFF: f64 = 0.4;
/// In symbols: how far a pulse reaches to each side.
const REACH: usize = 3;
const STEPS_PER_SYMBOL: usize = 256;

/// The pulse from its middle outwards, at unit energy: the inverse transform of its spectrum.
static PULSE: LazyLock<Vec<f32>> = LazyLock::new(|| {
    const POINTS: usize = 500;
    let (flat, edge) = ((1.0 - ROLL_OFF) / 2.0, (1.0 + ROLL_OFF) / 2.0);
    let spectrum = |frequency: f64| (PI / 2.0 * (frequency - flat).max(0.0) / ROLL_OFF).cos();
    let at = |time: f64| {
        let frequencies = (0..POINTS).map(|point| (point as f64 + 0.5) * edge / POINTS as f64);
        frequencies.map(|frequency| spectrum(frequency) * (TAU * frequency * time).cos()).sum::<f64>()
    };
    (0..=REACH * STEPS_PER_SYMBOL)
        .map(|step| (at(step as f64 / STEPS_PER_SYMBOL as f64) * 2.0 * edge / POINTS as f64) as f32)
        .collect()
});

/// The number of its first sample, and its samples, scaled for noise of unit variance in I and in Q.
pub(super) fn samples(emission: &Emission, tuning: Tuning, random: &mut Random) -> (i64, Vec<Complex32>) {
    let (rate_hz, pulse, mut eighths) = (tuning.rate_hz(), &*PULSE, 0);
    let symbol = |_| {
        eighths = (eighths + 2 * random.random_range(0..4) + 1) % 8;
        Complex32::cis((FRAC_PI_4 * f64::from(eighths)) as f32)
    };
    let symbols: Vec<Complex32> = (0..emission.duration.as_micros()).map(symbol).collect();
    let start = emission.time.as_secs_f64() * rate_hz;
    let carrier_hz = emission.frequency_hz + emission.radio.offset_hz - tuning.center_hz();
    let amplitude = (2.0 * SYMBOL_RATE_HZ / rate_hz * 10f64.powf(emission.radio.level_db / 10.0)).sqrt();
    let (mut carrier, turn) = (Complex64::from(amplitude), Complex64::cis(TAU * carrier_hz / rate_hz));
    let sample = |number: usize| {
        // From the middle of the first symbol.
        let position = (start.ceil() - start + number as f64) / rate_hz * SYMBOL_RATE_HZ - 0.5;
        let near = symbols.iter().enumerate().skip((position - REACH as f64).ceil() as usize).take(2 * REACH);
        let weight = |index: usize| pulse.get(((position - index as f64).abs() * STEPS_PER_SYMBOL as f64) as usize);
        let baseband: Complex32 = near.map(|(index, symbol)| symbol * weight(index).unwrap_or(&0.0)).sum();
        carrier *= turn;
        baseband * Complex32::new(carrier.re as f32, carrier.im as f32)
    };
    (start.ceil() as i64, (0..(emission.duration.as_secs_f64() * rate_hz) as usize).map(sample).collect())
}
