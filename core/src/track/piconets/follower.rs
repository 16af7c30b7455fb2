//! All that is kept about one sync word.

use std::sync::Arc;
use std::time::Duration;

use super::ClassicPacket;
use super::aliases::AliasFilter;
use super::headers::HeaderLog;
use super::hopping::HopFollower;
use super::hops::HopLog;
use super::hypothesis::ReplyRule;
use super::name::PiconetName;
use super::piconet::Piconet;
use super::schedule::PiconetSchedule;
use super::slots::SlotGrid;
use super::traffic::{SlotTraffic, TrafficRecord};
use super::view::ClassicView;
use crate::classic::{ClassicChannel, ClassicChannelSet, Lap, SLOT};
use crate::time::Time;
use crate::track::LinkState;

/// So many packets in a row off the grid, or with a bad HEC, mean that time has stepped. This and the next three are
/// chosen by judgement.
const MOST_STRAYS: usize = 3;
/// It is lost after a silence of this long, and of so many of its usual gaps.
const SHORTEST_LOSS: Duration = Duration::from_secs(2);
const GAPS_TO_LOSS: u32 = 12;
/// In seconds: the time without a change of map that is assumed before it was first heard.
const MAP_CHANGE_PRIOR_S: f64 = 2.0;
/// A value that is less probable than this is not reported.
const SURE: f64 = 0.99;

pub(super) struct PiconetFollower {
    pub lap: Lap,
    /// Given once its headers agree.
    pub name: Option<PiconetName>,
    first_heard: Time,
    pub last_heard: Time,
    locked_at: Option<Time>,
    packets: u64,
    /// The sum of the levels in dB, and their number.
    levels: (f64, u64),
    grid: SlotGrid,
    /// The slot from which they have been counted without a break.
    counted_since: i64,
    is_adrift: bool,
    strays: Vec<ClassicPacket>,
    bad_headers: usize,
    aliases: AliasFilter,
    log: HopLog,
    headers: HeaderLog,
    hopping: HopFollower,
}

impl PiconetFollower {
    /// For the piconet of a packet that it has yet to hear.
    pub fn new(packet: &ClassicPacket) -> Self {
        Self {
            lap: packet.heading.lap,
            name: None,
            first_heard: packet.time,
            last_heard: packet.time,
            locked_at: None,
            packets: 0,
            levels: (0.0, 0),
            grid: SlotGrid::through(packet.time, 0),
            counted_since: 0,
            is_adrift: false,
            strays: Vec::new(),
            bad_headers: 0,
            aliases: AliasFilter::default(),
            log: HopLog::default(),
            headers: HeaderLog::default(),
            hopping: HopFollower::new(packet.heading.lap),
        }
    }

    pub fn hear(&mut self, packet: &ClassicPacket, view: &ClassicView) {
        // A strong packet can be read a second time, as a spur of the radio's.
        if self.packets > 0 && packet.time < self.last_heard + SLOT / 2 {
            return;
        }
        self.last_heard = packet.time;
        self.packets += 1;
        if let Some(level_db) = packet.level_db {
            self.levels = (self.levels.0 + f64::from(level_db), self.levels.1 + 1);
        }
        if self.is_adrift || self.bad_headers >= MOST_STRAYS || !self.grid.reaches(packet.time) {
            self.restart(packet.time);
        }
        if self.place(packet, view) {
            return self.strays.clear();
        }
        self.hopping.guard.score_stray();
        self.strays.push(*packet);
        if self.strays.len() == MOST_STRAYS {
            let strays = std::mem::take(&mut self.strays);
            self.restart(strays[0].time);
            strays.iter().for_each(|stray| _ = self.place(stray, view));
        }
    }

    /// Whether it is on the grid.
    fn place(&mut self, packet: &ClassicPacket, view: &ClassicView) -> bool {
        let Some(slot) = self.grid.place(packet.time) else { return false };
        if let Some(header) = packet.heading.header {
            self.bad_headers = if self.hopping.denies(slot, header) { self.bad_headers + 1 } else { 0 };
            self.headers.add(slot, header, packet.duration);
        }
        if self.aliases.passes(slot, packet.level_db, view.is_near_edge(packet.channel))
            && let Some(hop) = self.log.add(slot, packet.channel, packet.duration)
        {
            self.hopping.hear(hop, &self.log, &self.headers);
        }
        self.locked_at = self.locked_at.or(self.hopping.guard.is_locked().then_some(packet.time));
        true
    }

    /// Counts slots afresh from `time`. Their numbers go on roughly as they were, so that rates stay right.
    fn restart(&mut self, time: Time) {
        let slot = self.grid.nearest(time).max(self.log.last().map_or(0, |hop| hop.slot + 1));
        (self.grid, self.counted_since, self.headers) = (SlotGrid::through(time, slot), slot, HeaderLog::default());
        (self.is_adrift, self.bad_headers, self.aliases) = (false, 0, AliasFilter::default());
        self.strays.clear();
        self.hopping.restart(slot);
    }

    /// Says that samples were lost and not counted.
    pub fn set_adrift(&mut self) {
        self.is_adrift = true;
        self.hopping.restart(self.counted_since);
    }

