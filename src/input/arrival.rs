//! Input that arrives as it happens, and the mapping from its clock to the host's.

use std::collections::VecDeque;
use std::time::{SystemTime, UNIX_EPOCH};

use jiff::Timestamp;
use rustix::time::{ClockId, clock_gettime};
use serde::Serialize;

use crate::clock::{ClockNoise, ClockState};
use crate::error::Result;
use crate::samples::{Placement, Samples};
use crate::statistics;
use crate::time::Time;

/// Each stretch of input this long contributes its promptest arrival to the mapping.
const STRETCH_S: f64 = 0.25;
const STRETCHES_KEPT: usize = 120;
/// Over fewer stretches, jitter would outweigh the skew of a crystal.
const STRETCHES_FOR_SKEW: usize = 16;
/// No oscillator is further off, so a steeper line is a host that is falling behind.
const MAX_SKEW: f64 = 500e-6;
/// Arrivals this far off the line mean that one of the clocks has stepped.
const STEP_S: f64 = 1e-3;
/// A busy host is late now and then; after a step it is late for this many stretches in a row.
const LATE_STRETCHES_FOR_STEP: usize = 3;
/// The uncertainty until two stretches can be compared.
const UNSETTLED_S: f64 = 5e-3;
/// One USB microframe: a delay that every arrival may share, and that no scatter would show.
const TRANSPORT_S: f64 = 125e-6;

/// A radio, or a recording played at its pace.
pub(crate) trait Feed: Send {
    /// Replaces `samples` with the next run. Returns within a fraction of a second in any case.
    fn read(&mut self, samples: &mut Samples) -> Result<Reading>;
}

/// The outcome of reading a [`Feed`].
pub(crate) enum Reading {
    Run(Run),
    /// Nothing yet; ask again.
    Waiting,
    End,
}

/// Where some consecutive samples belong, and when they came.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Run {
    pub placement: Placement,
    /// When the last of them reached this process.
    pub arrival: HostInstant,
    /// The radio's own clock at the first of them.
    pub hardware: Option<Time>,
}

impl Run {
    /// The time of the sample this far into the run.
    pub fn time_at(&self, offset: usize) -> Time {
        self.placement.tuning.time_of(self.placement.first_sample + offset as u64)
    }

    /// The time of day at `time`, judged by the arrival of this run of `count` samples.
    pub fn date_of(&self, time: Time, count: usize) -> Timestamp {
        let unix = self.arrival.unix().plus_seconds(time.seconds_since(self.time_at(count)));
        Timestamp::from_nanosecond(unix.as_nanos().into()).unwrap_or_default()
    }
}

/// A reading of `CLOCK_MONOTONIC`, which every process on the host shares.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct HostInstant(Time);

impl HostInstant {
    pub fn now() -> Self {
        let now = clock_gettime(ClockId::Monotonic);
        Self(Time::from_nanos(now.tv_sec * 1_000_000_000 + now.tv_nsec))
    }

    pub fn seconds_since(self, earlier: Self) -> f64 {
        self.0.seconds_since(earlier.0)
    }

    #[cfg(test)]
    pub fn plus_seconds(self, seconds: f64) -> Self {
        Self(self.0.plus_seconds(seconds))
    }

    /// The same instant in Unix time, as the host's calendar clock is set now.
    pub fn unix(self) -> Time {
        let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        (Time::ZERO + since_epoch).plus_seconds(self.seconds_since(Self::now()))
    }
}

/// One instant on every clock, and how the host's runs against the input's.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct ClockMapping {
    #[serde(rename = "time_s")]
    pub time: Time,
    #[serde(rename = "unix_time_s")]
    pub unix: Time,
    #[serde(rename = "monotonic_time_s")]
    pub monotonic: HostInstant,
    /// Host seconds in one second of the input.
    pub rate: f64,
    pub uncertainty_s: f64,
    #[serde(rename = "hardware_time_s")]
    pub hardware: Option<Time>,
}

impl ClockMapping {
    pub fn unix_of(&self, time: Time) -> Time {
        self.unix.plus_seconds(time.seconds_since(self.time) * self.rate)
    }

    /// The radio's clock drives its samples, so the two never drift apart.
    pub fn hardware_of(&self, time: Time) -> Option<Time> {
        Some(self.hardware?.plus_seconds(time.seconds_since(self.time)))
    }
}

/// The host's clock less the input's when some input arrived: the clocks' offset, plus a delay.
#[derive(Clone, Copy)]
struct Arrival {
    time: Time,
    offset_s: f64,
}

impl Arrival {
    /// The clock that runs at `rate`, and by which this arrival had no delay.
    fn clock(self, rate: f64) -> ClockState {
        ClockState { rate, ..ClockState::first(self.time, self.offset_s, 0.0, ClockNoise::default()) }
    }

    /// How much longer it was under way than `other`.
    fn later_than(self, other: Self, rate: f64) -> f64 {
        self.offset_s - other.clock(rate).at(self.time, ClockNoise::default()).offset
    }
}

