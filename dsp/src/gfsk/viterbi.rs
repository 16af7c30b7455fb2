//! The Viterbi detector: maximum-likelihood sequence estimation (MLSE) with per-survivor processing (PSP).
//!
//! A state is the last three data bits, so the same trellis undoes GFSK's memory when the bits are sent as they are,
//! and decodes a convolutional code with soft decisions when they are not. With `y` the matched filter's output at the
//! start of a symbol `s` = ±1, and `m` what that symbol and the one before should give there,
//!
//! ```text
//! r       = y · conj(m · c)                 c: the survivor's own carrier
//! metric += Re(r) − |m|² / 2
//! ω      += g²/4 · Im(r)                    a critically damped second-order loop of gain g
//! c      *= exp(j(πh·s + ω + g · Im(r)))
//! ```
//!
//! It assumes white Gaussian noise and a single path; that the timing, the level and the index `h` are known; and a
//! carrier that moves slowly enough for the loop.

use std::f32::consts::PI;

use fearless_simd::{f32x8, mask32x8};
use num_complex::Complex32;

use super::waveform::EDGE;
use crate::planar::{Planar, PlanarSlices};
use crate::simd::*;

/// Those of LE Coded's code, of constraint length 4 (Core Vol 6 Part B 3.3.1). Their branches fill one vector.
const STATES: usize = LANES / 2;
/// The metric of a state that is ruled out.
const IMPOSSIBLE: f32 = -1e9;
/// Limits on one sample's phase error and on a loop's frequency, in radians, against bursts of interference. By
/// judgement.
const LARGEST_ERROR: f32 = 1.5;
const LARGEST_FREQUENCY: f32 = 0.6;

/// The symbols sent for each data bit.
pub struct TrellisCode {
    /// For each symbol of a bit, its sign on each branch. A branch is the newest four bits, newest lowest.
    signs: Vec<[f32; LANES]>,
}

impl TrellisCode {
    /// From the symbols, 0 or 1, for each value of the newest four bits.
    pub fn new(symbols: impl Fn(u8) -> Vec<u8>) -> Self {
        let sign = |symbol: usize, branch: usize| f32::from(symbols(branch as u8)[symbol]) * 2.0 - 1.0;
        Self { signs: (0..symbols(0).len()).map(|symbol| std::array::from_fn(|branch| sign(symbol, branch))).collect() }
    }

    /// Symbols for each bit.
    pub fn symbols_per_bit(&self) -> usize {
        self.signs.len()
    }

    pub(super) fn symbol(&self, branch: u8, index: usize) -> u8 {
        u8::from(self.signs[index][usize::from(branch)] > 0.0)
    }
}

/// How the samples are to be taken.
#[derive(Clone, Copy)]
pub(super) struct BranchModel {
    pub amplitude: f32,
    pub index: f32,
    /// The share of each phase error that the loops correct at once.
    pub loop_gain: f32,
}

/// One value for each state.
#[derive(Clone, Copy, Default)]
struct Survivors {
    metric: [f32; STATES],
    /// The metric with the next edge taken in, which is where the last symbol shows most.
    outlook: [f32; STATES],
    re: [f32; STATES],
    im: [f32; STATES],
    /// Radians per symbol.
    frequency: [f32; STATES],
    last_sign: [f32; STATES],
}

#[derive(Default)]
pub(super) struct Viterbi {
    survivors: Survivors,
    /// For each bit, the states whose survivor came by the branch with the oldest bit set.
    decisions: Vec<u8>,
}

impl Viterbi {
    /// Starts over in state 0, after `last_symbol` has brought the signal to `phase`.
    pub fn start(&mut self, phase: f32, last_symbol: u8) {
        let phasor = Complex32::cis(phase);
        self.survivors = Survivors {
            re: [phasor.re; STATES],
            im: [phasor.im; STATES],
            last_sign: [f32::from(last_symbol) * 2.0 - 1.0; STATES],
            ..Survivors::default()
        };
        self.decisions.clear();
        self.terminate();
    }

    /// Rules out all states but 0, as after three zeros.
    pub fn terminate(&mut self) {
        self.survivors.metric[1..].fill(IMPOSSIBLE);
        self.survivors.outlook[1..].fill(IMPOSSIBLE);
    }

    /// Takes in `bits` more. `samples` has two a symbol, from the first symbol's start to the last one's end.
    pub fn advance(&mut self, samples: &Planar, code: &TrellisCode, bits: usize, channel: BranchModel) {
        vectorized!(advance(self, samples.parts(), code, bits, channel));
        let best = self.survivors.metric[self.best_state()];
        self.survivors.metric.iter_mut().for_each(|metric| *metric -= best);
    }

