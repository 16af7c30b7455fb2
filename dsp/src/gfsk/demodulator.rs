//! Runs the Viterbi detector block by block, with decision-directed tracking of the symbol clock and the index.
//!
//! Each block's decided symbols are [`fit`]ted once the next block has made them firm. It assumes a symbol clock of
//! constant rate and an index that holds for the packet.

use std::f32::consts::{PI, TAU};
use std::ops::Range;

use num_complex::Complex32;

use super::BLOCK_SYMBOLS;
use super::estimate::SyncEstimate;
use super::fit::{FitStart, fit};
use super::matched::MatchedFilter;
use super::soft::pattern_soft_values;
use super::viterbi::{BranchModel, TrellisCode, Viterbi};
use super::waveform::{ReferenceWaveform, sum_of};
use crate::baseband::Signal;
use crate::planar::Planar;

/// Coded signals may be below the noise, and need blocks twice as long.
const CODED_BLOCK_SYMBOLS: usize = 96;
/// Symbols: three for each of the fit's unknowns.
const SHORTEST_FIT: usize = 12;

/// A block with this many times the noise of the known symbols was hit by something, or is past the end.
/// This and the next are by judgement.
const SPOILED: f32 = 3.0;
/// Above this SNR, being worse than the known symbols is no harm.
const AMPLE_SNR: f32 = 10.0;

/// Samples that wait for their symbols to be decided.
#[derive(Default)]
struct SymbolBlock {
    samples: Planar,
    symbols: Range<usize>,
    bits: Range<usize>,
    position: f64,
    /// What is left of the carrier, in turns per sample.
    frequency: f32,
}

/// Reusable buffers and the state of one reading.
#[derive(Default)]
pub struct Demodulator {
    lock: Option<SyncEstimate>,
    loop_gain: f32,
    viterbi: Viterbi,
    filter: MatchedFilter,
    reference: ReferenceWaveform,
    symbols: Vec<u8>,
    bits: Vec<u8>,
    /// The latest block, and the one before.
    blocks: [SymbolBlock; 2],
    spoiled_blocks: usize,
    lost_blocks: usize,
    /// For a code of eight symbols a bit, the sample at each symbol's start, and the first and the carrier of each block.
    edges: Vec<Complex32>,
    frequencies: Vec<(usize, f32)>,
}

impl Demodulator {
    /// Starts reading after the `known` symbols with which the locked transmission begins.
    /// `agility` scales the carrier loops' bandwidth: 1 suits most transmitters.
    pub fn start(&mut self, lock: SyncEstimate, known: &[u8], agility: f32) {
        self.viterbi.start(lock.phase + PI * lock.index() * sum_of(known) as f32, known.last().copied().unwrap_or(0));
        // Balances the noise that a loop lets in against the drift and index error that it must follow. The
        // law was tuned on simulated packets.
        self.loop_gain = (agility * 0.1 * lock.snr().powf(0.42)).clamp(0.03, 0.4);
        self.lock = Some(lock);
        self.symbols.clear();
        self.symbols.extend_from_slice(known);
        self.bits.clear();
        self.edges.clear();
        self.frequencies.clear();
        self.blocks[0].symbols = 0..0;
        (self.spoiled_blocks, self.lost_blocks) = (0, 0);
    }

    /// Reads `bits` more bits, sent with `code`.
    pub fn read(&mut self, signal: &mut dyn Signal, code: &TrellisCode, bits: usize) {
        let per_bit = code.symbols_per_bit();
        let block_bits = if per_bit == 1 { BLOCK_SYMBOLS } else { CODED_BLOCK_SYMBOLS / per_bit };
        let mut left = bits;
        for blocks_left in (1..=bits.div_ceil(block_bits)).rev() {
            let now = left / blocks_left;
            self.read_block(signal, code, now);
            left -= now;
        }
    }

    /// Takes the last three bits read to be zeros, as at the end of a coded block.
    pub fn terminate(&mut self, code: &TrellisCode) {
        self.viterbi.terminate();
        self.decide(code);
    }

