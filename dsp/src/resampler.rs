//! One channel out of the wide band: the mixer, then a polyphase resampler to 4 MS/s.

use crate::buffer::AlignedBuffer;
use crate::decimator::{DecimationFilter, KAISER_BETA, OUTPUT_RATE_HZ, WINDOW_S};
use crate::filter::LowPass;
use crate::mixer::{ChannelSelection, MOST_OUTPUTS, Mixer};
use crate::planar::{Planar, PlanarSlices};
use crate::sample::SampleStore;
use crate::simd::*;

/// The mixer halves the rate as long as it stays above this, where its short filter leaves a channel flat.
const LEAST_HALVED_RATE_HZ: f64 = 14e6;

/// The filter's phases are this close, which keeps the jitter of a strong neighbour 54 dB down.
const PHASE_STEP_S: f64 = 0.25e-9;

/// The most outputs made at a time, so that their input stays in the first-level cache.
const BATCH: usize = 6 * LANES;
const _: () = assert!(BATCH * (2.0 * LEAST_HALVED_RATE_HZ / OUTPUT_RATE_HZ) as usize + 1 + 4 * LANES <= MOST_OUTPUTS);

/// The filter for one sample rate, shared by all channels.
pub struct Resampler {
    halvings: u32,
    /// Samples from the mixer for each output.
    ratio: f64,
    taps: usize,
    phases: usize,
    /// Phase after phase, the last a whole sample later than the first.
    bank: AlignedBuffer<f32>,
    /// The quicker way for integer samples, where the rate allows it: the full filter and the rough one.
    pub(crate) decimation: Option<[DecimationFilter; 2]>,
}

impl Resampler {
    /// Designs the filter.
    pub fn new(rate_hz: f64) -> Self {
        let halvings = (rate_hz / LEAST_HALVED_RATE_HZ).log2() as u32;
        let halved_hz = rate_hz / f64::from(1 << halvings);
        let (ratio, taps) = (halved_hz / OUTPUT_RATE_HZ, whole_vectors((halved_hz * WINDOW_S) as usize));
        let phases = (1.0 / (halved_hz * PHASE_STEP_S)).ceil() as usize;
        let design = LowPass { cutoff: ratio.recip().min(1.0) / 2.0, taps, beta: KAISER_BETA };
        let mut bank = AlignedBuffer::default();
        for phase in 0..=phases {
            bank.append(taps).copy_from_slice(&design.centred_at((taps / 2 - 1) as f64 + phase as f64 / phases as f64));
        }
        Self { halvings, ratio, taps, phases, bank, decimation: DecimationFilter::both(rate_hz) }
    }

    /// Appends outputs until there are at least `len`.
    pub(crate) fn extend(
        &self,
        store: &dyn SampleStore,
        selection: ChannelSelection,
        mixer: &mut Mixer,
        output: &mut Planar,
        len: usize,
    ) {
        while output.len() < len {
            let (position, count) = (output.len() as f64 * self.ratio, whole_vectors(len - output.len()).min(BATCH));
            let (first, needed) =
                (position as i64 - (self.taps / 2 - 1) as i64, (count as f64 * self.ratio) as usize + 1 + self.taps);
            let input = mixer.read(store, selection, self.halvings, first, needed).parts();
            vectorized!(resample(self, input, position.fract(), [output.re.append(count), output.im.append(count)]));
        }
    }
}

#[simd]
fn resample<S: Simd>(
    simd: S,
    filter: &Resampler,
    input: PlanarSlices<'_>,
    fraction: f64,
    [re_out, im_out]: [&mut [f32]; 2],
) {
    // A fixed count lets the compiler unroll the sums.
    match filter.taps / LANES {
        1 => resample_with::<S, 1>(simd, filter, input, fraction, re_out, im_out),
        2 => resample_with::<S, 2>(simd, filter, input, fraction, re_out, im_out),
        3 => resample_with::<S, 3>(simd, filter, input, fraction, re_out, im_out),
        _ => resample_with::<S, 4>(simd, filter, input, fraction, re_out, im_out),
    }
}

