//! Finding out what has changed when a link's sightings stop fitting.
//!
//! The accounts that keep most of what is known need the fewest sightings, and are tried first: a step
//! in time, then a new interval with the count running on, then a new map. A search from nothing is
//! the last resort.

use itertools::Itertools;

use super::{EventMark, LinkView, Lock, numbering};
use crate::ble::{Channel, ChannelSet};
use crate::time::Time;
use crate::track::acquisition::Acquisition;
use crate::track::backoff::Backoff;
use crate::track::connection::ChangeKind;
use crate::track::hopping::CHANNELS;
use crate::track::sighting::Sighting;
use crate::track::steps::{AnchorStep, LEAST_NOTABLE_S, TimeStep};
use crate::track::subevents::Subevents;
use crate::track::timing::{AnchorGrid, AnchorTracker, TimingFit, period};

/// How many sightings a step is judged by.
const STEP_WINDOW: usize = 12;
/// How far a gap may be from whole periods: in standard deviations, and at least a sleep clock's tick.
const GAP_SIGMAS: f64 = 4.0;
const TICK_S: f64 = 35e-6;
/// Steps are looked for up to so many events, and over the whole counter once there are so many sightings.
const NEAR_EVENTS: i64 = 2048;
const ENOUGH_FOR_ANY_STEP: usize = 7;
/// The log of the probability that a step happens to be a whole number of periods.
const WHOLE_PERIODS: f64 = -5.0;
/// The variance that a step leaves for the next anchor to remove.
const STEP_VARIANCE: f64 = 100e-6 * 100e-6;
/// Periods that differ by less than this share have the same interval.
const SAME_PERIOD: f64 = 2e-4;
/// How many sightings an audit looks at.
const AUDITED: usize = 24;
/// So many gaps in a row that skip the same cycles of CSA#1 are no accident.
const SKIPPING_GAPS: usize = 10;
/// Fewer will do just after a step, which is how a new interval begins.
const SKIPPING_GAPS_AFTER_STEP: usize = 4;
/// A lock that fails before so many sightings have fitted it was never right.
const PROVEN_BY: u64 = 4;
/// Until so many have, its time may be off by this much.
const CLOCK_KNOWN_BY: u64 = 12;
const YOUNG_ERROR_S: f64 = 1.5e-3;

/// Looks now and then for a change that leaves too many sightings fitting to raise doubt.
#[derive(Default)]
pub(super) struct Audit {
    unaudited: usize,
    /// When the link last made a step that may have been the start of a new interval.
    step: Option<Time>,
    backoff: Backoff,
}

impl Lock {
    /// Takes stock after a sighting.
    pub(super) fn watch(&mut self, link: &mut LinkView) -> Option<AnchorStep> {
        if !self.is_failing() {
            self.recovery = Backoff::default();
            self.audit(link);
            return None;
        }
        if !self.recovery.is_due() {
            return None;
        }
        let grid = self.timing.grid(&link.receiver.clocks);
        let misfits = link.sightings.first_after(self.last_fit.time);
        if let Some((pivot, event)) = self.find_step(&link.sightings[misfits..], &grid) {
            return self.take_own_step(pivot, event, misfits, link);
        }
        let onset = self.timing_cusum.onset().into_iter().chain(self.hopping_cusum.onset()).min()?;
        let first_miss = link.sightings.partition_point(|sighting| sighting.time < onset);
        let _ = self.try_subevents(link) || self.try_interval(misfits, link) || self.try_map(first_miss, link) || {
            self.reacquire(first_miss, self.recovery.is_thorough(), link)
        };
        None
    }

