//! What is known of one transmission: when, at what frequency and how strongly it arrives.

use super::fit::BlockFit;
use super::matched::Derotation;
use super::uncertain::Uncertain;

/// The spread of symbol clocks, as samples of slip per symbol: 40 ppm, where the specification allows 50.
const SLIP_SIGMA: f64 = 2.0 * 40e-6;

/// The weighted least-squares line through measurements of where symbols start: the time of arrival, and the
/// transmitter's clock error, with a Gaussian prior on that.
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
    /// The sums over all blocks of the weight of their [tilt](BlockFit::tilt), and of the weighted tilt.
    pub(super) tilt_sums: [f32; 2],
}

/// A tilt counts from this many standard deviations, and from this many samples. The receiver's own filters give a
/// fifth of that.
const SIGNIFICANT_TILT: f32 = 4.0;
const LEAST_TILT: f32 = 0.04;

impl SyncEstimate {
    /// From a first block, whose samples began at `origin` and were on a carrier of `frequency`.
    pub(super) fn new(fit: &BlockFit, clock: SymbolClock, frequency: f64, origin: f64) -> Self {
        let BlockFit { index, phase, amplitude, noise_ratio, .. } = *fit;
        Self { clock, index, frequency, phase, origin, amplitude, noise_ratio, tilt_sums: [0.0; 2] }
    }

    /// Takes in the fit of a block whose middle, `symbol`, was taken to lie at `position`.
    pub(super) fn refine(&mut self, fit: &BlockFit, symbol: f64, position: f64) {
        self.clock.measure(symbol, position + f64::from(fit.delay.value.clamp(-1.0, 1.0)), fit.delay.variance);
        self.index = fit.index;
        self.tilt_sums[0] += 1.0 / fit.delay.variance;
        self.tilt_sums[1] += fit.tilt / fit.delay.variance;
    }

    /// About how many samples echoes have moved the timing, if they show.
    ///
    /// To first order a multipath channel is `1 + j2πfτ` with a complex `τ`. Its real part is a delay, which cannot be
    /// told from the time of arrival. Its imaginary part tilts the amplitude over frequency, and can be measured.
    /// Under Rayleigh fading the two are alike in size.
    pub fn echo_delay(&self) -> Option<f32> {
        let [weight, sum] = self.tilt_sums;
        Some((sum / weight).abs()).filter(|&tilt| tilt > LEAST_TILT.max(SIGNIFICANT_TILT / weight.sqrt()))
    }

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
