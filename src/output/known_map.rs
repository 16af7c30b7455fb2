//! A link's channel map as far as it is known, for people to read.

use std::fmt;

use crate::ble::{Channel, ChannelSet};
use crate::track::Connection;

/// The channels that are surely used, and those that are surely not.
#[derive(Clone, Copy)]
pub(super) struct KnownMap {
    pub used: ChannelSet,
    unused: ChannelSet,
}

impl KnownMap {
    pub fn whole(map: ChannelSet) -> Self {
        Self { used: map, unused: ChannelSet::DATA - map }
    }

    /// `None` if nothing is known of any channel.
    pub fn of(link: &Connection) -> Option<Self> {
        let part = link.known_channels.map(|[used, unused]| Self { used, unused });
        link.channel_map.map(Self::whole).or(part).filter(|map| map.open() != ChannelSet::DATA)
    }

    /// The channels that may be used or not.
    pub fn open(self) -> ChannelSet {
        ChannelSet::DATA - self.used - self.unused
    }

    /// For each data channel, whether it is used.
    pub fn channels(self) -> impl Iterator<Item = Option<bool>> {
        let is_used = move |channel: Channel| (!self.open().contains(channel)).then(|| self.used.contains(channel));
        ChannelSet::DATA.iter().map(is_used)
    }

    /// How many channels are used: `12`, or `12+` if there may be more.
    pub fn size(self) -> String {
        format!("{}{}", self.used.len(), if self.open().is_empty() { "" } else { "+" })
    }
}

/// Ten hex digits, with `?` for each that an open channel has a part in.
impl fmt::Display for KnownMap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (used, open) = (self.used.to_string(), self.open().to_string());
        f.pad(
            &used
                .chars()
                .zip(open.chars())
                .map(|(used, open)| if open == '0' { used } else { '?' })
                .collect::<String>(),
        )
    }
}
