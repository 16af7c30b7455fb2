//! What is known of one transmission: when, at what frequency and how strongly it arrives.

use super::matched::Derotation;

/// A value and its variance.
#[derive(Clone, Copy, Debug)]
pub(super) struct Uncertain {
    pub value: f32,
    pub variance: f32,
}

impl Uncertain {
    /// Anywhere from 0.45 to 0.55.
    pub const NOMINAL_INDEX: Self = Self { value: 0.5, variance: 0.035 * 0.035 };
}

/// The spread of symbol clocks, as samples of slip per symbol: 40 ppm.
const SLIP_SIGMA: f64 = 2.0 * 40e-6;

/// The straight line through measurements of where symbols start: the time of arrival, and the
/// transmitter's clock error.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct SymbolClock {
    /// Weighted sums of 1, k, k², y and k·y, where y is symbol k's position less 2k.
    sums: [f64; 5],
}

impl SymbolClock {
    /// Adds a measurement of the position of `symbol`.
    pub fn measure(&mut self, symbol: f64, position: f64, variance: f32) {
        let offset = position - 2.0 * symbol;
        for (sum, term) in self.sums.iter_mut().zip([1.0, symbol, symbol * symbol, offset, symbol * offset]) {
            *sum += term / f64::from(variance);
        }
    }

    pub fn position(&self, symbol: f64) -> f64 {
        let [weight, k, kk, y, ky] = self.sums;
        let slip = (ky - k * y / weight) / (kk - k * k / weight + SLIP_SIGMA.powi(-2));
        (y - slip * k) / weight + (2.0 + slip) * symbol
    }
}

/// A transmission's parameters, in the samples of its [`Signal`](crate::Signal).
#[derive(Clone, Copy, Debug)]
pub struct SyncEstimate {
    pub(super) clock: SymbolClock,
    pub(super) index: Uncertain,
    /// Turns per sample.
    pub(super) frequency: f64,
    /// The signal's phase, in radians, at `origin`, where the first symbol was taken to start.
    pub(super) phase: f32,
    pub(super) origin: f64,
    pub(super) amplitude: f32,
    pub(super) noise_ratio: f32,
}

impl SyncEstimate {
    /// The position at which symbol number `symbol` starts.
    pub fn position(&self, symbol: isize) -> f64 {
        self.clock.position(symbol as f64)
    }

    /// The carrier offset, in turns per sample.
    pub fn frequency(&self) -> f64 {
        self.frequency
    }

    /// The modulation index.
    pub fn index(&self) -> f32 {
        self.index.value
    }

    /// The signal's amplitude.
    pub fn amplitude(&self) -> f32 {
        self.amplitude
    }

    /// The signal's power over all that the known symbols left unexplained; at most 1000.
    pub fn snr(&self) -> f32 {
        1.0 / self.noise_ratio
    }

    pub(super) fn carrier(&self) -> Derotation {
        Derotation { frequency: self.frequency, origin: self.origin }
    }
}