/// Learns the host time of input time from when the input arrives: a minimum-delay filter, as in NTP.
///
/// The state is that of the [clock model](crate::clock), with a constant rate over half a minute. An arrival
/// measures `z = x + d`. The delay `d` is never negative and has a long tail, so a Kalman update would be biased;
/// the estimate is instead the line under the promptest arrivals.
#[derive(Default)]
pub(crate) struct HostClock {
    /// The promptest arrival of each stretch, the last of which is still open.
    stretches: VecDeque<Arrival>,
    opened: Time,
    latest: Time,
    /// The arrival that the line goes through.
    anchor: Option<Arrival>,
    skew: f64,
}

impl HostClock {
    /// Notes that the input up to `time` had arrived at `host`.
    pub fn observe(&mut self, time: Time, host: HostInstant) {
        let arrival = Arrival { time, offset_s: host.0.seconds_since(time) };
        if self.anchor.is_some_and(|anchor| arrival.later_than(anchor, self.skew) < -STEP_S) {
            self.restart();
        }
        match self.stretches.back_mut() {
            Some(best) if time.seconds_since(self.opened) < STRETCH_S => {
                if arrival.later_than(*best, self.skew) < 0.0 {
                    *best = arrival;
                }
            }
            _ => {
                self.refit();
                self.stretches.push_back(arrival);
                self.opened = time;
            }
        }
        self.anchor = self.promptest(self.anchor.iter().chain([&arrival]));
        self.latest = time;
    }

    /// Forgets the offset, since the input's clock has stepped. The skew still holds.
    pub fn restart(&mut self) {
        self.stretches.clear();
        self.anchor = None;
    }

    /// The mapping at the latest arrival, without hardware time.
    pub fn mapping(&self) -> Option<ClockMapping> {
        let (anchor, rate) = (self.anchor?, 1.0 + self.skew);
        let clock = anchor.clock(self.skew).at(self.latest, ClockNoise::default());
        let monotonic = HostInstant(self.latest.plus_seconds(clock.offset));
        let excess_s = statistics::median(self.stretches.iter().map(|best| best.later_than(anchor, self.skew)));
        let uncertainty_s = excess_s.filter(|_| self.stretches.len() > 2).map_or(UNSETTLED_S, |s| TRANSPORT_S + s);
        Some(ClockMapping { time: self.latest, unix: monotonic.unix(), monotonic, rate, uncertainty_s, hardware: None })
    }

    fn promptest<'a>(&self, arrivals: impl Iterator<Item = &'a Arrival>) -> Option<Arrival> {
        arrivals.copied().reduce(|best, next| if next.later_than(best, self.skew) < 0.0 { next } else { best })
    }

    fn refit(&mut self) {
        let Some(anchor) = self.anchor else { return };
        let late = self.stretches.iter().rev().take_while(|best| best.later_than(anchor, self.skew) > STEP_S).count();
        let kept = if late >= LATE_STRETCHES_FOR_STEP { late } else { self.stretches.len().min(STRETCHES_KEPT) };
        self.stretches.drain(..self.stretches.len() - kept);
        if kept >= STRETCHES_FOR_SKEW
            && let Some(old) = self.promptest(self.stretches.iter().take(kept / 3))
            && let Some(new) = self.promptest(self.stretches.iter().rev().take(kept / 3))
        {
            self.skew = (new.later_than(old, 0.0) / new.time.seconds_since(old.time)).clamp(-MAX_SKEW, MAX_SKEW);
        }
        self.anchor = self.promptest(self.stretches.iter());
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    const READ_S: f64 = 0.0065536;

    /// Feeds `reads` that are late by 0 to 3 ms, and gives the mapping and its true error.
    fn feed(clock: &mut HostClock, reads: std::ops::Range<u32>, truth: impl Fn(f64) -> f64) -> (ClockMapping, f64) {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for time_s in reads.map(|read| f64::from(read) * READ_S) {
            let host = Time::from_secs_f64(truth(time_s) + 3e-3 * random.random::<f64>().powi(2));
            clock.observe(Time::from_secs_f64(time_s), HostInstant(host));
        }
        let mapping = clock.mapping().unwrap();
        (mapping, mapping.monotonic.0.as_secs_f64() - truth(mapping.time.as_secs_f64()))
    }

    #[test]
    fn finds_offset_and_skew_under_jitter() {
        let (mapping, error) = feed(&mut HostClock::default(), 0..10_000, |time| 77.0 + time * (1.0 + 20e-6));
        assert!(error.abs() < 10e-6, "{error}");
        assert!((mapping.rate - 1.000_020).abs() < 1e-6, "{mapping:?}");
        assert!(mapping.uncertainty_s < 200e-6, "{mapping:?}");
    }

    #[test]
    fn follows_a_loss_that_nothing_signalled_within_a_second() {
        let mut clock = HostClock::default();
        feed(&mut clock, 0..1000, |time| 77.0 + time);
        let (mapping, error) = feed(&mut clock, 1000..1160, |time| 77.013 + time);
        assert!(error.abs() < mapping.uncertainty_s && mapping.uncertainty_s < 1e-3, "{error} {mapping:?}");
    }

    #[test]
    fn is_unsure_while_a_backlog_drains() {
        let mut clock = HostClock::default();
        let (mapping, _) = feed(&mut clock, 0..200, |_| 77.0);
        assert_eq!(mapping.uncertainty_s, UNSETTLED_S);
    }
}
