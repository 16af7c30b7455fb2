//! Finds a period among unrelated bursts: the sequence search of radar pulse deinterleaving, with each candidate
//! scored by a sequential probability ratio test (SPRT).
//!
//! The time from a seed burst back to each of its latest peers is a candidate period. A Kalman filter on the shared
//! [clock model](crate::clock) walks that grid back through the history, and each step adds
//!
//! ```text
//! ln( 1 − p + p · N(e; S) / λ )      e: time from the grid to the nearest peer, S: its variance
//! ```
//!
//! to the score. It assumes that a train sends with probability `p`, and that all else is a Poisson process of rate
//! `λ`. That rate is measured around each step too, so that a clump of bursts earns nothing.

use std::f64::consts::TAU;

use super::heard::{HeardBurst, Sender};
use super::history::BurstHistory;
use super::sensing::SensingLog;
use crate::ble::ChannelSet;
use crate::burst::{Extent, RadioKind};
use crate::clock::{ClockNoise, ClockState};
use crate::time::Time;

/// The timing errors that are tried, in seconds: a slotted radio, a beacon's backoff, a list in steps of a
/// millisecond, and a timer in software.
const JITTERS_S: [f64; 4] = [10e-6, 60e-6, 350e-6, 1.5e-3];
/// A grid is at least this many of its jitters wide, and no faster than a gaming mouse.
const LEAST_PERIOD_IN_JITTERS: f64 = 20.0;
const LEAST_PERIOD_S: f64 = 0.95e-3;

/// `p`. Chosen by judgement.
const ATTENDANCE: f64 = 0.8;
/// The score that makes a train. Under the model, a candidate reaches it by chance once in e^24, or 3e10.
const THRESHOLD: f64 = 24.0;
/// These guard against what the model leaves out: frames back to back, and random use of a slotted channel.
const LEAST_HITS: usize = 8;
const LEAST_SPAN_S: f64 = 50e-3;
const LEAST_ATTENDANCE: f64 = 0.55;
/// A walk ends this far below its best score: after three misses at first, and eight later.
const EARLY_GIVE_UP: f64 = 4.0;
const GIVE_UP: f64 = 12.0;
/// What a finer grid must add to the score.
const FINER_MARGIN: f64 = 6.0;
/// A period is divided by these. The first multiple that they miss is 17.
const DIVISORS: [f64; 7] = [2.0, 3.0, 4.0, 5.0, 7.0, 11.0, 13.0];
/// Times in coarse steps fit some multiples of a period far more tightly than the period, so a finer grid may have up to
/// this much jitter, in seconds. Not so beacons, of which several trains share one period.
const COARSE_JITTER_S: f64 = JITTERS_S[2];

/// Bounds on the work of one search.
const CANDIDATES: usize = 24;
const MOST_PEERS: usize = 512;
const MOST_STEPS: usize = 512;
/// `λ` is also measured within this many seconds of each step.
const LOCAL_REACH_S: f64 = 5e-3;

/// A grid that the search found.
pub(super) struct FoundGrid {
    /// Its earliest event, and the seed.
    pub first: Time,
    pub last: Time,
    pub period_s: f64,
    pub jitter_s: f64,
    /// Of `first`, and of the period as a share of itself.
    pub time_variance: f64,
    pub rate_variance: f64,
    /// The seed's.
    pub extent: Extent,
    pub length_s: f64,
    pub hops: bool,
    /// Whether it was found among the bursts of the seed's length alone.
    pub is_of_one_length: bool,
}

/// The bursts that may have the seed's sender.
#[derive(Clone, Copy, PartialEq)]
enum Kinship {
    SameShape,
    SameChannel,
    AnyChannel,
}

struct Peers<'a> {
    kinship: Kinship,
    /// Seconds before the seed, ascending.
    ages: Vec<f64>,
    seed: Time,
    channels: ChannelSet,
    sensing: &'a SensingLog,
}

/// A walk, up to its best score.
#[derive(Clone, Copy)]
struct GridWalk {
    score: f64,
    hits: usize,
    heard_steps: usize,
    step_s: f64,
    jitter_s: f64,
    /// On a time axis that runs back from the seed.
    clock: ClockState,
    kinship: Kinship,
}

impl GridWalk {
    fn period_s(&self) -> f64 {
        self.step_s * (1.0 + self.clock.rate)
    }

    fn span_s(&self) -> f64 {
        self.clock.time.as_secs_f64() + self.clock.offset
    }

