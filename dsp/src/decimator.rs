//! One channel out of integer samples whose rate is a multiple of 4 MS/s: a frequency-translating FIR filter.
//!
//! It gives what the mixer and the resampler give together, in a third of their time.

use num_complex::{Complex, Complex32};

use crate::buffer::AlignedBuffer;
use crate::filter::LowPass;
use crate::integer::{FULL_SCALE, IntegerSums, IntegerTaps, largest_scale};
use crate::mixer::ChannelSelection;
use crate::planar::Planar;
use crate::sample::SampleStore;
use crate::simd::*;

/// Two samples for each symbol of LE 2M.
pub(crate) const OUTPUT_RATE_HZ: f64 = 4e6;

/// Flat to 1.2 MHz, and 54 dB down wherever something would fold onto that.
pub(crate) const WINDOW_S: f64 = 2e-6;
pub(crate) const KAISER_BETA: f64 = 5.0;

/// The most outputs made at a time, so that their input stays in the first-level cache.
const BATCH: usize = 8 * LANES;

/// The rough filter is flat to 1.2 MHz too, and about 35 dB down wherever something would fold onto that.
const ROUGH_WINDOW_S: f64 = 1.2e-6;
const ROUGH_KAISER_BETA: f64 = 2.8;

/// The low-pass filter for one sample rate, shared by all channels.
pub(crate) struct DecimationFilter {
    factor: usize,
    /// Times `scale`. The last is zero, so that the others have a middle one.
    taps: Vec<f32>,
    scale: f32,
}

impl DecimationFilter {
    /// The full filter and the rough one. `None` unless the rate divides evenly.
    pub fn both(rate_hz: f64) -> Option<[Self; 2]> {
        Some([Self::new(rate_hz, WINDOW_S, KAISER_BETA)?, Self::new(rate_hz, ROUGH_WINDOW_S, ROUGH_KAISER_BETA)?])
    }

    fn new(rate_hz: f64, window_s: f64, beta: f64) -> Option<Self> {
        let factor = Some(rate_hz / OUTPUT_RATE_HZ).filter(|factor| factor.fract() == 0.0 && *factor > 1.0)?;
        let len = whole_vectors((rate_hz * window_s).round() as usize);
        let taps = LowPass { cutoff: 0.5 / factor, taps: len - 1, beta }.symmetric();
        let scale = largest_scale(&taps, LANES);
        Some(Self { factor: factor as usize, taps: taps.iter().map(|tap| tap * scale).chain([0.0]).collect(), scale })
    }

    fn middle(&self) -> usize {
        self.taps.len() / 2 - 1
    }
}

/// The filter moved to one channel, and its buffers.
#[derive(Default)]
pub(crate) struct Decimator {
    taps: Vec<IntegerTaps>,
    /// What they make of the samples' DC.
    dc: Complex32,
    input: AlignedBuffer<Complex<i16>>,
}

impl Decimator {
    /// Appends outputs until there are at least `len`. The selection may change only while `output` is empty.
    pub fn extend(
        &mut self,
        filter: &DecimationFilter,
        store: &dyn SampleStore,
        selection: ChannelSelection,
        output: &mut Planar,
        len: usize,
    ) {
        if output.len() == 0 {
            self.dc = vectorized!(tune(filter, selection.frequency, &mut self.taps)) * selection.dc * FULL_SCALE;
        }
        while output.len() < len {
            let (done, count) = (output.len(), whole_vectors(len - output.len()).min(BATCH));
            let first = selection.origin + (done * filter.factor) as i64 - filter.middle() as i64;
            self.input.set_len(((count - 1) * filter.factor + filter.taps.len()).next_multiple_of(LANES));
            store.read_integers(first, selection.dc, &mut self.input);
            let (re, im) = (output.re.append(count), output.im.append(count));
            vectorized!(decimate(&self.input, &self.taps, filter.factor, [re, im]));
            let (frequency, gain) = (-selection.frequency * filter.factor as f64, selection.gain / filter.scale);
            vectorized!(shift_to_zero(output, done, self.dc, frequency, gain / FULL_SCALE));
        }
    }
}

