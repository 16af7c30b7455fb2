//! When a train's events fall: a bank of Kalman filters on the shared [clock model](crate::clock).
//!
//! Event `n` is due at `origin + n · period + x`, where `x` is the clock's offset. Nothing says what kind of clock
//! a stranger keeps, so one filter runs for each kind, and the one with the best recent likelihood is used. The
//! jitter follows the median of the innovations. It assumes that the period never steps.

use super::search::FoundGrid;
use crate::clock::{ClockNoise, ClockState};
use crate::time::Time;

/// The random walks of offset, in s/√s, and of rate, in 1/√s: a crystal heard through a cheap radio, a sleep
/// clock, and the mains. Chosen by judgement, a decade or more apart.
const WANDERS: [(f64, f64); 3] = [(2e-6, 0.1e-6), (30e-6, 5e-6), (200e-6, 200e-6)];
/// Each likelihood is multiplied by this at each event.
const FORGETTING: f64 = 0.98;
/// The lead that a looser filter needs, in nats.
const PARSIMONY: f64 = 2.0;
/// The receiver times a burst to a cell of 5 µs.
const LEAST_JITTER_S: f64 = 3e-6;
/// The jitter moves by this factor at each event.
const JITTER_STEP: f64 = 1.07;
/// The median of a squared normal variable.
const MEDIAN_SQUARED: f64 = 0.455;

pub(super) struct TrainClock {
    origin: Time,
    nominal_s: f64,
    pub jitter_s: f64,
    filters: [(ClockState, f64); WANDERS.len()],
    best: usize,
}

impl TrainClock {
    pub fn new(grid: &FoundGrid) -> Self {
        // The train goes over the search's bursts again, which must not count twice.
        let distrust = 4.0;
        let state = ClockState {
            offset_variance: distrust * grid.time_variance,
            ..ClockState::first(grid.first, 0.0, distrust * grid.rate_variance, ClockNoise::default())
        };
        let filters = [(state, 0.0); WANDERS.len()];
        Self { origin: grid.first, nominal_s: grid.period_s, jitter_s: grid.jitter_s, filters, best: 0 }
    }

    pub fn period_s(&self) -> f64 {
        self.nominal_s * (1.0 + self.filters[self.best].0.rate)
    }

    fn predicted(&self, filter: usize, event: i64) -> ClockState {
        let (wander, rate_wander) = WANDERS[filter];
        let nominal = self.origin.plus_seconds(event as f64 * self.nominal_s);
        self.filters[filter].0.at(nominal, ClockNoise::from_sigmas(self.jitter_s, wander, rate_wander))
    }

    /// The time of an event on the grid, and its variance without the jitter.
    pub fn expect(&self, event: i64) -> (Time, f64) {
        let state = self.predicted(self.best, event);
        (state.time.plus_seconds(state.offset), state.offset_variance)
    }

    /// The last event that is due by `time`, reckoned from one that is `near`.
    pub fn event_at(&self, time: Time, near: i64) -> i64 {
        near.saturating_add((time.seconds_since(self.expect(near).0) / self.period_s()).floor() as i64)
    }

    pub fn update(&mut self, event: i64, time: Time) {
        let (jitter_variance, mut is_wide) = (self.jitter_s.powi(2), false);
        for filter in 0..WANDERS.len() {
            let mut state = self.predicted(filter, event);
            let offset = time.seconds_since(state.time);
            let variance = state.offset_variance + jitter_variance;
            let squared = (offset - state.offset).powi(2) / variance;
            is_wide |= filter == self.best && squared > MEDIAN_SQUARED;
            state.update_robustly(offset, jitter_variance);
            let likelihood = FORGETTING * self.filters[filter].1 - (squared.min(16.0) + variance.ln()) / 2.0;
            self.filters[filter] = (state, likelihood);
        }
        let merit = |filter: usize| self.filters[filter].1 - PARSIMONY * filter as f64;
        self.best = (0..WANDERS.len()).max_by(|&a, &b| merit(a).total_cmp(&merit(b))).unwrap_or(0);
        let jitter_s = if is_wide { self.jitter_s * JITTER_STEP } else { self.jitter_s / JITTER_STEP };
        self.jitter_s = jitter_s.min(self.nominal_s / 16.0).max(LEAST_JITTER_S);
    }
}
