//! What a train is called in a survey, and what it will send.

use std::ops::RangeInclusive;

use super::{Train, TrainBurst};
use crate::burst::{Extent, RadioKind};
use crate::statistics::median;
use crate::time::Time;

/// Wi-Fi's time unit, and the beacon interval that nearly every access point has, in seconds.
const TIME_UNIT_S: f64 = 1024e-6;
const USUAL_BEACON_INTERVAL_S: f64 = 100.0 * TIME_UNIT_S;
/// Twice the tolerance of a Wi-Fi timer, which leaves as much for the receiver's.
const TIMER_TOLERANCE: f64 = 200e-6;
const MOST_NETWORKS_OF_A_RADIO: f64 = 16.0;

/// An oven sends once or twice in each cycle of the mains.
const OVEN_RATES_HZ: [f64; 4] = [50.0, 60.0, 100.0, 120.0];

/// A part of a train that repeats on its own: all of it, one TSCH cell, or the beacons of one network.
pub(crate) struct TrainCell {
    pub period_s: f64,
    pub attendance: f64,
    pub length_s: f64,
    pub extent: Extent,
}

/// What the events at one place in the cycle are like.
pub(crate) struct TrainHabit {
    pub attendance: f64,
    pub bursts: Vec<TrainBurst>,
    pub jitter_s: f64,
}

impl Train {
    /// Timing settles two kinds that one burst cannot.
    pub fn shown_kind(&self) -> RadioKind {
        let period_s = self.clock.period_s();
        let follows_mains = OVEN_RATES_HZ.iter().any(|rate_hz| (period_s * rate_hz - 1.0).abs() < 0.005);
        let duty = median(self.samples(0, 1).map(|burst| burst.length_s)).unwrap_or(0.0) / period_s;
        match self.kind {
            RadioKind::Other if follows_mains && (0.25..0.65).contains(&duty) && !self.hops => RadioKind::Oven,
            // Classic never stays on one channel.
            RadioKind::Classic => RadioKind::Other,
            kind => kind,
        }
    }

    /// Whether it may be `earlier` again.
    pub(in crate::track::emitters) fn resembles(&self, earlier: &Self) -> bool {
        let tolerance = if self.shown_kind() == RadioKind::Oven { 5e-3 } else { 1e-3 };
        let lengths = self.steady_length_s.zip(earlier.steady_length_s);
        self.shown_kind() == earlier.shown_kind()
            && (self.clock.period_s() / earlier.clock.period_s() - 1.0).abs() < tolerance
            && (self.extent.overlaps(earlier.extent) || self.hops && earlier.hops)
            && lengths.is_none_or(|(own, other)| self.has_its_length(own, other))
    }

    /// The events that may be on the air from `from` to `until`.
    pub fn events_between(&self, from: Time, until: Time) -> RangeInclusive<i64> {
        self.clock.event_at(from, self.next).max(self.next)..=self.clock.event_at(until, self.next).saturating_add(1)
    }

    /// The time of an event on the grid, and its variance.
    pub fn expect(&self, event: i64) -> (Time, f64) {
        self.clock.expect(event)
    }

    /// One for each place in the cycle, by the event's number modulo their count.
    pub fn habits(&self) -> Vec<TrainHabit> {
        let cycle = self.cycle.max(self.networks());
        let habit = |event| {
            let mut bursts: Vec<_> = self.samples(event, cycle).collect();
            if bursts.is_empty() {
                bursts.extend(self.samples(0, 1));
            }
            TrainHabit { attendance: self.attendance(event, cycle), bursts, jitter_s: self.clock.jitter_s }
        };
        (0..cycle as i64).map(habit).collect()
    }

    pub fn cells(&self) -> Vec<TrainCell> {
        let is_used: Vec<bool> = (0..self.cycle as i64).map(|event| self.attendance(event, self.cycle) > 0.3).collect();
        // Hopping lengthens the cycle, but not the time from one use of a cell to the next.
        let repeats_after =
            |&len: &usize| self.cycle.is_multiple_of(len) && is_used[len..] == is_used[..self.cycle - len];
        let frame = (1..self.cycle).find(repeats_after).unwrap_or(self.cycle);
        let used: Vec<usize> = (0..frame).filter(|&event| is_used[event]).collect();
        // A few silent places are more likely a beat with the receiver's blind moments than a slotframe.
        let is_slotframe = !used.is_empty() && used.len() * 4 <= frame * 3;
        let (frame, used) =
            if is_slotframe { (frame, used) } else { (self.networks(), (0..self.networks()).collect()) };
        used.into_iter().filter_map(|event| self.cell(event as i64, frame)).collect()
    }

    fn cell(&self, event: i64, frame: usize) -> Option<TrainCell> {
        let visited = self.samples(event, frame).map(|burst| burst.extent).reduce(Extent::union)?;
        Some(TrainCell {
            period_s: frame as f64 * self.clock.period_s(),
            attendance: self.attendance(event, frame),
            length_s: median(self.samples(event, frame).map(|burst| burst.length_s))?,
            extent: if self.hops { visited } else { self.extent },
        })
    }

    /// An access point may spread the beacons of its networks evenly over the interval, which looks like one train
    /// of a shorter period. It is several if no beacon interval has that length, or if their lengths differ.
    fn networks(&self) -> usize {
        let period_s = self.clock.period_s();
        let whole = |ratio: f64| Some(ratio.round()).filter(|whole| (ratio / whole - 1.0).abs() < TIMER_TOLERANCE);
        let count = whole(USUAL_BEACON_INTERVAL_S / period_s).filter(|count| *count <= MOST_NETWORKS_OF_A_RADIO);
        let Some(count) = count.filter(|_| self.kind == RadioKind::Wifi).map(|count| count as usize) else { return 1 };
        let length = |event| median(self.samples(event, count).map(|burst| burst.length_s));
        let lengths: Vec<f64> = (0..count as i64).filter_map(length).collect();
        let differ = lengths.iter().any(|length| (length - lengths[0]).abs() > 12e-6);
        if differ || whole(period_s / TIME_UNIT_S).is_none() { count } else { 1 }
    }
}
