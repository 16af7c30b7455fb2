//! A differential correlator: finds known symbols in a burst, whatever its carrier offset (CFO).
//!
//! ```text
//! t[n]     = x[n + 2] · conj(x[n])                        the phase turned over a symbol
//! score[n] = |Σ s[k] · t[n + 2k]|² / Σ |t[n + 2k]|²       s: the symbols less their mean, at unit energy
//! ```
//!
//! An offset only rotates every `t` alike. It assumes an SNR above about 0 dB, below which the product loses quickly.
//! The result is a candidate for the demodulator to confirm.

use num_complex::Complex32;

use crate::angle::angle;
use crate::baseband::Signal;
use crate::filter::{self, LowPass};
use crate::planar::{Planar, PlanarSlices};
use crate::simd::*;

/// Keeps 0.6 of the symbol rate on each side: the signal, and room for an offset.
const PREFILTER: LowPass = LowPass { cutoff: 0.3, taps: 7, beta: 2.0 };

/// Bursts come at unit power. Turns much weaker than theirs are noise beside them, however well they match. By
/// judgement.
const LEAST_TURN_POWER: f32 = 0.25;

/// As many sums as AVX2 has registers for.
const POSITIONS_TOGETHER: usize = 2 * LANES;

/// Symbols prepared for correlation.
#[derive(Clone, Debug)]
pub struct Template {
    /// ±1 less their mean, so that a plain carrier scores nothing, at unit energy.
    weights: Vec<f32>,
}

impl Template {
    /// From symbols that are 0 or 1, and not all alike.
    pub fn new(symbols: &[u8]) -> Self {
        let mean = symbols.iter().map(|&symbol| f32::from(symbol)).sum::<f32>() / symbols.len() as f32;
        let norm = (symbols.len() as f32 * mean * (1.0 - mean)).sqrt();
        Self { weights: symbols.iter().map(|&symbol| (f32::from(symbol) - mean) / norm).collect() }
    }
}

/// A place where a pattern may start.
#[derive(Clone, Copy, Debug)]
pub struct CorrelationPeak {
    /// The sample on which its first symbol starts.
    pub position: f64,
    /// How well it matches; the scale depends on the pattern.
    pub score: f32,
}

/// Reusable buffers for searching one stretch of a [`Signal`].
pub struct Correlator {
    prefilter: [f32; PREFILTER.taps],
    first: isize,
    positions: usize,
    /// The turn over the symbol that starts at each sample.
    turns: Planar,
    turn_powers: Vec<f32>,
    /// The sum of `turn_powers` over `energy_symbols` symbols from each position.
    energies: Vec<f32>,
    energy_symbols: usize,
    scores: Vec<f32>,
    scratch: [Planar; 2],
}

impl Default for Correlator {
    fn default() -> Self {
        Self {
            prefilter: filter::fixed(PREFILTER.symmetric()),
            first: 0,
            positions: 0,
            turns: Planar::default(),
            turn_powers: Vec::new(),
            energies: Vec::new(),
            energy_symbols: 0,
            scores: Vec::new(),
            scratch: Default::default(),
        }
    }
}

impl Correlator {
    /// Prepares to search `positions` starts from sample `first`, for patterns of up to `symbols`.
    pub fn load(&mut self, signal: &mut dyn Signal, first: isize, positions: usize, symbols: usize) {
        (self.first, self.positions, self.energy_symbols) = (first, positions.next_multiple_of(POSITIONS_TOGETHER), 0);
        let (len, reach) = (self.positions + whole_vectors(2 * symbols), PREFILTER.taps / 2);
        let [raw, filtered] = &mut self.scratch;
        signal.read(first - reach as isize, len + 2 + 2 * reach, raw);
        raw.pad_to(len + LANES + 2 * reach);
        filtered.filter_from(raw, &self.prefilter, len + LANES);
        self.turns.set_len(len);
        self.turn_powers.resize(len, 0.0);
        vectorized!(turns(filtered.parts(), &mut self.turns, &mut self.turn_powers));
    }

    /// Scores `template` at every position: the share, 0 to 1, of the turns' energy that it explains.
    /// The template's inverse scores nothing.
    pub fn correlate(&mut self, template: &Template) {
        self.sum_energies(template.weights.len());
        vectorized!(template_scores(self.turns.parts(), &template.weights, &self.energies, &mut self.scores));
    }

    /// Scores `symbols` alternating symbols at every position. A clean run scores about ±0.47,
    /// positive if it starts with a 1.
    pub fn correlate_alternation(&mut self, symbols: usize) {
        self.sum_energies(symbols);
        vectorized!(alternation_scores(self.turns.parts(), symbols, &self.energies, &mut self.scores));
    }

