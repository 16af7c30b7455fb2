//! Packets and bursts as one stream in order of time.
//!
//! A recording's packet is reported only once its address is confirmed, which can be long after its energy was taken
//! for a burst. So each burst is held against the packets again when its turn comes.

use std::collections::VecDeque;
use std::time::Duration;

use super::ghosts::PACKET_MARGIN;
use crate::ble::ChannelSet;
use crate::burst::{Burst, Extent};
use crate::error::Result;
use crate::observation::Observation;
use crate::packet::Packet;
use crate::receiver::ObservationSink;
use crate::time::Time;

/// No packet lasts longer.
const LONGEST_PACKET: Duration = Duration::from_millis(18);

pub(super) struct BurstMerger {
    /// The sequencer's, without `Elapsed`.
    waiting: VecDeque<Observation>,
    /// In order of time.
    bursts: VecDeque<Burst>,
    /// The start, end and channel of the packets near the next burst, in order of time.
    packets: VecDeque<(Time, Time, Extent)>,
    packets_until: Time,
    released: Time,
    has_announced: bool,
}

impl Default for BurstMerger {
    fn default() -> Self {
        let (waiting, bursts, packets) = Default::default();
        Self { waiting, bursts, packets, packets_until: Time::MIN, released: Time::MIN, has_announced: false }
    }
}

impl BurstMerger {
    pub fn add(&mut self, observation: Observation) -> Result<()> {
        self.packets_until = self.packets_until.max(observation.time());
        match &observation {
            Observation::Elapsed(_) => return Ok(()),
            Observation::Packet(packet @ Packet { time, channel, .. }) => {
                self.packets.push_back((*time, packet.end(), Extent::of_channel(*channel)));
            }
            _ if !std::mem::replace(&mut self.has_announced, true) => {
                self.waiting.push_back(Observation::Sensing(observation.time(), ChannelSet::ALL));
            }
            _ => {}
        }
        self.waiting.push_back(observation);
        Ok(())
    }

    pub fn add_burst(&mut self, burst: Burst) {
        self.bursts.insert(self.bursts.partition_point(|earlier| earlier.time <= burst.time), burst);
    }

    /// Passes on all that is complete, given that the bursts are until `bursts_until`, and then how far that is.
    pub fn release(&mut self, bursts_until: Time, sink: ObservationSink) -> Result<()> {
        let mut until = self.packets_until.min(bursts_until);
        while let Some(&burst) = self.bursts.front().filter(|burst| burst.time <= until) {
            if burst.time + PACKET_MARGIN > self.packets_until && bursts_until < Time::MAX {
                until = burst.time;
                break;
            }
            self.release_others(burst.time, sink)?;
            self.bursts.pop_front();
            if burst.heading.is_some() || !self.is_packet(&burst) {
                self.released = self.released.max(burst.time);
                sink(Observation::Burst(Burst { time: self.released, ..burst }))?;
            }
        }
        self.release_others(until, sink)?;
        self.released = self.released.max(until);
        let old = self.packets.partition_point(|packet| packet.0 + LONGEST_PACKET < self.released);
        self.packets.drain(..old);
        if self.released > Time::MIN { sink(Observation::Elapsed(self.released)) } else { Ok(()) }
    }

    fn release_others(&mut self, until: Time, sink: ObservationSink) -> Result<()> {
        let count = self.waiting.partition_point(|observation| observation.time() <= until);
        self.waiting.drain(..count).try_for_each(|observation| {
            self.released = self.released.max(observation.time());
            sink(observation)
        })
    }

    fn is_packet(&self, burst: &Burst) -> bool {
        let later = self.packets.partition_point(|packet| packet.0 <= burst.time + PACKET_MARGIN);
        let near = self.packets.range(..later).rev().take_while(|packet| packet.0 + LONGEST_PACKET > burst.time);
        let centre = Extent::around(burst.frequency_hz, 1.0);
        let is_narrow = burst.width_hz < 5e6;
        is_narrow
            && near.into_iter().any(|(_, end, channel)| burst.end() <= *end + PACKET_MARGIN && channel.overlaps(centre))
    }
}
