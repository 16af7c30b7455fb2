//! The polyphase filter bank that watches every channel at once.
//!
//! Its outputs only have to show where bursts are, so it runs below the Nyquist rate and keeps
//! their envelopes alone. The FFT has as few points as the channels' spacing allows.

mod branches;
mod grid;

use std::sync::Arc;

use bytemuck::cast_slice;
use num_complex::Complex32;

use self::branches::PolyphaseBranches;
use self::grid::BinGrid;
use crate::buffer::AlignedBuffer;
use crate::fft::{Fft, FftPlans};
use crate::filter::LowPass;
use crate::sample::SampleStore;
use crate::simd::*;

/// Outputs summed into one cell.
pub(crate) const FRAMES_PER_CELL: usize = 4;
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
    fft: Arc<dyn Fft<f32>>,
    bins: Vec<usize>,
    noise_bandwidth_hz: f64,
    folded: AlignedBuffer<Complex32>,
    spectra: AlignedBuffer<Complex32>,
    scratch: Vec<Complex32>,
    /// Every bin's, where the channels are not simply the first bins.
    envelopes: Option<Envelopes>,
}

impl Channelizer {
    /// Plans for channels at `offsets_hz` from the centre. It is quickest if they ascend.
    ///
    /// # Panics
    ///
    /// If there is no channel.
    pub fn new(rate_hz: f64, offsets_hz: &[f64]) -> Self {
        let grid = BinGrid::fitting(rate_hz, offsets_hz);
        let prototype = prototype(rate_hz);
        let (fft, hop) = (FftPlans::new().forward(grid.size), ((rate_hz * FRAME_SPACING_S) as usize).max(1));
        Self {
            hop,
            window: prototype.len(),
            branches: PolyphaseBranches::new(&prototype, grid.size, grid.shift_hz / rate_hz, hop),
            scratch: vec![Complex32::ZERO; fft.get_outofplace_scratch_len()],
            fft,
            envelopes: (!grid.bins.iter().copied().eq(0..offsets_hz.len())).then(Envelopes::default),
            bins: grid.bins,
            noise_bandwidth_hz: rate_hz * prototype.iter().map(|&tap| f64::from(tap * tap)).sum::<f64>(),
            folded: AlignedBuffer::default(),
            spectra: AlignedBuffer::default(),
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
        let (size, channels) = (self.fft.len(), self.bins.len());
        cells.resize(count * channels + LANES);
        let cells_per_pass = (SAMPLES_PER_PASS / self.cell_len()).max(1);
        let lead = (self.window as i64 - self.hop as i64) / 2;
        for done in (0..count).step_by(cells_per_pass) {
            let pass = cells_per_pass.min(count - done);
            let spectra_len = pass * FRAMES_PER_CELL * size;
            self.folded.set_len(spectra_len + LANES);
            self.spectra.set_len(spectra_len + LANES);
            let first = first + (done * self.cell_len()) as i64 - lead;
            self.branches.fold(store, first, pass * FRAMES_PER_CELL, dc, &mut self.folded);
            let (folded, spectra) = (&mut self.folded[..spectra_len], &mut self.spectra[..spectra_len]);
            self.fft.process_outofplace_with_scratch(folded, spectra, &mut self.scratch);

            let (spectra, at) = (cast_slice(&self.spectra), done * channels);
            let (power, amplitude) = (&mut cells.power[at..], &mut cells.amplitude[at..]);
            if let Some(all) = &mut self.envelopes {
                all.resize(pass * size + LANES);
                vectorized!(envelopes(spectra, size, size, pass, [&mut all.power, &mut all.amplitude]));
                pick(&all.power[..pass * size], size, &self.bins, power);
                pick(&all.amplitude[..pass * size], size, &self.bins, amplitude);
            } else {
                vectorized!(envelopes(spectra, size, channels, pass, [power, amplitude]));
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

/// Averages the power and amplitude of the first `bins` over each cell. It overwrites up to a vector more.
#[simd]
fn envelopes<S: Simd>(simd: S, spectra: &[f32], size: usize, bins: usize, cells: usize, outputs: [&mut [f32]; 2]) {
    let [powers, amplitudes] = outputs;
    for cell in 0..cells {
        for bin in (0..bins).step_by(LANES) {
            let (mut power_sum, mut amplitude_sum) = (splat(simd, 0.0), splat(simd, 0.0));
            for frame in cell * FRAMES_PER_CELL..(cell + 1) * FRAMES_PER_CELL {
                let at = 2 * (frame * size + bin);
                let (re, im) = load(simd, spectra, at).deinterleave(load(simd, spectra, at + LANES));
                let power = Phasors { re, im }.power();
                power_sum += power;
                amplitude_sum += power.sqrt();
            }
            store(power_sum * (1.0 / FRAMES_PER_CELL as f32), powers, cell * bins + bin);
            store(amplitude_sum * (1.0 / FRAMES_PER_CELL as f32), amplitudes, cell * bins + bin);
        }
    }
}

fn pick(rows: &[f32], row_len: usize, bins: &[usize], output: &mut [f32]) {
    for (row, output) in rows.chunks_exact(row_len).zip(output.chunks_exact_mut(bins.len())) {
        for (output, &bin) in output.iter_mut().zip(bins) {
            *output = row[bin];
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
        for (rate_hz, offsets) in [(80e6, grid_of(40, -39e6)), (20e6, grid_of(10, -9e6)), (4e6, vec![0.3e6])] {
            on_every_level(|| {
                let mut bank = Channelizer::new(rate_hz, &offsets);
                let (cells, taps) = (cells_of(&samples, &mut bank, 30), prototype(rate_hz));
                for (index, (power, amplitude)) in cells.power.iter().zip(&cells.amplitude).enumerate() {
                    let mixer = tone(-offsets[index % offsets.len()] / rate_hz, taps.len());
                    let outputs = [0, 1, 2, 3].map(|frame| {
                        let first = 1000 + (index / offsets.len() * 4 + frame) * bank.hop - (taps.len() - bank.hop) / 2;
                        (0..taps.len()).map(|i| samples[first + i] * mixer[i] * taps[i]).sum::<Complex32>().norm()
                    });
                    assert!((amplitude - outputs.iter().sum::<f32>() / 4.0).abs() < 1e-4);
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
