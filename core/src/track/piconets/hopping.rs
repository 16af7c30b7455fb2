//! Finds and follows one piconet's hop sequence: when to search, when to fit the map again, and how far to trust it.

use std::sync::Arc;

use super::guard::HopGuard;
use super::headers::{HeaderKey, HeaderLog};
use super::hops::{HopLog, PiconetHop};
use super::hypothesis::ClockHypothesis;
use super::map::UseProbabilities;
use super::rivals::{MOST_RIVALS, RivalClocks};
use super::search::{ClockSearch, MOST_HOPS};
use crate::classic::{Lap, WhitenedHeader};

/// Hops before the first search, which nearly always suffice with 40 channels or more, in simulation. Each search that
/// fails doubles the wait, up to the longest.
const FIRST_SEARCH_HOPS: usize = 24;
const LONGEST_WAIT_HOPS: usize = 4096;
/// Hops before the search near a clock that was known.
const NEAR_SEARCH_HOPS: usize = 8;
/// The map is fitted again once there are an eighth more hops, but not within this many slots, which bounds the cost.
const REFIT_SLOTS: i64 = 64;
/// So many hops without a lock are not put down to a new map.
const LONGEST_MAP_RECOVERY_HOPS: usize = 100;

pub(super) struct HopFollower {
    lap: Lap,
    pub rivals: Arc<RivalClocks>,
    pub guard: HopGuard,
    pub search: Option<ClockSearch>,
    /// Whether these accounts have been locked.
    was_locked: bool,
    /// The account from before the slots were lost count of.
    former_key: Option<HeaderKey>,
    former_map: Option<UseProbabilities>,
    /// The slot from which the map is thought to hold.
    map_since: i64,
    pub map_changes: u32,
    /// The slot of the last fit, and the hops still to be heard before the next.
    last_fit: i64,
    hops_until_fit: usize,
    unlocked_hops: usize,
    next_search: usize,
}

impl HopFollower {
    pub fn new(lap: Lap) -> Self {
        Self {
            lap,
            rivals: Arc::default(),
            guard: HopGuard::default(),
            search: None,
            was_locked: false,
            former_key: None,
            former_map: None,
            map_since: 0,
            map_changes: 0,
            last_fit: 0,
            hops_until_fit: 0,
            unlocked_hops: 0,
            next_search: FIRST_SEARCH_HOPS,
        }
    }

    /// Starts over from `slot`, with what outlasts a step in time: the UAP, roughly the clock, and probably the map.
    pub fn restart(&mut self, slot: i64) {
        let leader = self.rivals.leader().filter(|_| self.was_locked);
        let former_key = leader.map(|leader| leader.key).or(self.former_key);
        *self = Self {
            former_key,
            former_map: leader.map(|leader| leader.map.used).or(self.former_map),
            map_since: slot,
            map_changes: self.map_changes,
            next_search: if former_key.is_some() { NEAR_SEARCH_HOPS } else { FIRST_SEARCH_HOPS },
            ..Self::new(self.lap)
        };
    }

    /// Whether `header` fails its HEC under an account that has proved itself.
    pub fn denies(&self, slot: i64, header: WhitenedHeader) -> bool {
        let key = self.rivals.leader().filter(|_| self.was_locked).map(|leader| leader.key);
        key.is_some_and(|key| header.unwhiten(key.clock.plus(slot)).1 != key.uap)
    }

    /// Takes the latest hop of `log`.
    pub fn hear(&mut self, hop: PiconetHop, log: &HopLog, headers: &HeaderLog) {
        self.score(hop);
        self.hops_until_fit = self.hops_until_fit.saturating_sub(1);
        if self.hops_until_fit == 0 && hop.slot >= self.last_fit + REFIT_SLOTS && self.rivals.leader().is_some() {
            self.refit(Vec::new(), log);
        }
        if self.guard.is_locked() {
            (self.was_locked, self.search, self.unlocked_hops, self.next_search) = (true, None, 0, FIRST_SEARCH_HOPS);
            return;
        }
        self.unlocked_hops += 1;
        if self.unlocked_hops >= self.next_search && self.search.is_none() && !self.guard.is_promising() {
            self.start_search(log, headers);
        }
    }

    fn score(&mut self, hop: PiconetHop) {
        let Some(leader) = self.rivals.leader().filter(|leader| leader.is_tested_by(hop.slot)) else { return };
        let (was_locked, alarm) = (self.guard.is_locked(), self.guard.score(&self.rivals, hop));
        if let Some(first_miss) = alarm.filter(|_| self.was_locked && self.unlocked_hops < LONGEST_MAP_RECOVERY_HOPS) {
            (self.map_since, self.hops_until_fit) = (first_miss, 0);
            if was_locked {
                self.former_map = Some(leader.map.used);
                self.map_changes += 1;
            }
        }
    }

    fn start_search(&mut self, log: &HopLog, headers: &HeaderLog) {
        let near = self.former_key.filter(|_| self.next_search == NEAR_SEARCH_HOPS);
        let mut keys = headers.keys();
        keys.retain(|key| near.is_none_or(|near| near.uap == key.uap));
        let hops = log.since(i64::MIN, self.unlocked_hops.min(MOST_HOPS));
        self.search = Some(ClockSearch::new(self.lap, &keys, hops, near.map(|key| key.clock), self.former_map));
        self.next_search = FIRST_SEARCH_HOPS.max(self.unlocked_hops + self.unlocked_hops.min(LONGEST_WAIT_HOPS));
    }

    /// Does one step of the search, and gives its cost.
    pub fn step_search(&mut self, log: &HopLog) -> u64 {
        if let Some(cost) = self.search.as_mut().and_then(ClockSearch::step) {
            return cost;
        }
        let Some((mut keys, first_slot)) = self.search.take().map(ClockSearch::finish) else { return 0 };
        let leading_clock = |rivals: &RivalClocks| rivals.leader().map(|leader| leader.key.clock);
        let before = leading_clock(&self.rivals);
        // A clock that is new to the running is judged on all the hops that found it.
        if keys.first().is_some_and(|key| Some(key.clock) != before) {
            self.map_since = self.map_since.min(first_slot);
        }
        keys.truncate(MOST_RIVALS);
        self.refit(keys, log);
        if leading_clock(&self.rivals) != before {
            (self.guard, self.was_locked) = (HopGuard::untested(), false);
        }
        0
    }

    /// Weighs the present accounts and `newcomers` on the hops since the map last changed.
    fn refit(&mut self, newcomers: Vec<HeaderKey>, log: &HopLog) {
        let mut keys: Vec<HeaderKey> = self.rivals.iter().map(|(rival, _)| rival.key).collect();
        for key in newcomers {
            if !keys.iter().any(|other| other.clock == key.clock) {
                keys.push(key);
            }
        }
        let hops = log.since(self.map_since, MOST_HOPS);
        let fit = |key| ClockHypothesis::fit(self.lap, key, &hops, self.former_map.as_ref());
        self.rivals = Arc::new(RivalClocks::weigh(keys.into_iter().map(fit).collect()));
        (self.last_fit, self.hops_until_fit) = (hops.last().map_or(0, |hop| hop.slot), hops.len() / 8);
    }
}
