//! Scores a piconet's forecasts against the hops that were then heard.
//!
//! A hop is taken to follow the accounts with probability `w`, and else to fall anywhere. With `q` the probability that
//! the accounts gave to the channel heard, `w` is found by online expectation–maximisation. Beside it, Shiryaev's
//! detector keeps the odds `R` that the map has changed, from `q'`, the probability of that channel under a new map:
//!
//! ```text
//! w ← w + gain · (w q / (w q + (1 − w)/79) − w)
//! R ← (R + hazard) · q' / q
//! ```
//!
//! A map that fills up misplaces nothing that is heard: the remapped hops just stop coming. So a second detector has the
//! odds of that, which each hop on its basic channel raises by 79/N.
//!
//! Silent slots are scored by the [traffic model](super::traffic). All constants here are chosen by judgement.

use super::hops::PiconetHop;
use super::rivals::RivalClocks;
use crate::classic::ClassicChannel;

/// In hops: how far back the scores look.
const MEMORY: u32 = 12;
/// `w` for accounts that have not been tested, and its bounds.
const UNTESTED_WEIGHT: f64 = 0.3;
const WEIGHTS: (f64, f64) = (0.02, 0.999);
/// The mean `q` from which a piconet is locked, and below which it no longer is.
const LOCKS_AT: f64 = 0.85;
const UNLOCKS_AT: f64 = 0.6;
/// For each hop: the prior of a new map, and of a hop that is misplaced for no lasting reason.
const HAZARD: f64 = 0.002;
const MISHAP: f64 = 0.002;
/// The prior of a full map for each hop, and the size from which there is too little to tell it by.
const FULL_MAP_HAZARD: f64 = 0.0005;
const NEARLY_FULL: f64 = 77.5;
/// `R` from which a change is suspected, and at which the alarm is raised: after one miss, and after two or three.
const SUSPICION: f64 = 0.05;
const ALARM: f64 = 20.0;

const ANYWHERE: f64 = 1.0 / ClassicChannel::COUNT as f64;

#[derive(Default)]
pub(super) struct HopGuard {
    scored: u32,
    weight: f64,
    /// The mean of `q`.
    accuracy: f64,
    is_locked: bool,
    /// `R` for any new map, and for one with every channel.
    change_odds: [f64; 2],
    /// The slot since which a change has been suspected.
    first_miss: i64,
}

impl HopGuard {
    /// For accounts that have yet to forecast anything.
    pub fn untested() -> Self {
        Self { weight: UNTESTED_WEIGHT, ..Self::default() }
    }

    /// Takes a hop that `rivals` have not seen. At an alarm, gives the slot where the misses began.
    pub fn score(&mut self, rivals: &RivalClocks, hop: PiconetHop) -> Option<i64> {
        let mut forecast = Vec::new();
        let [q, q_if_changed] = [1.0, 0.0].map(|unchanged| {
            rivals.place(hop.slot, unchanged, &mut forecast);
            let unplaced = (1.0 - forecast.iter().map(|(_, probability)| probability).sum::<f64>()).max(0.0);
            let placed =
                forecast.iter().find(|(channel, _)| *channel == hop.channel).map_or(0.0, |&(_, placed)| placed);
            placed + unplaced * ANYWHERE
        });
        self.update(q, self.weight * q / (self.weight * q + (1.0 - self.weight) * ANYWHERE));

        if self.odds() < SUSPICION {
            self.first_miss = hop.slot;
        }
        let leader = rivals.leader()?;
        let (size, is_basic) = (leader.map.used.iter().sum::<f64>(), leader.hop(hop.slot).channel() == hop.channel);
        let [any, full] = self.change_odds;
        self.change_odds = [
            (any + HAZARD) * q_if_changed / (q + MISHAP * ANYWHERE),
            if is_basic && size < NEARLY_FULL { (full + FULL_MAP_HAZARD) / (size * ANYWHERE) } else { 0.0 },
        ];
        (self.odds() >= ALARM).then(|| {
            *self = Self { weight: self.weight.min(UNTESTED_WEIGHT), first_miss: self.first_miss, ..Self::default() };
            self.first_miss
        })
    }

    /// Takes a packet that came when none could have.
    pub fn score_stray(&mut self) {
        self.update(0.0, 0.0);
    }

    fn update(&mut self, q: f64, responsibility: f64) {
        self.scored = (self.scored + 1).min(MEMORY);
        self.accuracy += (q - self.accuracy) / f64::from(self.scored);
        self.weight += (responsibility - self.weight) / f64::from((self.scored + 2).min(MEMORY));
        self.weight = self.weight.clamp(WEIGHTS.0, WEIGHTS.1);
        self.is_locked = self.scored == MEMORY && self.accuracy >= if self.is_locked { UNLOCKS_AT } else { LOCKS_AT };
    }

    /// `w`.
    pub fn weight(&self) -> f64 {
        self.weight
    }

    /// The probability that the map that was fitted still holds.
    pub fn map_holds(&self) -> f64 {
        1.0 / (1.0 + self.odds())
    }

    fn odds(&self) -> f64 {
        self.change_odds.iter().sum()
    }

    pub fn accuracy(&self) -> f64 {
        self.accuracy
    }

    pub fn is_locked(&self) -> bool {
        self.is_locked
    }

    /// Whether the accounts do well enough that no better one need be sought yet.
    pub fn is_promising(&self) -> bool {
        self.accuracy >= UNLOCKS_AT
    }
}
