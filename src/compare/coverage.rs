//! When and where a capture was listening.

use crate::ble::{Channel, ChannelSet};
use crate::observation::Observation;
use crate::time::Time;

/// The times and channels in which a capture could have heard a packet.
#[derive(Clone, Debug, Default)]
pub(crate) struct Coverage {
    changes: Vec<(Time, ChannelSet)>,
    channels: ChannelSet,
    span: Option<(Time, Time)>,
}

impl Coverage {
    pub fn observe(&mut self, observation: &Observation) {
        let time = observation.time();
        self.span = Some(self.span.map_or((time, time), |(start, end)| (start, end.max(time))));
        if let Observation::Listening(time, channels) = *observation {
            self.changes.push((time, channels));
            self.channels = self.channels | channels;
        }
    }

    pub fn start(&self) -> Time {
        self.span.unwrap_or_default().0
    }

    pub fn end(&self) -> Time {
        self.span.unwrap_or_default().1
    }

    /// Those that were ever listened to.
    pub fn channels(&self) -> ChannelSet {
        self.channels
    }

    pub fn covers(&self, time: Time, channel: Channel) -> bool {
        let earlier = &self.changes[..self.changes.partition_point(|(since, _)| *since <= time)];
        time <= self.end() && earlier.last().is_some_and(|(_, channels)| channels.contains(channel))
    }

    /// The same coverage on another clock.
    pub fn converted(&self, convert: impl Fn(Time) -> Time) -> Self {
        Self {
            changes: self.changes.iter().map(|&(time, channels)| (convert(time), channels)).collect(),
            channels: self.channels,
            span: self.span.map(|(start, end)| (convert(start), convert(end))),
        }
    }
}
