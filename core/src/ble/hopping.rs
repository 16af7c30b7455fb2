//! Channel selection algorithms #1 and #2.

use super::{AccessAddress, Channel, ChannelSet};

/// `unmapped` if the map uses it, else the used channel of that `rank`. An empty map changes nothing.
pub(crate) fn remap(unmapped: Channel, map: ChannelSet, rank: impl FnOnce() -> usize) -> Channel {
    if map.contains(unmapped) || map.is_empty() { unmapped } else { map.iter().nth(rank()).unwrap_or(unmapped) }
}

/// CSA#1's channel before remapping, for an event counted from the connection's start without wrap.
pub fn csa1_unmapped(event: u64, hop_increment: u8) -> Channel {
    Channel::data_modulo((event % Channel::DATA_COUNT as u64 + 1) as u32 * u32::from(hop_increment))
}

/// Where CSA#1 sends an unmapped channel.
pub fn csa1_remap(unmapped: Channel, map: ChannelSet) -> Channel {
    remap(unmapped, map, || usize::from(unmapped.index()) % map.len())
}

/// CSA#2 for one access address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Csa2 {
    identifier: u16,
}

impl Csa2 {
    pub fn new(address: AccessAddress) -> Self {
        Self { identifier: (address.value() >> 16) as u16 ^ address.value() as u16 }
    }

    #[inline]
    fn round(self, value: u16) -> u16 {
        value.reverse_bits().swap_bytes().wrapping_mul(17).wrapping_add(self.identifier)
    }

    /// The event's pseudo-random number. Modulo 37 it is the unmapped channel.
    #[inline]
    pub fn prn_e(self, counter: u16) -> u16 {
        self.round(self.round(self.round(counter ^ self.identifier))) ^ self.identifier
    }

    /// The rank, among `used` channels, that an event with this `prn_e` is remapped to.
    #[inline]
    pub fn remap_rank(prn_e: u16, used: usize) -> usize {
        (used * usize::from(prn_e)) >> 16
    }

    /// The event's channel.
    pub fn channel(self, counter: u16, map: ChannelSet) -> Channel {
        let prn_e = self.prn_e(counter);
        remap(Channel::data_modulo(prn_e.into()), map, || Self::remap_rank(prn_e, map.len()))
    }

    /// The channels of an isochronous event's subevents, the first included, without end.
    pub fn subevent_channels(self, counter: u16, map: ChannelSet) -> impl Iterator<Item = Channel> {
        let used = map.len();
        let least_step = used.saturating_sub(5).min(3).max((used.saturating_sub(10) / 2).min(11)).max(1);
        let first = (self.prn_e(counter) ^ self.identifier, self.channel(counter, map));
        std::iter::successors(Some(first), move |&(state, channel)| {
            let state = self.round(state);
            let step =
                least_step + Self::remap_rank(state ^ self.identifier, (used + 1).saturating_sub(2 * least_step));
            Some((state, map.iter().nth((map.rank(channel) + step) % used.max(1))?))
        })
        .map(|(_, channel)| channel)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NINE_CHANNELS: ChannelSet = ChannelSet::from_bits(0x1E_00E0_0600);

    #[test]
    fn csa1_hops_and_remaps() {
        let channels = |map| (0..8).map(|event| csa1_remap(csa1_unmapped(event, 7), map).index()).collect::<Vec<_>>();
        assert_eq!(channels(ChannelSet::DATA), [7, 14, 21, 28, 35, 5, 12, 19]);
        assert_eq!(channels(NINE_CHANNELS), [35, 33, 21, 10, 35, 33, 22, 10]);
    }

    #[test]
    fn csa2_matches_the_specification_samples() {
        let csa2 = Csa2::new(AccessAddress::ADVERTISING);
        let samples = [
            (ChannelSet::DATA, 0, 56857, [25, 1, 16, 36]),
            (ChannelSet::DATA, 1, 1685, [20, 36, 12, 34]),
            (ChannelSet::DATA, 2, 38301, [6, 18, 32, 21]),
            (ChannelSet::DATA, 3, 27475, [21, 4, 22, 8]),
            (NINE_CHANNELS, 6, 10975, [23, 35, 21, 36]),
            (NINE_CHANNELS, 7, 5490, [9, 22, 36, 33]),
            (NINE_CHANNELS, 8, 46970, [34, 9, 33, 10]),
        ];
        for (map, counter, prn_e, channels) in samples {
            assert_eq!(csa2.prn_e(counter), prn_e);
            assert_eq!(csa2.subevent_channels(counter, map).take(4).map(Channel::index).collect::<Vec<_>>(), channels);
        }
    }
}
