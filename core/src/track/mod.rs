//! From packets to connections.
//!
//! A `link` groups its packets into events and keeps a `sighting` of each. From those,
//! `acquisition` finds the period (`timing`) and the `hopping`. A `lock` then follows the link,
//! recovers when it changes, and hands the forecast a `schedule`.

mod acquisition;
mod backoff;
mod connection;
mod cusum;
pub(crate) mod emitters;
mod groups;
mod history;
mod hopping;
mod lengths;
mod link;
mod links;
mod listening;
mod lock;
pub mod piconets;
mod receiver_state;
mod responses;
mod schedule;
mod setups;
mod sighting;
mod steps;
mod subevents;
#[cfg(test)]
mod tests;
mod timing;
mod tuning;
mod usage;

pub use connection::{Algorithm, Change, ChangeKind, Confidence, Connection, LinkKind, LinkState};
use emitters::EmitterTracker;
pub use emitters::{MOST_TRAINS, Network};
use groups::LinkGroups;
pub(crate) use hopping::SubeventHop;
use link::is_damaged;
use links::LinkTable;
use lock::EventPlace;
use piconets::{Piconet, Piconets};
use receiver_state::ReceiverState;
pub(crate) use schedule::{Schedule, ScheduleStage};
use setups::{Announcement, PendingSetups};
pub use steps::TimeStep;
use tuning::SWEEP_EVERY;

use crate::ble::control::{Setup, SetupKind, big_setups};
use crate::ble::{AccessAddress, Channel, ChannelSet};
use crate::observation::Observation;
use crate::packet::{Packet, Role};
use crate::time::Time;

/// The first packet heard of an event, placed on its link's grid.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct HeardEvent {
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

/// The last event heard of a CSA#2 link, whose counter tells it from the others to any receiver.
#[derive(Clone, Copy, Debug)]
pub struct CountedEvent {
    pub access_address: AccessAddress,
    pub anchor: Time,
    pub counter: u16,
    /// As measured.
    pub interval_s: f64,
}

/// The receiver's clock, judged against the links.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ReceiverClock {
    /// How fast it runs; negative if slow.
    pub skew_ppm: f64,
    /// The standard deviation of its random walk after one second, in seconds.
    pub wander: f64,
}

/// Reconstructs connections from a stream of observations.
///
/// Memory is bounded, and the result does not depend on how often it is asked for.
#[derive(Default)]
pub struct Tracker {
    now: Time,
    links: LinkTable,
    setups: PendingSetups,
    groups: LinkGroups,
    /// The time of the packet before the latest.
    heard_before: Time,
    receiver: ReceiverState,
    heard_event: Option<HeardEvent>,
    next_sweep: Option<Time>,
    pub(crate) emitters: EmitterTracker,
    piconets: Piconets,
}

impl Tracker {
    /// A tracker that has heard nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes the next observation.
    pub fn observe(&mut self, observation: &Observation) {
        (self.now, self.heard_event) = (observation.time(), None);
        self.emitters.observe(observation, self.piconets.observe(observation));
        match observation {
            Observation::Packet(packet) => self.hear(packet),
            Observation::Listening(time, channels) => self.receiver.listening.declare(*time, *channels),
            Observation::Elapsed(_) | Observation::Burst(_) | Observation::Sensing(..) => {}
            Observation::UncountedLoss(time) => {
                self.receiver.listening.interrupt(*time);
                self.receiver.steps.signal();
                self.links.iter_mut().for_each(|link| link.note_lost_samples());
            }
        }
    }

