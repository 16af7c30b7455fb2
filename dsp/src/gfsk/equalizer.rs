//! A fractionally spaced linear equaliser against multipath: blind by the constant modulus algorithm (CMA), or trained
//! by least squares (MMSE) on known or decided symbols.
//!
//! ```text
//! y[n] = Σ w[k] · x[n + k − 7]
//! blind:    minimise Σ (|y[n]| − 1)²
//! trained:  minimise Σ |y[n] − r[n] · exp(j(2π·δf·n + π·δh·φ[n]))|²     over w, δf and δh
//! ```
//!
//! `r` is the symbols' waveform and `φ` its phase; for training, it and `x` have passed the matched filter. Both are
//! solved by Gauss–Newton. It assumes echoes that stay within three symbols of the strongest path and do not change
//! during the packet, and enough SNR to spare for the noise that filling a notch lets in.

use std::f32::consts::{PI, TAU};
use std::sync::LazyLock;

use num_complex::Complex32;

use super::matched::{Derotation, MatchedFilter};
use super::uncertain::Uncertain;
use super::waveform::ReferenceWaveform;
use crate::baseband::Signal;
use crate::least_squares::LeastSquares;
use crate::planar::{Planar, PlanarSlices};
use crate::simd::*;

/// Taps to each side of the middle one, half a symbol apart.
const REACH: usize = 7;
const TAPS: usize = 2 * REACH + 1;

/// Gauss–Newton steps, and their ridges. Tuned on simulated Rayleigh channels at 25 dB.
const BLIND_STEPS: usize = 3;
const BLIND_RIDGE: f32 = 0.01;
const TRAINING_STEPS: usize = 2;
const TRAINING_RIDGE: f32 = 1e-3;

/// The regularised inverses of `H(f) = f − f₀ + jγ`, for γ above zero and below. Frequencies are in turns per sample.
static NOTCH_INVERSES: LazyLock<[Vec<[Complex32; TAPS]>; 2]> = LazyLock::new(|| {
    const POINTS: i16 = 64;
    /// The inverse rolls off from about the signal's edge, and its gain stops rising this near to the notch.
    const EDGE: f32 = 0.3;
    const FLOOR: f32 = 0.015;
    let inverse = |notch: Complex32| {
        std::array::from_fn(|tap| {
            let term = |frequency: f32| {
                let (response, delay) = (frequency - notch, tap as f32 - REACH as f32);
                let gain = response.conj() / (response.norm_sqr() + FLOOR * FLOOR) / (1.0 + (frequency / EDGE).powi(8));
                gain * Complex32::cis(-TAU * frequency * delay)
            };
            (-POINTS / 2..POINTS / 2).map(|point| term(f32::from(point) / f32::from(POINTS))).sum()
        })
    };
    [1.0, -1.0].map(|side| {
        let depths = |step: i8| [0.02, 0.06, 0.15].map(|depth| Complex32::new(0.035 * f32::from(step), side * depth));
        (-5..=5).flat_map(depths).map(inverse).collect()
    })
});

/// An equaliser's taps, and what is known of them.
#[derive(Clone, Copy, Debug)]
pub struct EqualizerTaps {
    weights: [Complex32; TAPS],
    /// The share of the power that they left unexplained.
    pub misfit: f32,
    /// How many samples later than in the output the strongest echoes lie in the input. Known only after training.
    pub delay: f32,
}

impl EqualizerTaps {
    /// Taps that change nothing.
    pub const NONE: Self = {
        let mut weights = [Complex32::ZERO; TAPS];
        weights[REACH] = Complex32::ONE;
        Self { weights, misfit: 1.0, delay: 0.0 }
    };

    /// `signal` through these taps. `scratch` is any buffer.
    pub fn apply<'a>(&'a self, signal: &'a mut dyn Signal, scratch: &'a mut Planar) -> impl Signal {
        EqualizedSignal { weights: &self.weights, signal, input: scratch }
    }
}

