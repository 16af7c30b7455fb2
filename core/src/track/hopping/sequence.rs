//! A channel selection algorithm, aligned with a link's event numbers.

use crate::ble::hopping::{Csa2, csa1_remap, csa1_unmapped};
use crate::ble::{Channel, ChannelSet};

/// The data channels, which is also the events in CSA#1's cycle.
pub(in crate::track) const CHANNELS: usize = Channel::DATA_COUNT;

/// An event's place in CSA#1's cycle.
pub(super) fn slot(event: i64) -> usize {
    event.rem_euclid(CHANNELS as i64) as usize
}

pub(super) fn index(channel: Channel) -> usize {
    channel.index().into()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum HopSequence {
    /// Event 0 is `phase` events into the cycle.
    Csa1 { hop_increment: u8, phase: u8 },
    /// Event 0 has the counter `first_counter`.
    Csa2 { csa: Csa2, first_counter: u16 },
}

/// What an event's channel is made from, whatever the map.
#[derive(Clone, Copy, Debug)]
pub(in crate::track) struct UnmappedHop {
    pub unmapped: Channel,
    /// CSA#2's `prn_e`.
    pub number: u16,
}

impl HopSequence {
    #[inline]
    pub(in crate::track) fn draw(self, event: i64) -> UnmappedHop {
        match self {
            Self::Csa1 { hop_increment, phase } => {
                UnmappedHop { unmapped: csa1_unmapped(slot(event) as u64 + u64::from(phase), hop_increment), number: 0 }
            }
            Self::Csa2 { csa, first_counter } => {
                let number = csa.prn_e(first_counter.wrapping_add(event as u16));
                UnmappedHop { unmapped: Channel::data_modulo(number.into()), number }
            }
        }
    }

    /// The rank that a draw is remapped to in a map of `size` channels.
    #[inline]
    pub(super) fn rank(self, draw: UnmappedHop, size: usize) -> usize {
        match self {
            Self::Csa1 { .. } => index(draw.unmapped) % size,
            Self::Csa2 { .. } => Csa2::remap_rank(draw.number, size),
        }
    }

    pub(in crate::track) fn channel(self, event: i64, map: ChannelSet) -> Channel {
        match self {
            Self::Csa1 { .. } => csa1_remap(self.draw(event).unmapped, map),
            Self::Csa2 { csa, first_counter } => csa.channel(first_counter.wrapping_add(event as u16), map),
        }
    }

    /// The channel of an event's subevent, counted from 0.
    pub(super) fn subevent_channel(self, event: i64, subevent: usize, map: ChannelSet) -> Option<Channel> {
        match self {
            _ if subevent == 0 => Some(self.channel(event, map)),
            Self::Csa1 { .. } => None,
            Self::Csa2 { csa, first_counter } => {
                csa.subevent_channels(first_counter.wrapping_add(event as u16), map).nth(subevent)
            }
        }
    }
}
