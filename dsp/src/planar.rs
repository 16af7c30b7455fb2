//! Complex samples with the parts kept apart, which suits SIMD along time.

use num_complex::Complex32;

use crate::buffer::AlignedBuffer;
use crate::filter;
use crate::simd::*;

/// A run of complex samples.
#[derive(Clone, Default)]
pub struct Planar {
    pub(crate) re: AlignedBuffer<f32>,
    pub(crate) im: AlignedBuffer<f32>,
}

impl Planar {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.re.len()
    }

    /// New samples are left over from earlier use.
    #[inline]
    pub(crate) fn set_len(&mut self, len: usize) {
        self.re.set_len(len);
        self.im.set_len(len);
    }

    /// Appends zeros until there are `len` samples.
    #[inline]
    pub(crate) fn pad_to(&mut self, len: usize) {
        let missing = len - self.len();
        if missing > 0 {
            self.re.append(missing).fill(0.0);
            self.im.append(missing).fill(0.0);
        }
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> Complex32 {
        Complex32::new(self.re[index], self.im[index])
    }

    #[inline]
    pub(crate) fn parts(&self) -> PlanarSlices<'_> {
        PlanarSlices { re: &self.re, im: &self.im }
    }

    #[inline(always)]
    pub(crate) fn store<S: Simd>(&mut self, at: usize, phasors: Phasors<S>) {
        store(phasors.re, &mut self.re, at);
        store(phasors.im, &mut self.im, at);
    }

    pub(crate) fn extend_from(&mut self, source: &Self) {
        self.re.append(source.len()).copy_from_slice(&source.re);
        self.im.append(source.len()).copy_from_slice(&source.im);
    }

    /// Becomes `len` samples of `source` from `first`, with zeros where it has none.
    pub(crate) fn copy_padded(&mut self, source: &Self, first: isize, len: usize) {
        let [from, to] = [first, first + len as isize].map(|index| index.clamp(0, source.len() as isize) as usize);
        self.set_len(0);
        self.pad_to((-first).clamp(0, len as isize) as usize);
        self.re.append(to - from).copy_from_slice(&source.re[from..to]);
        self.im.append(to - from).copy_from_slice(&source.im[from..to]);
        self.pad_to(len);
    }

    /// Becomes `len` outputs, a whole number of vectors, of [`filter::apply`] on both parts of `input`.
    pub(crate) fn filter_from<const TAPS: usize>(&mut self, input: &Self, taps: &[f32; TAPS], len: usize) {
        self.set_len(len);
        filter::apply([&input.re, &input.im], taps, [&mut self.re, &mut self.im]);
    }
}

/// A [`Planar`] as slices, which a loop need not look up again.
#[derive(Clone, Copy)]
pub(crate) struct PlanarSlices<'a> {
    pub re: &'a [f32],
    pub im: &'a [f32],
}

impl PlanarSlices<'_> {
    /// Those from number `first` on.
    #[inline(always)]
    pub fn from(self, first: usize) -> Self {
        Self { re: &self.re[first..], im: &self.im[first..] }
    }

    /// The sum of `count` samples that are `step` apart.
    #[inline]
    pub fn sum_every(self, step: usize, count: usize) -> Complex32 {
        (0..count).map(|index| Complex32::new(self.re[index * step], self.im[index * step])).sum()
    }

    #[inline(always)]
    pub fn load<S: Simd>(self, simd: S, at: usize) -> Phasors<S> {
        Phasors { re: load(simd, self.re, at), im: load(simd, self.im, at) }
    }
}

#[cfg(test)]
impl FromIterator<Complex32> for Planar {
    fn from_iter<I: IntoIterator<Item = Complex32>>(samples: I) -> Self {
        let mut planar = Self::default();
        for sample in samples {
            (planar.re.append(1)[0], planar.im.append(1)[0]) = (sample.re, sample.im);
        }
        planar
    }
}
