//! The first packet heard of an event: all that the tracker keeps of the past.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use super::steps::TimeStep;
use crate::ble::{Channel, ChannelSet, Header, INTER_FRAME_SPACE, Phy};
use crate::time::Time;

#[derive(Clone, Copy, Debug)]
pub(super) struct Sighting {
    pub time: Time,
    pub channel: Channel,
    pub phy: Phy,
    /// The probability, before its time is considered, that the central sent it.
    pub from_central: f32,
    /// The payload that the central usually opens an event with.
    pub opening_len: u8,
    /// A damaged packet may have leaked in from another channel.
    pub is_damaged: bool,
    /// The channels heard without a break since the sighting before.
    pub listened: ChannelSet,
    /// Its event's number on the link's grid; `None` for a stray.
    pub event: Option<i64>,
}

impl Sighting {
    /// From the anchor to the answer, if the central's packet had its usual length.
    pub fn reply_delay(&self) -> Duration {
        self.phy.air_time(Header::MIN_LEN + usize::from(self.opening_len)) + INTER_FRAME_SPACE
    }

    /// The anchor point, judged without knowing the grid.
    pub fn likely_anchor(&self) -> Time {
        if self.from_central < 0.5 { self.time - self.reply_delay() } else { self.time }
    }
}

/// A link's latest sightings, oldest first.
#[derive(Default)]
pub(super) struct Sightings(Vec<Sighting>);

impl Sightings {
    /// On reaching this many, the oldest eighth go.
    const KEPT: usize = 512;

    pub fn push(&mut self, sighting: Sighting) {
        if self.0.len() == Self::KEPT {
            self.0.drain(..Self::KEPT / 8);
        }
        self.0.push(sighting);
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
