//! Which channels were heard when, so that silence counts only where someone listened.

use std::collections::VecDeque;

use super::tuning::LISTENING_CHANGES_KEPT;
use crate::ble::{Channel, ChannelSet};
use crate::time::Time;

pub(super) struct ListeningLog {
    now: ChannelSet,
    /// `now`, or during a gap what it was before.
    usual: ChannelSet,
    ever: ChannelSet,
    /// When each channel's unbroken watch began.
    since: [Time; Channel::COUNT],
    latest_start: Time,
    is_declared: bool,
    changes: VecDeque<(Time, ChannelSet)>,
}

impl Default for ListeningLog {
    fn default() -> Self {
        let (now, since) = (ChannelSet::EMPTY, [Time::MIN; Channel::COUNT]);
        Self {
            now,
            usual: now,
            ever: now,
            since,
            latest_start: Time::MIN,
            is_declared: false,
            changes: VecDeque::new(),
        }
    }
}

impl ListeningLog {
    pub fn declare(&mut self, time: Time, channels: ChannelSet) {
        self.is_declared = true;
        self.change(time, channels);
    }

    /// A stream that never says where it listens does so wherever it has heard a packet.
    pub fn infer(&mut self, time: Time, channel: Channel) {
        if !self.is_declared && !self.now.contains(channel) {
            self.change(time, self.now | ChannelSet::from_iter([channel]));
        }
    }

    /// Notes a gap of no known length.
    pub fn interrupt(&mut self, time: Time) {
        let channels = std::mem::take(&mut self.now);
        self.change(time, channels);
    }

    fn change(&mut self, time: Time, channels: ChannelSet) {
        for channel in (channels - self.now).iter() {
            self.since[usize::from(channel.index())] = time;
            self.latest_start = time;
        }
        if self.changes.len() == LISTENING_CHANGES_KEPT {
            self.changes.pop_front();
        }
        self.changes.push_back((time, channels));
        self.now = channels;
        self.ever = self.ever | channels;
        if !channels.is_empty() {
            self.usual = channels;
        }
    }

    /// The data channels heard without a break from `time` until now.
    pub fn throughout(&self, time: Time) -> ChannelSet {
        let now = self.now & ChannelSet::DATA;
        if self.latest_start <= time {
            return now;
        }
        now.iter().filter(|channel| self.since[usize::from(channel.index())] <= time).collect()
    }

    /// The seconds from `from` to `until`, each weighted by the `share` of the channels heard then.
    /// Times too long ago to be remembered are taken to have been like the rest.
    pub fn exposure(&self, from: Time, until: Time, share: impl Fn(ChannelSet) -> f64) -> f64 {
        let (mut end, mut weighted) = (until, 0.0);
        for &(start, channels) in self.changes.iter().rev() {
            let start = start.max(from).min(end);
            weighted += share(channels) * end.seconds_since(start);
            end = start;
            if end <= from {
                return weighted;
            }
        }
        if end < until { weighted * until.seconds_since(from) / until.seconds_since(end) } else { 0.0 }
    }

    /// The data channels heard now, or before the present gap.
    pub fn usual(&self) -> ChannelSet {
        self.usual & ChannelSet::DATA
    }

    pub fn ever(&self) -> ChannelSet {
        self.ever
    }
}
