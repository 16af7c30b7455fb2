//! Sums over all channel maps of one size, and draws from them: the forward algorithm, with backward sampling.
//!
//! A map is a path through a trellis. Each channel in turn is a step: one way if it is used, the other way if not.
//! Where the path stands then gives the channel's rank. With `u` used channels among the first `c`:
//!
//! ```text
//! α(c + 1, u) = α(c, u) · w(c unused) + α(c, u − 1) · w(c used at rank u − 1)
//! ```
//!
//! It assumes that a map's weight is a product over its channels, and over the edges between used and unused ones.

use std::ops::Range;

use rand::Rng;

use super::sequence::CHANNELS;
use crate::ble::ChannelSet;

/// The score of one channel being used.
#[derive(Clone, Copy)]
pub(super) enum UsedScore<'a> {
    Anyhow(f64),
    OnlyAt(usize, f64),
    /// A score, and what each rank adds to it.
    ByRank(f64, &'a [f64]),
}

/// The scores of one channel, in nats.
#[derive(Clone, Copy)]
pub(super) struct ChannelScores<'a> {
    pub used: UsedScore<'a>,
    pub unused: f64,
}

impl ChannelScores<'_> {
    /// Leaves only one choice: used at `rank`, or unused.
    pub fn pinned(&self, rank: Option<u8>) -> Self {
        match rank.map(usize::from) {
            Some(rank) => Self { used: UsedScore::OnlyAt(rank, self.used_at(rank)), unused: f64::NEG_INFINITY },
            None => Self { used: UsedScore::Anyhow(f64::NEG_INFINITY), unused: self.unused },
        }
    }

    /// With the logs of a prior's probabilities for unused and for used added.
    pub fn with_prior(mut self, [unused, used]: [f64; 2]) -> Self {
        self.unused += unused;
        let (UsedScore::Anyhow(score) | UsedScore::OnlyAt(_, score) | UsedScore::ByRank(score, _)) = &mut self.used;
        *score += used;
        self
    }

    pub fn used_at(&self, rank: usize) -> f64 {
        match &self.used {
            UsedScore::Anyhow(score) => *score,
            UsedScore::OnlyAt(only, score) if *only == rank => *score,
            UsedScore::OnlyAt(..) => f64::NEG_INFINITY,
            UsedScore::ByRank(score, by_rank) => score + by_rank[rank],
        }
    }

    /// Those of these ranks that it may be used at.
    fn possible_ranks(&self, ranks: Range<usize>) -> Range<usize> {
        match self.used {
            UsedScore::Anyhow(f64::NEG_INFINITY) => 0..0,
            UsedScore::OnlyAt(only, _) => ranks.start.max(only)..ranks.end.min(only + 1),
            _ => ranks,
        }
    }

    /// The highest score at any of these ranks.
    fn top(&self, ranks: Range<usize>) -> f64 {
        let used = match self.used {
            UsedScore::Anyhow(score) | UsedScore::OnlyAt(_, score) => score,
            UsedScore::ByRank(score, by_rank) => score + highest(&by_rank[ranks], f64::NEG_INFINITY),
        };
        used.max(self.unused).max(f64::MIN)
    }
}

/// The highest of these scores, or `least`. Unlike `f64::max`, this comparison is one instruction.
pub(super) fn highest(scores: &[f64], least: f64) -> f64 {
    scores.iter().fold(least, |best, &score| if score > best { score } else { best })
}

/// The log of the least `f64`, nearly. Below it, exp takes a slow path to zero.
const UNDERFLOW: f64 = -700.0;

/// Turns scores into weights. Most scores recur, and exp would be most of the cost.
struct ScoreWeights {
    top: f64,
    last: (f64, f64),
}

impl ScoreWeights {
    fn below(top: f64) -> Self {
        Self { top, last: (top, 1.0) }
    }

    fn of(&mut self, score: f64) -> f64 {
        if score - self.top < UNDERFLOW {
            return 0.0;
        }
        if score != self.last.0 {
            self.last = (score, (score - self.top).exp());
        }
        self.last.1
    }
}

pub(super) struct ForwardTable {
    size: usize,
    /// The weight of a used channel beside an unused one.
    edge: f64,
    /// By used and unused channels so far: the weight of the paths whose last step was unused, and used.
    cells: Vec<[f64; 2]>,
    /// The log of the sum over all maps.
    pub total: f64,
}

