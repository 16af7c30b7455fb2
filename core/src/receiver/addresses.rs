//! Addresses are earned: any bits give some address and some CRCInit, so packets must agree on both.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use super::candidates::CandidateAddresses;
use super::known::{KnownAddress, KnownAddresses, SOUGHT_PHYS};
use crate::ble::{AccessAddress, ChannelSet, CrcInit};
use crate::eviction::evict;
use crate::packet::{CrcStatus, Packet};
use crate::time::Time;

/// Beyond this, the links with the least to show make room. By judgement.
const MOST_LINKS: usize = 4096;

/// An address this near a confirmed one, with the same CRCInit, is that one with bit errors. By judgement.
pub(super) const MOST_ADDRESS_ERRORS: u32 = 4;
/// The preamble runs on into the address, so a reading can be this many bits early or late: all of LE 2M's preamble.
const LARGEST_SLIP: u32 = 16;
/// So many failed packets in a row that agree on another CRCInit show that the address was reused. By judgement.
const RELEARNING_PACKETS: u32 = 4;

/// How often the choice of addresses to correlate with is made anew. By judgement.
const KNOWN_REFRESH: Duration = Duration::from_secs(1);
/// A link silent for longer than any supervision timeout gives way first.
const STALE: Duration = Duration::from_secs(300);

/// A packet whose address may not be confirmed yet.
pub(super) struct Reception {
    pub packet: Packet,
    /// Whether the signal was clean enough to make bit errors unlikely.
    pub strong: bool,
}

struct ConfirmedAddress {
    crc_init: CrcInit,
    last_heard: Time,
    packets: u64,
    heard_on: [bool; SOUGHT_PHYS.len()],
    /// The CRCInit that the latest failed packets agree on, and how many they are.
    dissent: Option<(CrcInit, u32)>,
}

#[derive(Default)]
pub(super) struct AddressBook {
    links: HashMap<AccessAddress, ConfirmedAddress>,
    candidates: CandidateAddresses,
    known_addresses: Option<(Time, Arc<KnownAddresses>)>,
    last_coded: Option<Time>,
    has_shed: bool,
}

impl AddressBook {
    pub fn listen_to(&mut self, channels: ChannelSet) {
        self.candidates.listen_to(channels);
    }

    /// Takes a reception as evidence.
    pub fn learn(&mut self, Reception { packet, strong }: &Reception) {
        if packet.phy.is_coded() && self.last_coded.replace(packet.time).is_none() {
            self.known_addresses = None;
        }
        let address = packet.access_address;
        let Some(crc_init) = recovered_crc_init(packet).filter(|_| address.is_possible_for_link()) else { return };
        if let Some(link) = self.links.get_mut(&address) {
            if link.hear(packet, crc_init) {
                self.known_addresses = None;
            }
        } else if self.candidates.weigh(packet, crc_init, *strong) && !self.is_misreading(address, crc_init) {
            self.make_room(packet.time);
            let heard_on = SOUGHT_PHYS.map(|phy| phy == packet.phy);
            self.links.insert(
                address,
                ConfirmedAddress { crc_init, last_heard: packet.time, packets: 1, heard_on, dissent: None },
            );
            self.known_addresses = None;
        }
    }

    /// If the packet's address is confirmed, checks its CRC and gives `true`.
    pub fn judge(&self, packet: &mut Packet) -> bool {
        let recovered = recovered_crc_init(packet);
        let address = packet.access_address;
        if address.is_test_mode() {
            // With a bad CRC it is more likely the mirror image of an advertisement.
            return packet.crc == CrcStatus::Ok;
        }
        let known = self.crc_init(address).map(|crc_init| (address, crc_init));
        let Some((address, crc_init)) = known.or_else(|| Some((self.intended(address, recovered?)?, recovered?)))
        else {
            return false;
        };
        (packet.access_address, packet.crc_init) = (address, Some(crc_init));
        if let Some(recovered) = recovered {
            packet.crc = if recovered == crc_init { CrcStatus::Ok } else { CrcStatus::Bad };
        }
        true
    }

