//! An energy detector with a constant false-alarm rate (CFAR): finds where bursts begin and end on each channel, so that
//! nothing else is demodulated.
//!
//! A cell's power is the mean of four independent samples of the channel. Under white noise the mean of `n` cells
//! therefore scatters by `1 / (2√n)` of the noise floor, and each threshold is a ratio to that floor. The ratios were
//! tuned on simulated packets and noise.

use crate::channelizer::Envelopes;
use crate::edges::{Edge, EdgeFinder, EdgeRule};
use crate::noise_floor::NoiseFloor;
use crate::simd::*;

/// Fine cells in a coarse one.
const COARSENESS: usize = 8;

/// Windows of 35 µs. Noise alone passes about once in a million cells; a packet at 6 dB nearly always.
const FINE: EdgeRule = EdgeRule {
    before: 7,
    over_floor: 2.2,
    at_most_over_floor: f32::INFINITY,
    over_before: 2.0,
    over_last: 6.0,
    steadiness: 0.835,
    clean_steadiness: 0.88,
    long_window: 14,
    lasting_over_floor: 0.0,
};

/// Windows of 280 and 400 µs, for long bursts that are too faint for the fine scale. Noise alone passes about once in
/// 20,000 cells; a packet at −4 dB nearly always.
const COARSE: EdgeRule = EdgeRule {
    before: 6,
    over_floor: 1.18,
    at_most_over_floor: 8.0,
    over_before: 1.12,
    over_last: f32::INFINITY,
    steadiness: 0.76,
    clean_steadiness: 0.76,
    long_window: 10,
    lasting_over_floor: 1.21,
};

/// A burst is its neighbour's leak if it is this much weaker, and starts and ends within this many cells of it. LE 2M
/// leaks at about −17 dB.
const LEAK_RATIO: f32 = 25.0;
const LEAK_CELLS: i64 = 2;

/// The start of something that may be a packet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Onset {
    /// Its channel's place in the channelizer's list.
    pub channel: usize,
    /// The cell in which the power rises.
    pub start: i64,
    /// The cell in which it falls again.
    pub end: i64,
    /// Its power, noise included.
    pub power: f32,
    /// The channel's noise floor.
    pub floor: f32,
    /// Found only at the coarse scale, so `start` and `end` are eight times less sure.
    pub faint: bool,
    /// Nothing of like power was on its channel just before it, or beside it as it began.
    pub is_alone: bool,
}

impl Onset {
    fn is_leak_of(&self, other: &Self) -> bool {
        other.power > LEAK_RATIO * self.power
            && other.channel.abs_diff(self.channel) == 1
            && (other.start - self.start).abs().max((other.end - self.end).abs()) <= LEAK_CELLS
    }
}

struct DetectorScale {
    edges: EdgeFinder,
    /// Fine cells in one of its own.
    coarseness: i64,
    /// Bursts that have begun and not ended.
    open: Vec<Edge>,
}

/// Turns [`Envelopes`] into [`Onset`]s.
pub struct EnergyDetector {
    scales: [DetectorScale; 2],
    floors: Vec<NoiseFloor>,
    longest_burst: i64,
    cells_seen: i64,
    coarse_cells: Envelopes,
    /// One channel's coarse powers.
    spans: Vec<f32>,
    repeated_floors: Vec<f32>,
    ended: Vec<Onset>,
}

impl EnergyDetector {
    /// A burst is reported at most this many cells after its end.
    pub const DELAY_CELLS: usize = 16 * COARSENESS;

    /// A burst that lasts `longest_burst` cells is reported without waiting for its end.
    pub fn new(channels: usize, longest_burst: usize) -> Self {
        let scale =
            |rule, coarseness| DetectorScale { edges: EdgeFinder::new(rule, channels), coarseness, open: Vec::new() };
        Self {
            scales: [scale(FINE, 1), scale(COARSE, COARSENESS as i64)],
            floors: vec![NoiseFloor::default(); channels],
            longest_burst: longest_burst as i64,
            cells_seen: 0,
            coarse_cells: Envelopes::default(),
            spans: Vec::new(),
            repeated_floors: Vec::new(),
            ended: Vec::new(),
        }
    }

