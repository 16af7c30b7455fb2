//! The sensors that fusion has heard from: their messages checked and put in order, and who is still there.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::message::MAX_MESSAGE_BYTES;
use super::topic::{MessageKind, Name, Share, Topics};
use super::wire::{PacketBatch, Presence, SensorStatus, UnixClock, VERSION};
use crate::ble::ChannelSet;
use crate::eviction;
use crate::fusion::{FusedSensor, Fusion, SensorId};
use crate::observation::Observation;
use crate::time::Time;

/// Runs of sensors, live or lately gone.
const MAX_RUNS: usize = 1024;
const LONGEST_SESSION_NAME: usize = 64;
/// Packets held for one sensor. One that runs so far ahead of the others has to start again.
const MAX_HELD: usize = 200_000;
/// A sensor's time may gain this much on ours from one batch to the next.
const LONGEST_LEAP: Duration = Duration::from_secs(30);
/// A silent sensor keeps its claim to the fused clock for this long, and its alignment for that long.
const ABSENT_AFTER: Duration = Duration::from_secs(3);
const FORGOTTEN_AFTER: Duration = Duration::from_secs(60);

/// The traffic that alignment works on.
const MEMORY: Duration = Duration::from_secs(4);
/// A new clock is fitted often, since its rate is still unsure; a settled one seldom.
const SETTLING: Duration = Duration::from_secs(4);
const SETTLING_PERIOD: Duration = Duration::from_millis(250);
const SETTLED_PERIOD: Duration = Duration::from_secs(1);

/// One run of one sensor.
pub(super) struct SensorRun {
    pub id: SensorId,
    pub channels: ChannelSet,
    sensed: Option<ChannelSet>,
    pub clock: Option<UnixClock>,
    pub counts: RunCounts,
    /// It said goodbye, died, or started again.
    pub is_gone: bool,
    next_sequence: u64,
    until: Time,
    heard: Instant,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(super) struct RunCounts {
    pub packets: u64,
    /// Missing from the sequence.
    pub lost_batches: u64,
    /// Repeated, or overtaken by a later one.
    pub stale_batches: u64,
}

/// A stretch of the fused stream.
pub(super) struct Fused {
    /// It is on a new clock, which has nothing to do with the one before.
    pub starts_over: bool,
    pub observations: Vec<Observation>,
}

pub(super) struct SensorRegistry {
    topics: Topics,
    share: Share,
    /// How long the others wait for a sensor that is late.
    wait: Duration,
    pub fusion: Fusion,
    /// By name and session.
    pub runs: BTreeMap<(Name, String), SensorRun>,
    /// The session whose clock is the fused one.
    pub reference: Option<(Name, String)>,
    pub rejected: u64,
    next_id: u64,
}

impl SensorRegistry {
    pub fn new(topics: Topics, share: Share, wait: Duration) -> Self {
        let (fusion, runs) = (Fusion::default(), BTreeMap::new());
        Self { topics, share, wait, fusion, runs, reference: None, rejected: 0, next_id: 0 }
    }

    /// Takes any message at all. Warnings about bad ones thin out as they mount up.
    pub fn accept(&mut self, topic: &str, payload: &[u8], now: Instant) {
        let outcome = match self.topics.sender_of(topic) {
            // That is how a retained message is deleted.
            Some(_) if payload.is_empty() => Ok(()),
            Some((name, MessageKind::Packets)) => parse(payload).and_then(|batch| self.accept_batch(name, &batch, now)),
            Some((name, MessageKind::Status)) => parse(payload).and_then(|status| self.accept_status(name, status)),
            None => Err("its topic names no sensor".into()),
        };
        if let Err(cause) = outcome {
            self.rejected += 1;
            if self.rejected.is_power_of_two() {
                let text: String = format!("{topic}: {cause}").escape_debug().take(300).collect();
                log::warn!("{text}; messages ignored so far: {}", self.rejected);
            }
        }
    }

    fn accept_status(&mut self, name: Name, status: SensorStatus) -> Result<(), String> {
        let (theirs, ours) = (status.shares, self.share.count());
        if status.state == Presence::Online && theirs != ours {
            return Err(format!("the sensor has --shares {theirs}, but this process expects {ours}"));
        }
        if let Some(run) = self.runs.get_mut(&(name, status.session)).filter(|_| status.state != Presence::Online) {
            run.is_gone = true;
        }
        Ok(())
    }

