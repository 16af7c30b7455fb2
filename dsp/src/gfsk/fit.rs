//! The data-aided maximum-likelihood estimate of carrier phase, CFO, modulation index and timing, by least squares.
//!
//! With `a` and `φ` the amplitude and phase that the known symbols give after the matched filter,
//!
//! ```text
//! y[n] = g · a[n] · exp(j(θ + 2πfn + πh · φ[n − τ])) + white noise
//! ```
//!
//! is linearised in θ, f, h and τ about a starting point. It assumes one path, a steady carrier within the block, and
//! a start from which the phase is nowhere more than about a radian off.

use std::f32::consts::{PI, TAU};

use num_complex::Complex32;

use super::uncertain::Uncertain;
use super::waveform::ReferenceWaveform;
use crate::angle::angle;
use crate::planar::PlanarSlices;
use crate::simd::*;

/// Carrier phase, carrier frequency, modulation index and delay.
const UNKNOWNS: usize = 4;

/// The waveform model itself is no better than this, relative to the signal.
const LEAST_NOISE: f32 = 1e-3;

/// Where a fit starts from.
#[derive(Clone, Copy)]
pub(super) struct FitStart {
    /// What is left of the carrier in the samples, in turns per sample.
    pub frequency: f32,
    pub index: f32,
    /// What is known of the index from elsewhere.
    pub index_prior: Uncertain,
}

/// What a block says.
#[derive(Clone, Copy)]
pub(super) struct BlockFit {
    /// The carrier's phase at the first sample, in radians.
    pub phase: f32,
    /// The carrier in the samples, in turns per sample.
    pub frequency: f32,
    /// The modulation index, the prior included.
    pub index: Uncertain,
    /// How many samples later than assumed the symbols are.
    pub delay: Uncertain,
    /// The imaginary part of that delay, which has the same variance: how far the amplitude follows the frequency.
    pub tilt: f32,
    pub amplitude: f32,
    /// The power that the symbols leave unexplained, over the signal's.
    pub noise_ratio: f32,
}

struct NormalEquations {
    /// Each regressor against the samples with the reference taken out.
    products: [Complex32; UNKNOWNS],
    normal: [[f32; UNKNOWNS]; UNKNOWNS],
    energy: f32,
}

/// One Gauss–Newton step. `None` if the block holds nothing to fit.
pub(super) fn fit(samples: PlanarSlices<'_>, reference: &ReferenceWaveform, guess: FitStart) -> Option<BlockFit> {
    let middle = reference.len as f32 / 2.0;
    let NormalEquations { products, mut normal, energy } = vectorized!(accumulate(samples, reference, guess, middle));
    let weight = normal[0][0];
    let gain = products[0] / weight;
    if !gain.norm_sqr().is_normal() {
        return None;
    }
    let inverse_gain = gain.inv();
    let mut gradient = products.map(|product| (product * inverse_gain).im);
    let slope_spread = normal[3][3] - normal[3][0].powi(2) / weight;
    let tilt = ((products[3] * inverse_gain).re - normal[3][0]) / slope_spread;
    let residual = (energy / gain.norm_sqr() - weight).max(0.0);

    // Only half of the noise moves the phase, but neighbouring samples share theirs: the two cancel.
    let prior_weight = (residual / reference.len as f32).max(LEAST_NOISE) / guess.index_prior.variance;
    normal[2][2] += prior_weight;
    gradient[2] += prior_weight * (guess.index_prior.value - guess.index);
    let inverse = invert(normal)?;
    let step = inverse.map(|row| dot(row, gradient));
    let noise_ratio = ((residual - dot(step, gradient)).max(residual / 4.0) / reference.len as f32).max(LEAST_NOISE);
    Some(BlockFit {
        phase: angle(gain) + step[0] - step[1] * middle,
        frequency: guess.frequency + step[1] / TAU,
        index: Uncertain { value: guess.index + step[2], variance: noise_ratio * inverse[2][2] },
        delay: Uncertain { value: step[3], variance: noise_ratio * inverse[3][3] },
        tilt,
        amplitude: gain.norm_sqr().sqrt(),
        noise_ratio,
    })
}

/// A start for [`fit`], from the phase that is left over four symbols once the modulation is taken out. It finds a
/// carrier within 3 % of the symbol rate, and any allowed index.
pub(super) fn rough_start(
    samples: PlanarSlices<'_>,
    reference: &ReferenceWaveform,
    index_prior: Uncertain,
) -> FitStart {
    let [weight, swing, swing_squared, error, swing_error] =
        vectorized!(lag_sums(samples, reference, index_prior.value));
    // As much as one more sample's weight keeps the index where it was if the symbols do not show it.
    let swing_squared = swing_squared + weight / reference.len as f32;
    let determinant = weight * swing_squared - swing * swing;
    let turn = (swing_squared * error - swing * swing_error) / determinant;
    let index = index_prior.value + (weight * swing_error - swing * error) / determinant / PI;
    FitStart { frequency: turn / (TAU * LAG as f32), index, index_prior }
}

/// Samples over which [`rough_start`] looks.
const LAG: usize = LANES / 2;

