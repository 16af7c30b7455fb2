//! The carrier frequency offset (CFO) estimate, and from there synchronisation, on known symbols.
//!
//! ```text
//! CFO = argmax |Σ y[k] · conj(r[k]) · exp(−j2πfk)|        r: the symbols' waveform at the nominal index
//! ```
//!
//! That is the data-aided maximum-likelihood estimate, found with an FFT. It assumes the timing to within half a symbol,
//! white noise, and a carrier that is steady over the symbols. Gauss–Newton steps of [`fit`] then refine it, together
//! with the timing, the phase and the modulation index.

use std::sync::Arc;

use num_complex::Complex32;

use super::estimate::{SymbolClock, SyncEstimate};
use super::fit::{FitStart, fit};
use super::matched::{Derotation, MatchedFilter};
use super::uncertain::Uncertain;
use super::waveform::ReferenceWaveform;
use crate::baseband::Signal;
use crate::fft::{Fft, FftPlans};
use crate::planar::{Planar, PlanarSlices};
use crate::simd::*;

/// Points in the search for the carrier; three or more for each known symbol.
const SEARCH_POINTS: usize = 256;
/// Gauss–Newton steps at most, and the changes of delay, in samples, and of index that need no further one. By
/// judgement.
const MOST_STEPS: usize = 4;
const SETTLED_DELAY: f32 = 0.1;
const SETTLED_INDEX: f32 = 0.015;
/// A step is not trusted further than this many samples. By judgement.
const LONGEST_STEP: f32 = 0.7;

/// Reusable buffers for acquiring locks.
pub struct Synchronizer {
    index: Uncertain,
    filter: MatchedFilter,
    samples: Planar,
    reference: ReferenceWaveform,
    fft: Arc<dyn Fft<f32>>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Default for Synchronizer {
    fn default() -> Self {
        let fft = FftPlans::new().forward(SEARCH_POINTS);
        Self {
            index: Uncertain::NOMINAL_INDEX,
            filter: MatchedFilter::default(),
            samples: Planar::default(),
            reference: ReferenceWaveform::default(),
            spectrum: Vec::new(),
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
        }
    }
}

impl Synchronizer {
    /// For a modulation index other than BLE's, with this mean and standard deviation.
    pub fn for_index(mean: f32, sigma: f32) -> Self {
        Self { index: Uncertain { value: mean, variance: sigma * sigma }, ..Self::default() }
    }

    /// The strongest carrier, in turns per sample and within `reach` of zero, that `symbols` from
    /// `position` could be on.
    pub fn estimate_cfo(&mut self, signal: &mut dyn Signal, symbols: &[u8], position: f64, reach: f64) -> f64 {
        self.reference.set(symbols, 0..symbols.len());
        let carrier = Derotation { frequency: 0.0, origin: position };
        self.filter.sample(signal, carrier, position, 2 * symbols.len(), &mut self.samples);
        self.spectrum.clear();
        self.spectrum.resize(SEARCH_POINTS, Complex32::ZERO);
        vectorized!(strip_modulation(self.samples.parts(), &self.reference, self.index.value, &mut self.spectrum));
        self.fft.process_with_scratch(&mut self.spectrum, &mut self.scratch);
        let per_bin = 0.5 / SEARCH_POINTS as f64;
        let last = (reach / per_bin) as isize;
        let power = |bin: &isize| self.spectrum[bin.rem_euclid(SEARCH_POINTS as isize) as usize].norm_sqr().to_bits();
        (-last..=last).max_by_key(power).unwrap_or(0) as f64 * per_bin
    }

    /// Fits `symbols`, starting within a sample of `position` and near `frequency`.
    /// `None` if they explain less than `least_snr` times what they leave.
    pub fn lock(
        &mut self,
        signal: &mut dyn Signal,
        symbols: &[u8],
        (mut position, mut frequency): (f64, f64),
        least_snr: f32,
    ) -> Option<SyncEstimate> {
        self.reference.set(symbols, 0..symbols.len());
        let mut guess = FitStart { frequency: 0.0, index: self.index.value, index_prior: self.index };
        for step in 1.. {
            let origin = position;
            self.filter.sample(
                signal,
                Derotation { frequency, origin },
                position,
                2 * symbols.len(),
                &mut self.samples,
            );
            // The first steps are made from afar, and explain less than the last will.
            let fit =
                fit(self.samples.parts(), &self.reference, guess).filter(|fit| fit.noise_ratio * least_snr < 2.0)?;
            position += f64::from(fit.delay.value.clamp(-LONGEST_STEP, LONGEST_STEP));
            frequency += f64::from(fit.frequency);
            let settled =
                fit.delay.value.abs() < SETTLED_DELAY && (fit.index.value - guess.index).abs() < SETTLED_INDEX;
            if settled || step == MOST_STEPS {
                let (mut clock, middle) = (SymbolClock::default(), symbols.len() as f64 / 2.0);
                clock.measure(middle, position + 2.0 * middle, fit.delay.variance);
                let lock = SyncEstimate::new(&fit, clock, frequency, origin);
                return Some(lock).filter(|lock| lock.snr() >= least_snr);
            }
            guess.index = fit.index.value;
        }
        None
    }
}

/// Leaves the carrier of each symbol's first sample.
#[simd]
fn strip_modulation<S: Simd>(
    simd: S,
    samples: PlanarSlices<'_>,
    reference: &ReferenceWaveform,
    index: f32,
    output: &mut [Complex32],
) {
    for (at, output) in (0..reference.amplitude.len()).step_by(LANES).zip(output.chunks_exact_mut(LANES / 2)) {
        let stripped = samples.load(simd, at).times_conjugate(reference.load(simd, at, index, 0.0));
        for (lane, output) in output.iter_mut().enumerate() {
            *output = Complex32::new(stripped.re[2 * lane], stripped.im[2 * lane]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{TestTransmission, random_bits};

    #[test]
    fn recovers_time_carrier_and_index_from_forty_symbols() {
        for (seed, index, offset) in [(1, 0.45, -0.1), (2, 0.5, 0.013), (3, 0.55, 0.1), (4, 0.55, -0.04)] {
            let symbols = random_bits(seed, 40);
            let mut signal =
                TestTransmission { start: 30.37, index, offset, ..TestTransmission::default() }.send(&symbols);
            let mut synchronizer = Synchronizer::default();
            let frequency = synchronizer.estimate_cfo(&mut signal, &symbols, 30.8, 0.13);
            let lock = synchronizer.lock(&mut signal, &symbols, (30.8, frequency), 1.0).unwrap();
            assert!((lock.position(0) - 30.37).abs() < 0.02, "{lock:?}");
            assert!(
                (lock.frequency() - offset).abs() < 5e-4 && (f64::from(lock.index()) - index).abs() < 0.01,
                "{lock:?}"
            );
            assert!((lock.amplitude() - 1.0).abs() < 0.03 && lock.snr() > 200.0, "{lock:?}");
        }
    }

    #[test]
    fn other_symbols_give_no_lock() {
        let mut signal = TestTransmission::default().send(&random_bits(1, 40));
        assert!(Synchronizer::default().lock(&mut signal, &random_bits(2, 40), (30.0, 0.0), 1.0).is_none());
    }
}
