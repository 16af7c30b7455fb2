//! Complex filter taps for samples that are still integers.
//!
//! One instruction multiplies and adds both parts of sixteen such samples, where floats need a conversion and twice
//! the multiplications. The taps' rounding lies some 80 dB down.

use bytemuck::{Pod, Zeroable, cast_slice};
use fearless_simd::{i16x32, i32x16};
use num_complex::Complex;

use crate::simd::*;

/// The full scale of an integer sample.
pub(crate) const FULL_SCALE: f32 = 32_768.0;

/// Sixteen complex taps, as the pairs that give the products' real and imaginary parts.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct IntegerTaps {
    for_real: [i16; 2 * LANES],
    for_imaginary: [i16; 2 * LANES],
}

impl IntegerTaps {
    /// Rounds taps that were scaled by [`largest_scale`], and gives what they became too.
    #[inline(always)]
    pub fn new<S: Simd>(taps: Phasors<S>) -> (Self, Phasors<S>) {
        let rounded = Phasors { re: taps.re.round_ties_even(), im: taps.im.round_ties_even() };
        let (re, im): (i32x16<S>, i32x16<S>) = (rounded.re.to_int(), rounded.im.to_int());
        let pairs = |for_i: i32x16<S>, for_q: i32x16<S>| bytemuck::cast((for_i & 0xFFFF | for_q << 16).to_array());
        (Self { for_real: pairs(re, -im), for_imaginary: pairs(im, re) }, rounded)
    }
}

/// The factor that makes `taps` as large as they may be, if those `stride` apart are summed in one lane.
pub(crate) fn largest_scale(taps: &[f32], stride: usize) -> f32 {
    let lane_sum = |lane: usize| taps.iter().skip(lane).step_by(stride).map(|tap| tap.abs()).sum::<f32>();
    // Turned by 45°, a tap meets both parts of a full-scale sample, and the sum must still fit 31 bits.
    32_000.0 / (0..stride).map(lane_sum).fold(0.0, f32::max)
}

/// Sums of products of samples and taps, one in each lane.
#[derive(Clone, Copy)]
pub(crate) struct IntegerSums<S: Simd> {
    re: i32x16<S>,
    im: i32x16<S>,
}

impl<S: Simd> IntegerSums<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self { re: i32x16::splat(simd, 0), im: i32x16::splat(simd, 0) }
    }

    #[inline(always)]
    pub fn add(&mut self, samples: &[Complex<i16>], taps: &IntegerTaps) {
        let simd = self.re.simd;
        let samples = i16x32::from_slice(simd, cast_slice(&samples[..LANES]));
        self.re += samples.pairwise_dot_product(i16x32::load_array_ref(simd, &taps.for_real));
        self.im += samples.pairwise_dot_product(i16x32::load_array_ref(simd, &taps.for_imaginary));
    }

    #[inline(always)]
    pub fn to_floats(self) -> Phasors<S> {
        Phasors { re: self.re.to_float(), im: self.im.to_float() }
    }
}
