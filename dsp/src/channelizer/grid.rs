//! The fewest FFT bins that serve a set of channels.

use super::lane_fft::LaneFft;

/// How far a channel may lie from the centre of its bin: with the largest CFO, still within the filter. By judgement.
const MISALIGNMENT_HZ: f64 = 120e3;

/// An FFT size, and a shift of all its bins, that put a bin on every channel.
pub(super) struct BinGrid {
    pub size: usize,
    pub fft: LaneFft,
    pub shift_hz: f64,
    pub bins: Vec<usize>,
}

impl BinGrid {
    pub fn fitting(rate_hz: f64, offsets_hz: &[f64]) -> Self {
        let fits = |size: usize| {
            let spacing = rate_hz / size as f64;
            let steps = offsets_hz.iter().map(|offset| (offset - offsets_hz[0]) / spacing);
            let misses = steps.clone().map(|step| (step - step.round()) * spacing);
            let (low, high) = misses.fold((0.0, 0.0), |(low, high): (f64, f64), miss| (low.min(miss), high.max(miss)));
            let bins = steps.map(|step| (step.round() as i64).rem_euclid(size as i64) as usize).collect();
            let shift_hz = offsets_hz[0] + (low + high) / 2.0;
            let fft = (high - low <= 2.0 * MISALIGNMENT_HZ).then(|| LaneFft::new(size))??;
            Some(Self { size, fft, shift_hz, bins })
        };
        (offsets_hz.len()..).find_map(fits).expect("bins 240 kHz apart always fit")
    }
}
