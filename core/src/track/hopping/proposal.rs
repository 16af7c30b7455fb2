//! Finds the layouts that are worth an exact look: the proposal distribution of an importance sampler.
//!
//! A map's likelihood ties each unused channel to the rank of each heard one. A mean-field approximation replaces
//! those ties by their expected values. That leaves a [forward table](super::forward) for each size, from which maps
//! are drawn.

use std::sync::LazyLock;

use rand::Rng;
use rand::distr::Distribution;
use rand::distr::weighted::WeightedIndex;

use super::family::MapFamily;
use super::forward::{ChannelScores, ForwardTable, UsedScore, highest, totals_by_size};
use super::likelihood::{MapLikelihood, RankLayout, RemappedHop};
use super::prior::{NearMaps, log_sum};
use super::sequence::{CHANNELS, index};
use crate::ble::ChannelSet;
use crate::track::tuning::{LAYOUT_DRAWS, PROPOSAL_EDGE, SIZE_TEMPERING};

/// For each size, the log of the weight of all its maps. Dividing by it makes the sizes equally likely beforehand.
static SIZE_WEIGHTS: LazyLock<[f64; CHANNELS]> = LazyLock::new(|| {
    let free = ChannelScores { used: UsedScore::Anyhow(0.0), unused: 0.0 };
    totals_by_size(PROPOSAL_EDGE, std::iter::repeat_n(free, CHANNELS))
});

/// What each channel is expected to gain from being used, in a map of one size.
struct ExpectedScores {
    size: usize,
    own: [f64; CHANNELS],
    /// For each known channel in turn, what each rank adds.
    by_rank: Vec<f64>,
}

impl ExpectedScores {
    fn new(likelihood: &MapLikelihood, size: usize) -> Self {
        // What each channel would forfeit by being used: the remapped events that say it is not.
        let (mut forfeit, mut by_rank) = ([0.0; CHANNELS], vec![0.0; likelihood.known.len() * size]);
        for (events, gains) in rank_gains(likelihood, size) {
            let best = highest(&gains[..size], 0.0);
            for event in events.iter().filter(|event| gains[likelihood.sequence.rank(event.draw, size)] == best) {
                forfeit[index(event.draw.unmapped)] += event.gain;
            }
            by_rank[likelihood.known.rank(events[0].channel) * size..][..size].copy_from_slice(&gains[..size]);
        }
        let misses = expected_misses(likelihood, size, &forfeit);
        for (channel, scores) in likelihood.known.iter().zip(by_rank.chunks_exact_mut(size)) {
            if likelihood.listened.contains(channel) {
                scores.iter_mut().zip(misses).for_each(|(score, missed)| *score += missed);
            }
        }
        Self { size, own: std::array::from_fn(|channel| likelihood.used_scores[channel] - forfeit[channel]), by_rank }
    }

    fn channels(&self, known: ChannelSet, near: Option<&NearMaps>) -> impl Iterator<Item = ChannelScores<'_>> {
        let mut by_rank = self.by_rank.chunks_exact(self.size);
        let channels = ChannelSet::DATA.iter().zip(self.own).map(move |(channel, own)| {
            let by_rank = known.contains(channel).then(|| by_rank.next()).flatten();
            let used = by_rank.map_or(UsedScore::Anyhow(own), |by_rank| UsedScore::ByRank(own, by_rank));
            ChannelScores { used, unused: 0.0 }
        });
        with_prior(channels, near)
    }
}