    /// The anchor and event of a sighting, if a step accounts for these.
    fn find_step(&self, misfits: &[Sighting], grid: &AnchorGrid) -> Option<(Time, i64)> {
        let subevents = self.subevents.as_ref().map_or(1, Subevents::len);
        let window = &misfits[misfits.len().saturating_sub(STEP_WINDOW * subevents)..];
        window.iter().rev().take(subevents).find_map(|pivot| {
            let anchor = pivot.likely_anchor();
            let heard: Vec<_> = window.iter().filter_map(|sighting| on_grid(sighting, anchor, grid)).collect();
            if heard.len() < 2 || subevents == 1 && heard.len() * 4 < window.len() * 3 {
                return None;
            }
            let natural = grid.nearest_event(anchor);
            let expected = grid.expect(natural);
            let is_whole = anchor.seconds_since(expected.time).abs() < tolerance(expected.variance);
            let is_csa2 = self.hopping.predictor().is_csa2();
            let earliest = (self.last_fit.event + 1 - heard[0].0).max(natural - if is_csa2 { NEAR_EVENTS } else { 1 });
            let latest = if heard.len() < ENOUGH_FOR_ANY_STEP { natural + NEAR_EVENTS } else { i64::MAX };
            // Short losses are the common ones.
            let prior = |event: i64| match event.abs_diff(natural) as f64 {
                0.0 => -1.0,
                events => -2.0 - 1.2 * events.ln() + if is_whole { WHOLE_PERIODS } else { 0.0 },
            };
            Some((anchor, numbering::find(self.hopping.predictor(), &heard, earliest..=latest, prior)?))
        })
    }

    fn take_own_step(&mut self, anchor: Time, event: i64, misfits: usize, link: &mut LinkView) -> Option<AnchorStep> {
        let expected = self.timing.grid(&link.receiver.clocks).expect(event);
        let step = TimeStep { time: link.sightings[misfits].time, seconds: anchor.seconds_since(expected.time) };
        let is_unique = self.hopping.predictor().is_csa2();
        let shift = AnchorStep { step, variance: expected.variance, after: self.last_fit.time, is_unique };
        self.timing.shift(step.seconds, STEP_VARIANCE, &mut link.receiver.clocks);
        self.timing.update(event, anchor, false, &mut link.receiver.clocks);
        self.resume(misfits, link);
        self.audit.step = (!is_unique).then_some(step.time);
        // After a long silence, the link may just be where it drifted to.
        // And a young lock may have judged its clock too steady, or begun on late packets.
        let is_young = self.fits < CLOCK_KNOWN_BY && self.announced_interval.is_none();
        if step.seconds.abs() < (GAP_SIGMAS * expected.variance.sqrt()).max(if is_young { YOUNG_ERROR_S } else { 0.0 })
        {
            return None;
        }
        if step.seconds.abs() > LEAST_NOTABLE_S {
            link.history.push(step.time, ChangeKind::TimeStep, false);
            self.announced_counter = None;
        }
        Some(shift)
    }

    /// Takes a step of the receiver's time that other links have shown, unless this one is past it.
    pub fn take_step(&mut self, AnchorStep { step, variance, .. }: AnchorStep, link: &mut LinkView) {
        if self.last_fit.time < step.time {
            self.timing.shift(step.seconds, variance, &mut link.receiver.clocks);
            self.resume(link.sightings.first_after(self.last_fit.time), link);
            self.last_fit.time = self.last_fit.time.max(step.time);
            link.history.push(step.time, ChangeKind::TimeStep, false);
        }
    }

    /// Numbers the sightings from index `start` on by the mended timeline, and puts the doubts aside.
    fn resume(&mut self, start: usize, link: &mut LinkView) {
        let grid = self.timing.grid(&link.receiver.clocks);
        let was_misled = link.sightings[start..].iter().any(|sighting| sighting.event.is_some());
        self.last = EventMark { event: self.last_fit.event, time: grid.expect(self.last_fit.event).time };
        for sighting in &mut link.sightings[start..] {
            let association = grid.place(sighting).filter(|association| association.event > self.last.event);
            sighting.event =
                association.filter(|association| association.is_on_time()).map(|association| association.event);
            // Events were lost with the samples, or the count between these sightings is unsure.
            sighting.listened = ChannelSet::EMPTY;
            if let Some(event) = sighting.event {
                self.last = EventMark { event, time: grid.expect(event).time };
            }
            self.last_fit = EventMark { event: self.last.event, time: sighting.time };
        }
        if was_misled {
            self.hopping.review(&link.observations(self.subrating));
        }
        self.clear_alarms();
    }

    fn clear_alarms(&mut self) {
        self.timing_cusum.reset();
        self.hopping_cusum.reset();
        (self.has_lost_samples, self.recovery, self.audit.unaudited) = (false, Backoff::default(), 0);
    }