    /// Takes the next cells, a hundred or more in a multiple of 64, and appends the bursts that have ended. Only the first
    /// `real` cells measure the noise; the rest are padding after the end of the stream.
    pub fn push(&mut self, cells: &Envelopes, real: usize, onsets: &mut Vec<Onset>) {
        let channels = self.floors.len();
        self.cells_seen += (cells.power.len() / channels) as i64;
        vectorized!(coarsen(&cells.power, channels, &mut self.coarse_cells.power));
        vectorized!(coarsen(&cells.amplitude, channels, &mut self.coarse_cells.amplitude));
        self.update_floors(real / COARSENESS);

        for (scale, cells) in self.scales.iter_mut().zip([cells, &self.coarse_cells]) {
            scale.edges.push(cells, &self.repeated_floors, |edge| scale.open.push(edge));
            scale.open.retain_mut(|edge| {
                let floor = self.floors[edge.channel].power();
                let mut end = scale.edges.end_of(*edge, floor);
                let fine_end = end.filter(|_| scale.coarseness == 1);
                if let Some(rest) = fine_end.and_then(|end| scale.edges.after_gain_step(*edge, end)) {
                    (*edge, end) = (rest, scale.edges.end_of(rest, floor));
                }
                let start = edge.cell * scale.coarseness;
                let overdue = (self.cells_seen - start > self.longest_burst).then_some(self.cells_seen);
                let end = end.map(|cell| cell * scale.coarseness).or(overdue);
                let faint = scale.coarseness > 1;
                self.ended.extend(end.map(|end| Onset {
                    channel: edge.channel,
                    start,
                    end,
                    power: edge.power,
                    floor,
                    faint,
                    is_alone: edge.is_alone,
                }));
                end.is_none()
            });
            // They are in order of their start.
            for (index, onset) in self.ended.iter().enumerate() {
                let is_near = |other: &&Onset| (other.start - onset.start).abs() <= LEAK_CELLS;
                let (earlier, later) = self.ended.split_at(index);
                let mut near = earlier.iter().rev().take_while(is_near).chain(later.iter().take_while(is_near));
                onsets.extend((!near.any(|other| onset.is_leak_of(other))).then_some(onset));
            }
            self.ended.clear();
        }
    }

    /// No onset that is still to be reported starts before this cell, of those that are [faint](Onset::faint) or are not.
    pub fn reported_until(&self, faint: bool) -> i64 {
        let scale = &self.scales[usize::from(faint)];
        scale.coarseness * scale.open.iter().map(|edge| edge.cell).fold(scale.edges.decided_until(), i64::min)
    }

    /// Each channel's noise floor.
    pub fn floors(&self) -> impl Iterator<Item = f32> {
        self.floors.iter().map(|floor| floor.power())
    }

    fn update_floors(&mut self, spans: usize) {
        let channels = self.floors.len();
        for (channel, floor) in self.floors.iter_mut().enumerate().filter(|_| spans > 0) {
            self.spans.clear();
            self.spans.extend(self.coarse_cells.power.chunks_exact(channels).take(spans).map(|row| row[channel]));
            floor.update(&self.spans);
        }
        self.repeated_floors.clear();
        (0..LANES).for_each(|_| self.repeated_floors.extend(self.floors.iter().map(|floor| floor.power())));
    }
}

