//! The cheapest demodulator: one-symbol differential detection, with a data-aided estimate of time and carrier after it.
//!
//! With `y[k]` the matched filter's output at the start of symbol `k`,
//!
//! ```text
//! symbol[k] = Im(y[k + 1] · conj(y[k])) > 0
//! ```
//!
//! It assumes that the timing is known to a tenth of a symbol and the CFO to 3 % of the symbol rate, and that both stay
//! so. It needs about 7 dB more than the Viterbi detector, so the CRC must decide whether that one is called for.

use std::ops::Range;

use super::BLOCK_SYMBOLS;
use super::estimate::{SymbolClock, SyncEstimate};
use super::fit::{fit, rough_start};
use super::matched::{Derotation, MatchedFilter};
use super::uncertain::Uncertain;
use super::waveform::ReferenceWaveform;
use crate::baseband::Signal;
use crate::planar::{Planar, PlanarSlices};
use crate::simd::*;

/// One Gauss–Newton step gives the delay to a few nanoseconds if it is less than this many samples. Measured on clean
/// simulated packets.
const LONGEST_STEP: f32 = 0.2;

/// Reusable buffers and the state of one reading.
#[derive(Default)]
pub struct DifferentialDetector {
    filter: MatchedFilter,
    reference: ReferenceWaveform,
    position: f64,
    frequency: f64,
    /// The matched filter's output, of which the first `filtered` are valid.
    samples: Planar,
    filtered: usize,
    latest: Planar,
    /// The symbols, eight a byte and the first lowest.
    packed: Vec<u8>,
    symbols: Vec<u8>,
}

impl DifferentialDetector {
    /// Starts over with symbol 0 at `position`, on a carrier of `frequency` turns per sample.
    pub fn start(&mut self, position: f64, frequency: f64) {
        (self.position, self.frequency, self.filtered) = (position, frequency, 0);
    }

    /// Reads on until it has at least this many symbols.
    pub fn read_to(&mut self, signal: &mut dyn Signal, symbols: usize) {
        let (done, len) = (self.filtered, whole_vectors(2 * symbols + 1));
        if len <= done {
            return;
        }
        let carrier = Derotation { frequency: self.frequency, origin: self.position };
        self.filter.sample(signal, carrier, self.position + done as f64, len - done, &mut self.latest);
        self.samples.set_len(done);
        self.samples.extend_from(&self.latest);
        self.samples.pad_to(len + LANES);
        self.filtered = len;
        self.packed.clear();
        self.packed.resize(len / LANES + size_of::<u64>(), 0);
        vectorized!(slice(self.samples.parts(), &mut self.packed[..len / LANES]));
    }

    /// The 57 or more symbols from number `first` on, the first lowest. Those not read yet mean nothing.
    #[inline]
    pub fn word_at(&self, first: usize) -> u64 {
        let bytes = self.packed.get(first / 8..).and_then(<[u8]>::first_chunk);
        bytes.map_or(0, |&bytes| u64::from_le_bytes(bytes) >> (first % 8))
    }

    /// Fits time, carrier, index and level to the symbols in `range`, taking them to be right. The result counts symbols
    /// from number `origin`, and has the SNR of the worst block. `None` if no block fits at `least_snr`.
    pub fn measure(
        &mut self,
        signal: &mut dyn Signal,
        range: Range<usize>,
        origin: isize,
        least_snr: f32,
    ) -> Option<SyncEstimate> {
        self.symbols.clear();
        for first in range.clone().step_by(8) {
            // Each byte keeps one bit of its copy, and the addition carries that to its top.
            let kept = ((self.word_at(first) & 0xFF) * 0x0101_0101_0101_0101) & 0x8040_2010_0804_0201;
            self.symbols.extend(((kept + 0x7F7F_7F7F_7F7F_7F7F) >> 7 & 0x0101_0101_0101_0101).to_le_bytes());
        }
        self.symbols.truncate(range.len());
        let (estimate, delay) = self.fit_blocks(range.start, origin, least_snr)?;
        if delay.abs() < LONGEST_STEP {
            return Some(estimate);
        }
        self.start(self.position + f64::from(delay), estimate.frequency);
        self.read_to(signal, range.end);
        Some(self.fit_blocks(range.start, origin, least_snr)?.0)
    }

