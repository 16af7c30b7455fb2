//! Aligned sensors' observations as one stream in order of time.

use std::collections::VecDeque;
use std::time::Duration;

use super::bursts::{BurstCopies, is_packet};
use super::member::FusedSensor;
use crate::alignment::same_transmission;
use crate::ble::ChannelSet;
use crate::observation::Observation;
use crate::packet::{CrcStatus, Packet};
use crate::time::Time;

/// Well beyond how far apart two copies of a packet can lie.
const DUPLICATE_REACH: Duration = Duration::from_micros(100);

pub(super) struct Merger {
    released: Time,
    channels: ChannelSet,
    sensed: ChannelSet,
    bursts: BurstCopies,
    /// The last packets released, whose copies may be yet to come.
    recent: VecDeque<Packet>,
}

impl Default for Merger {
    fn default() -> Self {
        let (channels, sensed, bursts, recent) = Default::default();
        Self { released: Time::MIN, channels, sensed, bursts, recent }
    }
}

impl Merger {
    pub fn release(&mut self, members: &mut [FusedSensor], until: Time) -> Vec<Observation> {
        if until <= self.released {
            return Vec::new();
        }
        let mut all: Vec<(usize, Observation)> = Vec::new();
        for (position, member) in members.iter_mut().enumerate() {
            all.extend(self.take(member, until).into_iter().map(|observation| (position, observation)));
        }
        all.sort_by_key(|(_, observation)| (observation.time(), !tells_channels(observation)));
        let mut listening = vec![ChannelSet::EMPTY; members.len()];
        let mut sensing = listening.clone();
        let mut merged = Vec::with_capacity(all.len());
        if all.first().is_none_or(|(_, first)| first.time() > self.released) {
            self.listen(self.released, &listening, &sensing, &mut merged);
        }
        let mut all = all.into_iter().peekable();
        while let Some((position, observation)) = all.next() {
            let time = observation.time();
            match observation {
                Observation::Listening(_, channels) => listening[position] = channels,
                Observation::Sensing(_, channels) => sensing[position] = channels,
                Observation::Packet(packet) => self.add_packet(packet, &mut merged),
                Observation::Burst(burst) if self.recent.iter().any(|packet| is_packet(&burst, packet)) => {}
                Observation::Burst(burst) => self.bursts.add(members[position].sensor, burst, &mut merged),
                other => merged.push(other),
            }
            // All that change at one instant count as one change.
            if !all.peek().is_some_and(|(_, next)| tells_channels(next) && next.time() == time) {
                self.listen(time, &listening, &sensing, &mut merged);
            }
        }
        self.released = until;
        merged.push(Observation::Elapsed(until));
        merged
    }

    /// A member's part of the stream, on the fused clock. It listens only for the time that it has
    /// reported on, so that its silence is no evidence.
    fn take(&self, member: &mut FusedSensor, until: Time) -> Vec<Observation> {
        let Some(clock) = member.clock.clone() else { return Vec::new() };
        // A new fit may move a packet that was just too early for the last release to just before its end.
        member.skip(|time| clock.to_reference(time) + DUPLICATE_REACH < self.released);
        let (from, reported) = (clock.to_reference(member.released).max(self.released), clock.to_reference(member.now));
        let mut taken = Vec::new();
        if reported < self.released {
            return taken;
        }
        if from < until {
            taken.extend([Observation::Listening(from, member.channels), Observation::Sensing(from, member.sensed)]);
        }
        while let Some(observation) = member.next_if(|time| clock.to_reference(time) < until) {
            let time = clock.to_reference(observation.time()).max(self.released);
            taken.push(observation.at(time));
        }
        if reported + DUPLICATE_REACH < until {
            taken.push(Observation::Listening(reported, ChannelSet::EMPTY));
        }
        taken
    }

    /// Takes the channels of each member.
    fn listen(&mut self, time: Time, listening: &[ChannelSet], sensing: &[ChannelSet], merged: &mut Vec<Observation>) {
        let (mut channels, mut sensed) = (ChannelSet::EMPTY, ChannelSet::EMPTY);
        for (&listened, &reported) in listening.iter().zip(sensing) {
            (channels, sensed) = (channels | listened, sensed | (listened & reported));
        }
        if std::mem::replace(&mut self.sensed, sensed) != sensed {
            merged.push(Observation::Sensing(time, sensed));
        }
        if std::mem::replace(&mut self.channels, channels) != channels {
            merged.push(Observation::Listening(time, channels));
        }
    }

    /// Of several copies the earliest gives the time, and the least damaged the rest.
    fn add_packet(&mut self, packet: Packet, merged: &mut Vec<Observation>) {
        while self.recent.front().is_some_and(|old| old.time + DUPLICATE_REACH < packet.time) {
            self.recent.pop_front();
        }
        let Some(first) = self.recent.iter().find(|old| same_transmission(old, &packet)) else {
            self.recent.push_back(Packet::new(packet.time, packet.channel, packet.access_address));
            self.bursts.give_way_to(&packet, merged);
            return merged.push(Observation::Packet(packet));
        };
        for observation in merged.iter_mut().rev().take_while(|observation| observation.time() >= first.time) {
            if let Observation::Packet(kept) = observation
                && same_transmission(kept, &packet)
                && quality(&packet) > quality(kept)
            {
                return *kept = packet.at(kept.time);
            }
        }
    }
}

fn tells_channels(observation: &Observation) -> bool {
    matches!(observation, Observation::Listening(..) | Observation::Sensing(..))
}

fn quality(packet: &Packet) -> (bool, bool, usize) {
    (packet.crc == CrcStatus::Ok, packet.crc != CrcStatus::Bad, packet.pdu.len())
}
