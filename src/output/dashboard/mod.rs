//! The full-screen view of a live run.

#![cfg_attr(not(feature = "dashboard"), allow(dead_code))]

#[cfg(feature = "dashboard")]
mod band;
#[cfg(feature = "dashboard")]
mod piconets;
#[cfg(feature = "dashboard")]
mod screen;
#[cfg(feature = "dashboard")]
mod style;
#[cfg(feature = "dashboard")]
mod survey;
#[cfg(feature = "dashboard")]
mod terminal;

use crossbeam::channel::Receiver;

use super::stream::Status;
use crate::ble::{Channel, ChannelSet};
use crate::forecast::{Access, Foreseen, Survey};
use crate::track::Connection;
use crate::track::piconets::Piconet;

/// One moment of a run.
#[derive(Clone, Debug, Default)]
pub(crate) struct Snapshot {
    pub status: Status,
    /// Those that matter most first.
    pub connections: Vec<Connection>,
    pub piconets: Vec<Piconet>,
    pub accesses: Vec<Access>,
    /// What radios other than BLE will send.
    pub foreseen: Vec<Foreseen>,
    pub survey: Option<Survey>,
    pub listening: ChannelSet,
    pub packets_per_second: Vec<(Channel, f32)>,
    pub noise_dbfs: Vec<(Channel, f32)>,
}

pub(crate) struct Dashboard {
    pub title: String,
    pub snapshots: Receiver<Snapshot>,
    pub warnings: Receiver<String>,
}

#[cfg(not(feature = "dashboard"))]
impl Dashboard {
    pub fn run(self, _: impl Fn()) -> crate::error::Result<()> {
        Err(crate::error::not_built_in("dashboard", "dashboard"))
    }
}
