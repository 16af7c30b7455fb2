//! The noise of the clock model.

/// The three variances of the [clock model](super).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ClockNoise {
    /// `r`: of each reading, in s².
    pub jitter_variance: f64,
    /// `q1`: of the offset's random walk, in s² per second.
    pub wander_variance: f64,
    /// `q2`: of the rate's random walk, per second.
    pub rate_wander_variance: f64,
}

impl ClockNoise {
    /// From standard deviations: in seconds, in seconds per root second, and per root second.
    pub const fn from_sigmas(jitter: f64, wander: f64, rate_wander: f64) -> Self {
        Self {
            jitter_variance: jitter * jitter,
            wander_variance: wander * wander,
            rate_wander_variance: rate_wander * rate_wander,
        }
    }

    /// The process noise over `span` seconds: what is added to the offset's variance, to the covariance,
    /// and to the rate's variance.
    #[inline]
    pub fn growth(self, span: f64) -> [f64; 3] {
        let rate = self.rate_wander_variance * span.abs();
        [self.wander_variance * span.abs() + rate * span * span / 3.0, rate * span / 2.0, rate]
    }

    /// The variance of the time between two readings `gap` seconds apart, given the rate.
    pub fn gap_variance(self, gap: f64) -> f64 {
        2.0 * self.jitter_variance + self.growth(gap)[0]
    }
}
