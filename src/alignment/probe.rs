//! Finding one true tie between two captures.
//!
//! Traffic is periodic, so many offsets pair many packets. Each offset that one packet suggests is
//! tried on its neighbours, and the best is believed only if it clearly beats its rivals.

use std::collections::BTreeMap;

use super::Unaligned;
use super::drift::Tie;
use super::heard::PacketDigest;
use super::pairing::{Index, Outcome, PacketPairer, Tolerance};
use crate::ble::AccessAddress;

pub(super) const LEAST_PAIRS: usize = 8;
/// Where seeds are taken, as shares of a probe: most near its ends, where a short overlap lies.
const SEED_PLACES: [f64; 8] = [0.0, 0.01, 0.04, 0.33, 0.67, 0.96, 0.99, 1.0];
/// This many more are chosen for being rare.
const RARE_SEEDS: usize = 4;
/// A seed's guesses beyond this many cost time and add nothing: its traffic is merely periodic.
const MOST_GUESSES_KEPT: usize = 2048;
/// A guess is dropped once it has missed this many packets, plus two for each that it paired.
const PATIENCE: usize = 12;
/// The share of a probe, where it overlaps the other capture, that must find its twins.
const LEAST_PAIRED_SHARE: f64 = 0.35;
/// A rival is beaten if, of some kind of packet, it pairs less than this part of the best's share,
const BEATEN_BELOW: f64 = 0.7;
/// and the difference is this many standard deviations.
const BEATEN_SIGMAS: f64 = 3.0;
/// One exchange can pair by chance.
const PACKETS_PER_EXCHANGE: usize = 2;
/// So many pairs on one channel span several periods of CSA#1, whose repeats would show as rivals.
const PAIRS_THAT_SHOW_A_PERIOD: usize = 10;

/// Consecutive packets of one capture, to be found in the other.
pub(super) struct Probe<'a> {
    pub index: &'a Index,
    pub sightings: &'a [PacketDigest],
    pub tolerance: Tolerance,
}

/// An offset, and what it makes of each packet of a probe.
struct OffsetGuess {
    tie: Tie,
    outcomes: Vec<Outcome>,
    tally: PairTally,
}

/// Of the packets that fall inside the other capture, those with and without a twin there.
#[derive(Clone, Copy, Default)]
struct PairTally {
    paired: usize,
    missed: usize,
}

impl PairTally {
    fn count(&mut self, outcome: Outcome) {
        self.paired += usize::from(matches!(outcome, Outcome::Paired(_)));
        self.missed += usize::from(outcome == Outcome::Missing);
    }

    fn total(self) -> f64 {
        (self.paired + self.missed) as f64
    }

    fn share(self) -> f64 {
        self.paired as f64 / self.total()
    }

    fn is_credible(self) -> bool {
        self.paired >= LEAST_PAIRS && self.share() >= LEAST_PAIRED_SHARE
    }

    /// The share, discounted where the overlap is short. The count would favour the longest overlap.
    fn merit(self) -> f64 {
        self.paired as f64 / (self.total() + 2.0 * LEAST_PAIRS as f64)
    }

    fn beats(self, other: Self) -> bool {
        let pooled = (self.paired + other.paired) as f64 / (self.total() + other.total());
        let sigma = (pooled * (1.0 - pooled) * (1.0 / self.total() + 1.0 / other.total())).sqrt();
        other.share() < BEATEN_BELOW * self.share() && self.share() - other.share() > BEATEN_SIGMAS * sigma
    }
}

