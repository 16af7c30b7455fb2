//! Which sizes of map are worth a [proposal](super::proposal), whose cost grows with their number.

use std::f64::consts::LN_2;

use super::forward::{ChannelScores, UsedScore, highest, totals_by_size};
use super::likelihood::MapLikelihood;
use super::prior::{self, NearMaps};
use super::proposal::{rank_gains, with_prior};
use super::sequence::{CHANNELS, index};
use crate::track::tuning::{NEAR_ODDS, NEGLIGIBLE_SIZE, SIZE_REACH};

/// The sizes that may matter, beside each other and beside other maps whose weight has the log `rivals`.
pub(super) fn worth_a_look(likelihood: &MapLikelihood, near: Option<&NearMaps>, rivals: f64) -> Vec<usize> {
    // The gain of the remapped events that say each channel is unused.
    let mut unused = [0.0; CHANNELS];
    likelihood.remapped.iter().for_each(|event| unused[index(event.draw.unmapped)] += event.gain);
    let ceilings = ceilings(likelihood, unused, near);
    let sizes = (prior::MIN_SIZE..CHANNELS).filter(|&size| ceilings[size] > rivals + NEGLIGIBLE_SIZE.ln());
    in_reach(likelihood, unused, sizes)
}

/// For each size, the log of a weight that its maps cannot exceed together. Each remapped event is granted its rank,
/// and no silence is held against an unused channel, which leaves the channels independent.
fn ceilings(likelihood: &MapLikelihood, unused: [f64; CHANNELS], near: Option<&NearMaps>) -> [f64; CHANNELS] {
    let scores = |(&used, unused)| ChannelScores { used: UsedScore::Anyhow(used), unused };
    let totals = |edge| totals_by_size(edge, with_prior(likelihood.used_scores.iter().zip(unused).map(scores), near));
    let scattered = totals(1.0);
    if near.is_some() {
        return scattered.map(|total| total + NEAR_ODDS.ln());
    }
    let in_runs = totals(prior::EDGE).map(|total| total + prior::in_runs());
    // Twice the greater of two is a ceiling for their sum.
    std::array::from_fn(|size| (scattered[size] + prior::scattered(size)).max(in_runs[size]) + LN_2)
}

/// Those that need not leave far more packets unexplained than the best. A size leaves out at least the remapped
/// events that miss their channel's best rank, and the channels heard or proved unused that it has no room for.
fn in_reach(likelihood: &MapLikelihood, mut unused: [f64; CHANNELS], sizes: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut heard = likelihood.direct;
    likelihood.remapped.iter().for_each(|event| heard[index(event.channel)] += event.gain);
    [&mut heard, &mut unused].into_iter().for_each(|gains| gains.sort_by(f64::total_cmp));
    let remapped: f64 = unused.iter().sum();
    let loss = |size: usize| {
        let ranked: f64 = rank_gains(likelihood, size).map(|(_, gains)| highest(&gains[..size], 0.0)).sum();
        (remapped - ranked).max(heard[..CHANNELS - size].iter().sum()).max(unused[..size].iter().sum())
    };
    let losses: Vec<(usize, f64)> = sizes.map(|size| (size, loss(size))).collect();
    let least = losses.iter().map(|&(_, loss)| loss).fold(f64::INFINITY, f64::min);
    losses.into_iter().filter(|&(_, loss)| loss < least + SIZE_REACH).map(|(size, _)| size).collect()
}