    /// The last scores' local maxima in size that reach `threshold`, earliest first.
    pub fn peaks(&self, threshold: f32) -> impl Iterator<Item = CorrelationPeak> {
        let any = self.scores.iter().fold(false, |any, score| any | (score.abs() >= threshold));
        let scores = if any { &self.scores[..] } else { &[] };
        scores.windows(3).enumerate().filter_map(move |(index, near)| {
            let [before, size, after] = [near[0].abs(), near[1].abs(), near[2].abs()];
            (size >= threshold && size > before && size >= after).then(|| {
                let between = (after - before) / (2.0 * (2.0 * size - before - after));
                CorrelationPeak {
                    position: (self.first + index as isize + 1) as f64 + f64::from(between),
                    score: near[1],
                }
            })
        })
    }

    /// Of the scores that reach `threshold` in size, the earliest that is within a tenth of the largest. An alternation
    /// peaks at every symbol as it slides into the window, and this is where it first fills it.
    pub fn first_full_peak(&self, threshold: f32) -> Option<CorrelationPeak> {
        let index = vectorized!(first_near_largest(&self.scores, threshold, 0.9))?;
        Some(CorrelationPeak { position: (self.first + index as isize) as f64, score: self.scores[index] })
    }

    /// The carrier offset, in turns per sample, of `symbols` alternating symbols at `position`.
    pub fn offset_of_alternation(&self, position: f64, symbols: usize) -> f64 {
        let first = (position.round() as isize - self.first) as usize;
        let sum = self.turns.parts().from(first).sum_every(2, symbols);
        f64::from(angle(sum)) / (2.0 * std::f64::consts::TAU)
    }

    /// Where a symbol starts near `position`, within a run of `symbols` alternating ones. The turns swing as a sine
    /// with a period of two symbols, whose phase this measures.
    pub fn timing_of_alternation(&self, position: f64, symbols: usize) -> f64 {
        // The outer symbols may have a neighbour that does not alternate.
        let first = (position.round() as isize - self.first) as usize + 2;
        let [a, b, c, d] =
            [0, 1, 2, 3].map(|phase| self.turns.parts().from(first + phase).sum_every(4, symbols / 2 - 1));
        let (cosine, sine) = (angle(a * c.conj()), angle(b * d.conj()));
        // The swing may have either sign.
        position.round()
            + f64::from(angle(Complex32::new(cosine, sine) * cosine.signum()) * std::f32::consts::FRAC_2_PI)
    }

    fn sum_energies(&mut self, symbols: usize) {
        if self.energy_symbols != symbols {
            self.energy_symbols = symbols;
            self.energies.resize(self.positions, 0.0);
            self.scores.resize(self.positions, 0.0);
            vectorized!(sum_energies(&self.turn_powers, symbols, &mut self.energies));
        }
    }
}

#[simd]
fn turns<S: Simd>(simd: S, input: PlanarSlices<'_>, turns: &mut Planar, powers: &mut [f32]) {
    for at in (0..powers.len()).step_by(LANES) {
        let turn = input.load(simd, at + 2).times_conjugate(input.load(simd, at));
        turns.store(at, turn);
        store(turn.power(), powers, at);
    }
}

#[simd]
fn sum_energies<S: Simd>(simd: S, powers: &[f32], symbols: usize, energies: &mut [f32]) {
    for at in (0..energies.len()).step_by(LANES) {
        let mut sum = splat(simd, 0.0);
        for symbol in 0..symbols {
            sum += load(simd, powers, at + 2 * symbol);
        }
        store(sum.max(LEAST_TURN_POWER * symbols as f32), energies, at);
    }
}

/// The place of the first score whose size reaches both `least` and `share` of the largest.
#[simd]
fn first_near_largest<S: Simd>(simd: S, scores: &[f32], least: f32, share: f32) -> Option<usize> {
    let mut largest = splat(simd, 0.0);
    for at in (0..scores.len()).step_by(LANES) {
        largest = largest.max(load(simd, scores, at).abs());
    }
    let least = least.max(share * largest.reduce_max());
    for at in (0..scores.len()).step_by(LANES) {
        let lanes = load(simd, scores, at).abs().simd_ge(least).to_bitmask();
        if lanes != 0 {
            return Some(at + lanes.trailing_zeros() as usize);
        }
    }
    None
}

