//! Checking the CRCs that a sniffer stored but did not check, or whose preset it did not note.

use std::collections::HashMap;

use crate::ble::{AccessAddress, CrcInit};
use crate::eviction::evict;
use crate::packet::{CrcStatus, Packet};

/// Beyond this many addresses, the half that was heard least is forgotten.
const MAX_ADDRESSES: usize = 1 << 16;

/// Presets remembered for an address. Each damaged packet suggests a new one.
const MAX_CANDIDATES: usize = 4;

struct Candidate {
    preset: CrcInit,
    votes: u64,
    first_crc: [u8; 3],
    /// Whether packets of different content agree on it. Equal ones always do.
    is_confirmed: bool,
}

/// Counts the preset that each packet implies.
#[derive(Default)]
pub(super) struct Presets(HashMap<AccessAddress, Vec<Candidate>>);

impl Presets {
    pub fn count(&mut self, packet: &Packet) {
        let Some(crc) = packet.crc_bytes.filter(|_| packet.crc != CrcStatus::Bad && packet.crc_init.is_none()) else {
            return;
        };
        if self.0.len() >= MAX_ADDRESSES {
            evict(&mut self.0, MAX_ADDRESSES / 2, |candidates| candidates.iter().map(|known| known.votes).max());
        }
        let preset = CrcInit::recover(&packet.pdu, crc);
        let candidates = self.0.entry(packet.access_address).or_default();
        if let Some(known) = candidates.iter_mut().find(|known| known.preset == preset) {
            known.votes += 1;
            known.is_confirmed |= known.first_crc != crc;
            return;
        }
        // Stable, so that the oldest of the weakest goes.
        candidates.sort_by_key(|known| known.votes);
        if candidates.len() == MAX_CANDIDATES {
            candidates.remove(0);
        }
        candidates.push(Candidate { preset, votes: 1, first_crc: crc, is_confirmed: false });
    }

    pub fn agreed(self) -> AgreedPresets {
        let best = |candidates: Vec<Candidate>| {
            candidates.into_iter().max_by_key(|known| known.votes).filter(|known| known.is_confirmed)
        };
        let links = self.0.into_iter().filter_map(|(address, candidates)| Some((address, best(candidates)?.preset)));
        AgreedPresets(links.chain([(AccessAddress::ADVERTISING, CrcInit::ADVERTISING)]).collect())
    }
}

pub(super) struct AgreedPresets(HashMap<AccessAddress, CrcInit>);

impl AgreedPresets {
    /// A sniffer's own verdict stands: it may have decrypted the packet since.
    pub fn check(&self, packet: &mut Packet) {
        let Some(crc) = packet.crc_bytes.filter(|_| packet.crc_init.is_none()) else { return };
        let Some(&preset) = self.0.get(&packet.access_address) else { return };
        let verdict = if preset.crc(&packet.pdu) == crc { CrcStatus::Ok } else { CrcStatus::Bad };
        if packet.crc == CrcStatus::Unknown || packet.crc == verdict {
            (packet.crc, packet.crc_init) = (verdict, Some(preset));
        }
    }
}
