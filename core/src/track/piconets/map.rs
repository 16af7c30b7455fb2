//! The posterior of the adaptive map, by the forward–backward algorithm.
//!
//! The chain runs along the register bank, and its state is the number of used channels so far, which is the next one's
//! rank in the remapping table. It is run for each size N of the map that is not ruled out. For K hops heard:
//!
//! ```text
//! a hop on its basic channel c       says   c is used
//! a hop with basic channel c, on h   says   c is unused; h is used, with rank = sum mod N
//! likelihood over chance  =  N^K · ε^(statements that the map denies)
//! ```
//!
//! The factor N^K is all that silence says: a smaller map would have sent more of its hops into view. It assumes that
//! the map did not change during the hops, and that traffic does not depend on the channel.

use crate::classic::{BasicHop, ClassicChannel, ClassicChannelSet, FEWEST_USED_CHANNELS};

const CHANNELS: usize = ClassicChannel::COUNT;

/// ε. This and the next four are chosen by judgement.
const DENIAL: f64 = 0.01;
/// The prior of a map that uses every channel. The other sizes share the rest.
const FULL_MAP_PRIOR: f64 = 0.3;
/// Maps leave out blocks, so a neighbour that is known to be used or unused moves the odds by this factor.
const NEIGHBOUR_ODDS: f64 = 3.0;
/// The probability that a change of map leaves one channel as it was.
pub(super) const CHANNEL_KEPT: f64 = 0.85;
/// What is less probable than this is not kept.
const NEGLIGIBLE: f64 = 0.004;

/// More denials on one channel count as this many, so that nothing underflows.
const MOST_DENIALS: usize = 40;
const MOST_SIZES: usize = 4;

/// The probability that each channel is used.
pub(super) type UseProbabilities = [f64; CHANNELS];

/// The remapping table of one size.
struct RemappingTable {
    probability: f64,
    used: UseProbabilities,
    /// For each rank, the channels that may have it.
    entries: Vec<Vec<(ClassicChannel, f64)>>,
}

pub(super) struct AfhPosterior {
    /// The likeliest first.
    tables: Vec<RemappingTable>,
    pub used: UseProbabilities,
    /// Of the hops, over that of hops at random.
    pub log_likelihood: f64,
}

impl AfhPosterior {
    /// From each hop's kernel sum and the channel on which it was heard, and from the map before a change.
    pub fn fit(hops: &[(BasicHop, ClassicChannel)], former: Option<&UseProbabilities>) -> Self {
        let counts = HopCounts::of(hops);
        let odds = counts.prior_odds(former);
        let totals = weights_of_sizes(&odds);
        let log_prior = |size: usize| {
            let others = (1.0 - FULL_MAP_PRIOR) / (CHANNELS - FEWEST_USED_CHANNELS) as f64;
            if size == CHANNELS { FULL_MAP_PRIOR } else { others }.ln() + hops.len() as f64 * (size as f64).ln()
        };
        // The ranks that contradict each other bound a size's likelihood, which spares most sizes the chain.
        let bound = |size| log_prior(size) + counts.least_denials(size) as f64 * DENIAL.ln();
        let mut sizes: Vec<(usize, f64)> = (FEWEST_USED_CHANNELS..=CHANNELS).map(|size| (size, bound(size))).collect();
        sizes.sort_by(|a, b| b.1.total_cmp(&a.1));
        let (mut chains, mut best) = (Vec::new(), f64::NEG_INFINITY);
        for (size, bound) in sizes {
            if bound > best + NEGLIGIBLE.ln() {
                let chain = RankChain::forward(&counts, &odds, size);
                let score = log_prior(size) + chain.log_total - totals[size].ln();
                best = best.max(score);
                chains.push((score, chain));
            }
        }
        let total: f64 = chains.iter().map(|(score, _)| (score - best).exp()).sum();
        chains.retain(|(score, _)| (score - best).exp() > NEGLIGIBLE);
        chains.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut tables: Vec<_> =
            chains.iter().map(|(score, chain)| chain.table((score - best).exp() / total)).collect();
        let kept: f64 = tables.iter().map(|table| table.probability).sum();
        let used = std::array::from_fn(|k| tables.iter().map(|table| table.probability / kept * table.used[k]).sum());
        tables.truncate(MOST_SIZES);
        Self { tables, used, log_likelihood: best + total.ln() }
    }