    /// The best survivor's carrier, in radians per symbol.
    pub fn frequency(&self) -> f32 {
        self.survivors.frequency[self.best_state()]
    }

    /// The best survivor's branches, newest first.
    pub fn trace_back(&self) -> impl Iterator<Item = u8> {
        self.decisions.iter().rev().scan(self.best_state() as u8, |state, decisions| {
            let branch = (decisions >> *state & 1) << 3 | *state;
            *state = branch >> 1;
            Some(branch)
        })
    }

    fn best_state(&self) -> usize {
        let outlook = &self.survivors.outlook;
        (1..STATES).fold(0, |best, state| if outlook[state] > outlook[best] { state } else { best })
    }
}

/// Gives both branches out of each state that state's value.
#[inline(always)]
fn branch<S: Simd>(states: f32x8<S>) -> Vector<S> {
    states.zip_low(states).combine(states.zip_high(states))
}

#[inline(always)]
fn survive<S: Simd>(by_oldest_set: mask32x8<S>, branches: Vector<S>) -> f32x8<S> {
    let (clear, set) = branches.split();
    by_oldest_set.select(set, clear)
}

#[simd]
fn advance<S: Simd>(
    simd: S,
    viterbi: &mut Viterbi,
    samples: PlanarSlices<'_>,
    code: &TrellisCode,
    bits: usize,
    channel: BranchModel,
) {
    let (edge, scale) = (*EDGE, 1.0 / channel.amplitude);
    let turning = Complex32::from_polar(edge.turning, PI * channel.index * edge.turning_phase);
    let (mean, spread) = ((edge.steady + turning.re) / 2.0, (edge.steady - turning.re) / 2.0);
    let energy_spread = (edge.steady.powi(2) - edge.turning.powi(2)) / 4.0;
    let symbol_turn = Complex32::cis(PI * channel.index);
    // Critical damping.
    let (phase_gain, frequency_gain) = (channel.loop_gain, channel.loop_gain.powi(2) / 4.0);

    let held = viterbi.survivors;
    let mut states = [held.metric, held.outlook, held.re, held.im, held.frequency, held.last_sign]
        .map(|values| f32x8::load_array(simd, values));
    let mut at = 0;
    for _ in 0..bits {
        let (mut metric, mut frequency, mut last) = (branch(states[0]), branch(states[4]), branch(states[5]));
        let mut carrier = Phasors { re: branch(states[2]), im: branch(states[3]) };
        for signs in &code.signs {
            let sample = Phasors { re: splat(simd, samples.re[at] * scale), im: splat(simd, samples.im[at] * scale) };
            at += 2;
            let sign = Vector::load_array_ref(simd, signs);
            let alike = last * sign;
            let expected = Phasors { re: alike.mul_add(spread, mean), im: (sign - last) * (turning.im / 2.0) };
            let residue = sample.times_conjugate(expected).times_conjugate(carrier);
            metric += alike.mul_add(-energy_spread, residue.re);

            let error = residue.im.max(-LARGEST_ERROR).min(LARGEST_ERROR);
            let correction = error.mul_add(phase_gain + frequency_gain, frequency);
            frequency = error.mul_add(frequency_gain, frequency).max(-LARGEST_FREQUENCY).min(LARGEST_FREQUENCY);
            // A small rotation, whose real part also pulls the phasor back to unit length.
            let shrink = correction.mul_add(correction, carrier.power()).mul_add(-0.5, 1.5);
            let turn = Phasors { re: splat(simd, symbol_turn.re), im: sign * symbol_turn.im };
            carrier = carrier.times(turn).times(Phasors { re: shrink, im: correction });
            last = sign;
        }
        let next = Phasors { re: splat(simd, samples.re[at] * scale), im: splat(simd, samples.im[at] * scale) };
        let next = next.times_conjugate(Phasors { re: splat(simd, mean), im: last * (-turning.im / 2.0) });
        let outlook = metric + next.times_conjugate(carrier).re;
        let (clear, set) = outlook.split();
        let choice = set.simd_gt(clear);
        viterbi.decisions.push(choice.to_bitmask() as u8);
        states = [
            survive(choice, metric),
            survive(choice, outlook),
            survive(choice, carrier.re),
            survive(choice, carrier.im),
            survive(choice, frequency),
            survive(choice, last),
        ];
    }
    let [metric, outlook, re, im, frequency, last_sign] = states.map(|values| values.to_array());
    viterbi.survivors = Survivors { metric, outlook, re, im, frequency, last_sign };
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gfsk::matched::{Derotation, MatchedFilter};
    use crate::testing::{TestTransmission, on_every_level, random_bits};

    #[derive(Clone)]
    struct PlainSurvivor {
        bits: Vec<u8>,
        metric: f32,
        carrier: Complex32,
        frequency: f32,
        last_sign: f32,
    }

    /// The equations at the top, one survivor at a time, each with its whole path.
    fn plain_viterbi(samples: &Planar, code: &TrellisCode, bits: usize, model: BranchModel, phase: f32) -> Vec<u8> {
        let expected = |last: f32, sign: f32| match last == sign {
            true => Complex32::from(EDGE.steady),
            false => Complex32::from_polar(EDGE.turning, sign * PI * model.index * EDGE.turning_phase),
        };
        let extend = |from: &PlainSurvivor, branch: u8| {
            let (mut path, first) = (from.clone(), from.bits.len() * code.symbols_per_bit());
            for index in 0..code.symbols_per_bit() {
                let sign = f32::from(code.symbol(branch, index)) * 2.0 - 1.0;
                let wanted = expected(path.last_sign, sign);
                let residue = samples.get(2 * (first + index)) * (wanted * path.carrier).conj();
                let error = residue.im.clamp(-LARGEST_ERROR, LARGEST_ERROR);
                path.metric += residue.re - wanted.norm_sqr() / 2.0;
                path.frequency += model.loop_gain.powi(2) / 4.0 * error;
                path.carrier *= Complex32::cis(PI * model.index * sign + path.frequency + model.loop_gain * error);
                path.last_sign = sign;
            }
            path.bits.push(branch & 1);
            path
        };
        // Paths are compared with the next edge taken in, whichever symbol follows.
        let outlook = |path: &PlainSurvivor| {
            let wanted = (expected(path.last_sign, 1.0) + expected(path.last_sign, -1.0)) / 2.0;
            path.metric
                + (samples.get(2 * path.bits.len() * code.symbols_per_bit()) * (wanted * path.carrier).conj()).re
        };
        let best =
            |paths: Vec<PlainSurvivor>| paths.into_iter().max_by(|a, b| outlook(a).total_cmp(&outlook(b))).unwrap();
        let start = PlainSurvivor {
            bits: Vec::new(),
            metric: 0.0,
            carrier: Complex32::cis(phase),
            frequency: 0.0,
            last_sign: -1.0,
        };
        let mut states = vec![PlainSurvivor { metric: IMPOSSIBLE, ..start.clone() }; STATES];
        states[0] = start;
        for _ in 0..bits {
            let into = |state: u8| {
                best([state, state | 8].map(|branch| extend(&states[usize::from(branch >> 1)], branch)).to_vec())
            };
            states = (0..STATES as u8).map(into).collect();
        }
        best(states).bits
    }

    #[test]
    fn makes_the_same_errors_as_its_plain_twin() {
        let parities = |branch: u8| [0b1111, 0b1101].map(|taps: u8| (branch & taps).count_ones() as u8 & 1).to_vec();
        for (code, snr_db) in [(TrellisCode::new(|branch| vec![branch & 1]), 4.0), (TrellisCode::new(parities), -1.0)] {
            let (bits, mut symbols, mut branch) = (random_bits(1, 600), vec![1, 0], 0);
            for bit in &bits {
                branch = (branch << 1 | bit) & 0xF;
                symbols.extend((0..code.symbols_per_bit()).map(|index| code.symbol(branch, index)));
            }
            let mut signal = TestTransmission { snr_db, offset: 2e-4, ..TestTransmission::default() }.send(&symbols);
            let (mut samples, carrier) = (Planar::default(), Derotation { frequency: 0.0, origin: 0.0 });
            MatchedFilter::default().sample(&mut signal, carrier, 34.0, 2 * symbols.len(), &mut samples);
            let model = BranchModel { amplitude: 1.0, index: 0.5, loop_gain: 0.05 };
            let plain = plain_viterbi(&samples, &code, bits.len(), model, 1.0);
            let errors = plain.iter().zip(&bits).filter(|(read, sent)| read != sent).count();
            assert!((5..120).contains(&errors), "{errors}");
            on_every_level(|| {
                let mut viterbi = Viterbi::default();
                viterbi.start(1.0, 0);
                viterbi.advance(&samples, &code, bits.len(), model);
                assert!(viterbi.trace_back().map(|branch| branch & 1).eq(plain.iter().rev().copied()));
            });
        }
    }
}