    /// The best guess at every bit read. The last few may still change.
    pub fn bits(&self) -> &[u8] {
        &self.bits
    }

    /// If all was read with a code of eight symbols a bit, a soft value for every four, positive for 1100.
    pub fn pattern_soft_values(&self, index: f32) -> Vec<f32> {
        let (mut edges, mut carrier) = (self.edges.clone(), Complex32::ONE);
        let ends = self.frequencies.iter().skip(1).map(|(first, _)| *first).chain([edges.len()]);
        for (&(first, frequency), end) in self.frequencies.iter().zip(ends) {
            let step = Complex32::cis(-2.0 * TAU * frequency);
            edges[first..end].iter_mut().for_each(|edge| (*edge, carrier) = (*edge * carrier, carrier * step));
        }
        pattern_soft_values(&edges, &self.symbols[self.symbols.len() - edges.len()..], index)
    }

    /// Whether some block fitted far worse than the known symbols did.
    pub fn was_disturbed(&self) -> bool {
        self.spoiled_blocks > 0
    }

    /// Whether the last two blocks did, as after the end of a transmission.
    pub fn has_lost_signal(&self) -> bool {
        self.lost_blocks >= 2
    }

    /// The lock, refined by all that has been read.
    pub fn finish(&mut self) -> Option<SyncEstimate> {
        self.refine(0);
        self.lock.take()
    }

    fn read_block(&mut self, signal: &mut dyn Signal, code: &TrellisCode, bits: usize) {
        let Some(lock) = self.lock else { return };
        self.blocks.swap(0, 1);
        let block = &mut self.blocks[0];
        let symbols = bits * code.symbols_per_bit();
        block.symbols = self.symbols.len()..self.symbols.len() + symbols;
        block.bits = self.bits.len()..self.bits.len() + bits;
        block.position = lock.clock.position((block.symbols.start + symbols / 2) as f64) - (symbols / 2 * 2) as f64;
        self.filter.sample(signal, lock.carrier(), block.position, 2 * symbols + 1, &mut block.samples);

        let before = self.viterbi.frequency();
        let channel = BranchModel { amplitude: lock.amplitude, index: lock.index(), loop_gain: self.loop_gain };
        self.viterbi.advance(&block.samples, code, bits, channel);
        block.frequency = (before + self.viterbi.frequency()) / 2.0 / (2.0 * TAU);
        if code.symbols_per_bit() == 8 {
            self.frequencies.push((self.edges.len(), block.frequency));
            self.edges.extend((0..symbols).map(|symbol| block.samples.get(2 * symbol)));
        }
        self.symbols.resize(block.symbols.end, 0);
        self.bits.resize(block.bits.end, 0);
        self.decide(code);
        self.refine(1);
    }

    /// Writes the best survivor over the last two blocks. Blocks in another code stay as they are.
    fn decide(&mut self, code: &TrellisCode) {
        let (per_bit, [latest, earlier]) = (code.symbols_per_bit(), &self.blocks);
        let same_code = earlier.symbols.len() == per_bit * earlier.bits.len();
        let from = if same_code && !earlier.symbols.is_empty() { earlier } else { latest };
        let symbols = self.symbols[from.symbols.start..].rchunks_exact_mut(per_bit);
        for ((branch, bit), symbols) in self.viterbi.trace_back().zip(self.bits.iter_mut().rev()).zip(symbols) {
            *bit = branch & 1;
            for (index, symbol) in symbols.iter_mut().enumerate() {
                *symbol = code.symbol(branch, index);
            }
        }
    }

