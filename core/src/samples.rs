//! What a radio or a recording hands to the receiver.

use std::ops::RangeInclusive;

use num_complex::Complex;

use crate::ble::{Channel, ChannelSet};
use crate::error::{Error, ErrorKind, Result};
use crate::time::Time;

const RATES_HZ: RangeInclusive<f64> = 1e6..=128e6;

/// A channel counts as heard if this much spectrum on each side of it was recorded.
const CHANNEL_HALF_WIDTH_HZ: f64 = 1e6;

/// A channel passes an analogue filter if this much on each side of it does: LE 1M's main lobe.
const SIGNAL_HALF_WIDTH_HZ: f64 = 0.5e6;

/// Radios round their settings, so a channel just outside the band still counts.
const EDGE_TOLERANCE_HZ: f64 = 100e3;

/// The sample rate and centre frequency of IQ that holds at least one BLE channel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tuning {
    rate_hz: f64,
    center_hz: f64,
    /// The width of an analogue filter that is narrower than the rate.
    filter_hz: Option<f64>,
}

impl Tuning {
    /// Checks a sample rate and a centre frequency.
    ///
    /// # Errors
    ///
    /// If the rate is not between 1 and 128 MS/s, or the band holds no BLE channel.
    pub fn new(rate_hz: f64, center_hz: f64) -> Result<Self> {
        let (rate_mhz, center_mhz) = (rate_hz / 1e6, center_hz / 1e6);
        if !RATES_HZ.contains(&rate_hz) {
            return Err(Error::new(
                ErrorKind::Settings,
                format!("the sample rate is {rate_mhz} MS/s"),
                "use a rate from 1M to 128M, such as 20M",
            ));
        }
        let tuning = Self { rate_hz, center_hz, filter_hz: None };
        if tuning.channels().is_empty() {
            return Err(Error::new(
                ErrorKind::Settings,
                format!("{rate_mhz} MS/s about {center_mhz} MHz holds no whole BLE channel"),
                "check the centre frequency: the channels are 2 MHz wide, on the even MHz from 2402 to 2480",
            ));
        }
        Ok(tuning)
    }

    /// The same for a radio whose analogue filter is this wide. Channels beyond it do not count as heard.
    #[doc(hidden)]
    pub fn behind_filter(self, width_hz: Option<f64>) -> Result<Self> {
        let tuning = Self { filter_hz: width_hz.filter(|&width_hz| width_hz > 0.0 && width_hz < self.rate_hz), ..self };
        match tuning.filter_hz {
            Some(width_hz) if tuning.channels().is_empty() => Err(Error::new(
                ErrorKind::Settings,
                format!("a filter of {} MHz about {} MHz passes no BLE channel", width_hz / 1e6, self.center_hz / 1e6),
                "put the centre on a channel: an even MHz from 2402 to 2480",
            )),
            _ => Ok(tuning),
        }
    }

    /// The width of the analogue filter, where it is less than the rate.
    #[doc(hidden)]
    pub fn filter_hz(self) -> Option<f64> {
        self.filter_hz
    }

    /// Complex samples per second.
    pub fn rate_hz(self) -> f64 {
        self.rate_hz
    }

    /// The radio frequency that lies at zero in the samples.
    pub fn center_hz(self) -> f64 {
        self.center_hz
    }

    /// The channels that lie in the band. Below 2 MS/s that can only be one on the centre, where LE 1M still fits.
    pub fn channels(self) -> ChannelSet {
        let passed_hz = self.filter_hz.map_or(f64::INFINITY, |width_hz| width_hz / 2.0 - SIGNAL_HALF_WIDTH_HZ);
        let reach_hz = (self.rate_hz / 2.0 - CHANNEL_HALF_WIDTH_HZ).min(passed_hz).max(0.0) + EDGE_TOLERANCE_HZ;
        Channel::all().filter(|channel| (channel.frequency_hz() - self.center_hz).abs() <= reach_hz).collect()
    }

    /// The time of the sample with this number.
    #[doc(hidden)]
    pub fn time_of(self, sample: u64) -> Time {
        // In integers, so that a day's count still resolves nanoseconds.
        let rate_microhertz = (self.rate_hz * 1e6).round() as u128;
        let nanos = (u128::from(sample) * 1_000_000_000_000_000 + rate_microhertz / 2) / rate_microhertz;
        Time::from_nanos(i64::try_from(nanos).unwrap_or(i64::MAX))
    }
}

/// Samples in a type that the receiver reads directly. Full scale is 128, 32768 and 1.
#[derive(Clone, Debug, PartialEq)]
pub enum Samples {
    I8(Vec<Complex<i8>>),
    I16(Vec<Complex<i16>>),
    F32(Vec<Complex<f32>>),
}

impl Samples {
    pub fn len(&self) -> usize {
        match self {
            Self::I8(samples) => samples.len(),
            Self::I16(samples) => samples.len(),
            Self::F32(samples) => samples.len(),
        }
    }
}

impl Default for Samples {
    fn default() -> Self {
        Self::I8(Vec::new())
    }
}

/// Where a run of consecutive samples belongs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Placement {
    /// The centre may change between runs; the rate may not.
    pub tuning: Tuning,
    /// The first sample's number, counted from time zero. A jump forward is a gap of known size.
    pub first_sample: u64,
    /// Samples were lost just before this run, and `first_sample` does not account for them.
    pub after_uncounted_loss: bool,
}

/// A recording or a radio.
pub trait SampleSource: Send {
    /// Replaces `samples` with the next run, of any length, reusing its allocation.
    /// Gives `None` at the end. About 128 Ki samples a run suits the receiver.
    fn read(&mut self, samples: &mut Samples) -> Result<Option<Placement>>;
}

/// Consecutive hard decisions from a chip's LE 1M demodulator: unsynchronised and still whitened.
#[derive(Clone, Debug, PartialEq)]
pub struct BitBlock {
    pub channel: Channel,
    /// The start of the first bit.
    pub time: Time,
    /// One bit a byte, 0 or 1, earliest first.
    pub bits: Vec<u8>,
    /// Whether these bits directly continue the previous block's.
    pub continues: bool,
    pub level_dbm: Option<f32>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hackrf_between_two_channels_hears_ten() {
        assert_eq!(Tuning::new(20e6, 2441e6).unwrap().channels().len(), 10);
    }

    #[test]
    fn only_the_channels_inside_the_filter_are_heard() {
        let heard = |rate, filter| Tuning::new(rate, 2441e6)?.behind_filter(Some(filter)).map(|t| t.channels().len());
        let counts =
            [(20e6, 28e6), (20e6, 15e6), (20e6, 10e6), (4e6, 3.5e6), (4e6, 1.75e6)].map(|(r, f)| heard(r, f).ok());
        assert_eq!(counts, [Some(10), Some(8), Some(4), Some(2), None]);
    }

    #[test]
    fn refuses_impossible_settings() {
        for (rate, center) in
            [(0.9e6, 2440e6), (1e6, 2441e6), (200e6, 2440e6), (f64::NAN, 2440e6), (20e6, 915e6), (20e6, f64::NAN)]
        {
            assert_eq!(Tuning::new(rate, center).unwrap_err().kind(), ErrorKind::Settings);
        }
    }

    #[test]
    fn sample_times_stay_exact_for_a_year() {
        let year = 365 * 86_400;
        let time = Tuning::new(20e6, 2441e6).unwrap().time_of(year * 20_000_000 + 1);
        assert_eq!(time.as_nanos(), year as i64 * 1_000_000_000 + 50);
    }
}
