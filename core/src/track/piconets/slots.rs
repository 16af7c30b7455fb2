//! A piconet's slots on the receiver's clock.
//!
//! Slot n starts at `origin + n · 625 µs + x`, where `x` is the offset of the [clock model](crate::clock). It assumes
//! that both sides start their packets on the central's slots.

use crate::classic::SLOT;
use crate::clock::{ClockNoise, ClockState};
use crate::time::Time;

/// The specification's 1 µs of jitter. The wander is chosen by judgement, for two crystals at room temperature.
const NOISE: ClockNoise = ClockNoise::from_sigmas(1e-6, 2e-6, 1e-7);
/// The specification's 20 ppm, and a radio that may be twice as bad.
const RATE_SIGMA: f64 = 60e-6;
/// In seconds: the specification's receive window.
const WINDOW_S: f64 = 10e-6;
const GATE_SIGMAS: f64 = 4.0;
/// In seconds. Beyond a quarter of a slot, the nearest slot is too often the wrong one.
const LARGEST_SIGMA_S: f64 = 156e-6;

#[derive(Clone, Copy)]
pub(crate) struct SlotGrid {
    origin: Time,
    state: ClockState,
}

impl SlotGrid {
    /// A grid whose `slot` starts at `time`.
    pub(super) fn through(time: Time, slot: i64) -> Self {
        let origin = Time::from_nanos(time.as_nanos().saturating_sub(nanos_of(slot)));
        Self { origin, state: ClockState::first(time, 0.0, RATE_SIGMA * RATE_SIGMA, NOISE) }
    }

    /// The slot that starts nearest to `time`.
    pub fn nearest(&self, time: Time) -> i64 {
        ((time.seconds_since(self.origin) - self.state.at(time, NOISE).offset) / SLOT.as_secs_f64()).round() as i64
    }

    /// When a packet in `slot` starts, and the standard deviation of that in seconds.
    pub fn start_of(&self, slot: i64) -> (Time, f64) {
        let nominal = Time::from_nanos(self.origin.as_nanos().saturating_add(nanos_of(slot)));
        let state = self.state.at(nominal.plus_seconds(self.state.offset), NOISE);
        (nominal.plus_seconds(state.offset), (state.offset_variance + NOISE.jitter_variance).sqrt())
    }

    /// Whether the slots can still be counted at `time`.
    pub(super) fn reaches(&self, time: Time) -> bool {
        self.start_of(self.nearest(time)).1 <= LARGEST_SIGMA_S
    }

    /// Takes the start of a packet, and gives its slot. `None` if it is off the grid.
    pub(super) fn place(&mut self, time: Time) -> Option<i64> {
        let slot = self.nearest(time);
        let (expected, sigma_s) = self.start_of(slot);
        let error_s = time.seconds_since(expected);
        (error_s.abs() <= WINDOW_S + GATE_SIGMAS * sigma_s).then(|| {
            self.state = self.state.at(time, NOISE);
            self.state.update_robustly(self.state.offset + error_s, NOISE.jitter_variance);
            slot
        })
    }
}

fn nanos_of(slots: i64) -> i64 {
    slots.saturating_mul(SLOT.as_nanos() as i64)
}
