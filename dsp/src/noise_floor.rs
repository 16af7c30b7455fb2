//! Each channel's own noise level, so that there is no squelch to set.

/// A span this much above the floor holds a signal.
const QUIET_RATIO: f32 = 1.5;
/// The mean of the noise is about this much above its quietest span in a batch.
const MEAN_OVER_LEAST: f32 = 1.5;
/// Spans that the running mean remembers.
const MEMORY: f32 = 512.0;
/// The longest packet fills about 430 spans; what lasts longer is the new floor.
const BUSY_SPANS_LIMIT: usize = 512;

/// The mean power of one channel's quiet spans of about 40 µs.
#[derive(Clone, Copy)]
pub(crate) struct NoiseFloor {
    power: f32,
    spans_averaged: f32,
    busy_spans: usize,
}

impl Default for NoiseFloor {
    fn default() -> Self {
        Self { power: f32::INFINITY, spans_averaged: 0.0, busy_spans: 0 }
    }
}

impl NoiseFloor {
    pub fn power(self) -> f32 {
        self.power
    }

    /// Takes in the mean powers of the next few dozen spans.
    pub fn update(&mut self, spans: &[f32]) {
        // Powers order as their bits do, and the least of integers needs no care for NaN.
        let least = spans.iter().map(|power| power.to_bits()).min().map_or(f32::INFINITY, f32::from_bits);
        if MEAN_OVER_LEAST * least < self.power / 2.0 || self.busy_spans > BUSY_SPANS_LIMIT {
            *self = Self { power: MEAN_OVER_LEAST * least, ..Self::default() };
        }
        let (limit, total) = (QUIET_RATIO * self.power, spans.len());
        // Side by side, so that no addition waits for the one before.
        let mut sums = [0.0; 8];
        for spans in spans.chunks(sums.len()) {
            sums.iter_mut().zip(spans).for_each(|(sum, &power)| *sum += if power <= limit { power } else { 0.0 });
        }
        let (sum, quiet) = (sums.iter().sum::<f32>(), spans.iter().filter(|&&power| power <= limit).count() as f32);
        // A few quiet spans are no more than the low tail of a raised floor.
        self.busy_spans = if quiet * 8.0 < total as f32 { self.busy_spans + total } else { 0 };
        if quiet > 0.0 {
            self.spans_averaged = (self.spans_averaged + quiet).min(MEMORY);
            self.power += (sum - quiet * self.power) / self.spans_averaged;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(floor: &mut NoiseFloor, batches: usize, spans: [f32; 4]) -> f32 {
        (0..batches).for_each(|_| floor.update(&spans.repeat(16)));
        floor.power()
    }

    #[test]
    fn ignores_signals_but_follows_a_change_of_gain() {
        let mut floor = NoiseFloor::default();
        assert!((after(&mut floor, 3, [0.8, 1.2, 500.0, 500.0]) - 1.0).abs() < 0.01);
        assert!((after(&mut floor, 7, [500.0; 4]) - 1.0).abs() < 0.01, "one long packet");
        assert!((after(&mut floor, 12, [80.0, 120.0, 90.0, 110.0]) - 100.0).abs() < 1.0);
        assert!((after(&mut floor, 1, [0.8, 1.2, 0.9, 1.1]) - 1.0).abs() < 0.01);
    }
}
