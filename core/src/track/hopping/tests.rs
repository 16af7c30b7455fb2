//! The map posterior against brute force, and the estimator on maps that change.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::ble::hopping::Csa2;
use crate::packet::Packet;
use crate::time::Time;
use crate::track::sighting::Sighting;
use crate::track::usage::Subrating;

const ADDRESS: AccessAddress = AccessAddress::new(0x481a_d7d7);
const CSA1: HopSequence = HopSequence::Csa1 { hop_increment: 7, phase: 0 };

fn csa2() -> HopSequence {
    HopSequence::Csa2 { csa: Csa2::new(ADDRESS), first_counter: 1234 }
}

fn set(indices: impl IntoIterator<Item = u32>) -> ChannelSet {
    indices.into_iter().map(Channel::data_modulo).collect()
}

fn sighting(event: i64, channel: Channel, listened: ChannelSet) -> Sighting {
    let packet = Packet::new(Time::from_nanos(event * 10_000_000), channel, ADDRESS);
    let mut sighting = Sighting::new(&packet, std::time::Duration::ZERO, listened);
    sighting.set_event(Some(event));
    sighting
}

fn observations(sightings: &[Sighting], listened: ChannelSet) -> HopObservations<'_> {
    HopObservations { sightings, listened, subrating: Subrating::EVERY_EVENT }
}

/// Every map that has all channels of `fixed`, any of `open`, and no other.
fn all_maps(fixed: ChannelSet, open: ChannelSet) -> impl Iterator<Item = ChannelSet> + Clone {
    let chosen =
        move |bits: u32| open.iter().zip(0..).filter(|(_, bit)| bits >> bit & 1 == 1).map(|(own, _)| own).collect();
    (0..1 << open.len()).map(move |bits| fixed | chosen(bits))
}

/// Of 2³⁷ maps, only those that differ in eleven channels are left open, by many events that draw the other 26 and
/// were heard on every channel. A few events on four channels then leave those eleven in doubt.
#[test]
fn the_posterior_agrees_with_a_sum_over_all_maps() {
    let (open, prior) = (set(26..37), MapPrior::default());
    let mut least_certainty = 1.0_f64;
    for (seed, sequence) in (0..8).zip([csa2(), CSA1].into_iter().cycle()) {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let map = set(0..26) | open.iter().filter(|_| random.random_bool(0.5)).collect();
        let listened = set(3..7);
        let is_heard = |&event: &i64| match open.contains(sequence.draw(event).unmapped) {
            true => event < 150 && listened.contains(sequence.channel(event, map)),
            false => true,
        };
        let watched = |event: i64| if event < 150 { listened } else { ChannelSet::EMPTY };
        let sightings: Vec<_> = (0..500)
            .filter(is_heard)
            .map(|event| sighting(event, sequence.channel(event, map), watched(event)))
            .collect();
        let observations = observations(&sightings, listened);
        let likelihood = MapLikelihood::gather(sequence, &observations.heard(..), &observations);
        let posterior = MapPosterior::infer(&likelihood, &prior);

        let scores: Vec<_> =
            all_maps(set(0..26), open).map(|map| (map, prior.log_weight(map) + likelihood.score(map))).collect();
        let total = log_sum(scores.iter().map(|(_, score)| *score));
        let mass = |is_meant: &dyn Fn(ChannelSet) -> bool| -> f64 {
            scores.iter().filter(|(map, _)| is_meant(*map)).map(|(_, score)| (score - total).exp()).sum()
        };
        // The sum is over the layouts that were drawn, so it is an estimate.
        assert!((posterior.score - total).abs() < 0.1, "{seed}: {} against {total}", posterior.score);
        let exact = mass(&|map| map == posterior.likeliest());
        assert!((posterior.certainty / exact).ln().abs() < 0.1, "{seed}: {} against {exact}", posterior.certainty);
        for (channel, marginal) in ChannelSet::DATA.iter().zip(posterior.marginals()) {
            let exact = mass(&|map| map.contains(channel));
            // Sixty-four draws have a standard error of up to 0.06.
            assert!((marginal - exact).abs() < 0.2, "{seed}: channel {channel}: {marginal} against {exact}");
        }
        least_certainty = least_certainty.min(posterior.certainty);
    }
    assert!(least_certainty < 0.5, "no case was left in doubt");
}

/// Follows a link whose map changes at event 3000, and gives the events from which new maps were found to hold,
/// with the map at the end.
fn follow(sequence: HopSequence, maps: [ChannelSet; 2], listened: ChannelSet) -> (Vec<i64>, Option<ChannelSet>) {
    let (mut random, mut sightings, mut changes) = (Xoshiro256PlusPlus::seed_from_u64(1), Vec::new(), Vec::new());
    let mut estimator = HopEstimator::announced(sequence, maps[0], &observations(&[], listened));
    for event in 0..6000 {
        let channel = sequence.channel(event, maps[usize::from(event >= 3000)]);
        if listened.contains(channel) && random.random_bool(0.95) {
            sightings.push(sighting(event, channel, listened));
            let change = Some(ChangePrior { lead: 8.0, successor: None });
            if let HopOutcome::NewMap(since) = estimator.learn(&observations(&sightings, listened), change) {
                changes.push(since);
            }
        } else if let Some(foretold) = estimator.predictor().confident_channel(event, listened) {
            estimator.note_silence(event, foretold, 0.05);
        }
    }
    (changes, estimator.settled())
}

#[test]
fn a_steady_map_raises_no_change() {
    let map = ChannelSet::DATA - set(8..17);
    assert_eq!(follow(csa2(), [map; 2], set(13..23)), (vec![], Some(map)));
}

#[test]
fn a_channel_that_leaves_or_returns_is_found_once_and_dated() {
    let (full, short) = (ChannelSet::DATA, ChannelSet::DATA - set([32]));
    for (sequence, listened) in [(csa2(), set(13..23)), (CSA1, ChannelSet::DATA)] {
        for maps in [[full, short], [short, full]] {
            let (changes, settled) = follow(sequence, maps, listened);
            assert_eq!(settled, Some(maps[1]), "{sequence:?}");
            assert!(matches!(changes[..], [since] if (2800..3500).contains(&since)), "{sequence:?}: {changes:?}");
        }
    }
}