    fn is_convincing(&self) -> bool {
        self.score >= THRESHOLD
            && self.hits >= LEAST_HITS
            && self.span_s() >= LEAST_SPAN_S
            && self.hits as f64 >= LEAST_ATTENDANCE * self.heard_steps as f64
    }
}

/// The finest grid through the burst at `seed` in the history of its `kind`. `trains` has the id and period of
/// each that is followed: one that is a harmonic must not hide its bursts from the grid that it belongs to.
pub(super) fn grid_through(
    history: &BurstHistory,
    kind: RadioKind,
    seed: usize,
    sensing: &SensingLog,
    trains: impl Iterator<Item = (u32, f64)>,
) -> Option<FoundGrid> {
    let bursts = history.of_kind(kind);
    let own = bursts[seed];
    if bursts.range(..seed).rev().take(4).any(|frame| own.answers(kind, frame.end(), frame.extent)) {
        return None;
    }
    let kinships: &[Kinship] = match kind {
        // A piconet is another tracker's. What stays on one channel with one length only looks like Classic.
        RadioKind::Classic => &[Kinship::SameShape],
        RadioKind::Wifi | RadioKind::Oven => &[Kinship::SameShape, Kinship::SameChannel],
        _ => &[Kinship::SameShape, Kinship::SameChannel, Kinship::AnyChannel],
    };
    let peers_by = |kinship: Kinship, lenders: &[Sender]| {
        let earlier = bursts.range(..seed).rev().take_while(|other| other.time >= history.searchable_since);
        let kin = earlier
            .filter(|other| (other.is_unclaimed() || lenders.contains(&other.sender)) && kinship.holds(&own, other))
            .take(MOST_PEERS);
        let ages = kin.map(|other| own.time.seconds_since(other.time)).collect();
        Peers { kinship, ages, seed: own.time, channels: own.extent.channels(), sensing }
    };
    let mut groups: Vec<Peers> = kinships.iter().map(|&kinship| peers_by(kinship, &[])).collect();
    groups.dedup_by(|wider, narrower| wider.kinship == Kinship::AnyChannel && wider.ages == narrower.ages);

    let found = best(groups.iter().flat_map(Peers::candidates).filter(GridWalk::is_convincing))?;
    let is_wifi = kind == RadioKind::Wifi;
    let slow = trains.filter(|&(_, period_s)| !is_wifi && period_s * CANDIDATES as f64 > found.period_s());
    let lenders: Vec<_> = slow.map(|(id, _)| Sender::Train(id)).collect();
    let most_jitter_s = if is_wifi { found.jitter_s } else { found.jitter_s.max(COARSE_JITTER_S) };
    let walk = finest(&peers_by(groups.last()?.kinship, &lenders), found, most_jitter_s);
    Some(FoundGrid {
        first: own.time.plus_seconds(-walk.span_s()),
        last: own.time,
        period_s: walk.period_s(),
        jitter_s: walk.jitter_s,
        time_variance: walk.clock.offset_variance,
        rate_variance: walk.clock.rate_variance,
        extent: own.extent,
        length_s: own.length_s.into(),
        hops: walk.kinship == Kinship::AnyChannel,
        is_of_one_length: walk.kinship == Kinship::SameShape,
    })
}

fn best(walks: impl Iterator<Item = GridWalk>) -> Option<GridWalk> {
    walks.max_by(|a, b| a.score.total_cmp(&b.score))
}

/// Every multiple of a period fits too, so this divides it for as long as the events between are there.
fn finest(peers: &Peers, mut found: GridWalk, most_jitter_s: f64) -> GridWalk {
    loop {
        let finer_with = |jitter_s: f64| {
            let walk = |divisor: f64| peers.walk(found.period_s() / divisor, jitter_s, GIVE_UP);
            let whole = walk(1.0)?;
            best(DIVISORS.into_iter().filter_map(walk))
                .filter(|finer| finer.score > whole.score + FINER_MARGIN && finer.hits > whole.hits * 5 / 4)
        };
        let jitters = JITTERS_S.into_iter().filter(|jitter_s| (found.jitter_s..=most_jitter_s).contains(jitter_s));
        let Some(finer) = best(jitters.filter_map(finer_with)) else {
            let whole = peers.walk(found.period_s(), found.jitter_s, GIVE_UP);
            return whole.filter(|whole| whole.hits > found.hits * 5 / 4 && whole.is_convincing()).unwrap_or(found);
        };
        found = finer;
    }
}