/// Layouts of these sizes, each with the log of the probability that it would be found: among maps
/// `near` an old one, or among all.
pub(super) fn layouts(
    likelihood: &MapLikelihood,
    near: Option<&NearMaps>,
    sizes: &[usize],
    rng: &mut impl Rng,
) -> Vec<(RankLayout, f64)> {
    let edge = if near.is_some() { 1.0 } else { PROPOSAL_EDGE };
    let size_prior = |size: usize| if near.is_some() { 0.0 } else { -SIZE_WEIGHTS[size] };
    let propose = |size: usize| {
        let scores = ExpectedScores::new(likelihood, size);
        let table = ForwardTable::new(size, edge, scores.channels(likelihood.known, near));
        (SIZE_TEMPERING * (table.total + size_prior(size)), table, scores)
    };
    let sizes: Vec<_> = sizes.iter().copied().map(propose).collect();
    let total = log_sum(sizes.iter().map(|(score, ..)| *score));
    let Ok(choice) = WeightedIndex::new(sizes.iter().map(|(score, ..)| (score - total).exp())) else {
        return Vec::new();
    };

    let mut found: Vec<(RankLayout, f64)> = Vec::new();
    for _ in 0..LAYOUT_DRAWS {
        let (score, table, scores) = &sizes[choice.sample(rng)];
        let layout = likelihood.layout(table.draw(rng));
        if found.iter().all(|(other, _)| *other != layout) {
            let pinned = MapFamily::new(&layout, likelihood.known, edge, scores.channels(likelihood.known, near));
            let chance = (pinned.total() - table.total + score - total).exp().min(1.0);
            found.push((layout, (-(f64::from(LAYOUT_DRAWS) * (-chance).ln_1p()).exp_m1()).ln()));
        }
    }
    found.retain(|(_, chance)| chance.is_finite());
    found
}

pub(super) fn with_prior<'a>(
    channels: impl Iterator<Item = ChannelScores<'a>>,
    near: Option<&NearMaps>,
) -> impl Iterator<Item = ChannelScores<'a>> {
    channels.enumerate().map(move |(channel, scores)| near.map_or(scores, |near| scores.with_prior(near.0[channel])))
}

/// For each channel that remapped events were heard on: those, and what it gains from them at each rank.
pub(super) fn rank_gains(
    likelihood: &MapLikelihood,
    size: usize,
) -> impl Iterator<Item = (&[RemappedHop], [f64; CHANNELS])> {
    likelihood.remapped.chunk_by(|a, b| a.channel == b.channel).map(move |events| {
        let mut gains = [0.0; CHANNELS];
        events.iter().for_each(|event| gains[likelihood.sequence.rank(event.draw, size)] += event.gain);
        (events, gains)
    })
}

/// For each rank, the score of the silent events that would be remapped to it.
fn expected_misses(likelihood: &MapLikelihood, size: usize, forfeit: &[f64; CHANNELS]) -> [f64; CHANNELS] {
    let verdicts: [Option<bool>; CHANNELS] = std::array::from_fn(|channel| {
        (forfeit[channel] + likelihood.direct[channel] > 0.0).then_some(forfeit[channel] > likelihood.direct[channel])
    });
    let count = |verdict| verdicts.iter().filter(|&&other| other == verdict).count();
    let unused = ((CHANNELS - size).saturating_sub(count(Some(true))) as f64 / count(None).max(1) as f64).min(1.0);
    // A channel that may be used is not blamed for more than being unused, however long its silence. Few counts
    // occur, so their scores are kept.
    let mut by_count = vec![0.0];
    let mut undecided = |silent: usize| {
        let score = |silent: usize| (1.0 - unused + unused * (likelihood.miss * silent as f64).exp()).ln();
        while by_count.len() <= silent {
            by_count.push(score(by_count.len()));
        }
        by_count[silent]
    };
    let mut misses = [0.0; CHANNELS];
    for (unmapped, verdict) in verdicts.into_iter().enumerate().filter(|(_, verdict)| *verdict != Some(false)) {
        let is_unused = verdict.is_some() || unused == 1.0;
        likelihood.for_each_silent_rank(unmapped, size, likelihood.listened_ranks(size), |rank, silent| {
            misses[rank] += if is_unused { likelihood.miss * f64::from(silent) } else { undecided(silent as usize) };
        });
    }
    misses
}
