//! The polyphase filter bank that watches every channel at once.
//!
//! Its outputs only have to show where bursts are, so it runs below the Nyquist rate and keeps
//! their envelopes alone. The FFT has as few points as the channels' spacing allows.

use std::f64::consts::TAU;
use std::sync::Arc;

use bytemuck::{cast_slice, cast_slice_mut};
use fearless_simd::u8x64;
use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::buffer::AlignedBuffer;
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

/// How far a channel may lie from the centre of its bin.
const MISALIGNMENT_HZ: f64 = 120e3;

/// RustFFT has butterflies up to this prime.
const LARGEST_FFT_FACTOR: usize = 31;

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
    /// For each vector of the FFT's input, the taps that fold onto it.
    columns: Vec<Vec<Taps>>,
    fft: Arc<dyn Fft<f32>>,
    bins: Vec<usize>,
    noise_bandwidth_hz: f64,
    input: AlignedBuffer<Complex32>,
    folded: AlignedBuffer<Complex32>,
    spectra: AlignedBuffer<Complex32>,
    scratch: Vec<Complex32>,
    /// Every bin's, where the channels are not simply the first bins.
    envelopes: Option<Envelopes>,
}

/// Eight complex taps, laid out to multiply interleaved samples.
#[derive(Clone)]
#[repr(align(64))]
struct Taps {
    real: [f32; LANES],
    /// Signed, so that swapping the products within each sample completes the multiplication.
    imaginary: [f32; LANES],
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
        let fft = FftPlanner::new().plan_fft_forward(grid.size);
        Self {
            hop: ((rate_hz * FRAME_SPACING_S) as usize).max(1),
            window: prototype.len(),
            columns: columns(&prototype, grid.size, grid.shift_hz / rate_hz),
            scratch: vec![Complex32::ZERO; fft.get_outofplace_scratch_len()],
            fft,
            envelopes: (!grid.bins.iter().copied().eq(0..offsets_hz.len())).then(Envelopes::default),
            bins: grid.bins,
            noise_bandwidth_hz: rate_hz * prototype.iter().map(|&tap| f64::from(tap * tap)).sum::<f64>(),
            input: AlignedBuffer::default(),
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
            let input_len = (pass * FRAMES_PER_CELL - 1) * self.hop + self.window.next_multiple_of(size);
            self.input.set_len((input_len + LANES / 2).next_multiple_of(2 * LANES));
            store.read(first + (done * self.cell_len()) as i64 - lead, dc, &mut self.input);

            let spectra_len = pass * FRAMES_PER_CELL * size;
            self.folded.set_len(spectra_len + LANES);
            self.spectra.set_len(spectra_len + LANES);
            vectorized!(fold(self, pass));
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

/// An FFT size, and a shift of all its bins, that put a bin on every channel.
struct BinGrid {
    size: usize,
    shift_hz: f64,
    bins: Vec<usize>,
}

impl BinGrid {
    fn fitting(rate_hz: f64, offsets_hz: &[f64]) -> Self {
        let quick = |size: &usize| (2..=LARGEST_FFT_FACTOR).fold(*size, without_factor) == 1;
        let fits = |size: usize| {
            let spacing = rate_hz / size as f64;
            let steps = offsets_hz.iter().map(|offset| (offset - offsets_hz[0]) / spacing);
            let misses = steps.clone().map(|step| (step - step.round()) * spacing);
            let (low, high) = misses.fold((0.0, 0.0), |(low, high): (f64, f64), miss| (low.min(miss), high.max(miss)));
            let bins = steps.map(|step| (step.round() as i64).rem_euclid(size as i64) as usize).collect();
            let shift_hz = offsets_hz[0] + (low + high) / 2.0;
            (high - low <= 2.0 * MISALIGNMENT_HZ).then_some(Self { size, shift_hz, bins })
        };
        (offsets_hz.len()..).filter(quick).find_map(fits).expect("bins 240 kHz apart always fit")
    }
}

fn without_factor(value: usize, factor: usize) -> usize {
    if value.is_multiple_of(factor) { without_factor(value / factor, factor) } else { value }
}

fn columns(prototype: &[f32], size: usize, shift: f64) -> Vec<Vec<Taps>> {
    let tap = |row: usize, branch: usize| {
        let index = row * size + branch;
        let weight = prototype.get(index).filter(|_| branch < size).copied().unwrap_or(0.0);
        Complex32::from_polar(weight, (-TAU * (shift * index as f64).fract()) as f32)
    };
    let taps = |row: usize, first: usize| Taps {
        real: std::array::from_fn(|lane| tap(row, first + lane / 2).re),
        imaginary: std::array::from_fn(|lane| tap(row, first + lane / 2).im * if lane % 2 == 0 { 1.0 } else { -1.0 }),
    };
    let rows = prototype.len().div_ceil(size);
    (0..size).step_by(LANES / 2).map(|first| (0..rows).map(|row| taps(row, first)).collect()).collect()
}

/// The polyphase branches: windows each frame and folds it to the FFT's length.
#[simd]
fn fold<S: Simd>(simd: S, bank: &mut Channelizer, cells: usize) {
    let (width, hop) = (2 * bank.fft.len(), 2 * bank.hop);
    let (input, output): (&[f32], &mut [f32]) = (cast_slice(&bank.input), cast_slice_mut(&mut bank.folded));
    let swap_parts = u8x64::from_fn(simd, |byte| (byte % 16) as u8 ^ 4);
    // As many frames at a time as AVX2 has registers for.
    const TOGETHER: usize = 2;
    for frame in (0..cells * FRAMES_PER_CELL).step_by(TOGETHER) {
        // Backwards, because the last column spills into the next frame's first.
        for (column, rows) in bank.columns.iter().enumerate().rev() {
            let mut sums = [[splat(simd, 0.0); 2]; TOGETHER];
            for (row, taps) in rows.iter().enumerate() {
                let (real, imaginary) = (load(simd, &taps.real, 0), load(simd, &taps.imaginary, 0));
                let input = &input[frame * hop + row * width + column * LANES..][..(TOGETHER - 1) * hop + LANES];
                for (next, [straight, crossed]) in sums.iter_mut().enumerate() {
                    let samples = load(simd, input, next * hop);
                    *straight = samples.mul_add(real, *straight);
                    *crossed = samples.mul_add(imaginary, *crossed);
                }
            }
            for (next, [straight, crossed]) in sums.into_iter().enumerate() {
                let folded = straight + crossed.swizzle_dyn_within_blocks(swap_parts);
                store(folded, output, (frame + next) * width + column * LANES);
            }
        }
    }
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
    use crate::testing::{noise, on_every_level, tone};

    fn grid_of(count: i32, first_hz: f64) -> Vec<f64> {
        (0..count).map(|index| first_hz + 2e6 * f64::from(index)).collect()
    }

    fn cells_of(samples: &Vec<Complex32>, bank: &mut Channelizer, count: usize) -> Envelopes {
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