impl Kinship {
    fn holds(self, seed: &HeardBurst, other: &HeardBurst) -> bool {
        // A level that is not a number differs from none.
        let differs = || {
            (seed.length_s - other.length_s).abs() > 0.03 * seed.length_s + 15e-6
                || (seed.level_db - other.level_db).abs() > 6.0
        };
        !(self == Self::SameShape && differs()) && other.fits(seed.extent, self == Self::AnyChannel)
    }
}

impl Peers<'_> {
    fn candidates(&self) -> impl Iterator<Item = GridWalk> {
        let enough = self.ages.last().map_or(0.0, |oldest| oldest / (LEAST_HITS as f64 - 1.5));
        let lags = self.ages.iter().skip_while(|&&age| age < LEAST_PERIOD_S).take(CANDIDATES);
        lags.take_while(move |&&lag| lag <= enough).flat_map(move |&lag| {
            // Most candidates have no peer near their second or third step, and need no filter to say so.
            let miss = |steps: f64| (self.nearest(steps * lag).1 - steps * lag).abs() / (4.0 * steps);
            let least_jitter = miss(2.0).min(miss(3.0));
            let jitters = JITTERS_S.into_iter().filter(move |&jitter| jitter >= least_jitter);
            jitters.filter_map(move |jitter| self.walk(lag, jitter, EARLY_GIVE_UP))
        })
    }

    /// The place and age of the peer that is nearest to `age`.
    fn nearest(&self, age: f64) -> (usize, f64) {
        let after = self.ages.partition_point(|&peer| peer < age).min(self.ages.len() - 1);
        let before = after.saturating_sub(1);
        let place = if (self.ages[before] - age).abs() < (self.ages[after] - age).abs() { before } else { after };
        (place, self.ages[place])
    }

    /// `λ` around the peer at `place`, without it.
    fn rate_near(&self, place: usize, reach_s: f64) -> f64 {
        let is_near = |peer: &&f64| (**peer - self.ages[place]).abs() < reach_s;
        let (before, after) = (self.ages[..place].iter().rev(), self.ages[place + 1..].iter());
        (before.take_while(is_near).count() + after.take_while(is_near).count()) as f64 / (2.0 * reach_s)
    }

    fn walk(&self, step_s: f64, jitter_s: f64, early_give_up: f64) -> Option<GridWalk> {
        let oldest = *self.ages.last()?;
        if step_s < LEAST_PERIOD_S.max(LEAST_PERIOD_IN_JITTERS * jitter_s) {
            return None;
        }
        let noise = ClockNoise::from_sigmas(jitter_s, jitter_s / 10.0, 0.0);
        let clock = ClockState::first(Time::ZERO, 0.0, 2.0 * (jitter_s / step_s).powi(2), noise);
        let mut walk = GridWalk { score: 0.0, hits: 1, heard_steps: 1, step_s, jitter_s, clock, kinship: self.kinship };
        let (mut best, mean_rate) = (walk, self.ages.len() as f64 / oldest);
        for step in 1..=MOST_STEPS {
            let nominal = step as f64 * step_s;
            walk.clock = walk.clock.at(Time::from_secs_f64(nominal), noise);
            let expected = nominal + walk.clock.offset;
            let give_up = if walk.hits < 4 { early_give_up } else { GIVE_UP };
            if expected > oldest + step_s / 2.0 || walk.score < best.score - give_up {
                break;
            }
            let (place, age) = self.nearest(expected);
            let variance = walk.clock.offset_variance + noise.jitter_variance;
            let squared = (age - expected).powi(2) / variance;
            if squared < 3.5 * 3.5 {
                let rate = self.rate_near(place, LOCAL_REACH_S.min(step_s / 2.0)).max(mean_rate);
                let density = (-squared / 2.0).exp() / (TAU * variance).sqrt();
                walk.score += (1.0 - ATTENDANCE + ATTENDANCE * density / rate).ln();
                walk.clock.update_robustly(age - nominal, noise.jitter_variance);
                (walk.hits, walk.heard_steps) = (walk.hits + 1, walk.heard_steps + 1);
                best = if walk.score > best.score { walk } else { best };
            } else if self.sensing.heard_any(self.channels, self.seed.plus_seconds(-expected)) {
                walk.score += (1.0 - ATTENDANCE).ln();
                walk.heard_steps += 1;
            }
        }
        Some(best)
    }
}
