//! The accounts of a piconet's hops that are still in the running, weighed by their likelihoods.

use super::hypothesis::ClockHypothesis;
use crate::classic::ClassicChannel;

pub(super) const MOST_RIVALS: usize = 6;
/// In nats. An account this far behind the best is dropped. Chosen by judgement: about three hops that it misplaces.
const HOPELESS: f64 = 20.0;
/// An account with less weight than this has no say in the forecast.
const LEAST_WEIGHT: f64 = 0.004;

/// The best first, each with its posterior probability among them.
#[derive(Default)]
pub(crate) struct RivalClocks(Vec<(ClockHypothesis, f64)>);

impl RivalClocks {
    pub(super) fn weigh(mut rivals: Vec<ClockHypothesis>) -> Self {
        rivals.sort_by(|a, b| b.map.log_likelihood.total_cmp(&a.map.log_likelihood));
        rivals.truncate(MOST_RIVALS);
        let best = rivals.first().map_or(0.0, |rival| rival.map.log_likelihood);
        rivals.retain(|rival| rival.map.log_likelihood > best - HOPELESS);
        let odds: Vec<f64> = rivals.iter().map(|rival| (rival.map.log_likelihood - best).exp()).collect();
        let total: f64 = odds.iter().sum();
        Self(rivals.into_iter().zip(odds.iter().map(|odds| odds / total)).collect())
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&ClockHypothesis, f64)> {
        self.0.iter().map(|(rival, weight)| (rival, *weight))
    }

    pub(super) fn leader(&self) -> Option<&ClockHypothesis> {
        self.0.first().map(|(rival, _)| rival)
    }

    /// Replaces `channels` with those on which a hop in `slot` may fall, and their probabilities, which may add up to
    /// less than one. `unchanged` is the probability that the map still holds by then.
    pub fn place(&self, slot: i64, unchanged: f64, channels: &mut Vec<(ClassicChannel, f64)>) {
        channels.clear();
        for (rival, weight) in self.iter().filter(|&(_, weight)| weight >= LEAST_WEIGHT) {
            rival.map.place(rival.hop(slot), unchanged, |channel, probability| {
                match channels.iter_mut().find(|(listed, _)| *listed == channel) {
                    Some((_, sum)) => *sum += weight * probability,
                    None => channels.push((channel, weight * probability)),
                }
            });
        }
    }
}
