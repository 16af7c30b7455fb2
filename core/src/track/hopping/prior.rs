//! Which channel maps to expect before hearing anything. All results are logs of probabilities.

use super::sequence::CHANNELS;
use crate::ble::ChannelSet;

pub(super) const MIN_SIZE: usize = 2;
/// The share of links that use all channels, that use any at random, and that leave out runs of
/// channels, as those do that avoid Wi-Fi.
pub(super) const FULL: f64 = 0.4;
const SCATTERED: f64 = 0.3;
const IN_RUNS: f64 = 0.3;
/// In a map of runs, the probability that a channel differs from its neighbour.
const CHANGE: f64 = 0.12;
/// The weight of each such edge.
pub(super) const EDGE: f64 = CHANGE / (1.0 - CHANGE);

/// Of one scattered map of this size.
pub(super) fn scattered(size: usize) -> f64 {
    let maps: f64 = (0..size).map(|taken| (CHANNELS - taken) as f64 / (taken + 1) as f64).product();
    (SCATTERED / (CHANNELS - MIN_SIZE) as f64 / maps).ln()
}

/// Of one map of runs, before its edges are charged.
pub(super) fn in_runs() -> f64 {
    (IN_RUNS / 2.0 * (1.0 - CHANGE).powi(CHANNELS as i32 - 1)).ln()
}

/// Of any map but the full one.
pub(super) fn partial(map: ChannelSet) -> f64 {
    let edges = ((map.bits() ^ map.bits() >> 1) & ChannelSet::DATA.bits() >> 1).count_ones();
    log_sum([scattered(map.len()), in_runs() + f64::from(edges) * EDGE.ln()].into_iter())
}

/// The log of a sum, from the logs of its terms.
pub(in crate::track) fn log_sum(logs: impl Iterator<Item = f64> + Clone) -> f64 {
    let top = logs.clone().fold(f64::MIN, f64::max);
    top + logs.map(|log| (log - top).exp()).sum::<f64>().ln()
}
