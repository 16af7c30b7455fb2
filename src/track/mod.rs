//! From packets to connections.

use std::time::Duration;

use crate::ble::{AccessAddress, ChannelSet, CrcInit};
use crate::observation::Observation;
use crate::time::Time;

/// What the library promises of this module.
pub(crate) mod public {
    pub use super::{Algorithm, Connection, Tracker};
}

/// A channel selection algorithm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// CSA#1.
    Csa1,
    /// CSA#2.
    Csa2,
}

/// What is known of one link.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Connection {
    /// Its name on the air.
    pub access_address: AccessAddress,
    /// How it hops.
    pub algorithm: Option<Algorithm>,
    /// The nominal interval.
    pub interval: Option<Duration>,
    /// The interval on the input's clock.
    pub measured_interval: Option<Duration>,
    /// The channels that it uses.
    pub channel_map: Option<ChannelSet>,
    /// CSA#1's step.
    pub hop_increment: Option<u8>,
    /// Its CRC preset.
    pub crc_init: Option<CrcInit>,
    /// The counter of the last event heard.
    pub event_counter: Option<u16>,
    /// Its first packet.
    pub first_heard: Time,
    /// Its last packet.
    pub last_heard: Time,
    /// Since when it can be forecast.
    pub locked_at: Option<Time>,
}

/// Reconstructs connections from a stream of observations.
#[derive(Default)]
pub struct Tracker;

impl Tracker {
    /// A tracker that has heard nothing.
    pub fn new() -> Self {
        Self
    }

    /// Takes the next observation.
    pub fn observe(&mut self, _observation: &Observation) {
        unimplemented!()
    }

    /// The time of the latest observation.
    pub fn now(&self) -> Time {
        unimplemented!()
    }

    /// What is known now.
    pub fn connections(&mut self) -> Vec<Connection> {
        unimplemented!()
    }
}
