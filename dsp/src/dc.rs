//! The spike that a direct-conversion radio leaves at its centre.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::{Complex, Complex32};

use crate::integer::FULL_SCALE;
use crate::quantile::quantile_in_place;
use crate::sample::SampleStore;
use crate::simd::*;

/// Short means in an estimate: an odd number, and enough that a packet spoils only a few. By judgement.
const PROBES: usize = 31;

/// The probes together read one sample in this many. By judgement.
const SPARSENESS: usize = 8;

/// Longer probes, above 100 MS/s, would add nothing that matters.
const LONGEST_PROBE: usize = 64 * LANES;

/// Estimates the constant part of `range`: the median of short means, which a packet on the centre
/// cannot drag as it would one long mean.
pub fn estimate_dc(store: &dyn SampleStore, range: Range<i64>, scratch: &mut Vec<Complex32>) -> Complex32 {
    let spacing = (range.end - range.start) as usize / PROBES;
    let len = whole_vectors(spacing / SPARSENESS + 1).min(LONGEST_PROBE);
    scratch.resize(len, Complex32::ZERO);
    let means: [Complex32; PROBES] = std::array::from_fn(|probe| {
        let first = range.start + (probe * spacing) as i64;
        if store.holds_integers() {
            let integers: &mut [Complex<i16>] = &mut cast_slice_mut(scratch)[..len];
            store.read_integers(first, Complex32::ZERO, integers);
            return vectorized!(sum_integers(integers)) / len as f32;
        }
        store.read(first, Complex32::ZERO, scratch);
        vectorized!(sum(cast_slice(scratch))) / len as f32
    });
    let median = |mut parts: [f32; PROBES]| quantile_in_place(&mut parts, 0.5).unwrap_or(0.0);
    Complex32::new(median(means.map(|mean| mean.re)), median(means.map(|mean| mean.im)))
}

#[simd]
fn sum<S: Simd>(simd: S, interleaved: &[f32]) -> Complex32 {
    let mut total = splat(simd, 0.0);
    for vector in interleaved.as_chunks::<LANES>().0 {
        total += Vector::load_array_ref(simd, vector);
    }
    total.to_array().chunks_exact(2).map(|parts| Complex32::new(parts[0], parts[1])).sum()
}

#[simd]
fn sum_integers<S: Simd>(_simd: S, samples: &[Complex<i16>]) -> Complex32 {
    let (re, im) =
        samples.iter().fold((0, 0), |(re, im), sample| (re + i32::from(sample.re), im + i32::from(sample.im)));
    Complex32::new(re as f32, im as f32) / FULL_SCALE
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{IntegerSamples, noise, on_every_level};

    #[test]
    fn a_strong_carrier_on_the_centre_does_not_move_it() {
        let dc = Complex32::new(3.0, -2.0);
        let mut samples: Vec<Complex32> = noise(1, 50_000).iter().map(|sample| sample + dc).collect();
        samples[10_000..15_000].iter_mut().for_each(|sample| sample.re += 100.0);
        on_every_level(|| assert!((estimate_dc(&samples, 0..50_000, &mut Vec::new()) - dc).norm() < 0.05));
        let integers = IntegerSamples::new(samples.iter().map(|sample| sample / 200.0));
        on_every_level(|| assert!((estimate_dc(&integers, 0..50_000, &mut Vec::new()) * 200.0 - dc).norm() < 0.05));
    }
}
