//! Brings one channel of the wide band to zero frequency, and halves a high rate cheaply.

use bytemuck::cast_slice;
use num_complex::Complex32;

use crate::buffer::Buffer;
use crate::planar::Planar;
use crate::sample::SampleStore;
use crate::simd::*;

/// A halving filter, 1 4 6 4 1, reaches this far to each side.
const REACH: usize = 2;

/// What to cut out of the band.
#[derive(Clone, Copy, Default)]
pub(crate) struct Selection {
    /// The input sample on which output 0 lies.
    pub origin: i64,
    /// The channel's centre, in turns per input sample.
    pub frequency: f64,
    pub dc: Complex32,
    pub gain: f32,
}

#[derive(Default)]
pub(crate) struct Mixer {
    input: Buffer<Complex32>,
    mixed: Planar,
}

impl Mixer {
    /// At least `len` outputs from number `first`, after the rate has been halved `halvings` times.
    pub fn read(
        &mut self,
        store: &dyn SampleStore,
        selection: Selection,
        halvings: u32,
        first: i64,
        len: usize,
    ) -> &Planar {
        let factor = 1 << halvings;
        let reach = REACH * (factor - 1);
        let (first, mut len) = (first * factor as i64 - reach as i64, len * factor + 2 * reach);
        self.input.set_len(len.next_multiple_of(2 * LANES));
        store.read(selection.origin + first, selection.dc, &mut self.input);
        // What the halvings read beyond the input reaches no output that was asked for.
        self.mixed.set_len(self.input.len() + 2 * LANES);
        vectorized!(mix(cast_slice(&self.input), -selection.frequency, first, selection.gain, &mut self.mixed));
        for _ in 0..halvings {
            len = len.div_ceil(2);
            vectorized!(halve(&mut self.mixed.re, len));
            vectorized!(halve(&mut self.mixed.im, len));
        }
        &self.mixed
    }
}

/// Multiplies sample `n`, counted from `first`, by `gain · exp(2πi · frequency · n)`.
#[simd]
fn mix<S: Simd>(simd: S, input: &[f32], frequency: f64, first: i64, gain: f32, output: &mut Planar) {
    let start = Phasors::from_turns(ramp(simd).mul_add(frequency as f32, (frequency * first as f64).fract() as f32));
    let mut oscillator = Phasors { re: start.re * gain, im: start.im * gain };
    let (sine, cosine) = (std::f64::consts::TAU * (frequency * LANES as f64).fract()).sin_cos();
    let step = Phasors { re: splat(simd, cosine as f32), im: splat(simd, sine as f32) };
    let outputs = output.re.as_chunks_mut::<LANES>().0.iter_mut().zip(output.im.as_chunks_mut::<LANES>().0);
    for (input, (re_out, im_out)) in input.chunks_exact(2 * LANES).zip(outputs) {
        let (re, im) = load(simd, input, 0).deinterleave(load(simd, input, LANES));
        let mixed = Phasors { re, im }.times(oscillator);
        mixed.re.store_array(re_out);
        mixed.im.store_array(im_out);
        oscillator = oscillator.times(step);
    }
}

/// Replaces the first `len` values with the filter's outputs on values 2, 4, 6, …
#[simd]
fn halve<S: Simd>(simd: S, values: &mut [f32], len: usize) {
    let (mut even, mut odd) = load(simd, values, 0).deinterleave(load(simd, values, LANES));
    for at in (0..len).step_by(LANES) {
        let (next_even, next_odd) =
            load(simd, values, 2 * at + 2 * LANES).deinterleave(load(simd, values, 2 * at + 3 * LANES));
        let (outer, inner) = (even + even.slide::<2>(next_even), odd + odd.slide::<1>(next_odd));
        store(even.slide::<1>(next_even).mul_add(0.375, inner.mul_add(0.25, outer * 0.0625)), values, at);
        (even, odd) = (next_even, next_odd);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{noise, on_every_level};

    #[test]
    fn matches_a_plain_mixer_and_filter() {
        let samples = noise(1, 2000);
        let selection = Selection { origin: 500, frequency: 0.137, dc: Complex32::ZERO, gain: 2.0 };
        let mixed = |n: i64| {
            samples[(500 + n) as usize] * Complex32::from_polar(2.0, -std::f32::consts::TAU * 0.137 * n as f32)
        };
        let halved = |input: &dyn Fn(i64) -> Complex32, n: i64| -> Complex32 {
            (-2..).zip([1.0, 4.0, 6.0, 4.0, 1.0]).map(|(tap, weight)| input(2 * n + tap) * (weight / 16.0)).sum()
        };
        on_every_level(|| {
            let mut mixer = Mixer::default();
            let output = mixer.read(&samples, selection, 2, -7, 93);
            for index in 0..93 {
                assert!((output.get(index) - halved(&|n| halved(&mixed, n), index as i64 - 7)).norm() < 1e-3);
            }
        });
    }
}
