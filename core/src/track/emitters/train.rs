//! One emitter that keeps a schedule: nearest-neighbour association in a gate around each event of its grid.
//!
//! Its forecast is empirical. An event happens as often as those at its place in the [cycle](super::pattern) did,
//! and starts and ends as they did, late beacons and acknowledgements included. Whether it is still there is a
//! two-state hidden Markov model: after each event that was missed,
//!
//! ```text
//! odds of having stopped ← (odds + hazard) / P(missed | still there)
//! ```
//!
//! Misses come in runs, so that probability is learnt apart for a miss that follows another.

mod cells;
mod harmonics;

use std::collections::VecDeque;

use super::heard::{HeardBurst, Sender};
use super::history::BurstHistory;
use super::pattern::cycle_of;
use super::search::FoundGrid;
use super::sensing::SensingLog;
use super::tally::AirtimeTallies;
use super::train_clock::TrainClock;
use crate::burst::{Extent, RadioKind};
use crate::statistics::median;
use crate::time::Time;

/// The events that are remembered, and the most of one residue that a forecast rests on.
const EVENTS_KEPT: usize = 1024;
const MOST_SAMPLES: usize = 64;

/// The gate, in standard deviations.
const GATE_SIGMAS: f64 = 4.0;
/// A beacon may wait this many seconds for the channel: two of the longest OFDM frames.
const LATEST_BEACON_S: f64 = 11e-3;
/// Other radios can cut an oven's pulse into pieces. These start within this share of its period.
const OVEN_PULSE_SHARE: f64 = 0.5;
/// An event is judged this many seconds after its gate, by when a frame's acknowledgement has begun.
const ANSWER_WAIT_S: f64 = 6e-3;

/// It is reported and forecast from this many bursts on, which is four more than the search needs.
const CONFIRMING_HITS: u64 = 12;
/// The hazard of stopping is this, over the bursts so far: what has lasted tends to last. Chosen by judgement.
const HAZARD: f64 = 0.25;
/// The odds at which a train is given up: on probation, and once confirmed.
const DOUBTFUL_ODDS: f64 = 0.5;
const STOPPED_ODDS: f64 = 1000.0;
/// It is also given up when so many turns of its cycle have passed without a burst on time.
const MOST_BLIND_TURNS: i64 = 128;

/// What a train sent at one event.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TrainBurst {
    /// From the grid to its start, and to its end or that of its acknowledgement.
    pub start_s: f64,
    pub end_s: f64,
    pub length_s: f64,
    pub extent: Extent,
}

#[derive(Clone, Copy)]
enum TrainEvent {
    /// Nobody listened, or another burst lay over it.
    Hidden,
    Missed,
    Sent(TrainBurst),
}

impl TrainEvent {
    fn sent(&self) -> Option<&TrainBurst> {
        if let Self::Sent(burst) = self { Some(burst) } else { None }
    }
}

pub(crate) struct Train {
    pub id: u32,
    /// Its place among the trains of its kind, once confirmed.
    pub number: u32,
    pub(super) kind: RadioKind,
    extent: Extent,
    hops: bool,
    /// The length of its bursts, if nearly all have one.
    steady_length_s: Option<f64>,
    clock: TrainClock,
    /// The number of the next event to judge, and when it can be.
    next: i64,
    due: Time,
    /// The last event that the search has seen. No run of misses before that can be the end.
    vetted: i64,
    /// Those before `next`.
    events: VecDeque<TrainEvent>,
    cycle: usize,
    next_review: i64,
    hits: u64,
    last_sent: i64,
    last_on_time: i64,
    stopped_odds: f64,
    /// Misses where a burst was likely: in the present run, in all finished runs, and how many those were.
    run: u32,
    misses_in_runs: u32,
    runs: u32,
}

impl Train {
    pub(super) fn new(id: u32, kind: RadioKind, grid: &FoundGrid) -> Self {
        Self {
            id,
            number: 0,
            kind,
            extent: grid.extent,
            hops: grid.hops,
            steady_length_s: (grid.is_of_one_length && kind == RadioKind::Wifi).then_some(grid.length_s),
            clock: TrainClock::new(grid),
            next: 0,
            due: grid.first,
            vetted: (grid.last.seconds_since(grid.first) / grid.period_s).round() as i64,
            events: VecDeque::new(),
            cycle: 1,
            next_review: LEAST_REVIEW,
            hits: 0,
            last_sent: -1,
            last_on_time: 0,
            stopped_odds: 0.0,
            run: 0,
            misses_in_runs: 0,
            runs: 0,
        }
    }

    pub(super) fn period_s(&self) -> f64 {
        self.clock.period_s()
    }

    pub(super) fn due(&self) -> Time {
        self.due
    }

