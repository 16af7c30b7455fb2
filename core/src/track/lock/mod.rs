//! Following a link whose timing and hopping are known.

mod numbering;
mod recovery;
mod report;
mod updates;

use std::time::Duration;

use super::cusum::Cusum;
pub(super) use report::LOST_BELOW;
use updates::PendingUpdates;

use super::acquisition::Acquired;
use super::backoff::Backoff;
use super::connection::ChangeKind;
use super::history::ChangeLog;
use super::hopping::{CHANNELS, HopEstimator, HopObservations, HopOutcome};
use super::receiver_state::ReceiverState;
use super::setups::Announcement;
use super::sighting::{Sighting, Sightings};
use super::steps::AnchorStep;
use super::subevents::Subevents;
use super::subrating::Subrating;
use super::timing::{AnchorGrid, AnchorTracker, Association, ClockBank, TimingFit};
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
pub(super) struct LinkView<'a> {
    pub address: AccessAddress,
    pub sightings: &'a mut Sightings,
    pub history: &'a mut ChangeLog,
    pub receiver: &'a mut ReceiverState,
}

/// Where a sighting fell.
#[derive(Clone, Copy)]
pub(super) struct EventPlace {
    pub opener: Option<Role>,
    pub anchor: Option<Time>,
    pub expected: Time,
    /// When the next event or subevent may begin.
    pub limit: Time,
}

/// An event that was heard.
#[derive(Clone, Copy)]
struct EventMark {
    event: i64,
    time: Time,
}

pub(super) struct Lock {
    timing: AnchorTracker,
    hopping: HopEstimator,
    subrating: Subrating,
    subevents: Option<Subevents>,
    /// The interval, and the counter of event 0, where a PDU gave them.
    announced_interval: Option<Duration>,
    announced_counter: Option<u16>,
    pending: PendingUpdates,
    /// The last event heard, at its anchor; and the last that was on time and on its channel.
    last: EventMark,
    last_fit: EventMark,
    timing_cusum: Cusum,
    hopping_cusum: Cusum,
    /// The receiver has lost samples, and nothing has fitted since.
    has_lost_samples: bool,
    recovery: Backoff,
    audit: recovery::Audit,
    /// How many events were heard, and how many of those were on time and on their channel.
    events: u64,
    fits: u64,
}

impl Lock {
    pub fn new(
        Acquired { fit, hopping, subrating }: Acquired,
        sightings: &[Sighting],
        receiver: &mut ReceiverState,
    ) -> Self {
        let grid = fit.grid;
        let event = sightings.iter().rev().find_map(|sighting| sighting.event).unwrap_or(0);
        let last = EventMark { event, time: grid.expect(event).time };
        let mut lock = Self {
            timing: AnchorTracker::new(fit, &mut receiver.clocks),
            hopping,
            subrating,
            subevents: None,
            announced_interval: None,
            announced_counter: None,
            pending: PendingUpdates::default(),
            last,
            last_fit: EventMark { time: sightings.last().map_or(last.time, |sighting| sighting.time), ..last },
            timing_cusum: Cusum::OF_TIMING,
            hopping_cusum: Cusum::OF_HOPPING,
            has_lost_samples: false,
            recovery: Backoff::default(),
            audit: recovery::Audit::default(),
            events: 0,
            fits: 0,
        };
        lock.find_subevents(sightings, &grid);
        lock
    }

    /// Locks at once if the newest sighting is where the announcement puts it.
    pub fn announced(
        announcement: &Announcement,
        sightings: &mut [Sighting],
        receiver: &mut ReceiverState,
    ) -> Option<Self> {
        let (setup, sighting) = (announcement.setup, sightings.last_mut()?);
        let period = setup.interval.as_secs_f64() * (1.0 + receiver.skew());
        let (event, sequence) = announcement.account_for(sighting, period)?;
        sighting.event = Some(event);
        let (fit, subrating) = (TimingFit::announced(event, sighting.likely_anchor(), period), Subrating::EVERY_EVENT);
        sightings.iter_mut().rev().skip(1).for_each(|earlier| earlier.event = None);
        let observations = HopObservations { sightings, listened: receiver.listening.usual(), subrating };
        let found = Acquired { fit, hopping: HopEstimator::announced(sequence, setup.map, &observations), subrating };
        let lock = Self::new(found, sightings, receiver);
        Some(Self { announced_interval: Some(setup.interval), announced_counter: Some(setup.counter), ..lock })
    }

    pub fn release(self, clocks: &mut ClockBank) {
        self.timing.release(clocks);
    }

    /// Takes the link's next sighting. Gives its place, and any shift that it brought to light.
    pub fn follow(&mut self, mut sighting: Sighting, link: &mut LinkView) -> (Option<EventPlace>, Option<AnchorStep>) {
        self.apply_updates(&sighting, link);
        let grid = self.timing.grid(&link.receiver.clocks);
        let association = grid.place(&sighting);
        let is_on_time = association.is_some_and(|association| association.is_on_time());
        if !is_on_time && let Some(placed) = self.take_subevent(&sighting, &grid) {
            return (Some(placed), None);
        }
        let is_echo = |before: &Sighting| {
            before.channel == sighting.channel && before.event == Some(self.last.event)
                || sighting.time.seconds_since(before.time) < SIMULTANEOUS_S
        };
        if association.is_some_and(|association| association.event == self.last.event)
            && link.sightings.last().is_some_and(is_echo)
        {
            return (None, None);
        }
        // A packet that is neither on time nor on its channel has nothing to say for itself.
        let association = association.filter(|association| {
            association.event > self.last.event
                && (is_on_time || !self.has_lost_samples && self.hopping.allows(association.event, sighting.channel))
        });
        sighting.event = association.map(|association| association.event);
        link.sightings.push(sighting);
        match association {
            Some(association) => self.take_event(&sighting, association, link),
            None => self.timing_cusum.miss(sighting.time, sighting.is_damaged),
        }
        let shift = self.watch(link);
        (association.map(|association| self.placed(association, &grid)), shift)
    }

