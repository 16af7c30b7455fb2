//! CRC-aided list Viterbi decoding of LE Coded's convolutional code (Core Vol 6 Part B 3.3.1).
//!
//! A packet near the noise mostly fails by one or two error events, and at each the right path lost narrowly where it
//! met the best one. So the narrowest of those detours are tried, singly and in pairs, and the CRC picks. That gains about
//! a decibel. It assumes independent Gaussian soft values, which S=8 gives.

use itertools::Itertools;

use crate::ble::coded;

const STATES: usize = 8;

/// Detours that are tried singly, and those of them that are tried in pairs. That makes 61 paths, so a CRC passes a
/// wrong one for one in 270,000 damaged packets.
const SINGLES: usize = 24;
const PAIRED: usize = 9;

/// How each state was reached at one bit.
#[derive(Clone, Copy, Default)]
struct Survivor {
    /// The oldest bit of the branch that won.
    oldest: u8,
    /// By how much it won.
    margin: f32,
}

/// The likeliest bits of a terminated block, the best first, from two soft values for each that are positive for a 1.
pub(super) fn likeliest(soft_values: &[f32]) -> impl Iterator<Item = Vec<u8>> {
    let steps = forward(soft_values);
    let mut best = vec![0; steps.len()];
    let mut state = 0;
    for (step, own) in steps.iter().zip(&mut best).rev() {
        *own = state;
        state = earlier(state, step[usize::from(state)].oldest);
    }
    let margin = |&at: &usize| steps[at][usize::from(best[at])].margin;
    let narrowest = (coded::TERMINATION_BITS..steps.len()).sorted_by(|a, b| margin(a).total_cmp(&margin(b)));
    // A detour is the bits in which it differs from the best path.
    let detour = |end: usize| {
        let mut state = earlier(best[end], steps[end][usize::from(best[end])].oldest ^ 1);
        let mut flips = Vec::new();
        for at in (0..end).rev() {
            if state == best[at] {
                break;
            }
            flips.extend(((state ^ best[at]) & 1 == 1).then_some(at));
            state = earlier(state, steps[at][usize::from(state)].oldest);
        }
        flips
    };
    let singles: Vec<Vec<usize>> = narrowest.take(SINGLES).map(detour).collect();
    let pairs: Vec<_> = singles.iter().take(PAIRED).tuple_combinations().map(|(a, b)| [&a[..], b].concat()).collect();
    [Vec::new()].into_iter().chain(singles).chain(pairs).map(move |flips| {
        let mut bits: Vec<u8> = best.iter().map(|state| state & 1).collect();
        flips.into_iter().for_each(|at| bits[at] ^= 1);
        bits
    })
}

/// A state is the last three bits, the newest lowest.
fn earlier(state: u8, oldest: u8) -> u8 {
    oldest << 2 | state >> 1
}

fn forward(soft_values: &[f32]) -> Vec<[Survivor; STATES]> {
    let mut metrics = [f32::MIN / 2.0; STATES];
    metrics[0] = 0.0;
    let step = |soft: &[f32; 2]| {
        let before = metrics;
        std::array::from_fn(|state| {
            let [clear, set] = [0, 1].map(|oldest| {
                let [first, second] = coded::coded_pair(oldest << 3 | state as u8).map(f32::from);
                before[usize::from(earlier(state as u8, oldest))] + first * soft[0] + second * soft[1]
            });
            metrics[state] = clear.max(set);
            Survivor { oldest: u8::from(set > clear), margin: (set - clear).abs() }
        })
    };
    soft_values.as_chunks().0.iter().map(step).collect()
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn the_list_holds_most_of_the_blocks_that_its_best_path_gets_wrong() {
        let (mut random, mut ranks) = (Xoshiro256PlusPlus::seed_from_u64(1), Vec::new());
        for _ in 0..100 {
            let bits: Vec<u8> = (0..300).map(|_| random.random_range(0..2)).collect();
            let noisy = |bit: u8| 2.0 * f32::from(bit) - 1.0 + 0.73 * random.sample::<f32, _>(StandardNormal);
            let soft_values: Vec<f32> = coded::encode(bits.iter().copied(), 2).map(noisy).collect();
            ranks.push(likeliest(&soft_values).position(|path| path[..300] == bits));
        }
        let [best, listed] = [1, usize::MAX].map(|limit| ranks.iter().flatten().filter(|&&rank| rank < limit).count());
        assert!((40..75).contains(&best) && listed >= 90, "{best} and {listed}");
    }
}
