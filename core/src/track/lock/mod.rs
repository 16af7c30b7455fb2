//! Following a link whose timing and hopping are known.

mod doubt;
mod notices;
mod numbering;
mod recovery;
mod report;

use std::time::Duration;

use doubt::Doubt;
use notices::Notices;
pub(super) use report::LOST_BELOW;

use super::acquisition::Found;
use super::backoff::Backoff;
use super::cadence::Cadence;
use super::connection::ChangeKind;
use super::context::Context;
use super::history::History;
use super::hopping::{CHANNELS, Hopping, Record, Verdict};
use super::setups::Announcement;
use super::sighting::{Sighting, Sightings};
use super::steps::Shift;
use super::subevents::Subevents;
use super::timing::{Clocks, Fit, Placing, Timeline, Timing};
use crate::ble::AccessAddress;
use crate::packet::Role;
use crate::time::Time;

/// Sightings this close together are one packet, heard on two channels.
const SIMULTANEOUS_S: f64 = 30e-6;
/// An event is over this long before the next, or subevent, begins.
const GUARD: Duration = Duration::from_micros(50);
/// The cadence is revised after so many events, and after any that is off its beat.
const CADENCE_EVERY: u64 = 8;
/// In usual gaps between sightings.
const LONG_GAP: f64 = 4.0;
/// Headers that are this sure of the central cast doubt on a timing that says otherwise.
const SURELY_CENTRAL: f32 = 0.95;

/// What a link lends its lock for each sighting.
pub(super) struct Parts<'a> {
    pub address: AccessAddress,
    pub sightings: &'a mut Sightings,
    pub history: &'a mut History,
    pub context: &'a mut Context,
}

/// Where a sighting fell.
#[derive(Clone, Copy)]
pub(super) struct Placed {
    pub opener: Option<Role>,
    pub anchor: Option<Time>,
    pub expected: Time,
    /// When the next event or subevent may begin.
    pub limit: Time,
}

/// An event that was heard.
#[derive(Clone, Copy)]
struct Mark {
    event: i64,
    time: Time,
}

pub(super) struct Lock {
    timing: Timing,
    hopping: Hopping,
    cadence: Cadence,
    subevents: Option<Subevents>,
    /// The interval, and the counter of event 0, where a PDU gave them.
    announced_interval: Option<Duration>,
    announced_counter: Option<u16>,
    notices: Notices,
    /// The last event heard, at its anchor; and the last that was on time and on its channel.
    last: Mark,
    last_fit: Mark,
    timing_doubt: Doubt,
    hopping_doubt: Doubt,
    /// The receiver has lost samples, and nothing has fitted since.
    is_adrift: bool,
    recovery: Backoff,
    audit: recovery::Audit,
    /// How many events were heard, and how many of those were on time and on their channel.
    events: u64,
    fits: u64,
}

impl Lock {
    pub fn new(Found { fit, hopping, cadence }: Found, sightings: &[Sighting], context: &mut Context) -> Self {
        let timeline = fit.timeline;
        let event = sightings.iter().rev().find_map(|sighting| sighting.event).unwrap_or(0);
        let last = Mark { event, time: timeline.expect(event).time };
        let mut lock = Self {
            timing: Timing::new(fit, &mut context.clocks),
            hopping,
            cadence,
            subevents: None,
            announced_interval: None,
            announced_counter: None,
            notices: Notices::default(),
            last,
            last_fit: Mark { time: sightings.last().map_or(last.time, |sighting| sighting.time), ..last },
            timing_doubt: Doubt::OF_TIMING,
            hopping_doubt: Doubt::OF_HOPPING,
            is_adrift: false,
            recovery: Backoff::default(),
            audit: recovery::Audit::default(),
            events: 0,
            fits: 0,
        };
        lock.find_subevents(sightings, &timeline);
        lock
    }

    /// Locks at once if the newest sighting is where the announcement puts it.
    pub fn announced(announcement: &Announcement, sightings: &mut [Sighting], context: &mut Context) -> Option<Self> {
        let (setup, sighting) = (announcement.setup, sightings.last_mut()?);
        let period = setup.interval.as_secs_f64() * (1.0 + context.skew());
        let (event, rule) = announcement.account_for(sighting, period)?;
        sighting.event = Some(event);
        let (fit, cadence) = (Fit::announced(event, sighting.likely_anchor(), period), Cadence::EVERY_EVENT);
        sightings.iter_mut().rev().skip(1).for_each(|earlier| earlier.event = None);
        let record = Record { sightings, listened: context.listening.usual(), cadence };
        let found = Found { fit, hopping: Hopping::announced(rule, setup.map, &record), cadence };
        let lock = Self::new(found, sightings, context);
        Some(Self { announced_interval: Some(setup.interval), announced_counter: Some(setup.counter), ..lock })
    }

    pub fn release(self, clocks: &mut Clocks) {
        self.timing.release(clocks);
    }

