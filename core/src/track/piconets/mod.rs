//! From Bluetooth Classic packets to piconets.
//!
//! A `follower` puts the packets of one sync word on its `slots`, less their `aliases`. Their `headers` leave a few
//! keys, and the `search` turns those into `rivals`, each a `hypothesis` of the clock with a posterior of the `map`.
//! `hopping` runs that under the `guard`. The `reservations` and the `traffic` say which slots are used.
//!
//! The parts of an address that this needs stay in this module.

mod aliases;
mod follower;
mod guard;
mod headers;
mod hopping;
mod hops;
mod hypothesis;
mod map;
mod name;
mod piconet;
mod reservations;
mod rivals;
mod schedule;
mod search;
mod slots;
#[cfg(test)]
mod tests;
mod traffic;
mod view;

use std::sync::OnceLock;
use std::time::Duration;

use follower::PiconetFollower;
pub use name::PiconetName;
pub use piconet::Piconet;
pub(crate) use schedule::PiconetSchedule;
pub(crate) use traffic::SlotTraffic;
use view::{ClassicView, Interferer};

use crate::burst::{Burst, Extent};
use crate::classic::{ClassicChannel, ClassicHeading};
use crate::observation::Observation;
use crate::time::Time;

/// Piconets followed at once. A lost one makes room; the packets of any more are left to the load model.
/// Judged: more than one room holds.
const MOST_PICONETS: usize = 16;
/// Sync words remembered until they prove to be piconets. Judged: four for each that can be followed.
const MOST_UNCONFIRMED: usize = 64;

/// What all searches together may do for each second of input, in look-ups. It is counted by the input's clock and
/// not the host's, so that a file always gives the same result. Chosen to take about a tenth of a core.
const LOOKUPS_PER_SECOND: f64 = 15e6;

/// A packet with an access code and a header.
#[derive(Clone, Copy)]
struct ClassicPacket {
    time: Time,
    duration: Duration,
    channel: ClassicChannel,
    level_db: Option<f32>,
    heading: ClassicHeading,
}

impl ClassicPacket {
    fn of(&Burst { time, duration, frequency_hz, level_db, heading, .. }: &Burst) -> Option<Self> {
        Some(Self { heading: heading?, time, duration, channel: ClassicChannel::at(frequency_hz)?, level_db })
    }
}

#[derive(Default)]
pub(crate) struct Piconets {
    /// In order of name.
    followed: Vec<PiconetFollower>,
    /// The latest heard last.
    unconfirmed: Vec<PiconetFollower>,
    names_given: u32,
    view: ClassicView,
    /// The time of the input that the searches have used up.
    searched_until: Time,
    /// The piconet whose search has its turn.
    turn: usize,
    has_overflowed: bool,
    /// Since the latest observation. Each band's slots ask for it, and it takes a millisecond or two for each piconet.
    described: OnceLock<Vec<Piconet>>,
}

impl Piconets {
    /// Gives the number in the name of the piconet that sent it, if it is a burst of one that is followed.
    pub fn observe(&mut self, observation: &Observation) -> Option<u32> {
        self.described.take();
        self.advance(observation.time());
        match *observation {
            Observation::Burst(ref burst) => {
                let piconet = ClassicPacket::of(burst).and_then(|packet| self.hear(&packet));
                self.note(Interferer { time: burst.time, end: burst.end(), extent: burst.extent(), piconet });
                return piconet.map(|name| name.0);
            }
            Observation::Packet(ref packet) => {
                let extent = Extent::of_channel(packet.channel);
                self.note(Interferer { time: packet.time, end: packet.end(), extent, piconet: None });
            }
            Observation::Listening(time, channels) => self.view.declare(time, channels),
            Observation::UncountedLoss(_) => self.set_adrift(),
            _ => {}
        }
        None
    }

    fn note(&mut self, interferer: Interferer) {
        if !self.followed.is_empty() {
            self.view.note(interferer);
        }
    }

    fn hear(&mut self, packet: &ClassicPacket) -> Option<PiconetName> {
        let (time, lap) = (packet.time, packet.heading.lap);
        self.advance(time);
        if let Some(follower) = self.followed.iter_mut().find(|follower| follower.lap == lap) {
            follower.hear(packet, &self.view);
            return follower.name;
        }
        if lap.is_inquiry() {
            return None;
        }
        let known = self.unconfirmed.iter().position(|follower| follower.lap == lap);
        let mut follower = known.map_or_else(|| PiconetFollower::new(packet), |place| self.unconfirmed.remove(place));
        follower.hear(packet, &self.view);
        let has_room = self.has_room(time);
        if (has_room || !self.has_overflowed) && follower.has_agreeing_headers() {
            if has_room {
                return self.follow(follower, time);
            }
            self.has_overflowed = true;
            log::warn!("more than {MOST_PICONETS} piconets are heard; the others count as load, and are not forecast");
        }
        if self.unconfirmed.len() == MOST_UNCONFIRMED {
            self.unconfirmed.remove(0);
        }
        self.unconfirmed.push(follower);
        None
    }

    fn has_room(&self, now: Time) -> bool {
        self.followed.len() < MOST_PICONETS || self.longest_lost(now).is_some()
    }

    fn longest_lost(&self, now: Time) -> Option<usize> {
        let lost = self.followed.iter().enumerate().filter(|(_, follower)| follower.is_lost(now));
        lost.min_by_key(|(_, follower)| follower.last_heard).map(|(place, _)| place)
    }

    fn follow(&mut self, mut follower: PiconetFollower, now: Time) -> Option<PiconetName> {
        if self.followed.len() == MOST_PICONETS {
            self.followed.remove(self.longest_lost(now)?);
        }
        self.names_given = self.names_given.saturating_add(1);
        follower.name = Some(PiconetName(self.names_given));
        self.followed.push(follower);
        Some(PiconetName(self.names_given))
    }

    /// Lets the searches, one at a time and in turn, do the work that the input up to `now` allows them.
    fn advance(&mut self, now: Time) {
        while self.searched_until < now {
            let count = self.followed.len();
            let mut turns = (0..count).map(|later| (self.turn + later) % count);
            let Some(turn) = turns.find(|&turn| self.followed[turn].is_searching()) else {
                self.searched_until = now;
                break;
            };
            let cost = self.followed[turn].step_search();
            self.searched_until = self.searched_until.plus_seconds(cost as f64 / LOOKUPS_PER_SECOND);
            self.turn = turn + usize::from(!self.followed[turn].is_searching());
        }
    }

    fn set_adrift(&mut self) {
        self.followed.iter_mut().chain(&mut self.unconfirmed).for_each(PiconetFollower::set_adrift);
    }

    /// What is known at `now`, the time of the latest observation, in order of name.
    pub fn described(&self, now: Time) -> &[Piconet] {
        self.described.get_or_init(|| self.describe(now))
    }

    fn describe(&self, now: Time) -> Vec<Piconet> {
        self.followed.iter().filter_map(|follower| follower.describe(now, &self.view)).collect()
    }
}
