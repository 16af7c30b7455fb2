//! Connection subrating (Core Vol 6 Part B 4.5.1): only every so-manyth event is used, with continuation events
//! after those that carry data.
//!
//! An unannounced factor is found by a sequential probability ratio test on the events heard, which assumes that
//! most of them are subrated events. One with many continuation events shows in the [profile](super::profile).

use crate::ble::Channel;
use crate::ble::control::MAX_SUBRATE_FACTOR;
use crate::track::sighting::Sighting;
use crate::track::tuning::{MAX_PERIOD, SUBRATED_SHARE, SUBRATING_ACCEPTED, SUBRATING_REJECTED, SUBRATING_WINDOW};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::track) struct Subrating {
    factor: i64,
    /// An event that is used.
    base: i64,
    /// The continuation number, where a PDU gave it.
    pub(super) continuation: Option<u16>,
    /// The event from which it is known to hold. Those up to it say nothing of it.
    known_since: i64,
}

impl Subrating {
    pub const EVERY_EVENT: Self = Self { factor: 1, base: 0, continuation: None, known_since: i64::MIN };

    pub fn new(factor: u16, base: i64) -> Self {
        Self { factor: factor.into(), base, ..Self::EVERY_EVENT }
    }

    pub fn with_continuation(self, continuation: u16) -> Self {
        Self { continuation: Some(continuation), ..self }
    }

    pub fn since(self, event: i64) -> Self {
        Self { known_since: event, ..self }
    }

    pub fn factor(self) -> Option<u16> {
        (self.factor > 1).then_some(self.factor as u16)
    }

    /// How many events after a subrated event this one comes.
    pub(super) fn phase(self, event: i64) -> i64 {
        if self.factor == 1 { 0 } else { (event - self.base).rem_euclid(self.factor) }
    }

    /// Whether an event is used whatever the traffic.
    pub fn uses(self, event: i64) -> bool {
        self.phase(event) == 0
    }

    /// The subrating that the latest of these sightings show.
    pub fn revised(self, sightings: &[Sighting]) -> Self {
        let events = sightings.iter().rev().take(SUBRATING_WINDOW).filter_map(Sighting::event);
        let events: &[i64] = &events.take_while(|&event| event > self.known_since).collect::<Vec<_>>();
        let [newest, earlier @ ..] = events else { return self };
        let is_rejected = self.factor > 1 && self.running_scores(events).any(|score| score < SUBRATING_REJECTED);
        let kept = if is_rejected { Self::EVERY_EVENT.since(*newest) } else { self };
        // The event before may be a continuation event, and the one before that is then a subrated event.
        let divides_a_gap =
            |factor: &u16| earlier.iter().take(2).any(|event| (newest - event) % i64::from(*factor) == 0);
        let longest = earlier.iter().take(2).map(|event| newest - event).max().unwrap_or(0);
        let rivals = (2..=longest.clamp(0, MAX_SUBRATE_FACTOR.into()) as u16).filter(divides_a_gap);
        // CSA#1's own cycle is no subrating.
        let rivals = rivals.filter(|&factor| usize::from(factor) % Channel::DATA_COUNT != 0);
        let mut best = (SUBRATING_ACCEPTED, kept);
        for rival in rivals.map(|factor| Self::new(factor, *newest)) {
            let leads = rival.running_scores(earlier).zip(kept.running_scores(earlier)).map(|(new, old)| new - old);
            let lead = leads.take_while(|&lead| lead > SUBRATING_REJECTED).fold(0.0, f64::max);
            if lead > best.0 {
                best = (lead, rival);
            }
        }
        best.1
    }

    /// The log likelihood ratio, against using every event, of the first one, two, three… events.
    fn running_scores(self, events: &[i64]) -> impl Iterator<Item = f64> {
        let factor = self.factor as f64;
        let other = if self.factor > 1 { ((1.0 - SUBRATED_SHARE) * factor / (factor - 1.0)).ln() } else { 0.0 };
        let subrated = if self.factor > 1 { (SUBRATED_SHARE * factor).ln() } else { 0.0 };
        // An announced continuation event is no evidence against the factor. They can follow each other for long, so
        // where there is a profile of all phases, it is left to tell that they have no end.
        let continuation = match self.continuation.unwrap_or(0) {
            1.. if self.factor <= MAX_PERIOD.into() => self.factor,
            events => events.into(),
        };
        events.iter().scan(0.0, move |score, &event| {
            *score += match self.phase(event) {
                0 => subrated,
                phase if phase <= continuation => 0.0,
                _ => other,
            };
            Some(*score)
        })
    }
}
