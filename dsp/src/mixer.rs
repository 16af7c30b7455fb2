//! Brings one channel of the wide band to zero frequency, and divides a high rate cheaply.
//!
//! The filter is moved to the channel, so that the oscillator need only run at the lower rate.

use std::f64::consts::TAU;

use bytemuck::cast_slice;
use num_complex::Complex32;

use crate::buffer::AlignedBuffer;
use crate::planar::Planar;
use crate::sample::SampleStore;
use crate::simd::*;

/// The most outputs of one reading.
pub(crate) const MOST_OUTPUTS: usize = 48 * LANES;

/// Outputs that the filter reaches to each side.
const REACH: usize = 2;

/// One part of every sample that is at the same place in its output's frame.
type Plane = [f32; MOST_OUTPUTS + LANES];

/// What to cut out of the band.
#[derive(Clone, Copy, Default)]
pub(crate) struct ChannelSelection {
    /// The input sample on which output 0 lies.
    pub origin: i64,
    /// The channel's centre, in turns per input sample.
    pub frequency: f64,
    pub dc: Complex32,
    pub gain: f32,
}

#[derive(Default)]
pub(crate) struct Mixer {
    input: AlignedBuffer<Complex32>,
    planes: AlignedBuffer<f32>,
    mixed: Planar,
}

impl Mixer {
    /// At least `len` outputs from number `first`, after the rate has been halved `halvings` times, three at most.
    pub fn read(
        &mut self,
        store: &dyn SampleStore,
        selection: ChannelSelection,
        halvings: u32,
        first: i64,
        len: usize,
    ) -> &Planar {
        let (factor, outputs) = (1 << halvings, whole_vectors(len));
        self.input.set_len((outputs + LANES) * factor);
        // What lies beyond reaches no output that was asked for.
        let needed = ((len + 2 * REACH) * factor).next_multiple_of(2 * LANES).min(self.input.len());
        store.read(selection.origin + (first - REACH as i64) * factor as i64, selection.dc, &mut self.input[..needed]);
        self.planes.set_len(2 * factor * (MOST_OUTPUTS + LANES));
        self.mixed.set_len(outputs);
        match halvings {
            0 => vectorized!(mix::<_, 1>(self, selection, first)),
            1 => vectorized!(mix::<_, 2>(self, selection, first)),
            2 => vectorized!(mix::<_, 4>(self, selection, first)),
            _ => vectorized!(mix::<_, 8>(self, selection, first)),
        }
        &self.mixed
    }
}

/// From its middle outwards, the filter 1 4 6 4 1 of each halving in turn, which is four moving averages.
const fn low_pass(factor: usize) -> [f32; LANES] {
    let (mut taps, mut term) = ([0.0; LANES], 0);
    while term < factor.pow(4) {
        let delay = term % factor + term / factor % factor + term / factor.pow(2) % factor + term / factor.pow(3);
        if let Some(distance) = delay.checked_sub(REACH * (factor - 1)) {
            taps[distance] += 1.0 / factor.pow(4) as f32;
        }
        term += 1;
    }
    taps
}

