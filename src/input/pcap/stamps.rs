//! What an Ubertooth's stamps mark. The file does not say, but an answer always starts one
//! inter-frame space after the end of its question.

use std::time::Duration;

use pcap_file::DataLink;

use crate::ble::{AccessAddress, Channel, Header, INTER_FRAME_SPACE, Phy};
use crate::input::list::PacketList;
use crate::input::ubertooth::{FALSE_WRAP_JUMP_S, late_stamp_delay};
use crate::packet::Packet;
use crate::time::Time;

/// The inter-frame space's tolerance, and the stamps' jitter.
const TOLERANCE_S: f64 = 6e-6;

/// Pairs that must speak for late stamps before they are believed, and how many for each that speaks against.
const LEAST_VOTES: u64 = 2;
const LEAST_ODDS: u64 = 3;

/// The earliest firmware stamped whole blocks of this length.
const BLOCK_S: f64 = 400e-6;

/// No connection is silent for longer than its longest interval.
const LONGEST_INTERVAL_S: f64 = 4.0;

#[derive(Clone, Copy)]
struct StampedPacket {
    time: Time,
    link: (AccessAddress, Channel),
    air_time: Duration,
    delay: Duration,
}

/// Counts the pairs of packets that fit each meaning of the stamps.
#[derive(Default)]
pub(super) struct Stamps {
    previous: Option<StampedPacket>,
    at_start: u64,
    near_end: u64,
    /// Pairs of like length, which fit both of those and are counted for neither.
    either: u64,
    by_block: u64,
    /// Whether times are the host's reckoning of the radio's clock, and not that clock itself.
    are_unwrapped_by_host: bool,
}

fn delay_of(packet: &Packet) -> Option<Duration> {
    packet.header().filter(|_| packet.phy == Phy::Le1M).map(|Header { payload_len, .. }| late_stamp_delay(payload_len))
}

impl Stamps {
    pub fn count(&mut self, packet: &Packet, link_type: DataLink) {
        self.are_unwrapped_by_host = link_type != DataLink::PPI;
        let link = (packet.access_address, packet.channel);
        let stamped =
            delay_of(packet).map(|delay| StampedPacket { time: packet.time, link, air_time: packet.air_time(), delay });
        if let Some((first, second)) = std::mem::replace(&mut self.previous, stamped).zip(stamped)
            && first.link == second.link
        {
            let step_s = second.time.seconds_since(first.time);
            let expected_s = (first.air_time + INTER_FRAME_SPACE).as_secs_f64();
            let fits = |expected_s: f64| (step_s - expected_s).abs() < TOLERANCE_S;
            let fits_late = fits(expected_s + second.delay.as_secs_f64() - first.delay.as_secs_f64());
            match (fits(expected_s), fits_late) {
                (true, false) => self.at_start += 1,
                (false, true) => self.near_end += 1,
                (true, true) => self.either += 1,
                (false, false) => {}
            }
            self.by_block += u64::from(fits(BLOCK_S));
        }
    }

    pub fn correct(&self, list: PacketList, name: &str) -> PacketList {
        if self.by_block >= LEAST_ODDS * (self.at_start + self.near_end + self.either) + LEAST_VOTES {
            log::warn!("{name}: its stamps mark blocks of 400 µs and not packets, so times are no finer than that");
        }
        if self.near_end < LEAST_ODDS * self.at_start + LEAST_VOTES {
            return list;
        }
        log::info!("{name}: its stamps lie near the end of each packet, and were moved to the start");
        let (removes_jumps, mut previous, mut jumps) = (self.are_unwrapped_by_host, None, 0.0);
        list.amend(move |packet| {
            let step_s = previous.replace(packet.time).map_or(0.0, |previous| packet.time.seconds_since(previous));
            if removes_jumps && (0.0..LONGEST_INTERVAL_S).contains(&(step_s - FALSE_WRAP_JUMP_S)) {
                jumps += 1.0;
            }
            packet.time = packet.time.plus_seconds(-jumps * FALSE_WRAP_JUMP_S) - delay_of(packet).unwrap_or_default();
        })
    }
}