    pub fn is_confirmed(&self) -> bool {
        self.hits >= CONFIRMING_HITS
    }

    pub(super) fn has_stopped(&self) -> bool {
        let is_blind = self.next - self.last_on_time > MOST_BLIND_TURNS * self.cycle as i64;
        let most_odds = if self.is_confirmed() { STOPPED_ODDS } else { DOUBTFUL_ODDS };
        self.next > self.vetted && (is_blind || self.stopped_odds > most_odds)
    }

    /// The probability that it is still there at `event`.
    pub fn presence(&self, event: i64) -> f64 {
        let (past, ahead) = (self.next as f64 + 10.0, (event - self.next).max(0) as f64);
        (past / (past + ahead)).powf(HAZARD) / (1.0 + self.stopped_odds)
    }

    /// How far from the grid a burst is on time, and how late it may be, in seconds.
    fn gate(&self, variance: f64) -> (f64, f64) {
        let quarter = self.clock.period_s() / 4.0;
        let on_time = (GATE_SIGMAS * (variance + self.clock.jitter_s.powi(2)).sqrt() + 10e-6).min(quarter);
        let latest = match self.kind {
            RadioKind::Wifi => LATEST_BEACON_S.min(quarter),
            RadioKind::Oven => OVEN_PULSE_SHARE * self.clock.period_s(),
            _ => 0.0,
        };
        (on_time, latest.max(on_time))
    }

    fn has_its_length(&self, length_s: f64, usual_s: f64) -> bool {
        // A list in coarse steps of time has lengths in those steps too.
        let coarseness_s = if self.clock.jitter_s > 150e-6 { GATE_SIGMAS * self.clock.jitter_s } else { 20e-6 };
        (length_s - usual_s).abs() < 0.05 * usual_s + coarseness_s
    }

    fn is_piece(&self, heard: &HeardBurst) -> bool {
        self.kind == RadioKind::Oven && heard.extent.overlaps(self.extent)
    }

    /// Decides what happened at the next event, and claims its bursts.
    pub(super) fn judge(&mut self, history: &mut BurstHistory, tallies: &mut AirtimeTallies, sensing: &SensingLog) {
        let (expected, variance) = self.clock.expect(self.next);
        let event = match self.associate(history.of_kind(self.kind), expected, variance) {
            Ok((index, is_on_time)) => TrainEvent::Sent(self.take(index, is_on_time, history, tallies)),
            Err(false) if sensing.heard_any(self.extent.channels(), expected) => {
                self.miss();
                TrainEvent::Missed
            }
            Err(_) => TrainEvent::Hidden,
        };
        self.events.push_back(event);
        self.events.drain(..self.events.len().saturating_sub(EVENTS_KEPT));
        self.next += 1;
        if self.next >= self.next_review && event.sent().is_some() {
            self.review();
        }
        let (expected, variance) = self.clock.expect(self.next);
        self.due = expected.plus_seconds(self.gate(variance).1 + ANSWER_WAIT_S);
    }

    /// The place of the event's burst and whether it is on time, or else whether another burst hid the event.
    fn associate(&self, bursts: &VecDeque<HeardBurst>, expected: Time, variance: f64) -> Result<(usize, bool), bool> {
        let (on_time, latest) = self.gate(variance);
        let delay = |index: usize| bursts[index].time.seconds_since(expected);
        let first = bursts.partition_point(|heard| heard.time.seconds_since(expected) < -on_time);
        let gated = (first..bursts.len()).take_while(|&index| delay(index) <= latest);
        let is_own = |&index: &usize| {
            let heard = &bursts[index];
            let is_alike = self.steady_length_s.map(|usual| self.has_its_length(heard.length_s.into(), usual));
            let is_whole = heard.fits(self.extent, self.hops) && is_alike.unwrap_or(delay(index) <= on_time);
            heard.is_unclaimed() && (is_whole || self.is_piece(heard))
        };
        let own = gated.clone().filter(is_own).min_by(|&a, &b| delay(a).abs().total_cmp(&delay(b).abs()));
        own.map(|index| (index, delay(index) <= on_time)).ok_or_else(|| {
            let mut near = (first.saturating_sub(4)..first).chain(gated.take_while(|&index| delay(index) <= on_time));
            near.any(|index| bursts[index].end() > expected && bursts[index].fits(self.extent, false))
        })
    }