#[simd]
fn mix<S: Simd, const FACTOR: usize>(simd: S, mixer: &mut Mixer, selection: ChannelSelection, first: i64) {
    let planes = mixer.planes.as_chunks_mut().0.as_chunks_mut().0;
    let planes: &mut [[Plane; 2]; FACTOR] = planes.try_into().expect("there are two planes for each place");
    split(simd, cast_slice(&mixer.input), planes);

    let (turn, weights) = (Phasors::from_turns(ramp(simd) * selection.frequency as f32), const { low_pass(FACTOR) });
    let weights = Vector::load_array(simd, weights) * selection.gain;
    let (cosines, sines) = ((turn.re * weights).to_array(), (turn.im * weights).to_array());

    let frequency = -selection.frequency * FACTOR as f64;
    let turns = ramp(simd).mul_add(frequency.fract() as f32, (frequency * first as f64).fract() as f32);
    let mut oscillator = Phasors::from_turns(turns);
    let (sine, cosine) = ((TAU * (frequency * LANES as f64).fract()) as f32).sin_cos();
    let step = Phasors { re: splat(simd, cosine), im: splat(simd, sine) };

    let Planar { re, im } = &mut mixer.mixed;
    assert!(re.len() <= MOST_OUTPUTS);
    let outputs = re.as_chunks_mut::<LANES>().0.iter_mut().zip(im.as_chunks_mut::<LANES>().0);
    for (vector, (re_out, im_out)) in (0..MOST_OUTPUTS / LANES).zip(outputs) {
        let (at, middle) = (vector * LANES, REACH * FACTOR);
        let centre = sample(simd, planes, at, middle);
        let mut sum = Phasors { re: centre.re * cosines[0], im: centre.im * cosines[0] };
        let mut crossed = Phasors { re: splat(simd, 0.0), im: splat(simd, 0.0) };
        for tap in 1..=REACH * (FACTOR - 1) {
            let (early, late) = (sample(simd, planes, at, middle - tap), sample(simd, planes, at, middle + tap));
            sum.re = (late.re + early.re).mul_add(cosines[tap], sum.re);
            crossed.im = (early.re - late.re).mul_add(sines[tap], crossed.im);
            sum.im = (late.im + early.im).mul_add(cosines[tap], sum.im);
            crossed.re = (late.im - early.im).mul_add(sines[tap], crossed.re);
        }
        let mixed = Phasors { re: sum.re + crossed.re, im: sum.im + crossed.im }.times(oscillator);
        mixed.re.store_array(re_out);
        mixed.im.store_array(im_out);
        oscillator = oscillator.times(step);
    }
}

/// The sample that lies `offset` after the start of each frame from number `at`.
#[inline(always)]
fn sample<S: Simd, const FACTOR: usize>(
    simd: S,
    planes: &[[Plane; 2]; FACTOR],
    at: usize,
    offset: usize,
) -> Phasors<S> {
    let ([re, im], at) = (&planes[offset % FACTOR], at + offset / FACTOR);
    Phasors { re: load(simd, re, at), im: load(simd, im, at) }
}

#[inline(always)]
fn split<S: Simd, const FACTOR: usize>(simd: S, input: &[f32], planes: &mut [[Plane; 2]; FACTOR]) {
    for (vector, frames) in (0..=MOST_OUTPUTS / LANES).zip(input.chunks_exact(2 * FACTOR * LANES)) {
        if let [[re_plane, im_plane]] = &mut planes[..] {
            let (re, im) = load(simd, frames, 0).deinterleave(load(simd, frames, LANES));
            store(re, re_plane, vector * LANES);
            store(im, im_plane, vector * LANES);
        }
        for (quad, planes) in planes.as_flattened_mut().chunks_exact_mut(4).enumerate() {
            for (column, plane) in load_columns(simd, &frames[4 * quad..], 2 * FACTOR).into_iter().zip(planes) {
                store(column, plane, vector * LANES);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{noise, on_every_level};

    #[test]
    fn matches_a_plain_mixer_and_filter() {
        let samples = noise(1, 8000);
        let selection = ChannelSelection { origin: 500, frequency: 0.137, dc: Complex32::ZERO, gain: 2.0 };
        fn plain(samples: &[Complex32], halvings: u32, n: i64) -> Complex32 {
            let Some(fewer) = halvings.checked_sub(1) else {
                return samples[(500 + n) as usize]
                    * Complex32::from_polar(2.0, (-TAU * 0.137 * n as f64 % TAU) as f32);
            };
            let taps = (-2..).zip([1.0, 4.0, 6.0, 4.0, 1.0]);
            taps.map(|(tap, weight)| plain(samples, fewer, 2 * n + tap) * (weight / 16.0)).sum()
        }
        on_every_level(|| {
            for (halvings, len) in (0..=3).flat_map(|halvings| [(halvings, 93), (halvings, MOST_OUTPUTS)]) {
                let mut mixer = Mixer::default();
                let output = mixer.read(&samples, selection, halvings, -7, len);
                for index in 0..len {
                    assert!((output.get(index) - plain(&samples, halvings, index as i64 - 7)).norm() < 1e-3);
                }
            }
        });
    }
}
