//! Summaries of a sample. Each is `None` for an empty one.

use std::collections::BTreeMap;

use serde::{Serialize, Serializer};

/// The median of the absolute values of a normal variable, in standard deviations.
const MEDIAN_ABSOLUTE_NORMAL: f64 = 0.6745;

pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.into_iter().fold((0.0, 0), |(sum, count), value| (sum + value, count + 1));
    share(1, count).map(|weight| sum * weight)
}

pub(crate) fn rms(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    mean(values.into_iter().map(|value| value * value)).map(f64::sqrt)
}

/// The value that `share` of the others lie below.
pub(crate) fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<_> = values.into_iter().collect();
    let rank = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    Some(*values.select_nth_unstable_by(rank, f64::total_cmp).1)
}

pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}

/// The standard deviation of values around zero, unmoved by a minority of outliers.
pub(crate) fn robust_sigma(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    median(values.into_iter().map(f64::abs)).map(|median| median / MEDIAN_ABSOLUTE_NORMAL)
}

/// The standard deviation of a random walk after one second, from (seconds, value) in order of time.
///
/// Steps of about that length are measured, since real clocks are smoother than a walk over
/// milliseconds. The walk's mean slope has been taken out, which shortens long steps.
pub(crate) fn walk_per_root_second(walk: &[(f64, f64)]) -> Option<f64> {
    const LEAST_STEPS: f64 = 16.0;
    let span_s = walk.last()?.0 - walk[0].0;
    let lag_s = (span_s / LEAST_STEPS).min(1.0);
    rms(walk.iter().filter_map(|&(time_s, value)| {
        let (later_s, later) = walk.get(walk.partition_point(|point| point.0 <= time_s + lag_s))?;
        let share_of_span = (later_s - time_s) / span_s;
        (share_of_span < 0.5).then(|| (later - value) / ((later_s - time_s) * (1.0 - share_of_span)).sqrt())
    }))
}

pub(crate) fn share(part: usize, whole: usize) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

/// Magnitudes in microseconds, counted in bins of constant ratio, so that any number of them fits.
#[derive(Clone, Debug, Default)]
pub(crate) struct Distribution(BTreeMap<i32, usize>);

/// One point of a complementary cumulative distribution.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Exceedance {
    pub error_us: f64,
    pub share_above: f64,
}

impl Distribution {
    const BINS_PER_DECADE: f64 = 20.0;
    /// One nanosecond, below which times are not told apart.
    const LEAST_US: f64 = 1e-3;

    pub fn add(&mut self, micros: f64) {
        let bin = (Self::BINS_PER_DECADE * micros.abs().max(Self::LEAST_US).log10()).floor();
        *self.0.entry(bin as i32).or_default() += 1;
    }

    /// At the lower edge of each bin that holds a value.
    pub fn exceedances(&self) -> Vec<Exceedance> {
        let total: usize = self.0.values().sum();
        let mut above = total;
        let point = |(&bin, count): (&i32, &usize)| {
            let share_above = above as f64 / total as f64;
            above -= count;
            Exceedance { error_us: 10f64.powf(f64::from(bin) / Self::BINS_PER_DECADE), share_above }
        };
        self.0.iter().map(point).collect()
    }
}

impl FromIterator<f64> for Distribution {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut distribution = Self::default();
        values.into_iter().for_each(|micros| distribution.add(micros));
        distribution
    }
}

impl Serialize for Distribution {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.exceedances().serialize(serializer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn summarises_a_sample() {
        let sample = [4.0, -3.0, 0.0, 0.0];
        assert_eq!((mean(sample), rms(sample), quantile(sample, 1.0)), (Some(0.25), Some(2.5), Some(4.0)));
        assert_eq!((mean([]), median([]), share(0, 0)), (None, None, None));
    }

    #[test]
    fn a_distribution_gives_the_share_above_each_size() {
        let points = [1.05, -1.01, 10.5, 100.5].into_iter().collect::<Distribution>().exceedances();
        let points: Vec<_> = points.iter().map(|point| (point.error_us, point.share_above)).collect();
        assert_eq!(points, [(1.0, 1.0), (10.0, 0.5), (100.0, 0.25)]);
    }
}