#[simd]
fn lag_sums<S: Simd>(simd: S, samples: PlanarSlices<'_>, reference: &ReferenceWaveform, index: f32) -> [f32; 5] {
    let zero = splat(simd, 0.0);
    let (mut sums, mut last, mut last_phase) = ([zero; 5], Phasors::zero(simd), zero);
    for at in (0..reference.amplitude.len()).step_by(LANES) {
        let stripped = samples.load(simd, at).times_conjugate(reference.load(simd, at, index, 0.0));
        let earlier = Phasors { re: last.re.slide::<LAG>(stripped.re), im: last.im.slide::<LAG>(stripped.im) };
        let phase = load(simd, &reference.phase, at);
        let (turn, swing) = (stripped.times_conjugate(earlier), phase - last_phase.slide::<LAG>(phase));
        // Between the tangent of the angle, which overshoots, and its sine, which falls short.
        let weight = turn.power().sqrt().mul_add(2.0 / 3.0, turn.re * (1.0 / 3.0));
        let terms = [weight, weight * swing, weight * swing * swing, turn.im, turn.im * swing];
        for (sum, term) in sums.iter_mut().zip(terms) {
            *sum += term;
        }
        (last, last_phase) = (stripped, phase);
    }
    let mut totals = [0.0; 5];
    for (total, sum) in totals.iter_mut().zip(sums) {
        *total = sum.reduce_sum();
    }
    totals
}

#[simd]
fn accumulate<S: Simd>(
    simd: S,
    samples: PlanarSlices<'_>,
    reference: &ReferenceWaveform,
    guess: FitStart,
    middle: f32,
) -> NormalEquations {
    let zero = splat(simd, 0.0);
    let (mut products, mut normal, mut energy) = ([[zero; 2]; UNKNOWNS], [[zero; UNKNOWNS]; UNKNOWNS], zero);
    for at in (0..reference.amplitude.len()).step_by(LANES) {
        let (amplitude, phase) = (load(simd, &reference.amplitude, at), load(simd, &reference.phase, at));
        let (sample, time) = (samples.load(simd, at), ramp(simd) + at as f32);
        let expected = Phasors::from_turns(phase.mul_add(guess.index / 2.0, time * guess.frequency));
        let stripped = sample.times_conjugate(expected);
        let delay_slope = load(simd, &reference.slope, at) * (-PI * guess.index);
        let regressors = [amplitude, amplitude * (time - middle), amplitude * phase * PI, amplitude * delay_slope];
        for row in 0..UNKNOWNS {
            products[row][0] = regressors[row].mul_add(stripped.re, products[row][0]);
            products[row][1] = regressors[row].mul_add(stripped.im, products[row][1]);
            for column in 0..=row {
                normal[row][column] = regressors[row].mul_add(regressors[column], normal[row][column]);
            }
        }
        energy += amplitude.simd_gt(0.0).select(sample.power(), zero);
    }
    let mut sums =
        NormalEquations { products: Default::default(), normal: Default::default(), energy: energy.reduce_sum() };
    for row in 0..UNKNOWNS {
        sums.products[row] = Complex32::new(products[row][0].reduce_sum(), products[row][1].reduce_sum());
        for (column, sum) in normal[row].iter().enumerate().take(row + 1) {
            sums.normal[row][column] = sum.reduce_sum();
            sums.normal[column][row] = sums.normal[row][column];
        }
    }
    sums
}

fn dot(a: [f32; UNKNOWNS], b: [f32; UNKNOWNS]) -> f32 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Gauss–Jordan in place, which a positive definite matrix needs no pivoting for.
fn invert(mut matrix: [[f32; UNKNOWNS]; UNKNOWNS]) -> Option<[[f32; UNKNOWNS]; UNKNOWNS]> {
    const SINGULAR: f32 = 1e-3;
    for pivot in 0..UNKNOWNS {
        let size = Some(std::mem::replace(&mut matrix[pivot][pivot], 1.0)).filter(|&size| size > SINGULAR)?;
        let pivot_row = matrix[pivot].map(|value| value / size);
        for row in &mut matrix {
            let factor = std::mem::take(&mut row[pivot]);
            *row = std::array::from_fn(|column| row[column] - factor * pivot_row[column]);
        }
        matrix[pivot] = pivot_row;
    }
    Some(matrix)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::planar::Planar;
    use crate::testing::{noise, on_every_level, random_bits};

    #[test]
    fn sums_match_their_plain_twin() {
        let (samples, mut reference) = (Planar::from_iter(noise(1, 80)), ReferenceWaveform::default());
        reference.set(&random_bits(1, 60), 10..47);
        let guess = FitStart { frequency: 0.01, index: 0.47, index_prior: Uncertain::NOMINAL_INDEX };
        let regressors = |i: usize| {
            [1.0, i as f32 - 30.0, PI * reference.phase[i], -PI * 0.47 * reference.slope[i]]
                .map(|x| x * reference.amplitude[i])
        };
        let stripped =
            |i: usize| samples.get(i) * Complex32::cis(-PI * 0.47 * reference.phase[i] - TAU * 0.01 * i as f32);
        on_every_level(|| {
            let sums = vectorized!(accumulate(samples.parts(), &reference, guess, 30.0));
            for row in 0..UNKNOWNS {
                let product: Complex32 = (0..74).map(|i| stripped(i) * regressors(i)[row]).sum();
                assert!((sums.products[row] - product).norm() < 1e-2);
                for column in 0..UNKNOWNS {
                    let plain: f32 = (0..74).map(|i| regressors(i)[row] * regressors(i)[column]).sum();
                    assert!((sums.normal[row][column] - plain).abs() < 0.1);
                }
            }
        });
    }
}
