//! Turns successive states of the tracker into what has changed since a consumer last heard.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::ble::AccessAddress;
use crate::forecast::{Access, forecast};
use crate::time::Time;
use crate::track::Connection;

/// A connection without news has its forecast extended this often.
pub(crate) const REFRESH: Duration = Duration::from_millis(20);
/// An access holds while its new time is within this many of its announced sigmas, or the floor.
const HOLDS_SIGMAS: f64 = 3.0;
const HOLDS_FLOOR_S: f64 = 1e-6;
/// Nor may its probability move further than this, or its duration or sigma grow by more than this factor.
const HOLDS_PROBABILITY: f64 = 0.2;
const HOLDS_GROWTH: f64 = 1.5;
/// A vague access gives way to one that is this many times sharper, unless it was within the floor already.
const HOLDS_SHARPENING: f64 = 4.0;
const SHARP_ENOUGH_S: f64 = 10e-6;
/// An access that is about to happen must not be withdrawn because its new time has just passed.
const LOOK_BACK: Duration = Duration::from_millis(1);

/// An access, under the number by which it may be withdrawn.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Announced {
    pub id: u64,
    pub access: Access,
}

#[derive(Clone, Debug)]
pub(crate) enum Update {
    /// It is new, or its state or parameters have changed.
    Connection(Box<Connection>),
    /// The tracker no longer holds it.
    Forgotten(AccessAddress),
    Access(Announced),
    Withdrawn(Announced),
}

struct Told {
    connection: Connection,
    refreshed: Time,
    coming: VecDeque<Announced>,
}

pub(crate) struct Announcer {
    horizon: Duration,
    told: BTreeMap<AccessAddress, Told>,
    next_id: u64,
}

impl Announcer {
    pub fn new(horizon: Duration) -> Self {
        Self { horizon, told: BTreeMap::new(), next_id: 0 }
    }

    /// What a consumer needs to be up to date at `now`.
    pub fn update(&mut self, connections: &[Connection], now: Time) -> Vec<Update> {
        let mut updates = Vec::new();
        let mut earlier = std::mem::take(&mut self.told);
        for connection in connections {
            let known = earlier.remove(&connection.access_address);
            let changed = known.as_ref().is_none_or(|told| differs(&told.connection, connection));
            let mut told = known.unwrap_or_else(|| Told {
                connection: connection.clone(),
                refreshed: now,
                coming: VecDeque::new(),
            });
            if changed {
                updates.push(Update::Connection(Box::new(connection.clone())));
            }
            if changed || told.connection.last_heard != connection.last_heard || told.refreshed + REFRESH <= now {
                (told.connection, told.refreshed) = (connection.clone(), now);
                self.refresh(&mut told, &mut updates);
            }
            self.told.insert(connection.access_address, told);
        }
        for (address, told) in earlier {
            updates.extend(told.coming.into_iter().filter(|old| old.access.time >= now).map(Update::Withdrawn));
            updates.push(Update::Forgotten(address));
        }
        updates
    }

    /// All that holds after `now`, for a consumer that has missed some updates.
    pub fn recap(&self, now: Time) -> impl Iterator<Item = Update> {
        self.told.values().flat_map(move |told| {
            let coming = told.coming.iter().filter(move |announced| announced.access.time >= now);
            let connection = Update::Connection(Box::new(told.connection.clone()));
            std::iter::once(connection).chain(coming.copied().map(Update::Access))
        })
    }

    /// The accesses that stand, by connection, with those that have only just passed.
    pub fn standing(&self) -> impl Iterator<Item = &Access> {
        self.told.values().flat_map(|told| &told.coming).map(|announced| &announced.access)
    }

    /// The same for one connection.
    pub fn standing_of(&self, address: AccessAddress) -> impl Iterator<Item = &Access> {
        self.told.get(&address).into_iter().flat_map(|told| &told.coming).map(|announced| &announced.access)
    }

    fn refresh(&mut self, told: &mut Told, updates: &mut Vec<Update>) {
        let now = told.refreshed;
        let mut old = std::mem::take(&mut told.coming);
        let (mut gone, mut added) = (Vec::new(), Vec::new());
        let span = self.horizon.saturating_add(LOOK_BACK);
        for access in forecast(std::slice::from_ref(&told.connection), now - LOOK_BACK, span) {
            while old.front().is_some_and(|first| access.time.seconds_since(first.access.time) > slack_s(&first.access))
            {
                gone.extend(old.pop_front());
            }
            let mut near =
                old.iter().take_while(|old| old.access.time.seconds_since(access.time) <= slack_s(&old.access));
            if let Some(index) = near.position(|old| holds(&old.access, &access)) {
                told.coming.extend(old.remove(index));
            } else if access.time >= now {
                let announced = Announced { id: self.next_id, access };
                self.next_id += 1;
                told.coming.push_back(announced);
                added.push(Update::Access(announced));
            }
        }
        told.coming.make_contiguous().sort_by_key(|announced| announced.access.time);
        updates.extend(gone.into_iter().chain(old).filter(|old| old.access.time >= now).map(Update::Withdrawn));
        updates.append(&mut added);
    }
}

fn differs(a: &Connection, b: &Connection) -> bool {
    let identity = |c: &Connection| (c.kind, c.state, c.phy, c.crc_init, c.history.last().map(|change| change.time));
    let timing = |c: &Connection| (c.interval, c.subrate_factor, c.subevents, c.subevent_interval);
    let hopping = |c: &Connection| (c.algorithm, c.channel_map, c.hop_increment);
    identity(a) != identity(b) || timing(a) != timing(b) || hopping(a) != hopping(b)
}

fn slack_s(announced: &Access) -> f64 {
    (HOLDS_SIGMAS * announced.sigma.as_secs_f64()).max(HOLDS_FLOOR_S)
}

/// Whether a consumer that acts on `announced` still does right by `new`, which is near it in time.
fn holds(announced: &Access, new: &Access) -> bool {
    announced.channel == new.channel
        && (announced.probability - new.probability).abs() <= HOLDS_PROBABILITY
        && new.duration.as_secs_f64() <= announced.duration.as_secs_f64() * HOLDS_GROWTH
        && slack_s(new) <= slack_s(announced) * HOLDS_GROWTH
        && slack_s(announced) <= (slack_s(new) * HOLDS_SHARPENING).max(SHARP_ENOUGH_S)
}
