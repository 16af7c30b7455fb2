//! The last stage: puts receptions in order, drops their ghosts, and passes on those with a confirmed address.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::addresses::{AddressBook, MOST_ADDRESS_ERRORS, Reception};
use super::batch::{SampleSpan, StageBatch};
use super::known::KnownAddresses;
use super::{ObservationSink, Pace};
use crate::ble::Channel;
use crate::error::Result;
use crate::observation::Observation;
use crate::packet::{CrcStatus, Packet};
use crate::time::Time;

/// How long a recording's packet waits for its address to be confirmed, and how many may wait with it. By judgement.
const LONGEST_HOLD: Duration = Duration::from_secs(60);
const MOST_HELD: usize = 100_000;

/// Two readings of one transmission are no further apart than this: a few symbols, by judgement.
const SIMULTANEOUS: Duration = Duration::from_micros(3);

struct HeldObservation {
    observation: Observation,
    is_settled: bool,
}

pub(super) struct Sequencer {
    pace: Pace,
    book: AddressBook,
    /// Receptions that an earlier one may still overtake.
    unsorted: Vec<Reception>,
    held: VecDeque<HeldObservation>,
    /// For each channel, the end of its last good packet.
    busy_until: [Time; Channel::COUNT],
    complete_until: Time,
}

impl Sequencer {
    pub fn new(pace: Pace) -> Self {
        Self {
            pace,
            book: AddressBook::default(),
            unsorted: Vec::new(),
            held: VecDeque::new(),
            busy_until: [Time::MIN; Channel::COUNT],
            complete_until: Time::MIN,
        }
    }

    /// Takes the batch's receptions, and gives it the latest known addresses.
    pub fn run(&mut self, span: SampleSpan, batch: &mut StageBatch, sink: ObservationSink) -> Result<()> {
        span.notices.into_iter().for_each(|notice| self.announce(notice));
        self.unsorted.append(&mut batch.receptions);
        self.advance(batch.complete_until, span.ends_stretch);
        batch.known_addresses = self.known_addresses();
        self.release(sink)
    }

    /// Adds something other than a packet, after all that has been admitted.
    pub fn announce(&mut self, observation: Observation) {
        if let Observation::Listening(_, channels) = observation {
            self.book.listen_to(channels);
        }
        self.complete_until = self.complete_until.max(observation.time());
        self.held.push_back(HeldObservation { observation, is_settled: true });
    }

    pub fn add(&mut self, reception: Reception) {
        self.unsorted.push(reception);
    }

    pub fn complete_until(&self) -> Time {
        self.complete_until
    }

    pub fn known_addresses(&mut self) -> Arc<KnownAddresses> {
        self.book.known_addresses(self.complete_until)
    }

    /// Admits the receptions before `until`, or all of them at the end of a stretch.
    pub fn advance(&mut self, until: Time, ends_stretch: bool) {
        let mut receptions = std::mem::take(&mut self.unsorted);
        receptions.sort_by_key(|reception| reception.packet.time);
        let until = if ends_stretch { until } else { until - SIMULTANEOUS };
        let mut count = receptions.partition_point(|reception| ends_stretch || reception.packet.time < until);
        // A packet and its ghost are judged together.
        while (1..receptions.len()).contains(&count) && are_simultaneous(&receptions[count - 1], &receptions[count]) {
            count -= 1;
        }
        self.unsorted = receptions.split_off(count);
        for reception in &mut receptions {
            self.book.judge(&mut reception.packet);
        }
        let ghosts: Vec<bool> = receptions
            .chunk_by(are_simultaneous)
            .flat_map(|group| (0..group.len()).map(|index| is_ghost(group, index)))
            .collect();
        for (reception, _) in receptions.into_iter().zip(ghosts).filter(|(_, is_ghost)| !is_ghost) {
            self.admit(reception);
        }
        let waiting = self.unsorted.first().map_or(Time::MAX, |reception| reception.packet.time);
        self.complete_until = self.complete_until.max(until.min(waiting));
    }

    /// Passes on all that need wait no longer, then how far the stream is complete.
    pub fn release(&mut self, sink: ObservationSink) -> Result<()> {
        let patience = if self.pace == Pace::Recording { LONGEST_HOLD } else { Duration::ZERO };
        self.release_older_than(self.complete_until - patience, sink)
    }

    pub fn finish(mut self, sink: ObservationSink) -> Result<()> {
        if self.complete_until == Time::MIN {
            self.complete_until = Time::ZERO;
        }
        self.release_older_than(Time::MAX, sink)
    }

