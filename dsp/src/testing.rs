//! Signals with known truth, written plainly, for the unit tests.

use std::cell::Cell;
use std::f64::consts::{PI, TAU};

use fearless_simd::Level;
use num_complex::{Complex, Complex32};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{Planar, SampleStore, Signal};

thread_local! {
    pub static FORCED_LEVEL: Cell<Option<Level>> = const { Cell::new(None) };
}

/// Runs `test` with each instruction set that this processor has.
pub fn on_every_level(mut test: impl FnMut()) {
    for (_, level) in crate::simd::available() {
        FORCED_LEVEL.set(Some(level));
        test();
    }
    FORCED_LEVEL.set(None);
}

/// White noise of unit power.
pub fn noise(seed: u64, len: usize) -> Vec<Complex32> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    (0..len).map(|_| Complex32::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) / 2f32.sqrt()).collect()
}

pub fn tone(turns_per_sample: f64, len: usize) -> Vec<Complex32> {
    (0..len).map(|index| Complex32::cis((TAU * (turns_per_sample * index as f64).fract()) as f32)).collect()
}

pub fn random_bits(seed: u64, len: usize) -> Vec<u8> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    (0..len).map(|_| rng.random_range(0..2)).collect()
}

impl SampleStore for Vec<Complex32> {
    fn read(&self, first: i64, dc: Complex32, output: &mut [Complex32]) {
        for (index, output) in (first..).zip(output) {
            let sample = usize::try_from(index).ok().and_then(|index| self.get(index));
            *output = sample.map_or(Complex32::ZERO, |sample| sample - dc);
        }
    }
}

/// Samples as a 16-bit radio gives them.
pub struct IntegerSamples(Vec<Complex<i16>>);

impl IntegerSamples {
    pub fn new(samples: impl Iterator<Item = Complex32>) -> Self {
        Self(samples.map(crate::dc_as_integers).collect())
    }

    pub fn get(&self, index: usize) -> Complex32 {
        Complex32::new(self.0[index].re.into(), self.0[index].im.into()) / 32_768.0
    }
}

impl SampleStore for IntegerSamples {
    fn read(&self, first: i64, dc: Complex32, output: &mut [Complex32]) {
        (first as usize..).zip(output).for_each(|(index, output)| *output = self.get(index) - dc);
    }

    fn holds_integers(&self) -> bool {
        true
    }

    fn read_integers(&self, first: i64, _: Complex32, output: &mut [Complex<i16>]) {
        output.copy_from_slice(&self.0[first as usize..][..output.len()]);
    }
}

impl Signal for Planar {
    fn read(&mut self, first: isize, len: usize, output: &mut Planar) {
        output.copy_padded(self, first, len);
    }
}

/// GFSK with BT = 0.5 at two samples a symbol, in noise.
#[derive(Clone, Copy)]
pub struct TestTransmission {
    pub start: f64,
    /// Turns per sample.
    pub offset: f64,
    pub index: f64,
    pub clock_error: f64,
    /// Symbol energy over noise density.
    pub snr_db: f32,
    pub seed: u64,
}

impl Default for TestTransmission {
    fn default() -> Self {
        Self { start: 30.0, offset: 0.0, index: 0.5, clock_error: 0.0, snr_db: 60.0, seed: 1 }
    }
}

impl TestTransmission {
    pub fn send(self, symbols: &[u8]) -> Planar {
        const FINE: usize = 32;
        let sigma = 2f64.ln().sqrt() / PI * FINE as f64;
        let bell: Vec<f64> =
            (0..2 * FINE + 1).map(|i| (-0.5 * ((i as f64 - FINE as f64) / sigma).powi(2)).exp()).collect();
        let area: f64 = bell.iter().sum();
        let level = |i: usize| {
            i.checked_sub(2 * FINE).and_then(|i| symbols.get(i / FINE)).map_or(0.0, |&s| f64::from(s) * 2.0 - 1.0)
        };
        // Entry i is the phase at i / FINE − 1 symbols.
        let mut phases = vec![0.0];
        for i in 0..(symbols.len() + 2) * FINE {
            let frequency: f64 = bell.iter().enumerate().map(|(j, weight)| weight * level(i + j)).sum();
            phases.push(phases[i] + PI * self.index * frequency / area / FINE as f64);
        }
        let noise_gain = (2.0 / 10f32.powf(self.snr_db / 10.0)).sqrt();
        let samples = noise(self.seed, 2 * symbols.len() + 300).into_iter().enumerate().map(|(n, noise)| {
            let at = ((n as f64 - self.start) / (2.0 * (1.0 + self.clock_error)) + 1.0) * FINE as f64;
            let near = phases.get(at as usize..at as usize + 2).filter(|_| at >= 0.0);
            let phase =
                near.map(|near| near[0] + (near[1] - near[0]) * at.fract() + TAU * self.offset * n as f64 + 1.0);
            phase.map_or(Complex32::ZERO, |phase| Complex32::cis((phase % TAU) as f32)) + noise * noise_gain
        });
        samples.collect()
    }
}
