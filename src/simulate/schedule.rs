//! Which of a link's events take place: subrating, continuation, skipping, and a central's colliding links.

use std::cmp::Reverse;

use rand::Rng;

use super::connection;
use super::emission::AirWindow;
use super::link::{ScheduledEvent, SimulatedLink};

/// Where an event depends on those before it, the walk through them starts afresh this often, so that a late
/// part of a scene costs no more than an early one. SN and NESN may jump there.
const WALK_EVENTS: u64 = 1 << 16;

/// The events of `link` around `view`'s time, on any channel. `links` are all those of the scene.
pub(super) fn events<'a>(
    link: &'a SimulatedLink,
    links: &'a [SimulatedLink],
    view: AirWindow,
) -> Box<dyn Iterator<Item = ScheduledEvent<'a>> + Send + 'a> {
    let is_plain = link.plan.skip == 0.0
        && link.plan.central.name.is_none()
        && link.epochs.iter().all(|epoch| epoch.continuation == 0)
        && !(link.epochs.iter().any(|epoch| epoch.is_update) && link.epochs.iter().any(|epoch| epoch.subrate > 1));
    if is_plain {
        return Box::new(link.due(view).filter(|event| event.epoch.is_on_beat(event.number)));
    }
    let Some(first) = link.due(view).next().map(|event| event.number) else { return Box::new(std::iter::empty()) };
    let start = first - first % WALK_EVENTS;
    let from = link.epoch_of(start).anchor(start).min(view.from);
    let mut walk = EventWalk { link, rivals: rivals(link, links), exchanges: 0, continued_until: 0 };
    Box::new(
        (link.due(AirWindow { from, ..view }).filter(move |event| event.number >= start))
            .filter_map(move |event| walk.step(event))
            .filter(move |event| event.number >= first),
    )
}

fn rivals<'a>(link: &SimulatedLink, links: &'a [SimulatedLink]) -> Vec<&'a SimulatedLink> {
    let Some(name) = &link.plan.central.name else { return Vec::new() };
    links.iter().filter(|other| other.plan.central.name.as_ref() == Some(name) && other.seed != link.seed).collect()
}

struct EventWalk<'a> {
    link: &'a SimulatedLink,
    rivals: Vec<&'a SimulatedLink>,
    exchanges: u64,
    /// The first event that earlier data does not keep in use.
    continued_until: u64,
}

impl<'a> EventWalk<'a> {
    fn step(&mut self, due: ScheduledEvent<'a>) -> Option<ScheduledEvent<'a>> {
        let (link, number) = (self.link, due.number);
        if number.is_multiple_of(WALK_EVENTS) {
            (self.exchanges, self.continued_until) = (0, 0);
        }
        let is_instant = |number| link.epoch_of(number).is_update && link.epoch_of(number).first_event == number;
        let is_extra = number < self.continued_until || is_instant(number) || is_instant(number + 1);
        if !(is_extra || due.epoch.is_on_beat(number)) || self.is_skipped(&due) || self.loses(&due) {
            return None;
        }
        let event =
            ScheduledEvent { is_answered: due.is_answered || is_extra, earlier_exchanges: self.exchanges, ..due };
        self.exchanges += u64::from(event.is_answered);
        if event.epoch.continuation > 0 && connection::carries_data(link, &event) {
            self.continued_until = number + 1 + u64::from(event.epoch.continuation);
        }
        Some(event)
    }

    /// An event with a control PDU is never left out.
    fn is_skipped(&self, event: &ScheduledEvent) -> bool {
        let link = self.link;
        link.plan.skip > 0.0
            && !link.announcements.contains_key(&event.number)
            && link.seed.named("skips").child(event.number).random().random_bool(link.plan.skip)
    }

    /// Whether an event of a higher rank has reserved any of its slot. That one may have lost its own.
    fn loses(&self, event: &ScheduledEvent) -> bool {
        let rank = |link: &SimulatedLink, event: &ScheduledEvent| {
            let is_announcing = link.announcements.contains_key(&event.number);
            (is_announcing, link.plan.central.priority, Reverse(event.anchor), link.address)
        };
        self.rivals.iter().any(|rival| {
            let (from, until) = (event.anchor - rival.plan.central.slot, event.anchor + self.link.plan.central.slot);
            rival.due(AirWindow { from, until, channels: event.epoch.map }).any(|other| {
                let may_be_used = other.epoch.continuation > 0 || other.epoch.is_on_beat(other.number);
                may_be_used
                    && from < other.anchor
                    && other.anchor < until
                    && rank(rival, &other) > rank(self.link, event)
            })
        })
    }
}
