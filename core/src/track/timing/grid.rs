//! The anchor points of a link's numbered events, and which of them a packet belongs to.
//!
//! ```text
//! anchor(n) = origin + n · period + x(t)        x: the offset of the clock model
//! ```
//!
//! The second is data association by maximum a posteriori. A packet is the central's at the anchor, the peripheral's
//! answer, a later one of the event, or a stray. It assumes that errors follow Student's t.

use crate::clock::ClockNoise;
use crate::clock::ClockState;
use crate::packet::Role;
use crate::time::Time;
use crate::track::sighting::Sighting;
use crate::track::tuning::{
    AMBIGUOUS_SIGMA, CLOCK_JUMPS, LATE_CENTRAL, LATE_PERIPHERAL, LATEST_S, MAX_RATE, RATE_STEP, STRAY_SIGHTINGS,
    SURPRISING_SIGMAS, TICK_VARIANCE,
};

/// A straight line of events, and the drift away from it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AnchorGrid {
    pub(super) origin: Time,
    pub(super) period: f64,
    pub(super) state: ClockState,
    pub(super) noise: ClockNoise,
}

/// A predicted anchor point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PredictedAnchor {
    pub time: Time,
    /// In s².
    pub variance: f64,
}

/// The likeliest account of a sighting.
#[derive(Clone, Copy, Debug)]
pub(in crate::track) struct Association {
    pub event: i64,
    /// The central at the anchor, the peripheral answering an empty packet, or `None` for a later packet.
    pub opener: Option<Role>,
    /// The anchor that follows from that.
    pub anchor: Option<Time>,
    pub expected: PredictedAnchor,
}

impl Association {
    pub fn is_on_time(&self) -> bool {
        self.anchor.is_some() && !self.is_surprising()
    }

    pub fn is_surprising(&self) -> bool {
        let error = self.anchor.map_or(0.0, |anchor| anchor.seconds_since(self.expected.time));
        error * error > SURPRISING_SIGMAS.powi(2) * self.expected.variance
    }
}

impl AnchorGrid {
    pub(super) fn through(event: i64, anchor: Time, period: f64, rate_variance: f64, noise: ClockNoise) -> Self {
        let origin = anchor.plus_seconds(-(event as f64) * period);
        Self { origin, period, state: ClockState::first(anchor, 0.0, rate_variance, noise), noise }
    }

    fn rate(&self) -> f64 {
        self.state.rate.clamp(-MAX_RATE, MAX_RATE)
    }

    /// Seconds from one anchor to the next.
    pub fn period(&self) -> f64 {
        self.period / (1.0 - self.rate())
    }

    /// The variance of the period as a share of itself.
    pub(in crate::track) fn rate_variance(&self) -> f64 {
        self.state.rate_variance
    }

    /// The variance of the time between two anchors.
    pub(in crate::track) fn gap_variance(&self, gap: f64) -> f64 {
        self.noise.gap_variance(gap) + self.state.rate_variance * gap * gap
    }

    pub(super) fn offset_of(&self, event: i64, anchor: Time) -> f64 {
        anchor.seconds_since(self.origin) - event as f64 * self.period
    }

    pub fn expect(&self, event: i64) -> PredictedAnchor {
        let ahead = self.state.offset - self.offset_of(event, self.state.time);
        let time = self.state.time.plus_seconds(ahead / (1.0 - self.rate()));
        PredictedAnchor {
            time,
            variance: self.state.at(time, self.noise).offset_variance.max(0.0) + self.noise.jitter_variance,
        }
    }

    /// The last event to start by `time`.
    pub fn event_at(&self, time: Time) -> i64 {
        let offset = self.state.offset + self.rate() * time.seconds_since(self.state.time);
        ((time.seconds_since(self.origin) - offset) / self.period).floor() as i64
    }

    pub(in crate::track) fn nearest_event(&self, time: Time) -> i64 {
        self.event_at(time.plus_seconds(self.period / 2.0))
    }

    /// With every anchor less sure by `variance`.
    pub(in crate::track) fn widened(mut self, variance: f64) -> Self {
        self.state.offset_variance += variance;
        self
    }

    /// On the same clock, with the period multiplied by `stretch` and `event` at `anchor`.
    pub(in crate::track) fn retimed(mut self, event: i64, anchor: Time, stretch: f64) -> Self {
        self.period *= stretch;
        self.origin = anchor.plus_seconds(-(event as f64) * self.period - self.state.at(anchor, self.noise).offset);
        self
    }

    /// Whether the time of `event` is too unsure to tell it from its neighbours.
    fn is_ambiguous(&self, expected: PredictedAnchor) -> bool {
        expected.variance > (AMBIGUOUS_SIGMA * self.period).powi(2)
    }

    /// Weighs the ways in which a sighting may have come about. `None` if it is most likely a stray.
    pub(in crate::track) fn place(&self, sighting: &Sighting) -> Option<Association> {
        self.place_after_gap(sighting, 0.0)
    }

    /// The same, allowing for a step in the rate during the `gap`, in seconds, since the last anchor.
    pub(in crate::track) fn place_after_gap(&self, sighting: &Sighting, gap: f64) -> Option<Association> {
        let central = sighting.central_probability();
        let delay = sighting.reply_delay();
        let latest = (LATEST_S * sighting.phy.symbols_per_bit() as f64).min(self.period);
        let late_density = (central * LATE_CENTRAL + (1.0 - central) * LATE_PERIPHERAL) / latest;

        let mut best = (STRAY_SIGHTINGS / self.period, None);
        let before = self.event_at(sighting.time);
        for event in [before, before.saturating_add(1)] {
            let expected = self.expect(event);
            if self.is_ambiguous(expected) {
                continue;
            }
            let after = sighting.time.seconds_since(expected.time);
            let variance = expected.variance + sighting.time_variance();
            let step_variance = (RATE_STEP * gap).powi(2);
            let after_reply = after - delay.as_secs_f64();
            let accounts = [
                (central * density(after, variance, step_variance), Some((Role::Central, sighting.time))),
                (
                    (1.0 - central) * density(after_reply, variance, step_variance),
                    Some((Role::Peripheral, sighting.time - delay)),
                ),
                (if after_reply > 0.0 && after < latest { late_density } else { 0.0 }, None),
            ];
            for (weight, opening) in accounts {
                if weight > best.0 {
                    let (opener, anchor) = opening.unzip();
                    best = (weight, Some(Association { event, opener, anchor, expected }));
                }
            }
        }
        best.1
    }
}

/// The density of an anchor's error. A link that has kept perfect time may still slip by a tick of
/// its sleep clock, or have changed its rate.
fn density(error: f64, variance: f64, step_variance: f64) -> f64 {
    student(error, variance) + CLOCK_JUMPS * student(error, variance + TICK_VARIANCE + step_variance)
}

/// Student's t with four degrees of freedom, since real clocks jump now and then.
pub(super) fn student(error: f64, variance: f64) -> f64 {
    let spread = 1.0 + error * error / (4.0 * variance);
    0.375 / (spread * spread * (spread * variance).sqrt())
}
