//! The evenly spaced subevents that follow each anchor: of an isochronous stream, of periodic advertising with
//! responses (PAwR), or the AUX_CHAIN_INDs of a periodic train, which only look like them.
//!
//! Their spacing is a least-squares slope through the anchor. How they hop is a Bayesian choice between three rules.

use std::time::Duration;

use super::hopping::{CHANNELS, HopPredictor, SubeventHop};
use super::sighting::Sighting;
use super::timing::AnchorGrid;
use super::tuning::{
    ACTIVE_JITTER_VARIANCE, MAX_FIRST_INDEX, MAX_PAWR_SUBEVENTS, MIN_SPACING_S, MIN_SUBEVENT_SIGHTINGS,
    OPTIONAL_SIGMAS, RULE_LEAD, RULE_MISSES, SUBEVENT_MEMORY, SURPRISING_SIGMAS,
};
use crate::ble::control::{SetupKind, SubeventPlan};
use crate::time::Time;

#[derive(Clone, Debug)]
pub(crate) struct Subevents {
    /// In seconds.
    spacing: f64,
    /// The sum of squared indices that the spacing rests on.
    weight: f64,
    /// How often each was heard, the anchor's own first.
    heard: Vec<f32>,
    /// How many there are, where a set-up gave that.
    announced_count: Option<usize>,
    /// The log odds of the isochronous rule and of PAwR's against a free choice of channel.
    rule_scores: [f64; 2],
}

/// A sighting's time after the anchor before it.
#[derive(Clone, Copy)]
struct AnchorOffset {
    event: i64,
    seconds: f64,
    tolerance: f64,
}

impl AnchorOffset {
    fn of(time: Time, grid: &AnchorGrid) -> Self {
        let event = grid.event_at(time);
        let anchor = grid.expect(event);
        let tolerance = SURPRISING_SIGMAS * (anchor.variance + ACTIVE_JITTER_VARIANCE).sqrt();
        Self { event, seconds: time.seconds_since(anchor.time), tolerance }
    }

    fn index(self, spacing: f64) -> Option<usize> {
        let index = (self.seconds / spacing).round();
        // The spacing is measured on few subevents at first, and its error adds up.
        let fits = (self.seconds - index * spacing).abs() < (self.tolerance * index.sqrt()).min(spacing / 8.0);
        (fits && (1.0..MAX_PAWR_SUBEVENTS as f64).contains(&index)).then_some(index as usize)
    }
}

impl Subevents {
    /// As a set-up gave them, for a clock that runs fast by `skew`.
    pub(super) fn announced(plan: SubeventPlan, kind: SetupKind, skew: f64) -> Option<Self> {
        let count = usize::from(plan.count);
        (count > 1).then(|| Self {
            spacing: plan.interval.as_secs_f64() * (1.0 + skew),
            weight: 0.0,
            heard: vec![0.0; count],
            announced_count: Some(count),
            rule_scores: if kind == SetupKind::Bis { [RULE_LEAD, -RULE_LEAD] } else { [-RULE_LEAD, RULE_LEAD] },
        })
    }

    /// The spacing that accounts for nearly all `strays`, which were heard among so many `anchors`.
    pub(super) fn find(strays: &[Time], anchors: usize, grid: &AnchorGrid, known: Option<&Self>) -> Option<Self> {
        let mut offsets: Vec<AnchorOffset> = strays.iter().map(|&time| AnchorOffset::of(time, grid)).collect();
        offsets.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        let repeated = offsets.windows(2).find(|pair| pair[1].seconds - pair[0].seconds < pair[0].tolerance)?[0];
        let earliest = known.map_or(repeated.seconds, |known| known.spacing.min(repeated.seconds));
        let explains = |&spacing: &f64| {
            let explained = offsets.iter().filter(|offset| offset.index(spacing).is_some()).count();
            spacing > MIN_SPACING_S && explained >= MIN_SUBEVENT_SIGHTINGS && explained * 5 >= offsets.len() * 4
        };
        let spacing = (1..=MAX_FIRST_INDEX).map(|index| earliest / f64::from(index)).find(explains)?;
        Some(Self { spacing, weight: 0.0, heard: vec![anchors as f32], announced_count: None, rule_scores: [0.0; 2] })
    }