    /// Whether its headers agree on a UAP, as those of paging and of misread words do not. That takes 2,048 trials, so a
    /// sync word that keeps failing is tried only now and then.
    pub fn has_agreeing_headers(&self) -> bool {
        (self.packets < 16 || self.packets.is_multiple_of(16)) && !self.headers.keys().is_empty()
    }

    pub fn is_searching(&self) -> bool {
        self.hopping.search.is_some()
    }

    /// Does one step of its search, and gives the cost.
    pub fn step_search(&mut self) -> u64 {
        self.hopping.step_search(&self.log)
    }

    pub fn is_lost(&self, now: Time) -> bool {
        let hops = self.log.since(i64::MIN, 16);
        let span = hops.last().zip(hops.first()).map_or(0, |(last, first)| last.slot - first.slot);
        let usual_gap = SLOT.mul_f64(span as f64 / hops.len().max(1) as f64);
        now > self.last_heard + SHORTEST_LOSS.max(usual_gap * GAPS_TO_LOSS)
    }

    pub fn describe(&self, now: Time, view: &ClassicView) -> Option<Piconet> {
        let (name, guard) = (self.name?, &self.hopping.guard);
        let schedule = self.schedule(name, now, view);
        let state = match self.locked_at {
            _ if self.is_lost(now) => LinkState::Lost,
            _ if guard.is_locked() => LinkState::Locked,
            Some(_) => LinkState::Recovering,
            None => LinkState::Acquiring,
        };
        let rate_of = |traffic: &SlotTraffic| {
            let unaided = (traffic.rate_per_channel * ClassicChannel::COUNT as f64).min(1.0);
            schedule.weight * traffic.rate + (1.0 - schedule.weight) * unaided
        };
        let duty_cycle_of = |traffic: &SlotTraffic| {
            let mean_s: f64 = traffic.lengths.iter().map(|(length, share)| length.as_secs_f64() * share).sum();
            rate_of(traffic) * mean_s / (traffic.pattern.period as f64 * SLOT.as_secs_f64())
        };
        let reserved = schedule.traffic.iter().filter(|traffic| traffic.pattern.period > 2 && rate_of(traffic) > 0.5);
        let (adaptive, channels_used, channel_map) = self.map();
        Some(Piconet {
            name,
            state,
            adaptive,
            channels_used,
            channel_map,
            reserved_intervals: reserved.map(|traffic| SLOT * traffic.pattern.period as u32).collect(),
            duty_cycle: schedule.traffic.iter().map(duty_cycle_of).sum::<f64>().min(1.0),
            level_db: (self.levels.1 > 0).then(|| (self.levels.0 / self.levels.1 as f64 * 10.0).round() as f32 / 10.0),
            first_heard: self.first_heard,
            last_heard: self.last_heard,
            locked_at: self.locked_at,
            packets: self.packets,
            confidence: guard.accuracy(),
            schedule: Arc::new(schedule),
        })
    }

    /// Whether it hops adaptively, the size of its map, and the map, each if it is sure.
    fn map(&self) -> (Option<bool>, Option<usize>, Option<u128>) {
        let rivals = &self.hopping.rivals;
        let Some(leader) = rivals.leader().filter(|_| self.hopping.guard.is_locked()) else {
            return (None, None, None);
        };
        if leader.replies == ReplyRule::OwnChannel {
            return (Some(false), Some(ClassicChannel::COUNT), Some(ClassicChannelSet::ALL.bits()));
        }
        let size = agreed(rivals.iter().filter_map(|(rival, weight)| Some((rival.map.size()?, weight))));
        let map = agreed(rivals.iter().map(|(rival, weight)| (rival.map.likeliest(), weight)));
        let hops = self.log.since(self.counted_since, usize::MAX);
        let replies_follow = 4 * hops.iter().filter(|hop| hop.has_reply).count() > hops.len();
        let is_adaptive = replies_follow || size.is_some_and(|size| size < ClassicChannel::COUNT);
        (is_adaptive.then_some(true), size, map.map(|map| map.bits()))
    }

    fn schedule(&self, name: PiconetName, now: Time, view: &ClassicView) -> PiconetSchedule {
        // A packet in the latest slot may have been cut short before the end of its header.
        let known_until = self.grid.nearest(now) - 1;
        let (log, grid, rivals) = (&self.log, &self.grid, &self.hopping.rivals);
        let followed_s = self.last_heard.seconds_since(self.first_heard) + MAP_CHANGE_PRIOR_S;
        PiconetSchedule {
            grid: self.grid,
            traffic: TrafficRecord { name, log, grid, rivals, view, counted: self.counted_since..=known_until }.learn(),
            rivals: rivals.clone(),
            weight: if rivals.leader().is_some() { self.hopping.guard.weight() } else { 0.0 },
            map_holds: self.hopping.guard.map_holds(),
            map_change_rate: f64::from(self.hopping.map_changes) / followed_s,
            last_hop: self.log.last(),
            known_until,
        }
    }
}

/// The leading account's value, if it is sure when each account's probability for it is weighed.
fn agreed<T: PartialEq + Copy>(opinions: impl Iterator<Item = ((T, f64), f64)>) -> Option<T> {
    let mut opinions = opinions.peekable();
    let &((leading, _), _) = opinions.peek()?;
    let support = opinions.filter(|((value, _), _)| *value == leading).map(|((_, sure), weight)| sure * weight);
    (support.sum::<f64>() >= SURE).then_some(leading)
}