/// Moves the filter to `frequency`, and gives the sum of its taps.
#[simd]
fn tune<S: Simd>(simd: S, filter: &DecimationFilter, frequency: f64, taps: &mut Vec<IntegerTaps>) -> Complex32 {
    let (mut turn, step) = (oscillator(simd, -frequency, -(filter.middle() as f64)), step_of(simd, -frequency));
    let mut sum = Phasors::zero(simd);
    taps.clear();
    for at in (0..filter.taps.len()).step_by(LANES) {
        let (integers, rounded) = IntegerTaps::new(turn.scaled(load(simd, &filter.taps, at)));
        turn = turn.times(step);
        taps.push(integers);
        sum = sum.plus(rounded);
    }
    sum.total()
}

#[simd]
fn decimate<S: Simd>(simd: S, input: &[Complex<i16>], taps: &[IntegerTaps], factor: usize, outputs: [&mut [f32]; 2]) {
    // As many outputs at a time as there are registers for.
    if S::f32s::LEN >= LANES {
        decimate_by::<S, 4>(simd, input, taps, factor, outputs);
    } else {
        decimate_by::<S, 2>(simd, input, taps, factor, outputs);
    }
}

#[inline(always)]
fn decimate_by<S: Simd, const TOGETHER: usize>(
    simd: S,
    input: &[Complex<i16>],
    taps: &[IntegerTaps],
    factor: usize,
    [re_out, im_out]: [&mut [f32]; 2],
) {
    for (quad, (re_out, im_out)) in re_out.chunks_exact_mut(4).zip(im_out.chunks_exact_mut(4)).enumerate() {
        let mut sums = [IntegerSums::zero(simd); 4];
        for (group, sums) in sums.as_chunks_mut::<TOGETHER>().0.iter_mut().enumerate() {
            let mut inputs: [&[[Complex<i16>; LANES]]; TOGETHER] = [&[]; TOGETHER];
            for (output, own) in (4 * quad + TOGETHER * group..).zip(&mut inputs) {
                *own = &input[output * factor..].as_chunks().0[..taps.len()];
            }
            for (at, taps) in taps.iter().enumerate() {
                for (sums, input) in sums.iter_mut().zip(inputs) {
                    sums.add(&input[at], taps);
                }
            }
        }
        let [a, b, c, d] = sums;
        store_totals([a.to_floats(), b.to_floats(), c.to_floats(), d.to_floats()], re_out, im_out);
    }
}

/// Takes the DC out of the samples from number `first` on, and turns them by `frequency`.
#[simd]
fn shift_to_zero<S: Simd>(simd: S, samples: &mut Planar, first: usize, dc: Complex32, frequency: f64, gain: f32) {
    let (mut turn, step) =
        (oscillator(simd, frequency, first as f64).scaled(splat(simd, gain)), step_of(simd, frequency));
    let (less_dc, Planar { re, im }) = (Phasors::splat(simd, -dc), samples);
    for (re, im) in re[first..].as_chunks_mut().0.iter_mut().zip(im[first..].as_chunks_mut().0) {
        let sample = Phasors { re: Vector::load_array_ref(simd, re), im: Vector::load_array_ref(simd, im) };
        let shifted = sample.plus(less_dc).times(turn);
        (*re, *im, turn) = (shifted.re.to_array(), shifted.im.to_array(), turn.times(step));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{IntegerSamples, noise, on_every_level, tone};

    #[test]
    fn matches_a_plain_mixer_and_filter_up_to_full_scale() {
        // Most values are pinned to the limits.
        let samples = IntegerSamples::new(noise(1, 9000).iter().map(|sample| sample * 5.0));
        let dc = Complex32::new(0.1, -0.2);
        let selection = ChannelSelection { origin: 500, frequency: 0.1253, dc, gain: 2.0 };
        for filter in [8e6, 20e6, 56e6, 128e6].into_iter().filter_map(DecimationFilter::both).flatten() {
            let mixer = tone(-0.1253, 9000);
            let plain = |output: usize| -> Complex32 {
                let first = 500 + output * filter.factor - filter.middle();
                let terms = (first..).zip(&filter.taps).map(|(at, tap)| (samples.get(at) - dc) * mixer[at] * tap);
                terms.sum::<Complex32>() / mixer[500] * 2.0 / filter.scale
            };
            on_every_level(|| {
                let (mut decimator, mut output) = (Decimator::default(), Planar::default());
                [10, 200].into_iter().for_each(|len| decimator.extend(&filter, &samples, selection, &mut output, len));
                assert!((0..200).all(|at| (output.get(at) - plain(at)).norm() < 3e-4), "{}", filter.factor);
            });
        }
    }
}
