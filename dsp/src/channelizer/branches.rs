//! The filter bank's polyphase branches: they window each frame and fold it to the FFT's length.

use std::f64::consts::TAU;

use bytemuck::cast_slice;
use fearless_simd::u8x64;
use num_complex::{Complex, Complex32};

use super::lane_fft::{LanePoint, load_point};
use crate::buffer::AlignedBuffer;
use crate::integer::{FULL_SCALE, IntegerSums, IntegerTaps, largest_scale};
use crate::sample::SampleStore;
use crate::simd::*;

/// Sixteen branches' parts in sixteen frames, frame after frame.
#[repr(align(64))]
struct FrameTile([[f32; LANES]; LANES]);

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
    sums: LanePoint,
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

    /// The points that [`fold`](Self::fold) fills for every sixteen frames: the FFT's, and some that mean nothing.
    pub fn points(&self) -> usize {
        self.size.next_multiple_of(4)
    }

    /// Folds as many frames as `output` has room for, one in each lane, the first from sample `first`.
    pub fn fold(&mut self, store: &dyn SampleStore, first: i64, dc: Complex32, output: &mut [LanePoint]) {
        let frames = output.len() / self.points() * LANES;
        let len =
            ((frames - 1) * self.hop + self.float_columns[0].len() * self.size + LANES).next_multiple_of(2 * LANES);
        if store.holds_integers() {
            self.integers.set_len(len);
            store.read_integers(first, dc, &mut self.integers);
            vectorized!(fold_integers(self, dc, output));
        } else {
            self.floats.set_len(len);
            store.read(first, dc, &mut self.floats);
            vectorized!(fold_floats(self, output));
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
fn fold_integers<S: Simd>(simd: S, branches: &PolyphaseBranches, dc: Complex32, output: &mut [LanePoint]) {
    // As many frames at a time as there are registers for.
    if S::f32s::LEN >= LANES {
        fold_integers_by::<S, 8>(simd, branches, dc, output);
    } else {
        fold_integers_by::<S, 2>(simd, branches, dc, output);
    }
}

#[inline(always)]
fn fold_integers_by<S: Simd, const TOGETHER: usize>(
    simd: S,
    branches: &PolyphaseBranches,
    dc: Complex32,
    output: &mut [LanePoint],
) {
    let (size, hop, scale) = (branches.size, branches.hop, 1.0 / (branches.integer_scale * FULL_SCALE));
    let mut tiles = [FrameTile([[0.0; LANES]; LANES]), FrameTile([[0.0; LANES]; LANES])];
    for (input, points) in (0..).step_by(LANES * hop).zip(output.chunks_exact_mut(branches.points())) {
        let columns = branches.integer_columns.iter().zip(points.chunks_mut(LANES));
        for (input, (IntegerColumn { rows, sums }, points)) in (input..).step_by(LANES).zip(columns) {
            let less_dc = load_point(simd, sums).times(Phasors::splat(simd, -dc / branches.integer_scale));
            let input = &branches.integers[input..];
            for frame in (0..LANES).step_by(TOGETHER) {
                let mut sums = [IntegerSums::zero(simd); TOGETHER];
                for (row, taps) in rows.iter().enumerate() {
                    let input = &input[frame * hop + row * size..][..(TOGETHER - 1) * hop + LANES];
                    for (next, sums) in sums.iter_mut().enumerate() {
                        sums.add(&input[next * hop..], taps);
                    }
                }
                for (next, sums) in sums.into_iter().enumerate() {
                    let folded = sums.to_floats().scaled_plus(scale, less_dc);
                    folded.re.store_array(&mut tiles[0].0[frame + next]);
                    folded.im.store_array(&mut tiles[1].0[frame + next]);
                }
            }
            for (quad, points) in (0..LANES / 4).zip(points.as_chunks_mut::<4>().0) {
                for (part, tile) in tiles.iter().enumerate() {
                    let columns = load_columns(simd, &tile.0.as_flattened()[4 * quad..], LANES);
                    for (point, column) in points.iter_mut().zip(columns) {
                        column.store_array(&mut point[part]);
                    }
                }
            }
        }
    }
}

#[simd]
fn fold_floats<S: Simd>(simd: S, branches: &PolyphaseBranches, output: &mut [LanePoint]) {
    /// Frames at a time: as many as AVX2 has registers for.
    const TOGETHER: usize = 2;
    let (width, hop, input): (_, _, &[f32]) = (2 * branches.size, 2 * branches.hop, cast_slice(&branches.floats));
    let swap_parts = u8x64::from_fn(simd, |byte| (byte % 16) as u8 ^ 4);
    let mut tile = FrameTile([[0.0; LANES]; LANES]);
    for (first, points) in (0..).step_by(LANES * hop).zip(output.chunks_exact_mut(branches.points())) {
        let columns = branches.float_columns.iter().zip(points.as_flattened_mut().chunks_mut(LANES));
        for (first, (rows, parts)) in (first..).step_by(LANES).zip(columns) {
            for frame in (0..LANES).step_by(TOGETHER) {
                let mut sums = [[splat(simd, 0.0); 2]; TOGETHER];
                for (row, taps) in rows.iter().enumerate() {
                    let (real, imaginary) = (load(simd, &taps.real, 0), load(simd, &taps.imaginary, 0));
                    let input = &input[first + frame * hop + row * width..][..(TOGETHER - 1) * hop + LANES];
                    for (next, [straight, crossed]) in sums.iter_mut().enumerate() {
                        let samples = load(simd, input, next * hop);
                        *straight = samples.mul_add(real, *straight);
                        *crossed = samples.mul_add(imaginary, *crossed);
                    }
                }
                for (next, [straight, crossed]) in sums.into_iter().enumerate() {
                    (straight + crossed.swizzle_dyn_within_blocks(swap_parts)).store_array(&mut tile.0[frame + next]);
                }
            }
            for (quad, parts) in (0..LANES / 4).zip(parts.as_chunks_mut::<4>().0) {
                let columns = load_columns(simd, &tile.0.as_flattened()[4 * quad..], LANES);
                for (part, column) in parts.iter_mut().zip(columns) {
                    column.store_array(part);
                }
            }
        }
    }
}
