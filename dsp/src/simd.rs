//! The instruction set chosen at run time, and what the kernels share.

use std::sync::OnceLock;

pub(crate) use fearless_simd::prelude::*;
use fearless_simd::{Level, f32x4, f32x16, i32x16, u8x64};
pub(crate) use fearless_simd_macros::simd;
use num_complex::Complex32;

/// Floats in a [`Vector`]. Narrower machines use several registers for one.
pub(crate) const LANES: usize = 16;

pub(crate) type Vector<S> = f32x16<S>;

/// Calls a `#[simd]` kernel with the instruction set in use.
macro_rules! vectorized {
    ($kernel:ident $(::<_, $constant:literal>)? ($($argument:expr),* $(,)?)) => {
        fearless_simd::dispatch!($crate::simd::simd_level(), simd => $kernel$(::<_, $constant>)?(simd, $($argument),*))
    };
}
pub(crate) use vectorized;

/// The instruction sets that this processor has, best first.
pub(crate) fn available() -> Vec<(&'static str, Level)> {
    let best = Level::new();
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    let levels = [
        ("avx512", best.as_avx512().map(Level::Avx512)),
        ("avx2", best.as_avx2().map(Level::Avx2)),
        ("sse4.2", best.as_sse4_2().map(Level::Sse4_2)),
    ];
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
    let levels = [("neon", cfg!(target_arch = "aarch64").then_some(best))];
    let found = levels.into_iter().filter_map(|(name, level)| Some((name, level?)));
    found.chain([("baseline", Level::baseline())]).collect()
}

fn chosen() -> (&'static str, Level) {
    static CHOSEN: OnceLock<(&str, Level)> = OnceLock::new();
    *CHOSEN.get_or_init(|| {
        let (levels, wanted) = (available(), std::env::var("HOPCAST_SIMD").unwrap_or_default());
        *levels.iter().find(|(name, _)| *name == wanted).unwrap_or(&levels[0])
    })
}

/// The instruction set in use: the best one present, unless `HOPCAST_SIMD` names a lesser one.
pub fn simd_name() -> &'static str {
    chosen().0
}

/// The same, for `fearless_simd::dispatch!`.
#[inline]
pub fn simd_level() -> Level {
    #[cfg(test)]
    if let Some(level) = crate::testing::FORCED_LEVEL.get() {
        return level;
    }
    chosen().1
}

pub(crate) fn whole_vectors(len: usize) -> usize {
    len.next_multiple_of(LANES)
}

#[inline(always)]
pub(crate) fn splat<S: Simd>(simd: S, value: f32) -> Vector<S> {
    Vector::splat(simd, value)
}

#[inline(always)]
pub(crate) fn load<S: Simd>(simd: S, values: &[f32], at: usize) -> Vector<S> {
    Vector::from_slice(simd, &values[at..at + LANES])
}

#[inline(always)]
pub(crate) fn store<S: Simd>(vector: Vector<S>, values: &mut [f32], at: usize) {
    vector.store_slice(&mut values[at..at + LANES]);
}

/// Asks for the memory a page beyond `value`. Samples pass in bursts too short for the processor to guess it.
#[inline(always)]
pub(crate) fn prefetch_beyond<T>(value: &T) {
    let ahead = std::ptr::from_ref(value).cast::<i8>().wrapping_add(4096);
    #[cfg(target_arch = "x86_64")]
    #[allow(unused_unsafe, reason = "it is a safe function in newer compilers")]
    // SAFETY: a prefetch is only a hint, which cannot fault whatever the address, and every x86-64 has it.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(ahead);
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = ahead;
}

/// 0, 1, 2, …
#[inline(always)]
pub(crate) fn ramp<S: Simd>(simd: S) -> Vector<S> {
    Vector::from_fn(simd, |lane| lane as f32)
}

/// The even lanes and the odd lanes of each block of four, first from `a` and then from `b`. On AVX2, moving
/// values within such blocks is cheaper than moving them further.
#[inline(always)]
pub(crate) fn unzip_blocks<S: Simd>(a: Vector<S>, b: Vector<S>) -> (Vector<S>, Vector<S>) {
    let from_a = i32x16::from_fn(a.simd, |lane| lane as i32 % 4).simd_lt(2);
    let even = u8x64::from_fn(a.simd, |byte| (byte / 4 % 2 * 8 + byte % 4) as u8);
    let odd = even + 4;
    (
        from_a.select(a.swizzle_dyn_within_blocks(even), b.swizzle_dyn_within_blocks(even)),
        from_a.select(a.swizzle_dyn_within_blocks(odd), b.swizzle_dyn_within_blocks(odd)),
    )
}

/// The sums of neighbouring lanes, in the order of [`unzip_blocks`].
#[inline(always)]
pub(crate) fn add_pairs<S: Simd>(a: Vector<S>, b: Vector<S>) -> Vector<S> {
    let (even, odd) = unzip_blocks(a, b);
    even + odd
}

/// The first four columns of sixteen rows that start `row_len` apart.
#[inline(always)]
pub(crate) fn load_columns<S: Simd>(simd: S, values: &[f32], row_len: usize) -> [Vector<S>; 4] {
    let mut rows = [splat(simd, 0.0); 4];
    for (index, row) in rows.iter_mut().enumerate() {
        let mut blocks = [f32x4::splat(simd, 0.0); 4];
        for (block, part) in blocks.iter_mut().enumerate() {
            *part = f32x4::from_slice(simd, &values[(4 * block + index) * row_len..][..4]);
        }
        *row = blocks[0].combine(blocks[1]).combine(blocks[2].combine(blocks[3]));
    }
    let ((even_ab, odd_ab), (even_cd, odd_cd)) = (unzip_blocks(rows[0], rows[1]), unzip_blocks(rows[2], rows[3]));
    let ((first, third), (second, fourth)) = (unzip_blocks(even_ab, even_cd), unzip_blocks(odd_ab, odd_cd));
    [first, second, third, fourth]
}