    fn admit(&mut self, mut reception: Reception) {
        let busy_until = &mut self.busy_until[usize::from(reception.packet.channel.index())];
        if reception.packet.time < *busy_until {
            return;
        }
        self.book.learn(&reception);
        let packet = &mut reception.packet;
        // Live, the first faint packets are not waited for, and a time that was moved would mislead.
        if packet.phy.is_coded() && packet.time + SIMULTANEOUS < self.complete_until {
            return;
        }
        let is_settled = self.book.judge(packet);
        if packet.crc == CrcStatus::Ok {
            *busy_until = packet.time + packet.phy.air_time(packet.pdu.len()) - SIMULTANEOUS;
        }
        packet.time = packet.time.max(self.complete_until);
        self.complete_until = packet.time;
        self.held.push_back(HeldObservation { observation: Observation::Packet(reception.packet), is_settled });
    }

    fn release_older_than(&mut self, deadline: Time, sink: ObservationSink) -> Result<()> {
        while let Some(mut held) = self.held.pop_front() {
            let is_confirmed = match &mut held.observation {
                Observation::Packet(packet) if !held.is_settled => self.book.judge(packet),
                _ => true,
            };
            let time = held.observation.time();
            if is_confirmed {
                sink(held.observation)?;
            } else if time > deadline && self.held.len() < MOST_HELD {
                self.held.push_front(held);
                return sink(Observation::Elapsed(time));
            }
        }
        sink(Observation::Elapsed(self.complete_until))
    }
}

fn are_simultaneous(earlier: &Reception, later: &Reception) -> bool {
    later.packet.time <= earlier.packet.time + SIMULTANEOUS
}

/// Whether another of the group is a better reading of the same transmission. An image or a leak has
/// the address, or its inverse, on another channel, where the whitening makes its CRC fail.
/// A test packet is not whitened, so its leak has a good CRC too.
fn is_ghost(group: &[Reception], index: usize) -> bool {
    let merit = |packet: &Packet| (packet.crc == CrcStatus::Ok, packet.level_db.unwrap_or(0.0));
    let own = &group[index].packet;
    let is_alike = |other: &Packet| {
        let distance = other.access_address.distance(own.access_address);
        distance.min(u32::BITS - distance) <= MOST_ADDRESS_ERRORS
    };
    let mut others = group.iter().map(|other| &other.packet).enumerate();
    (own.crc != CrcStatus::Ok || own.access_address.is_test_mode())
        && others.any(|(rank, other)| is_alike(other) && (merit(other), rank) > (merit(own), index))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ble::{AccessAddress, CrcInit};

    const LINK: AccessAddress = AccessAddress::new(0x5065_5491);

    /// Whether a link's first packet is reported, if the second comes this late and after so many strays.
    fn reports_first_packet(delay_s: f64, strays: u32) -> bool {
        let (mut sequencer, mut times) = (Sequencer::new(Pace::Recording), Vec::new());
        let mut sink = |observation| {
            times.extend(matches!(observation, Observation::Packet(_)).then(|| observation.time()));
            Ok(())
        };
        let reception = |time_s, address, flags| {
            let mut packet = Packet::new(Time::from_secs_f64(time_s), Channel::data_modulo(3), address);
            packet.pdu = vec![flags, 0];
            packet.crc_bytes = (address == LINK).then(|| CrcInit::new(7).crc(&packet.pdu));
            Reception { packet, strong: true }
        };
        sequencer.add(reception(0.0, LINK, 1));
        (1..=strays).for_each(|n| sequencer.add(reception(1e-5 * f64::from(n), AccessAddress::new(n), 1)));
        sequencer.advance(Time::from_secs_f64(delay_s), true);
        sequencer.release(&mut sink).unwrap();
        sequencer.add(reception(delay_s, LINK, 5));
        sequencer.advance(Time::from_secs_f64(delay_s + 1.0), true);
        sequencer.finish(&mut sink).unwrap();
        assert_eq!(times.last(), Some(&Time::from_secs_f64(delay_s)));
        times[0] == Time::ZERO
    }

    #[test]
    fn a_packet_waits_for_its_address_for_a_minute_or_100000_others() {
        assert!(reports_first_packet(59.0, 99_999));
        assert!(!reports_first_packet(61.0, 0) && !reports_first_packet(2.0, 100_000));
    }
}
