//! Alignment from packets that both captures hold.

use super::Unaligned;
use super::clock_map::ClockMap;
use super::drift::{Drift, RatePrior, Tie};
use super::heard::PacketDigest;
use super::pairing::{Index, Outcome, PacketPairer, Tolerance};
use super::probe::{LEAST_PAIRS, Probe};
use crate::time::Time;

const PROBE_LEN: usize = 256;
/// Where probes are taken, as shares of a capture. An overlap usually holds one of the ends.
const PROBE_PLACES: [f64; 5] = [1.0, 0.0, 0.5, 0.25, 0.75];
/// This many packets missed in a row end a stretch.
const STRETCH_PATIENCE: usize = 64;
/// Steps of the clock beyond this many are not searched for.
const MOST_STRETCHES: usize = 256;

pub(super) fn align(reference: &[PacketDigest], other: &[PacketDigest]) -> Result<ClockMap, Unaligned> {
    let other = shared(other, &Index::new(reference));
    let reference = shared(reference, &Index::new(&other));
    let mut unexplained = vec![(&reference[..], &other[..])];
    let mut stretches = Vec::new();
    while let Some((reference, other)) = unexplained.pop().filter(|_| stretches.len() < MOST_STRETCHES) {
        let ties = match find_stretch(reference, other) {
            Ok(ties) => ties,
            Err(reason) if stretches.is_empty() => return Err(reason),
            Err(_) => continue,
        };
        let (first, last) = (ties[0], ties[ties.len() - 1]);
        let (reference_before, reference_after) = outside(reference, first.reference, last.reference);
        let (other_before, other_after) = outside(other, first.own, last.own);
        unexplained.extend([(reference_before, other_before), (reference_after, other_after)]);
        stretches.extend(Drift::fit(&ties, RatePrior::UNKNOWN));
    }
    stretches.sort_by_key(|stretch| stretch.path[0]);
    ClockMap::join(&stretches).ok_or(Unaligned::NothingInCommon)
}

fn shared(sightings: &[PacketDigest], other: &Index) -> Vec<PacketDigest> {
    sightings.iter().filter(|sighting| !other.beside(sighting).is_empty()).copied().collect()
}

fn outside(sightings: &[PacketDigest], first: Time, last: Time) -> (&[PacketDigest], &[PacketDigest]) {
    let before = sightings.partition_point(|sighting| sighting.time < first);
    (&sightings[..before], &sightings[sightings.partition_point(|sighting| sighting.time <= last)..])
}

/// The ties, at least one, of a stretch in which neither clock jumps.
fn find_stretch(reference: &[PacketDigest], other: &[PacketDigest]) -> Result<Vec<Tie>, Unaligned> {
    // The capture with fewer packets is the shorter or the deafer, so more of its packets have twins.
    if reference.len() < other.len() {
        let swapped = find_stretch(other, reference)?.into_iter();
        let mut ties: Vec<_> = swapped.map(|tie| Tie { own: tie.reference, reference: tie.own }).collect();
        ties.sort();
        return Ok(ties);
    }
    if other.len() < LEAST_PAIRS {
        return Err(Unaligned::NothingInCommon);
    }
    let index = Index::new(reference);
    let start = find_tie(&index, other)?;
    let tight = follow_stretch(&index, other, start, Tolerance::TIGHT);
    let loose = follow_stretch(&index, other, start, Tolerance::LOOSE);
    // A wide gate always catches a few more, by chance.
    Ok(if loose.len() > tight.len() + tight.len() / 10 { loose } else { tight })
}

fn find_tie(index: &Index, sightings: &[PacketDigest]) -> Result<Tie, Unaligned> {
    let spare = sightings.len().saturating_sub(PROBE_LEN);
    let places = &PROBE_PLACES[..PROBE_PLACES.len().min(1 + spare.div_ceil(PROBE_LEN))];
    let mut reason = Unaligned::NothingInCommon;
    for tolerance in [Tolerance::TIGHT, Tolerance::LOOSE] {
        for place in places {
            let sightings = &sightings[(place * spare as f64) as usize..][..sightings.len() - spare];
            match (Probe { index, sightings, tolerance }).best_tie() {
                Ok(tie) => return Ok(tie),
                Err(Unaligned::Ambiguous) => reason = Unaligned::Ambiguous,
                Err(Unaligned::NothingInCommon) => {}
            }
        }
    }
    Err(reason)
}

fn follow_stretch(index: &Index, sightings: &[PacketDigest], start: Tie, tolerance: Tolerance) -> Vec<Tie> {
    let walk = |sightings: &mut dyn Iterator<Item = &PacketDigest>| {
        let (mut follower, mut ties, mut missed) = (PacketPairer::new(index, start, tolerance), Vec::new(), 0);
        for sighting in sightings {
            match follower.step(sighting) {
                Outcome::Paired(reference) => {
                    ties.push(Tie { own: sighting.time, reference });
                    missed = 0;
                }
                Outcome::Missing if missed < STRETCH_PATIENCE => missed += 1,
                Outcome::Missing | Outcome::Outside => break,
            }
        }
        ties
    };
    let (before, after) = outside(sightings, start.own, start.own);
    walk(&mut before.iter().rev()).into_iter().rev().chain([start]).chain(walk(&mut after.iter())).collect()
}
