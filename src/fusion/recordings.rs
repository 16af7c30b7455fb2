//! Files as sensors. Their times need overlap only in part, so each is read ahead until it can be placed.

use std::time::Duration;

use super::{FusedSensor, Fusion, SensorId};
use crate::error::{Error, ErrorKind, Result};
use crate::input::Items;
use crate::observation::Observation;
use crate::time::Time;

/// How far the files are read between alignments.
const STRIDE: Duration = Duration::from_secs(10);
/// Packets are released this long after they were read, when their clock is known on both sides of them.
const HINDSIGHT: Duration = Duration::from_secs(2);
/// The traffic from before a stride that its alignment also uses.
const MEMORY: Duration = Duration::from_secs(10);
/// Packets that are held, in about 300 MB, while a file's place is sought.
const MAX_HELD: usize = if cfg!(test) { 50_000 } else { 2_000_000 };
const UNPLACED: &str = "its clock cannot be aligned";

/// One of the inputs to [`fuse`].
pub(crate) struct Recording {
    name: String,
    /// `None` once it has ended.
    observations: Option<Items<Observation>>,
    was_aligned: bool,
}

impl Recording {
    pub fn new(name: String, observations: Items<Observation>) -> Self {
        Self { name, observations: Some(observations), was_aligned: false }
    }
}

/// The recordings as one stream on the first one's clock. It fails if one of them cannot be placed.
pub(crate) fn fuse(recordings: Vec<Recording>) -> Items<Observation> {
    let mut reader = Some(LockstepReader { recordings, fusion: Fusion::default(), stride: Duration::ZERO });
    let rounds = std::iter::from_fn(move || {
        let round = reader.as_mut()?.round();
        reader.take_if(|reader| round.is_err() || reader.has_ended());
        Some(round)
    });
    Box::new(rounds.flat_map(|round| {
        let (observations, error) = round.map_or_else(|error| (Vec::new(), Some(error)), |all| (all, None));
        observations.into_iter().map(Ok).chain(error.map(Err))
    }))
}

struct LockstepReader {
    recordings: Vec<Recording>,
    fusion: Fusion,
    /// At first zero, so that each file gives one observation and all are known.
    stride: Duration,
}

impl LockstepReader {
    fn has_ended(&self) -> bool {
        self.recordings.iter().all(|recording| recording.observations.is_none())
    }

    fn round(&mut self) -> Result<Vec<Observation>> {
        let target = self.fusion.complete_until(Duration::MAX).map(|time| time + self.stride);
        (0..self.recordings.len()).try_for_each(|number| self.read(number, target))?;
        if self.stride.is_zero() {
            self.fusion.elect(|sensor| sensor == SensorId(0));
        }
        self.fusion.align(|_| true);
        let members = self.fusion.members();
        for member in members.iter().filter(|member| member.clock.is_some()) {
            self.recordings[member.sensor.0 as usize].was_aligned = true;
        }
        let is_seeking = members.iter().any(|member| member.clock.is_none() && !member.closed);
        if is_seeking && !self.has_ended() && self.held() < MAX_HELD {
            // Each search covers all that is held, so doubling keeps their sum in proportion.
            self.stride = self.stride.saturating_mul(2).max(STRIDE);
            return Ok(Vec::new());
        }
        self.stride = STRIDE;
        self.check_placed()?;
        let until = match self.fusion.complete_until(Duration::MAX) {
            Some(time) => time - HINDSIGHT,
            None => return Ok(self.release_rest()),
        };
        Ok(self.fusion.release(until, MEMORY))
    }

    fn held(&self) -> usize {
        self.fusion.members().iter().map(FusedSensor::held).sum()
    }

    /// Reads up to the fused time `target` or, where its clock is not known, for one stride.
    fn read(&mut self, number: usize, target: Option<Time>) -> Result<()> {
        let sensor = SensorId(number as u64);
        let share = MAX_HELD / self.recordings.len();
        let recording = &mut self.recordings[number];
        let Some(observations) = &mut recording.observations else { return Ok(()) };
        let mut own_target = self.fusion.member(sensor).map(|member| member.now + self.stride);
        for _ in 0..share {
            if let Some(member) = self.fusion.member(sensor) {
                let own_target = *own_target.get_or_insert(member.now + self.stride);
                if member.fused_now().zip(target).map_or(member.now >= own_target, |(now, target)| now >= target) {
                    break;
                }
            }
            let Some(observation) = observations.next().transpose()? else {
                recording.observations = None;
                self.fusion.excuse(sensor);
                return self.fusion.member(sensor).map(|_| ()).ok_or_else(|| unplaced(&recording.name, "it is empty"));
            };
            self.fusion.observe(sensor, [observation]);
        }
        Ok(())
    }

    fn check_placed(&self) -> Result<()> {
        let Some(stray) = self.recordings.iter().find(|recording| !recording.was_aligned) else { return Ok(()) };
        let within = if self.has_ended() { String::new() } else { format!(" within the first {MAX_HELD} packets") };
        Err(unplaced(
            &stray.name,
            &format!("it shares neither packets nor a CSA#2 connection with {}{within}", self.recordings[0].name),
        ))
    }

    fn release_rest(&mut self) -> Vec<Observation> {
        let members = self.fusion.members();
        for member in members.iter().filter(|member| member.clock.is_none() && member.held() > 0) {
            let name = &self.recordings[member.sensor.0 as usize].name;
            log::warn!("{name}: its time steps at {} s, and what follows could not be aligned", member.started);
        }
        if let Some(first) = self.fusion.member(SensorId(0))
            && let Some(lost_s) = first.fused_now().map(|fused| fused.seconds_since(first.now)).filter(|&s| s != 0.0)
        {
            let name = &self.recordings[0].name;
            log::warn!("{name}: its time steps; results are on its clock from before, which is {lost_s:.6} s ahead");
        }
        let end = members.iter().filter_map(FusedSensor::fused_now).max().unwrap_or_default();
        self.fusion.release(end + Duration::from_nanos(1), MEMORY)
    }
}

fn unplaced(name: &str, reason: &str) -> Error {
    let remedy = "give inputs that overlap in time and hear some of the same devices, or run each alone";
    Error::new(ErrorKind::Settings, format!("{UNPLACED}: {reason}"), remedy).about(name)
}

/// Whether [`fuse`] failed for want of traffic in common.
pub(crate) fn is_unplaced(error: &Error) -> bool {
    error.kind() == ErrorKind::Settings && error.to_string().contains(UNPLACED)
}