#[simd]
fn coarsen<S: Simd>(simd: S, fine: &[f32], channels: usize, coarse: &mut Vec<f32>) {
    // A vector may run over its row: the next row overwrites that, and the last has room for it.
    coarse.resize(fine.len() / COARSENESS + LANES, 0.0);
    for (cell, first) in (0..fine.len()).step_by(COARSENESS * channels).enumerate() {
        for channel in (0..channels).step_by(LANES) {
            let (rows, at) = (&fine[first + channel..], cell * channels + channel);
            if rows.len() >= (COARSENESS - 1) * channels + LANES {
                let mut sum = splat(simd, 0.0);
                for row in 0..COARSENESS {
                    prefetch_beyond(&rows[row * channels]);
                    sum += load(simd, rows, row * channels);
                }
                store(sum * (1.0 / COARSENESS as f32), coarse, at);
            } else {
                for lane in 0..LANES.min(channels - channel) {
                    let column = rows[lane..].iter().step_by(channels).take(COARSENESS);
                    coarse[at + lane] = column.sum::<f32>() / COARSENESS as f32;
                }
            }
        }
    }
    coarse.truncate(fine.len() / COARSENESS);
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;

    use super::*;
    use crate::Channelizer;
    use crate::testing::{noise, on_every_level, tone};

    /// 4 MS/s: 20 samples a cell, and a quarter of the unit noise in 1 MHz.
    fn onsets_with(burst: &[Complex32], at: usize, gain: f32) -> Vec<Onset> {
        let mut samples = noise(7, 3 * 512 * 20);
        samples[at..].iter_mut().zip(burst).for_each(|(sample, burst)| *sample += burst * gain);
        let (mut bank, mut detector) = (Channelizer::new(4e6, &[-1e6, 1e6]), EnergyDetector::new(2, 4000));
        let (mut cells, mut onsets) = (Envelopes::default(), Vec::new());
        for tile in 0..3 {
            bank.process(&samples, tile * 512 * 20, 512, Complex32::ZERO, &mut cells);
            detector.push(&cells, 512, &mut onsets);
        }
        onsets.retain(|onset| onset.start > 8);
        onsets
    }

    #[test]
    fn coarse_cells_are_plain_means() {
        on_every_level(|| {
            for channels in [1, 10, 16, 40] {
                let fine: Vec<f32> = noise(1, 3 * COARSENESS * channels).iter().map(Complex32::norm_sqr).collect();
                let mut coarse = Vec::new();
                vectorized!(coarsen(&fine, channels, &mut coarse));
                assert_eq!(coarse.len(), 3 * channels);
                for (index, mean) in coarse.iter().enumerate() {
                    let first = index / channels * COARSENESS * channels + index % channels;
                    let plain: f32 = (0..COARSENESS).map(|row| fine[first + row * channels]).sum();
                    assert!((mean - plain / COARSENESS as f32).abs() < 1e-5, "{channels}: {index}");
                }
            }
        });
    }

    #[test]
    fn finds_a_short_burst_wherever_it_meets_a_batch_boundary() {
        on_every_level(|| {
            for at in (9800..10_400).step_by(37) {
                let onsets = onsets_with(&tone(0.25, 176), at, 3.0);
                assert_eq!(onsets.len(), 1, "{at}: {onsets:?}");
                assert_eq!(onsets[0].channel, 1);
                assert!((onsets[0].start * 20 - at as i64).abs() <= 20, "{at}: {onsets:?}");
                assert!((onsets[0].end * 20 - (at as i64 + 176)).abs() <= 40, "{at}: {onsets:?}");
            }
        });
    }

    #[test]
    fn a_burst_goes_on_after_the_gain_is_turned_down() {
        let mut burst = tone(0.25, 1600);
        burst[..56].iter_mut().for_each(|sample| *sample *= 4.0);
        let onsets = onsets_with(&burst, 14_000, 10.0);
        let is_the_rest = |onset: &Onset| (onset.start - 703).abs() <= 2 && (onset.end - 780).abs() <= 2;
        assert!(onsets.iter().any(|onset| !onset.faint && is_the_rest(onset)), "{onsets:?}");
    }

    #[test]
    fn finds_a_long_burst_as_weak_as_the_noise() {
        let onsets = onsets_with(&tone(-0.25, 3000), 14_000, 0.5);
        assert!(onsets.iter().any(|onset| onset.faint && onset.channel == 0 && (onset.start - 700).abs() <= 16));
    }

    #[test]
    fn a_false_edge_in_noise_holds_nothing_back_for_long() {
        let (mut bank, mut detector) = (Channelizer::new(4e6, &[-1e6, 1e6]), EnergyDetector::new(2, 4000));
        let (mut cells, mut onsets) = (Envelopes::default(), Vec::new());
        for seed in 0..2000 {
            bank.process(&noise(seed, 514 * 20), 20, 512, Complex32::ZERO, &mut cells);
            detector.push(&cells, 512, &mut onsets);
        }
        let longest = onsets.iter().map(|onset| onset.end - onset.start).max();
        assert!(longest.is_some_and(|cells| cells < 200), "{longest:?}");
    }

    #[test]
    fn dismisses_most_bursts_of_strong_noise() {
        let passed: usize = (0..20).map(|seed| onsets_with(&noise(100 + seed, 3000), 14_000, 20.0).len()).sum();
        assert!(passed < 20, "{passed} of 40");
    }
}