struct EqualizedSignal<'a> {
    weights: &'a [Complex32; TAPS],
    signal: &'a mut dyn Signal,
    input: &'a mut Planar,
}

impl Signal for EqualizedSignal<'_> {
    fn read(&mut self, first: isize, len: usize, output: &mut Planar) {
        self.signal.read(first - REACH as isize, len + 2 * REACH, self.input);
        self.input.pad_to(whole_vectors(len) + 2 * REACH);
        output.set_len(whole_vectors(len));
        vectorized!(filter(self.input.parts(), self.weights, output));
        output.set_len(len);
    }
}

/// Reusable buffers for finding taps.
#[derive(Default)]
pub struct Equalizer {
    filter: MatchedFilter,
    input: Planar,
    reference: ReferenceWaveform,
    problem: LeastSquares,
}

impl Equalizer {
    /// Starts for [`blind`](Self::blind), on about `len` samples from `first`: of the inverses of a single notch above
    /// the frequency axis, and of those below, the ones that leave the least ripple. From a plain start, CMA meets a deep
    /// notch by dropping the half of the spectrum beyond it.
    pub fn notch_starts(&mut self, signal: &mut dyn Signal, first: isize, len: usize) -> [EqualizerTaps; 2] {
        let len = self.load(signal, first, len);
        let mut starts =
            NOTCH_INVERSES.each_ref().map(|inverses| vectorized!(least_ripple(self.input.parts(), inverses, len)));
        starts.sort_by(|a, b| a.misfit.total_cmp(&b.misfit));
        starts
    }

    fn load(&mut self, signal: &mut dyn Signal, first: isize, len: usize) -> usize {
        let len = (len / LANES).max(1) * LANES;
        signal.read(first - REACH as isize, len + 2 * REACH, &mut self.input);
        len
    }

    /// Improves `taps` until the envelope of about `len` samples from `first` is constant. They may then delay the signal.
    pub fn blind(
        &mut self,
        signal: &mut dyn Signal,
        first: isize,
        len: usize,
        mut taps: EqualizerTaps,
    ) -> Option<EqualizerTaps> {
        let len = self.load(signal, first, len);
        self.problem.resize(2 * TAPS, len);
        for _ in 0..BLIND_STEPS {
            vectorized!(pose_blind(self.input.parts(), &taps.weights, len, &mut self.problem));
            let (step, residual) = self.problem.solve(BLIND_RIDGE)?;
            taps.weights.iter_mut().zip(step.as_chunks().0).for_each(|(tap, &[re, im])| *tap += Complex32::new(re, im));
            taps.misfit = residual / len as f32;
        }
        Some(taps)
    }

    /// Taps that turn the signal into that of `symbols` from `position`. Its carrier, in turns per sample, must leave
    /// the phase within about a radian over their length, and so must its modulation index, where one is known.
    pub fn train(
        &mut self,
        signal: &mut dyn Signal,
        symbols: &[u8],
        (position, frequency): (f64, f64),
        index: Option<f32>,
    ) -> Option<EqualizerTaps> {
        self.reference.set(symbols, 0..symbols.len());
        let (len, carrier) = (self.reference.amplitude.len(), Derotation { frequency, origin: position });
        self.filter.sample(signal, carrier, position - REACH as f64, len + 2 * REACH, &mut self.input);
        self.problem.resize(2 * TAPS + 2, 2 * len);
        let (mut taps, mut index, mut left) =
            (EqualizerTaps::NONE, index.unwrap_or(Uncertain::NOMINAL_INDEX.value), 0.0);
        for _ in 0..TRAINING_STEPS {
            let matches =
                vectorized!(pose_training(self.input.parts(), &self.reference, index, left, &mut self.problem));
            let (solution, residual) = self.problem.solve(TRAINING_RIDGE)?;
            (left, index) = (left + solution[2 * TAPS] / TAU, index + solution[2 * TAPS + 1] / PI);
            // The taps were found without the carrier, and are to work with it.
            let turn = |tap: usize| Complex32::cis(-TAU * frequency as f32 * tap as f32);
            let weights =
                std::array::from_fn(|tap| Complex32::new(solution[2 * tap], solution[2 * tap + 1]) * turn(tap));
            taps = EqualizerTaps { weights, misfit: residual / self.reference.len as f32, delay: centroid(matches) };
        }
        Some(taps)
    }
}

