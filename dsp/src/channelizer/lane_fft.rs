//! Sixteen small FFTs at once, one in each SIMD lane: mixed-radix Cooley–Tukey, decimating in frequency, in place.
//!
//! A library's FFT spreads one transform over the lanes, and at a few dozen points spends most of its time shuffling.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use crate::simd::*;

/// The largest prime that a size may hold. A butterfly's cost grows with its square.
pub(super) const LARGEST_RADIX: usize = 31;

/// One point of every transform: the real parts, then the imaginary parts.
pub(super) type LanePoint = [[f32; LANES]; 2];

#[derive(Clone)]
struct FftPass {
    /// The distance between a butterfly's points.
    stride: usize,
    /// The roots of unity, as many as the radix.
    roots: Vec<Complex32>,
    /// For each place within the stride, a factor for each output of the butterfly.
    twiddles: Vec<Complex32>,
}

#[derive(Clone)]
pub(super) struct LaneFft {
    passes: Vec<FftPass>,
}

impl LaneFft {
    /// `None` if `size` has a prime factor beyond [`LARGEST_RADIX`].
    pub fn new(size: usize) -> Option<Self> {
        let (mut passes, mut len) = (Vec::new(), size);
        while len > 1 {
            let radix = [4].into_iter().chain(2..=LARGEST_RADIX).find(|&radix| len.is_multiple_of(radix))?;
            let root = |power: usize| {
                let root = Complex64::cis(-TAU * power as f64 / len as f64);
                Complex32::new(root.re as f32, root.im as f32)
            };
            let stride = len / radix;
            passes.push(FftPass {
                stride,
                roots: (0..radix).map(|power| root(power * stride)).collect(),
                twiddles: (0..len).map(|index| root(index / radix * (index % radix))).collect(),
            });
            len = stride;
        }
        Some(Self { passes })
    }

    /// Where a bin is left. The digits of its number are reversed.
    pub fn place_of(&self, mut bin: usize) -> usize {
        let mut place = 0;
        for pass in &self.passes {
            (place, bin) = (place + bin % pass.roots.len() * pass.stride, bin / pass.roots.len());
        }
        place
    }

    pub fn transform(&self, points: &mut [LanePoint]) {
        vectorized!(transform(&self.passes, points));
    }
}

#[inline(always)]
pub(super) fn load_point<S: Simd>(simd: S, [re, im]: &LanePoint) -> Phasors<S> {
    Phasors { re: Vector::load_array_ref(simd, re), im: Vector::load_array_ref(simd, im) }
}

/// The points of one butterfly.
struct Butterfly<'a> {
    points: &'a mut [LanePoint],
    stride: usize,
    twiddles: &'a [Complex32],
}

