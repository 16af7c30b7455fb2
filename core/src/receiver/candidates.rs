//! The evidence for addresses that are not confirmed yet.
//!
//! Any bits give some address and some CRCInit, so only packets that agree on both count. A proprietary transmitter
//! that repeats one frame agrees with itself too. What it does not do is vary its content or hop.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::ble::{AccessAddress, Channel, ChannelSet, CrcInit, Header};
use crate::packet::Packet;
use crate::time::Time;

/// Two generations of this many unconfirmed addresses are remembered.
const GENERATION: usize = 1 << 16;

/// Two strong packets confirm an address, or three weak ones, if they differ in content or channel. By judgement.
const STRONG_WEIGHT: u32 = 3;
const WEAK_WEIGHT: u32 = 2;
const CONFIRMING_WEIGHT: u32 = 6;
/// An address that breaks the rules needs this many times the evidence. By judgement.
const RULE_BREAKING: u32 = 2;

/// Copies of one packet on one channel confirm an address only if there are this many, and if they came on at most
/// this share of the occasions that their shortest gap suggests. A link that hops over three channels has a third.
const CONFIRMING_COPIES: u32 = 6;
const LARGEST_HOPPING_SHARE: f64 = 0.4;
/// With this many data channels listened to, a link that is heard on one alone is unlikely to hop. By judgement.
const WIDE_LISTENING: usize = 3;

#[derive(Clone, Copy)]
struct CandidateAddress {
    weight: u32,
    first_content: u64,
    varies: bool,
    packets: u32,
    first_heard: Time,
    last_heard: Time,
    shortest_gap_s: f64,
}

impl CandidateAddress {
    fn skips_as_if_hopping(&self) -> bool {
        let gaps_s = f64::from(self.packets - 1) * self.shortest_gap_s;
        self.packets >= CONFIRMING_COPIES
            && gaps_s <= LARGEST_HOPPING_SHARE * self.last_heard.seconds_since(self.first_heard)
    }
}

#[derive(Default)]
pub(super) struct CandidateAddresses {
    /// The current generation, and the one before.
    generations: [HashMap<(AccessAddress, CrcInit), CandidateAddress>; 2],
    listens_widely: bool,
}

impl CandidateAddresses {
    pub fn listen_to(&mut self, channels: ChannelSet) {
        self.listens_widely = channels.iter().filter(|&channel| Channel::is_data(channel)).count() >= WIDE_LISTENING;
    }

    /// Adds a packet to the evidence for its address with `crc_init`, and says whether that is now enough.
    pub fn weigh(&mut self, packet: &Packet, crc_init: CrcInit, strong: bool) -> bool {
        let [current, older] = &mut self.generations;
        if current.len() >= GENERATION {
            std::mem::swap(current, older);
            current.clear();
        }
        let mut hasher = DefaultHasher::new();
        (packet.channel, &packet.pdu).hash(&mut hasher);
        let (key, content) = ((packet.access_address, crc_init), hasher.finish());
        let first = CandidateAddress {
            weight: 0,
            first_content: content,
            varies: false,
            packets: 0,
            first_heard: packet.time,
            last_heard: packet.time,
            shortest_gap_s: f64::INFINITY,
        };
        let candidate = current.entry(key).or_insert_with(|| older.remove(&key).unwrap_or(first));
        if packet.time > candidate.last_heard {
            candidate.shortest_gap_s = candidate.shortest_gap_s.min(packet.time.seconds_since(candidate.last_heard));
        }
        (candidate.packets, candidate.last_heard) = (candidate.packets.saturating_add(1), packet.time);
        candidate.weight = candidate.weight.saturating_add(if strong { STRONG_WEIGHT } else { WEAK_WEIGHT });
        candidate.varies |= content != candidate.first_content;

        if candidate.varies {
            let factor = if packet.access_address.is_allowed_for_link() { 1 } else { RULE_BREAKING };
            return candidate.weight >= factor * CONFIRMING_WEIGHT;
        }
        // A periodic train does repeat one packet, and its map may have a single channel in the band.
        let may_repeat = !self.listens_widely || packet.header().is_some_and(Header::may_be_periodic);
        may_repeat && candidate.skips_as_if_hopping()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends copies of one packet in these events of 10 ms, and gives the number of the one that confirms it.
    fn confirming_copy(flags: u8, listening: u64, events: impl IntoIterator<Item = i64>) -> Option<usize> {
        let mut candidates = CandidateAddresses::default();
        candidates.listen_to(ChannelSet::from_bits(listening));
        events.into_iter().position(|event| {
            let time = Time::from_nanos(event * 10_000_000);
            let mut packet = Packet::new(time, Channel::new(3).unwrap(), AccessAddress::new(0x5065_5491));
            packet.pdu = vec![flags, 1, 0];
            candidates.weigh(&packet, CrcInit::new(7), true)
        })
    }

    const HOPPING: [i64; 7] = [0, 31, 35, 90, 151, 160, 222];

    #[test]
    fn a_frame_that_repeats_on_one_channel_is_no_link_even_if_some_are_lost() {
        for (flags, listening) in [(2, 0x8), (2, 0xFF), (7, 0xFF)] {
            assert_eq!(confirming_copy(flags, listening, 0..1000), None);
            assert_eq!(confirming_copy(flags, listening, (0..1000).filter(|event| event % 7 < 4)), None);
        }
        assert_eq!(confirming_copy(2, 0xFF, HOPPING), None);
    }

    #[test]
    fn copies_that_come_as_hopping_would_bring_them_are_a_link() {
        assert_eq!(confirming_copy(2, 0x8, HOPPING), Some(5));
        assert_eq!(confirming_copy(7, 0xFF, HOPPING), Some(5));
    }

    #[test]
    fn evidence_outlives_one_generation_of_other_addresses_but_not_two() {
        let is_confirmed_after = |others: usize| {
            let mut candidates = CandidateAddresses::default();
            let mut weigh = |address, channel| {
                let packet = Packet::new(Time::ZERO, Channel::data_modulo(channel), AccessAddress::new(address));
                candidates.weigh(&packet, CrcInit::new(7), true)
            };
            assert!(!weigh(0x5065_5491, 1) && !(0..others as u32).any(|address| weigh(address, 1)));
            weigh(0x5065_5491, 2)
        };
        assert!(is_confirmed_after(GENERATION) && !is_confirmed_after(2 * GENERATION));
    }
}
