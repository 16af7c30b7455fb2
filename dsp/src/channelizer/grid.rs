//! The fewest FFT bins that serve a set of channels.

/// How far a channel may lie from the centre of its bin.
const MISALIGNMENT_HZ: f64 = 120e3;

/// RustFFT has butterflies up to this prime.
const LARGEST_FFT_FACTOR: usize = 31;

/// An FFT size, and a shift of all its bins, that put a bin on every channel.
pub(super) struct BinGrid {
    pub size: usize,
    pub shift_hz: f64,
    pub bins: Vec<usize>,
}

impl BinGrid {
    pub fn fitting(rate_hz: f64, offsets_hz: &[f64]) -> Self {
        let quick = |size: &usize| (2..=LARGEST_FFT_FACTOR).fold(*size, without_factor) == 1;
        let fits = |size: usize| {
            let spacing = rate_hz / size as f64;
            let steps = offsets_hz.iter().map(|offset| (offset - offsets_hz[0]) / spacing);
            let misses = steps.clone().map(|step| (step - step.round()) * spacing);
            let (low, high) = misses.fold((0.0, 0.0), |(low, high): (f64, f64), miss| (low.min(miss), high.max(miss)));
            let bins = steps.map(|step| (step.round() as i64).rem_euclid(size as i64) as usize).collect();
            let shift_hz = offsets_hz[0] + (low + high) / 2.0;
            (high - low <= 2.0 * MISALIGNMENT_HZ).then_some(Self { size, shift_hz, bins })
        };
        (offsets_hz.len()..).filter(quick).find_map(fits).expect("bins 240 kHz apart always fit")
    }
}

fn without_factor(value: usize, factor: usize) -> usize {
    if value.is_multiple_of(factor) { without_factor(value / factor, factor) } else { value }
}