/// The middle of the peak in the correlation of each tap's input with the reference.
fn centroid(matches: [f32; TAPS]) -> f32 {
    let weights = matches.map(|power| power * power);
    (0..).zip(weights).map(|(tap, weight)| tap as f32 * weight).sum::<f32>() / weights.iter().sum::<f32>()
        - REACH as f32
}

#[inline(always)]
fn output_at<S: Simd>(simd: S, input: PlanarSlices<'_>, weights: &[Complex32; TAPS], at: usize) -> Phasors<S> {
    let mut sum = Phasors::zero(simd);
    for (tap, &weight) in weights.iter().enumerate() {
        sum = sum.plus(input.load(simd, at + tap).times(Phasors::splat(simd, weight)));
    }
    sum
}

#[simd]
fn filter<S: Simd>(simd: S, input: PlanarSlices<'_>, weights: &[Complex32; TAPS], output: &mut Planar) {
    for at in (0..output.len()).step_by(LANES) {
        output.store(at, output_at(simd, input, weights, at));
    }
}

/// The candidate whose output's power varies least, scaled to unit power.
#[simd]
fn least_ripple<S: Simd>(
    simd: S,
    input: PlanarSlices<'_>,
    candidates: &[[Complex32; TAPS]],
    len: usize,
) -> EqualizerTaps {
    let mut best = EqualizerTaps { misfit: f32::INFINITY, ..EqualizerTaps::NONE };
    for weights in candidates {
        let (mut sum, mut squares) = (splat(simd, 0.0), splat(simd, 0.0));
        for at in (0..len).step_by(LANES) {
            let power = output_at(simd, input, weights, at).power();
            (sum, squares) = (sum + power, power.mul_add(power, squares));
        }
        let power = sum.reduce_sum() / len as f32;
        let misfit = squares.reduce_sum() / len as f32 / (power * power) - 1.0;
        if misfit < best.misfit {
            best = EqualizerTaps { weights: weights.map(|weight| weight / power.sqrt()), misfit, delay: 0.0 };
        }
    }
    best
}

/// The unknowns are the changes of the taps' parts, and a row is one output's amplitude.
#[simd]
fn pose_blind<S: Simd>(
    simd: S,
    input: PlanarSlices<'_>,
    weights: &[Complex32; TAPS],
    len: usize,
    problem: &mut LeastSquares,
) {
    for at in (0..len).step_by(LANES) {
        let output = output_at(simd, input, weights, at);
        let amplitude = output.power().sqrt();
        let direction = output.scaled(splat(simd, 1.0) / amplitude.max(f32::EPSILON));
        for tap in 0..TAPS {
            let along = input.load(simd, at + tap).times_conjugate(direction);
            problem.store(2 * tap, at, along.re);
            problem.store(2 * tap + 1, at, -along.im);
        }
        problem.store(2 * TAPS, at, -amplitude + 1.0);
    }
}

