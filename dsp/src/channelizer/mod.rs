//! The polyphase filter bank that watches every channel at once.
//!
//! Its outputs only have to show where bursts are, so it runs below the Nyquist rate and keeps
//! their envelopes alone. The FFT has as few points as the channels' spacing allows.

mod branches;
mod grid;
mod lane_fft;

use num_complex::Complex32;

use self::branches::PolyphaseBranches;
use self::grid::BinGrid;
use self::lane_fft::{LaneFft, LanePoint, load_point};
use crate::buffer::AlignedBuffer;
use crate::filter::LowPass;
use crate::sample::SampleStore;
use crate::simd::*;

/// Outputs summed into one cell.
pub(crate) const FRAMES_PER_CELL: usize = 4;
/// Cells whose frames fill a vector.
const CELLS_TOGETHER: usize = LANES / FRAMES_PER_CELL;
/// About the inverse of the filter's width, so that the outputs are nearly independent and little is missed.
const FRAME_SPACING_S: f64 = 1.25e-6;

/// Passes LE 2M's deviation, and rejects the next channel by 45 dB.
const WINDOW_S: f64 = 2e-6;
const CUTOFF_HZ: f64 = 0.68e6;
const KAISER_BETA: f64 = 4.0;

/// Samples converted at a time, so that they stay in the first-level cache.
const SAMPLES_PER_PASS: usize = 1600;

/// The envelopes of all channels over cells of about 5 µs, cell after cell.
#[derive(Clone, Default)]
pub struct Envelopes {
    /// Mean power.
    pub power: Vec<f32>,
    /// Mean amplitude.
    pub amplitude: Vec<f32>,
}

impl Envelopes {
    fn resize(&mut self, len: usize) {
        self.power.resize(len, 0.0);
        self.amplitude.resize(len, 0.0);
    }
}

/// Turns wideband samples into [`Envelopes`].
#[derive(Clone)]
pub struct Channelizer {
    hop: usize,
    window: usize,
    branches: PolyphaseBranches,
    size: usize,
    fft: LaneFft,
    /// Where the FFT leaves each channel. The last repeats to fill its four.
    places: Vec<[usize; 4]>,
    channels: usize,
    noise_bandwidth_hz: f64,
    points: AlignedBuffer<LanePoint>,
}

impl Channelizer {
    /// Plans for channels at `offsets_hz` from the centre.
    ///
    /// # Panics
    ///
    /// If there is no channel.
    pub fn new(rate_hz: f64, offsets_hz: &[f64]) -> Self {
        let grid = BinGrid::fitting(rate_hz, offsets_hz);
        let prototype = prototype(rate_hz);
        let (hop, channels) = (((rate_hz * FRAME_SPACING_S) as usize).max(1), offsets_hz.len());
        let places = |bins: &[usize]| std::array::from_fn(|at| grid.fft.place_of(bins[at.min(bins.len() - 1)]));
        Self {
            hop,
            window: prototype.len(),
            branches: PolyphaseBranches::new(&prototype, grid.size, grid.shift_hz / rate_hz, hop),
            size: grid.size,
            places: grid.bins.chunks(4).map(places).collect(),
            fft: grid.fft,
            channels,
            noise_bandwidth_hz: rate_hz * prototype.iter().map(|&tap| f64::from(tap * tap)).sum::<f64>(),
            points: AlignedBuffer::default(),
        }
    }

    /// Samples in a cell. Cell `i` is centred on samples `i · len .. (i + 1) · len`.
    pub fn cell_len(&self) -> usize {
        FRAMES_PER_CELL * self.hop
    }

    /// Samples that it reads beyond either end of a cell.
    pub fn reach(&self) -> usize {
        self.window
    }

    /// The width of noise that makes up a cell's power.
    pub fn noise_bandwidth_hz(&self) -> f64 {
        self.noise_bandwidth_hz
    }

    /// Replaces `cells` with `count` cells, the first of which starts at sample `first`.
    pub fn process(&mut self, store: &dyn SampleStore, first: i64, count: usize, dc: Complex32, cells: &mut Envelopes) {
        let (channels, groups, points) = (self.channels, count.div_ceil(CELLS_TOGETHER), self.branches.points());
        cells.resize(groups * CELLS_TOGETHER * channels + LANES);
        let group_len = CELLS_TOGETHER * self.cell_len();
        let groups_per_pass = (SAMPLES_PER_PASS / group_len).max(1);
        let lead = (self.window as i64 - self.hop as i64) / 2;
        for done in (0..groups).step_by(groups_per_pass) {
            self.points.set_len(groups_per_pass.min(groups - done) * points);
            self.branches.fold(store, first + (done * group_len) as i64 - lead, dc, &mut self.points);
            for (group, points) in (done..).zip(self.points.chunks_exact_mut(points)) {
                self.fft.transform(&mut points[..self.size]);
                let at = group * CELLS_TOGETHER * channels;
                let outputs = [&mut cells.power[at..], &mut cells.amplitude[at..]];
                vectorized!(envelopes(points, &self.places, channels, outputs));
            }
        }
        cells.resize(count * channels);
    }
}

