//! A link with all its values drawn: when each of its events is due.

use std::collections::BTreeMap;
use std::sync::Arc;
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
    /// Numbers just before `first_event` that no event has, since the anchors slipped backwards.
    pub numbers_skipped: u64,
    pub first_anchor: Time,
    pub interval: Duration,
    pub clock_ppm: f64,
    pub map: ChannelSet,
    /// The central's or broadcaster's, and the peripheral's.
    pub phys: [Phy; 2],
    pub frame_space: Duration,
    pub subrate: u16,
    pub continuation: u16,
    /// The event that subrating and latency count from.
    pub base_event: u64,
    /// It begins at the instant of a connection update. Subrating skips neither that event nor the preceding one.
    pub is_update: bool,
    /// Whether the central's first packet has SN != NESN.
    pub is_flipped: bool,
}

impl Epoch {
    /// The true time between events.
    pub fn period_s(&self) -> f64 {
        self.interval.as_secs_f64() / (1.0 + self.clock_ppm * 1e-6)
    }

    /// Without jitter.
    pub fn anchor(&self, event: u64) -> Time {
        self.first_anchor.plus_seconds(event.saturating_sub(self.first_event) as f64 * self.period_s())
    }

    /// Events since the base.
    pub fn age(&self, event: u64) -> u64 {
        event.saturating_sub(self.base_event)
    }

    pub fn is_on_beat(&self, event: u64) -> bool {
        self.age(event).is_multiple_of(self.subrate.into())
    }
}

/// An event that is due.
#[derive(Clone, Copy, Debug)]
pub(super) struct ScheduledEvent<'a> {
    pub number: u64,
    /// Without jitter.
    pub anchor: Time,
    pub epoch: &'a Epoch,
    /// Whether the peripheral attends.
    pub is_answered: bool,
    /// Odd or even as the number of complete exchanges before it, which gives SN and NESN.
    pub earlier_exchanges: u64,
}

/// The control payloads of one event.
#[derive(Clone, Debug)]
pub(super) enum ControlPayloads {
    /// From the central, or from a broadcaster.
    Indication(Vec<u8>),
    /// From the peripheral.
    Response(Vec<u8>),
}

#[derive(Clone, Debug)]
pub(super) struct SimulatedLink {
    pub plan: LinkPlan,
    pub seed: Seed,
    pub address: AccessAddress,
    pub crc_init: CrcInit,
    /// Present on CSA#1 alone.
    pub hop_increment: Option<u8>,
    /// The central's and the peripheral's.
    pub radios: [Radio; 2],
    /// The payload of every packet, where they are all alike.
    pub payload_len: usize,
    /// At least one.
    pub epochs: Vec<Epoch>,
    /// The first event that does not take place.
    pub end_event: u64,
    pub set_up: Vec<Emission>,
    pub announcements: BTreeMap<u64, ControlPayloads>,
    /// For a broadcast stream, or the train with its BIGInfo: the group as one link, on its seed address.
    pub group: Option<Arc<Self>>,
    /// Which of its group's streams it is, from 1. Otherwise 0.
    pub stream: u8,
}

impl SimulatedLink {
    /// Events from one that the peripheral attends to the next.
    pub fn stride(&self, epoch: &Epoch) -> u64 {
        u64::from(epoch.subrate) * (u64::from(self.plan.latency) + 1)
    }

    pub fn last_attended(&self, epoch: &Epoch, event: u64) -> u64 {
        epoch.base_event + epoch.age(event) / self.stride(epoch) * self.stride(epoch)
    }

    pub fn epoch_of(&self, event: u64) -> &Epoch {
        &self.epochs[self.epochs.partition_point(|epoch| epoch.first_event <= event).saturating_sub(1)]
    }

    /// Every event around `view`'s time, used or not.
    pub fn due(&self, view: AirWindow) -> impl Iterator<Item = ScheduledEvent<'_>> + Send {
        // One epoch more, since an epoch's last event may reach into the next.
        let first = self.epochs.partition_point(|epoch| epoch.first_anchor <= view.from).saturating_sub(2);
        let epochs = self.epochs.iter().enumerate().skip(first);
        epochs.take_while(move |(_, epoch)| epoch.first_anchor <= view.until).flat_map(move |(position, epoch)| {
            let next = self.epochs.get(position + 1);
            let end = next.map_or(u64::MAX, |next| next.first_event - next.numbers_skipped).min(self.end_event);
            let (slots, stride) = (view.slots(epoch.first_anchor, epoch.period_s()), self.stride(epoch));
            (epoch.first_event + slots.start..end.min(epoch.first_event + slots.end)).map(move |number| {
                ScheduledEvent {
                    number,
                    anchor: epoch.anchor(number),
                    epoch,
                    is_answered: epoch.age(number).is_multiple_of(stride),
                    earlier_exchanges: epoch.age(number).div_ceil(stride),
                }
            })
        })
    }
}
