//! Complex samples with the parts kept apart, which suits SIMD along time.

use num_complex::Complex32;

use crate::filter;
use crate::simd::*;

/// A run of complex samples.
#[derive(Clone, Default)]
pub struct Planar {
    pub(crate) re: Vec<f32>,
    pub(crate) im: Vec<f32>,
}

impl Planar {
    pub(crate) fn len(&self) -> usize {
        self.re.len()
    }

    pub(crate) fn resize(&mut self, len: usize) {
        self.re.resize(len, 0.0);
        self.im.resize(len, 0.0);
    }

    pub(crate) fn get(&self, index: usize) -> Complex32 {
        Complex32::new(self.re[index], self.im[index])
    }

    #[inline(always)]
    pub(crate) fn load<S: Simd>(&self, simd: S, at: usize) -> Phasors<S> {
        Phasors { re: load(simd, &self.re, at), im: load(simd, &self.im, at) }
    }

    #[inline(always)]
    pub(crate) fn store<S: Simd>(&mut self, at: usize, phasors: Phasors<S>) {
        store(phasors.re, &mut self.re, at);
        store(phasors.im, &mut self.im, at);
    }

    /// Becomes `len` samples of `source` from `first`, with zeros where it has none.
    pub(crate) fn copy_padded(&mut self, source: &Self, first: isize, len: usize) {
        let [from, to] = [first, first + len as isize].map(|index| index.clamp(0, source.len() as isize) as usize);
        let lead = (-first).clamp(0, len as isize) as usize;
        for (part, source) in [(&mut self.re, &source.re), (&mut self.im, &source.im)] {
            part.clear();
            part.resize(lead, 0.0);
            part.extend_from_slice(&source[from..to]);
            part.resize(len, 0.0);
        }
    }

    /// Becomes `len` outputs, a whole number of vectors, of [`filter::apply`] on both parts of `input`.
    pub(crate) fn filter_from(&mut self, input: &Self, taps: &[f32], spacing: usize, len: usize) {
        self.resize(len);
        filter::apply(&input.re, taps, spacing, &mut self.re);
        filter::apply(&input.im, taps, spacing, &mut self.im);
    }
}
