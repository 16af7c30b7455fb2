//! Summaries of a sample. Each is `None` for an empty one.

use std::collections::BTreeMap;

pub use hopcast_dsp::quantile_in_place;

/// The median of the absolute values of a normal variable, in standard deviations.
const MEDIAN_ABSOLUTE_NORMAL: f64 = 0.6745;

/// The arithmetic mean.
pub fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.into_iter().fold((0.0, 0), |(sum, count), value| (sum + value, count + 1));
    share(1, count).map(|weight| sum * weight)
}

/// The root mean square.
pub fn rms(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    mean(values.into_iter().map(|value| value * value)).map(f64::sqrt)
}

/// The value that `share` of the others lie below, by nearest rank. Half-way between two ranks it is the higher.
pub fn quantile<T: Copy + Into<f64>>(values: impl IntoIterator<Item = T>, share: f64) -> Option<T> {
    quantile_in_place(&mut values.into_iter().collect::<Vec<_>>(), share)
}

/// The middle value, or the higher of the two in the middle.
pub fn median<T: Copy + Into<f64>>(values: impl IntoIterator<Item = T>) -> Option<T> {
    quantile(values, 0.5)
}

/// The standard deviation of values around zero from their median absolute deviation (MAD), which a
/// minority of outliers does not move.
pub fn robust_sigma(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    median(values.into_iter().map(f64::abs)).map(|median| median / MEDIAN_ABSOLUTE_NORMAL)
}

/// The probability that a standard normal variable is below `z`, to 1e-7 (Abramowitz and Stegun, 26.2.17).
pub fn normal_cdf(z: f64) -> f64 {
    if z.abs() > 6.0 {
        return if z > 0.0 { 1.0 } else { 0.0 };
    }
    let t = 1.0 / (1.0 + 0.231_641_9 * z.abs());
    let terms = [1.330_274_429, -1.821_255_978, 1.781_477_937, -0.356_563_782, 0.319_381_530];
    let density = (-z * z / 2.0).exp() / std::f64::consts::TAU.sqrt();
    let tail = density * terms.iter().fold(0.0, |sum, term| (sum + term) * t);
    if z > 0.0 { 1.0 - tail } else { tail }
}

/// The probability that has these log odds.
pub fn logistic(log_odds: f64) -> f64 {
    1.0 / (1.0 + (-log_odds).exp())
}

/// `part` over `whole`.
pub fn share(part: usize, whole: usize) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

/// Magnitudes, counted in bins of constant ratio, so that any number of them fits in little memory.
#[derive(Clone, Debug)]
pub struct LogHistogram {
    bins_per_decade: f64,
    least: f64,
    counts: BTreeMap<i32, u64>,
}

impl LogHistogram {
    /// Magnitudes below `least`, which must be positive, count as that.
    pub const fn new(bins_per_decade: u32, least: f64) -> Self {
        Self { bins_per_decade: bins_per_decade as f64, least, counts: BTreeMap::new() }
    }

    /// Counts the magnitude of `value`.
    pub fn add(&mut self, value: f64) {
        let bin = (self.bins_per_decade * value.abs().max(self.least).min(f64::MAX).log10()).floor();
        *self.counts.entry(bin as i32).or_default() += 1;
    }

    /// How many values were added.
    pub fn count(&self) -> u64 {
        self.counts.values().sum()
    }

    /// The upper edge of the first bin by which `share` of the values are counted.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let (wanted, mut below) = (share * self.count() as f64, 0);
        let (bin, _) = self.counts.iter().find(|&(_, count)| {
            below += count;
            below as f64 >= wanted
        })?;
        Some(self.lower_edge(bin + 1))
    }

    /// The complementary cumulative distribution: each occupied bin's lower edge, and the share of values from there up.
    pub fn exceedances(&self) -> impl Iterator<Item = (f64, f64)> {
        let total = self.count();
        let mut above = total;
        self.counts.iter().map(move |(&bin, count)| {
            let share_above = above as f64 / total as f64;
            above -= count;
            (self.lower_edge(bin), share_above)
        })
    }

    fn lower_edge(&self, bin: i32) -> f64 {
        10f64.powf(f64::from(bin) / self.bins_per_decade)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn summarises_a_sample() {
        let sample = [4.0, -3.0, 1.0, 0.0];
        assert_eq!((mean(sample), rms([3.0, -3.0]), quantile(sample, 1.0)), (Some(0.5), Some(3.0), Some(4.0)));
        assert_eq!((median(sample), median([2_u32, 9, 4])), (Some(1.0), Some(4)));
        assert_eq!((mean([]), median::<f32>([]), share(0, 0)), (None, None, None));
    }

    #[test]
    fn the_normal_distribution_agrees_with_its_tables() {
        for (z, below) in [(0.0, 0.5), (1.0, 0.841_344_7), (-1.96, 0.024_997_9), (-9.0, 0.0)] {
            assert!((normal_cdf(z) - below).abs() < 2e-7, "{z}");
        }
    }

    #[test]
    fn a_histogram_gives_the_share_above_each_size_and_rounds_quantiles_up() {
        let mut histogram = LogHistogram::new(20, 1e-3);
        assert_eq!(histogram.quantile(0.5), None);
        [1.05, -1.01, 10.5, 100.5].into_iter().for_each(|value| histogram.add(value));
        assert_eq!(histogram.exceedances().collect::<Vec<_>>(), [(1.0, 1.0), (10.0, 0.5), (100.0, 0.25)]);
        assert!((10.5..11.3).contains(&histogram.quantile(0.75).unwrap()));
    }
}
