//! The Bayesian posterior over the 2³⁷ channel maps, as a few weighted maps.
//!
//! ```text
//! P(map | heard) ∝ prior(map) · L(map)
//! ```
//!
//! It is Rao-Blackwellised importance sampling. Layouts are [drawn](super::proposal), and within each the maps are
//! [summed exactly](super::forward). It assumes one map throughout the observations, and the right hop sequence.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::family::MapFamily;
use super::forward::{ChannelScores, UsedScore};
use super::likelihood::MapLikelihood;
use super::prior::{self, MapPrior, NearMaps, PriorMap, log_sum};
use super::sequence::{CHANNELS, HopSequence, index};
use super::{proposal, sizes};
use crate::ble::ChannelSet;
use crate::track::tuning::{MAP_DRAWS, NEAR_ODDS, NEGLIGIBLE_MAP};

#[derive(Debug)]
pub(crate) struct MapPosterior {
    pub(in crate::track) sequence: HopSequence,
    /// With their probabilities, likeliest first. Never empty.
    pub(super) maps: Vec<(ChannelSet, f64)>,
    /// The probability of the first map, exactly.
    pub(in crate::track) certainty: f64,
    /// The log of the likelihood, averaged over all maps.
    pub(super) score: f64,
    /// The share of the sightings that the first map accounts for.
    pub(super) explained: f64,
    /// The share of events on a listened channel that are heard.
    pub(super) detection: f64,
    /// The channels that the evidence speaks for.
    pub(super) known: ChannelSet,
}

impl MapPosterior {
    /// Only a map that was announced and is yet to take effect.
    pub(in crate::track) fn announced(&self, map: ChannelSet) -> Self {
        Self { maps: vec![(map, 1.0)], certainty: 1.0, ..*self }
    }

    /// The same maps, with the detection probability of further observations that the likeliest explains in full.
    pub(super) fn confirmed(&self, likelihood: &MapLikelihood) -> Option<Self> {
        let (maps, detection, known) = (self.maps.clone(), likelihood.detection, likelihood.known);
        (likelihood.explained(self.likeliest()) == 1.0).then_some(Self { maps, detection, known, ..*self })
    }

    pub(in crate::track) fn likeliest(&self) -> ChannelSet {
        self.maps[0].0
    }

    /// For each channel, the probability that it is used.
    pub(in crate::track) fn marginals(&self) -> [f64; CHANNELS] {
        let (mut used, total) = ([0.0; CHANNELS], self.maps.iter().map(|(_, probability)| probability).sum::<f64>());
        for &(map, probability) in &self.maps {
            map.iter().for_each(|channel| used[index(channel)] += probability / total);
        }
        used
    }

    /// The channels that are surely used, and those that are surely not.
    pub(in crate::track) fn known_part(&self, sure: f64) -> [ChannelSet; 2] {
        let channels = ChannelSet::DATA.iter().zip(self.marginals());
        [1.0, 0.0].map(|value| {
            channels
                .clone()
                .filter(|(_, used)| (used - value).abs() <= 1.0 - sure)
                .map(|(channel, _)| channel)
                .collect()
        })
    }

    /// The log of the probability of further observations.
    pub(super) fn predictive_score(&self, likelihood: &MapLikelihood) -> f64 {
        let scores: Vec<f64> = self.maps.iter().map(|&(map, weight)| weight.ln() + likelihood.score(map)).collect();
        log_sum(scores.into_iter())
    }

    pub(super) fn infer(likelihood: &MapLikelihood, prior: &MapPrior) -> Self {
        // The same observations must give the same posterior.
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
        let singles: Vec<_> =
            prior.singles().map(|PriorMap { map, odds }| (map, odds.ln() + likelihood.score(map))).collect();
        let of_singles = log_sum(singles.iter().map(|(_, score)| *score));
        let mut families = families(likelihood, None, of_singles, &mut rng);
        if let Some(near) = &prior.near {
            families.extend(self::families(likelihood, Some(near), of_singles, &mut rng));
        }
        let of_families = log_sum(families.iter().map(|(_, score)| *score));
        let total = log_sum([of_singles, of_families].into_iter());

        let mut maps: Vec<_> = singles.iter().map(|&(map, score)| (map, (score - total).exp())).collect();
        let (share, mut due) = ((of_families - total).exp(), 0.5);
        for (family, score) in families.iter().filter(|_| share > NEGLIGIBLE_MAP) {
            due += MAP_DRAWS as f64 * (score - of_families).exp();
            while due >= 1.0 {
                maps.push((family.draw(&mut rng), share / MAP_DRAWS as f64));
                due -= 1.0;
            }
        }
        let maps = merged(maps);

        let best = maps[0].0;
        Self {
            sequence: likelihood.sequence,
            maps,
            certainty: (prior.log_weight(best) + likelihood.score(best) - total).exp().min(1.0),
            score: total - prior.log_total(),
            explained: likelihood.explained(best),
            detection: likelihood.detection,
            known: likelihood.known,
        }
    }
}

/// The maps of each promising layout under each prior, with the log of their weight. A layout that
/// was lucky to be found stands for others like it.
fn families(
    likelihood: &MapLikelihood,
    near: Option<&NearMaps>,
    of_singles: f64,
    rng: &mut Xoshiro256PlusPlus,
) -> Vec<(MapFamily, f64)> {
    let mut families = Vec::new();
    let sizes = sizes::worth_a_look(likelihood, near, of_singles);
    for (layout, chance) in proposal::layouts(likelihood, near, &sizes, rng) {
        let unused = likelihood.unused_scores(&layout);
        let scores = |channel| ChannelScores {
            used: UsedScore::Anyhow(likelihood.used_scores[index(channel)]),
            unused: unused[index(channel)],
        };
        let channels = || proposal::with_prior(ChannelSet::DATA.iter().map(scores), near);
        let general = [(1.0, prior::scattered(layout.size)), (prior::EDGE, prior::in_runs())];
        let priors: &[(f64, f64)] = if near.is_some() { &[(1.0, NEAR_ODDS.ln())] } else { &general };
        for &(edge, prior) in priors {
            let family = MapFamily::new(&layout, likelihood.known, edge, channels());
            let score = family.total() + prior - chance;
            if score.is_finite() {
                families.push((family, score));
            }
        }
    }
    families
}

/// Adds up equal maps, drops the negligible and puts the likeliest first.
fn merged(mut maps: Vec<(ChannelSet, f64)>) -> Vec<(ChannelSet, f64)> {
    maps.sort_by_key(|(map, _)| map.bits());
    maps.dedup_by(|next, kept| {
        let is_same = next.0 == kept.0;
        kept.1 += if is_same { next.1 } else { 0.0 };
        is_same
    });
    maps.sort_by(|a, b| b.1.total_cmp(&a.1));
    maps.truncate(maps.partition_point(|&(_, probability)| probability > NEGLIGIBLE_MAP).max(1));
    maps
}
