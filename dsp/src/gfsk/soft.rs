//! Soft values for bits that are spread over four symbols, as 1100 for a 1 and 0011 for a 0.
//!
//! Either pattern brings the phase back to the carrier's, so given that, each bit can be weighed alone. The carrier is
//! a decision-directed moving average from both sides, which is steadier than a loop can be. With `y` the samples at the
//! symbols' edges against it, and `a`, `α` the amplitude and the rounding of a turning edge,
//!
//! ```text
//! soft = sin(πh)·Im(y₁ + y₃) + a·sin(2πh − α)·Im(y₂) + a·sin(α)/2·Im(y₀ + y₄)
//! ```
//!
//! It assumes that most bits were decided rightly.

use std::f32::consts::PI;

use num_complex::Complex32;

use super::waveform::EDGE;

/// Bits to each side that the carrier is averaged over. Tuned on simulated packets at −4 dB with the allowed drift.
const CARRIER_REACH: usize = 16;

/// `edges` has a sample for each of the decided `symbols`, with most of the carrier's frequency taken out.
pub(super) fn pattern_soft_values(edges: &[Complex32], symbols: &[u8], index: f32) -> Vec<f32> {
    let rounding = PI * index * EDGE.turning_phase;
    let [side, peak] = [(EDGE.steady, PI * index), (EDGE.turning, 2.0 * PI * index - rounding)]
        .map(|(size, phase)| Complex32::from_polar(size, phase));
    let (bits, boundary) = (edges.as_chunks::<4>().0, Complex32::from_polar(EDGE.turning, rounding).im / 2.0);
    let carriers: Vec<Complex32> = (bits.iter().zip(symbols.iter().step_by(4)))
        .map(|(&[start, rising, top, falling], &bit)| {
            let [side, peak] = [side, peak].map(|of_one| if bit == 1 { of_one.conj() } else { of_one });
            start + (rising + falling) * side + top * peak
        })
        .collect();
    let soft = |(bit, &[start, rising, top, falling]): (usize, &[Complex32; 4])| {
        let near = (bit.saturating_sub(CARRIER_REACH)..carriers.len().min(bit + CARRIER_REACH + 1))
            .filter(|&near| near != bit);
        let carrier: Complex32 =
            near.map(|near| carriers[near] * (CARRIER_REACH + 1 - near.abs_diff(bit)) as f32).sum();
        let end = bits.get(bit + 1).map_or(Complex32::ZERO, |next| next[0]);
        let sum = (rising + falling) * side.im + top * peak.im + (start + end) * boundary;
        (sum * carrier.conj()).im / carrier.norm().max(f32::MIN_POSITIVE)
    };
    bits.iter().enumerate().map(soft).collect()
}
