//! One sensor, for as long as its clock runs without a step.

use std::collections::VecDeque;
use std::time::Duration;

use crate::alignment::{Basis, ClockMap, HeardTraffic};
use crate::ble::ChannelSet;
use crate::forecast::Survey;
use crate::observation::Observation;
use crate::time::Time;
use crate::track::Tracker;

/// How often the event counters of a sensor's links are noted for alignment.
const COUNTER_PERIOD: Duration = Duration::from_millis(100);
/// A sensor that has heard no link for this long has nothing to align others by.
const DEAF_AFTER: Duration = Duration::from_secs(10);

/// Tells one run of one sensor from all others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SensorId(pub u64);

#[derive(PartialEq)]
pub(super) enum ClockContinuity {
    Unbroken,
    Stepped,
}

/// Times are on the sensor's own clock unless they are called fused.
pub(crate) struct FusedSensor {
    pub sensor: SensorId,
    /// From its clock to the fused one, once that is known.
    pub clock: Option<ClockMap>,
    pub basis: Option<Basis>,
    pub started: Time,
    pub now: Time,
    /// When alignment was last tried.
    pub tried_at: Time,
    /// Whether the fused stream waits for it.
    pub awaited: bool,
    /// Its packets that came too late, or before it was aligned.
    pub unused_packets: u64,
    /// Its clock stepped, and a successor has taken over.
    pub(super) closed: bool,
    /// The place of the member to align with first.
    pub(super) partner: usize,
    pub(super) traffic: HeardTraffic,
    /// Not yet released.
    pub(super) queue: VecDeque<Observation>,
    /// What it listened to at the front of the queue.
    pub(super) channels: ChannelSet,
    /// And where it reported bursts.
    pub(super) sensed: ChannelSet,
    /// The time of the last observation to leave the queue.
    pub(super) released: Time,
    /// Follows what this sensor alone hears, to read event counters and to notice steps.
    tracker: Tracker,
    counted_at: Time,
    link_heard_at: Time,
}

impl FusedSensor {
    pub(super) fn new(sensor: SensorId, time: Time) -> Self {
        Self {
            sensor,
            clock: None,
            basis: None,
            started: time,
            now: time,
            tried_at: time,
            awaited: true,
            unused_packets: 0,
            closed: false,
            partner: 0,
            traffic: HeardTraffic::default(),
            queue: VecDeque::new(),
            channels: ChannelSet::EMPTY,
            sensed: ChannelSet::EMPTY,
            released: time,
            tracker: Tracker::new(),
            counted_at: time,
            link_heard_at: time,
        }
    }

    pub fn fused_now(&self) -> Option<Time> {
        self.clock.as_ref().map(|clock| clock.to_reference(self.now))
    }

    /// Observations that are not yet released.
    pub fn held(&self) -> usize {
        self.queue.len()
    }

    /// Whether the fused stream's progress depends on it.
    pub fn leads(&self) -> bool {
        self.awaited && self.clock.is_some()
    }

    pub(super) fn survey(&mut self) -> Survey {
        let connections = self.tracker.connections();
        Survey::recent(&self.tracker, &connections)
    }

    pub(super) fn hears_links(&self) -> bool {
        self.now < self.link_heard_at + DEAF_AFTER
    }

    /// Once aligned, it gains nothing from a senior that stopped before its last attempt.
    pub(super) fn can_learn_from(&self, senior: &Self) -> bool {
        self.clock.is_none() || senior.awaited || !senior.queue.is_empty()
    }

    pub(super) fn is_spent(&self) -> bool {
        self.closed && (self.queue.is_empty() || self.clock.is_none())
    }

    /// An observation that shows a step is not kept.
    pub(super) fn observe(&mut self, observation: Observation) -> ClockContinuity {
        let (steps, _) = self.tracker.time_steps();
        self.tracker.observe(&observation);
        self.awaited = true;
        if matches!(observation, Observation::UncountedLoss(_)) || self.tracker.time_steps().0 != steps {
            return ClockContinuity::Stepped;
        }
        self.now = self.now.max(observation.time());
        if self.now >= self.counted_at + COUNTER_PERIOD {
            self.counted_at = self.now;
            self.traffic.add_counters(self.tracker.counted_events().filter(|event| event.anchor >= self.started));
        }
        if let Observation::Packet(packet) = &observation {
            self.traffic.add_packet(packet);
            if !packet.access_address.is_advertising() {
                self.link_heard_at = self.now;
            }
        }
        if !matches!(observation, Observation::Elapsed(_)) {
            self.queue.push_back(observation);
        }
        ClockContinuity::Unbroken
    }

    /// Keeps its place on the fused clock, which so takes the step too.
    pub(super) fn pass_on_step(&mut self) {
        self.queue.push_back(Observation::UncountedLoss(self.now));
        (self.traffic, self.started) = (HeardTraffic::default(), self.now);
    }

    /// Closes it, and gives the member for the sensor's new clock.
    pub(super) fn split(&mut self) -> Self {
        (self.closed, self.awaited) = (true, false);
        let mut successor = Self {
            tracker: std::mem::take(&mut self.tracker),
            channels: self.channels,
            sensed: self.sensed,
            unused_packets: self.unused_packets,
            ..Self::new(self.sensor, self.now)
        };
        self.queue.iter().for_each(|observation| successor.note_channels(observation));
        successor
    }

    fn note_channels(&mut self, observation: &Observation) {
        match *observation {
            Observation::Listening(_, channels) => self.channels = channels,
            Observation::Sensing(_, channels) => self.sensed = channels,
            _ => {}
        }
    }

    /// The front of the queue, if `is_due` holds for its time.
    pub(super) fn next_if(&mut self, is_due: impl FnOnce(Time) -> bool) -> Option<Observation> {
        self.released = self.queue.front().map(Observation::time).filter(|&time| is_due(time))?;
        let observation = self.queue.pop_front()?;
        self.note_channels(&observation);
        Some(observation)
    }

    /// Drops the front of the queue for as long as `is_past` holds for its time.
    pub(super) fn skip(&mut self, is_past: impl Fn(Time) -> bool) {
        while let Some(observation) = self.next_if(&is_past) {
            self.unused_packets += u64::from(matches!(observation, Observation::Packet(_)));
        }
    }

    pub(super) fn forget(&mut self, memory: Duration) {
        let horizon = if self.clock.is_some() { self.released } else { self.now } - memory;
        self.skip(|time| time < horizon);
        self.traffic.forget_before(horizon);
    }
}
