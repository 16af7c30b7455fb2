//! Scores all 65,536 values of CSA#2's event counter against the channels heard.
//!
//! The paper counts events whose unmapped channel is the one heard. A sparse map leaves few of those,
//! so the remapped events are scored too: those on one channel all have random numbers in one
//! narrow window.

use fearless_simd::prelude::*;
use fearless_simd::{dispatch, i16x32, u16x32};

use super::observations::HeardHop;
use super::sequence::{CHANNELS, HopSequence};
use crate::ble::ChannelSet;
use crate::ble::hopping::Csa2;
use crate::track::tuning::{CSA2_DIRECT_SHARE, FAR_DRAWS, MAX_COUNTER_EVENTS, NEAR_DRAWS};

pub(super) const COUNTERS: usize = 1 << u16::BITS;
/// So many counters are scored at a time, to stay in the cache.
const BLOCK: usize = 2048;
/// Counters in a vector.
const LANES: usize = 32;
/// Scores are whole numbers of this many to the nat.
const SCALE: f64 = 16.0;

/// What one event adds to a counter's score.
struct CounterGains {
    direct: i16,
    first_remapped: i16,
    /// For a random number within each distance of the one before, and for any other.
    near: (u16, i16),
    far: (u16, i16),
    elsewhere: i16,
}

impl CounterGains {
    fn new(map_size: f64) -> Self {
        let direct = (map_size / CHANNELS as f64).clamp(*CSA2_DIRECT_SHARE.start(), *CSA2_DIRECT_SHARE.end());
        let score = |ratio: f64| (SCALE * ratio.ln()).round() as i16;
        let remapped = |density: f64| score((1.0 - direct) * density);
        let reach = |windows: f64| (windows / map_size * COUNTERS as f64) as u16;
        let elsewhere = 1.0 - NEAR_DRAWS.1 - FAR_DRAWS.1;
        let far = elsewhere + FAR_DRAWS.1 * map_size / (2.0 * FAR_DRAWS.0);
        Self {
            direct: score(direct * CHANNELS as f64),
            first_remapped: remapped(1.0),
            near: (reach(NEAR_DRAWS.0), remapped(far + NEAR_DRAWS.1 * map_size / (2.0 * NEAR_DRAWS.0))),
            far: (reach(FAR_DRAWS.0), remapped(far)),
            elsewhere: remapped(elsewhere),
        }
    }

    /// Scores one event for each counter. `last` holds the random number of the channel's last
    /// remapped event, or 0 if it has had none.
    #[inline(always)]
    fn add<S: Simd>(&self, simd: S, channel: u16, draws: [&[u16]; 2], last: &mut [u16], scores: &mut [i16]) {
        let [direct, first_remapped, near, far, elsewhere] =
            [self.direct, self.first_remapped, self.near.1, self.far.1, self.elsewhere];
        let [numbers, unmapped] = draws.map(|values| values.as_chunks::<LANES>().0);
        let held = last.as_chunks_mut().0.iter_mut().zip(scores.as_chunks_mut().0);
        for ((numbers, unmapped), (last, scores)) in numbers.iter().zip(unmapped).zip(held) {
            let (number, before) = (u16x32::load_array_ref(simd, numbers), u16x32::load_array_ref(simd, last));
            let is_direct = u16x32::load_array_ref(simd, unmapped).simd_eq(channel);
            let distance = number.max(before) - number.min(before);
            let gain = distance.simd_lt(self.far.0).select(i16x32::splat(simd, far), i16x32::splat(simd, elsewhere));
            let gain = distance.simd_lt(self.near.0).select(i16x32::splat(simd, near), gain);
            let gain = before.simd_eq(0).select(i16x32::splat(simd, first_remapped), gain);
            let gain = is_direct.select(i16x32::splat(simd, direct), gain);
            (i16x32::load_array_ref(simd, scores) + gain).store_array(scores);
            is_direct.select(before, number).store_array(last);
        }
    }
}

/// An estimate of the size of the map, from how often each channel recurs if one event in `factor` is used.
pub(super) fn likely_map_size(heard: &[HeardHop], factor: u16) -> f64 {
    let channels = heard.iter().map(|event| event.channel).collect::<ChannelSet>().len();
    let mut gaps: Vec<i64> = heard.windows(2).map(|pair| (pair[1].event - pair[0].event) / i64::from(factor)).collect();
    // A pause in listening must not count.
    gaps.retain(|&gap| gap < 8 * CHANNELS as i64);
    if gaps.len() < 2 * channels {
        return CHANNELS as f64;
    }
    (gaps.iter().sum::<i64>() as f64 * channels as f64 / gaps.len() as f64).clamp(2.0, CHANNELS as f64)
}