    fn accept_batch(&mut self, name: Name, batch: &PacketBatch, now: Instant) -> Result<(), String> {
        let is_named = batch.sensor == name.to_string() && batch.session.len() <= LONGEST_SESSION_NAME;
        let content = batch.observations().filter(|_| is_named).ok_or("the batch contradicts itself")?;
        let key = (name, batch.session.clone());
        if !self.runs.contains_key(&key) {
            self.enrol(&key, batch, now)?;
        }
        let Some(run) = self.runs.get_mut(&key) else { return Ok(()) };
        let (from, until) = batch.span();
        let Some(missed) = batch.sequence.checked_sub(run.next_sequence) else {
            run.counts.stale_batches += 1;
            return Ok(());
        };
        let follows_on = if missed == 0 { from == run.until } else { from >= run.until };
        if !follows_on || until > run.until + now.duration_since(run.heard) + LONGEST_LEAP {
            return Err("the batch does not follow from the one before".into());
        }
        let is_new = self.fusion.member(run.id).is_none();
        let opening = [
            (missed > 0).then_some(Observation::Listening(run.until, ChannelSet::EMPTY)),
            (missed > 0 || is_new || batch.channels != run.channels)
                .then_some(Observation::Listening(from, batch.channels)),
            (is_new || batch.sensed != run.sensed)
                .then_some(Observation::Sensing(from, batch.sensed.unwrap_or_default())),
            batch.after_loss.then_some(Observation::UncountedLoss(from)),
        ];
        self.fusion.observe(run.id, opening.into_iter().flatten().chain(content));
        run.counts.packets += batch.packets.len() as u64;
        run.counts.lost_batches = run.counts.lost_batches.saturating_add(missed);
        (run.next_sequence, run.until, run.heard) = (batch.sequence.saturating_add(1), until, now);
        (run.channels, run.sensed, run.clock, run.is_gone) = (batch.channels, batch.sensed, batch.clock, false);
        Ok(())
    }

    fn enrol(&mut self, key: &(Name, String), batch: &PacketBatch, now: Instant) -> Result<(), String> {
        if self.runs.len() >= MAX_RUNS {
            let is_unaligned = |run: &SensorRun| self.fusion.member(run.id).is_none_or(|member| member.clock.is_none());
            let idle = self.runs.values().filter(|run| run.is_gone || is_unaligned(run));
            let idle: Vec<_> = idle.map(|run| (run.id, run.heard)).collect();
            let keep = idle.len().checked_sub(1).ok_or(format!("there are already {MAX_RUNS} sensors"))?;
            let evicted = eviction::surplus(idle, keep);
            self.forget(|run| evicted.contains(&run.id));
        }
        self.runs.iter_mut().filter(|((name, _), _)| *name == key.0).for_each(|(_, earlier)| earlier.is_gone = true);
        let run = SensorRun {
            id: SensorId(self.next_id),
            channels: ChannelSet::EMPTY,
            sensed: None,
            clock: None,
            counts: RunCounts::default(),
            is_gone: false,
            next_sequence: batch.sequence,
            until: batch.span().0,
            heard: now,
        };
        self.next_id += 1;
        self.runs.insert(key.clone(), run);
        Ok(())
    }

    fn forget(&mut self, is_done: impl Fn(&SensorRun) -> bool) {
        self.runs.values().filter(|run| is_done(run)).for_each(|run| self.fusion.remove(run.id));
        self.runs.retain(|_, run| !is_done(run));
    }

    /// As much more of the fused stream as is complete by `now`.
    pub fn advance(&mut self, now: Instant) -> Fused {
        self.forget(|run| now > run.heard + FORGOTTEN_AFTER);
        let mut present = Vec::new();
        for run in self.runs.values() {
            if run.is_gone || now > run.heard + self.wait {
                self.fusion.excuse(run.id);
            }
            if self.fusion.member(run.id).is_some_and(|member| member.held() > MAX_HELD) {
                self.fusion.remove(run.id);
            }
            present.extend((!run.is_gone && now <= run.heard + self.wait + ABSENT_AFTER).then_some(run.id));
        }
        self.fusion.align(is_due);
        let elected = self.fusion.elect(|sensor| present.contains(&sensor));
        if let Some(sensor) = elected {
            self.reference = self.runs.iter().find(|(_, run)| run.id == sensor).map(|(key, _)| key.clone());
        }
        let until = self.fusion.complete_until(self.wait).unwrap_or(Time::MIN);
        Fused { starts_over: elected.is_some(), observations: self.fusion.release(until, MEMORY + self.wait) }
    }
}

fn is_due(member: &FusedSensor) -> bool {
    let period = if member.now < member.started + SETTLING { SETTLING_PERIOD } else { SETTLED_PERIOD };
    member.now >= member.tried_at + period
}

/// A message of our version.
fn parse<T: DeserializeOwned>(payload: &[u8]) -> Result<T, String> {
    #[derive(serde::Deserialize)]
    struct Versioned {
        version: u32,
    }
    if payload.len() > MAX_MESSAGE_BYTES as usize {
        return Err(format!("it is larger than {MAX_MESSAGE_BYTES} bytes"));
    }
    match serde_json::from_slice(payload).map_err(|error| error.to_string())? {
        Versioned { version: VERSION } => serde_json::from_slice(payload).map_err(|error| error.to_string()),
        Versioned { version } => Err(format!("it is of version {version}, and this program reads {VERSION}")),
    }
}