#[inline(always)]
fn resample_with<S: Simd, const VECTORS: usize>(
    simd: S,
    filter: &Resampler,
    input: PlanarSlices<'_>,
    fraction: f64,
    re_out: &mut [f32],
    im_out: &mut [f32],
) {
    const ONE: f64 = (1_u64 << 32) as f64;
    let (mut position, step) = ((fraction * ONE) as u64, (filter.ratio * ONE) as u64);
    let (bank, im_in) = (filter.bank.as_chunks::<LANES>().0.as_chunks::<VECTORS>().0, &input.im[..input.re.len()]);
    for (re_out, im_out) in re_out.chunks_exact_mut(4).zip(im_out.chunks_exact_mut(4)) {
        let mut terms = [Phasors::zero(simd); 4];
        for terms in &mut terms {
            let (whole, len) = ((position >> 32) as usize, VECTORS * LANES);
            let phase = ((u64::from(position as u32) * filter.phases as u64 + (1 << 31)) >> 32) as usize;
            let (taps, re, im) =
                (bank[phase].as_flattened(), &input.re[whole..whole + len], &im_in[whole..whole + len]);
            let first = load(simd, taps, 0);
            let mut sum = Phasors { re: first * load(simd, re, 0), im: first * load(simd, im, 0) };
            for at in (1..VECTORS).map(|vector| vector * LANES) {
                let taps = load(simd, taps, at);
                sum.re = taps.mul_add(load(simd, re, at), sum.re);
                sum.im = taps.mul_add(load(simd, im, at), sum.im);
            }
            *terms = sum;
            position += step;
        }
        store_totals(terms, re_out, im_out);
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;

    use super::*;
    use crate::testing::{on_every_level, tone};

    fn output(rate_hz: f64, offset_hz: f64, tone_hz: f64) -> Planar {
        let (samples, resampler) = (tone(tone_hz / rate_hz, 20_000), Resampler::new(rate_hz));
        let selection =
            ChannelSelection { origin: 1000, frequency: offset_hz / rate_hz, dc: Complex32::ZERO, gain: 1.0 };
        let mut output = Planar::default();
        for len in [10, 64, 192] {
            resampler.extend(&samples, selection, &mut Mixer::default(), &mut output, len);
        }
        output
    }

    #[test]
    fn a_tone_comes_out_with_no_delay_at_any_rate() {
        for (rate_hz, offset_hz) in [(2e6, 0.0), (4e6, 1e6), (15.36e6, -4.3e6), (80e6, 39e6), (127.9e6, 11.1e6)] {
            on_every_level(|| {
                let output = output(rate_hz, offset_hz, offset_hz + 0.5e6);
                let at_origin = tone((offset_hz + 0.5e6) / rate_hz, 1001)[1000];
                for (index, plain) in tone(0.5e6 / OUTPUT_RATE_HZ, output.len()).into_iter().enumerate() {
                    let (gain, phase) = (output.get(index) / (plain * at_origin)).to_polar();
                    // A nanosecond of delay would show as 0.003.
                    assert!(phase.abs() < 0.003 && (gain - 1.0).abs() < 0.01, "{rate_hz} at {index}");
                }
            });
        }
    }

    #[test]
    fn rejects_what_would_fold_onto_the_channel() {
        for (rate_hz, away_hz) in
            [(20e6, 3e6), (20e6, -4e6), (20e6, 8e6), (56e6, 12.8e6), (80e6, -18.8e6), (80e6, 38.8e6)]
        {
            let output = output(rate_hz, 1e6, 1e6 + away_hz);
            assert!((0..output.len()).all(|index| output.get(index).norm() < 0.003), "{away_hz}");
        }
    }
}
