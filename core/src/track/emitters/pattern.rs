//! The cycle in which a train uses its grid, such as a TSCH slotframe and its hopping: Bayesian model selection.
//!
//! Each event is a symbol: silence, or the channel used. With a cycle of `m`, the events of one residue modulo `m`
//! are drawn from a distribution of their own, under a Dirichlet prior centred on the symbols' overall shares `g`:
//!
//! ```text
//! P(next in residue r is s) = (n[r][s] + g[s]) / (n[r] + 1)
//! ```
//!
//! The cycle with the highest product of these, less a penalty for its length, is taken. It assumes that the
//! pattern has not changed within the events that are kept.

const LONGEST_CYCLE: usize = 256;
/// A cycle must have come round this often.
const LEAST_TURNS: usize = 3;
/// In nats. With the term in the cycle's length, chance gives a cycle to under 1 % of patternless trains.
const PENALTY: f64 = 5.0;

/// The likeliest cycle of `symbols`, in which `None` is an event that could not be heard.
pub(super) fn cycle_of(symbols: &[Option<u16>]) -> usize {
    let mut alphabet: Vec<u16> = symbols.iter().flatten().copied().collect();
    let heard = alphabet.len() as f64;
    alphabet.sort_unstable();
    let shares: Vec<f64> = alphabet.chunk_by(|a, b| a == b).map(|equal| equal.len() as f64 / heard).collect();
    alphabet.dedup();
    if alphabet.len() < 2 {
        return 1;
    }
    let places: Vec<_> = symbols.iter().map(|symbol| alphabet.binary_search(&(*symbol)?).ok()).collect();
    let mut counts = vec![0.0; alphabet.len()];
    let mut merit = |cycle: usize| {
        let mut evidence = if cycle > 1 { -PENALTY - 2.0 * (cycle as f64).ln() } else { 0.0 };
        for residue in 0..cycle {
            counts.fill(0.0);
            let mut product = 1.0_f64;
            for (seen, &place) in places[residue..].iter().step_by(cycle).flatten().enumerate() {
                product *= (counts[place] + shares[place]) / (seen + 1) as f64;
                counts[place] += 1.0;
                if product < 1e-200 {
                    evidence += std::mem::replace(&mut product, 1.0).ln();
                }
            }
            evidence += product.ln();
        }
        evidence
    };
    let cycles = 1..=LONGEST_CYCLE.min(symbols.len() / LEAST_TURNS);
    cycles.map(|cycle| (merit(cycle), cycle)).max_by(|a, b| a.0.total_cmp(&b.0)).map_or(1, |(_, cycle)| cycle)
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn finds_a_slotframe_with_idle_cells_and_none_in_random_silences() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for _ in 0..20 {
            let mut cycle = |sends: &dyn Fn(usize) -> bool| {
                cycle_of(&(0..150).map(|n| Some(u16::from(sends(n) && rng.random_bool(0.8)))).collect::<Vec<_>>())
            };
            assert_eq!((cycle(&|n| [0, 1, 4].contains(&(n % 7))), cycle(&|_| true)), (7, 1));
        }
    }

    #[test]
    fn finds_a_hopping_sequence() {
        let symbols: Vec<_> = (0..60).map(|n| (n % 11 != 3).then_some([15, 25, 26, 20][n % 4])).collect();
        assert_eq!(cycle_of(&symbols), 4);
    }
}