    pub fn known_addresses(&mut self, now: Time) -> Arc<KnownAddresses> {
        self.last_coded.take_if(|last| *last + STALE < now);
        self.known_addresses.take_if(|(made, _)| now > *made + KNOWN_REFRESH);
        let (_, known_addresses) = self.known_addresses.get_or_insert_with(|| {
            let entry =
                |(&address, &ConfirmedAddress { crc_init, heard_on, .. })| KnownAddress { address, crc_init, heard_on };
            let mut links: Vec<_> = self.links.iter().map(entry).collect();
            links.sort_by_cached_key(|entry| std::cmp::Reverse((self.links[&entry.address].last_heard, entry.address)));
            (now, Arc::new(KnownAddresses::new(&links, self.last_coded.is_some())))
        });
        known_addresses.clone()
    }

    fn crc_init(&self, address: AccessAddress) -> Option<CrcInit> {
        let advertising = address.is_advertising().then_some(CrcInit::ADVERTISING);
        advertising.or_else(|| self.links.get(&address).map(|link| link.crc_init))
    }

    /// The confirmed address of which `word` is a copy with bit errors.
    fn intended(&self, word: AccessAddress, crc_init: CrcInit) -> Option<AccessAddress> {
        let links = self.links.iter().map(|(&address, link)| (address, link.crc_init));
        let all = links.chain([(AccessAddress::ADVERTISING, CrcInit::ADVERTISING)]);
        let near = all.filter(|&(address, own)| own == crc_init && address.distance(word) <= MOST_ADDRESS_ERRORS);
        near.map(|(address, _)| address).min_by_key(|address| (address.distance(word), *address))
    }

    /// A known link's mirror image or slipped reading agrees with itself as well as the link does.
    fn is_misreading(&self, word: AccessAddress, crc_init: CrcInit) -> bool {
        let mut known = self.links.keys().chain([&AccessAddress::ADVERTISING]).map(|address| address.value());
        self.intended(word, crc_init).is_some()
            || known.any(|known| {
                known == !word.value() || is_slip_of(known, word.value()) || is_slip_of(word.value(), known)
            })
    }

    fn make_room(&mut self, now: Time) {
        if self.links.len() < MOST_LINKS {
            return;
        }
        let is_current = |link: &ConfirmedAddress| link.last_heard + STALE > now;
        let evicted = evict(&mut self.links, MOST_LINKS - 1, |link| (is_current(link), link.packets, link.last_heard));
        if evicted.iter().any(is_current) && !std::mem::replace(&mut self.has_shed, true) {
            log::warn!("more than {MOST_LINKS} addresses are in use; those heard least are forgotten");
        }
    }
}

impl ConfirmedAddress {
    /// Takes in a packet and the CRCInit that it implies, and says whether the known addresses are out of date.
    fn hear(&mut self, packet: &Packet, crc_init: CrcInit) -> bool {
        (self.last_heard, self.packets) = (packet.time, self.packets + 1);
        let phy = SOUGHT_PHYS.iter().position(|&phy| phy == packet.phy);
        let has_new_phy = phy.is_some_and(|phy| !std::mem::replace(&mut self.heard_on[phy], true));
        let agreeing = self.dissent.filter(|(other, _)| *other == crc_init).map_or(1, |(_, count)| count + 1);
        self.dissent = (crc_init != self.crc_init).then_some((crc_init, agreeing));
        let relearned = self.dissent.take_if(|_| agreeing >= RELEARNING_PACKETS).is_some();
        if relearned {
            self.crc_init = crc_init;
        }
        relearned || has_new_phy
    }
}

/// Whether `early` is the end of a preamble and then the start of `late`.
fn is_slip_of(early: u32, late: u32) -> bool {
    let alternating = (early ^ early >> 1).trailing_ones();
    (1..=alternating.min(LARGEST_SLIP)).any(|slip| (early >> slip ^ late) << slip == 0)
}