/// The counters within `reach` nats of the best, each with its log likelihood ratio against chance.
pub(super) fn candidates(csa: Csa2, heard: &[HeardHop], map_size: f64, reach: f64) -> Vec<(HopSequence, f64)> {
    let heard = &heard[heard.len().saturating_sub(MAX_COUNTER_EVENTS)..];
    let mut heard: Vec<(u16, u16)> =
        heard.iter().map(|event| (event.channel.index().into(), event.event as u16)).collect();
    heard.sort_by_key(|&(channel, _)| channel);
    let gains = CounterGains::new(map_size);
    let leaders =
        dispatch!(hopcast_dsp::simd_level(), simd => leaders(simd, csa, &heard, &gains, (SCALE * reach) as i16));
    leaders
        .into_iter()
        .map(|(first_counter, score)| (HopSequence::Csa2 { csa, first_counter }, f64::from(score) / SCALE))
        .collect()
}

/// The best counters and their scores. `heard` holds channels and events, sorted by channel.
#[inline(always)]
fn leaders<S: Simd>(simd: S, csa: Csa2, heard: &[(u16, u16)], gains: &CounterGains, reach: i16) -> Vec<(u16, i16)> {
    // One block longer, so that no slice has to wrap.
    let (mut numbers, mut unmapped) = (vec![0; COUNTERS + BLOCK], vec![0; COUNTERS + BLOCK]);
    let mut counter = 0u16;
    for (number, unmapped) in numbers.iter_mut().zip(&mut unmapped) {
        *number = csa.prn_e(counter);
        (*unmapped, counter) = (*number % CHANNELS as u16, counter.wrapping_add(1));
    }
    let (mut leaders, mut least) = (Vec::new(), i16::MIN);
    for first in (0..=u16::MAX).step_by(BLOCK) {
        let mut scores = [0; BLOCK];
        for events in heard.chunk_by(|a, b| a.0 == b.0) {
            let mut last = [0; BLOCK];
            for &(channel, event) in events {
                let start = usize::from(first.wrapping_add(event));
                gains.add(simd, channel, [&numbers[start..], &unmapped[start..]], &mut last, &mut scores);
            }
        }
        let best = scores.iter().copied().fold(i16::MIN, i16::max);
        if best >= least {
            least = least.max(best.saturating_sub(reach));
            leaders.extend((first..=u16::MAX).zip(scores).filter(|&(_, score)| score >= least));
        }
    }
    leaders.retain(|&(_, score)| score >= least);
    leaders
}

#[cfg(test)]
mod tests {
    use fearless_simd::Level;

    use super::*;
    use crate::ble::AccessAddress;

    fn plain_score(csa: Csa2, heard: &[(u16, u16)], gains: &CounterGains, first_counter: u16) -> i16 {
        let (mut score, mut last) = (0, [0; CHANNELS]);
        for &(channel, event) in heard {
            let (number, last) = (csa.prn_e(first_counter.wrapping_add(event)), &mut last[usize::from(channel)]);
            if number % CHANNELS as u16 == channel {
                score += gains.direct;
                continue;
            }
            score += match number.abs_diff(*last) {
                _ if *last == 0 => gains.first_remapped,
                distance if distance < gains.near.0 => gains.near.1,
                distance if distance < gains.far.0 => gains.far.1,
                _ => gains.elsewhere,
            };
            *last = number;
        }
        score
    }

    #[test]
    fn every_counter_scores_as_a_plain_loop_has_it() {
        let (csa, gains) = (Csa2::new(AccessAddress::new(0x481a_d7d7)), CounterGains::new(9.0));
        let heard = [(3, 0), (3, 17), (3, 65_000), (22, 5), (22, 40), (22, 41), (22, 900)];
        let plain: Vec<_> = (0..=u16::MAX).map(|first| (first, plain_score(csa, &heard, &gains, first))).collect();
        for level in [Level::new(), Level::baseline()] {
            assert!(dispatch!(level, simd => leaders(simd, csa, &heard, &gains, i16::MAX)) == plain);
        }
    }
}