    fn hear(&mut self, packet: &Packet) {
        let Packet { time, channel, access_address, .. } = *packet;
        let receiver = &mut self.receiver;
        receiver.listening.infer(time, channel);
        if access_address.is_advertising() {
            let setup = Setup::parse(&packet.pdu, channel, packet.phy).filter(|_| !is_damaged(packet));
            return setup.into_iter().for_each(|setup| self.announce(Announcement { time, setup }));
        }
        // No link may come this close to the advertising address, so it is a misreading of that.
        let is_misread = access_address.distance(AccessAddress::ADVERTISING) == 1;
        if !channel.is_data() || is_misread || access_address.is_test_mode() {
            return;
        }
        // One packet's stamp may be wild, so links are given up only by a time that two have reached.
        let reached = time.min(std::mem::replace(&mut self.heard_before, time));
        if self.next_sweep <= Some(reached) {
            self.next_sweep = Some(reached + SWEEP_EVERY);
            self.links.iter_mut().for_each(|link| link.retire_if_gone(reached, receiver));
        }
        if self.groups.route(packet, &mut self.links, receiver) {
            return;
        }
        let link = self.links.sender(packet, receiver);
        if let Some(announcement) = self.setups.take(access_address) {
            link.announce(announcement, receiver);
        }
        let (placed, shift) = link.hear(packet, receiver);
        let extended_header = link.extended_header(packet);
        if link.lock().is_some_and(|lock| lock.has_pawr_subevents()) {
            self.groups.note_pawr_train(access_address);
        }
        self.heard_event = placed.map(|EventPlace { opener, anchor, expected, .. }| HeardEvent {
            access_address,
            channel,
            time,
            opener,
            anchor,
            expected,
        });
        let is_only_link = || self.links.iter().filter_map(|link| link.lock()).nth(1).is_none();
        if let Some(shift) = shift.and_then(|shift| receiver.steps.weigh(shift, is_only_link())) {
            self.links.iter_mut().for_each(|link| link.take_step(shift, receiver));
        }
        extended_header.into_iter().flat_map(big_setups).for_each(|setup| self.announce(Announcement { time, setup }));
    }

    /// A link that has been heard takes a broadcast's set-up at once. A request waits for the connection's first packet.
    fn announce(&mut self, announcement: Announcement) {
        let Setup { address, kind, responses, .. } = announcement.setup;
        if let Some(responses) = responses {
            self.groups.announce_responses(responses.address, address, announcement.time);
        }
        match self.links.get_mut(address).filter(|_| kind != SetupKind::Connection) {
            Some(link) => link.announce(announcement, &mut self.receiver),
            None => self.setups.insert(announcement),
        }
    }

    /// The time of the latest observation.
    pub fn now(&self) -> Time {
        self.now
    }

    /// What is known now, in order of first appearance.
    pub fn connections(&mut self) -> Vec<Connection> {
        self.links.credible(&self.receiver).map(|link| link.describe(self.now, &self.receiver)).collect()
    }

    /// The Bluetooth Classic piconets, in order of appearance. They are heard only in IQ, and only with its bursts.
    pub fn piconets(&self) -> Vec<Piconet> {
        self.piconets.described(self.now).to_vec()
    }

    /// The event that the latest observation opened, if it lies on a known grid.
    #[doc(hidden)]
    pub fn heard_event(&self) -> Option<HeardEvent> {
        self.heard_event
    }

    /// Where each link with a known counter stands. It costs far less than [`connections`](Self::connections).
    #[doc(hidden)]
    pub fn counted_events(&self) -> impl Iterator<Item = CountedEvent> {
        self.links.iter().filter_map(|link| link.lock()?.counted_event(link.address, &self.receiver))
    }

    /// How many steps in the receiver's time were found, and the last one.
    #[doc(hidden)]
    pub fn time_steps(&self) -> (u64, Option<TimeStep>) {
        (self.receiver.steps.count, self.receiver.steps.last)
    }

    /// What the links show of the receiver's clock.
    #[doc(hidden)]
    pub fn receiver_clock(&self) -> Option<ReceiverClock> {
        let rates = self.links.iter().filter_map(|link| link.lock()?.rate(&self.receiver));
        let skew = crate::statistics::median(rates)?;
        Some(ReceiverClock { skew_ppm: skew * 1e6, wander: self.receiver.clocks.wander()?.sqrt() })
    }

    /// The channels that were ever listened to.
    pub fn channels_listened(&self) -> ChannelSet {
        self.receiver.listening.ever()
    }
}
