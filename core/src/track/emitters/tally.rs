//! How long each sender has been on the air.

use std::collections::HashMap;

use super::heard::{HeardBurst, Sender};
use super::occupancy::SurveySpan;
use crate::burst::Extent;
use crate::eviction::evict;
use crate::time::Time;

/// Beyond this, the half that was heard longest ago is forgotten.
const MOST_SENDERS: usize = 8192;

/// The totals of one sender, or of several.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AirtimeTally {
    pub count: u64,
    airtime_s: f64,
    /// `airtime_s` at the last checkpoint but one, and at the last.
    earlier_s: [f64; 2],
    level_sum_db: f64,
    levels: u64,
    pub extent: Extent,
    pub first_heard: Time,
    pub last_heard: Time,
}

impl AirtimeTally {
    fn of(heard: &HeardBurst) -> Self {
        let level = Some(heard.level_db).filter(|level| level.is_finite());
        Self {
            count: 1,
            airtime_s: heard.length_s.into(),
            earlier_s: [0.0; 2],
            level_sum_db: level.unwrap_or(0.0).into(),
            levels: level.is_some().into(),
            extent: heard.extent,
            first_heard: heard.time,
            last_heard: heard.time,
        }
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            airtime_s: self.airtime_s + other.airtime_s,
            earlier_s: [0, 1].map(|index| self.earlier_s[index] + other.earlier_s[index]),
            level_sum_db: self.level_sum_db + other.level_sum_db,
            levels: self.levels + other.levels,
            extent: self.extent.union(other.extent),
            first_heard: self.first_heard.min(other.first_heard),
            last_heard: self.last_heard.max(other.last_heard),
        }
    }

    pub fn airtime_s(&self, span: SurveySpan) -> f64 {
        (self.airtime_s - if span == SurveySpan::Recent { self.earlier_s[0] } else { 0.0 }).max(0.0)
    }

    pub fn mean_length_s(&self) -> f64 {
        self.airtime_s / self.count as f64
    }

    pub fn mean_level_db(&self) -> Option<f64> {
        (self.levels > 0).then(|| self.level_sum_db / self.levels as f64)
    }
}

#[derive(Default)]
pub(crate) struct AirtimeTallies(HashMap<Sender, AirtimeTally>);

impl AirtimeTallies {
    pub(super) fn add(&mut self, sender: Sender, heard: &HeardBurst) {
        self.put(sender, AirtimeTally::of(heard));
        if self.0.len() > MOST_SENDERS {
            evict(&mut self.0, MOST_SENDERS / 2, |tally| tally.last_heard);
        }
    }

    pub(super) fn remove(&mut self, sender: Sender, heard: &HeardBurst) {
        let Some(tally) = self.0.get_mut(&sender) else { return };
        let part = AirtimeTally::of(heard);
        tally.count -= 1;
        tally.airtime_s -= part.airtime_s;
        tally.level_sum_db -= part.level_sum_db;
        tally.levels = tally.levels.saturating_sub(part.levels);
        if tally.count == 0 {
            self.0.remove(&sender);
        }
    }

    pub(super) fn merge(&mut self, from: Sender, into: Sender) {
        if let Some(tally) = self.0.remove(&from) {
            self.put(into, tally);
        }
    }

    fn put(&mut self, sender: Sender, part: AirtimeTally) {
        self.0.entry(sender).and_modify(|tally| *tally = tally.plus(part)).or_insert(part);
    }

    pub(super) fn checkpoint(&mut self) {
        self.0.values_mut().for_each(|tally| tally.earlier_s = [tally.earlier_s[1], tally.airtime_s]);
    }

    /// In the order of [`Sender`].
    pub fn all(&self) -> Vec<(Sender, AirtimeTally)> {
        let mut all: Vec<_> = self.0.iter().map(|(sender, tally)| (*sender, *tally)).collect();
        all.sort_by_key(|(sender, _)| *sender);
        all
    }
}
