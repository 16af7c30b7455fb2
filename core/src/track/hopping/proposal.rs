//! Finds the layouts that are worth an exact look.
//!
//! A map's likelihood ties each unused channel to the rank of each heard one. Replacing those ties by
//! their expected values leaves a lattice for each size, from which maps are drawn.

use rand::Rng;
use rand::distr::Distribution;
use rand::distr::weighted::WeightedIndex;

use super::forward::{ChannelScores, ForwardTable, UsedScore};
use super::likelihood::{MapLikelihood, RankLayout, RemappedHop};
use super::prior::{self, NearMaps, log_sum};
use super::sequence::{CHANNELS, index};
use crate::ble::ChannelSet;

const DRAWS: i32 = 32;
/// A size is dropped if it leaves this many more nats of remapped events unexplained than the best.
const OUT_OF_REACH: f64 = 40.0;

struct MapSizeProposal {
    channels: Vec<ChannelScores>,
    table: ForwardTable,
    score: f64,
}

/// Layouts, each with the log of the probability that it would be found: among maps `near` an old one, or among all.
pub(super) fn layouts(
    likelihood: &MapLikelihood,
    near: Option<&NearMaps>,
    rng: &mut impl Rng,
) -> Vec<(RankLayout, f64)> {
    let size_prior = |size: usize| if near.is_some() { 0.0 } else { prior::scattered(size) };
    let bounds: Vec<(usize, f64)> = (prior::MIN_SIZE..CHANNELS).map(|size| (size, bound(likelihood, size))).collect();
    let best = bounds.iter().map(|&(_, bound)| bound).fold(0.0, f64::max);
    let sizes: Vec<MapSizeProposal> = (bounds.into_iter().filter(|&(_, bound)| bound > best - OUT_OF_REACH))
        .map(|(size, _)| {
            let channels = with_prior(expected_scores(likelihood, size), near);
            let table = ForwardTable::new(size, 1.0, channels.iter());
            MapSizeProposal { channels, score: table.total + size_prior(size), table }
        })
        .collect();
    let total = log_sum(sizes.iter().map(|size| size.score));
    let Ok(choice) = WeightedIndex::new(sizes.iter().map(|size| (size.score - total).exp())) else { return Vec::new() };

    let mut found: Vec<(RankLayout, f64)> = Vec::new();
    for _ in 0..DRAWS {
        let size = &sizes[choice.sample(rng)];
        let layout = likelihood.layout(size.table.draw(rng));
        if found.iter().all(|(other, _)| *other != layout) {
            let pinned = ForwardTable::new(layout.size, 1.0, pin(&size.channels, &layout, likelihood.known));
            let chance = (pinned.total + size_prior(layout.size) - total).exp().min(1.0);
            found.push((layout, (-(f64::from(DRAWS) * (-chance).ln_1p()).exp_m1()).ln()));
        }
    }
    found.retain(|(_, chance)| chance.is_finite());
    found
}

pub(super) fn with_prior(channels: Vec<ChannelScores>, near: Option<&NearMaps>) -> Vec<ChannelScores> {
    let Some(near) = near else { return channels };
    channels.into_iter().zip(near.0).map(|(scores, logs)| scores.with_prior(logs)).collect()
}

/// The channels' scores, with each `known` one held to its place in the layout.
pub(super) fn pin(
    channels: &[ChannelScores],
    layout: &RankLayout,
    known: ChannelSet,
) -> impl Iterator<Item = ChannelScores> {
    ChannelSet::DATA.iter().zip(channels).map(move |(channel, scores)| match known.contains(channel) {
        true => scores.pinned(layout.ranks[index(channel)]),
        false => scores.clone(),
    })
}

/// For each channel that remapped events were heard on: those, and what it gains from them at each rank.
fn rank_gains(likelihood: &MapLikelihood, size: usize) -> impl Iterator<Item = (&[RemappedHop], [f64; CHANNELS])> {
    likelihood.remapped.chunk_by(|a, b| a.channel == b.channel).map(move |events| {
        let mut gains = [0.0; CHANNELS];
        events.iter().for_each(|event| gains[likelihood.sequence.rank(event.draw, size)] += event.gain);
        (events, gains)
    })
}

/// The gain from remapped events if each channel had its best rank.
fn bound(likelihood: &MapLikelihood, size: usize) -> f64 {
    rank_gains(likelihood, size).map(|(_, gains)| best(&gains[..size])).sum()
}

fn expected_scores(likelihood: &MapLikelihood, size: usize) -> Vec<ChannelScores> {
    // What each channel would forfeit by being used: the remapped events that say it is not.
    let (mut forfeit, mut by_channel) = ([0.0; CHANNELS], [[0.0; CHANNELS]; CHANNELS]);
    for (events, gains) in rank_gains(likelihood, size) {
        let best = best(&gains[..size]);
        for event in events.iter().filter(|event| gains[likelihood.sequence.rank(event.draw, size)] == best) {
            forfeit[index(event.draw.unmapped)] += event.gain;
        }
        by_channel[index(events[0].channel)] = gains;
    }
    let misses = expected_misses(likelihood, size, &forfeit);
    let scores = ChannelSet::DATA.iter().zip(&by_channel).map(|(channel, gains)| {
        let own = likelihood.used_score(channel) - forfeit[index(channel)];
        if !likelihood.known.contains(channel) {
            return ChannelScores { used: UsedScore::Anyhow(own), unused: 0.0 };
        }
        let is_listened = f64::from(likelihood.listened.contains(channel));
        let by_rank = gains.iter().zip(&misses).map(|(gain, misses)| gain + own + is_listened * misses);
        ChannelScores { used: UsedScore::ByRank(by_rank.collect()), unused: 0.0 }
    });
    scores.collect()
}

fn best(gains: &[f64]) -> f64 {
    gains.iter().copied().fold(0.0, f64::max)
}

/// For each rank, the score of the silent events that would be remapped to it.
fn expected_misses(likelihood: &MapLikelihood, size: usize, forfeit: &[f64; CHANNELS]) -> Vec<f64> {
    let verdicts: [Option<bool>; CHANNELS] = std::array::from_fn(|channel| {
        (forfeit[channel] + likelihood.direct[channel] > 0.0).then_some(forfeit[channel] > likelihood.direct[channel])
    });
    let count = |verdict| verdicts.iter().filter(|&&other| other == verdict).count();
    let left_over = (CHANNELS - size).saturating_sub(count(Some(true))) as f64 / count(None).max(1) as f64;
    let unused = verdicts.map(|verdict| verdict.map_or(left_over.min(1.0), f64::from));
    // A channel that may be used is not blamed for more than being unused, however long its silence.
    let score = |(silent, unused): (f64, f64)| match likelihood.miss * silent {
        missed if missed == 0.0 || unused == 0.0 || unused == 1.0 => missed * unused,
        missed => (1.0 - unused + unused * missed.exp()).ln(),
    };
    (0..size).map(|rank| likelihood.silent_at(size, rank..rank + 1).zip(unused).map(score).sum()).collect()
}
