//! The filter bank's polyphase branches: they window each frame and fold it to the FFT's length.

use std::f64::consts::TAU;

use bytemuck::{cast_slice, cast_slice_mut};
use fearless_simd::u8x64;
use num_complex::{Complex, Complex32};

use crate::buffer::AlignedBuffer;
use crate::integer::{FULL_SCALE, IntegerSums, IntegerTaps, largest_scale};
use crate::sample::SampleStore;
use crate::simd::*;

/// Frames folded at a time: as many as AVX2 has registers for.
const TOGETHER: usize = 2;

/// Eight complex taps, laid out to multiply interleaved floats.
#[derive(Clone)]
#[repr(align(64))]
struct FloatTaps {
    real: [f32; LANES],
    /// Signed, so that swapping the products within each sample completes the multiplication.
    imaginary: [f32; LANES],
}

/// The taps that fold onto sixteen branches, for integer samples.
#[derive(Clone)]
struct IntegerColumn {
    rows: Vec<IntegerTaps>,
    /// Each branch's sum of taps, which is what it makes of DC.
    sums: [[f32; LANES]; 2],
}

#[derive(Clone)]
pub(super) struct PolyphaseBranches {
    size: usize,
    hop: usize,
    /// For each vector of the FFT's input, the taps that fold onto it.
    float_columns: Vec<Vec<FloatTaps>>,
    integer_columns: Vec<IntegerColumn>,
    integer_scale: f32,
    floats: AlignedBuffer<Complex32>,
    integers: AlignedBuffer<Complex<i16>>,
}

impl PolyphaseBranches {
    /// For an FFT of `size` whose bins are all shifted by `shift` turns per sample, and frames `hop` apart.
    pub fn new(prototype: &[f32], size: usize, shift: f64, hop: usize) -> Self {
        let tap = |row: usize, branch: usize| {
            let index = row * size + branch;
            let weight = prototype.get(index).filter(|_| branch < size).copied().unwrap_or(0.0);
            Complex32::from_polar(weight, (-TAU * (shift * index as f64).fract()) as f32)
        };
        let (rows, integer_scale) = (0..prototype.len().div_ceil(size), largest_scale(prototype, size));
        let float_taps = |row: usize, first: usize| FloatTaps {
            real: std::array::from_fn(|lane| tap(row, first + lane / 2).re),
            imaginary: std::array::from_fn(|lane| tap(row, first + lane / 2).im * [1.0, -1.0][lane % 2]),
        };
        let float_column = |first| rows.clone().map(|row| float_taps(row, first)).collect();
        let integer_column = |first: usize| {
            let row = |row| std::array::from_fn(|lane| tap(row, first + lane) * integer_scale);
            vectorized!(integer_column(&rows.clone().map(row).collect::<Vec<_>>()))
        };
        Self {
            size,
            hop,
            float_columns: (0..size).step_by(LANES / 2).map(float_column).collect(),
            integer_columns: (0..size).step_by(LANES).map(integer_column).collect(),
            integer_scale,
            floats: AlignedBuffer::default(),
            integers: AlignedBuffer::default(),
        }
    }

    /// Folds an even number of `frames`, the first from sample `first`. `output` has room for a vector more.
    pub fn fold(
        &mut self,
        store: &dyn SampleStore,
        first: i64,
        frames: usize,
        dc: Complex32,
        output: &mut [Complex32],
    ) {
        let len =
            ((frames - 1) * self.hop + self.float_columns[0].len() * self.size + LANES).next_multiple_of(2 * LANES);
        if store.holds_integers() {
            self.integers.set_len(len);
            store.read_integers(first, dc, &mut self.integers);
            vectorized!(fold_integers(self, frames, dc, cast_slice_mut(output)));
        } else {
            self.floats.set_len(len);
            store.read(first, dc, &mut self.floats);
            vectorized!(fold_floats(self, frames, cast_slice_mut(output)));
        }
    }
}

#[simd]
fn integer_column<S: Simd>(simd: S, taps: &[[Complex32; LANES]]) -> IntegerColumn {
    let (mut rows, mut sums) = (Vec::new(), Phasors::zero(simd));
    for row in taps {
        let (re, im) = (Vector::from_fn(simd, |lane| row[lane].re), Vector::from_fn(simd, |lane| row[lane].im));
        let (integers, rounded) = IntegerTaps::new(Phasors { re, im });
        rows.push(integers);
        sums = sums.plus(rounded);
    }
    IntegerColumn { rows, sums: [sums.re.to_array(), sums.im.to_array()] }
}

#[simd]
fn fold_integers<S: Simd>(simd: S, branches: &PolyphaseBranches, frames: usize, dc: Complex32, output: &mut [f32]) {
    let (size, hop, input) = (branches.size, branches.hop, &*branches.integers);
    let scale = splat(simd, 1.0 / (branches.integer_scale * FULL_SCALE));
    // Backwards, because the last column spills into the next frame's first.
    for (column, IntegerColumn { rows, sums: [re, im] }) in branches.integer_columns.iter().enumerate().rev() {
        let tap_sums = Phasors { re: load(simd, re, 0), im: load(simd, im, 0) };
        let less_dc = tap_sums.times(Phasors::splat(simd, -dc / branches.integer_scale));
        for frame in (0..frames).step_by(TOGETHER) {
            let mut sums = [IntegerSums::zero(simd); TOGETHER];
            for (row, taps) in rows.iter().enumerate() {
                let input = &input[frame * hop + row * size + column * LANES..][..(TOGETHER - 1) * hop + LANES];
                for (next, sums) in sums.iter_mut().enumerate() {
                    sums.add(&input[next * hop..], taps);
                }
            }
            for (next, sums) in sums.into_iter().enumerate() {
                let (sums, at) = (sums.to_floats(), 2 * ((frame + next) * size + column * LANES));
                let (low, high) = sums.re.mul_add(scale, less_dc.re).interleave(sums.im.mul_add(scale, less_dc.im));
                store(low, output, at);
                if size > column * LANES + LANES / 2 {
                    store(high, output, at + LANES);
                }
            }
        }
    }
}

#[simd]
fn fold_floats<S: Simd>(simd: S, branches: &PolyphaseBranches, frames: usize, output: &mut [f32]) {
    let (width, hop, input): (_, _, &[f32]) = (2 * branches.size, 2 * branches.hop, cast_slice(&branches.floats));
    let swap_parts = u8x64::from_fn(simd, |byte| (byte % 16) as u8 ^ 4);
    for frame in (0..frames).step_by(TOGETHER) {
        // Backwards, because the last column spills into the next frame's first.
        for (column, rows) in branches.float_columns.iter().enumerate().rev() {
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
