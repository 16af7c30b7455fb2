//! What the software behind a sniffer does to its list of packets.

use std::time::Duration;

use rand::Rng;
use rand_distr::Exp1;

use super::draw::{self, Random};
use crate::ble::{AccessAddress, Header};
use crate::packet::{CrcStatus, Packet};
use crate::time::Time;

/// The host handles a block this much late on average, as a share of the block's length. A public capture
/// with blocks of 16 ms scatters by about half a millisecond.
const HOST_DELAY_SHARE: f64 = 0.03;

/// The first packet from some time on is stamped wrongly.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct WildStamp {
    /// On the sensor's clock.
    pub at: Time,
    pub size_s: f64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ExportFaults {
    /// Packets are stamped when the host handles their block of samples, which is this long.
    pub host_block: Option<Duration>,
    /// Empty PDUs are left out, as by a display filter.
    pub is_filtered: bool,
    /// The share of advertisements that are listed under a shifted or damaged address.
    pub phantoms: f64,
    pub wild_stamps: Vec<WildStamp>,
}

impl ExportFaults {
    /// A wild stamp is the one thing that leaves the order of time.
    pub(super) fn apply(
        &self,
        packets: impl Iterator<Item = Packet>,
        mut random: Random,
    ) -> impl Iterator<Item = Packet> {
        let (mut wild_stamps, mut latest) = (self.wild_stamps.clone(), Time::MIN);
        packets.filter(|packet| !self.is_filtered || packet.pdu.len() > Header::MIN_LEN).map(move |mut packet| {
            if self.phantoms > 0.0 && packet.access_address.is_advertising() && random.random_bool(self.phantoms) {
                packet = phantom(packet, &mut random);
            }
            if let Some(block_s) = self.host_block.map(|block| block.as_secs_f64()) {
                let blocks =
                    (packet.end().as_secs_f64() / block_s).ceil() + HOST_DELAY_SHARE * random.sample::<f64, _>(Exp1);
                latest = latest.max(Time::from_secs_f64(blocks * block_s));
                packet.time = latest;
            }
            if let Some(position) = wild_stamps.iter().position(|wild| wild.at <= packet.time) {
                packet.time = packet.time.plus_seconds(wild_stamps.swap_remove(position).size_s);
            }
            packet
        })
    }
}

/// A decoder that slips by a bit or two misreads all that follows. One that only errs in the address does not.
fn phantom(packet: Packet, random: &mut Random) -> Packet {
    let (address, shift) = (packet.access_address.value(), random.random_range(1..=2));
    let (misread, is_shifted) = match random.random_range(0..4) {
        0 => (address << shift | random.random_range(0..1 << shift), true),
        1 => (address >> shift | random.random_range(0..1 << shift) << (u32::BITS - shift), true),
        _ => (
            rand::seq::index::sample(random, 32, shift as usize).iter().fold(address, |word, bit| word ^ 1 << bit),
            false,
        ),
    };
    let mut pdu = packet.pdu.clone();
    if is_shifted {
        let len = random.random_range(0..=u8::MAX);
        pdu = [vec![random.random(), len], draw::bytes(random, len.into())].concat();
    }
    packet.with(|packet| {
        (packet.access_address, packet.pdu) = (AccessAddress::new(misread), pdu);
        (packet.crc, packet.crc_bytes, packet.crc_init) = (CrcStatus::Unknown, None, None);
    })
}
