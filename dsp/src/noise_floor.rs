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
    pub fn update(&mut self, spans: impl Iterator<Item = f32> + Clone) {
        let guess = MEAN_OVER_LEAST * spans.clone().fold(f32::INFINITY, f32::min);
        if guess < self.power / 2.0 || self.busy_spans > BUSY_SPANS_LIMIT {
            *self = Self { power: guess, ..Self::default() };
        }
        let (mut sum, mut quiet, mut total) = (0.0, 0.0, 0);
        for power in spans {
            let is_quiet = power <= QUIET_RATIO * self.power;
            sum += if is_quiet { power } else { 0.0 };
            quiet += f32::from(u8::from(is_quiet));
            total += 1;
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
        (0..batches).for_each(|_| floor.update(spans.into_iter().cycle().take(64)));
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
