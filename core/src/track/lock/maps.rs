//! What each sighting says of the channel map, and the record of the map's changes.

use std::time::Duration;

use super::{LinkView, Lock};
use crate::ble::ChannelSet;
use crate::ble::control::EncryptedUpdate;
use crate::time::Time;
use crate::track::connection::ChangeKind;
use crate::track::hopping::{CHANNELS, ChangePrior, HopOutcome, MapChurn};
use crate::track::sighting::Sighting;
use crate::track::tuning::{CHANGE_WINDOW, NEW_MAP_LEAD};

/// What held before the last change of map, kept until the new map has settled.
pub(super) struct ReplacedMap {
    map: ChannelSet,
    churn: MapChurn,
    until: Time,
}

impl Lock {
    /// Says whether the newest sighting was on its channel.
    pub(super) fn learn_hopping(&mut self, sighting: &Sighting, link: &mut LinkView) -> bool {
        self.suspect_slip(sighting);
        let (old, was_settled) = (self.hopping.predictor().likeliest_map(), self.hopping.settled().is_some());
        let change = (!self.monitor.is_failing()).then(|| self.change_prior(sighting.time, link));
        let outcome = self.hopping.learn(&link.observations(self.usage.subrating()), change);
        if let Some(settled) = self.hopping.settled().filter(|_| !was_settled) {
            link.receiver.note_map_change(self.replaced_map.take().map(|old| old.map), settled);
        }
        match outcome {
            HopOutcome::Explained => self.monitor.hopping.hit(),
            HopOutcome::NewMap(since) => self.note_new_map(since, old, link),
            HopOutcome::Unexplained => {
                // A cycle knows nothing of a channel until that has been listened to for as long.
                let cycle = CHANNELS as f64 * self.timing.grid(&link.receiver.clocks).period();
                let watched = link.receiver.listening.throughout(sighting.time.plus_seconds(-cycle));
                if !self.is_bare_cycle() || watched.contains(sighting.channel) {
                    self.monitor.hopping.miss(sighting.time, sighting.is_damaged);
                }
                return false;
            }
        }
        true
    }

    pub(super) fn change_prior(&self, now: Time, link: &LinkView) -> ChangePrior {
        let (least, most) = NEW_MAP_LEAD.into_inner();
        let lead =
            if self.expected_from(EncryptedUpdate::ChannelMap).is_some_and(|first| self.monitor.last.event >= first) {
                least
            } else if self.churn.has_changed() {
                let window = CHANGE_WINDOW * self.sighting_gap(link.receiver);
                -self.churn.change_probability(now.plus_seconds(-window), now).ln()
            } else {
                most
            };
        let successor = self.hopping.predictor().likeliest_map().and_then(|map| link.receiver.successor_of(map));
        ChangePrior { lead: lead.clamp(least, most), successor }
    }

    /// Takes a map that was found to have replaced the `old` one from this event on.
    pub(super) fn note_new_map(&mut self, since: i64, old: Option<ChannelSet>, link: &mut LinkView) {
        let time = self.timing.grid(&link.receiver.clocks).expect(since).time;
        link.history.push_map(time);
        let replaced = old.map(|map| Box::new(ReplacedMap { map, churn: self.churn.clone(), until: time }));
        self.replaced_map = self.replaced_map.take().or(replaced);
        self.churn.note(time, old.zip(self.hopping.predictor().likeliest_map()));
        if let Some(settled) = self.hopping.settled() {
            link.receiver.note_map_change(self.replaced_map.take().map(|old| old.map), settled);
        }
        self.usage.forget_since(since);
        self.stop_expecting(EncryptedUpdate::ChannelMap);
        self.monitor.hopping.reset();
    }

    /// Weighs the map again under a new subrating, whose silences may have passed for a new map.
    pub(super) fn review_map(&mut self, link: &mut LinkView) {
        let observations = link.observations(self.usage.subrating());
        let restored = self.replaced_map.take_if(|old| self.hopping.try_old_map(old.map, &observations));
        self.hopping.review(&observations);
        if let Some(old) = restored {
            self.churn = old.churn;
            link.history.retract_maps_after(old.until - Duration::from_nanos(1));
        }
    }

    /// Goes over to a map that was announced for this event.
    pub(super) fn change_map(&mut self, instant: i64, map: ChannelSet, link: &mut LinkView) {
        let old = self.hopping.predictor().likeliest_map();
        self.hopping.change_map(instant, map, &link.observations(self.usage.subrating()));
        if old != Some(map) {
            let time = self.timing.grid(&link.receiver.clocks).expect(instant).time;
            link.history.push(time, ChangeKind::ChannelMap, true);
            self.churn.note(time, old.map(|old| (old, map)));
            link.receiver.note_map_change(old, map);
        }
        self.replaced_map = None;
    }
}
