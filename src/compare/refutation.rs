//! Telling a true alignment from one that is off by a whole turn of an event counter. CSA#2 repeats
//! after 65,536 events, so such a link fits a capture from another time perfectly.

use std::collections::HashMap;

use super::matching::Matching;
use crate::ble::{AccessAddress, Header};
use crate::packet::{CrcStatus, Packet};

/// So many packets that do not fit are no accident.
const MISFITS_THAT_REFUTE: usize = 32;

/// One link's packets.
#[derive(Default)]
struct LinkTally {
    only_a: usize,
    only_b: usize,
    in_shared_events: usize,
}

impl LinkTally {
    /// Each side heard much that the other should have, and hardly ever the same event.
    fn contradicts(&self) -> bool {
        self.only_a.min(self.only_b) >= MISFITS_THAT_REFUTE * (1 + self.in_shared_events)
    }
}

pub(super) fn refutes(matching: &Matching) -> bool {
    links_contradict(matching) || payloads_contradict(matching)
}

/// Links rarely wrap in step, so a false alignment suits only a few of them.
fn links_contradict(matching: &Matching) -> bool {
    let mut links = HashMap::<AccessAddress, LinkTally>::new();
    matching.only_a.iter().for_each(|packet| links.entry(packet.access_address).or_default().only_a += 1);
    matching.only_b.iter().for_each(|packet| links.entry(packet.access_address).or_default().only_b += 1);
    for (&address, &packets) in &matching.in_shared_events {
        links.entry(address).or_default().in_shared_events = packets;
    }
    let against = links.values().filter(|link| link.contradicts()).count();
    let in_favour = links.values().filter(|link| link.in_shared_events > 0 && !link.contradicts()).count();
    against >= in_favour.max(1)
}

/// Only whether there is a payload counts, since one side may have decrypted it.
fn payloads_contradict(matching: &Matching) -> bool {
    let has_payload = |packet: &Packet| (packet.crc == CrcStatus::Ok).then_some(packet.pdu.len() > Header::MIN_LEN);
    let pairs = || matching.pairs.iter().filter_map(|pair| has_payload(pair.a).zip(has_payload(pair.b)));
    let against = pairs().filter(|(a, b)| a != b).count();
    against >= MISFITS_THAT_REFUTE && against > pairs().filter(|&(a, b)| a && b).count()
}
