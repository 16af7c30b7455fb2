//! A channel selection algorithm, aligned with a link's event numbers.

use crate::ble::hopping::{Csa2, csa1_unmapped, remap};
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

    /// The channel that a draw ends on under this map.
    #[inline]
    pub(super) fn remap(self, draw: UnmappedHop, map: ChannelSet) -> Channel {
        remap(draw.unmapped, map, || self.rank(draw, map.len()))
    }

    pub(in crate::track) fn channel(self, event: i64, map: ChannelSet) -> Channel {
        self.remap(self.draw(event), map)
    }

    /// The channel of a subevent, if its rule gives one.
    pub(in crate::track) fn subevent_channel(self, event: i64, hop: SubeventHop, map: ChannelSet) -> Option<Channel> {
        let counter = |first_counter: u16| first_counter.wrapping_add(event as u16);
        match (hop, self) {
            (SubeventHop::Anchor, _) => Some(self.channel(event, map)),
            (SubeventHop::Isochronous(index), Self::Csa2 { csa, first_counter }) => {
                csa.subevent_channels(counter(first_counter), map).nth(index)
            }
            (SubeventHop::Pawr(index), Self::Csa2 { csa, first_counter }) => {
                Some(csa.channel(counter(first_counter) ^ index as u16, map))
            }
            (SubeventHop::Free, _) | (_, Self::Csa1 { .. }) => None,
        }
    }
}

/// How a subevent's channel is chosen (Core Vol 6 Part B 4.5.8.3). Subevents are counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SubeventHop {
    /// It is the event's own.
    Anchor,
    /// By CSA#2's further rounds, as in a CIS or a BIS.
    Isochronous(usize),
    /// As the event whose counter is this one's XOR the subevent's number.
    Pawr(usize),
    /// By the sender, among the used channels, as for AUX_CHAIN_IND.
    Free,
}
