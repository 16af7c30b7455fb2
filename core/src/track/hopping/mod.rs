//! Where a link's events happen: the algorithm, its counter or hop increment, and the channel map.

mod belief;
mod counter;
mod evidence;
mod lattice;
mod outlook;
mod pattern;
mod prior;
mod proposal;
mod record;
mod rule;
mod search;

use std::collections::VecDeque;
use std::sync::Arc;

use belief::Belief;
pub(super) use belief::Hint;
use evidence::Evidence;
pub(crate) use outlook::Outlook;
pub(super) use prior::log_sum;
pub(super) use record::Record;
pub(super) use rule::{CHANNELS, Rule};

use crate::ble::{AccessAddress, Channel, ChannelSet};

/// The odds on a map that was announced or had settled, and on the one that an announcement replaces.
const EXPECTED_ODDS: f64 = 200.0;
const REPLACED_ODDS: f64 = 1.0;
/// A map this probable is taken as known.
const SETTLED: f64 = 0.999;
/// A sighting is a surprise below this probability, and teaches nothing above that one.
const SURPRISING: f64 = 0.02;
const UNINFORMATIVE: f64 = 0.95;
/// The evidence is reviewed whenever it has tripled, within these bounds on the new sightings.
const REVIEW_AFTER: std::ops::RangeInclusive<usize> = 16..=400;
/// Forecasts take in sightings that teach nothing, for the silences between them, in so many at a time.
const MAX_BATCH: usize = 32;
/// A new map is looked for from so many unexplained sightings back.
const SURPRISES: usize = 3;
/// By how many nats a new map must beat the old, and the share of the sightings that it must explain.
const NEW_MAP_LEAD: f64 = 8.0;
const NEW_MAP_EXPLAINED: f64 = 0.85;

impl Hint {
    pub(super) fn expected(map: ChannelSet) -> Self {
        Self { map, odds: EXPECTED_ODDS }
    }
}

/// What became of a sighting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Explained,
    Unexplained,
    /// Explained by a new map, which held from this event on.
    NewMap(i64),
}

/// One link's hopping, kept up to date.
///
/// Inference is costly, so the outlook that judges sightings is reviewed only now and then. Forecasts
/// get a fresher one, which is worked out when asked for and never feeds back.
pub(super) struct Hopping {
    outlook: Outlook,
    /// The probability that the rule, or the pattern's cycle, is right.
    pub confidence: f64,
    /// The first event under the present map.
    since: i64,
    hints: Vec<Hint>,
    /// A map that was announced for an instant that cannot be placed.
    foretold: Option<ChannelSet>,
    settled: Option<ChannelSet>,
    /// The channels listened to since it was found.
    listened: ChannelSet,
    reviewed: usize,
    unreviewed: usize,
    /// The last event that forecasts should take in, and their outlook once worked out.
    fresh: Option<(i64, Option<Outlook>)>,
    surprises: VecDeque<i64>,
}

impl Hopping {
    pub fn find(address: AccessAddress, record: &Record, hints: &[Hint]) -> Option<Self> {
        let (outlook, confidence) = search::find(address, record, hints)?;
        Some(Self::new(outlook, confidence, hints.to_vec()))
    }

    /// As a set-up announced it.
    pub fn announced(rule: Rule, map: ChannelSet, record: &Record) -> Self {
        let hints = vec![Hint::expected(map)];
        let belief = Belief::infer(&Evidence::gather(rule, &[], record), &hints);
        Self::new(Outlook::Mapped(Arc::new(belief)), SETTLED, hints)
    }

    fn new(outlook: Outlook, confidence: f64, hints: Vec<Hint>) -> Self {
        let (foretold, settled, fresh, surprises) = (None, None, None, VecDeque::new());
        Self {
            outlook,
            confidence,
            since: i64::MIN,
            hints,
            foretold,
            settled,
            listened: ChannelSet::EMPTY,
            reviewed: 0,
            unreviewed: 0,
            fresh,
            surprises,
        }
    }

    /// The outlook as last reviewed.
    pub fn outlook(&self) -> &Outlook {
        &self.outlook
    }

    /// The map, once it has been sure.
    pub fn settled(&self) -> Option<ChannelSet> {
        self.settled
    }

    /// The maps that a search from nothing should give a head start.
    pub fn hints_for_afresh(&self) -> Vec<Hint> {
        self.settled.into_iter().chain(self.foretold).map(|map| Hint { map, odds: REPLACED_ODDS }).collect()
    }

    /// Whether an event could well be on this channel.
    pub fn allows(&self, event: i64, channel: Channel) -> bool {
        self.probability(event, channel) > SURPRISING
    }

    fn probability(&self, event: i64, channel: Channel) -> f64 {
        self.outlook.probability(event, ChannelSet::from_iter([channel]))
    }

    /// The outlook with all that has been learned since the last review.
    pub fn fresh_outlook(&mut self, record: &Record) -> Outlook {
        if let Some((until, None)) = self.fresh {
            self.fresh = Some((until, self.infer(record, until).map(|belief| Outlook::Mapped(Arc::new(belief)))));
        }
        self.fresh.as_ref().and_then(|(_, outlook)| outlook.clone()).unwrap_or_else(|| self.outlook.clone())
    }

