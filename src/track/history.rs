//! What has happened to a link.

use std::time::Duration;

use super::connection::{Change, ChangeKind};
use crate::ble::ChannelSet;
use crate::time::Time;

/// Beyond this many changes the oldest are forgotten, all but the first.
const CHANGES_KEPT: usize = 64;

#[derive(Clone, Default)]
pub(super) struct History {
    changes: Vec<Change>,
}

impl History {
    pub fn push(&mut self, time: Time, kind: ChangeKind, announced: bool) {
        if self.changes.len() == CHANGES_KEPT {
            self.changes.remove(1);
        }
        // A change can come to light after a later one.
        let time = self.changes.last().map_or(time, |last| time.max(last.time));
        self.changes.push(Change { time, kind, announced, interval: None, channel_map: None });
    }

    /// Whether the last change still lacks a value that [`complete`](Self::complete) could give.
    pub fn lacks(&self, has_map: bool) -> bool {
        self.changes.last().is_some_and(|last| last.interval.is_none() || has_map && last.channel_map.is_none())
    }

    /// Gives the last change the values that have been found since.
    pub fn complete(&mut self, interval: Option<Duration>, channel_map: Option<ChannelSet>) {
        if let Some(last) = self.changes.last_mut() {
            (last.interval, last.channel_map) = (last.interval.or(interval), last.channel_map.or(channel_map));
        }
    }

    /// Takes back an end that the traffic belies.
    pub fn retract_end(&mut self) {
        self.changes.pop_if(|last| last.kind == ChangeKind::Ended);
    }

    pub fn into_changes(self) -> Vec<Change> {
        self.changes
    }
}
