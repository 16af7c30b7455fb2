//! Steps in a link's rate, as when its central switches between two clocks, and the score of its timing forecasts.
//!
//! This is innovation-based manoeuvre detection. Two innovations in a row beyond four standard deviations, and of one
//! sign, mean that the rate or the offset has jumped. The Kalman filter's covariance is then opened, so that it
//! learns both anew. It assumes that lone outliers are bad time stamps.

use crate::clock::{ClockNoise, ClockState, Innovation};
use crate::time::Time;
use crate::track::tuning::{
    INCONSISTENT_NIS, LEAST_WATCHED_S, MOST_NIS, NIS_LEARNING_RATE, RATE_STEP, STEP_MEASURED_BY, STEP_SIGMAS,
};

fn is_large(Innovation { error, variance }: Innovation) -> bool {
    error * error > STEP_SIGMAS * STEP_SIGMAS * variance
}

/// Whether two innovations in a row show a step. `second` is worked out only if it is needed.
pub(super) fn is_step(first: Innovation, second: impl FnOnce() -> Option<Innovation>) -> bool {
    is_large(first) && second().is_some_and(|second| is_large(second) && second.error * first.error > 0.0)
}

/// Whether a step would stand out from this estimate. An erratic clock's filter follows one unaided.
pub(super) fn would_show(state: &ClockState) -> bool {
    STEP_SIGMAS * STEP_SIGMAS * state.rate_variance < RATE_STEP * RATE_STEP
}

/// Makes room in `state` for a step that has so far led to this `error`, in seconds.
pub(super) fn open(state: &mut ClockState, error: f64) {
    state.offset_variance += error * error;
    state.rate_variance += RATE_STEP * RATE_STEP;
}

/// What a link's latest innovations say of its forecasts.
pub(super) struct TimingScore {
    since: Time,
    /// The last innovation, if it may be the start of a step, and the seconds in which it built up.
    suspect: Option<(Innovation, f64)>,
    mean_nis: f64,
    last_anchor: Time,
    /// The rate before the last step, and the anchors until its size is known.
    unmeasured: Option<(f64, u8)>,
    squared_steps: f64,
}

impl TimingScore {
    pub fn new(since: Time) -> Self {
        Self { since, suspect: None, mean_nis: 1.0, last_anchor: since, unmeasured: None, squared_steps: 0.0 }
    }

    /// Takes the innovation of an anchor, from a filter in this `state`. Says whether it confirms a step.
    pub fn note(&mut self, anchor: Time, innovation: Innovation, state: &ClockState) -> bool {
        let rate = state.rate;
        let gap = anchor.seconds_since(std::mem::replace(&mut self.last_anchor, anchor));
        let first = self.suspect.take();
        if would_show(state) && first.is_some_and(|(first, _)| is_step(first, || Some(innovation))) {
            (self.mean_nis, self.unmeasured) = (1.0, Some((rate, STEP_MEASURED_BY)));
            return true;
        }
        self.suspect = (is_large(innovation) && gap > 0.0 && first.is_none()).then_some((innovation, gap));
        let nis = (innovation.error.powi(2) / innovation.variance).min(MOST_NIS);
        self.mean_nis += NIS_LEARNING_RATE * (nis - self.mean_nis);
        if let Some((before, anchors)) = self.unmeasured.take() {
            self.unmeasured = anchors.checked_sub(1).map(|anchors| (before, anchors));
            self.squared_steps += if anchors == 0 { (rate - before).powi(2) } else { 0.0 };
        }
        false
    }

    pub fn has_suspect(&self) -> bool {
        self.suspect.is_some()
    }

    /// Widens a filter's estimate for forecasting: by as much as its recent errors exceeded their variance, for a
    /// step that may have begun, and for steps like the past ones.
    pub fn widen(&self, state: &mut ClockState, noise: &mut ClockNoise) {
        let scale = (self.mean_nis / INCONSISTENT_NIS).max(1.0);
        for variance in [
            &mut state.offset_variance,
            &mut state.covariance,
            &mut state.rate_variance,
            &mut noise.jitter_variance,
            &mut noise.wander_variance,
            &mut noise.rate_wander_variance,
        ] {
            *variance *= scale;
        }
        if let Some((Innovation { error, .. }, gap)) = self.suspect {
            // It is as likely to be a bad time stamp.
            state.offset_variance += error * error / 2.0;
            state.rate_variance += (error / gap).abs().min(2.0 * RATE_STEP).powi(2) / 2.0;
        }
        noise.rate_wander_variance += self.squared_steps / state.time.seconds_since(self.since).max(LEAST_WATCHED_S);
    }
}
