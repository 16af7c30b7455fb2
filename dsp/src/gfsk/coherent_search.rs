//! Coherent acquisition of a repeating preamble below the noise, where a differential correlator loses too much.
//!
//! It is made for signals built of the patterns 0011 and 1100. Whatever their order, the phase returns to the carrier's
//! every four symbols and is half a turn away in between, so half the power lies in two spectral lines:
//!
//! ```text
//! CFO estimate = argmax P(f − Rs/4) + P(f + Rs/4)        P: Welch's periodogram
//! M[n]         = Σ x[n + k] · conj(r[k]) · exp(−j2πfk)   r: the preamble's waveform
//! score[n]     = (|M[n]| − the same sum over half a preamble before n, in M's direction)², over its mean for noise
//! ```
//!
//! What follows a preamble matches half as well as it does, so only the silence before it shows where it starts.
//! It assumes a carrier that stays within about 6 kHz over the stretch, at 1 Msym/s.

use std::f32::consts::{PI, TAU};
use std::sync::Arc;

use num_complex::Complex32;

use super::uncertain::Uncertain;
use super::waveform::ReferenceWaveform;
use crate::baseband::Signal;
use crate::correlator::CorrelationPeak;
use crate::fft::{Fft, FftPlans};
use crate::planar::{Planar, PlanarSlices};
use crate::simd::*;

/// Samples in a period of the preamble.
const PERIOD: usize = LANES;

/// Samples in a segment of the periodogram, and the points to which it is padded.
const SEGMENT: usize = 256;
const POINTS: usize = 512;
/// Bins from the carrier to each line.
const TO_LINE: isize = POINTS as isize / 8;

/// Both lines over the periodogram's mean, and a peak's score. Noise gives about 2.2 and 7 at its best, and a signal at
/// −5 dB about 8 and 25. Chosen between.
const LEAST_LINES: f32 = 2.8;
const LEAST_SCORE: f32 = 8.0;

/// Reusable buffers, for one preamble.
pub struct CoherentSearch {
    /// The waveform of one period.
    period: [Complex32; PERIOD],
    periods: usize,
    fft: Arc<dyn Fft<f32>>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
    powers: Vec<f32>,
    samples: Planar,
    matches: Planar,
}

impl CoherentSearch {
    /// For a `preamble` that is three or more periods of eight symbols.
    pub fn new(preamble: &[u8]) -> Self {
        let (mut reference, fft) = (ReferenceWaveform::default(), FftPlans::new().forward(POINTS));
        reference.set(preamble, PERIOD / 2..PERIOD);
        let phase = |at: usize| PI * Uncertain::NOMINAL_INDEX.value * reference.phase[at];
        Self {
            period: std::array::from_fn(|at| Complex32::from_polar(reference.amplitude[at], phase(at))),
            periods: 2 * preamble.len() / PERIOD,
            spectrum: Vec::new(),
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
            powers: Vec::new(),
            samples: Planar::default(),
            matches: Planar::default(),
        }
    }

    /// The carrier of `len` samples from `first`, in turns per sample and within `reach` of zero, if its lines show.
    pub fn estimate_cfo(&mut self, signal: &mut dyn Signal, first: isize, len: usize, reach: f64) -> Option<f64> {
        signal.read(first, len, &mut self.samples);
        self.powers.clear();
        self.powers.resize(POINTS, 0.0);
        for start in (0..=len.checked_sub(SEGMENT)?).step_by(SEGMENT / 2) {
            self.spectrum.clear();
            let parts = self.samples.re[start..][..SEGMENT].iter().zip(&self.samples.im[start..]);
            self.spectrum.extend(parts.map(|(&re, &im)| Complex32::new(re, im)));
            self.spectrum.resize(POINTS, Complex32::ZERO);
            self.fft.process_with_scratch(&mut self.spectrum, &mut self.scratch);
            self.powers.iter_mut().zip(&self.spectrum).for_each(|(sum, bin)| *sum += bin.norm_sqr());
        }
        let power = |bin: isize| self.powers[bin.rem_euclid(POINTS as isize) as usize];
        let lines = |bin: isize| (power(bin - TO_LINE) + power(bin + TO_LINE)) / 2.0;
        let last = (reach * POINTS as f64) as isize;
        let best = (-last..=last).max_by_key(|&bin| lines(bin).to_bits())?;
        let mean = (-2 * TO_LINE..2 * TO_LINE).map(power).sum::<f32>() / (4 * TO_LINE) as f32;
        (lines(best) > LEAST_LINES * mean).then_some(best as f64 / POINTS as f64)
    }

