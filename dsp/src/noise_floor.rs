//! Each channel's own noise level, so that there is no squelch to set: a running mean of the power, censored of what
//! lies above it. It assumes that the channel is quiet for an eighth of the time, at least once in 20 ms.

/// A span with this many times the floor's power holds a signal. That is 2.8 standard deviations of 32 samples of
/// noise.
const QUIET_RATIO: f32 = 1.5;
/// So does a group of spans this much above it, which is two and a half standard deviations. Without that, packets
/// below the noise would raise the floor and hide each other.
const QUIET_GROUP_RATIO: f32 = 1.15;
const GROUP: usize = 8;
/// The mean of the noise is about this many times its quietest span in a batch, which lies two deviations below it.
const MEAN_OVER_LEAST: f32 = 1.5;
/// Spans that the running mean remembers: 20 ms, which gives the floor to under 1 %.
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
        let (limit, total, mut sum, mut quiet) = (QUIET_RATIO * self.power, spans.len(), 0.0, 0.0);
        for spans in spans.as_chunks::<GROUP>().0 {
            let own_sum: f32 = spans.iter().map(|&power| if power <= limit { power } else { 0.0 }).sum();
            let own_quiet = spans.iter().filter(|&&power| power <= limit).count() as f32;
            if own_sum <= QUIET_GROUP_RATIO * self.power * own_quiet || self.spans_averaged == 0.0 {
                (sum, quiet) = (sum + own_sum, quiet + own_quiet);
            }
        }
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
