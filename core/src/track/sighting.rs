//! The first packet heard of an event: all that the tracker keeps of the past.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use super::steps::TimeStep;
use super::tuning::SIGHTINGS_KEPT;
use crate::ble::{Channel, ChannelSet, Phy};
use crate::packet::Packet;
use crate::time::Time;

/// The unit in which a time stamp's standard deviation is stored, in seconds.
const SIGMA_UNIT_S: f32 = 16e-9;
const STRAY: i64 = i64::MIN;

/// Links keep hundreds each, so it is packed into 32 bytes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sighting {
    pub time: Time,
    pub channel: Channel,
    pub phy: Phy,
    /// A damaged packet may have leaked in from another channel.
    pub is_damaged: bool,
    /// The channels heard without a break since the sighting before.
    pub listened: ChannelSet,
    event: i64,
    from_central: u16,
    reply_delay_us: u16,
    time_sigma: u8,
}

impl Sighting {
    /// One that is not yet numbered, of a sound packet that either side may have sent.
    pub fn new(packet: &Packet, reply_delay: Duration, listened: ChannelSet) -> Self {
        Self {
            time: packet.time,
            channel: packet.channel,
            phy: packet.phy,
            is_damaged: false,
            listened,
            event: STRAY,
            from_central: u16::MAX / 2,
            reply_delay_us: reply_delay.as_micros().try_into().unwrap_or(u16::MAX),
            time_sigma: (packet.time_sigma_s.unwrap_or(0.0) / SIGMA_UNIT_S) as u8,
        }
    }

    /// Its event's number on the link's grid; `None` for a stray.
    pub fn event(&self) -> Option<i64> {
        (self.event != STRAY).then_some(self.event)
    }

    pub fn set_event(&mut self, event: Option<i64>) {
        self.event = event.unwrap_or(STRAY);
    }

    /// The probability, before its time is considered, that the central sent it.
    pub fn central_probability(&self) -> f64 {
        f64::from(self.from_central) / f64::from(u16::MAX)
    }

    pub fn set_central_probability(&mut self, probability: f32) {
        self.from_central = (probability * f32::from(u16::MAX)) as u16;
    }

    /// From the anchor to the answer, if the central's packet had its usual length.
    pub fn reply_delay(&self) -> Duration {
        Duration::from_micros(self.reply_delay_us.into())
    }

    /// What echoes add to the variance of its time, in s².
    pub fn time_variance(&self) -> f64 {
        f64::from(f32::from(self.time_sigma) * SIGMA_UNIT_S).powi(2)
    }

    /// The anchor point, judged without knowing the grid.
    pub fn likely_anchor(&self) -> Time {
        if self.central_probability() < 0.5 { self.time - self.reply_delay() } else { self.time }
    }
}

/// A link's latest sightings, oldest first.
#[derive(Default)]
pub(super) struct Sightings(Vec<Sighting>);

impl Sightings {
    pub fn push(&mut self, sighting: Sighting) {
        if self.0.len() == SIGHTINGS_KEPT {
            self.0.drain(..SIGHTINGS_KEPT / 8);
        }
        self.0.push(sighting);
    }

    /// Takes back the newest if it is a stray at this time, and says whether it was.
    pub fn retract_stray(&mut self, time: Time) -> bool {
        self.0.pop_if(|last| last.time == time && last.event().is_none()).is_some()
    }

    pub fn replace(&mut self, sightings: Vec<Sighting>) {
        self.0 = sightings;
    }

    /// The index of the first that is later than `time`.
    pub fn first_after(&self, time: Time) -> usize {
        self.partition_point(|sighting| sighting.time <= time)
    }

    /// Puts those from before a step on the clock as it runs after it.
    pub fn step(&mut self, step: TimeStep) {
        for sighting in self.0.iter_mut().take_while(|sighting| sighting.time < step.time) {
            sighting.time = sighting.time.plus_seconds(step.seconds).min(step.time);
        }
    }
}

impl Deref for Sightings {
    type Target = [Sighting];

    fn deref(&self) -> &[Sighting] {
        &self.0
    }
}

impl DerefMut for Sightings {
    fn deref_mut(&mut self) -> &mut [Sighting] {
        &mut self.0
    }
}
