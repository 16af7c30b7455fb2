//! What has happened to a link.

use std::time::Duration;

use super::connection::{Change, ChangeKind};
use super::tuning::{HISTORY_KEPT, SAME_MAP_CHANGE_S, SAME_OUTAGE_S};
use crate::ble::ChannelSet;
use crate::time::Time;

fn is_outage(first: &Change, second: &Change) -> bool {
    (first.kind, second.kind) == (ChangeKind::Lost, ChangeKind::Locked)
}

#[derive(Clone, Default)]
pub(super) struct ChangeLog {
    changes: Vec<Change>,
    /// When the link was last found anew. A map that is found later says nothing of the time before.
    acquired_at: Option<Time>,
}

impl ChangeLog {
    pub fn push(&mut self, time: Time, kind: ChangeKind, announced: bool) {
        if self.changes.len() == HISTORY_KEPT {
            self.changes.remove(1);
        }
        // A change can come to light after a later one.
        let time = self.changes.last().map_or(time, |last| time.max(last.time));
        self.changes.push(Change { time, kind, announced, interval: None, channel_map: None });
    }

    /// Notes that the link was lost and has come back. Outages in quick succession count as one.
    pub fn push_outage(&mut self, from: Time, until: Time) {
        match self.changes.as_mut_slice() {
            [.., lost, back] if is_outage(lost, back) && from.seconds_since(back.time) < SAME_OUTAGE_S => {
                back.time = until
            }
            _ => {
                self.push(from, ChangeKind::Lost, false);
                self.push(until, ChangeKind::Locked, false);
            }
        }
    }

    /// Notes subrating that was found from the traffic, and that explains an outage just before it.
    pub fn push_subrate(&mut self, mut time: Time, had_no_factor: bool) {
        if let [earlier @ .., lost, back] = self.changes.as_slice()
            && is_outage(lost, back)
            && time.seconds_since(back.time) < SAME_OUTAGE_S
        {
            time = lost.time;
            self.changes.truncate(earlier.len());
        }
        // The old factor is often refuted a while before the new one shows.
        let is_recent = |last: &Change| {
            last.kind == ChangeKind::Subrate && !last.announced && time.seconds_since(last.time) < SAME_OUTAGE_S
        };
        if !(had_no_factor && self.changes.last().is_some_and(is_recent)) {
            self.push(time, ChangeKind::Subrate, false);
        }
    }

    /// Notes a map that was found from the traffic. One change can come to light in parts, and is then one entry.
    pub fn push_map(&mut self, time: Time) {
        let is_unsettled = |last: &Change| last.kind == ChangeKind::ChannelMap && last.channel_map.is_none();
        if !self
            .changes
            .last()
            .is_some_and(|last| is_unsettled(last) && time.seconds_since(last.time) < SAME_MAP_CHANGE_S)
        {
            self.push(time, ChangeKind::ChannelMap, false);
        }
    }

    /// Takes back the new maps that were found after this time, which something else has explained.
    pub fn retract_maps_after(&mut self, time: Time) {
        self.changes.retain(|change| change.kind != ChangeKind::ChannelMap || change.announced || change.time <= time);
    }

    /// Takes back a lock that proved false at once, and says whether there was one.
    pub fn retract_lock(&mut self) -> bool {
        self.changes.pop_if(|last| last.kind == ChangeKind::Locked && !last.announced).is_some()
    }

    /// Notes an interval that is found `now` to have held `since` then, and takes back what was inferred meanwhile.
    pub fn replace_since(&mut self, since: Time, now: Time) {
        self.changes.retain(|change| change.announced || change.time < since);
        if self.changes.last().is_none_or(|last| last.kind == ChangeKind::Lost) {
            self.push(now, ChangeKind::Locked, false);
        } else {
            self.push(since, ChangeKind::Interval, false);
        }
    }

    /// Whether the last change still lacks a value that [`complete`](Self::complete) could give.
    pub fn lacks(&self, has_map: bool) -> bool {
        self.changes.last().is_some_and(|last| last.interval.is_none() || has_map && last.channel_map.is_none())
    }

    /// The last change has lost track of the map.
    pub fn note_reacquisition(&mut self) {
        self.acquired_at = self.changes.last().map(|last| last.time);
    }

    /// Gives the last change the values that have been found since, and the map to all that it held for.
    pub fn complete(&mut self, interval: Option<Duration>, channel_map: Option<ChannelSet>) {
        self.changes.last_mut().into_iter().for_each(|last| last.interval = last.interval.or(interval));
        for change in self.changes.iter_mut().rev().take_while(|change| change.channel_map.is_none()) {
            change.channel_map = channel_map;
            if matches!(change.kind, ChangeKind::ChannelMap | ChangeKind::Locked)
                || Some(change.time) <= self.acquired_at
            {
                break;
            }
        }
    }

    /// Takes back an end that later packets contradict.
    pub fn retract_end(&mut self) {
        self.changes.pop_if(|last| last.kind == ChangeKind::Ended);
    }

    pub fn into_changes(self) -> Vec<Change> {
        self.changes
    }
}
