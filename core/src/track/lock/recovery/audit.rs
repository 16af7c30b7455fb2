//! Changes that leave too many sightings fitting to raise an alarm, and are looked for now and then.

use itertools::Itertools;

use crate::time::Time;
use crate::track::backoff::Backoff;
use crate::track::hopping::CHANNELS;
use crate::track::lock::{LinkView, Lock};
use crate::track::sighting::Sighting;
use crate::track::timing::period;
use crate::track::tuning::{AUDITED, SKIPPING_GAPS, SKIPPING_GAPS_AFTER_STEP};

#[derive(Default)]
pub(super) struct Audit {
    pub unaudited: usize,
    /// When the link last made a step that may have been the start of a new interval.
    pub step: Option<Time>,
    stray_backoff: Backoff,
    silence_backoff: Backoff,
}

impl Lock {
    /// Looks for a multiple of CSA#1's interval, which keeps every sighting in its slot.
    fn try_multiple(&mut self, link: &mut LinkView) -> bool {
        if self.hopping.predictor().is_csa2() || self.usage.subrating().factor().is_some() {
            return false;
        }
        let Some(start) = self
            .recovery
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

    pub(super) fn audit(&mut self, link: &mut LinkView) {
        if self.try_multiple(link) {
            return;
        }
        self.try_sequence(link);
        self.recovery.audit.unaudited += 1;
        if self.recovery.audit.unaudited < AUDITED {
            return;
        }
        self.recovery.audit.unaudited = 0;
        let start = link.sightings.len().saturating_sub(AUDITED);
        let numbered = link.sightings[start..].iter().filter(|sighting| sighting.event().is_some()).count();
        if numbered * 3 > AUDITED * 2 {
            self.recovery.audit.stray_backoff = Backoff::default();
        } else if self.recovery.audit.stray_backoff.is_due() && !self.try_subevents(link) {
            let period = self.timing.grid(&link.receiver.clocks).period();
            let estimate = period::find(&link.sightings[start..], link.receiver.skew());
            if self.subevents.is_none() && estimate.is_some_and(|estimate| estimate.period < 0.75 * period) {
                self.reacquire(start, false, link);
            }
        }
    }

    /// Looks for another CSA#1 sequence while events that were foretold stay away. A wrong map can put every packet
    /// heard in its place, and many more beside them.
    fn try_sequence(&mut self, link: &mut LinkView) {
        let backoff = &mut self.recovery.audit.silence_backoff;
        if !self.usage.has_unexplained_silence() || self.hopping.predictor().is_csa2() {
            return *backoff = Backoff::default();
        }
        let recent = &link.sightings[link.sightings.len().saturating_sub(AUDITED)..];
        let Some(since) = recent.iter().find_map(Sighting::event).filter(|_| backoff.is_due()) else { return };
        if self.hopping.try_new_sequence(since, &link.observations(self.usage.subrating())) {
            self.usage.forget_since(i64::MIN);
        }
    }
}

/// Whether a link that is heard once a cycle is now heard only in every so-manyth, as it is after
/// its interval has been multiplied.
fn skips_cycles(sightings: &[Sighting], least_gaps: usize) -> bool {
    let gaps = sightings
        .iter()
        .filter_map(|sighting| sighting.event())
        .tuple_windows()
        .map(|(earlier, later)| later - earlier);
    let shortest = gaps.clone().min().filter(|_| gaps.clone().count() >= least_gaps).unwrap_or(0);
    shortest > CHANNELS as i64 && shortest % CHANNELS as i64 == 0 && gaps.clone().all(|gap| gap % shortest == 0)
}
