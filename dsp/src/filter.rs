//! FIR filters: their design and a kernel that applies them.

use std::f64::consts::PI;

use crate::simd::*;

/// A Kaiser-windowed sinc, as a function of continuous time so that it can be sampled at any phase.
#[derive(Clone, Copy)]
pub(crate) struct LowPass {
    /// The −6 dB point, in cycles per sample.
    pub cutoff: f64,
    pub taps: usize,
    /// Kaiser's β: 4 gives about 45 dB of rejection, 5 about 54 dB.
    pub beta: f64,
}

impl LowPass {
    /// Taps of unit gain whose centre lies `centre` samples after the first.
    pub fn centred_at(self, centre: f64) -> Vec<f32> {
        let reach = self.taps as f64 / 2.0;
        unit_gain((0..self.taps).map(|tap| {
            let time = tap as f64 - centre;
            sinc(2.0 * self.cutoff * time) * bessel_i0(self.beta * (1.0 - (time / reach).powi(2)).max(0.0).sqrt())
        }))
    }

    pub fn symmetric(self) -> Vec<f32> {
        self.centred_at((self.taps - 1) as f64 / 2.0)
    }
}

pub(crate) fn unit_gain(taps: impl Iterator<Item = f64>) -> Vec<f32> {
    let taps: Vec<f64> = taps.collect();
    let gain: f64 = taps.iter().sum();
    taps.iter().map(|tap| (tap / gain) as f32).collect()
}

fn sinc(x: f64) -> f64 {
    if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) }
}

fn bessel_i0(x: f64) -> f64 {
    (1..16).rev().fold(1.0, |sum, k| 1.0 + sum * (x / (2.0 * f64::from(k))).powi(2))
}

/// The root-raised-cosine pulse at `time`, in symbols.
pub(crate) fn root_raised_cosine(time: f64, roll_off: f64) -> f64 {
    let side = |sign: f64| sinc(roll_off * time + sign / 4.0) * (PI * (time + sign / 4.0)).cos();
    (1.0 - roll_off) * sinc((1.0 - roll_off) * time) + roll_off * (side(1.0) + side(-1.0))
}

/// `output[i] = Σ taps[j] · input[i + j · spacing]` for each input, for a whole number of vectors.
pub(crate) fn apply<const N: usize>(inputs: [&[f32]; N], taps: &[f32], spacing: usize, outputs: [&mut [f32]; N]) {
    vectorized!(apply_kernel(inputs, taps, spacing, outputs));
}

#[simd]
fn apply_kernel<S: Simd, const N: usize>(
    simd: S,
    inputs: [&[f32]; N],
    taps: &[f32],
    spacing: usize,
    mut outputs: [&mut [f32]; N],
) {
    for at in (0..outputs[0].len()).step_by(LANES) {
        let mut sums = [splat(simd, 0.0); N];
        for (index, &tap) in taps.iter().enumerate() {
            for (sum, input) in sums.iter_mut().zip(inputs) {
                *sum = load(simd, input, at + index * spacing).mul_add(tap, *sum);
            }
        }
        for (sum, output) in sums.into_iter().zip(&mut outputs) {
            store(sum, output, at);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{noise, on_every_level};

    #[test]
    fn the_kernel_matches_its_plain_twin() {
        let input: Vec<f32> = noise(1, 100).iter().map(|sample| sample.re).collect();
        let taps = [0.5, -1.0, 2.0, 0.25, 3.0];
        on_every_level(|| {
            let mut output = [0.0; 48];
            apply([&input], &taps, 2, [&mut output]);
            for (i, output) in output.iter().enumerate() {
                let plain: f32 = taps.iter().enumerate().map(|(j, tap)| tap * input[i + 2 * j]).sum();
                assert!((output - plain).abs() < 1e-5);
            }
        });
    }

    #[test]
    fn root_raised_cosines_a_symbol_apart_are_orthogonal() {
        let overlap = |lag: f64| -> f64 {
            let times = (-400..400).map(|step| f64::from(step) / 8.0);
            times.map(|time| root_raised_cosine(time, 0.35) * root_raised_cosine(time + lag, 0.35) / 8.0).sum()
        };
        assert!((overlap(0.0) - 1.0).abs() < 1e-3);
        assert!(overlap(1.0).abs() < 1e-3 && overlap(2.0).abs() < 1e-3);
    }
}
