//! Which Classic channels were in view when, so that silence counts only where someone listened.

use std::collections::VecDeque;

use crate::ble::ChannelSet;
use crate::classic::{ClassicChannel, ClassicChannelSet};
use crate::time::Time;

const CHANGES_KEPT: usize = 64;

#[derive(Default)]
pub(super) struct ClassicView {
    changes: VecDeque<(Time, ClassicChannelSet)>,
    /// In channels: the width of the view now, or before the present gap.
    pub width: usize,
}

impl ClassicView {
    /// From `time` on, these BLE channels are heard, and with them the Classic channels that they overlap.
    pub fn declare(&mut self, time: Time, channels: ChannelSet) {
        let overlapped = |centre_hz: f64| [-1e6, 0.0, 1e6].map(|offset_hz| ClassicChannel::at(centre_hz + offset_hz));
        if self.changes.len() == CHANGES_KEPT {
            self.changes.pop_front();
        }
        let in_view = channels.iter().flat_map(|channel| overlapped(channel.frequency_hz())).flatten();
        self.changes.push_back((time, in_view.collect()));
        if !channels.is_empty() {
            self.width = (2 * channels.len()).min(ClassicChannel::COUNT);
        }
    }

    /// Nothing, for a time too long ago to be remembered.
    pub fn at(&self, time: Time) -> ClassicChannelSet {
        let latest = self.changes.iter().rev().find(|(since, _)| *since <= time);
        latest.map_or(ClassicChannelSet::default(), |&(_, channels)| channels)
    }
}
