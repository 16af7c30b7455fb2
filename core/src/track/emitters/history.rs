//! The recent bursts and packets, and whose each is.

use std::collections::VecDeque;
use std::time::Duration;

use super::heard::{HeardBurst, Sender};
use super::tally::AirtimeTallies;
use crate::burst::{Burst, RadioKind};
use crate::time::Time;

/// How long anything is kept, which bounds the periods that can be found to a tenth of it.
const MEMORY: Duration = Duration::from_secs(120);
/// Bursts kept of each kind, so that a flood of one kind leaves the others their history. Each takes 40 bytes.
const MOST_BURSTS: usize = 1 << 14;
const MOST_PACKETS: usize = 1 << 16;

pub(crate) struct BurstHistory {
    bursts: [VecDeque<HeardBurst>; RadioKind::ALL.len()],
    packets: VecDeque<HeardBurst>,
    /// Nothing later than this has been forgotten.
    pub complete_since: Time,
    /// Earlier times are on another clock.
    pub(super) searchable_since: Time,
}

impl Default for BurstHistory {
    fn default() -> Self {
        let (bursts, packets) = Default::default();
        Self { bursts, packets, complete_since: Time::MIN, searchable_since: Time::MIN }
    }
}

impl BurstHistory {
    pub(super) fn add_burst(&mut self, burst: &Burst, sender: Sender) -> &HeardBurst {
        let (length_s, level_db) = (burst.duration.as_secs_f32(), burst.level_db.unwrap_or(f32::NAN));
        let heard = HeardBurst { time: burst.time, length_s, level_db, extent: burst.extent(), sender };
        append(&mut self.bursts[burst.kind as usize], heard, MOST_BURSTS, &mut self.complete_since)
    }

    pub(super) fn add_packet(&mut self, packet: HeardBurst) {
        append(&mut self.packets, packet, MOST_PACKETS, &mut self.complete_since);
    }

    pub(super) fn of_kind(&self, kind: RadioKind) -> &VecDeque<HeardBurst> {
        &self.bursts[kind as usize]
    }

    /// All that started from `time` on, in no order.
    pub fn since(&self, time: Time) -> impl Iterator<Item = &HeardBurst> {
        let lists = self.bursts.iter().chain([&self.packets]);
        lists.flat_map(move |list| list.range(list.partition_point(|heard| heard.time < time)..))
    }

    /// Gives the burst at `index` to `sender`.
    pub(super) fn claim(&mut self, kind: RadioKind, index: usize, sender: Sender, tallies: &mut AirtimeTallies) {
        let heard = &mut self.bursts[kind as usize][index];
        tallies.remove(heard.sender, heard);
        tallies.add(sender, heard);
        heard.sender = sender;
    }

    /// Takes back all that `sender` claimed.
    pub(super) fn release(&mut self, kind: RadioKind, sender: Sender, tallies: &mut AirtimeTallies) {
        for index in 0..self.of_kind(kind).len() {
            let heard = self.of_kind(kind)[index];
            if heard.sender == sender {
                self.claim(kind, index, Sender::unknown(kind, heard.extent), tallies);
            }
        }
    }
}

fn append<'a>(list: &'a mut VecDeque<HeardBurst>, new: HeardBurst, most: usize, forgot: &mut Time) -> &'a HeardBurst {
    while let Some(old) = list.front().filter(|old| list.len() >= most || old.time + MEMORY < new.time) {
        *forgot = old.time.max(*forgot);
        list.pop_front();
    }
    // The searches rely on the order, which a caller of the library may not have kept.
    list.push_back(HeardBurst { time: list.back().map_or(new.time, |last| last.time.max(new.time)), ..new });
    &list[list.len() - 1]
}
