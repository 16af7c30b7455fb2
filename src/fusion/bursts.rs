//! One transmission that several sensors report as a burst, or one as a burst and another as a packet.

use std::collections::VecDeque;
use std::time::Duration;

use super::member::SensorId;
use crate::burst::{Burst, Extent, RadioKind};
use crate::observation::Observation;
use crate::packet::Packet;
use crate::time::Time;

/// Two sensors put the edges of one burst no further apart: a faint one's error, and that of their clocks.
const SAME_EDGE: Duration = Duration::from_micros(100);
/// A wider burst is no BLE packet.
const WIDEST_PACKET_HZ: f64 = 3e6;

#[derive(Default)]
pub(super) struct BurstCopies {
    /// The last that were released, whose copies may be yet to come.
    recent: VecDeque<(SensorId, Burst)>,
}

impl BurstCopies {
    /// Of several copies the earliest gives the time, and the best classed the rest.
    pub fn add(&mut self, sensor: SensorId, burst: Burst, merged: &mut Vec<Observation>) {
        self.recent.retain(|(_, old)| burst.time <= old.time + SAME_EDGE);
        let is_copy = |(heard_by, old): &&mut (SensorId, Burst)| {
            *heard_by != sensor && are_near(old.end(), burst.end()) && old.extent().overlaps(burst.extent())
        };
        let Some((_, first)) = self.recent.iter_mut().find(is_copy) else {
            self.recent.push_back((sensor, burst));
            return merged.push(Observation::Burst(burst));
        };
        if quality(&burst) > quality(first) {
            let (old, mut better) = (Observation::Burst(*first), burst);
            better.time = first.time;
            *first = better;
            if let Some(kept) =
                merged.iter_mut().rev().take_while(|kept| kept.time() >= better.time).find(|kept| **kept == old)
            {
                *kept = Observation::Burst(better);
            }
        }
    }

    /// Takes back a burst that turns out to be `packet`.
    pub fn give_way_to(&self, packet: &Packet, merged: &mut Vec<Observation>) {
        if self.recent.iter().any(|(_, burst)| is_packet(burst, packet)) {
            let near = merged.partition_point(|kept| kept.time() + SAME_EDGE < packet.time);
            merged
                .extract_if(near.., |kept| matches!(kept, Observation::Burst(burst) if is_packet(burst, packet)))
                .for_each(drop);
        }
    }
}

/// Whether `burst` is a packet that its sensor could not read.
pub(super) fn is_packet(burst: &Burst, packet: &Packet) -> bool {
    matches!(burst.kind, RadioKind::Other | RadioKind::Ble)
        && burst.width_hz <= WIDEST_PACKET_HZ
        && are_near(burst.time, packet.time)
        && Extent::of_channel(packet.channel).overlaps(Extent::around(burst.frequency_hz, 1.0))
}

fn are_near(a: Time, b: Time) -> bool {
    a.seconds_since(b).abs() <= SAME_EDGE.as_secs_f64()
}

fn quality(burst: &Burst) -> (bool, bool, Option<f32>) {
    (burst.kind != RadioKind::Other, burst.modulation.is_some(), burst.level_db)
}