/// The unknowns are the taps' parts, 2π·δf and π·δh, and a row is one part of one output. Gives the power of each
/// tap's correlation with the reference.
#[simd]
fn pose_training<S: Simd>(
    simd: S,
    input: PlanarSlices<'_>,
    reference: &ReferenceWaveform,
    index: f32,
    frequency: f32,
    problem: &mut LeastSquares,
) -> [f32; TAPS] {
    let (len, mut sums) = (reference.amplitude.len(), [Phasors::zero(simd); TAPS]);
    let mean_phase = reference.phase.iter().sum::<f32>() / reference.len as f32;
    for at in (0..len).step_by(LANES) {
        let wanted = reference.load(simd, at, index, frequency);
        let counts = wanted.power().simd_gt(0.0).select(splat(simd, 1.0), splat(simd, 0.0));
        let mut set = |column: usize, value: Phasors<S>| {
            problem.store(column, at, value.re);
            problem.store(column, len + at, value.im);
        };
        for (tap, sum) in sums.iter_mut().enumerate() {
            let sample = input.load(simd, at + tap).scaled(counts);
            set(2 * tap, sample);
            set(2 * tap + 1, Phasors { re: -sample.im, im: sample.re });
            *sum = sum.plus(sample.times_conjugate(wanted));
        }
        // About their means, so that neither shares anything with the taps' common phase.
        let turned = Phasors { re: wanted.im, im: -wanted.re };
        set(2 * TAPS, turned.scaled(ramp(simd) + (at as f32 - reference.len as f32 / 2.0)));
        set(2 * TAPS + 1, turned.scaled(load(simd, &reference.phase, at) - mean_phase));
        set(2 * TAPS + 2, wanted);
    }
    let mut powers = [0.0; TAPS];
    for (power, sum) in powers.iter_mut().zip(sums) {
        *power = sum.total().norm_sqr();
    }
    powers
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gfsk::Synchronizer;
    use crate::testing::{TestTransmission, on_every_level, random_bits};

    /// With an echo of 0.7 a symbol later, which puts a notch in the band.
    fn echoed(symbols: &[u8]) -> Planar {
        let direct = TestTransmission { offset: 0.04, index: 0.53, snr_db: 30.0, ..Default::default() }.send(symbols);
        (0..direct.len())
            .map(|at| direct.get(at) + direct.get(at.saturating_sub(2)) * Complex32::new(-0.3, -0.63))
            .collect()
    }

    /// The best SNR at which the first symbols fit, within some samples of where they were sent.
    fn snr_through(taps: &EqualizerTaps, signal: &mut Planar, symbols: &[u8]) -> f32 {
        let mut scratch = Planar::default();
        let signal = &mut taps.apply(signal, &mut scratch);
        let locks =
            (26..36).filter_map(|at| Synchronizer::default().lock(signal, &symbols[..40], (at.into(), 0.04), 1.0));
        locks.map(|lock| lock.snr()).fold(0.0, f32::max)
    }

    #[test]
    fn both_ways_remove_an_echo() {
        let symbols = random_bits(1, 100);
        let mut signal = echoed(&symbols);
        on_every_level(|| {
            let blind = Equalizer::default().blind(&mut signal, 36, 190, EqualizerTaps::NONE).unwrap();
            let trained = Equalizer::default().train(&mut signal, &symbols, (30.0, 0.0405), None).unwrap();
            let [plain, blind, trained] =
                [EqualizerTaps::NONE, blind, trained].map(|taps| snr_through(&taps, &mut signal, &symbols));
            assert!(plain < 10.0 && blind > 25.0 && trained > 40.0, "{plain}, {blind} and {trained}");
        });
    }

    #[test]
    fn training_says_how_late_the_signal_was_and_whether_the_symbols_were_its_own() {
        let symbols = random_bits(1, 48);
        let mut signal = TestTransmission { start: 31.3, snr_db: 25.0, ..Default::default() }.send(&symbols);
        let mut train = |symbols: &[u8]| Equalizer::default().train(&mut signal, symbols, (30.0, 0.0), None).unwrap();
        let (own, other) = (train(&symbols), train(&random_bits(2, 48)));
        assert!((own.delay - 1.3).abs() < 0.25 && own.misfit < 0.02 && other.misfit > 0.4, "{own:?} {other:?}");
    }
}