    /// Gives `place` each channel on which `hop` may fall, with a probability. They may repeat, and add up to less
    /// than one. `unchanged` is the probability that this map still holds by then.
    pub fn place(&self, hop: BasicHop, unchanged: f64, mut place: impl FnMut(ClassicChannel, f64)) {
        let basic = hop.channel();
        place(basic, self.used[basic.index()] * (unchanged + (1.0 - unchanged) * CHANNEL_KEPT));
        for table in &self.tables {
            let remapped = unchanged * table.probability * (1.0 - table.used[basic.index()]);
            if remapped > NEGLIGIBLE {
                let entries = &table.entries[hop.rank_among(table.entries.len())];
                entries.iter().for_each(|&(channel, probability)| place(channel, remapped * probability));
            }
        }
    }

    /// The likeliest number of channels, and its probability.
    pub fn size(&self) -> Option<(usize, f64)> {
        self.tables.first().map(|table| (table.entries.len(), table.probability))
    }

    /// The likeliest map, and a lower bound on its probability.
    pub fn likeliest(&self) -> (ClassicChannelSet, f64) {
        let Some(table) = self.tables.first() else { return (ClassicChannelSet::ALL, 0.0) };
        let map = ClassicChannel::all().filter(|channel| table.used[channel.index()] > 0.5).collect();
        // Among maps of one size, any other differs in two channels or more.
        let errors: f64 = table.used.iter().map(|used| used.min(1.0 - used)).sum();
        (map, table.probability * (1.0 - errors / 2.0).max(0.0))
    }
}

/// The statements that hops make, by channel.
struct HopCounts {
    heard: [usize; CHANNELS],
    remapped_from: [usize; CHANNELS],
    remapped_onto: [Vec<BasicHop>; CHANNELS],
}

impl HopCounts {
    fn of(hops: &[(BasicHop, ClassicChannel)]) -> Self {
        let remapped_onto = std::array::from_fn(|_| Vec::new());
        let mut counts = Self { heard: [0; CHANNELS], remapped_from: [0; CHANNELS], remapped_onto };
        for &(hop, heard) in hops {
            counts.heard[heard.index()] += 1;
            if hop.channel() != heard {
                counts.remapped_from[hop.channel().index()] += 1;
                counts.remapped_onto[heard.index()].push(hop);
            }
        }
        counts
    }

    fn prior_odds(&self, former: Option<&UseProbabilities>) -> [f64; CHANNELS] {
        std::array::from_fn(|k| {
            let neighbours = [k.wrapping_sub(1), k + 1].into_iter().filter(|&near| near < CHANNELS);
            let lean = neighbours.map(|near| self.heard[near].cmp(&self.remapped_from[near]) as i32).sum();
            let used = former.map_or(0.5, |used| 1.0 - CHANNEL_KEPT + (2.0 * CHANNEL_KEPT - 1.0) * used[k]);
            NEIGHBOUR_ODDS.powi(lean) * used / (1.0 - used)
        })
    }

    /// How many of the hops that were remapped onto channel `k` give it each rank.
    fn ranks(&self, k: usize, size: usize) -> [u8; CHANNELS] {
        let mut votes = [0_u8; CHANNELS];
        for hop in &self.remapped_onto[k] {
            votes[hop.rank_among(size)] = votes[hop.rank_among(size)].saturating_add(1);
        }
        votes
    }

