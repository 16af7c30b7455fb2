//! The masked lengths of InSecTT's Ubertooth sets.

use super::PacketList;
use crate::packet::Packet;

/// The sets recorded with an Ubertooth give each length XORed with this.
const LENGTH_MASK: u8 = 189;

/// The LLID of an empty packet.
const CONTINUATION: u8 = 1;

/// Tells from the empty packets, which are most of any capture, whether lengths are masked.
#[derive(Default)]
pub(super) struct LengthMask {
    masked: u64,
    plain: u64,
}

impl LengthMask {
    pub fn count(&mut self, packet: &Packet) {
        if let Some(header) = packet.header().filter(|header| header.llid() == CONTINUATION) {
            self.masked += u64::from(header.payload_len == LENGTH_MASK);
            self.plain += u64::from(header.payload_len == 0);
        }
    }

    pub fn remove(self, list: PacketList) -> PacketList {
        if self.masked <= self.plain {
            return list;
        }
        list.amend(|packet| {
            if let [_, length] = packet.pdu.as_mut_slice() {
                *length ^= LENGTH_MASK;
            }
        })
    }
}
