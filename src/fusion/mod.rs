//! Several sensors as one: their clocks aligned, their packets merged, and duplicates removed.

mod bursts;
mod member;
mod merge;
mod recordings;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub(crate) use member::{FusedSensor, SensorId};
pub(crate) use recordings::{Recording, fuse, is_unplaced};

use crate::alignment::{ClockMap, align};
use crate::forecast::Survey;
use crate::observation::Observation;
use crate::time::Time;
use merge::Merger;

/// A sensor is tried against at most this many others at a time, so that one that hears nothing
/// in common with a hundred costs little.
const PARTNERS_TRIED: usize = 4;

/// Joins the observations of several sensors into one stream on one clock.
///
/// That clock is the elected sensor's. Each other sensor is aligned to one that was aligned before
/// it, so no error can go round in a circle. When that one leaves, the next carries its clock on.
#[derive(Default)]
pub(crate) struct Fusion {
    /// Those that are aligned come first, in the order in which they became so.
    members: Vec<FusedSensor>,
    merger: Merger,
}

impl Fusion {
    pub fn members(&self) -> &[FusedSensor] {
        &self.members
    }

    /// The member that stands for the sensor's present clock.
    pub fn member(&self, sensor: SensorId) -> Option<&FusedSensor> {
        self.position(sensor).map(|position| &self.members[position])
    }

    fn position(&self, sensor: SensorId) -> Option<usize> {
        self.members.iter().position(|member| member.sensor == sensor && !member.closed)
    }

    /// Takes a sensor's next observations, on its own clock.
    pub fn observe(&mut self, sensor: SensorId, observations: impl IntoIterator<Item = Observation>) {
        let mut position = self.position(sensor);
        for observation in observations {
            let current = *position.get_or_insert_with(|| self.admit(sensor, observation.time()));
            if self.members[current].observe(observation) == member::ClockContinuity::Stepped {
                position = Some(self.follow_step(current));
            }
        }
    }

    fn admit(&mut self, sensor: SensorId, time: Time) -> usize {
        self.members.push(FusedSensor::new(sensor, time));
        self.members.len() - 1
    }

    /// After a step a sensor has a new clock, which must be aligned afresh. If no other sensor could
    /// carry the fused clock on, the step passes into the fused stream for the tracker to find.
    fn follow_step(&mut self, position: usize) -> usize {
        let is_alone = self.members.iter().filter(|member| member.awaited).count() == 1;
        if is_alone && self.members[position].leads() {
            self.members[position].pass_on_step();
            return position;
        }
        let successor = self.members[position].split();
        self.members.push(successor);
        self.members.len() - 1
    }

    /// What the sensors hear whose observations are not in the fused stream. A survey needs no common clock.
    pub fn unaligned_surveys(&mut self) -> impl Iterator<Item = Survey> {
        self.members.iter_mut().filter(|member| member.awaited && member.clock.is_none()).map(FusedSensor::survey)
    }

    /// Stops waiting for a sensor until it is heard from again.
    pub fn excuse(&mut self, sensor: SensorId) {
        self.members.iter_mut().filter(|member| member.sensor == sensor).for_each(|member| member.awaited = false);
    }

    /// Forgets a sensor, and whatever of it was not yet released.
    pub fn remove(&mut self, sensor: SensorId) {
        self.members.retain(|member| member.sensor != sensor);
    }

    /// Brings up to date the clocks of the members that `is_due` picks.
    pub fn align(&mut self, is_due: impl Fn(&FusedSensor) -> bool) {
        for position in 0..self.members.len() {
            let (seniors, rest) = self.members.split_at_mut(position);
            let aligned = seniors.partition_point(|senior| senior.clock.is_some());
            let member = &mut rest[0];
            if is_due(member) {
                align_to_one_of(&seniors[..aligned], member);
            }
            if member.clock.is_some() {
                self.members[aligned..=position].rotate_right(1);
            }
        }
    }

    /// If no aligned sensor that is present hears a link but another does, starts over on that
    /// one's clock and names it. Times from before then mean nothing. Nothing is released before
    /// the first election.
    pub fn elect(&mut self, is_present: impl Fn(SensorId) -> bool) -> Option<SensorId> {
        let is_useful = |member: &FusedSensor| !member.closed && is_present(member.sensor) && member.hears_links();
        let position = self.members.iter().position(is_useful).filter(|&first| self.members[first].clock.is_none())?;
        self.members[..=position].rotate_right(1);
        self.members.retain(|member| !member.closed);
        self.members.iter_mut().for_each(|member| member.clock = None);
        self.members[0].clock = Some(ClockMap::identity());
        self.merger = Merger::default();
        Some(self.members[0].sensor)
    }

    /// The fused time up to which every awaited sensor has reported, leaving behind any that trails
    /// the middle one by more than `patience`. One that runs ahead cannot drag the others along.
    pub fn complete_until(&self, patience: Duration) -> Option<Time> {
        let mut times: Vec<Time> =
            self.members.iter().filter(|m| m.leads()).filter_map(FusedSensor::fused_now).collect();
        times.sort();
        Some((*times.first()?).max(times[times.len() / 2] - patience))
    }

    /// The fused stream from where it last stopped up to `until`. Each member keeps the `memory`
    /// before that for alignment, and one that is not aligned keeps only its last `memory`.
    pub fn release(&mut self, until: Time, memory: Duration) -> Vec<Observation> {
        let released = self.merger.release(&mut self.members, until);
        self.members.retain(|member| !member.is_spent());
        self.members.iter_mut().for_each(|member| member.forget(memory));
        released
    }
}

fn align_to_one_of(seniors: &[FusedSensor], member: &mut FusedSensor) {
    member.tried_at = member.now;
    let candidates = seniors.iter().enumerate().cycle().skip(member.partner % seniors.len().max(1));
    let usable = candidates.take(seniors.len()).filter(|(_, senior)| member.can_learn_from(senior));
    for (position, senior) in usable.take(PARTNERS_TRIED).collect::<Vec<_>>() {
        member.partner = position;
        if let (Ok(alignment), Some(clock)) = (align(&senior.traffic, &member.traffic), &senior.clock) {
            member.clock = Some(alignment.clock.then(clock));
            member.basis = Some(alignment.basis);
            return;
        }
        member.partner += 1;
    }
}
