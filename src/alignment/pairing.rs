//! From one guessed tie, pairing packet after packet while a filter keeps up with the clocks.

use std::collections::HashMap;

use super::drift::{DriftFilter, RatePrior, Tie};
use super::heard::PacketDigest;
use crate::ble::{AccessAddress, Channel};
use crate::clock::ClockNoise;
use crate::time::Time;

/// A packet is looked for this many standard deviations either side of where it is expected.
const GATE_SIGMAS: f64 = 4.0;

/// How badly a pair of clocks is assumed to behave.
#[derive(Clone, Copy)]
pub(super) struct Tolerance {
    noise: ClockNoise,
    rate: RatePrior,
}

impl Tolerance {
    /// Covers crystals, and an Ubertooth's count of bits.
    pub const TIGHT: Self =
        Self { noise: ClockNoise::from_sigmas(5e-6, 80e-6, 0.0), rate: RatePrior { mean: 0.0, sigma: 150e-6 } };
    /// Covers stamps of whole blocks, and counts of bits that are off by parts per thousand.
    pub const LOOSE: Self = Self { noise: ClockNoise::from_sigmas(150e-6, 800e-6, 0.0), rate: RatePrior::UNKNOWN };
}

/// A stretch of one capture, indexed for finding the twins of another's packets.
pub(super) struct Index {
    by_place: HashMap<(AccessAddress, Channel), Vec<PacketDigest>>,
    first: Time,
    last: Time,
}

impl Index {
    pub fn new(sightings: &[PacketDigest]) -> Self {
        let mut by_place = HashMap::<_, Vec<_>>::new();
        for sighting in sightings {
            by_place.entry(sighting.place).or_default().push(*sighting);
        }
        let time = |sighting: Option<&PacketDigest>| sighting.map_or(Time::ZERO, |sighting| sighting.time);
        Self { by_place, first: time(sightings.first()), last: time(sightings.last()) }
    }

    /// The packets with the same address and channel, in order of time.
    pub fn beside(&self, sighting: &PacketDigest) -> &[PacketDigest] {
        self.by_place.get(&sighting.place).map_or(&[], Vec::as_slice)
    }
}

/// What became of one packet under a guess.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    /// The other capture has it, at this time.
    Paired(Time),
    Missing,
    /// It falls before or after the other capture.
    Outside,
}

/// Walks away from a tie, in either direction.
#[derive(Clone, Copy)]
pub(super) struct PacketPairer<'a> {
    index: &'a Index,
    filter: DriftFilter,
}

impl<'a> PacketPairer<'a> {
    pub fn new(index: &'a Index, start: Tie, tolerance: Tolerance) -> Self {
        Self { index, filter: DriftFilter::new(start, tolerance.rate, tolerance.noise) }
    }

    pub fn step(&mut self, sighting: &PacketDigest) -> Outcome {
        let (expected, sigma) = self.filter.predict(sighting.time);
        let (earliest, latest) =
            (expected.plus_seconds(-GATE_SIGMAS * sigma), expected.plus_seconds(GATE_SIGMAS * sigma));
        if latest < self.index.first || earliest > self.index.last {
            return Outcome::Outside;
        }
        let beside = self.index.beside(sighting);
        let twin = (beside[beside.partition_point(|other| other.time < earliest)..].iter())
            .take_while(|other| other.time <= latest)
            .filter(|other| other.content.could_be(sighting.content))
            .min_by_key(|other| other.time.as_nanos().abs_diff(expected.as_nanos()));
        twin.map_or(Outcome::Missing, |twin| {
            self.filter.update(Tie { own: sighting.time, reference: twin.time });
            Outcome::Paired(twin.time)
        })
    }
}