#[simd]
fn template_scores<S: Simd>(simd: S, turns: PlanarSlices<'_>, weights: &[f32], energies: &[f32], scores: &mut [f32]) {
    // Several sums side by side, so that no multiplication waits for the one before.
    for first in (0..scores.len()).step_by(POSITIONS_TOGETHER) {
        let mut sums = [Phasors { re: splat(simd, 0.0), im: splat(simd, 0.0) }; POSITIONS_TOGETHER / LANES];
        for (symbol, &weight) in weights.iter().enumerate() {
            let at = first + 2 * symbol;
            let turns =
                PlanarSlices { re: &turns.re[at..][..POSITIONS_TOGETHER], im: &turns.im[at..][..POSITIONS_TOGETHER] };
            for (vector, sum) in sums.iter_mut().enumerate() {
                let turn = turns.load(simd, vector * LANES);
                *sum = Phasors { re: turn.re.mul_add(weight, sum.re), im: turn.im.mul_add(weight, sum.im) };
            }
        }
        for (at, sum) in (first..).step_by(LANES).zip(sums) {
            // A 1 turns forwards, and no allowed offset adds a quarter turn to that.
            let score = sum.power() / load(simd, energies, at);
            store(sum.im.simd_gt(0.0).select(score, splat(simd, 0.0)), scores, at);
        }
    }
}

#[simd]
fn alternation_scores<S: Simd>(simd: S, turns: PlanarSlices<'_>, symbols: usize, energies: &[f32], scores: &mut [f32]) {
    for at in (0..scores.len()).step_by(LANES) {
        let mut sums = [Phasors { re: splat(simd, 0.0), im: splat(simd, 0.0) }; 2];
        for pair in (0..symbols).step_by(2) {
            for (parity, sum) in sums.iter_mut().enumerate() {
                let turn = turns.load(simd, at + 2 * (pair + parity));
                *sum = Phasors { re: sum.re + turn.re, im: sum.im + turn.im };
            }
        }
        // The even symbols' turn against the odd ones', in which the offset cancels.
        let swing = sums[0].times_conjugate(sums[1]).im * (2.0 / symbols as f32);
        store(swing / load(simd, energies, at), scores, at);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{TestTransmission, on_every_level, random_bits};

    fn best(correlator: &Correlator, threshold: f32) -> Option<CorrelationPeak> {
        correlator.peaks(threshold).max_by(|a, b| a.score.abs().total_cmp(&b.score.abs()))
    }

    #[test]
    fn finds_a_word_between_samples_but_not_its_inverse() {
        let word = random_bits(1, 40);
        let inverse: Vec<u8> = word.iter().map(|bit| bit ^ 1).collect();
        for offset in [-0.09, 0.0, 0.09] {
            let mut signal =
                TestTransmission { start: 50.3, offset, snr_db: 20.0, ..TestTransmission::default() }.send(&word);
            on_every_level(|| {
                let mut correlator = Correlator::default();
                correlator.load(&mut signal, 10, 100, 40);
                correlator.correlate(&Template::new(&word));
                assert!((best(&correlator, 0.5).unwrap().position - 50.3).abs() < 0.2);
                correlator.correlate(&Template::new(&inverse));
                assert!(best(&correlator, 0.4).is_none());
            });
        }
    }

    #[test]
    fn scores_match_their_plain_twin() {
        let template = Template::new(&random_bits(2, 40));
        let mut signal = TestTransmission { snr_db: 5.0, ..TestTransmission::default() }.send(&random_bits(3, 200));
        on_every_level(|| {
            let mut correlator = Correlator::default();
            correlator.load(&mut signal, 60, 64, 40);
            correlator.correlate(&template);
            let taps = PREFILTER.symmetric();
            let filtered = |at: usize| (0..7).map(|tap| signal.get(at + tap - 3) * taps[tap]).sum::<Complex32>();
            for (position, score) in correlator.scores.iter().enumerate() {
                let turns = (0..40).map(|k| 60 + position + 2 * k).map(|at| filtered(at + 2) * filtered(at).conj());
                let sum: Complex32 = turns.clone().zip(&template.weights).map(|(turn, weight)| turn * weight).sum();
                let plain = sum.norm_sqr() / turns.map(|turn| turn.norm_sqr()).sum::<f32>();
                assert!((score - if sum.im > 0.0 { plain } else { 0.0 }).abs() < 1e-4);
            }
        });
    }

    #[test]
    fn alternation_gives_its_polarity_and_offset() {
        let symbols = [0, 1, 0, 1, 0, 1, 0, 1, 1, 1, 1, 0, 0, 0];
        let mut signal =
            TestTransmission { start: 40.0, offset: 0.07, snr_db: 30.0, ..TestTransmission::default() }.send(&symbols);
        on_every_level(|| {
            let mut correlator = Correlator::default();
            correlator.load(&mut signal, 39, 16, 8);
            correlator.correlate_alternation(8);
            let peak = correlator.peaks(0.3).next().unwrap();
            assert!((peak.position - 40.0).abs() < 0.3 && peak.score < -0.4, "{peak:?}");
            assert!((correlator.timing_of_alternation(peak.position, 8) - 40.0).abs() < 0.06);
            assert!((correlator.offset_of_alternation(peak.position, 8) - 0.07).abs() < 0.01);
        });
    }
}