    fn least_denials(&self, size: usize) -> usize {
        let outvoted = |k: usize| {
            let agreeing = self.ranks(k, size).into_iter().max().unwrap_or(0);
            (self.remapped_onto[k].len() - usize::from(agreeing)).min(MOST_DENIALS)
        };
        (0..CHANNELS).filter(|&k| self.remapped_onto[k].len() > 1).map(outvoted).sum()
    }
}

/// For each size, the sum over its maps of the product of their channels' odds.
fn weights_of_sizes(odds: &[f64; CHANNELS]) -> [f64; CHANNELS + 1] {
    let mut totals = [0.0; CHANNELS + 1];
    totals[0] = 1.0;
    for odds in odds {
        (1..=CHANNELS).rev().for_each(|size| totals[size] += totals[size - 1] * odds);
    }
    totals
}

/// One channel's step in the chain.
struct RankStep {
    /// The ranks that it can have in a map of this size.
    ranks: std::ops::Range<usize>,
    /// For each of them: the forward weight, and the weight of being used with that rank.
    weights: Vec<(f64, f64)>,
    unused: f64,
}

struct RankChain {
    size: usize,
    steps: Vec<RankStep>,
    log_total: f64,
}

impl RankChain {
    fn forward(counts: &HopCounts, odds: &[f64; CHANNELS], size: usize) -> Self {
        let denial = |count: usize| DENIAL.powi(count.min(MOST_DENIALS) as i32);
        let ranks_at = |place: usize| (size + place).saturating_sub(CHANNELS)..place.min(size) + 1;
        let (mut forward, mut log_total) = ([0.0; CHANNELS + 2], 0.0);
        forward[0] = 1.0;
        let step = |place: usize| {
            let (k, ranks) = (ClassicChannel::in_bank(place).index(), ranks_at(place));
            let (votes, onto) = (counts.ranks(k, size), counts.remapped_onto[k].len());
            let used = odds[k] * denial(counts.remapped_from[k]);
            let (unused, with_no_votes) = (denial(2 * counts.heard[k]), used * denial(onto));
            let used_with = |rank: usize| match votes.get(rank) {
                Some(&votes @ 1..) => used * denial(onto - usize::from(votes)),
                _ => with_no_votes,
            };
            let weights: Vec<_> = ranks.clone().map(|rank| (forward[rank], used_with(rank))).collect();
            forward.fill(0.0);
            for (rank, (before, used)) in ranks.clone().zip(&weights) {
                forward[rank] += before * unused;
                forward[rank + 1] += before * used;
            }
            log_total += normalise(&mut forward[ranks_at(place + 1)]).ln();
            RankStep { ranks, weights, unused }
        };
        Self { size, steps: (0..CHANNELS).map(step).collect(), log_total }
    }

    /// The backward pass.
    fn table(&self, probability: f64) -> RemappingTable {
        let mut table = RemappingTable { probability, used: [0.0; CHANNELS], entries: vec![Vec::new(); self.size] };
        let mut backward = [0.0; CHANNELS + 2];
        backward[self.size] = 1.0;
        for (place, step) in self.steps.iter().enumerate().rev() {
            let (channel, after) = (ClassicChannel::in_bank(place), backward);
            let (states, mut total) = (step.ranks.clone().zip(&step.weights), f64::MIN_POSITIVE);
            backward.fill(0.0);
            for (rank, (before, used)) in states.clone() {
                backward[rank] = step.unused * after[rank] + used * after[rank + 1];
                total += before * backward[rank];
            }
            for (rank, (before, used)) in states {
                let share = before * used * after[rank + 1] / total;
                table.used[channel.index()] += share;
                if share > NEGLIGIBLE {
                    table.entries[rank].push((channel, share));
                }
            }
            normalise(&mut backward[step.ranks.clone()]);
        }
        table
    }
}

/// Scales `weights` to a sum of one, and gives what it was.
fn normalise(weights: &mut [f64]) -> f64 {
    let sum = weights.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    weights.iter_mut().for_each(|weight| *weight /= sum);
    sum
}
