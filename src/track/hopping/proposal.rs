//! Finds the layouts that are worth an exact look.
//!
//! A map's likelihood ties each unused channel to the rank of each heard one. Replacing those ties by
//! their expected values leaves a lattice for each size, from which maps are drawn.

use rand::Rng;
use rand::distr::Distribution;
use rand::distr::weighted::WeightedIndex;

use super::evidence::{Evidence, Layout};
use super::lattice::{Lattice, Scores, Used};
use super::prior::{self, log_sum};
use super::rule::{CHANNELS, index};
use crate::ble::ChannelSet;

const DRAWS: i32 = 32;
/// A size is dropped if it leaves this many more nats of remapped events unexplained than the best.
const OUT_OF_REACH: f64 = 40.0;

struct Size {
    channels: Vec<Scores>,
    lattice: Lattice,
    score: f64,
}

/// Layouts, each with the log of the probability that it would be found.
pub(super) fn layouts(evidence: &Evidence, rng: &mut impl Rng) -> Vec<(Layout, f64)> {
    let gains: Vec<RankGains> = (prior::MIN_SIZE..CHANNELS).map(|size| RankGains::new(evidence, size)).collect();
    let best = gains.iter().map(|gains| gains.bound).fold(0.0, f64::max);
    let sizes: Vec<Size> = (gains.into_iter().filter(|gains| gains.bound > best - OUT_OF_REACH))
        .map(|gains| {
            let (size, channels) = (gains.size, gains.into_scores(evidence));
            let lattice = Lattice::new(size, 1.0, channels.iter().cloned());
            Size { channels, score: lattice.total + prior::scattered(size), lattice }
        })
        .collect();
    let total = log_sum(sizes.iter().map(|size| size.score));
    let Ok(choice) = WeightedIndex::new(sizes.iter().map(|size| (size.score - total).exp())) else { return Vec::new() };

    let mut found: Vec<(Layout, f64)> = Vec::new();
    for _ in 0..DRAWS {
        let size = &sizes[choice.sample(rng)];
        let layout = evidence.layout(size.lattice.draw(rng));
        if found.iter().all(|(other, _)| *other != layout) {
            let pinned = Lattice::new(layout.size, 1.0, pin(&size.channels, &layout, evidence.known));
            let chance = (pinned.total + prior::scattered(layout.size) - total).exp().min(1.0);
            found.push((layout, (-(f64::from(DRAWS) * (-chance).ln_1p()).exp_m1()).ln()));
        }
    }
    found.retain(|(_, chance)| chance.is_finite());
    found
}

/// The channels' scores, with each `known` one held to its place in the layout.
pub(super) fn pin(channels: &[Scores], layout: &Layout, known: ChannelSet) -> impl Iterator<Item = Scores> {
    ChannelSet::DATA.iter().zip(channels).map(move |(channel, scores)| match known.contains(channel) {
        true => scores.pinned(layout.ranks[index(channel)]),
        false => scores.clone(),
    })
}

/// For one size of map, what each channel gains from remapped events at each rank.
struct RankGains {
    size: usize,
    /// Empty for a channel with no remapped events.
    by_channel: [Vec<f64>; CHANNELS],
    /// The gain if each channel had its best rank.
    bound: f64,
}

impl RankGains {
    fn new(evidence: &Evidence, size: usize) -> Self {
        let mut by_channel = [const { Vec::new() }; CHANNELS];
        for event in &evidence.remapped {
            let gains = &mut by_channel[index(event.channel)];
            gains.resize(size, 0.0);
            gains[evidence.rule.rank(event.draw, size)] += event.gain;
        }
        Self { size, bound: by_channel.iter().map(|gains| best(gains)).sum(), by_channel }
    }

    fn into_scores(self, evidence: &Evidence) -> Vec<Scores> {
        // What each channel would forfeit by being used: the remapped events that say it is not.
        let mut forfeit = [0.0; CHANNELS];
        for event in &evidence.remapped {
            let gains = &self.by_channel[index(event.channel)];
            if gains[evidence.rule.rank(event.draw, self.size)] == best(gains) {
                forfeit[index(event.draw.unmapped)] += event.gain;
            }
        }
        let misses = expected_misses(evidence, self.size, &forfeit);
        let scores = ChannelSet::DATA.iter().zip(self.by_channel).map(|(channel, mut gains)| {
            let own = evidence.used_score(channel) - forfeit[index(channel)];
            if !evidence.known.contains(channel) {
                return Scores { used: Used::Anyhow(own), unused: 0.0 };
            }
            gains.resize(self.size, 0.0);
            let is_listened = f64::from(evidence.listened.contains(channel));
            gains.iter_mut().zip(&misses).for_each(|(gain, misses)| *gain += own + is_listened * misses);
            Scores { used: Used::ByRank(gains), unused: 0.0 }
        });
        scores.collect()
    }
}

fn best(gains: &[f64]) -> f64 {
    gains.iter().copied().fold(0.0, f64::max)
}

/// For each rank, the score of the silent events that would be remapped to it.
fn expected_misses(evidence: &Evidence, size: usize, forfeit: &[f64; CHANNELS]) -> Vec<f64> {
    let verdicts: [Option<bool>; CHANNELS] = std::array::from_fn(|channel| {
        (forfeit[channel] + evidence.direct[channel] > 0.0).then_some(forfeit[channel] > evidence.direct[channel])
    });
    let count = |verdict| verdicts.iter().filter(|&&other| other == verdict).count();
    let left_over = (CHANNELS - size).saturating_sub(count(Some(true))) as f64 / count(None).max(1) as f64;
    let unused = verdicts.map(|verdict| verdict.map_or(left_over.min(1.0), f64::from));
    let misses = |rank| evidence.silent_at(size, rank).zip(unused).map(|(silent, unused)| silent * unused).sum::<f64>();
    (0..size).map(|rank| evidence.miss * misses(rank)).collect()
}