    /// Looks for a new period on which the old hopping runs on.
    fn try_interval(&mut self, misfits: usize, link: &mut LinkView) -> bool {
        let mut trial = link.sightings[misfits..].to_vec();
        let Some(estimate) = period::find(&trial, link.receiver.skew()) else { return false };
        let old = self.timing.grid(&link.receiver.clocks);
        if is_same_period(estimate.period, old.period()) {
            return false;
        }
        let fit = TimingFit::replay(&estimate, &mut trial);
        let heard: Vec<_> = trial.iter().filter_map(|sighting| Some((sighting.event?, sighting.channel))).collect();
        let (first, since) = (heard[0].0, fit.grid.expect(heard[0].0).time);
        let between = (since.seconds_since(self.last_fit.time) / estimate.period.min(old.period())).max(0.0) + 1.0;
        let earliest = self.last_fit.event + 1 - first;
        let (offsets, prior) = (earliest..=earliest + between as i64, -between.min(NEAR_EVENTS as f64).ln());
        let heard = &heard[heard.len().saturating_sub(STEP_WINDOW)..];
        let Some(offset) = numbering::find(self.hopping.predictor(), heard, offsets, |_| prior) else { return false };

        let timing = AnchorTracker::new(fit.renumbered(offset), &mut link.receiver.clocks);
        std::mem::replace(&mut self.timing, timing).release(&mut link.receiver.clocks);
        let was_announced = self.pending.update.take().is_some();
        (self.announced_interval, self.announced_counter, self.subevents) = (None, None, None);
        self.resume(misfits, link);
        link.history.push(since, ChangeKind::Interval, was_announced);
        true
    }

    fn try_map(&mut self, first_miss: usize, link: &mut LinkView) -> bool {
        let since = link.sightings[first_miss..].iter().find_map(|sighting| sighting.event);
        let since = since.filter(|_| !self.timing_cusum.has_alarm() && !self.has_lost_samples);
        let since = since.filter(|&since| self.hopping.try_new_map(since, &link.observations(self.subrating)));
        since.map(|since| self.note_new_map(since, link)).is_some()
    }

    /// Replaces the lock by one found from the sightings from index `start` on.
    fn reacquire(&mut self, start: usize, is_thorough: bool, link: &mut LinkView) -> bool {
        let mut trial = link.sightings[start..].to_vec();
        let prior_maps = self.hopping.prior_maps_for_reacquisition();
        let search =
            Acquisition { address: link.address, prior_maps: &prior_maps, is_thorough, receiver: link.receiver };
        let Ok(found) = search.run(&mut trial) else { return false };
        let (old, new) = (self.timing.grid(&link.receiver.clocks), found.fit.grid);
        let Some(first) = trial.iter().find(|sighting| sighting.event.is_some()).copied() else { return false };
        let kind = if !is_same_period(new.period(), old.period()) {
            ChangeKind::Interval
        } else if old.place(&first).is_some_and(|association| association.is_on_time()) {
            ChangeKind::ChannelMap
        } else {
            ChangeKind::TimeStep
        };
        if self.fits < PROVEN_BY && link.history.retract_lock() {
            link.history.push(trial[trial.len() - 1].time, ChangeKind::Locked, false);
        } else {
            link.history.push(first.time, kind, false);
        }
        link.sightings.replace(trial);
        std::mem::replace(self, Self::new(found, link.sightings, link.receiver)).release(&mut link.receiver.clocks);
        true
    }

    fn try_subevents(&mut self, link: &mut LinkView) -> bool {
        let grid = self.timing.grid(&link.receiver.clocks);
        let is_found = self.find_subevents(&link.sightings[link.sightings.len().saturating_sub(AUDITED)..], &grid);
        if is_found {
            self.clear_alarms();
        }
        is_found
    }

