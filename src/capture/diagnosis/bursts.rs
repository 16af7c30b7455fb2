//! Cuts a recording down to its narrow bursts, so that many settings can be tried in little time.

use hopcast_dsp::FftPlans;
use num_complex::Complex;

use crate::input::SampleFormat;

/// The spectrum is taken once in each slot, which is half of the shortest LE 1M packet.
const SLOT_S: f64 = 40e-6;
const FRAMES_AVERAGED: usize = 8;
const BIN_HZ: f64 = 1e6;
const LEAST_BINS: usize = 4;

/// A burst's power over its bin's usual power. Noise reaches it once in ten million times.
const LEAST_RISE: f32 = 4.0;
/// A narrow burst has at most this many bins within a quarter of its peak.
const MOST_BINS: usize = 4;

/// Quiet slots kept on each side, from which the receiver learns the noise.
const MARGIN_SLOTS: usize = 5;
/// 15 ms.
const MOST_SLOTS: usize = 375;

pub(super) struct Clip {
    pub samples: Vec<Complex<f32>>,
    pub bursts: usize,
}

pub(super) fn splice(bytes: &[u8], format: SampleFormat, rate_hz: f64) -> Clip {
    let slots: Vec<_> = bytes.chunks_exact((SLOT_S * rate_hz) as usize * format.size()).collect();
    let is_burst = bursts_in(&slots, format, ((rate_hz / BIN_HZ) as usize).max(LEAST_BINS));
    let is_kept = |slot: &usize| {
        is_burst[slot.saturating_sub(MARGIN_SLOTS)..slots.len().min(slot + MARGIN_SLOTS + 1)].contains(&true)
    };
    Clip {
        samples: (0..slots.len())
            .filter(is_kept)
            .take(MOST_SLOTS)
            .flat_map(|slot| format.to_floats(slots[slot]))
            .collect(),
        bursts: is_burst.chunk_by(PartialEq::eq).filter(|run| run[0]).count(),
    }
}

fn bursts_in(slots: &[&[u8]], format: SampleFormat, bins: usize) -> Vec<bool> {
    let fft = FftPlans::new().forward(bins);
    let mut scratch = vec![Complex::default(); fft.get_inplace_scratch_len()];
    let mut spectrum = |slot: &[u8]| {
        let mut frames = format.to_floats(&slot[..FRAMES_AVERAGED * bins * format.size()]);
        fft.process_with_scratch(&mut frames, &mut scratch);
        (0..bins).map(|bin| frames[bin..].iter().step_by(bins).map(Complex::norm_sqr).sum()).collect::<Vec<f32>>()
    };
    let spectra: Vec<_> = slots.iter().map(|slot| spectrum(slot)).collect();
    let usual: Vec<_> = (0..bins).map(|bin| median(spectra.iter().map(|powers| powers[bin]).collect())).collect();
    let is_narrow_burst = |powers: &Vec<f32>| {
        let excess = || powers.iter().zip(&usual).filter(|(power, usual)| **power > LEAST_RISE * **usual);
        let peak = excess().fold(0.0, |peak, (power, _)| power.max(peak));
        (1..=MOST_BINS).contains(&excess().filter(|(power, _)| **power > peak / 4.0).count())
    };
    spectra.iter().map(is_narrow_burst).collect()
}

fn median(mut values: Vec<f32>) -> f32 {
    let middle = values.len() / 2;
    if values.is_empty() { 0.0 } else { *values.select_nth_unstable_by(middle, f32::total_cmp).1 }
}