    /// Takes the link's next sighting. Gives its place, and any shift that it brought to light.
    pub fn follow(&mut self, mut sighting: Sighting, parts: &mut Parts) -> (Option<Placed>, Option<Shift>) {
        self.honour_notices(&sighting, parts);
        let timeline = self.timing.timeline(&parts.context.clocks);
        let placing = timeline.place(&sighting);
        let is_on_time = placing.is_some_and(|placing| placing.is_on_time());
        if !is_on_time && let Some(placed) = self.take_subevent(&sighting, &timeline) {
            return (Some(placed), None);
        }
        let is_echo = |before: &Sighting| {
            before.channel == sighting.channel && before.event == Some(self.last.event)
                || sighting.time.seconds_since(before.time) < SIMULTANEOUS_S
        };
        if placing.is_some_and(|placing| placing.event == self.last.event)
            && parts.sightings.last().is_some_and(is_echo)
        {
            return (None, None);
        }
        // A packet that is neither on time nor on its channel has nothing to say for itself.
        let placing = placing.filter(|placing| {
            placing.event > self.last.event
                && (is_on_time || !self.is_adrift && self.hopping.allows(placing.event, sighting.channel))
        });
        sighting.event = placing.map(|placing| placing.event);
        parts.sightings.push(sighting);
        match placing {
            Some(placing) => self.take_event(&sighting, placing, parts),
            None => self.timing_doubt.miss(sighting.time, sighting.is_damaged),
        }
        let shift = self.watch(parts);
        (placing.map(|placing| self.placed(placing, &timeline)), shift)
    }

    fn placed(&self, Placing { event, opener, anchor, expected }: Placing, timeline: &Timeline) -> Placed {
        let next = match &self.subevents {
            Some(subevents) => expected.time.plus_seconds(subevents.spacing()),
            None => timeline.expect(event + 1).time,
        };
        Placed { opener, anchor, expected: expected.time, limit: next - GUARD }
    }

    fn take_subevent(&mut self, sighting: &Sighting, timeline: &Timeline) -> Option<Placed> {
        self.subevents.take_if(|subevents| !subevents.has_room_for(sighting));
        let subevents = self.subevents.as_mut().filter(|_| !self.is_adrift)?;
        let (start, expected) = subevents.take(sighting, timeline)?;
        let opener = if start == sighting.time { Role::Central } else { Role::Peripheral };
        let limit = expected.plus_seconds(subevents.spacing()) - GUARD;
        Some(Placed { opener: Some(opener), anchor: Some(start), expected, limit })
    }

    fn take_event(&mut self, sighting: &Sighting, placing: Placing, parts: &mut Parts) {
        let Placing { event, opener, anchor, expected } = placing;
        let gap = event - self.last.event;
        self.last = Mark { event, time: anchor.unwrap_or(expected.time) };
        self.events += 1;
        if let Some(anchor) = anchor {
            self.timing.update(event, anchor, placing.is_surprising(), &mut parts.context.clocks);
        }
        if let Some(subevents) = &mut self.subevents {
            subevents.count(0);
        }
        // A step of just the reply's delay would make every central pass for the peripheral.
        let is_belied = opener == Some(Role::Peripheral) && sighting.from_central > SURELY_CENTRAL;
        let is_on_time = placing.is_on_time() && !is_belied;
        if is_on_time {
            self.timing_doubt.fit();
        } else {
            self.timing_doubt.miss(sighting.time, is_belied || sighting.is_damaged || sighting.from_central < 0.5);
        }
        if self.learn_hopping(sighting, parts) && is_on_time {
            (self.last_fit, self.is_adrift) = (Mark { event, time: sighting.time }, false);
            self.fits += 1;
            self.notices.drop_belied(event);
            parts.context.steps.note_fit(sighting.time);
        }
        // A gap far longer than usual is what the start of subrating looks like.
        let is_sparse = || {
            self.cadence.factor().is_none() && gap as f64 * self.hopping.outlook().share(sighting.listened) > LONG_GAP
        };
        if !self.cadence.uses(event)
            || self.events.is_multiple_of(CADENCE_EVERY)
            || gap > LONG_GAP as i64 && is_sparse()
        {
            self.revise_cadence(sighting.time, parts);
        }
    }

    /// Says whether the newest sighting was on its channel.
    fn learn_hopping(&mut self, sighting: &Sighting, parts: &mut Parts) -> bool {
        let is_calm = !self.is_troubled();
        match self.hopping.learn(&parts.record(self.cadence), is_calm) {
            Verdict::Explained => self.hopping_doubt.fit(),
            Verdict::NewMap(since) => self.note_new_map(since, parts),
            Verdict::Unexplained => {
                // A pattern knows nothing of a channel until it has been listened to for a cycle.
                let cycle = CHANNELS as f64 * self.timing.timeline(&parts.context.clocks).period();
                let watched = parts.context.listening.throughout(sighting.time.plus_seconds(-cycle));
                if self.hopping.outlook().belief().is_some() || watched.contains(sighting.channel) {
                    self.hopping_doubt.miss(sighting.time, sighting.is_damaged);
                }
                return false;
            }
        }
        true
    }

    fn note_new_map(&mut self, since: i64, parts: &mut Parts) {
        let time = self.timing.timeline(&parts.context.clocks).expect(since).time;
        parts.history.push(time, ChangeKind::ChannelMap, false);
        self.hopping_doubt.dispel();
    }

    fn revise_cadence(&mut self, time: Time, parts: &mut Parts) {
        let before = self.cadence.factor();
        self.cadence = self.cadence.revised(parts.sightings);
        if self.cadence.factor() != before {
            parts.history.push_subrate(time);
            self.hopping.review(&parts.record(self.cadence));
        }
    }

    /// The receiver has lost an unknown number of samples.
    pub fn set_adrift(&mut self) {
        self.is_adrift = true;
    }

    fn is_troubled(&self) -> bool {
        self.is_adrift || self.timing_doubt.is_grave() || self.hopping_doubt.is_grave()
    }

    pub fn has_subevents(&self) -> bool {
        self.subevents.is_some()
    }
}

impl Parts<'_> {
    fn record(&self, cadence: Cadence) -> Record<'_> {
        Record { sightings: self.sightings, listened: self.context.listening.usual(), cadence }
    }
}
