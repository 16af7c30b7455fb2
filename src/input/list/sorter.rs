//! Puts any number of packets in order of time, in bounded memory.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::spill::Spill;
use crate::error::{Error, ErrorKind, Result};
use crate::input::Items;
use crate::packet::Packet;
use crate::time::Time;

/// Packets sorted in memory at a time: 15 to 45 MB.
const BATCH_PACKETS: usize = if cfg!(test) { 64 } else { 1 << 17 };

/// Sorted runs, each an open file. A list that is already in order needs one.
const MAX_RUNS: usize = 200;

#[derive(Default)]
pub(super) struct Sorter {
    batch: Vec<Packet>,
    /// Each with the time of its last packet.
    runs: Vec<(Spill, Time)>,
    count: u64,
}

impl Sorter {
    pub fn push(&mut self, packet: Packet) -> Result<()> {
        self.count += 1;
        self.batch.push(packet);
        if self.batch.len() == BATCH_PACKETS { self.spill() } else { Ok(()) }
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    /// Moves the earlier packets to disk. The rest stay, so that slight disorder opens no new run.
    fn spill(&mut self) -> Result<()> {
        self.batch.sort_by_key(|packet| packet.time);
        if self.runs.last().is_none_or(|(_, last)| *last > self.batch[0].time) {
            if self.runs.len() == MAX_RUNS {
                let cause = format!("it holds more than {} packets that are out of order", self.count - 1);
                return Err(Error::new(ErrorKind::Limit, cause, "sort it by time"));
            }
            self.runs.push((Spill::new()?, Time::MIN));
        }
        let (run, last) = self.runs.last_mut().expect("a run was just opened");
        for packet in self.batch.drain(..BATCH_PACKETS / 8 * 7) {
            *last = packet.time;
            run.write(&packet)?;
        }
        Ok(())
    }

    /// Packets of equal time keep the order of the file.
    pub fn finish(mut self) -> Result<Items<Packet>> {
        self.batch.sort_by_key(|packet| packet.time);
        let mut runs = self.runs.into_iter().map(|(run, _)| run.read()).collect::<Result<Vec<_>>>()?;
        runs.push(Box::new(self.batch.into_iter().map(Ok)));
        let mut runs: Vec<_> = runs.into_iter().map(Iterator::peekable).collect();
        let time_of = |next: &Result<Packet>| next.as_ref().map_or(Time::MIN, |packet| packet.time);
        let mut heads: BinaryHeap<_> = runs
            .iter_mut()
            .enumerate()
            .filter_map(|(index, run)| Some(Reverse((time_of(run.peek()?), index))))
            .collect();
        Ok(Box::new(std::iter::from_fn(move || {
            let Reverse((_, index)) = heads.pop()?;
            let packet = runs[index].next();
            heads.extend(runs[index].peek().map(|next| Reverse((time_of(next), index))));
            packet
        })))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ble::{AccessAddress, Channel};

    fn sort(times: impl Iterator<Item = i64>) -> Result<Vec<(i64, u32)>> {
        let mut sorter = Sorter::default();
        for (row, time) in (0..).zip(times) {
            sorter.push(Packet::new(Time::from_nanos(time), Channel::data_modulo(0), AccessAddress::new(row)))?;
        }
        sorter.finish()?.map(|packet| packet.map(|p| (p.time.as_nanos(), p.access_address.value()))).collect()
    }

    #[test]
    fn merges_runs_and_keeps_the_order_of_equal_times() {
        let times = (0..5000).map(|row| row * 7919 % 1000);
        let mut expected: Vec<_> = times.clone().zip(0..).collect();
        expected.sort();
        assert_eq!(sort(times).unwrap(), expected);
    }

    #[test]
    fn only_gross_disorder_meets_the_limit() {
        let count = 2 * (MAX_RUNS * BATCH_PACKETS) as i64;
        assert_eq!(sort((0..count).map(|row| row ^ 3)).unwrap().len() as i64, count);
        assert_eq!(sort((0..count).rev()).unwrap_err().kind(), ErrorKind::Limit);
    }
}
