//! One of the two captures, read whole.

use std::time::Duration;

use super::coverage::Coverage;
use crate::alignment::HeardTraffic;
use crate::error::{Error, ErrorKind, Result};
use crate::observation::Observation;
use crate::packet::Packet;
use crate::time::Time;
use crate::track::{Connection, Tracker};

/// Some hours of a busy band, and about 2 GB of memory.
const MOST_PACKETS: usize = if cfg!(test) { 1000 } else { 10_000_000 };
/// The links' event counters are noted this often,
const FIX_PERIOD: Duration = Duration::from_millis(100);
/// and more rarely with many links, so that the cost stays linear in their number.
const FIX_PERIOD_PER_LINK: Duration = Duration::from_millis(2);

pub(crate) struct Side {
    pub(super) name: String,
    pub(super) packets: Vec<Packet>,
    pub(super) coverage: Coverage,
    pub(super) traffic: HeardTraffic,
    pub(super) connections: Vec<Connection>,
}

impl Side {
    pub fn read(name: &str, observations: impl Iterator<Item = Result<Observation>>) -> Result<Self> {
        let (mut packets, mut coverage, mut traffic) = (Vec::new(), Coverage::default(), HeardTraffic::default());
        let (mut tracker, mut next_fix) = (Tracker::new(), Time::MIN);
        for observation in observations {
            let observation = observation?;
            tracker.observe(&observation);
            coverage.observe(&observation);
            let Observation::Packet(packet) = observation else { continue };
            if packets.len() == MOST_PACKETS {
                let cause = format!("it holds more than {MOST_PACKETS} packets, the most that can be compared");
                return Err(Error::new(ErrorKind::Limit, cause, "compare a part of it").about(name));
            }
            if packet.time >= next_fix {
                traffic.add_counters(tracker.counted_events());
                next_fix = packet.time + FIX_PERIOD.max(FIX_PERIOD_PER_LINK * tracker.counted_events().count() as u32);
            }
            traffic.add_packet(&packet);
            packets.push(packet);
        }
        let connections = tracker.connections();
        traffic.add_counters(tracker.counted_events());
        Ok(Self { name: name.to_owned(), packets, coverage, traffic, connections })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ble::{AccessAddress, Channel};

    #[test]
    fn packets_beyond_the_limit_are_refused() {
        let packet = Packet::new(Time::ZERO, Channel::data_modulo(0), AccessAddress::ADVERTISING);
        let read = |count| Side::read("a", std::iter::repeat_n(Observation::Packet(packet.clone()), count).map(Ok));
        assert_eq!(read(MOST_PACKETS).unwrap().packets.len(), MOST_PACKETS);
        assert_eq!(read(MOST_PACKETS + 1).err().map(|error| error.kind()), Some(ErrorKind::Limit));
    }
}
