//! How soon a link's channel map will change again, as a renewal process with log-logistic gaps.
//!
//! ```text
//! P(no change for t seconds after the last) = 1 / (1 + (t / median)^shape)
//! ```
//!
//! Both parameters are learned from the link's last changes. The heavy tail lets a link that has stopped changing
//! its map be trusted again.

use std::collections::VecDeque;

use super::CHANNELS;
use crate::ble::ChannelSet;
use crate::statistics::{mean, rms};
use crate::time::Time;
use crate::track::tuning::{FIRST_CHANGE_S, LEAST_MEDIAN_S, MAP_CHANGES_KEPT, REMAPPED_MOVED, USUAL_FLIPS};

#[derive(Clone, Debug)]
pub(crate) struct MapChurn {
    watched_since: Time,
    changes: VecDeque<Time>,
    median_s: f64,
    shape: f64,
    flips: f64,
}

impl MapChurn {
    pub(in crate::track) fn new(watched_since: Time) -> Self {
        Self { watched_since, changes: VecDeque::new(), median_s: FIRST_CHANGE_S, shape: 1.0, flips: USUAL_FLIPS }
    }

    /// Takes a change at `time` between these likeliest maps.
    pub(in crate::track) fn note(&mut self, time: Time, maps: Option<(ChannelSet, ChannelSet)>) {
        if let Some((old, new)) = maps {
            self.flips += (f64::from((old.bits() ^ new.bits()).count_ones()) / CHANNELS as f64 - self.flips) / 3.0;
        }
        // One change can be found twice, as more of it comes to light.
        if self.changes.back().is_some_and(|last| time.seconds_since(*last) < LEAST_MEDIAN_S) {
            return;
        }
        if self.changes.len() == MAP_CHANGES_KEPT {
            self.watched_since = self.changes.pop_front().unwrap_or(time);
        }
        self.changes.push_back(time);
        let starts = [self.watched_since].into_iter().chain(self.changes.iter().copied());
        let gaps =
            self.changes.iter().zip(starts).map(|(end, start)| end.seconds_since(start).max(LEAST_MEDIAN_S).ln());
        // A first change may well be the only one.
        let logs: Vec<f64> = gaps.chain((self.changes.len() == 1).then(|| FIRST_CHANGE_S.ln())).collect();
        let centre = mean(logs.iter().copied()).unwrap_or_default();
        // The logistic distribution's deviation is π/√3 over its shape. One more of shape 1 keeps few gaps modest.
        let spread = std::f64::consts::PI / 3f64.sqrt();
        let deviation = rms(logs.iter().map(|log| log - centre).chain([spread])).unwrap_or(spread);
        (self.median_s, self.shape) = (centre.exp(), (spread / deviation).max(1.0));
    }

    pub(in crate::track) fn has_changed(&self) -> bool {
        !self.changes.is_empty()
    }

    /// The probability of a change between two times, if there was none before the first.
    pub fn change_probability(&self, from: Time, until: Time) -> f64 {
        let last = self.changes.back().copied().unwrap_or(self.watched_since);
        let odds = |time: Time| (time.seconds_since(last).max(0.0) / self.median_s).powf(self.shape);
        (1.0 - (1.0 + odds(from)) / (1.0 + odds(until))).max(0.0)
    }

    /// The probability that a change moves an event that is on its unmapped channel, or one that is not.
    pub fn moved_share(&self, is_remapped: bool) -> f64 {
        if is_remapped { REMAPPED_MOVED } else { self.flips }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_falls_due_and_is_given_up_when_it_does_not_come() {
        let mut churn = MapChurn::new(Time::ZERO);
        let within_a_second = |churn: &MapChurn, from: f64| {
            churn.change_probability(Time::from_secs_f64(from), Time::from_secs_f64(from + 1.0))
        };
        assert!(within_a_second(&churn, 0.0) < 0.01);
        (1..=10).for_each(|change| churn.note(Time::from_secs_f64(4.0 * f64::from(change)), None));
        let [early, due, long_overdue] = [40.0, 43.5, 340.0].map(|from| within_a_second(&churn, from));
        assert!(early < 0.05 && due > 0.25 && long_overdue < 0.02, "{early} {due} {long_overdue}");
    }
}