    /// Gives the first sound block's delay too.
    fn fit_blocks(&mut self, first: usize, origin: isize, least_snr: f32) -> Option<(SyncEstimate, f32)> {
        let (len, mut found) = (self.symbols.len(), None::<(SyncEstimate, f32)>);
        let (blocks, mut worst_noise_ratio) = (len.div_ceil(BLOCK_SYMBOLS), 0.0_f32);
        for block in (0..blocks).map(|block| block * len / blocks..(block + 1) * len / blocks) {
            self.reference.set(&self.symbols, block.clone());
            let samples = self.samples.parts().from(2 * (first + block.start));
            let index = found.map_or(Uncertain::NOMINAL_INDEX, |(estimate, _)| estimate.index);
            let fit = fit(samples, &self.reference, rough_start(samples, &self.reference, index));
            worst_noise_ratio = worst_noise_ratio.max(fit.map_or(1.0, |fit| fit.noise_ratio));
            let Some(fit) = fit.filter(|fit| fit.noise_ratio * least_snr < 1.0) else { continue };
            let (estimate, _) = found.get_or_insert_with(|| {
                let frequency = self.frequency + f64::from(fit.frequency);
                (SyncEstimate::new(&fit, SymbolClock::default(), frequency, self.position), fit.delay.value)
            });
            let middle = first as f64 + (block.start + block.end) as f64 / 2.0;
            estimate.refine(&fit, middle - origin as f64, self.position + 2.0 * middle);
        }
        found.map(|(estimate, delay)| (SyncEstimate { noise_ratio: worst_noise_ratio, ..estimate }, delay))
    }
}

#[simd]
fn slice<S: Simd>(simd: S, samples: PlanarSlices<'_>, packed: &mut [u8]) {
    for (at, byte) in (0..).step_by(LANES).zip(packed) {
        let turns = samples.load(simd, at + 2).times_conjugate(samples.load(simd, at));
        // Every second turn starts in the middle of a symbol. Close the gaps that those leave.
        let signs = turns.im.simd_gt(0.0).to_bitmask() & 0x5555;
        let signs = (signs | signs >> 1) & 0x3333;
        let signs = (signs | signs >> 2) & 0x0F0F;
        *byte = (signs | signs >> 4) as u8;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{TestTransmission, on_every_level, random_bits};

    #[test]
    fn reads_and_times_a_strong_signal_from_a_rough_start() {
        for (seed, index, start) in [(1, 0.45, 30.1), (2, 0.5, 29.7), (3, 0.55, 30.0)] {
            let symbols = random_bits(seed, 200);
            let transmission = TestTransmission { start, index, offset: 0.06, snr_db: 25.0, ..Default::default() };
            let mut signal = transmission.send(&symbols);
            on_every_level(|| {
                let mut detector = DifferentialDetector::default();
                detector.start(30.0, 0.065);
                [50, 200].into_iter().for_each(|len| detector.read_to(&mut signal, len));
                assert_eq!((0..200).map(|at| detector.word_at(at) as u8 & 1).collect::<Vec<_>>(), symbols);
                let estimate = detector.measure(&mut signal, 4..200, 0, 10.0).unwrap();
                assert!((estimate.position(0) - start).abs() < 0.02, "{estimate:?}");
                assert!((estimate.frequency() - 0.06).abs() < 5e-4 && estimate.snr() > 150.0, "{estimate:?}");
                assert!((f64::from(estimate.index()) - index).abs() < 0.01, "{estimate:?}");
            });
        }
    }
}
