//! Subrating: a connection that uses only every so-manyth event.

use super::sighting::Sighting;
use crate::ble::Channel;
use crate::ble::control::MAX_SUBRATE_FACTOR;

/// How many of the latest events are weighed.
const WINDOW: usize = 48;
/// The share of a subrated connection's events that are not continuation events.
const ON_BEAT: f64 = 0.8;
/// In nats. A plain connection is tested at every event, and must not pass by chance.
const CONVINCING: f64 = 17.0;
const REFUTED: f64 = -8.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Subrating {
    factor: i64,
    /// An event that is used.
    base: i64,
    /// The share of used events that a continuation event follows.
    continued: f64,
    /// The event in which it was announced. Those up to it say nothing of it.
    announced_in: i64,
}

impl Subrating {
    pub(super) const EVERY_EVENT: Self = Self { factor: 1, base: 0, continued: 0.0, announced_in: i64::MIN };

    pub(super) fn new(factor: u16, base: i64) -> Self {
        Self { factor: factor.into(), base, ..Self::EVERY_EVENT }
    }

    pub(super) fn announced(factor: u16, base: i64, announced_in: i64) -> Self {
        Self { announced_in, ..Self::new(factor, base) }
    }

    pub(super) fn factor(self) -> Option<u16> {
        (self.factor > 1).then_some(self.factor as u16)
    }

    fn beat(self, event: i64) -> i64 {
        (event - self.base).rem_euclid(self.factor)
    }

    pub(super) fn uses(self, event: i64) -> bool {
        self.factor == 1 || self.beat(event) == 0
    }

    /// The probability that this event is used.
    pub fn attendance(self, event: i64) -> f64 {
        match self.beat(event) {
            0 => 1.0,
            1 => self.continued,
            _ => 0.0,
        }
    }

    /// The cadence that the latest of these sightings show.
    pub(super) fn revised(self, sightings: &[Sighting]) -> Self {
        let events = sightings.iter().rev().take(WINDOW).filter_map(|sighting| sighting.event);
        let events: &[i64] = &events.take_while(|&event| event > self.announced_in).collect::<Vec<_>>();
        let [newest, earlier @ ..] = events else { return self };
        let is_refuted = self.factor > 1 && self.running_scores(events).any(|score| score < REFUTED);
        let kept = if is_refuted { Self::EVERY_EVENT } else { self };
        // The event before may be a continuation event, and the one before that is then on the beat.
        let divides_a_gap =
            |factor: &u16| earlier.iter().take(2).any(|event| (newest - event) % i64::from(*factor) == 0);
        let longest = earlier.iter().take(2).map(|event| newest - event).max().unwrap_or(0);
        let rivals = (2..=longest.clamp(0, MAX_SUBRATE_FACTOR.into()) as u16).filter(divides_a_gap);
        // CSA#1's own cycle is no subrating.
        let rivals = rivals.filter(|&factor| usize::from(factor) % Channel::DATA_COUNT != 0);
        let mut best = (CONVINCING, kept);
        for rival in rivals.map(|factor| Self::new(factor, *newest)) {
            let leads = rival.running_scores(earlier).zip(kept.running_scores(earlier)).map(|(new, old)| new - old);
            let lead = leads.take_while(|&lead| lead > REFUTED).fold(0.0, f64::max);
            if lead > best.0 {
                best = (lead, rival);
            }
        }
        best.1.with_continuations(events)
    }

    /// How much likelier it makes the first one, two, three… events than using every event does.
    fn running_scores(self, events: &[i64]) -> impl Iterator<Item = f64> {
        let factor = self.factor as f64;
        let off_beat = if self.factor > 1 { ((1.0 - ON_BEAT) * factor / (factor - 1.0)).ln() } else { 0.0 };
        let on_beat = if self.factor > 1 { (ON_BEAT * factor).ln() } else { 0.0 };
        events.iter().scan(0.0, move |score, &event| {
            *score += if self.uses(event) { on_beat } else { off_beat };
            Some(*score)
        })
    }

    fn with_continuations(self, events: &[i64]) -> Self {
        if self.factor == 1 {
            return self;
        }
        let count = |beat: i64| events.iter().filter(|&&event| self.beat(event) == beat).count() as f64;
        Self { continued: (count(1) / count(0).max(1.0)).min(1.0), ..self }
    }
}
