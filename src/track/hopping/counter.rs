//! Scores all 65,536 values of CSA#2's event counter against the channels heard.
//!
//! The paper counts events whose unmapped channel is the one heard. A sparse map leaves few of those,
//! so the remapped events are scored too: those on one channel all have random numbers in one
//! narrow window. The loops are kept plain so that the compiler vectorises them.

use fearless_simd::{Level, dispatch};

use super::record::Heard;
use super::rule::{CHANNELS, Rule};
use crate::ble::ChannelSet;
use crate::ble::hopping::Csa2;

pub(super) const COUNTERS: usize = 1 << u16::BITS;
/// So many counters are scored at a time, to stay in the cache.
const BLOCK: usize = 2048;
/// The most events that are scored.
const MAX_EVENTS: usize = 96;
/// Scores are whole numbers of this many to the nat.
const SCALE: f64 = 16.0;
/// How far apart two random numbers of one window lie, in windows, with the share that do. The rest
/// are leaks. The wider bound allows for a window that was guessed too narrow.
const NEAR: (f64, f64) = (0.5, 0.6);
const FAR: (f64, f64) = (1.3, 0.35);
/// The bounds on the share of events that are assumed not to be remapped.
const DIRECT_SHARE: std::ops::RangeInclusive<f64> = 0.08..=0.8;

/// What one event adds to a counter's score.
struct Gains {
    direct: i16,
    first_remapped: i16,
    /// For a random number within each distance of the one before, and for any other.
    near: (u16, i16),
    far: (u16, i16),
    elsewhere: i16,
}

impl Gains {
    fn new(map_size: f64) -> Self {
        let direct = (map_size / CHANNELS as f64).clamp(*DIRECT_SHARE.start(), *DIRECT_SHARE.end());
        let score = |ratio: f64| (SCALE * ratio.ln()).round() as i16;
        let remapped = |density: f64| score((1.0 - direct) * density);
        let reach = |windows: f64| (windows / map_size * COUNTERS as f64) as u16;
        let elsewhere = 1.0 - NEAR.1 - FAR.1;
        let far = elsewhere + FAR.1 * map_size / (2.0 * FAR.0);
        Self {
            direct: score(direct * CHANNELS as f64),
            first_remapped: remapped(1.0),
            near: (reach(NEAR.0), remapped(far + NEAR.1 * map_size / (2.0 * NEAR.0))),
            far: (reach(FAR.0), remapped(far)),
            elsewhere: remapped(elsewhere),
        }
    }

    /// Scores one event for each counter. `last` holds the random number of the channel's last
    /// remapped event, or 0 if it has had none.
    #[inline(always)]
    fn add(&self, channel: u16, (numbers, unmapped): (&[u16], &[u16]), last: &mut [u16], scores: &mut [i16]) {
        let Self { direct, first_remapped, near, far, elsewhere } = *self;
        for (((&number, &unmapped), last), score) in numbers.iter().zip(unmapped).zip(last).zip(scores) {
            let distance = number.abs_diff(*last);
            let beyond_near = if distance < far.0 { far.1 } else { elsewhere };
            let windowed = if distance < near.0 { near.1 } else { beyond_near };
            let remapped = if *last == 0 { first_remapped } else { windowed };
            *score = score.wrapping_add(if unmapped == channel { direct } else { remapped });
            *last = if unmapped == channel { *last } else { number };
        }
    }
}

/// A guess at the size of the map, from how often each channel recurs if one event in `factor` is used.
pub(super) fn likely_map_size(heard: &[Heard], factor: u16) -> f64 {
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
pub(super) fn candidates(csa: Csa2, heard: &[Heard], map_size: f64, reach: f64) -> Vec<(Rule, f64)> {
    let heard = &heard[heard.len().saturating_sub(MAX_EVENTS)..];
    let mut heard: Vec<(u16, u16)> =
        heard.iter().map(|event| (event.channel.index().into(), event.event as u16)).collect();
    heard.sort_by_key(|&(channel, _)| channel);
    let gains = Gains::new(map_size);
    let leaders = dispatch!(Level::new(), _ => leaders(csa, &heard, &gains, (SCALE * reach) as i16));
    leaders
        .into_iter()
        .map(|(first_counter, score)| (Rule::Csa2 { csa, first_counter }, f64::from(score) / SCALE))
        .collect()
}

/// The best counters and their scores. `heard` holds channels and events, sorted by channel.
#[inline(always)]
fn leaders(csa: Csa2, heard: &[(u16, u16)], gains: &Gains, reach: i16) -> Vec<(u16, i16)> {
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
                gains.add(channel, (&numbers[start..][..BLOCK], &unmapped[start..][..BLOCK]), &mut last, &mut scores);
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
