//! The one place that plans FFTs. RustFFT is generic, and each crate that names its planner compiles all of it again.

use std::sync::Arc;

pub use rustfft::Fft;

/// Plans FFTs of `f32`, and remembers those that it has planned.
pub struct FftPlans(rustfft::FftPlanner<f32>);

impl FftPlans {
    /// With none planned.
    #[inline(never)]
    pub fn new() -> Self {
        Self(rustfft::FftPlanner::new())
    }

    /// The forward transform of `len` points.
    #[inline(never)]
    pub fn forward(&mut self, len: usize) -> Arc<dyn Fft<f32>> {
        self.0.plan_fft_forward(len)
    }

    /// The inverse transform of `len` points, not scaled.
    #[inline(never)]
    pub fn inverse(&mut self, len: usize) -> Arc<dyn Fft<f32>> {
        self.0.plan_fft_inverse(len)
    }
}

impl Default for FftPlans {
    fn default() -> Self {
        Self::new()
    }
}