impl Probe<'_> {
    pub fn best_tie(&self) -> Result<Tie, Unaligned> {
        let guesses: Vec<_> = self.seeds().into_iter().flat_map(|seed| self.guesses(seed)).collect();
        let credible = guesses.iter().filter(|guess| guess.tally.is_credible());
        let best = credible.max_by(|a, b| a.tally.merit().total_cmp(&b.tally.merit()));
        let best = best.ok_or(Unaligned::NothingInCommon)?;
        let is_clear = self.is_distinctive(best) && !guesses.iter().any(|other| self.are_rivals(best, other));
        if is_clear { Ok(best.tie) } else { Err(Unaligned::Ambiguous) }
    }

    fn twins(&self, seed: usize) -> impl Iterator<Item = &PacketDigest> {
        let seed = self.sightings[seed];
        self.index.beside(&seed).iter().filter(move |other| other.content.could_be(seed.content))
    }

    /// Several, since the other capture may have missed any one.
    fn seeds(&self) -> Vec<usize> {
        let mut seeds: Vec<_> = (0..self.sightings.len()).collect();
        seeds.sort_by_cached_key(|&seed| self.twins(seed).count().checked_sub(1).unwrap_or(usize::MAX));
        seeds.truncate(RARE_SEEDS);
        seeds.extend(SEED_PLACES.map(|place| (place * (self.sightings.len() - 1) as f64).round() as usize));
        seeds.sort_unstable();
        seeds.dedup();
        seeds
    }

    fn guesses(&self, seed: usize) -> impl Iterator<Item = OffsetGuess> {
        let own = self.sightings[seed].time;
        let ties = self.twins(seed).map(move |twin| Tie { own, reference: twin.time });
        ties.filter_map(move |tie| self.try_tie(seed, tie)).take(MOST_GUESSES_KEPT)
    }

    /// Works outwards from the seed, so that the rate is learned before the gaps grow long.
    fn try_tie(&self, seed: usize, tie: Tie) -> Option<OffsetGuess> {
        let mut followers = [PacketPairer::new(self.index, tie, self.tolerance); 2];
        let mut outcomes = vec![Outcome::Outside; self.sightings.len()];
        outcomes[seed] = Outcome::Paired(tie.reference);
        let mut tally = PairTally { paired: 1, missed: 0 };
        for distance in 1..self.sightings.len() {
            for (follower, position) in followers.iter_mut().zip([seed.wrapping_sub(distance), seed + distance]) {
                if let Some(sighting) = self.sightings.get(position) {
                    outcomes[position] = follower.step(sighting);
                    tally.count(outcomes[position]);
                }
            }
            if tally.missed > PATIENCE + 2 * tally.paired {
                return None;
            }
        }
        Some(OffsetGuess { tie, outcomes, tally })
    }

    fn tallies<K: Ord>(&self, guess: &OffsetGuess, key: impl Fn(&PacketDigest) -> K) -> BTreeMap<K, PairTally> {
        let mut tallies = BTreeMap::<K, PairTally>::new();
        for (sighting, &outcome) in self.sightings.iter().zip(&guess.outcomes) {
            tallies.entry(key(sighting)).or_default().count(outcome);
        }
        tallies
    }

    /// A slip keeps a CSA#1 link's empty packets paired, so they must not drown out the others.
    fn by_kind(&self, guess: &OffsetGuess) -> BTreeMap<(AccessAddress, bool), PairTally> {
        self.tallies(guess, |sighting| (sighting.place.0, sighting.content.has_payload()))
    }

    /// A few empty packets of one link fit just as well one period later, beyond the other capture's
    /// end, where no rival can be seen.
    fn is_distinctive(&self, guess: &OffsetGuess) -> bool {
        let is_paired = |tally: &PairTally| tally.paired > PACKETS_PER_EXCHANGE && tally.share() >= LEAST_PAIRED_SHARE;
        let kinds: Vec<_> = self.by_kind(guess).into_iter().filter(|(_, tally)| is_paired(tally)).collect();
        kinds.len() >= 2
            || kinds.iter().any(|((_, has_payload), _)| *has_payload)
            || (self.tallies(guess, |sighting| sighting.place).values())
                .any(|tally| tally.paired >= PAIRS_THAT_SHOW_A_PERIOD)
    }

    fn are_rivals(&self, best: &OffsetGuess, other: &OffsetGuess) -> bool {
        let both = best.outcomes.iter().zip(&other.outcomes);
        let same = both.filter(|(ours, theirs)| ours == theirs && matches!(ours, Outcome::Paired(_))).count();
        let overlaps_little = 2 * other.tally.paired < best.tally.paired;
        if 2 * same >= other.tally.paired || (overlaps_little && other.tally.paired < 2 * LEAST_PAIRS) {
            return false;
        }
        // A short overlap cannot be beaten clearly, so any kind that it fails to pair dismisses it.
        let is_beaten = |(ours, theirs): (PairTally, PairTally)| {
            ours.beats(theirs) || (overlaps_little && theirs.paired == 0 && theirs.missed > 0 && ours.is_credible())
        };
        !self.by_kind(best).into_values().zip(self.by_kind(other).into_values()).any(is_beaten)
    }
}
