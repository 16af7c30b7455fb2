//! Where and when bursts were listened for, so that their absence counts only there.

use std::collections::VecDeque;

use crate::ble::ChannelSet;
use crate::time::Time;

/// How many changes are remembered. A radio that drops samples makes two for each gap.
const CHANGES_KEPT: usize = 1024;

#[derive(Default)]
pub(crate) struct SensingLog {
    listened: ChannelSet,
    declares_listening: bool,
    /// Where bursts are reported if the channel is listened to.
    reported: Option<ChannelSet>,
    /// The channels sensed from each time on.
    changes: VecDeque<(Time, ChannelSet)>,
}

impl SensingLog {
    pub(super) fn declare_listened(&mut self, time: Time, channels: ChannelSet) {
        (self.listened, self.declares_listening) = (channels, true);
        self.note(time);
    }

    pub(super) fn declare_sensed(&mut self, time: Time, channels: ChannelSet) {
        self.reported = Some(channels);
        self.note(time);
    }

    pub(super) fn is_declared(&self) -> bool {
        self.declares_listening && self.reported.is_some()
    }

    /// A stream that never says where it listens does so wherever it has heard something.
    pub(super) fn infer_listened(&mut self, time: Time, channels: ChannelSet) {
        if !self.declares_listening {
            self.listened = self.listened | channels;
        }
        self.note(time);
    }

    /// One that holds a burst reports them.
    pub(super) fn infer_from_burst(&mut self, time: Time, channels: ChannelSet) {
        self.reported.get_or_insert(ChannelSet::ALL);
        self.infer_listened(time, channels);
    }

    fn note(&mut self, time: Time) {
        let (since, before) = self.changes.back().copied().unwrap_or((time, ChannelSet::EMPTY));
        if before != self.sensed() {
            self.changes.push_back((time.max(since), self.sensed()));
            self.changes.drain(..self.changes.len().saturating_sub(CHANGES_KEPT));
        }
    }

    pub fn listened(&self) -> ChannelSet {
        self.listened
    }

    /// The channels on which bursts are reported now.
    pub fn sensed(&self) -> ChannelSet {
        self.listened & self.reported.unwrap_or_default()
    }

    /// Whether any of `channels` was sensed at `time`.
    pub(super) fn heard_any(&self, channels: ChannelSet, time: Time) -> bool {
        let later = self.changes.partition_point(|change| change.0 <= time);
        later > 0 && !(self.changes[later - 1].1 & channels).is_empty()
    }

    /// The stretches from `from` to `until` in which all of `channels` were sensed, in order.
    pub fn stretches(&self, channels: ChannelSet, from: Time, until: Time) -> Vec<(Time, Time)> {
        let ends = self.changes.iter().skip(1).map(|next| next.0).chain([until]);
        let heard = self.changes.iter().zip(ends).filter(|((_, sensed), _)| (channels - *sensed).is_empty());
        heard.map(|(&(start, _), end)| (start.max(from), end.min(until))).filter(|(start, end)| start < end).collect()
    }
}
