//! One channel out of the wide band: a mixer, then a polyphase resampler to 4 MS/s.

use bytemuck::cast_slice;
use num_complex::Complex32;

use crate::filter::LowPass;
use crate::planar::Planar;
use crate::sample::SampleStore;
use crate::simd::*;

/// Two samples for each symbol of LE 2M.
pub(crate) const OUTPUT_RATE_HZ: f64 = 4e6;

/// Flat to 1.2 MHz, and 54 dB down wherever something would fold onto that.
const WINDOW_S: f64 = 2e-6;
const KAISER_BETA: f64 = 5.0;

/// The filter's phases are this close, which keeps the jitter of a strong neighbour 54 dB down.
const PHASE_STEP_S: f64 = 0.25e-9;

/// Outputs made at a time, so that their input stays in the first-level cache.
pub(crate) const BATCH: usize = 4 * LANES;

/// The filter for one sample rate, shared by all channels.
pub struct Resampler {
    rate_hz: f64,
    taps: usize,
    phases: usize,
    /// Phase after phase, the last a whole sample later than the first.
    bank: Vec<Aligned>,
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Aligned([f32; LANES]);

/// What to cut out of the band.
#[derive(Clone, Copy, Default)]
pub(crate) struct Selection {
    /// The input sample on which output 0 lies.
    pub origin: i64,
    pub offset_hz: f64,
    pub dc: Complex32,
    pub gain: f32,
}

#[derive(Default)]
pub(crate) struct Scratch {
    input: Vec<Complex32>,
    mixed: Planar,
}

impl Resampler {
    /// Designs the filter.
    pub fn new(rate_hz: f64) -> Self {
        let taps = whole_vectors((rate_hz * WINDOW_S) as usize);
        let phases = (1.0 / (rate_hz * PHASE_STEP_S)).ceil() as usize;
        let design = LowPass { cutoff: (OUTPUT_RATE_HZ / rate_hz).min(1.0) / 2.0, taps, beta: KAISER_BETA };
        let phase = |phase: usize| design.centred_at((taps / 2 - 1) as f64 + phase as f64 / phases as f64);
        let weights: Vec<f32> = (0..=phases).flat_map(phase).collect();
        Self { rate_hz, taps, phases, bank: weights.as_chunks().0.iter().copied().map(Aligned).collect() }
    }

    /// Appends the next [`BATCH`] outputs.
    pub(crate) fn extend(
        &self,
        store: &dyn SampleStore,
        selection: Selection,
        scratch: &mut Scratch,
        output: &mut Planar,
    ) {
        let ratio = self.rate_hz / OUTPUT_RATE_HZ;
        let position = output.len() as f64 * ratio;
        let first = position as i64 - (self.taps / 2 - 1) as i64;
        let len = whole_vectors((BATCH as f64 * ratio) as usize + 1 + self.taps);
        scratch.input.resize(len, Complex32::ZERO);
        store.read(selection.origin + first, selection.dc, &mut scratch.input);
        let frequency = -selection.offset_hz / self.rate_hz;
        scratch.mixed.resize(len);
        vectorized!(mix(cast_slice(&scratch.input), frequency, first, selection.gain, &mut scratch.mixed));
        vectorized!(resample(self, &scratch.mixed, position.fract(), output));
    }
}

/// Multiplies sample `n`, counted from `first`, by `gain · exp(2πi · frequency · n)`.
#[simd]
fn mix<S: Simd>(simd: S, input: &[f32], frequency: f64, first: i64, gain: f32, output: &mut Planar) {
    let start = Phasors::from_turns(ramp(simd).mul_add(frequency as f32, (frequency * first as f64).fract() as f32));
    let mut oscillator = Phasors { re: start.re * gain, im: start.im * gain };
    let (sine, cosine) = (std::f64::consts::TAU * frequency * LANES as f64).sin_cos();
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

#[simd]
fn resample<S: Simd>(simd: S, filter: &Resampler, input: &Planar, fraction: f64, output: &mut Planar) {
    const TOGETHER: usize = LANES / 2;
    let (ratio, vectors) = (filter.rate_hz / OUTPUT_RATE_HZ, filter.taps / LANES);
    for group in (0..BATCH).step_by(TOGETHER) {
        let mut sums = [splat(simd, 0.0); 2 * TOGETHER];
        for index in 0..TOGETHER {
            let position = fraction + (group + index) as f64 * ratio;
            let whole = position as i32;
            let phase = ((position - f64::from(whole)) * filter.phases as f64 + 0.5) as i32;
            let taps = &filter.bank[phase as usize * vectors..][..vectors];
            let re = input.re[whole as usize..][..filter.taps].as_chunks::<LANES>().0;
            let im = input.im[whole as usize..][..filter.taps].as_chunks::<LANES>().0;
            for ((taps, re), im) in taps.iter().zip(re).zip(im) {
                let taps = Vector::load_array_ref(simd, &taps.0);
                sums[index] = taps.mul_add(Vector::load_array_ref(simd, re), sums[index]);
                sums[TOGETHER + index] = taps.mul_add(Vector::load_array_ref(simd, im), sums[TOGETHER + index]);
            }
        }
        let totals = totals(sums).to_array();
        output.re.extend_from_slice(&totals[..TOGETHER]);
        output.im.extend_from_slice(&totals[TOGETHER..]);
    }
}

/// Lane `i` is the sum of all lanes of `vectors[i]`.
#[inline(always)]
fn totals<S: Simd>(mut vectors: [Vector<S>; LANES]) -> Vector<S> {
    for count in [8, 4, 2, 1] {
        for index in 0..count {
            let (even, odd) = vectors[2 * index].deinterleave(vectors[2 * index + 1]);
            vectors[index] = even + odd;
        }
    }
    vectors[0]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{on_every_level, tone};

    fn output(rate_hz: f64, offset_hz: f64, tone_hz: f64) -> Planar {
        let (samples, resampler) = (tone(tone_hz / rate_hz, 20_000), Resampler::new(rate_hz));
        let selection = Selection { origin: 1000, offset_hz, dc: Complex32::ZERO, gain: 1.0 };
        let mut output = Planar::default();
        (0..3).for_each(|_| resampler.extend(&samples, selection, &mut Scratch::default(), &mut output));
        output
    }

    #[test]
    fn a_tone_comes_out_with_no_delay_at_any_rate() {
        for (rate_hz, offset_hz) in [(2e6, 0.0), (4e6, 1e6), (15.36e6, -4.3e6), (80e6, 39e6), (127.9e6, 11.1e6)] {
            on_every_level(|| {
                let output = output(rate_hz, offset_hz, offset_hz + 0.5e6);
                let at_origin = tone((offset_hz + 0.5e6) / rate_hz, 1001)[1000];
                for (index, plain) in tone(0.5e6 / OUTPUT_RATE_HZ, output.len()).into_iter().enumerate() {
                    // A nanosecond of delay would show as 0.003.
                    assert!((output.get(index) - plain * at_origin).norm() < 0.003, "{rate_hz} at {index}");
                }
            });
        }
    }

    #[test]
    fn rejects_what_would_fold_onto_the_channel() {
        for away_hz in [3e6, -4e6, 4.7e6, 8e6] {
            let output = output(20e6, 1e6, 1e6 + away_hz);
            assert!((0..output.len()).all(|index| output.get(index).norm() < 0.003), "{away_hz}");
        }
    }
}
