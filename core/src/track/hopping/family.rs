//! The maps that share a layout.

use rand::Rng;

use super::forward::{ChannelScores, ForwardTable};
use super::likelihood::RankLayout;
use super::prior;
use super::sequence::index;
use crate::ble::ChannelSet;

pub(super) enum MapFamily {
    /// Where every channel is known the layout is one map, and needs no table. It comes with the log of its weight.
    One(ChannelSet, f64),
    Many(ForwardTable),
}

impl MapFamily {
    /// Each `known` channel is held to its place in the layout. The other arguments are a [`ForwardTable`]'s.
    pub fn new<'a>(
        layout: &RankLayout,
        known: ChannelSet,
        edge: f64,
        channels: impl Iterator<Item = ChannelScores<'a>>,
    ) -> Self {
        if (ChannelSet::DATA - known).is_empty() {
            let (mut bits, mut score) = (0, 0.0);
            for (channel, (scores, rank)) in channels.zip(layout.ranks).enumerate() {
                bits |= u64::from(rank.is_some()) << channel;
                score += rank.map_or(scores.unused, |rank| scores.used_at(rank.into()));
            }
            let map = ChannelSet::from_bits(bits);
            return Self::One(map, score + prior::edges(map) * edge.ln());
        }
        let pinned = ChannelSet::DATA.iter().zip(channels).map(|(channel, scores)| match known.contains(channel) {
            true => scores.pinned(layout.ranks[index(channel)]),
            false => scores,
        });
        Self::Many(ForwardTable::new(layout.size, edge, pinned))
    }

    /// The log of the sum of their weights.
    pub fn total(&self) -> f64 {
        match self {
            Self::One(_, score) => *score,
            Self::Many(table) => table.total,
        }
    }

    /// One of them, in proportion to its weight. The total must be finite.
    pub fn draw(&self, rng: &mut impl Rng) -> ChannelSet {
        match self {
            Self::One(map, _) => *map,
            Self::Many(table) => table.draw(rng),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::super::forward::UsedScore;
    use super::super::sequence::CHANNELS;
    use super::*;
    use crate::ble::Channel;

    /// The size settles the one channel that is left open, so the table holds the same single map.
    #[test]
    fn one_map_weighs_what_its_table_does() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for open in 0..CHANNELS as u32 {
            let map = ChannelSet::from_bits(rng.random::<u64>() & ChannelSet::DATA.bits());
            let by_rank = [(); CHANNELS].map(|()| rng.random_range(-3.0..3.0));
            let channels = by_rank.map(|own| ChannelScores { used: UsedScore::ByRank(own, &by_rank), unused: -own });
            let mut layout = RankLayout { size: map.len(), ranks: [None; CHANNELS] };
            map.iter().for_each(|channel| layout.ranks[index(channel)] = Some(map.rank(channel) as u8));
            let all_but_one = ChannelSet::DATA.iter().filter(|&own| own != Channel::data_modulo(open)).collect();
            let [one, many] =
                [ChannelSet::DATA, all_but_one].map(|known| MapFamily::new(&layout, known, 0.1, channels.into_iter()));
            assert!(matches!((&one, &many), (MapFamily::One(..), MapFamily::Many(_))));
            assert!((one.total() - many.total()).abs() < 1e-9, "{} against {}", one.total(), many.total());
            assert_eq!([one.draw(&mut rng), many.draw(&mut rng)], [map; 2]);
        }
    }
}
