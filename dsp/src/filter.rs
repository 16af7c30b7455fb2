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

/// Taps whose number the compiler knows, so that it unrolls their loop.
pub(crate) fn fixed<const TAPS: usize>(taps: Vec<f32>) -> [f32; TAPS] {
    taps.try_into().expect("the filter was designed at this length")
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

/// `output[i] = Σ taps[j] · input[i + j]` for both parts, for a whole number of vectors.
pub(crate) fn apply<const TAPS: usize>(inputs: [&[f32]; 2], taps: &[f32; TAPS], outputs: [&mut [f32]; 2]) {
    vectorized!(apply_kernel(inputs, taps, outputs));
}

#[simd]
fn apply_kernel<S: Simd, const TAPS: usize>(
    simd: S,
    inputs: [&[f32]; 2],
    taps: &[f32; TAPS],
    outputs: [&mut [f32]; 2],
) {
    let ([re_out, im_out], taps) = (outputs, *taps);
    for (at, (re_out, im_out)) in
        (0..).step_by(LANES).zip(re_out.as_chunks_mut().0.iter_mut().zip(im_out.as_chunks_mut().0))
    {
        let (re, im) = (&inputs[0][at..][..LANES + TAPS - 1], &inputs[1][at..][..LANES + TAPS - 1]);
        let mut sum = Phasors::zero(simd);
        for (index, &tap) in taps.iter().enumerate() {
            sum = Phasors { re: load(simd, re, index), im: load(simd, im, index) }.scaled_plus(tap, sum);
        }
        (*re_out, *im_out) = (sum.re.to_array(), sum.im.to_array());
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
            let (mut re, mut im) = ([0.0; 48], [0.0; 48]);
            apply([&input, &input[48..]], &taps, [&mut re, &mut im]);
            for (i, output) in re.iter().chain(&im).enumerate() {
                let plain: f32 = taps.iter().enumerate().map(|(j, tap)| tap * input[i + j]).sum();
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
