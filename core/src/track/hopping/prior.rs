//! Which channel maps to expect before hearing anything. All results are logs of probabilities.

use std::sync::LazyLock;

use super::sequence::CHANNELS;
use crate::ble::ChannelSet;
use crate::track::tuning::{
    EDGE_PROBABILITY, EXPECTED_ODDS, FLIP_PROBABILITY, FULL_MAPS, MAPS_OF_RUNS, NEAR_ODDS, SCATTERED_MAPS,
};

pub(super) const MIN_SIZE: usize = 2;
/// In a map of runs, the weight of each edge between a used and an unused channel.
pub(super) const EDGE: f64 = EDGE_PROBABILITY / (1.0 - EDGE_PROBABILITY);

/// Of one scattered map of this size.
pub(super) fn scattered(size: usize) -> f64 {
    static BY_SIZE: LazyLock<[f64; CHANNELS + 1]> = LazyLock::new(|| {
        std::array::from_fn(|size| {
            let maps: f64 = (0..size).map(|taken| (CHANNELS - taken) as f64 / (taken + 1) as f64).product();
            (SCATTERED_MAPS / (CHANNELS - MIN_SIZE) as f64 / maps).ln()
        })
    });
    BY_SIZE[size]
}

/// Of one map of runs, before its edges are charged.
pub(super) fn in_runs() -> f64 {
    (MAPS_OF_RUNS / 2.0 * (1.0 - EDGE_PROBABILITY).powi(CHANNELS as i32 - 1)).ln()
}

/// How many used channels lie beside unused ones.
pub(super) fn edges(map: ChannelSet) -> f64 {
    ((map.bits() ^ map.bits() >> 1) & ChannelSet::DATA.bits() >> 1).count_ones().into()
}

/// Of any map but the full one.
fn partial(map: ChannelSet) -> f64 {
    log_sum([scattered(map.len()), in_runs() + edges(map) * EDGE.ln()].into_iter())
}

/// The log of a sum, from the logs of its terms.
pub(in crate::track) fn log_sum(logs: impl Iterator<Item = f64> + Clone) -> f64 {
    let top = logs.clone().fold(f64::MIN, f64::max);
    top + logs.map(|log| (log - top).exp()).sum::<f64>().ln()
}

/// A map that there is reason to expect, with its odds against all the maps above.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::track) struct PriorMap {
    pub map: ChannelSet,
    pub odds: f64,
}

/// What one link adds to the general prior.
#[derive(Clone, Debug, Default)]
pub(in crate::track) struct MapPrior {
    pub favoured: Vec<PriorMap>,
    pub(super) near: Option<Box<NearMaps>>,
}

impl MapPrior {
    /// For a map that was announced, or had settled.
    pub fn expecting(map: ChannelSet) -> Self {
        Self::favouring([PriorMap { map, odds: EXPECTED_ODDS }])
    }

    pub fn favouring(maps: impl IntoIterator<Item = PriorMap>) -> Self {
        Self { favoured: maps.into_iter().collect(), near: None }
    }

    /// The maps that have a weight of their own, the full one among them.
    pub(super) fn singles(&self) -> impl Iterator<Item = PriorMap> + Clone {
        [PriorMap { map: ChannelSet::DATA, odds: FULL_MAPS }].into_iter().chain(self.favoured.iter().copied())
    }

    /// The log of one map's weight.
    pub(super) fn log_weight(&self, map: ChannelSet) -> f64 {
        let singles = self.singles().filter(move |single| single.map == map).map(|single| single.odds.ln());
        let near = self.near.as_ref().map(|near| near.log_weight(map));
        log_sum(singles.chain([partial(map)].into_iter().chain(near).filter(|_| map != ChannelSet::DATA)))
    }

    /// The log of the weight of all maps.
    pub(super) fn log_total(&self) -> f64 {
        let near = if self.near.is_some() { NEAR_ODDS } else { 0.0 };
        (self.favoured.iter().map(|single| single.odds).sum::<f64>() + near).ln_1p()
    }

    /// With the maps that a few flips make of one whose channels were used with these probabilities.
    pub(super) fn near(mut self, used: [f64; CHANNELS]) -> Self {
        let after = used.map(|used| used + FLIP_PROBABILITY * (1.0 - 2.0 * used));
        let near = NearMaps(after.map(|used| [(1.0 - used).ln(), used.ln()]));
        self.favoured.push(PriorMap { map: ChannelSet::DATA, odds: near.log_weight(ChannelSet::DATA).exp() });
        Self { near: Some(Box::new(near)), ..self }
    }
}

/// Maps whose channels are independent: for each, the log of the probability that it is unused, and used.
#[derive(Clone, Debug)]
pub(super) struct NearMaps(pub [[f64; 2]; CHANNELS]);

impl NearMaps {
    fn log_weight(&self, map: ChannelSet) -> f64 {
        let each = ChannelSet::DATA.iter().zip(&self.0).map(|(channel, logs)| logs[usize::from(map.contains(channel))]);
        NEAR_ODDS.ln() + each.sum::<f64>()
    }
}