impl Butterfly<'_> {
    #[inline(always)]
    fn input<S: Simd>(&self, simd: S, number: usize) -> Phasors<S> {
        load_point(simd, &self.points[number * self.stride])
    }

    /// The sum and the difference of two inputs.
    #[inline(always)]
    fn pair<S: Simd>(&self, simd: S, first: usize, second: usize) -> [Phasors<S>; 2] {
        let (first, second) = (self.input(simd, first), self.input(simd, second));
        [first.plus(second), first.minus(second)]
    }

    #[inline(always)]
    fn output<S: Simd>(&mut self, number: usize, mut value: Phasors<S>) {
        if number > 0 && self.stride > 1 {
            value = value.times(Phasors::splat(value.re.simd, self.twiddles[number]));
        }
        self.points[number * self.stride] = [value.re.to_array(), value.im.to_array()];
    }

    /// Sets two outputs to `even + j·odd` and `even − j·odd`.
    #[inline(always)]
    fn output_pair<S: Simd>(&mut self, [first, second]: [usize; 2], even: Phasors<S>, odd: Phasors<S>) {
        self.output(first, Phasors { re: even.re - odd.im, im: even.im + odd.re });
        self.output(second, Phasors { re: even.re + odd.im, im: even.im - odd.re });
    }

    #[inline(always)]
    fn of_two<S: Simd>(&mut self, simd: S) {
        let [sum, difference] = self.pair(simd, 0, 1);
        self.output(0, sum);
        self.output(1, difference);
    }

    #[inline(always)]
    fn of_four<S: Simd>(&mut self, simd: S) {
        let ([even_sum, even_difference], [odd_sum, odd_difference]) = (self.pair(simd, 0, 2), self.pair(simd, 1, 3));
        self.output(0, even_sum.plus(odd_sum));
        self.output(2, even_sum.minus(odd_sum));
        self.output_pair([3, 1], even_difference, odd_difference);
    }

    /// Inputs `k` and `radix − k` meet conjugate roots, so their sum needs only the cosine, and their difference the sine.
    #[inline(always)]
    fn of_odd<S: Simd>(&mut self, simd: S, roots: &[Complex32], pairs: &mut [[Phasors<S>; 2]]) {
        let (radix, first) = (2 * pairs.len() + 1, self.input(simd, 0));
        let mut total = first;
        for (number, pair) in (1..).zip(&mut *pairs) {
            *pair = self.pair(simd, number, radix - number);
            total = total.plus(pair[0]);
        }
        self.output(0, total);
        for bin in 1..pairs.len() + 1 {
            let (mut even, mut odd, mut power) = (first, Phasors::zero(simd), 0);
            for [sum, difference] in &*pairs {
                power = if power + bin < radix { power + bin } else { power + bin - radix };
                (even, odd) = (sum.scaled_plus(roots[power].re, even), difference.scaled_plus(roots[power].im, odd));
            }
            self.output_pair([bin, radix - bin], even, odd);
        }
    }
}

#[simd]
fn transform<S: Simd>(simd: S, passes: &[FftPass], points: &mut [LanePoint]) {
    for FftPass { stride, roots, twiddles } in passes {
        // A closure would not inherit the instruction set.
        macro_rules! each_butterfly {
            ($radix:expr, $kind:ident($($argument:expr),*)) => {
                for block in points.chunks_exact_mut($radix * stride) {
                    for (first, twiddles) in twiddles.chunks_exact($radix).enumerate() {
                        Butterfly { points: &mut block[first..], stride: *stride, twiddles }.$kind($($argument),*);
                    }
                }
            };
        }
        let pair = [Phasors::zero(simd); 2];
        match roots.len() {
            2 => each_butterfly!(2, of_two(simd)),
            4 => each_butterfly!(4, of_four(simd)),
            // The usual rates are multiples of 10 MS/s, so this one is unrolled.
            5 => each_butterfly!(5, of_odd(simd, &roots[..5], &mut [pair; 2])),
            radix => {
                let pairs = &mut [pair; LARGEST_RADIX / 2][..radix / 2];
                each_butterfly!(radix, of_odd(simd, roots, pairs));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{noise, on_every_level, tone};

    #[test]
    fn matches_a_plain_dft_in_every_lane() {
        for size in (1..=36).chain([40, 48, 62, 125]) {
            let (fft, inputs) = (LaneFft::new(size).unwrap(), noise(1, LANES * size));
            let point = |lanes: &[Complex32; LANES]| [lanes.map(|value| value.re), lanes.map(|value| value.im)];
            on_every_level(|| {
                let mut points: Vec<LanePoint> = inputs.as_chunks().0.iter().map(point).collect();
                fft.transform(&mut points);
                for bin in 0..size {
                    let (mixer, [re, im]) = (tone(-(bin as f64) / size as f64, size), points[fft.place_of(bin)]);
                    for lane in 0..LANES {
                        let plain: Complex32 = (0..size).map(|at| inputs[at * LANES + lane] * mixer[at]).sum();
                        assert!((Complex32::new(re[lane], im[lane]) - plain).norm() < 1e-3, "bin {bin} of {size}");
                    }
                }
            });
        }
        assert!(LaneFft::new(2 * 37).is_none());
    }
}
