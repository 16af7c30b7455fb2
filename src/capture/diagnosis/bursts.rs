//! Cuts a recording down to its narrow bursts, so that many settings can be tried in little time.

use hopcast_core::statistics::{median, quantile};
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

pub(super) struct SplicedBursts {
    /// The narrow bursts, or the start of the recording if it has none.
    pub samples: Vec<Complex<f32>>,
    /// How many bursts of each width there were.
    pub narrow: usize,
    pub wide: usize,
    /// Whether a part of the band stands out most of the time.
    pub has_steady_signal: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum SlotContent {
    Usual,
    Narrow,
    Wide,
}

pub(super) fn splice(bytes: &[u8], format: SampleFormat, rate_hz: f64) -> SplicedBursts {
    let slots: Vec<_> = bytes.chunks((SLOT_S * rate_hz) as usize * format.size()).collect();
    let (contents, usual) = contents_of(&slots, format, ((rate_hz / BIN_HZ) as usize).max(LEAST_BINS));
    let bursts = contents.split(|&content| content == SlotContent::Usual).filter(|burst| !burst.is_empty());
    // Echoes can make a slot of a wide burst look narrow.
    let is_wide = |burst: &&[SlotContent]| {
        2 * burst.iter().filter(|&&content| content == SlotContent::Wide).count() > burst.len()
    };
    let (all, wide, has_narrow) =
        (bursts.clone().count(), bursts.filter(is_wide).count(), contents.contains(&SlotContent::Narrow));
    let is_kept = |slot: &usize| {
        let near = &contents[slot.saturating_sub(MARGIN_SLOTS)..slots.len().min(slot + MARGIN_SLOTS + 1)];
        !has_narrow || near.contains(&SlotContent::Narrow)
    };
    let kept = (0..slots.len()).filter(is_kept).take(MOST_SLOTS);
    let floor = quantile(usual.iter().copied(), 0.25).unwrap_or(0.0);
    SplicedBursts {
        samples: kept.flat_map(|slot| format.to_floats(slots[slot])).collect(),
        narrow: all - wide,
        wide,
        // The first bin may hold DC.
        has_steady_signal: usual[1..].iter().any(|&power| power > LEAST_RISE * floor),
    }
}

/// What each slot holds, and each bin's usual power.
fn contents_of(slots: &[&[u8]], format: SampleFormat, bins: usize) -> (Vec<SlotContent>, Vec<f32>) {
    let fft = FftPlans::new().forward(bins);
    let mut scratch = vec![Complex::default(); fft.get_inplace_scratch_len()];
    let mut spectrum = |slot: &[u8]| {
        let mut frames = format.to_floats(&slot[..slot.len().min(FRAMES_AVERAGED * bins * format.size())]);
        frames.resize(FRAMES_AVERAGED * bins, Complex::ZERO);
        fft.process_with_scratch(&mut frames, &mut scratch);
        (0..bins).map(|bin| frames[bin..].iter().step_by(bins).map(Complex::norm_sqr).sum()).collect::<Vec<f32>>()
    };
    let spectra: Vec<_> = slots.iter().map(|slot| spectrum(slot)).collect();
    let usual: Vec<_> = (0..bins).map(|bin| median(spectra.iter().map(|powers| powers[bin])).unwrap_or(0.0)).collect();
    let content = |powers: &Vec<f32>| {
        let excess = || powers.iter().zip(&usual).filter(|(power, usual)| **power > LEAST_RISE * **usual);
        let peak = excess().fold(0.0, |peak, (power, _)| power.max(peak));
        match excess().filter(|(power, _)| **power > peak / 4.0).count() {
            0 => SlotContent::Usual,
            1..=MOST_BINS => SlotContent::Narrow,
            _ => SlotContent::Wide,
        }
    };
    (spectra.iter().map(content).collect(), usual)
}
