//! Times on one clock, as times on another.

use super::EVENT_GAP;
use super::drift::{Drift, Tie};
use crate::clock::ClockNoise;
use crate::time::Time;

/// Converts a capture's own times to those of a reference. It follows wander and steps between the
/// instants that tie the two, and goes on at a constant rate beyond them.
#[derive(Clone, Debug)]
pub(crate) struct ClockMap {
    /// In order of own time, and never empty.
    path: Vec<Tie>,
    /// Reference seconds gained per own second.
    rate: f64,
    noise: ClockNoise,
    steps: Vec<ClockStep>,
}

/// A jump of one clock against the other, as lost samples cause.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub(crate) struct ClockStep {
    /// On the reference clock: the first tie after the jump.
    pub time_s: Time,
    /// How far the own clock jumped ahead.
    pub size_s: f64,
}

impl ClockMap {
    pub fn identity() -> Self {
        let path = vec![Tie { own: Time::ZERO, reference: Time::ZERO }];
        Self { path, rate: 0.0, noise: ClockNoise::default(), steps: Vec::new() }
    }

    /// Joins fits of successive stretches. The best supported gives the rate and the noise.
    pub fn join(stretches: &[Drift]) -> Option<Self> {
        let &Drift { rate, noise, .. } = stretches.iter().max_by_key(|drift| drift.path.len())?;
        let mut map = Self { path: Vec::new(), rate, noise, steps: Vec::new() };
        for stretch in stretches {
            if let (Some(&before), Some(&after)) = (map.path.last(), stretch.path.first()) {
                map.steps.extend(map.step_between(before, after));
            }
            map.path.extend(&stretch.path);
        }
        Some(map)
    }

    /// A stretch also ends where one side merely heard nothing for a while.
    fn step_between(&self, before: Tie, after: Tie) -> Option<ClockStep> {
        const SIGMAS: f64 = 6.0;
        let size_s = self.beyond(before, after.own).seconds_since(after.reference);
        let expected =
            self.jitter_s() + (self.noise.wander_variance * after.own.seconds_since(before.own).abs()).sqrt();
        (size_s.abs() > SIGMAS * expected).then_some(ClockStep { time_s: after.reference, size_s })
    }

    pub fn to_reference(&self, own: Time) -> Time {
        let next = self.path.partition_point(|tie| tie.own <= own);
        let before = self.path[next.saturating_sub(1)];
        let Some(after) = self.path.get(next).filter(|_| next > 0) else {
            return self.beyond(before, own);
        };
        between(before, *after, own)
    }

    /// The same by the ties of other events alone, since the map bends towards every tie that it was
    /// fitted to. `None` at the ends and beside a step.
    pub fn by_other_events(&self, own: Time) -> Option<Time> {
        let before = *self.path[..self.path.partition_point(|tie| tie.own < own - EVENT_GAP)].last()?;
        let after = *self.path.get(self.path.partition_point(|tie| tie.own <= own + EVENT_GAP))?;
        (!self.steps_between(before.reference, after.reference)).then(|| between(before, after, own))
    }

    /// For two times on the reference clock.
    pub fn steps_between(&self, earlier: Time, later: Time) -> bool {
        // A step is dated by a smoothed tie, which lies a little to either side of its packet.
        let next = self.steps.partition_point(|step| step.time_s + EVENT_GAP < earlier);
        self.steps.get(next).is_some_and(|step| step.time_s - EVENT_GAP <= later)
    }

    fn beyond(&self, tie: Tie, own: Time) -> Time {
        tie.reference.plus_seconds(own.seconds_since(tie.own) * (1.0 + self.rate))
    }

    /// This map followed by `next`, whose own clock is this one's reference.
    pub fn then(&self, next: &Self) -> Self {
        let through = |tie: &Tie| Tie { own: tie.own, reference: next.to_reference(tie.reference) };
        let noise = ClockNoise {
            jitter_variance: self.noise.jitter_variance + next.noise.jitter_variance,
            wander_variance: self.noise.wander_variance + next.noise.wander_variance,
            rate_wander_variance: 0.0,
        };
        if self.path.len() == 1 && self.path[0].own == self.path[0].reference && self.rate == 0.0 {
            return next.clone();
        }
        let rate = (1.0 + self.rate) * (1.0 + next.rate) - 1.0;
        Self { path: self.path.iter().map(through).collect(), rate, noise, steps: Vec::new() }
    }

    /// How much faster than the reference the own clock runs.
    pub fn skew_ppm(&self) -> f64 {
        1e6 * (1.0 / (1.0 + self.rate) - 1.0)
    }

    /// The standard deviation of one tie about the map.
    pub fn jitter_s(&self) -> f64 {
        self.noise.jitter_variance.sqrt()
    }

    /// At each tie's reference time, how many seconds the own clock is ahead of a steady one that
    /// takes the same steps.
    pub fn wander(&self) -> impl Iterator<Item = (Time, f64)> {
        let (mut steps, mut stepped_s) = (self.steps.iter().peekable(), 0.0);
        self.path.iter().map(move |tie| {
            stepped_s += steps.next_if(|step| step.time_s <= tie.reference).map_or(0.0, |step| step.size_s);
            (tie.reference, self.beyond(self.path[0], tie.own).seconds_since(tie.reference) - stepped_s)
        })
    }

    pub fn noise(&self) -> ClockNoise {
        self.noise
    }

    pub fn path(&self) -> &[Tie] {
        &self.path
    }

    pub fn steps(&self) -> &[ClockStep] {
        &self.steps
    }
}

fn between(before: Tie, after: Tie, own: Time) -> Time {
    let progress = own.seconds_since(before.own) / after.own.seconds_since(before.own);
    before.reference.plus_seconds(progress * after.reference.seconds_since(before.reference))
}
