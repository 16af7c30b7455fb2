//! Lists of packets and bursts. They are read whole before the first is handed on, since rows may be out of
//! order, and since the channels that occur anywhere count as heard from the start.

pub(super) mod bursts;
pub(super) mod columns;
mod crc_inits;
pub(super) mod csv;
pub(super) mod fields;
pub(super) mod insectt;
mod insectt_metadata;
pub(super) mod jsonl;
mod length_mask;
mod objects;
mod sorter;
mod spill;
mod wild_stamps;

use std::fmt::Display;

use itertools::Itertools;

use super::{CaptureOptions, Input, Items, Source};
use crate::ble::ChannelSet;
use crate::burst::Burst;
use crate::error::{Error, ErrorKind, Result};
use crate::observation::Observation;
use crate::packet::Packet;
use crate::receiver::Hearing;
use crate::time::Time;
use bursts::BurstChannels;
use crc_inits::CrcInitVotes;
use sorter::Sorter;
use wild_stamps::WildStampFilter;

const MAX_MARKS: usize = 1_000_000;

#[derive(Default)]
struct Sorters {
    packets: Sorter<Packet>,
    bursts: Sorter<Burst>,
}

impl Sorters {
    fn push(&mut self, row: Observation) -> Result<()> {
        match row {
            Observation::Packet(packet) => self.packets.push(packet),
            Observation::Burst(burst) => self.bursts.push(burst),
            _ => unreachable!("marks are kept apart"),
        }
    }
}

/// Takes the contents of a file in any order.
#[derive(Default)]
pub(super) struct Collector {
    rows: Sorters,
    burst_channels: BurstChannels,
    wild_stamps: WildStampFilter,
    crc_inits: CrcInitVotes,
    channels: ChannelSet,
    marks: Vec<Observation>,
}

impl Collector {
    pub fn push(&mut self, packet: Packet) -> Result<()> {
        self.channels.insert(packet.channel);
        self.crc_inits.count(&packet);
        self.wild_stamps.push(Observation::Packet(packet), |row| self.rows.push(row))
    }

    pub fn push_burst(&mut self, burst: Burst) -> Result<()> {
        self.burst_channels.add(&burst);
        self.wild_stamps.push(Observation::Burst(burst), |row| self.rows.push(row))
    }

    /// Adds an observation other than a packet or a burst.
    pub fn mark(&mut self, mark: Observation) -> Result<()> {
        if self.marks.len() == MAX_MARKS {
            return Err(Error::new(ErrorKind::Limit, format!("it has over {MAX_MARKS} gaps and retunes"), "split it"));
        }
        self.marks.push(mark);
        Ok(())
    }

    pub fn finish(self) -> Result<PacketList> {
        let Self { mut rows, burst_channels, wild_stamps, crc_inits, channels, mut marks } = self;
        let (held_back, warnings) = wild_stamps.finish();
        held_back.into_iter().try_for_each(|row| rows.push(row))?;
        let Sorters { packets, bursts } = rows;
        marks.sort_by_key(Observation::time);
        let count = packets.count();
        let (channels, burst_count, bursts) = (burst_channels.with(channels), bursts.count(), bursts.finish()?);
        let list = PacketList { packets: packets.finish()?, bursts, burst_count, channels, marks, count, warnings };
        let crc_inits = crc_inits.agreed();
        Ok(list.amend(move |packet| crc_inits.check(packet)))
    }
}

/// The contents of a file in order of time.
pub(super) struct PacketList {
    packets: Items<Packet>,
    bursts: Items<Burst>,
    burst_count: u64,
    channels: ChannelSet,
    marks: Vec<Observation>,
    count: u64,
    warnings: Vec<String>,
}

impl PacketList {
    /// Applies a correction that could only be known once the whole file had been seen.
    pub fn amend(self, mut correct: impl FnMut(&mut Packet) + Send + 'static) -> Self {
        let packets = self.packets.map(move |mut packet| {
            packet.iter_mut().for_each(&mut correct);
            packet
        });
        Self { packets: Box::new(packets), ..self }
    }

    /// Makes the first packet time zero, and gives the time that it had.
    pub fn rebase(mut self) -> Result<(Self, Option<Time>)> {
        let Some(first) = self.packets.next().transpose()? else { return Ok((self, None)) };
        let origin = first.time;
        let rebased = move |time: Time| Time::from_nanos(time.as_nanos().saturating_sub(origin.as_nanos()));
        for mark in &mut self.marks {
            if let Observation::Listening(time, _) | Observation::Elapsed(time) | Observation::UncountedLoss(time) =
                mark
            {
                *time = rebased(*time);
            }
        }
        self.packets = Box::new(std::iter::once(Ok(first)).chain(self.packets));
        Ok((self.amend(move |packet| packet.time = rebased(packet.time)), Some(origin)))
    }

    pub fn into_input(self, format: impl Display, options: &CaptureOptions) -> Input {
        let states_listening = self.marks.iter().any(|mark| matches!(mark, Observation::Listening(..)));
        let mut heard = (!states_listening).then_some(options.channels.unwrap_or(self.channels));
        let mut warnings = self.warnings;
        warnings.extend((self.count + self.burst_count == 0).then(|| "it holds no packets".to_owned()));
        let states_sensing = self.marks.iter().any(|mark| matches!(mark, Observation::Sensing(..)));
        let mut sensed = (self.burst_count > 0 && !states_sensing).then_some(ChannelSet::ALL);
        if self.burst_count > 0
            && heard.is_some()
            && options.channels.is_none()
            && options.hearing == Hearing::Everything
        {
            warnings.push(
                "it does not say what was listened to, so only the channels in it count; give --channels".to_owned(),
            );
        }
        let progress = options.progress.clone();
        progress.set_length(self.count + self.burst_count);
        progress.reset();
        let time_of = |row: &Result<Observation>| row.as_ref().map_or(Time::MIN, Observation::time);
        let (packets, bursts) = (self.packets.map_ok(Observation::Packet), self.bursts.map_ok(Observation::Burst));
        let mut rows = progress.wrap_iter(packets.merge_by(bursts, move |a, b| time_of(a) <= time_of(b))).peekable();
        let mut marks = self.marks.into_iter().peekable();
        let (mut latest, mut has_ended) = (None, false);
        let observations = std::iter::from_fn(move || {
            let next_row = rows.peek().map(time_of);
            let next = if let Some(mark) = marks.next_if(|mark| next_row.is_none_or(|time| mark.time() <= time)) {
                Ok(mark)
            } else if let Some((time, channels)) = next_row.zip(heard.take()) {
                Ok(Observation::Listening(time, channels))
            } else if let Some((time, channels)) = next_row.zip(sensed.take()) {
                Ok(Observation::Sensing(time, channels))
            } else if let Some(row) = rows.next() {
                // A correction by a damaged length must not take time backwards.
                row.map(|row| match latest.filter(|latest| *latest > row.time()) {
                    Some(latest) => row.at(latest),
                    None => row,
                })
            } else if std::mem::replace(&mut has_ended, true) {
                return None;
            } else {
                Ok(Observation::Elapsed(latest.unwrap_or_default()))
            };
            latest = latest.max(next.as_ref().ok().map(Observation::time));
            Some(next)
        });
        Input { warnings, ..Input::new(format, Source::Packets(Box::new(observations))) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_beyond_the_limit_are_refused() {
        let mut collector = Collector::default();
        let mut mark = || collector.mark(Observation::UncountedLoss(Time::ZERO));
        (0..MAX_MARKS).try_for_each(|_| mark()).unwrap();
        assert_eq!(mark().unwrap_err().kind(), ErrorKind::Limit);
    }
}
