//! From packets to connections.

mod connection;

use crate::ble::{AccessAddress, Channel, ChannelSet};
use crate::observation::Observation;
use crate::packet::Role;
use crate::time::Time;

pub use public::*;

/// What the library promises of this module.
pub(crate) mod public {
    pub use super::Tracker;
    pub use super::connection::{Algorithm, Change, ChangeKind, Confidence, Connection, LinkKind, LinkState};
}

/// A jump in the receiver's time, found from the links.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct TimeStep {
    /// The first packet that showed it.
    pub time: Time,
    /// What it added to all later times: negative where samples were lost.
    pub seconds: f64,
}

/// The first packet heard of an event, placed on its link's grid.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct HeardEvent {
    pub access_address: AccessAddress,
    pub channel: Channel,
    /// When the packet started.
    pub time: Time,
    /// Who sent it: the central at the anchor, or the peripheral just after. `None` for a later packet.
    pub opener: Option<Role>,
    /// The anchor point, or subevent start, that the packet shows; `None` with `opener`.
    pub anchor: Option<Time>,
    /// Where the tracker expected the anchor.
    pub expected: Time,
}

/// The receiver's clock, judged against the links.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ReceiverClock {
    /// How fast it runs; negative if slow.
    pub skew_ppm: f64,
    /// The standard deviation of its random walk after one second, in seconds.
    pub wander: f64,
}

/// Reconstructs connections from a stream of observations.
#[derive(Default)]
pub struct Tracker {
    now: Time,
}

impl Tracker {
    /// A tracker that has heard nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes the next observation.
    pub fn observe(&mut self, observation: &Observation) {
        self.now = observation.time();
    }

    /// The time of the latest observation.
    pub fn now(&self) -> Time {
        self.now
    }

    /// What is known now, in order of first appearance.
    pub fn connections(&mut self) -> Vec<Connection> {
        Vec::new()
    }

    /// The event that the latest observation opened, if it lies on a known grid.
    pub(crate) fn heard_event(&self) -> Option<HeardEvent> {
        None
    }

    /// How many steps in the receiver's time were found, and the last one.
    pub(crate) fn time_steps(&self) -> (u64, Option<TimeStep>) {
        (0, None)
    }

    /// What the links show of the receiver's clock.
    pub(crate) fn receiver_clock(&self) -> Option<ReceiverClock> {
        None
    }

    /// The channels that were ever listened to.
    pub(crate) fn channels_listened(&self) -> ChannelSet {
        ChannelSet::EMPTY
    }
}
