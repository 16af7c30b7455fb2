//! New parameters: another interval, another map, or all of them found anew.

use super::numbering;
use crate::ble::control::UNIT;
use crate::track::acquisition::{Acquired, Acquisition};
use crate::track::connection::ChangeKind;
use crate::track::lock::{LinkView, Lock};
use crate::track::sighting::Sighting;
use crate::track::timing::period::PeriodEstimate;
use crate::track::timing::{AnchorTracker, TimingFit, period};
use crate::track::tuning::{HALF_STEP_S, MAX_SKIPPED_FACTOR, NEAR_EVENTS, PROVEN_BY, SAME_PERIOD, STEP_WINDOW};
use crate::track::usage::Subrating;

impl Lock {
    /// Looks for a new period on which the old hopping runs on. If the link skips events, the period that its gaps
    /// keep to may be a multiple of it.
    pub(super) fn try_interval(&mut self, misfits: usize, link: &mut LinkView) -> bool {
        let Some(estimate) = period::find(&link.sightings[misfits..], link.receiver.skew()) else { return false };
        let factors = if self.hopping.predictor().is_csa2() { 1..=MAX_SKIPPED_FACTOR } else { 1..=1 };
        let is_usual = |factor: &u32| *factor == 1 || estimate.period / f64::from(*factor) > (UNIT * 5).as_secs_f64();
        factors.filter(is_usual).any(|factor| self.try_period(estimate.divided(factor), misfits, link))
    }

    fn try_period(&mut self, estimate: PeriodEstimate, misfits: usize, link: &mut LinkView) -> bool {
        let old = self.timing.grid(&link.receiver.clocks);
        if is_same_period(estimate.period, old.period()) {
            return false;
        }
        let mut trial = link.sightings[misfits..].to_vec();
        let fit = TimingFit::replay(&estimate, &mut trial);
        let heard: Vec<_> = trial.iter().filter_map(|sighting| Some((sighting.event()?, sighting.channel))).collect();
        let (first, since) = (heard[0].0, fit.grid.expect(heard[0].0).time);
        let between =
            (since.seconds_since(self.monitor.last_fit.time) / estimate.period.min(old.period())).max(0.0) + 1.0;
        let earliest = self.monitor.last_fit.event + 1 - first;
        let (offsets, prior) = (earliest..=earliest + between as i64, -between.min(NEAR_EVENTS as f64).ln());
        let heard = &heard[heard.len().saturating_sub(STEP_WINDOW)..];
        let Some(offset) = numbering::find(self.hopping.predictor(), heard, offsets, |_| prior) else { return false };

        let timing = AnchorTracker::new(fit.renumbered(offset), &mut link.receiver.clocks);
        std::mem::replace(&mut self.timing, timing).release(&mut link.receiver.clocks);
        let was_announced = self.pending.update.take().is_some();
        (self.announced.interval, self.announced.counter, self.subevents) = (None, None, None);
        self.resume(misfits, link);
        link.history.push(since, ChangeKind::Interval, was_announced);
        // A new interval ends subrating.
        self.change_subrating(Subrating::EVERY_EVENT, since, was_announced, link);
        true
    }

    pub(super) fn try_map(&mut self, first_miss: usize, link: &mut LinkView) -> bool {
        let since = link.sightings[first_miss..].iter().find_map(|sighting| sighting.event());
        let since = since.filter(|_| !self.monitor.timing.has_alarm() && !self.monitor.has_lost_samples);
        let (old, change) = (self.hopping.predictor().likeliest_map(), self.change_prior(self.monitor.last.time, link));
        let since =
            since.filter(|&since| self.hopping.try_new_map(since, change, &link.observations(self.usage.subrating())));
        since.map(|since| self.note_new_map(since, old, link)).is_some()
    }

    /// Replaces the lock by one found from the sightings from index `start` on.
    pub(super) fn reacquire(&mut self, start: usize, is_thorough: bool, link: &mut LinkView) -> bool {
        let mut trial = link.sightings[start..].to_vec();
        let prior = self.hopping.prior_for_reacquisition();
        let search = Acquisition { address: link.address, prior: &prior, is_thorough, receiver: link.receiver };
        let Ok(found) = search.run(&mut trial) else { return false };
        let (old, new) = (self.timing.grid(&link.receiver.clocks), found.fit.grid);
        let Some(first) = trial.iter().find(|sighting| sighting.event().is_some()).copied() else { return false };
        let kind = if !is_same_period(new.period(), old.period()) {
            ChangeKind::Interval
        } else if old.place(&first).is_some_and(|association| association.is_on_time()) {
            ChangeKind::ChannelMap
        } else {
            ChangeKind::TimeStep
        };
        if self.monitor.fits < PROVEN_BY && link.history.retract_lock() {
            link.history.push(trial[trial.len() - 1].time, ChangeKind::Locked, false);
        } else {
            link.history.push(first.time, kind, false);
        }
        self.start_anew(found, trial, link);
        if kind == ChangeKind::ChannelMap {
            self.churn.note(first.time, None);
        }
        true
    }

    /// Goes over to what was found in these sightings, which it has numbered.
    pub(super) fn start_anew(&mut self, found: Acquired, sightings: Vec<Sighting>, link: &mut LinkView) {
        link.history.note_reacquisition();
        link.sightings.replace(sightings);
        let mut lock = Self::new(found, link.sightings, link.is_answered, link.receiver);
        lock.churn = self.churn.clone();
        std::mem::replace(self, lock).release(&mut link.receiver.clocks);
    }
}

pub(super) fn is_same_period(new: f64, old: f64) -> bool {
    (new - old).abs() < HALF_STEP_S.max(SAME_PERIOD * old)
}