    fn infer(&self, record: &Record, until: i64) -> Option<Belief> {
        let evidence = Evidence::gather(self.outlook.belief()?.rule, &record.heard(self.since..=until), record);
        Some(Belief::infer(&evidence, &self.hints))
    }

    /// Takes the record's newest event. A link in trouble is spared the cost of weighing each surprise.
    pub fn learn(&mut self, record: &Record, is_calm: bool) -> Verdict {
        let Some(heard) = record.backwards(..).next() else { return Verdict::Unexplained };
        let probability = self.probability(heard.event, heard.channel);
        let is_surprise = probability <= SURPRISING;
        self.unreviewed += 1;
        // Each sighting that was foretold halves the doubt, or better.
        self.confidence += if is_surprise { 0.0 } else { (1.0 - self.confidence) / 2.0 };
        if let Outlook::Pattern(pattern) = &mut self.outlook {
            Arc::make_mut(pattern).add(&heard, record.cadence);
        }
        // New channels may soon show much that the old ones could not.
        if !(record.listened - self.listened).is_empty() {
            (self.listened, self.reviewed) = (self.listened | record.listened, 0);
        }

        let is_due = self.unreviewed >= (2 * self.reviewed).clamp(*REVIEW_AFTER.start(), *REVIEW_AFTER.end());
        let is_mapped = self.outlook.belief().is_some();
        if is_due || is_surprise && is_calm && is_mapped {
            if self.review(record) {
                return Verdict::NewMap(self.surprises.drain(..).next().unwrap_or(heard.event));
            }
        } else if self.outlook.belief().is_some_and(|belief| belief.certainty < SETTLED) {
            let batch = (self.reviewed / 8).clamp(1, MAX_BATCH);
            if probability < UNINFORMATIVE || self.unreviewed.is_multiple_of(batch) {
                self.fresh = Some((heard.event, None));
            }
        }
        if !is_surprise || is_mapped && self.allows(heard.event, heard.channel) {
            return Verdict::Explained;
        }
        self.note_surprise(heard.event, record, is_calm)
    }

    /// A small change to the map shows only in a surprise now and then.
    fn note_surprise(&mut self, event: i64, record: &Record, is_calm: bool) -> Verdict {
        self.surprises.push_back(event);
        let since = (self.surprises.len() == SURPRISES).then(|| self.surprises.pop_front()).flatten();
        since.filter(|&since| is_calm && self.try_new_map(since, record)).map_or(Verdict::Unexplained, Verdict::NewMap)
    }

    /// Weighs all the evidence again, and says whether the map has settled on another than before.
    pub fn review(&mut self, record: &Record) -> bool {
        self.reviewed += std::mem::take(&mut self.unreviewed);
        let Some(belief) = self.infer(record, i64::MAX) else {
            if let Some((outlook, confidence)) = search::find_hop_increment(record, &self.hints) {
                (self.outlook, self.confidence) = (outlook, confidence);
            }
            return false;
        };
        let before = self.settled;
        self.adopt(belief);
        before.is_some() && before != self.settled
    }

    fn adopt(&mut self, belief: Belief) {
        if belief.certainty > SETTLED {
            // It outlives its evidence, which a sensor that has gone no longer renews.
            (self.settled, self.hints) = (Some(belief.likeliest()), vec![Hint::expected(belief.likeliest())]);
        }
        (self.outlook, self.fresh) = (Outlook::Mapped(Arc::new(belief)), None);
    }

    /// Forgets what came before event `since`, if the events from then on clearly follow another map.
    pub fn try_new_map(&mut self, since: i64, record: &Record) -> bool {
        let Some(old) = self.outlook.belief() else { return false };
        let heard = record.heard(since..);
        let evidence = Evidence::gather(old.rule, &heard, record);
        let hints: Vec<Hint> = self.foretold.map(Hint::expected).into_iter().collect();
        let new = Belief::infer(&evidence, &hints);
        let old_score = old.maps.iter().map(|&(map, _)| evidence.score(map)).fold(f64::MIN, f64::max);
        let is_new = new.score > old_score + NEW_MAP_LEAD && new.explained >= NEW_MAP_EXPLAINED;
        if is_new {
            self.restart(since, hints, heard.len());
            self.adopt(new);
        }
        is_new
    }

    /// Goes over to an announced map at event `since`, but stays ready to find the announcement wrong.
    pub fn change_map(&mut self, since: i64, map: ChannelSet, record: &Record) {
        let replaced = self.outlook.belief().map(|belief| Hint { map: belief.likeliest(), odds: REPLACED_ODDS });
        self.restart(since, replaced.into_iter().chain([Hint::expected(map)]).collect(), 0);
        self.review(record);
    }

    /// Notes a map that will take effect at some time.
    pub fn foretell(&mut self, map: ChannelSet) {
        self.foretold = Some(map);
    }

    fn restart(&mut self, since: i64, hints: Vec<Hint>, reviewed: usize) {
        *self = Self { since, reviewed, ..Self::new(self.outlook.clone(), self.confidence, hints) };
    }
}
