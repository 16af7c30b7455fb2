//! Checking the CRCs that a sniffer stored but did not check, or whose CRCInit it did not note.

use std::collections::HashMap;

use crate::ble::{AccessAddress, CrcInit};
use crate::eviction::evict;
use crate::packet::{CrcStatus, Packet};

/// Beyond this many addresses, the half that was heard least is forgotten.
const MAX_ADDRESSES: usize = 1 << 16;

/// CRCInits remembered for an address. Each damaged packet suggests a new one.
const MAX_CANDIDATES: usize = 4;

struct CrcInitVote {
    crc_init: CrcInit,
    votes: u64,
    first_crc: [u8; 3],
    /// Whether packets of different content agree on it. Equal ones always do.
    is_confirmed: bool,
}

/// Counts the CRCInit that each packet implies.
#[derive(Default)]
pub(super) struct CrcInitVotes(HashMap<AccessAddress, Vec<CrcInitVote>>);

impl CrcInitVotes {
    pub fn count(&mut self, packet: &Packet) {
        let Some(crc) = packet.crc_bytes.filter(|_| packet.crc != CrcStatus::Bad && packet.crc_init.is_none()) else {
            return;
        };
        if self.0.len() >= MAX_ADDRESSES {
            evict(&mut self.0, MAX_ADDRESSES / 2, |candidates| candidates.iter().map(|known| known.votes).max());
        }
        let crc_init = CrcInit::recover(&packet.pdu, crc);
        let candidates = self.0.entry(packet.access_address).or_default();
        if let Some(known) = candidates.iter_mut().find(|known| known.crc_init == crc_init) {
            known.votes += 1;
            known.is_confirmed |= known.first_crc != crc;
            return;
        }
        // Stable, so that the oldest of the weakest goes.
        candidates.sort_by_key(|known| known.votes);
        if candidates.len() == MAX_CANDIDATES {
            candidates.remove(0);
        }
        candidates.push(CrcInitVote { crc_init, votes: 1, first_crc: crc, is_confirmed: false });
    }

    pub fn agreed(self) -> AgreedCrcInits {
        let best = |candidates: Vec<CrcInitVote>| {
            candidates.into_iter().max_by_key(|known| known.votes).filter(|known| known.is_confirmed)
        };
        let links = self.0.into_iter().filter_map(|(address, candidates)| Some((address, best(candidates)?.crc_init)));
        AgreedCrcInits(links.chain([(AccessAddress::ADVERTISING, CrcInit::ADVERTISING)]).collect())
    }
}

pub(super) struct AgreedCrcInits(HashMap<AccessAddress, CrcInit>);

impl AgreedCrcInits {
    /// A sniffer's own verdict stands: it may have decrypted the packet since.
    pub fn check(&self, packet: &mut Packet) {
        let Some(crc) = packet.crc_bytes.filter(|_| packet.crc_init.is_none()) else { return };
        let Some(&crc_init) = self.0.get(&packet.access_address) else { return };
        let verdict = if crc_init.crc(&packet.pdu) == crc { CrcStatus::Ok } else { CrcStatus::Bad };
        if packet.crc == CrcStatus::Unknown || packet.crc == verdict {
            (packet.crc, packet.crc_init) = (verdict, Some(crc_init));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ble::Channel;
    use crate::time::Time;

    fn packet(address: u32, flags: u8) -> Packet {
        Packet::new(Time::ZERO, Channel::data_modulo(0), AccessAddress::new(address)).with(|packet| {
            packet.pdu = vec![flags, 0];
            packet.crc_bytes = Some(CrcInit::new(7).crc(&packet.pdu));
        })
    }

    #[test]
    fn in_a_flood_of_addresses_the_least_heard_stay_unchecked() {
        let (mut votes, flood) = (CrcInitVotes::default(), 1..=MAX_ADDRESSES as u32);
        [1, 5, 9].into_iter().for_each(|flags| votes.count(&packet(0, flags)));
        flood.clone().for_each(|address| [1, 5].into_iter().for_each(|flags| votes.count(&packet(address, flags))));
        let agreed = votes.agreed();
        let is_checked = |&address: &u32| packet(address, 1).with(|packet| agreed.check(packet)).crc == CrcStatus::Ok;
        assert!(is_checked(&0));
        assert!(flood.filter(is_checked).count().abs_diff(MAX_ADDRESSES / 2) < 3);
    }
}
