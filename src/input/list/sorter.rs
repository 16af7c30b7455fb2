//! Puts any number of packets or bursts in order of time, in bounded memory.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::spill::{Parkable, Spill};
use crate::error::{Error, ErrorKind, Result};
use crate::input::Items;
use crate::time::Time;

/// Packets sorted in memory at a time: 15 to 45 MB.
const BATCH_PACKETS: usize = if cfg!(test) { 64 } else { 1 << 17 };

/// Sorted runs, each an open file. A list that is already in order needs one.
const MAX_RUNS: usize = 200;

pub(super) struct Sorter<T> {
    batch: Vec<T>,
    /// Each with the time of its last packet.
    runs: Vec<(Spill<T>, Time)>,
    count: u64,
}

impl<T> Default for Sorter<T> {
    fn default() -> Self {
        Self { batch: Vec::new(), runs: Vec::new(), count: 0 }
    }
}

impl<T: Parkable> Sorter<T> {
    pub fn push(&mut self, item: T) -> Result<()> {
        self.count += 1;
        self.batch.push(item);
        if self.batch.len() == BATCH_PACKETS { self.spill() } else { Ok(()) }
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    /// Moves the earlier packets to disk. The rest stay, so that slight disorder opens no new run.
    fn spill(&mut self) -> Result<()> {
        self.batch.sort_by_key(T::time);
        if self.runs.last().is_none_or(|(_, last)| *last > self.batch[0].time()) {
            if self.runs.len() == MAX_RUNS {
                let cause = format!("it holds more than {} packets that are out of order", self.count - 1);
                return Err(Error::new(ErrorKind::Limit, cause, "sort it by time"));
            }
            self.runs.push((Spill::new()?, Time::MIN));
        }
        let (run, last) = self.runs.last_mut().expect("a run was just opened");
        for item in self.batch.drain(..BATCH_PACKETS / 8 * 7) {
            *last = item.time();
            run.write(&item)?;
        }
        Ok(())
    }

    /// Packets of equal time keep the order of the file.
    pub fn finish(mut self) -> Result<Items<T>> {
        self.batch.sort_by_key(T::time);
        let mut runs = self.runs.into_iter().map(|(run, _)| run.read()).collect::<Result<Vec<_>>>()?;
        runs.push(Box::new(self.batch.into_iter().map(Ok)));
        let mut runs: Vec<_> = runs.into_iter().map(Iterator::peekable).collect();
        let time_of = |next: &Result<T>| next.as_ref().map_or(Time::MIN, T::time);
        let mut heads: BinaryHeap<_> = runs
            .iter_mut()
            .enumerate()
            .filter_map(|(index, run)| Some(Reverse((time_of(run.peek()?), index))))
            .collect();
        Ok(Box::new(std::iter::from_fn(move || {
            let Reverse((_, index)) = heads.pop()?;
            let item = runs[index].next();
            heads.extend(runs[index].peek().map(|next| Reverse((time_of(next), index))));
            item
        })))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ble::{AccessAddress, Channel};
    use crate::packet::Packet;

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