    fn take(
        &mut self,
        index: usize,
        is_on_time: bool,
        history: &mut BurstHistory,
        tallies: &mut AirtimeTallies,
    ) -> TrainBurst {
        let bursts = history.of_kind(self.kind);
        let heard = bursts[index];
        let is_answer =
            |other: &HeardBurst| other.is_unclaimed() && other.answers(self.kind, heard.end(), heard.extent);
        let later = (index + 1..bursts.len()).take(8).take_while(|&other| bursts[other].time <= self.due);
        let answer = later.clone().find(|&other| is_answer(&bursts[other]));
        let pieces_until = self.due.plus_seconds(-ANSWER_WAIT_S);
        let is_piece = |&other: &usize| {
            bursts[other].time < pieces_until && bursts[other].is_unclaimed() && self.is_piece(&bursts[other])
        };
        let claimed: Vec<usize> = [index].into_iter().chain(answer).chain(later.filter(is_piece)).collect();
        let end = claimed.iter().map(|&own| bursts[own].end()).fold(heard.end(), Time::max);
        let extent = claimed.iter().map(|&own| bursts[own].extent).fold(heard.extent, Extent::union);
        for index in claimed {
            history.claim(self.kind, index, Sender::Train(self.id), tallies);
        }
        if is_on_time {
            self.clock.update(self.next, heard.time);
            self.last_on_time = self.next;
        }
        (self.hits, self.last_sent, self.stopped_odds) = (self.hits + 1, self.next, 0.0);
        self.runs = self.runs.saturating_add(u32::from(self.run > 0));
        self.misses_in_runs = self.misses_in_runs.saturating_add(std::mem::take(&mut self.run));
        let grid = self.clock.expect(self.next).0;
        let (start_s, end_s) = (heard.time.seconds_since(grid), end.seconds_since(grid));
        TrainBurst { start_s, end_s, length_s: heard.length_s.into(), extent }
    }

    fn miss(&mut self) {
        let attendance = self.attendance(self.next, self.cycle);
        let mut likelihood = 1.0 - attendance;
        if attendance > 0.3 {
            let repeats = f64::from(self.misses_in_runs - self.runs);
            let again = (repeats + 0.25) / (f64::from(self.misses_in_runs) + 1.0);
            likelihood = if self.run > 0 { likelihood.max(again) } else { likelihood };
            self.run += 1;
        }
        self.stopped_odds = (self.stopped_odds + attendance * HAZARD / (self.hits + 10) as f64) / likelihood;
    }

    /// Learns the cycle and the usual shape anew, ever more rarely.
    fn review(&mut self) {
        self.next_review = self.next + (self.events.len() as i64 / 4).max(LEAST_REVIEW);
        let symbol = |event: &TrainEvent| match event {
            TrainEvent::Hidden => None,
            TrainEvent::Missed => Some(0),
            TrainEvent::Sent(burst) => {
                Some(if self.hops { (burst.extent.centre_hz() / 1e6).round() as u16 } else { 1 })
            }
        };
        self.cycle = cycle_of(&self.events.iter().map(symbol).collect::<Vec<_>>());
        let sent: Vec<TrainBurst> = self.samples(0, 1).collect();
        let lengths = || sent.iter().map(|burst| burst.length_s);
        self.steady_length_s = median(lengths()).filter(|&usual| {
            lengths().filter(|&length| self.has_its_length(length, usual)).count() * 10 >= sent.len() * 9
        });
        if !self.hops {
            let edge = |of: fn(&TrainBurst) -> f64| median(sent.iter().map(of));
            let edges = edge(|burst| burst.extent.low_hz).zip(edge(|burst| burst.extent.high_hz));
            self.extent = edges.map_or(self.extent, |(low_hz, high_hz)| Extent { low_hz, high_hz });
        }
    }

    /// The events up to the last burst that share `event`'s place in a `cycle`, the latest first.
    fn like(&self, event: i64, cycle: usize) -> impl Iterator<Item = &TrainEvent> {
        let latest = self.last_sent - (self.last_sent - event).rem_euclid(cycle as i64);
        self.events.iter().rev().skip((self.next - 1 - latest).max(0) as usize).step_by(cycle)
    }

    /// What it sent at them.
    fn samples(&self, event: i64, cycle: usize) -> impl Iterator<Item = TrainBurst> {
        self.like(event, cycle).filter_map(TrainEvent::sent).take(MOST_SAMPLES).copied()
    }

    /// The probability that it sends at them, under a Jeffreys prior.
    fn attendance(&self, event: i64, cycle: usize) -> f64 {
        let heard = self.like(event, cycle).filter(|event| !matches!(event, TrainEvent::Hidden)).take(2 * MOST_SAMPLES);
        let (sent, all) = heard.fold((0, 0), |(sent, all), event| (sent + u32::from(event.sent().is_some()), all + 1));
        (f64::from(sent) + 0.5) / (f64::from(all) + 1.0)
    }
}

/// The fewest events between two reviews.
const LEAST_REVIEW: i64 = 8;