fn prototype(rate_hz: f64) -> Vec<f32> {
    // At the lowest rates the whole band is one channel.
    let taps = if rate_hz < 2.0 * CUTOFF_HZ { 1 } else { (rate_hz * WINDOW_S).round() as usize };
    LowPass { cutoff: CUTOFF_HZ / rate_hz, taps, beta: KAISER_BETA }.symmetric()
}

/// Averages each channel's power and amplitude over the four cells in the lanes. It overwrites up to three values more.
#[simd]
fn envelopes<S: Simd>(
    simd: S,
    spectra: &[LanePoint],
    places: &[[usize; 4]],
    channels: usize,
    mut outputs: [&mut [f32]; 2],
) {
    // Backwards, because the last four may spill into the next cell's first.
    for (quad, places) in places.iter().enumerate().rev() {
        let (mut powers, mut amplitudes) = ([splat(simd, 0.0); 4], [splat(simd, 0.0); 4]);
        for (index, &place) in places.iter().enumerate() {
            powers[index] = load_point(simd, &spectra[place]).power();
            amplitudes[index] = rough_sqrt(powers[index]);
        }
        for ([a, b, c, d], output) in [powers, amplitudes].into_iter().zip(&mut outputs) {
            prefetch_beyond(&output[LANES * quad]);
            let means = add_pairs(add_pairs(a, b), add_pairs(c, d)) * (1.0 / FRAMES_PER_CELL as f32);
            for (cell, means) in means.to_array().as_chunks::<4>().0.iter().enumerate() {
                output[cell * channels + 4 * quad..][..4].copy_from_slice(means);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{IntegerSamples, noise, on_every_level, tone};

    fn grid_of(count: i32, first_hz: f64) -> Vec<f64> {
        (0..count).map(|index| first_hz + 2e6 * f64::from(index)).collect()
    }

    fn cells_of(samples: &dyn SampleStore, bank: &mut Channelizer, count: usize) -> Envelopes {
        let mut cells = Envelopes::default();
        bank.process(samples, 1000, count, Complex32::ZERO, &mut cells);
        cells
    }

    #[test]
    fn matches_a_plain_filter_for_each_channel() {
        let samples = noise(1, 20_000);
        for (rate_hz, offsets) in
            [(80e6, grid_of(40, -39e6)), (20e6, grid_of(10, -9e6)), (14e6, grid_of(7, -6e6)), (4e6, vec![0.3e6])]
        {
            on_every_level(|| {
                let mut bank = Channelizer::new(rate_hz, &offsets);
                let (cells, taps) = (cells_of(&samples, &mut bank, 30), prototype(rate_hz));
                for (index, (power, amplitude)) in cells.power.iter().zip(&cells.amplitude).enumerate() {
                    let mixer = tone(-offsets[index % offsets.len()] / rate_hz, taps.len());
                    let outputs = [0, 1, 2, 3].map(|frame| {
                        let first = 1000 + (index / offsets.len() * 4 + frame) * bank.hop - (taps.len() - bank.hop) / 2;
                        (0..taps.len()).map(|i| samples[first + i] * mixer[i] * taps[i]).sum::<Complex32>().norm()
                    });
                    assert!((amplitude / (outputs.iter().sum::<f32>() / 4.0) - 1.0).abs() < 2e-3);
                    assert!((power - outputs.iter().map(|output| output * output).sum::<f32>() / 4.0).abs() < 1e-4);
                }
            });
        }
    }

    #[test]
    fn integers_give_the_envelopes_that_floats_do() {
        let integers = IntegerSamples::new(noise(1, 20_000).into_iter());
        let (floats, dc): (Vec<_>, _) = ((0..20_000).map(|at| integers.get(at)).collect(), Complex32::new(0.3, 0.1));
        for (rate_hz, offsets) in [(80e6, grid_of(40, -39e6)), (15.36e6, grid_of(7, -6.3e6)), (4e6, vec![0.3e6])] {
            on_every_level(|| {
                let [of_integers, of_floats] = [&integers as &dyn SampleStore, &floats].map(|samples| {
                    let mut cells = Envelopes::default();
                    Channelizer::new(rate_hz, &offsets).process(samples, 1000, 30, dc, &mut cells);
                    cells.amplitude
                });
                assert!(of_integers.iter().zip(&of_floats).all(|(a, b)| (a - b).abs() < 1e-4), "{rate_hz}");
            });
        }
    }

    #[test]
    fn keeps_channels_apart_at_rates_off_the_grid() {
        for (rate_hz, offsets) in [(15.36e6, grid_of(7, -6.3e6)), (61.44e6, grid_of(30, -29e6))] {
            for (wanted, offset) in offsets.iter().enumerate() {
                let cells = cells_of(&tone(offset / rate_hz, 3000), &mut Channelizer::new(rate_hz, &offsets), 1);
                for (channel, &power) in cells.power.iter().enumerate() {
                    assert!(if channel == wanted { power > 0.9 } else { power < 1e-4 }, "{channel}: {power}");
                }
            }
        }
    }

    #[test]
    fn a_single_channel_needs_a_single_bin() {
        assert_eq!(BinGrid::fitting(80e6, &[7e6]).size, 1);
        assert_eq!(BinGrid::fitting(80e6, &grid_of(40, -39e6)).size, 40);
    }
}
