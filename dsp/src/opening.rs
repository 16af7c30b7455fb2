//! What a burst's first microseconds show before any symbol is read.

use num_complex::Complex32;

use crate::baseband::Signal;
use crate::planar::Planar;
use crate::simd::*;

/// A plain carrier at 10 dB has 0.83 and random GFSK under 0.5. Alternating symbols have 0.75, and may pass for either.
const LEAST_CARRIER_COHERENCE: f32 = 0.7;

/// The variance of the power over its squared mean, in the whole vectors of `len` samples from `first`. It is 0 for a
/// constant envelope, 2 / SNR with noise added, and 1 for noise alone.
pub fn envelope_ripple(signal: &mut dyn Signal, first: isize, len: usize, scratch: &mut Planar) -> f32 {
    signal.read(first, len / LANES * LANES, scratch);
    let [sum, squares] = vectorized!(power_sums(scratch));
    squares * scratch.len() as f32 / (sum * sum) - 1.0
}

#[simd]
fn power_sums<S: Simd>(simd: S, samples: &Planar) -> [f32; 2] {
    let (mut sum, mut squares) = (splat(simd, 0.0), splat(simd, 0.0));
    for at in (0..samples.len()).step_by(LANES) {
        let power = samples.parts().load(simd, at).power();
        (sum, squares) = (sum + power, power.mul_add(power, squares));
    }
    [sum.reduce_sum(), squares.reduce_sum()]
}

/// How many samples from `first` on hold a plain carrier, up to `most`. Modulation starts up to 16 symbols later.
pub fn carrier_len(signal: &mut dyn Signal, first: isize, most: usize, scratch: &mut Planar) -> usize {
    let mut is_plain = |at: &usize| {
        signal.read(first + *at as isize, 2 * LANES + 2, scratch);
        let turns: Complex32 = (0..2 * LANES).map(|at| scratch.get(at + 2) * scratch.get(at).conj()).sum();
        turns.norm() > LEAST_CARRIER_COHERENCE * (1..=2 * LANES).map(|at| scratch.get(at).norm_sqr()).sum::<f32>()
    };
    (0..most).step_by(LANES).find(|at| !is_plain(at)).unwrap_or(most)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{TestTransmission, noise, on_every_level, random_bits};

    #[test]
    fn ripple_is_that_of_the_noise_on_a_constant_envelope() {
        let mut packet = TestTransmission { snr_db: 23.0, ..Default::default() }.send(&random_bits(1, 1000));
        on_every_level(|| {
            let ripple = |signal: &mut Planar| envelope_ripple(signal, 40, 1900, &mut Planar::default());
            assert!((ripple(&mut packet) - 0.02).abs() < 0.003);
            assert!((ripple(&mut noise(1, 2000).into_iter().collect()) - 1.0).abs() < 0.1);
        });
    }

    #[test]
    fn finds_where_a_carrier_gives_way_to_symbols() {
        // A run of ones is a plain carrier too.
        let symbols = [vec![1; 100], random_bits(1, 100)].concat();
        let mut signal = TestTransmission { snr_db: 15.0, ..Default::default() }.send(&symbols);
        assert!((168..=208).contains(&carrier_len(&mut signal, 30, 400, &mut Planar::default())));
        assert_eq!(carrier_len(&mut signal, 250, 100, &mut Planar::default()), 0);
    }
}
