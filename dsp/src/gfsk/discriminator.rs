//! A differential detector, which reads GFSK with no symbol known. It is cheaper and less sensitive than the
//! [`Demodulator`](super::Demodulator), and serves to find the symbols that it can start from.
//!
//! Over symbol `a[k] = ±1`, between samples `x` of the receive filter at the symbols' edges, the phase turns by
//!
//! ```text
//! arg(x[k + 1] · conj(x[k])) = offset + deviation · (a[k] + ISI · (a[k − 1] + a[k + 1]))
//! ```
//!
//! The edges are found by the square law of Oerder and Meyr, the offset and deviation by least squares on tentative
//! decisions, and the neighbours' share is then cancelled. It assumes a turn well under 90°, so an index below 0.4.

use std::f32::consts::TAU;
use std::ops::Range;

use num_complex::Complex32;

use super::matched::{Derotation, MatchedFilter};
use crate::baseband::Signal;
use crate::planar::Planar;

/// Of BT = 0.5 and the receive filter together; estimated from their pulses, and not tuned.
const ISI: f32 = 0.22;
/// Rounds of decisions and estimates. Chosen by judgement.
const ROUNDS: usize = 2;

/// Reusable buffers, and the symbols last read.
#[derive(Default)]
pub struct Discriminator {
    filter: MatchedFilter,
    samples: Planar,
    turns: Vec<f32>,
    symbols: Vec<u8>,
}

impl Discriminator {
    /// Reads `count` symbols from about sample `first`, and gives the position at which the first one starts.
    /// The transmission must fill the symbols `sure`, and may start and end anywhere outside them.
    pub fn read(&mut self, signal: &mut dyn Signal, first: f64, count: usize, sure: Range<usize>) -> f64 {
        let (delay, frequency) = self.synchronize(signal, first + 2.0 * sure.start as f64, sure.len());
        let position = first + delay;
        self.filter.sample(
            signal,
            Derotation { frequency, origin: position },
            position,
            2 * count + 1,
            &mut self.samples,
        );
        self.turns.clear();
        self.turns.extend((0..count).map(|symbol| turn(&self.samples, 2 * symbol).im));
        self.decide(sure);
        position
    }

    /// Each is 0 or 1.
    pub fn symbols(&self) -> &[u8] {
        &self.symbols
    }

    /// The samples from `first` to the nearest edge, and the mean frequency in turns per sample.
    fn synchronize(&mut self, signal: &mut dyn Signal, first: f64, count: usize) -> (f64, f64) {
        let (mut carrier, mut line) = (Complex32::ZERO, Complex32::ZERO);
        for (half, axis) in [(0.0, Complex32::ONE), (0.5, Complex32::I)] {
            let still = Derotation { frequency: 0.0, origin: first };
            self.filter.sample(signal, still, first + half, 2 * count + 2, &mut self.samples);
            let turns = (0..2 * count).map(|at| turn(&self.samples, at));
            if half == 0.0 {
                carrier = turns.clone().sum();
                carrier /= carrier.norm().max(f32::MIN_POSITIVE);
            }
            let squares = turns.map(|turn| (turn * carrier.conj()).im.powi(2));
            line +=
                axis * squares.zip([1.0, -1.0].into_iter().cycle()).map(|(square, sign)| square * sign).sum::<f32>();
        }
        // What is not a number, as from samples that overflow, must not become a position.
        let turns_of =
            |phasor: Complex32| f64::from(Some(phasor.arg() / TAU).filter(|turns| turns.is_finite()).unwrap_or(0.0));
        (2.0 * turns_of(line), turns_of(carrier) / 2.0)
    }

    fn decide(&mut self, sure: Range<usize>) {
        let Self { turns, symbols, .. } = self;
        symbols.clear();
        symbols.extend(turns.iter().map(|&turn| u8::from(turn > 0.0)));
        let sign = |symbols: &[u8], at: usize| symbols.get(at).map_or(0.0, |&symbol| 2.0 * f32::from(symbol) - 1.0);
        let neighbours = |symbols: &[u8], at: usize| ISI * (sign(symbols, at.wrapping_sub(1)) + sign(symbols, at + 1));
        for _ in 0..ROUNDS {
            let [mut x, mut xx, mut y, mut xy] = [0.0; 4];
            for at in sure.clone() {
                let expected = sign(symbols, at) + neighbours(symbols, at);
                (x, xx, y, xy) = (x + expected, xx + expected * expected, y + turns[at], xy + expected * turns[at]);
            }
            let count = sure.len() as f32;
            let deviation = (count * xy - x * y) / (count * xx - x * x).max(1.0);
            let offset = (y - deviation * x) / count;
            for at in 0..symbols.len() {
                symbols[at] = u8::from(turns[at] > offset + deviation * neighbours(symbols, at));
            }
        }
    }
}

/// Over the symbol that starts at sample `at`.
fn turn(samples: &Planar, at: usize) -> Complex32 {
    samples.get(at + 2) * samples.get(at).conj()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{TestTransmission, random_bits};

    fn errors(snr_db: f32) -> usize {
        let errors_with = |seed: u64| {
            let (start, offset) = (30.0 + (seed % 9) as f64 / 4.5, 0.06 * ((seed % 7) as f64 / 3.0 - 1.0));
            let index = 0.28 + 0.07 * (seed % 11) as f64 / 10.0;
            let (sent, mut discriminator) = (random_bits(seed, 100), Discriminator::default());
            let mut signal = TestTransmission { seed, start, offset, index, snr_db, ..Default::default() }.send(&sent);
            let position = discriminator.read(&mut signal, 10.0, 100, 20..70);
            let read = &discriminator.symbols()[((start - position) / 2.0).round() as usize..];
            read.iter().zip(&sent).skip(1).take(80).filter(|(read, sent)| read != sent).count()
        };
        (0..200).map(errors_with).sum()
    }

    #[test]
    fn reads_any_timing_offset_and_index_of_bluetooth_br() {
        assert_eq!(errors(25.0), 0);
        assert!(errors(14.0) < 160, "{} errors in 16000 bits", errors(14.0));
    }
}
