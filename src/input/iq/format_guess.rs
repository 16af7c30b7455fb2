//! Which sample format some bytes look like. Radio noise is a bell curve about zero, so the right
//! format is the one under which a bell curve describes the bytes in the fewest bits.

use std::f32::consts::{E, TAU};

use super::SampleFormat;

const CANDIDATES: [&str; 9] = ["ci8", "cu8", "ci16", "cu16", "cf32", "cf64", "ci32", "ci16_be", "cf32_be"];

/// The level may change from one block to the next.
const BLOCK_BYTES: usize = 1024;
const LEAST_BLOCKS: usize = 4;

/// In bits for each byte: what random bytes cost, and how much less is convincing.
const RANDOM_COST: f32 = 8.0;
const CONVINCING_SAVING: f32 = 0.5;

/// No program scales float samples beyond this.
const LARGEST_FLOAT: f32 = 1e10;

/// The format that describes `bytes` clearly better than `assumed`, or than chance.
pub(crate) fn likelier_format(bytes: &[u8], assumed: Option<SampleFormat>) -> Option<SampleFormat> {
    // Stretches of silence look the same in most formats.
    let is_varied = |block: &&[u8]| block.as_chunks::<16>().0.windows(2).filter(|two| two[0] == two[1]).count() < 16;
    let blocks: Vec<_> = bytes.chunks_exact(BLOCK_BYTES).filter(is_varied).collect();
    if blocks.len() < LEAST_BLOCKS {
        return None;
    }
    let cost = |format| blocks.iter().map(|block| cost_of(block, format)).sum::<f32>() / blocks.len() as f32;
    let costs = CANDIDATES.iter().filter_map(|name| name.parse().ok()).map(|format| (format, cost(format)));
    let (best, least) = costs.min_by(|a, b| a.1.total_cmp(&b.1))?;
    (least + CONVINCING_SAVING < assumed.map_or(RANDOM_COST, cost)).then_some(best)
}

fn cost_of(block: &[u8], format: SampleFormat) -> f32 {
    let samples = format.to_floats(block);
    let parts: &[f32] = bytemuck::cast_slice(&samples);
    if !parts.iter().all(|part| part.abs() < LARGEST_FLOAT) {
        return RANDOM_COST;
    }
    let spread = (parts.iter().map(|part| part * part).sum::<f32>() / parts.len() as f32).sqrt();
    if spread == 0.0 {
        return RANDOM_COST;
    }
    let coarseness = (format.unused_bits(block) as f32).exp2();
    // A float that is exactly zero would otherwise count as infinitely fine.
    let step = |part: &f32| coarseness * format.step_at(part.abs().max(spread / 16.0));
    let bits: f32 = parts.iter().map(|part| (spread * (TAU * E).sqrt() / step(part)).log2().max(0.0)).sum();
    (bits / block.len() as f32).min(RANDOM_COST)
}

#[cfg(test)]
mod tests {
    use num_complex::Complex;
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::samples::Samples;

    #[test]
    fn tells_each_format_from_every_other_at_any_usual_gain() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let formats = CANDIDATES.map(|name| name.parse::<SampleFormat>().unwrap());
        for (format, level) in formats.into_iter().flat_map(|format| [(format, 0.008), (format, 0.05)]) {
            let mut noise = || level * random.sample::<f32, _>(StandardNormal);
            let mut bytes = Vec::new();
            format.encode(&Samples::F32((0..4096).map(|_| Complex::new(noise(), noise())).collect()), &mut bytes);
            assert_eq!(likelier_format(&bytes, Some(format)), None, "{format} at {level}");
            assert_eq!(likelier_format(&bytes, None), Some(format), "{format} at {level}");
        }
    }

    #[test]
    fn an_eight_bit_radio_recorded_more_widely_is_not_taken_for_bytes() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut noise = || (4.0 * random.sample::<f32, _>(StandardNormal)).round() as i8;
        let (samples, mut bytes) =
            (Samples::I8((0..4096).map(|_| Complex::new(noise(), noise())).collect()), Vec::new());
        for format in CANDIDATES.map(|name| name.parse::<SampleFormat>().unwrap()) {
            format.encode(&samples, &mut bytes);
            assert_eq!(likelier_format(&bytes, Some(format)), None, "{format}");
        }
    }

    #[test]
    fn random_bytes_and_zeros_look_like_nothing() {
        let random: Vec<u8> = Xoshiro256PlusPlus::seed_from_u64(1).random_iter().take(8192).collect();
        assert_eq!(likelier_format(&random, None), None);
        assert_eq!(likelier_format(&[0; 8192], None), None);
    }
}