/// Square roots to 0.2 %, in a third of the time. Halving the exponent gives a rough inverse, and one Newton step follows.
#[inline(always)]
pub(crate) fn rough_sqrt<S: Simd>(values: Vector<S>) -> Vector<S> {
    let bits: i32x16<S> = values.bitcast();
    let inverse: Vector<S> = (i32x16::splat(values.simd, 0x5F37_5A86) - (bits >> 1)).bitcast();
    let root = values * inverse;
    // The step always falls short, by 0.09 % on average.
    root * (root * inverse).mul_add(-0.5, 1.5009)
}

/// A complex number in each lane.
#[derive(Clone, Copy)]
pub(crate) struct Phasors<S: Simd> {
    pub re: Vector<S>,
    pub im: Vector<S>,
}

impl<S: Simd> Phasors<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: Complex32) -> Self {
        Self { re: splat(simd, value.re), im: splat(simd, value.im) }
    }

    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self::splat(simd, Complex32::ZERO)
    }

    /// The unit phasors at these angles, in turns, good to a few parts in a million.
    #[inline(always)]
    pub fn from_turns(turns: Vector<S>) -> Self {
        // Taylor series of half the angle, which lies within a quarter turn, then the double angle.
        let half = (turns - turns.round_ties_even()) * std::f32::consts::PI;
        let square = half * half;
        let sine = square.mul_add(1.0 / 362_880.0, -1.0 / 5040.0).mul_add(square, 1.0 / 120.0);
        let sine = sine.mul_add(square, -1.0 / 6.0).mul_add(square, 1.0) * half;
        let cosine = square.mul_add(-1.0 / 3_628_800.0, 1.0 / 40_320.0).mul_add(square, -1.0 / 720.0);
        let cosine = cosine.mul_add(square, 1.0 / 24.0).mul_add(square, -0.5).mul_add(square, 1.0);
        Self { re: cosine.mul_sub(cosine, sine * sine), im: sine * cosine * 2.0 }
    }

    #[inline(always)]
    pub fn times(self, other: Self) -> Self {
        Self { re: self.re.mul_sub(other.re, self.im * other.im), im: self.re.mul_add(other.im, self.im * other.re) }
    }

    #[inline(always)]
    pub fn times_conjugate(self, other: Self) -> Self {
        Self { re: self.re.mul_add(other.re, self.im * other.im), im: self.im.mul_sub(other.re, self.re * other.im) }
    }

    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }

    #[inline(always)]
    pub fn minus(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }

    #[inline(always)]
    pub fn scaled_plus(self, factor: f32, other: Self) -> Self {
        Self { re: self.re.mul_add(factor, other.re), im: self.im.mul_add(factor, other.im) }
    }

    #[inline(always)]
    pub fn scaled(self, factor: Vector<S>) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    #[inline(always)]
    pub fn power(self) -> Vector<S> {
        self.re.mul_add(self.re, self.im * self.im)
    }

    /// The sum of all lanes.
    #[inline(always)]
    pub fn total(self) -> Complex32 {
        Complex32::new(self.re.reduce_sum(), self.im.reduce_sum())
    }
}

/// The samples from number `first` on of a tone of `frequency` turns per sample.
#[inline(always)]
pub(crate) fn oscillator<S: Simd>(simd: S, frequency: f64, first: f64) -> Phasors<S> {
    Phasors::from_turns(ramp(simd).mul_add(part_turn(frequency), part_turn(frequency * first)))
}

/// What takes that tone's samples to the next ones.
#[inline(always)]
pub(crate) fn step_of<S: Simd>(simd: S, frequency: f64) -> Phasors<S> {
    Phasors::from_turns(splat(simd, part_turn(frequency * LANES as f64)))
}

/// `f64::fract`, which is a library call on the oldest x86-64.
#[inline(always)]
pub(crate) fn part_turn(turns: f64) -> f32 {
    (turns - turns as i64 as f64) as f32
}

/// Stores the [totals](Phasors::total) of four at once.
#[inline(always)]
pub(crate) fn store_totals<S: Simd>([a, b, c, d]: [Phasors<S>; 4], re_out: &mut [f32], im_out: &mut [f32]) {
    /// The lower half sums to the real part, and the upper half to the imaginary part.
    #[inline(always)]
    fn halved<S: Simd>(sum: Phasors<S>) -> Vector<S> {
        let ((re_low, re_high), (im_low, im_high)) = (sum.re.split(), sum.im.split());
        (re_low + re_high).combine(im_low + im_high)
    }
    let (re, im) = add_pairs(add_pairs(halved(a), halved(b)), add_pairs(halved(c), halved(d))).split();
    let ((re_low, re_high), (im_low, im_high)) = (re.split(), im.split());
    (re_low + re_high).store_slice(re_out);
    (im_low + im_high).store_slice(im_out);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::on_every_level;

    #[simd]
    fn phasor<S: Simd>(simd: S, turns: f32) -> (f32, f32) {
        let phasors = Phasors::from_turns(splat(simd, turns));
        (phasors.re[0], phasors.im[0])
    }

    #[test]
    fn phasors_match_the_standard_library() {
        on_every_level(|| {
            for turns in (-300..300).map(|step| step as f32 * 0.0137) {
                let (re, im) = vectorized!(phasor(turns));
                let (sine, cosine) = (f64::from(turns) * std::f64::consts::TAU).sin_cos();
                assert!((f64::from(re) - cosine).hypot(f64::from(im) - sine) < 1e-5, "{turns}");
            }
        });
    }
}
