//! Coming transmissions of any radio, and the probability that they leave a stretch of time clear.

use std::time::Duration;

use super::Access;
use crate::burst::{Extent, RadioKind};
use crate::statistics::normal_cdf;
use crate::time::Time;
use crate::track::emitters::{Train, TrainBurst};

/// A timing error is followed this many standard deviations out.
const REACH_SIGMAS: f64 = 5.0;
/// A larger one counts as this, in seconds, which bounds the work. It already spreads an event over many slots.
const LARGEST_SIGMA_S: f64 = 20e-3;

/// A transmission that may come.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Foreseen {
    pub time: Time,
    pub duration: Duration,
    /// The standard deviation of `time`.
    pub sigma: Duration,
    pub probability: f64,
    pub extent: Extent,
    pub kind: RadioKind,
}

impl From<Access> for Foreseen {
    fn from(Access { time, duration, sigma, probability, channel, .. }: Access) -> Self {
        Self { time, duration, sigma, probability, extent: Extent::of_channel(channel), kind: RadioKind::Ble }
    }
}

impl Foreseen {
    fn sigma_s(&self) -> f64 {
        self.sigma.as_secs_f64().clamp(1e-9, LARGEST_SIGMA_S)
    }

    /// The probability that it is on the air at some time from `open` to `close`.
    fn touches(&self, (open, close): (Time, Time)) -> f64 {
        let before = |time: Time, limit: Time| normal_cdf(limit.seconds_since(time) / self.sigma_s());
        self.probability * (before(self.time, close) - before(self.time + self.duration, open))
    }
}

/// Hands `take` each event of `train` on `extent`, as the ways in which it may turn out. At most one of them does.
pub(super) fn of_train(train: &Train, extent: Extent, from: Time, until: Time, mut take: impl FnMut(&[Foreseen])) {
    let (habits, kind) = (train.habits(), train.shown_kind());
    let seconds = |value: f64| Duration::try_from_secs_f64(value).unwrap_or_default();
    let mut ways = Vec::new();
    for event in train.events_between(from, until) {
        let habit = &habits[event.rem_euclid(habits.len() as i64) as usize];
        let (grid, variance) = train.expect(event);
        let probability = train.presence(event) * habit.attendance / (habit.bursts.len() as f64 + 1.0);
        let way = |burst: &TrainBurst, spread_s: f64| Foreseen {
            time: grid.plus_seconds(burst.start_s),
            duration: seconds(burst.end_s - burst.start_s),
            sigma: seconds((variance + spread_s * spread_s).sqrt()),
            probability,
            extent: burst.extent,
            kind,
        };
        let inside = habit.bursts.iter().filter(|burst| burst.extent.overlaps(extent));
        ways.clear();
        ways.extend(inside.clone().map(|burst| way(burst, habit.jitter_s / 2.0)));
        // One event in n + 1 outdoes the n before it.
        let longest = inside.max_by(|a, b| a.end_s.total_cmp(&b.end_s));
        ways.extend(longest.map(|burst| way(burst, 2.0 * habit.jitter_s + 0.1 * burst.end_s.abs())));
        take(&ways);
    }
}

/// Stretches of time, in order and apart, each with the probability that it stays clear.
pub(super) struct ClearOdds<'a> {
    stretches: &'a [(Time, Time)],
    pub clear: Vec<f64>,
}

impl<'a> ClearOdds<'a> {
    pub fn new(stretches: &'a [(Time, Time)]) -> Self {
        Self { stretches, clear: vec![1.0; stretches.len()] }
    }

    /// Allows for one event that turns out in at most one of these `ways`, independently of all others.
    pub fn allow_for(&mut self, ways: &[Foreseen]) {
        let reach = |way: &Foreseen| Duration::from_secs_f64(REACH_SIGMAS * way.sigma_s());
        let Some(from) = ways.iter().map(|way| way.time - reach(way)).min() else { return };
        let until = ways.iter().map(|way| way.time + way.duration + reach(way)).fold(from, Time::max);
        let first = self.stretches.partition_point(|(_, close)| *close <= from);
        let touched = self.stretches[first..].iter().take_while(|(open, _)| *open < until);
        for (stretch, clear) in touched.zip(&mut self.clear[first..]) {
            *clear *= (1.0 - ways.iter().map(|way| way.touches(*stretch)).sum::<f64>()).clamp(0.0, 1.0);
        }
    }
}