    /// Fits one of the two blocks to its decided symbols, and moves the lock accordingly.
    fn refine(&mut self, age: usize) {
        let block = &self.blocks[age];
        let Some(lock) = self.lock.as_mut().filter(|_| block.symbols.len() >= SHORTEST_FIT) else { return };
        self.reference.set(&self.symbols, block.symbols.clone());
        let guess = FitStart { frequency: block.frequency, index: lock.index(), index_prior: lock.index };
        let tolerated = SPOILED * lock.noise_ratio.max(1.0 / AMPLE_SNR);
        let is_sound = |fit: &super::fit::BlockFit| fit.noise_ratio < tolerated && fit.amplitude > lock.amplitude / 2.0;
        let Some(fit) = fit(block.samples.parts(), &self.reference, guess).filter(is_sound) else {
            self.spoiled_blocks += 1;
            self.lost_blocks += 1;
            return;
        };
        self.lost_blocks = 0;
        let half = block.symbols.len() as f64 / 2.0;
        lock.refine(&fit, block.symbols.start as f64 + half, block.position + 2.0 * half);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gfsk::Synchronizer;
    use crate::testing::{TestTransmission, on_every_level, random_bits};

    fn plain() -> TrellisCode {
        TrellisCode::new(|branch| vec![branch & 1])
    }

    /// Sends `bits` after 64 known symbols, and gives the bits read and the final lock.
    fn round_trip(transmission: TestTransmission, code: &TrellisCode, bits: &[u8]) -> (Vec<u8>, SyncEstimate) {
        let known = random_bits(transmission.seed + 1000, 64);
        let (mut symbols, mut branch) = (known.clone(), 0);
        for bit in bits {
            branch = (branch << 1 | bit) & 0xF;
            symbols.extend((0..code.symbols_per_bit()).map(|index| code.symbol(branch, index)));
        }
        let (mut signal, mut synchronizer) = (transmission.send(&symbols), Synchronizer::default());
        let frequency = synchronizer.estimate_cfo(&mut signal, &known, 30.0, 0.13);
        let mut demodulator = Demodulator::default();
        demodulator.start(synchronizer.lock(&mut signal, &known, (30.0, frequency), 0.1).unwrap(), &known, 1.0);
        demodulator.read(&mut signal, code, bits.len());
        (demodulator.bits().to_vec(), demodulator.finish().unwrap())
    }

    fn errors(transmission: TestTransmission, code: &TrellisCode, len: usize) -> usize {
        let bits = random_bits(transmission.seed, len);
        round_trip(transmission, code, &bits).0.iter().zip(&bits).filter(|(read, sent)| read != sent).count()
    }

    #[test]
    fn every_instruction_set_reads_a_noisy_signal_alike() {
        let (transmission, bits) =
            (TestTransmission { snr_db: 10.0, index: 0.54, ..TestTransmission::default() }, random_bits(5, 500));
        on_every_level(|| assert_eq!(round_trip(transmission, &plain(), &bits).0, bits));
    }

    #[test]
    fn the_bit_error_rate_at_8_5_db_is_at_most_the_specified_one_in_a_thousand() {
        let transmission = |seed: u64| TestTransmission {
            seed,
            snr_db: 8.5,
            index: 0.45 + 0.1 * (seed % 11) as f64 / 10.0,
            offset: 0.075 * ((seed % 7) as f64 / 3.0 - 1.0),
            ..TestTransmission::default()
        };
        let total: usize = (0..100).map(|seed| errors(transmission(seed), &plain(), 400)).sum();
        assert!(total <= 40, "{total} errors in 40000 bits");
    }

    #[test]
    fn follows_a_symbol_clock_that_slips_a_whole_symbol() {
        let transmission =
            TestTransmission { start: 30.2, clock_error: 100e-6, snr_db: 15.0, ..TestTransmission::default() };
        let bits = random_bits(1, 10_000);
        let (read, lock) = round_trip(transmission, &plain(), &bits);
        assert_eq!(read, bits);
        assert!((lock.position(0) - 30.2).abs() < 0.02, "{}", lock.position(0));
    }

    #[test]
    fn a_convolutional_code_works_where_plain_bits_fail() {
        let code =
            TrellisCode::new(|branch| [0b1111, 0b1101].map(|taps: u8| (branch & taps).count_ones() as u8 & 1).to_vec());
        let transmission = |seed| TestTransmission { seed, snr_db: 4.5, ..TestTransmission::default() };
        let total = |code: &TrellisCode| (0..10).map(|seed| errors(transmission(seed), code, 300)).sum::<usize>();
        assert!(total(&code) < 10 && total(&plain()) > 50, "{} and {}", total(&code), total(&plain()));
    }
}
