//! The Kalman filter for one clock. It assumes the [clock model](super), with Gaussian noise of known variances.

use super::ClockNoise;
use crate::time::Time;

/// Beyond this squared innovation, in variances, a measurement counts for less. It is the usual three sigmas.
pub(crate) const OUTLIER_SQUARED: f64 = 9.0;

/// An estimate, at `time`, of a clock's offset in seconds and of its rate, with their covariance.
#[derive(Clone, Copy, Debug)]
pub struct ClockState {
    pub time: Time,
    pub offset: f64,
    pub rate: f64,
    pub offset_variance: f64,
    pub covariance: f64,
    pub rate_variance: f64,
}

/// How far a measurement lay from the prediction, in seconds, and the variance expected of that.
#[derive(Clone, Copy, Debug)]
pub struct Innovation {
    pub error: f64,
    pub variance: f64,
}

impl ClockState {
    /// What a first measurement says, where the rate is expected to be zero.
    pub fn first(time: Time, offset: f64, rate_variance: f64, noise: ClockNoise) -> Self {
        Self { time, offset, rate: 0.0, offset_variance: noise.jitter_variance, covariance: 0.0, rate_variance }
    }

    /// The prediction step: the estimate carried to another time, later or earlier.
    #[inline]
    pub fn at(self, time: Time, noise: ClockNoise) -> Self {
        let span = time.seconds_since(self.time);
        let [offset_growth, covariance_growth, rate_growth] = noise.growth(span);
        let covariance = self.covariance + span * self.rate_variance;
        Self {
            time,
            offset: self.offset + span * self.rate,
            rate: self.rate,
            offset_variance: self.offset_variance + span * (self.covariance + covariance) + offset_growth,
            covariance: covariance + covariance_growth,
            rate_variance: self.rate_variance + rate_growth,
        }
    }

    /// The update step, for an offset that was measured with this variance.
    #[inline]
    pub fn update(&mut self, offset: f64, jitter_variance: f64) -> Innovation {
        let innovation = Innovation { error: offset - self.offset, variance: self.offset_variance + jitter_variance };
        self.correct(innovation);
        innovation
    }

    /// The update step, with less weight for an outlier.
    #[inline]
    pub fn update_robustly(&mut self, offset: f64, jitter_variance: f64) {
        let error = offset - self.offset;
        self.correct(Innovation { error, variance: tempered_variance(error, self.offset_variance, jitter_variance) });
    }

    #[inline]
    fn correct(&mut self, Innovation { error, variance }: Innovation) {
        let (offset_gain, rate_gain) = (self.offset_variance / variance, self.covariance / variance);
        self.offset += offset_gain * error;
        self.rate += rate_gain * error;
        self.rate_variance -= rate_gain * self.covariance;
        self.covariance *= 1.0 - offset_gain;
        self.offset_variance *= 1.0 - offset_gain;
    }
}

/// The variance to weigh a measurement by. An outlier is put down to a bad time stamp in proportion
/// as time stamps are the larger noise; on a wandering clock it is the clock that jumped.
#[inline]
pub(crate) fn tempered_variance(error: f64, predicted_variance: f64, jitter_variance: f64) -> f64 {
    let excess = error * error / (OUTLIER_SQUARED * (predicted_variance + jitter_variance));
    predicted_variance + jitter_variance * excess.max(1.0)
}
