//! Links that were announced, and how a first sighting is held against the announcement.

use std::collections::HashMap;
use std::time::Duration;

use itertools::Itertools;

use super::hopping::{HopSequence, SubeventHop};
use super::sighting::Sighting;
use super::tuning::{MAX_WAITING_SETUPS, WINDOW_SLACK_S, WINDOW_WIDENING};
use crate::ble::AccessAddress;
use crate::ble::control::{Setup, SetupKind};
use crate::ble::hopping::Csa2;
use crate::eviction::evict;
use crate::time::Time;

/// A set-up, with the time of the packet that carried it.
#[derive(Clone, Copy)]
pub(super) struct Announcement {
    pub time: Time,
    pub setup: Setup,
}

/// Where an announcement puts a sighting.
pub(super) struct AnnouncedPlace {
    pub event: i64,
    pub subevent: usize,
    pub anchor: Time,
    pub sequence: HopSequence,
}

impl Announcement {
    /// The event that a sighting is of, if just one algorithm puts it on its channel.
    pub fn account_for(&self, sighting: &Sighting, period: f64) -> Option<AnnouncedPlace> {
        let Setup { address, window, counter, map, hop_increment, allows_csa2, kind, subevents, .. } = self.setup;
        let csa1 = hop_increment.map(|hop_increment| HopSequence::Csa1 { hop_increment, phase: 0 });
        let csa2 = allows_csa2.then(|| HopSequence::Csa2 { csa: Csa2::new(address), first_counter: counter });
        let is_connection = kind == SetupKind::Connection;
        // In a broadcast, the header bits that tell the two sides of a connection apart mean something else.
        let start = if is_connection { sighting.likely_anchor() } else { sighting.time };
        let place = |subevent: usize| {
            let anchor = start - subevents.map_or(Duration::ZERO, |plan| plan.interval * subevent as u32);
            let (event, error) = events_after(self.time + window.offset, window.size, period, anchor)?;
            let hop =
                if kind == SetupKind::Bis { SubeventHop::Isochronous(subevent) } else { SubeventHop::Pawr(subevent) };
            let hop = if subevent == 0 { SubeventHop::Anchor } else { hop };
            let fits = |sequence: &HopSequence| sequence.subevent_channel(event, hop, map) == Some(sighting.channel);
            let sequence = csa1.into_iter().chain(csa2).filter(fits).exactly_one().ok()?;
            // A broadcast runs before it is announced, and a connection does not.
            (event >= 0 || !is_connection).then_some((error, AnnouncedPlace { event, subevent, anchor, sequence }))
        };
        let places = (0..subevents.map_or(1, |plan| plan.count.into())).filter_map(place);
        places.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, place)| place)
    }
}

/// How many periods `anchor` lies after a window, if that is a whole number and only one; and how many seconds from
/// the window's middle that puts it.
pub(super) fn events_after(opening: Time, size: Duration, period: f64, anchor: Time) -> Option<(i64, f64)> {
    let half = size.as_secs_f64() / 2.0;
    let elapsed = anchor.seconds_since(opening) - half;
    let (events, drift) = ((elapsed / period).round(), WINDOW_WIDENING * elapsed.abs());
    let error = (elapsed - events * period).abs();
    (error < half + WINDOW_SLACK_S + drift && drift < period / 2.0).then_some((events as i64, error))
}

#[derive(Default)]
pub(super) struct PendingSetups {
    waiting: HashMap<AccessAddress, Announcement>,
}

impl PendingSetups {
    pub fn insert(&mut self, announcement: Announcement) {
        if self.waiting.len() == MAX_WAITING_SETUPS {
            evict(&mut self.waiting, MAX_WAITING_SETUPS / 2, |announcement| announcement.time);
        }
        self.waiting.insert(announcement.setup.address, announcement);
    }

    pub fn take(&mut self, address: AccessAddress) -> Option<Announcement> {
        (!self.waiting.is_empty()).then(|| self.waiting.remove(&address))?
    }
}