    fn placed(&self, Association { event, opener, anchor, expected }: Association, grid: &AnchorGrid) -> EventPlace {
        let next = match &self.subevents {
            Some(subevents) => expected.time.plus_seconds(subevents.spacing()),
            None => grid.expect(event + 1).time,
        };
        EventPlace { opener, anchor, expected: expected.time, limit: next - GUARD }
    }

    fn take_subevent(&mut self, sighting: &Sighting, grid: &AnchorGrid) -> Option<EventPlace> {
        self.subevents.take_if(|subevents| !subevents.has_room_for(sighting));
        let subevents = self.subevents.as_mut().filter(|_| !self.has_lost_samples)?;
        let (start, expected) = subevents.take(sighting, grid)?;
        let opener = if start == sighting.time { Role::Central } else { Role::Peripheral };
        let limit = expected.plus_seconds(subevents.spacing()) - GUARD;
        Some(EventPlace { opener: Some(opener), anchor: Some(start), expected, limit })
    }

    fn take_event(&mut self, sighting: &Sighting, association: Association, link: &mut LinkView) {
        let Association { event, opener, anchor, expected } = association;
        let gap = event - self.last.event;
        self.last = EventMark { event, time: anchor.unwrap_or(expected.time) };
        self.events += 1;
        if let Some(anchor) = anchor {
            self.timing.update(event, anchor, association.is_surprising(), &mut link.receiver.clocks);
        }
        if let Some(subevents) = &mut self.subevents {
            subevents.count(0);
        }
        // A step of just the reply's delay would make every central pass for the peripheral.
        let is_contradicted = opener == Some(Role::Peripheral) && sighting.from_central > SURELY_CENTRAL;
        let is_on_time = association.is_on_time() && !is_contradicted;
        if is_on_time {
            self.timing_cusum.fit();
        } else {
            self.timing_cusum
                .miss(sighting.time, is_contradicted || sighting.is_damaged || sighting.from_central < 0.5);
        }
        if self.learn_hopping(sighting, link) && is_on_time {
            (self.last_fit, self.has_lost_samples) = (EventMark { event, time: sighting.time }, false);
            self.fits += 1;
            self.pending.drop_contradicted(event);
            link.receiver.steps.note_fit(sighting.time);
        }
        // A gap far longer than usual is what the start of subrating looks like.
        let is_sparse = || {
            self.subrating.factor().is_none()
                && gap as f64 * self.hopping.predictor().share(sighting.listened) > LONG_GAP
        };
        if !self.subrating.uses(event)
            || self.events.is_multiple_of(CADENCE_EVERY)
            || gap > LONG_GAP as i64 && is_sparse()
        {
            self.revise_cadence(sighting.time, link);
        }
    }

    /// Says whether the newest sighting was on its channel.
    fn learn_hopping(&mut self, sighting: &Sighting, link: &mut LinkView) -> bool {
        let is_tracking = !self.is_failing();
        match self.hopping.learn(&link.observations(self.subrating), is_tracking) {
            HopOutcome::Explained => self.hopping_cusum.fit(),
            HopOutcome::NewMap(since) => self.note_new_map(since, link),
            HopOutcome::Unexplained => {
                // A pattern knows nothing of a channel until it has been listened to for a cycle.
                let cycle = CHANNELS as f64 * self.timing.grid(&link.receiver.clocks).period();
                let watched = link.receiver.listening.throughout(sighting.time.plus_seconds(-cycle));
                if self.hopping.predictor().posterior().is_some() || watched.contains(sighting.channel) {
                    self.hopping_cusum.miss(sighting.time, sighting.is_damaged);
                }
                return false;
            }
        }
        true
    }

    fn note_new_map(&mut self, since: i64, link: &mut LinkView) {
        let time = self.timing.grid(&link.receiver.clocks).expect(since).time;
        link.history.push(time, ChangeKind::ChannelMap, false);
        self.hopping_cusum.reset();
    }

    fn revise_cadence(&mut self, time: Time, link: &mut LinkView) {
        let before = self.subrating.factor();
        self.subrating = self.subrating.revised(link.sightings);
        if self.subrating.factor() != before {
            link.history.push_subrate(time);
            self.hopping.review(&link.observations(self.subrating));
        }
    }

    /// The receiver has lost an unknown number of samples.
    pub fn note_lost_samples(&mut self) {
        self.has_lost_samples = true;
    }

    fn is_failing(&self) -> bool {
        self.has_lost_samples || self.timing_cusum.has_alarm() || self.hopping_cusum.has_alarm()
    }

    pub fn has_subevents(&self) -> bool {
        self.subevents.is_some()
    }
}

impl LinkView<'_> {
    fn observations(&self, subrating: Subrating) -> HopObservations<'_> {
        HopObservations { sightings: self.sightings, listened: self.receiver.listening.usual(), subrating }
    }
}