    /// Looks for subevents among the strays. They lie between anchors that still fit, as a step's do not.
    pub(super) fn find_subevents(&mut self, sightings: &[Sighting], grid: &AnchorGrid) -> bool {
        let sightings = &sightings[..sightings.partition_point(|sighting| sighting.time <= self.last_fit.time)];
        let strays: Vec<&Sighting> = sightings.iter().filter(|sighting| sighting.event.is_none()).collect();
        let anchors = sightings.len() - strays.len();
        // A connection's late packets are on the event's channel.
        let has_hopped = |stray: &&&Sighting| !self.hopping.allows(grid.event_at(stray.time), stray.channel);
        if !self.hopping.predictor().is_csa2() || strays.iter().filter(has_hopped).count() * 3 < anchors {
            return false;
        }
        let times: Vec<Time> = strays.iter().map(|stray| stray.likely_anchor()).collect();
        let Some(mut found) = Subevents::find(&times, anchors, grid, self.subevents.as_ref()) else { return false };
        if sightings.last().is_some_and(|newest| !found.has_room_for(newest)) {
            return false;
        }
        strays.iter().for_each(|stray| _ = found.take(stray, grid));
        self.subevents = Some(found);
        true
    }

    /// Looks for a multiple of CSA#1's interval, which keeps every sighting in its slot.
    fn try_multiple(&mut self, link: &mut LinkView) -> bool {
        if self.hopping.predictor().is_csa2() || self.subrating.factor().is_some() {
            return false;
        }
        let Some(start) = self
            .audit
            .step
            .map(|step| link.sightings.partition_point(|sighting| sighting.time < step))
            .filter(|start| link.sightings.len() - start <= SKIPPING_GAPS)
        else {
            let start = link.sightings.len().saturating_sub(SKIPPING_GAPS + 1);
            return skips_cycles(&link.sightings[start..], SKIPPING_GAPS) && self.reacquire(start, false, link);
        };
        skips_cycles(&link.sightings[start..], SKIPPING_GAPS_AFTER_STEP) && self.reacquire(start, false, link)
    }

    fn audit(&mut self, link: &mut LinkView) {
        if self.try_multiple(link) {
            return;
        }
        self.audit.unaudited += 1;
        if self.audit.unaudited < AUDITED {
            return;
        }
        self.audit.unaudited = 0;
        let start = link.sightings.len().saturating_sub(AUDITED);
        let numbered = link.sightings[start..].iter().filter(|sighting| sighting.event.is_some()).count();
        if numbered * 3 > AUDITED * 2 {
            self.audit.backoff = Backoff::default();
        } else if self.audit.backoff.is_due() && !self.try_subevents(link) {
            let period = self.timing.grid(&link.receiver.clocks).period();
            let estimate = period::find(&link.sightings[start..], link.receiver.skew());
            if self.subevents.is_none() && estimate.is_some_and(|estimate| estimate.period < 0.75 * period) {
                self.reacquire(start, false, link);
            }
        }
    }
}

/// Whether a link that is heard once a cycle is now heard only in every so-manyth, as it is after
/// its interval has been multiplied.
fn skips_cycles(sightings: &[Sighting], least_gaps: usize) -> bool {
    let gaps =
        sightings.iter().filter_map(|sighting| sighting.event).tuple_windows().map(|(earlier, later)| later - earlier);
    let shortest = gaps.clone().min().filter(|_| gaps.clone().count() >= least_gaps).unwrap_or(0);
    shortest > CHANNELS as i64 && shortest % CHANNELS as i64 == 0 && gaps.clone().all(|gap| gap % shortest == 0)
}

/// A sighting's event, counted from the one at `anchor`, if it lies whole periods away.
fn on_grid(sighting: &Sighting, anchor: Time, grid: &AnchorGrid) -> Option<(i64, Channel)> {
    let gap = sighting.likely_anchor().seconds_since(anchor);
    let events = (gap / grid.period()).round();
    let fits = (gap - events * grid.period()).abs() < tolerance(grid.gap_variance(gap));
    fits.then_some((events as i64, sighting.channel))
}

fn tolerance(variance: f64) -> f64 {
    (GAP_SIGMAS * variance.sqrt()).max(TICK_S)
}

fn is_same_period(new: f64, old: f64) -> bool {
    /// Half the finest step of an interval, which a clock's error stays within if the interval is short.
    const HALF_STEP_S: f64 = 60e-6;
    (new - old).abs() < HALF_STEP_S.max(SAME_PERIOD * old)
}
