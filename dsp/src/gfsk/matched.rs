//! The receive filter: takes the carrier out, and samples at the symbols' edges and middles.
//!
//! A root-raised cosine keeps nearly all of GFSK's energy, and leaves the noise on the edges white.

use std::sync::LazyLock;

use crate::baseband::Signal;
use crate::filter::{fixed, root_raised_cosine, unit_gain};
use crate::planar::Planar;
use crate::simd::*;

/// The usual roll-off, and a length in samples that holds three symbols to each side. By judgement.
const ROLL_OFF: f64 = 0.35;
pub(super) const TAPS: usize = 12;
/// Taps in front of the one nearest the centre.
pub(super) const LEAD: usize = TAPS / 2 - 1;
/// Positions between two samples that it has a filter for: 1 ns apart at 1 Msym/s.
const PHASES: usize = 512;

static BANK: LazyLock<Vec<[f32; TAPS]>> =
    LazyLock::new(|| (0..=PHASES).map(|phase| fixed(taps(phase as f64 / PHASES as f64))).collect());

/// The filter whose centre lies `fraction` of a sample after tap [`LEAD`].
pub(super) fn taps(fraction: f64) -> Vec<f32> {
    unit_gain((0..TAPS).map(|tap| {
        let time = tap as f64 - LEAD as f64 - fraction;
        // Tapering the last half symbol keeps the delay exact as the ends move in and out.
        let taper = (TAPS as f64 / 2.0 - time.abs()).min(1.0);
        root_raised_cosine(time / 2.0, ROLL_OFF) * taper
    }))
}

/// A carrier to take out.
#[derive(Clone, Copy)]
pub(super) struct Derotation {
    /// Turns per sample.
    pub frequency: f64,
    /// The position at which its phase is zero.
    pub origin: f64,
}

#[derive(Default)]
pub(super) struct MatchedFilter {
    input: Planar,
}

impl MatchedFilter {
    /// Replaces `output` with at least `len` samples, the first at `position`.
    pub fn sample(
        &mut self,
        signal: &mut dyn Signal,
        carrier: Derotation,
        position: f64,
        len: usize,
        output: &mut Planar,
    ) {
        let whole = position.floor();
        let first = whole - LEAD as f64;
        signal.read(first as isize, len + TAPS, &mut self.input);
        self.input.pad_to(whole_vectors(len) + whole_vectors(TAPS));
        let turns = part_turn(carrier.frequency * (first - carrier.origin));
        vectorized!(derotate(&mut self.input, turns, carrier.frequency as f32));
        let taps = &BANK[((position - whole) * PHASES as f64 + 0.5) as usize];
        output.filter_from(&self.input, taps, whole_vectors(len));
    }
}

#[simd]
fn derotate<S: Simd>(simd: S, samples: &mut Planar, first_turns: f32, frequency: f32) {
    for at in (0..samples.len()).step_by(LANES) {
        let carrier = Phasors::from_turns((ramp(simd) + at as f32).mul_add(frequency, first_turns));
        samples.store(at, samples.parts().load(simd, at).times_conjugate(carrier));
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;

    use super::*;
    use crate::testing::{on_every_level, tone};

    #[test]
    fn samples_between_samples_without_delay() {
        let (mut signal, mut output) = (Planar::from_iter(tone(0.06 + 0.125, 300)), Planar::default());
        on_every_level(|| {
            for position in [100.0, 100.2, 100.5, 100.999] {
                let carrier = Derotation { frequency: 0.06, origin: 0.0 };
                MatchedFilter::default().sample(&mut signal, carrier, position, 40, &mut output);
                for index in 0..40 {
                    let plain = Complex32::cis((std::f64::consts::TAU * 0.125 * (position + index as f64)) as f32);
                    assert!((output.get(index) / plain).arg().abs() < 0.003, "{position}");
                }
            }
        });
    }
}
