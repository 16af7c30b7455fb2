//! What a page keeps of a capture of any length, in bounded memory.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use super::activity::Activity;
use super::waterfall::Waterfall;
use crate::ble::{AccessAddress, Channel};
use crate::compare::coverage::Coverage;
use crate::compare::distribution::Distribution;
use crate::observation::Observation;
use crate::time::Time;
use crate::track::{Connection, HeardEvent, Tracker};

const MOST_RECENT_PACKETS: usize = 2000;
/// Anchors are kept for this many links, and between half and all of that many for each.
const MOST_ANCHORED_LINKS: usize = 256;
const MOST_ANCHORS: usize = 800;
/// A few earlier states of knowledge are kept, to show a forecast beside what then happened.
const SNAPSHOTS: usize = 12;
const SNAPSHOT_PERIOD: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(super) struct Digest {
    pub tracker: Tracker,
    pub coverage: Coverage,
    pub packets: u64,
    /// Packets by channel.
    pub activity: Activity<{ Channel::COUNT }>,
    pub waterfall: Waterfall,
    pub recent: VecDeque<(Time, Channel, AccessAddress)>,
    pub snapshots: VecDeque<(Time, Vec<Connection>)>,
    pub anchors: HashMap<AccessAddress, Thinned>,
    /// Of each anchor from where the tracker expected it.
    pub errors: Distribution,
}

impl Digest {
    pub fn observe(&mut self, observation: &Observation) {
        self.tracker.observe(observation);
        self.coverage.observe(observation);
        self.waterfall.observe(observation, self.coverage.start());
        let Observation::Packet(packet) = observation else { return };
        self.packets += 1;
        self.activity.add(packet.time.seconds_since(self.coverage.start()), packet.channel.index().into(), 1);
        push_bounded(&mut self.recent, (packet.time, packet.channel, packet.access_address), MOST_RECENT_PACKETS);
        if let Some(HeardEvent { access_address, anchor: Some(anchor), expected, .. }) = self.tracker.heard_event() {
            self.errors.add(1e6 * anchor.seconds_since(expected));
            if self.anchors.len() < MOST_ANCHORED_LINKS || self.anchors.contains_key(&access_address) {
                self.anchors.entry(access_address).or_default().add(anchor);
            }
        }
        if self.snapshots.back().is_none_or(|(time, _)| packet.time >= *time + SNAPSHOT_PERIOD) {
            push_bounded(&mut self.snapshots, (packet.time, self.tracker.connections()), SNAPSHOTS);
        }
    }

    pub fn length_s(&self) -> f64 {
        self.coverage.end().seconds_since(self.coverage.start())
    }
}

fn push_bounded<T>(queue: &mut VecDeque<T>, item: T, most: usize) {
    if queue.len() == most {
        queue.pop_front();
    }
    queue.push_back(item);
}

/// Every so-manyth of a series of times.
#[derive(Default)]
pub(super) struct Thinned {
    pub times: Vec<Time>,
    seen: u64,
    halvings: u32,
}

impl Thinned {
    fn add(&mut self, time: Time) {
        if self.seen.trailing_zeros() >= self.halvings {
            self.times.push(time);
        }
        self.seen += 1;
        if self.times.len() == MOST_ANCHORS {
            self.times = self.times.iter().copied().step_by(2).collect();
            self.halvings += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_times_evenly_spread() {
        let mut thinned = Thinned::default();
        (0..10_000).for_each(|nanos| thinned.add(Time::from_nanos(nanos)));
        assert_eq!(thinned.times, (0..10_000).step_by(16).map(Time::from_nanos).collect::<Vec<_>>());
    }
}
