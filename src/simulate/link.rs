//! A link with all its values drawn: when and where each of its events happens.

use std::collections::BTreeMap;
use std::time::Duration;

use super::draw::Seed;
use super::emission::{AirWindow, Emission, Radio};
use super::plan::LinkPlan;
use crate::ble::{AccessAddress, ChannelSet, CrcInit, Phy};
use crate::time::Time;

/// A stretch of events with the same parameters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Epoch {
    /// Events are numbered like the event counter, but without wrap.
    pub first_event: u64,
    pub first_anchor: Time,
    pub interval: Duration,
    pub map: ChannelSet,
    pub phy: Phy,
    pub subrate: u16,
}

/// An event that takes place.
#[derive(Clone, Copy, Debug)]
pub(super) struct ScheduledEvent<'a> {
    pub number: u64,
    /// Without jitter.
    pub anchor: Time,
    pub epoch: &'a Epoch,
}

#[derive(Clone, Debug)]
pub(super) struct SimulatedLink {
    pub plan: LinkPlan,
    pub seed: Seed,
    pub address: AccessAddress,
    pub crc_init: CrcInit,
    /// Present on CSA#1 alone.
    pub hop_increment: Option<u8>,
    pub clock_ppm: f64,
    /// The central's and the peripheral's.
    pub radios: [Radio; 2],
    /// The payload of every packet, where they are all alike.
    pub payload_len: usize,
    /// At least one.
    pub epochs: Vec<Epoch>,
    /// The first event that does not take place.
    pub end_event: u64,
    pub set_up: Vec<Emission>,
    /// The control payloads with which the central opens some events.
    pub announcements: BTreeMap<u64, Vec<u8>>,
}

impl SimulatedLink {
    /// The true time between events.
    pub fn period_s(&self, epoch: &Epoch) -> f64 {
        epoch.interval.as_secs_f64() / (1.0 + self.clock_ppm * 1e-6)
    }

    pub fn anchor(&self, epoch: &Epoch, event: u64) -> Time {
        epoch.first_anchor.plus_seconds((event - epoch.first_event) as f64 * self.period_s(epoch))
    }

    /// Events from one that the peripheral attends to the next.
    pub fn stride(&self, epoch: &Epoch) -> u64 {
        u64::from(epoch.subrate) * (u64::from(self.plan.latency) + 1)
    }

    /// Events since the first, which is the base for subrating and latency.
    pub fn age(&self, event: u64) -> u64 {
        event.saturating_sub(self.epochs[0].first_event)
    }

    pub fn last_attended(&self, epoch: &Epoch, event: u64) -> u64 {
        self.epochs[0].first_event + self.age(event) / self.stride(epoch) * self.stride(epoch)
    }

    /// The events around `view`'s time, on any channel.
    pub fn events(&self, view: AirWindow) -> impl Iterator<Item = ScheduledEvent<'_>> + Send {
        self.epochs.iter().enumerate().flat_map(move |(position, epoch)| {
            let end = self.epochs.get(position + 1).map_or(u64::MAX, |next| next.first_event).min(self.end_event);
            let slots = view.slots(epoch.first_anchor, self.period_s(epoch));
            (epoch.first_event + slots.start..end.min(epoch.first_event + slots.end))
                .filter(|&number| self.age(number).is_multiple_of(epoch.subrate.into()))
                .map(|number| ScheduledEvent { number, anchor: self.anchor(epoch, number), epoch })
        })
    }
}