fn recovered_crc_init(packet: &Packet) -> Option<CrcInit> {
    let checked = packet.crc_init.filter(|_| packet.crc == CrcStatus::Ok);
    checked.or_else(|| packet.crc_bytes.map(|crc| CrcInit::recover(&packet.pdu, crc)))
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::ble::Channel;

    const ADDRESS: u32 = 0x5065_5491;

    fn reception(address: u32, crc_init: u32, flags: u8) -> Reception {
        let mut packet = Packet::new(Time::ZERO, Channel::new(3).unwrap(), AccessAddress::new(address));
        packet.pdu = vec![flags, 0];
        packet.crc_bytes = Some(CrcInit::new(crc_init).crc(&packet.pdu));
        Reception { packet, strong: true }
    }

    fn verdict(book: &AddressBook, address: u32, crc_init: u32) -> Option<(u32, CrcStatus)> {
        let mut packet = reception(address, crc_init, 1).packet;
        book.judge(&mut packet).then_some((packet.access_address.value(), packet.crc))
    }

    fn hear_exchange(book: &mut AddressBook, address: u32, crc_init: u32) {
        [1, 5].into_iter().for_each(|flags| book.learn(&reception(address, crc_init, flags)));
    }

    #[test]
    fn packets_must_agree_on_crc_init() {
        let mut book = AddressBook::default();
        (0..20).for_each(|crc_init| book.learn(&reception(ADDRESS, crc_init + 100, 1)));
        assert_eq!(verdict(&book, ADDRESS, 100), None);
        hear_exchange(&mut book, ADDRESS, 7);
        assert_eq!(verdict(&book, ADDRESS, 7), Some((ADDRESS, CrcStatus::Ok)));
        assert_eq!(verdict(&book, ADDRESS, 8), Some((ADDRESS, CrcStatus::Bad)));
    }

    #[test]
    fn an_address_that_breaks_the_rules_takes_twice_the_evidence() {
        let mut book = AddressBook::default();
        for verdict_after in [None, Some((0x0065_5491, CrcStatus::Ok))] {
            hear_exchange(&mut book, 0x0065_5491, 7);
            assert_eq!(verdict(&book, 0x0065_5491, 7), verdict_after);
        }
    }

    #[test]
    fn misreadings_of_a_link_are_no_new_links() {
        let mut book = AddressBook::default();
        hear_exchange(&mut book, ADDRESS, 7);
        hear_exchange(&mut book, ADDRESS ^ 0x100, 7);
        assert_eq!(verdict(&book, ADDRESS ^ 0x100, 7), Some((ADDRESS, CrcStatus::Ok)));
        for word in [!ADDRESS, ADDRESS >> 1, ADDRESS << 1, ADDRESS << 10 | 0x155] {
            hear_exchange(&mut book, word, 9);
            assert_eq!(verdict(&book, word, 9), None, "{word:08x}");
        }
    }

    #[test]
    fn a_reused_address_gets_its_new_crc_init() {
        let mut book = AddressBook::default();
        [7, 9, 9].into_iter().for_each(|crc_init| hear_exchange(&mut book, ADDRESS, crc_init));
        assert_eq!(verdict(&book, ADDRESS, 9), Some((ADDRESS, CrcStatus::Ok)));
    }

    #[test]
    fn a_flood_of_addresses_does_not_push_out_a_busy_link() {
        let mut book = AddressBook::default();
        (0..5).for_each(|_| hear_exchange(&mut book, ADDRESS, 7));
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        (8..6400).for_each(|crc_init| hear_exchange(&mut book, random.random(), crc_init));
        assert_eq!(book.links.len(), MOST_LINKS);
        assert_eq!(verdict(&book, ADDRESS, 7), Some((ADDRESS, CrcStatus::Ok)));
    }
}
