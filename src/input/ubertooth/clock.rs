//! The Ubertooth's counter of 100 ns ticks, and its wraps.

use crate::time::Time;

const TICK_NANOS: i64 = 100;
const TICKS_PER_SECOND: i64 = 1_000_000_000 / TICK_NANOS;

/// Where the ticks wrap and carry into `clkn_high`: after 327.68 s.
const SHORT_WRAP: i64 = 3125 << 20;

/// Where they wrap in the packet follower since 2018, which leaves `clkn_high` at zero.
const LONG_WRAP: i64 = 1 << 32;

/// The host assumes the long wrap, so its record times jump by this much at each short one.
pub(in crate::input) const FALSE_WRAP_JUMP_S: f64 = (LONG_WRAP - SHORT_WRAP) as f64 / TICKS_PER_SECOND as f64;

/// The clock as a record holds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ClockReading {
    pub high: u8,
    pub ticks: u32,
}

impl ClockReading {
    /// The reading at `time`, with the short wrap.
    pub fn at(time: Time) -> Self {
        let ticks = time.as_nanos().saturating_add(TICK_NANOS / 2).div_euclid(TICK_NANOS);
        Self { high: ticks.div_euclid(SHORT_WRAP) as u8, ticks: ticks.rem_euclid(SHORT_WRAP) as u32 }
    }

    pub(super) fn fits_short_wrap(self) -> bool {
        i64::from(self.ticks) < SHORT_WRAP
    }
}

/// Turns readings into elapsed time.
#[derive(Clone, Default)]
pub(in crate::input) struct Unwrapper {
    previous: Option<ClockReading>,
    has_long_wrap: bool,
    elapsed: i64,
}

impl Unwrapper {
    pub fn seconds_since_first(&mut self, reading: ClockReading) -> f64 {
        self.has_long_wrap |= !reading.fits_short_wrap();
        if let Some(previous) = self.previous.replace(reading) {
            let step = i64::from(reading.ticks) - i64::from(previous.ticks);
            // Signed, so that the step to a damaged reading is undone by the step back from it.
            let carries = i64::from(reading.high.wrapping_sub(previous.high) as i8);
            let wrapped = match (carries, step < -TICKS_PER_SECOND) {
                (0, true) if self.has_long_wrap => LONG_WRAP,
                (0, true) => SHORT_WRAP,
                _ => carries * SHORT_WRAP,
            };
            self.elapsed = self.elapsed.saturating_add(step + wrapped);
        }
        self.elapsed as f64 / TICKS_PER_SECOND as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn elapsed(readings: &[(u8, u32)]) -> f64 {
        let mut unwrapper = Unwrapper::default();
        readings.iter().fold(0.0, |_, &(high, ticks)| unwrapper.seconds_since_first(ClockReading { high, ticks }))
    }

    #[test]
    fn runs_on_through_each_kind_of_wrap() {
        assert_eq!(elapsed(&[(7, 3_276_799_000), (8, 3000)]), 400e-6);
        assert_eq!(elapsed(&[(255, 3_276_799_000), (0, 3000)]), 400e-6);
        assert_eq!(elapsed(&[(0, 3_276_799_000), (0, 3000)]), 400e-6);
        assert_eq!(elapsed(&[(0, u32::MAX - 999), (0, 3000)]), 400e-6);
        assert_eq!(elapsed(&[(1, 0), (4, 0)]), 983.04);
    }

    #[test]
    fn a_small_step_back_is_no_wrap() {
        assert_eq!(elapsed(&[(0, 5000), (0, 4000), (0, 9000)]), 400e-6);
    }
}