impl ForwardTable {
    pub fn new<'a>(size: usize, edge: f64, channels: impl Iterator<Item = ChannelScores<'a>>) -> Self {
        let spare = CHANNELS - size;
        let mut table = Self { size, edge, cells: vec![[0.0; 2]; (size + 1) * (spare + 1)], total: 0.0 };
        // No edge is charged at the first channel.
        table.cells[0] = [1.0 / (1.0 + edge); 2];
        // The numbers of used channels so far that a path can have. A pinned channel leaves only one.
        let mut open = 0..1;
        for (channel, scores) in channels.enumerate() {
            let lowest = channel.saturating_sub(spare);
            let mut weights = ScoreWeights::below(scores.top(lowest..size.min(channel + 1)));
            let unused = weights.of(scores.unused);
            table.total += weights.top;
            let at = |used: usize| used * spare + channel;
            let if_unused =
                open.start.max((channel + 1).saturating_sub(spare))..if unused > 0.0 { open.end } else { 0 };
            for at in if_unused.clone().map(at) {
                let [after_unused, after_used] = table.cells[at];
                table.cells[at + 1][0] = (after_unused + edge * after_used) * unused;
            }
            let if_used = scores.possible_ranks(open.start..open.end.min(size));
            for used in if_used.clone() {
                let [after_unused, after_used] = table.cells[at(used)];
                table.cells[at(used) + spare + 1][1] =
                    (after_used + edge * after_unused) * weights.of(scores.used_at(used));
            }
            open = match (if_unused.is_empty(), if_used.is_empty()) {
                (false, false) => if_unused.start.min(if_used.start + 1)..if_unused.end.max(if_used.end + 1),
                (false, true) => if_unused,
                (true, false) => if_used.start + 1..if_used.end + 1,
                (true, true) => 0..0,
            };
        }
        table.total += table.cells[table.cells.len() - 1].iter().sum::<f64>().ln();
        table
    }

    /// A map, drawn in proportion to its weight. The total must be finite.
    pub fn draw(&self, rng: &mut impl Rng) -> ChannelSet {
        let (mut at, mut bits, mut leaving) = (self.cells.len() - 1, 0, [1.0, 1.0]);
        for channel in (0..CHANNELS).rev() {
            let [unused, used] = [0, 1].map(|step| self.cells[at][step] * leaving[step]);
            // Weights at the edge of underflow can vanish on the way back; the grid's border still holds.
            let is_used =
                at >= self.width() && (at % self.width() == 0 || rng.random::<f64>() * (unused + used) < used);
            bits |= u64::from(is_used) << channel;
            (at, leaving) = if is_used { (at - self.width(), [self.edge, 1.0]) } else { (at - 1, [1.0, self.edge]) };
        }
        ChannelSet::from_bits(bits)
    }

    fn width(&self) -> usize {
        CHANNELS - self.size + 1
    }
}

/// The [`ForwardTable::total`] of every size at once, for scores that are the same at each rank. Where a total is too
/// small to be held beside the others, it gives more.
pub(super) fn totals_by_size<'a>(edge: f64, channels: impl Iterator<Item = ChannelScores<'a>>) -> [f64; CHANNELS] {
    // By used channels so far: the weight of the paths whose last step was unused, and used.
    let (mut after_unused, mut after_used, mut scale) = ([0.0; CHANNELS], [0.0; CHANNELS], 0.0);
    (after_unused[0], after_used[0]) = (1.0 / (1.0 + edge), 1.0 / (1.0 + edge));
    for scores in channels {
        let mut weights = ScoreWeights::below(scores.top(0..1));
        let [unused, used] = [scores.unused, scores.used_at(0)].map(|score| weights.of(score));
        scale += weights.top;
        let (by_unused, by_used) = (after_unused, after_used);
        after_used[0] = 0.0;
        for count in 0..CHANNELS {
            after_unused[count] = (by_unused[count] + edge * by_used[count]) * unused;
        }
        for count in 1..CHANNELS {
            after_used[count] = (by_used[count - 1] + edge * by_unused[count - 1]) * used;
        }
    }
    // Each of 2³⁷ paths may have lost a weight just short of the underflow.
    let lost = UNDERFLOW.exp() * (1_u64 << CHANNELS) as f64;
    std::array::from_fn(|size| scale + (after_unused[size] + after_used[size] + lost).ln())
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    fn free() -> ChannelScores<'static> {
        ChannelScores { used: UsedScore::Anyhow(0.0), unused: 0.0 }
    }

    #[test]
    fn counts_the_maps_of_a_size() {
        let table = ForwardTable::new(3, 1.0, std::iter::repeat_n(free(), CHANNELS));
        assert!((table.total.exp() - 7770.0).abs() < 1e-6);
    }

    #[test]
    fn charges_for_each_edge() {
        let table = ForwardTable::new(36, 0.1, std::iter::repeat_n(free(), CHANNELS));
        assert!((table.total.exp() - (2.0 * 0.1 + 35.0 * 0.01)).abs() < 1e-12);
    }

    #[test]
    fn all_sizes_at_once_agree_with_each_alone() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut score = || rng.random_range(-8.0..8.0);
        let channels = [(); CHANNELS].map(|()| ChannelScores { used: UsedScore::Anyhow(score()), unused: score() });
        for (size, total) in totals_by_size(0.1, channels.into_iter()).into_iter().enumerate() {
            assert!((total - ForwardTable::new(size, 0.1, channels.into_iter()).total).abs() < 1e-9, "{size}");
        }
    }

    #[test]
    fn draws_only_maps_with_a_pinned_rank() {
        let channels = (0..CHANNELS).map(|channel| if channel == 22 { free().pinned(Some(4)) } else { free() });
        let (table, mut rng) = (ForwardTable::new(9, 1.0, channels), Xoshiro256PlusPlus::seed_from_u64(1));
        for map in (0..50).map(|_| table.draw(&mut rng)) {
            assert_eq!((map.len(), map.iter().nth(4).unwrap().index()), (9, 22));
        }
    }
}