    /// Appends the places, among `positions` from `first`, where the preamble may start on that carrier. There is one
    /// for every period that it overlaps.
    pub fn find(
        &mut self,
        signal: &mut dyn Signal,
        (first, positions): (isize, usize),
        frequency: f64,
        peaks: &mut Vec<CorrelationPeak>,
    ) {
        let before = self.periods / 2 * PERIOD;
        let len = before + whole_vectors(positions) + self.periods * PERIOD;
        signal.read(first - before as isize, len, &mut self.samples);
        let taps = std::array::from_fn(|at| self.period[at] * Complex32::cis(TAU * frequency as f32 * at as f32));
        self.matches.set_len(len - PERIOD);
        self.powers.resize(whole_vectors(positions), 0.0);
        vectorized!(scores(self.samples.parts(), &taps, frequency, self.periods, &mut self.matches, &mut self.powers));
        let scores = &self.powers;
        for at in (1..positions - 1).filter(|&at| scores[at] > LEAST_SCORE) {
            if scores[at.saturating_sub(PERIOD / 2)..positions.min(at + PERIOD / 2)]
                .iter()
                .all(|&near| near <= scores[at])
            {
                let bend = (2.0 * scores[at] - scores[at - 1] - scores[at + 1]).max(f32::EPSILON);
                let position =
                    (first + at as isize) as f64 + f64::from((scores[at + 1] - scores[at - 1]) / (2.0 * bend));
                peaks.push(CorrelationPeak { position, score: scores[at] });
            }
        }
    }
}

#[simd]
fn scores<S: Simd>(
    simd: S,
    samples: PlanarSlices<'_>,
    taps: &[Complex32; PERIOD],
    frequency: f64,
    periods: usize,
    matches: &mut Planar,
    scores: &mut [f32],
) {
    let mut energy = splat(simd, 0.0);
    for at in (0..matches.len()).step_by(LANES) {
        let mut sum = Phasors::zero(simd);
        for (offset, &tap) in taps.iter().enumerate() {
            sum = sum.plus(samples.load(simd, at + offset).times_conjugate(Phasors::splat(simd, tap)));
        }
        matches.store(at, sum.times_conjugate(oscillator(simd, frequency, at as f64)));
        energy += samples.load(simd, at).power();
    }
    let of_noise = energy.reduce_sum() / matches.len() as f32 * (periods * PERIOD) as f32;
    for at in (0..scores.len()).step_by(LANES) {
        let mut sums = [Phasors::zero(simd); 2];
        for period in 0..periods / 2 + periods {
            let sum = &mut sums[usize::from(period >= periods / 2)];
            *sum = sum.plus(matches.parts().load(simd, at + period * PERIOD));
        }
        let [before, own] = sums;
        let edge = (own.power() - before.times_conjugate(own).re).max(0.0);
        store(edge * edge / (own.power() * of_noise), scores, at);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{TestTransmission, noise, on_every_level, random_bits};

    #[test]
    fn finds_carrier_and_preamble_4_db_below_the_noise_and_nothing_in_noise() {
        let preamble = [0, 0, 1, 1, 1, 1, 0, 0].repeat(10);
        on_every_level(|| {
            let (mut search, mut found) = (CoherentSearch::new(&preamble), 0);
            for seed in 0..20 {
                let body = random_bits(seed, 100).into_iter().flat_map(|bit| [bit, bit, bit ^ 1, bit ^ 1]);
                let transmission =
                    TestTransmission { start: 200.4, offset: 0.07, snr_db: -4.0, seed, ..Default::default() };
                let (mut signal, mut peaks) =
                    (transmission.send(&preamble.iter().copied().chain(body).collect::<Vec<_>>()), Vec::new());
                let frequency = search.estimate_cfo(&mut signal, 200, 768, 0.13).unwrap();
                search.find(&mut signal, (0, 400), frequency, &mut peaks);
                peaks.sort_by(|a, b| b.score.total_cmp(&a.score));
                found += usize::from(peaks.iter().take(5).any(|peak| (peak.position - 200.4).abs() < 0.7));
                assert_eq!(search.estimate_cfo(&mut Planar::from_iter(noise(seed, 1024)), 0, 1024, 0.13), None);
            }
            assert!(found >= 18, "{found}");
        });
    }
}
