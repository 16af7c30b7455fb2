//! The one place that plans FFTs. RustFFT is generic, and each crate that names a planner compiles all of it again.
//! Its general planner also brings the SSE and the scalar one, which lengthen the first build for no gain with AVX.

use std::collections::HashMap;
use std::sync::Arc;

pub use rustfft::Fft;
use rustfft::algorithm::{BluesteinsAlgorithm, Dft, Radix4};
use rustfft::{FftDirection, FftPlannerAvx, FftPlannerNeon};

/// Plans FFTs of `f32`, and remembers those that it has planned.
pub struct FftPlans(FftPlanner);

enum FftPlanner {
    Avx(FftPlannerAvx<f32>),
    Neon(FftPlannerNeon<f32>),
    /// By length, and whether it is forward.
    Plain(HashMap<(usize, bool), Arc<dyn Fft<f32>>>),
}

impl FftPlans {
    /// With none planned.
    #[inline(never)]
    pub fn new() -> Self {
        let vectorized = FftPlannerAvx::new().map(FftPlanner::Avx);
        let vectorized = vectorized.or_else(|()| FftPlannerNeon::new().map(FftPlanner::Neon));
        Self(vectorized.unwrap_or_else(|()| FftPlanner::Plain(HashMap::new())))
    }

    /// The forward transform of `len` points.
    pub fn forward(&mut self, len: usize) -> Arc<dyn Fft<f32>> {
        self.plan(len, FftDirection::Forward)
    }

    /// The inverse transform of `len` points, not scaled.
    pub fn inverse(&mut self, len: usize) -> Arc<dyn Fft<f32>> {
        self.plan(len, FftDirection::Inverse)
    }

    #[inline(never)]
    fn plan(&mut self, len: usize, direction: FftDirection) -> Arc<dyn Fft<f32>> {
        match &mut self.0 {
            FftPlanner::Avx(planner) => planner.plan_fft(len, direction),
            FftPlanner::Neon(planner) => planner.plan_fft(len, direction),
            FftPlanner::Plain(planned) => planned
                .entry((len, direction == FftDirection::Forward))
                .or_insert_with(|| plain(len, direction))
                .clone(),
        }
    }
}

/// Radix 4 for a power of two, and Bluestein's algorithm around that for any other length.
fn plain(len: usize, direction: FftDirection) -> Arc<dyn Fft<f32>> {
    match len {
        0 => Arc::new(Dft::new(0, direction)),
        _ if len.is_power_of_two() => Arc::new(Radix4::new(len, direction)),
        _ => Arc::new(BluesteinsAlgorithm::new(len, plain((2 * len - 1).next_power_of_two(), direction))),
    }
}

impl Default for FftPlans {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;

    use super::*;

    #[test]
    fn with_and_without_simd_a_tone_lands_in_its_bin() {
        for mut plans in [FftPlans::new(), FftPlans(FftPlanner::Plain(HashMap::new()))] {
            assert_eq!(plans.forward(0).len(), 0);
            for len in [2, 8, 20, 61, 512, 1000] {
                for (fft, bin) in [(plans.forward(len), 1), (plans.inverse(len), len - 1)] {
                    let turn = std::f32::consts::TAU / len as f32;
                    let mut values: Vec<_> = (0..len).map(|index| Complex32::cis(turn * index as f32)).collect();
                    fft.process(&mut values);
                    values[bin] -= len as f32;
                    assert!(values.iter().all(|rest| rest.norm() < 1e-4 * len as f32), "{len}");
                }
            }
        }
    }
}
