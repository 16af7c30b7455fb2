//! A Kalman filter for how far a link's anchors have drifted from a straight line.

use super::noise::Noise;
use crate::time::Time;

/// Beyond this squared distance, in standard deviations, a measurement counts for less.
pub(super) const OUTLIER_SQUARED: f64 = 9.0;

/// An estimate, at `time`, of the offset in seconds and of its rate of change.
#[derive(Clone, Copy, Debug)]
pub(super) struct Drift {
    pub time: Time,
    pub offset: f64,
    pub rate: f64,
    pub offset_variance: f64,
    pub covariance: f64,
    pub rate_variance: f64,
}

impl Drift {
    /// What a first measurement says.
    pub fn first(time: Time, offset: f64, rate_variance: f64, noise: Noise) -> Self {
        Self { time, offset, rate: 0.0, offset_variance: noise.jitter, covariance: 0.0, rate_variance }
    }

    /// The estimate carried to another time, later or earlier.
    #[inline]
    pub fn at(self, time: Time, noise: Noise) -> Self {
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

    /// Takes a measured offset.
    #[inline]
    pub fn update(&mut self, offset: f64, jitter: f64) {
        let error = offset - self.offset;
        let variance = tempered_variance(error, self.offset_variance, jitter);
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
pub(super) fn tempered_variance(error: f64, predicted_variance: f64, jitter: f64) -> f64 {
    let excess = error * error / (OUTLIER_SQUARED * (predicted_variance + jitter));
    predicted_variance + jitter * excess.max(1.0)
}
