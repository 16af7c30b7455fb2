//! A snapshot of the confirmed addresses, for those who look for them.

use std::collections::HashMap;

use hopcast_dsp::{Template, WordList};

use crate::ble::{AccessAddress, CrcInit, Phy, frame};
use crate::packet::Packet;

/// Addresses that are looked for by correlation, and those that a word with bit errors is compared with. The others are
/// still recognised when read without error. Both limits bound the time for a burst, and are by judgement.
pub(super) const MOST_SOUGHT: usize = 64;
const MOST_COMPARED: usize = 256;

/// The PHYs whose addresses are sought by correlation. LE Coded's are always read freely.
pub(super) const SOUGHT_PHYS: [Phy; 2] = [Phy::Le1M, Phy::Le2M];

/// A confirmed link.
#[derive(Clone, Copy)]
pub(super) struct KnownAddress {
    pub address: AccessAddress,
    pub crc_init: CrcInit,
    /// Which of [`SOUGHT_PHYS`] it was heard on. Its first packet on another is found from the preamble.
    pub heard_on: [bool; 2],
}

struct SoughtAddress {
    address: AccessAddress,
    /// Its preamble and address, for each PHY that it was heard on.
    templates: Vec<(Phy, Template)>,
}

pub(super) struct KnownAddresses {
    crc_inits: HashMap<AccessAddress, CrcInit>,
    sought: Vec<SoughtAddress>,
    compared: WordList,
    has_coded: bool,
}

impl KnownAddresses {
    /// From the links, the most recently heard first. Advertising and test mode are always known.
    pub fn new(links: &[KnownAddress], has_coded: bool) -> Self {
        let fixed = |address, heard_on| KnownAddress { address, crc_init: CrcInit::ADVERTISING, heard_on };
        // Test packets are strong, or at least many, so their preamble is enough to find them by.
        let fixed = [fixed(AccessAddress::ADVERTISING, [true; 2]), fixed(AccessAddress::TEST_MODE, [false; 2])];
        let all = fixed.iter().chain(links);
        let sought = all.clone().take(MOST_SOUGHT).map(|&KnownAddress { address, heard_on, .. }| {
            let phys = SOUGHT_PHYS.into_iter().zip(heard_on).filter(|(_, is_heard)| *is_heard);
            SoughtAddress {
                address,
                templates: phys.map(|(phy, _)| (phy, Template::new(&frame::lead(phy, address)))).collect(),
            }
        });
        let compared: Vec<u32> = all.clone().take(MOST_COMPARED).map(|entry| entry.address.value()).collect();
        let crc_inits = all.map(|entry| (entry.address, entry.crc_init)).collect();
        Self { sought: sought.collect(), compared: WordList::new(&compared), crc_inits, has_coded }
    }

    /// Whether LE Coded has been heard lately.
    pub fn has_coded(&self) -> bool {
        self.has_coded
    }

    pub fn templates(&self, phy: Phy) -> impl Iterator<Item = (AccessAddress, &Template)> {
        self.sought.iter().filter_map(move |SoughtAddress { address, templates }| {
            templates.iter().find(|(own, _)| *own == phy).map(|(_, template)| (*address, template))
        })
    }

    pub fn crc_init(&self, address: AccessAddress) -> Option<CrcInit> {
        self.crc_inits.get(&address).copied()
    }

    /// Whether a packet that failed its CRC under a known address came from another stream of the same broadcast
    /// group, whose address is `word`. Such addresses differ in as few as two bits.
    pub fn is_from_sibling(&self, packet: &Packet, word: AccessAddress) -> bool {
        word.is_sibling_of(packet.access_address)
            && (packet.crc_bytes.zip(packet.crc_init))
                .is_some_and(|(crc, known)| CrcInit::recover(&packet.pdu, crc).is_sibling_of(known))
    }

    /// The known address that `word` is nearest to, and in how many bits they differ.
    pub fn nearest(&self, word: AccessAddress) -> (AccessAddress, u32) {
        if self.crc_inits.len() > MOST_COMPARED && self.crc_inits.contains_key(&word) {
            return (word, 0);
        }
        let nearest = self.compared.nearest(word.value());
        nearest.map_or((word, u32::BITS), |(known, distance)| (AccessAddress::new(known), distance))
    }
}

impl Default for KnownAddresses {
    fn default() -> Self {
        Self::new(&[], false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_recent_addresses_are_sought_and_compared_and_the_others_known_without_error() {
        let link = |n: u32| KnownAddress {
            address: AccessAddress::new(n.wrapping_mul(0x9E37_79B9)),
            crc_init: CrcInit::new(n),
            heard_on: [true; 2],
        };
        let known = KnownAddresses::new(&(1..=300).map(link).collect::<Vec<_>>(), false);
        // Advertising and test mode take two of the places.
        assert_eq!(known.templates(Phy::Le1M).last().unwrap().0, link(MOST_SOUGHT as u32 - 2).address);
        let is_found = |n, errors: u32| {
            let address = link(n).address;
            known.nearest(AccessAddress::new(address.value() ^ errors)) == (address, errors.count_ones())
        };
        let last = MOST_COMPARED as u32 - 2;
        assert!(is_found(last, 1) && !is_found(last + 1, 1) && is_found(300, 0));
    }
}
