//! The distribution of timing errors, as reports and JSON give it.

use serde::{Serialize, Serializer};

use crate::statistics::LogHistogram;

const BINS_PER_DECADE: u32 = 20;
/// One nanosecond, below which times are not told apart.
const LEAST_US: f64 = 1e-3;

/// The magnitudes of errors, in microseconds.
#[derive(Clone, Debug)]
pub(crate) struct Distribution(LogHistogram);

/// One point of a complementary cumulative distribution.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Exceedance {
    pub error_us: f64,
    pub share_above: f64,
}

impl Distribution {
    pub fn add(&mut self, micros: f64) {
        self.0.add(micros);
    }

    /// At the lower edge of each bin that holds a value.
    pub fn exceedances(&self) -> Vec<Exceedance> {
        self.0.exceedances().map(|(error_us, share_above)| Exceedance { error_us, share_above }).collect()
    }
}

impl Default for Distribution {
    fn default() -> Self {
        Self(LogHistogram::new(BINS_PER_DECADE, LEAST_US))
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