    /// Counts the sighting if it is of a subevent, and gives that subevent's start as heard and as expected.
    pub(super) fn take(&mut self, sighting: &Sighting, grid: &AnchorGrid, hops: &HopPredictor) -> Option<(Time, Time)> {
        let mut starts = [sighting.time, sighting.time - sighting.reply_delay()];
        if sighting.central_probability() < 0.5 {
            starts.reverse();
        }
        starts.into_iter().find_map(|start| {
            let offset = AnchorOffset::of(start, grid);
            let index = offset.index(self.spacing).filter(|_| offset.seconds + offset.tolerance < grid.period())?;
            let error = offset.seconds - index as f64 * self.spacing;
            self.weight = self.weight.min(f64::from(SUBEVENT_MEMORY).powi(2)) + (index * index) as f64;
            self.spacing += error * index as f64 / self.weight;
            self.count(index);
            for (score, hop) in self.rule_scores.iter_mut().zip(Self::rules(index)) {
                let probability = hops.subevent_probability(offset.event, hop, sighting.channel);
                let ratio = RULE_MISSES + (1.0 - RULE_MISSES) * probability * CHANNELS as f64;
                *score = (*score + ratio.ln()).clamp(-RULE_LEAD, RULE_LEAD);
            }
            Some((start, start.plus_seconds(-error)))
        })
    }

    fn rules(index: usize) -> [SubeventHop; 2] {
        [SubeventHop::Isochronous(index), SubeventHop::Pawr(index)]
    }

    /// The ways in which a subevent may hop, each with its probability.
    pub fn hops(&self, index: usize) -> [(SubeventHop, f64); 3] {
        let ([isochronous, pawr], odds) = (Self::rules(index), self.rule_scores.map(f64::exp));
        let total = 1.0 + odds[0] + odds[1];
        [(isochronous, odds[0] / total), (pawr, odds[1] / total), (SubeventHop::Free, 1.0 / total)]
    }

    /// Whether they hop as a CIS's or a BIS's do.
    pub(super) fn are_isochronous(&self) -> bool {
        self.hops(1)[0].1 > 0.5
    }

    pub(super) fn is_announced(&self) -> bool {
        self.announced_count.is_some()
    }

    pub(super) fn are_pawr(&self) -> bool {
        self.hops(1)[1].1 > 0.5
    }

    /// Whether a packet and its answer fit into one. If not, answers were taken for subevents.
    pub(super) fn has_room_for(&self, reply_delay: Duration) -> bool {
        self.announced_count.is_some() || self.spacing > reply_delay.as_secs_f64() + MIN_SPACING_S / 2.0
    }

    pub(super) fn count(&mut self, index: usize) {
        self.heard.resize(self.heard.len().max(index + 1), 0.0);
        self.heard[index] += 1.0;
        if self.heard[index] >= SUBEVENT_MEMORY {
            self.heard.iter_mut().for_each(|count| *count /= 2.0);
        }
    }

    /// Seconds from one to the next.
    pub fn spacing(&self) -> f64 {
        self.spacing
    }

    /// How many each event has.
    pub fn len(&self) -> usize {
        let is_real = |&count: &f32| count > 1.0 || count * 8.0 > self.heard[0];
        self.announced_count.unwrap_or_else(|| self.heard.iter().rposition(is_real).map_or(1, |index| index + 1))
    }

    /// The share of events that use this one. A CIS leaves out those that it does not need.
    pub fn attendance(&self, index: usize) -> f64 {
        let (first, this) = (self.heard[0], self.heard[index]);
        if first - this <= OPTIONAL_SIGMAS * (first + this).sqrt() { 1.0 } else { f64::from(this / first) }
    }
}
