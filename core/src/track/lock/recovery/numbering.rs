//! Which events a few sightings are of, when their spacing is known but the count has been lost.

use std::ops::RangeInclusive;

use crate::ble::{Channel, ChannelSet};
use crate::track::hopping::{CHANNELS, HopPredictor, log_sum};
use crate::track::tuning::{NO_NUMBERING, NUMBERING_LEAD, WRONG_IF_OPEN, WRONG_IF_SETTLED};

/// The one of the `offsets` that, added to the events `heard`, clearly puts them on their channels.
/// `prior` gives the log of each offset's probability.
pub(super) fn find(
    predictor: &HopPredictor,
    heard: &[(i64, Channel)],
    offsets: RangeInclusive<i64>,
    prior: impl Fn(i64) -> f64,
) -> Option<i64> {
    let gain = |channel| {
        ((1.0 - WRONG_IF_SETTLED.0) / predictor.share(ChannelSet::from_iter([channel])).max(1.0 / CHANNELS as f64)).ln()
    };
    let gains: Vec<f64> = heard.iter().map(|&(_, channel)| gain(channel)).collect();
    let is_open = predictor.posterior().is_some_and(|posterior| posterior.certainty < 0.5);
    let (wrong, one_wrong_in) = if is_open { WRONG_IF_OPEN } else { WRONG_IF_SETTLED };
    let score = |offset: i64| {
        let (mut score, mut spare) = (0.0, heard.len() / one_wrong_in);
        for (&(event, channel), gain) in heard.iter().zip(&gains) {
            if predictor.favours(event + offset, channel) {
                score += gain;
            } else {
                (score, spare) = (score + wrong.ln(), spare.checked_sub(1)?);
            }
        }
        Some((score + prior(offset), offset))
    };
    // CSA#1 repeats, and any one cycle is as good as another.
    let distinct = if predictor.is_csa2() { 1 << u16::BITS } else { CHANNELS };
    let mut scored: Vec<(f64, i64)> = offsets.take(distinct).filter_map(score).collect();
    scored.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (best, offset) = scored.pop()?;
    (best > log_sum(scored.iter().map(|&(score, _)| score).chain([NO_NUMBERING])) + NUMBERING_LEAD).then_some(offset)
}
