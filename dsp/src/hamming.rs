//! The nearest of many 32-bit words.

use fearless_simd::u32x16;

use crate::simd::*;

/// Words to compare others with.
#[derive(Clone, Debug)]
pub struct WordList {
    /// The last repeats to the end of its vector.
    vectors: Vec<[u32; LANES]>,
}

impl WordList {
    /// The most words that it holds.
    pub const CAPACITY: usize = 1 << 16;

    /// Takes as many of `words` as it can.
    pub fn new(words: &[u32]) -> Self {
        let vectors = words[..words.len().min(Self::CAPACITY)].chunks(LANES);
        Self { vectors: vectors.map(|words| std::array::from_fn(|lane| words[lane.min(words.len() - 1)])).collect() }
    }

    /// The first of the words at the least Hamming distance from `word`, and that distance.
    pub fn nearest(&self, word: u32) -> Option<(u32, u32)> {
        let rank = vectorized!(least_rank(&self.vectors, word));
        Some((*self.vectors.as_flattened().get(rank as usize % Self::CAPACITY)?, rank / Self::CAPACITY as u32))
    }
}

/// A word's rank is its distance, and then its place.
#[simd]
fn least_rank<S: Simd>(simd: S, vectors: &[[u32; LANES]], word: u32) -> u32 {
    let (mut least, mut places) = (u32x16::splat(simd, u32::MAX), u32x16::from_fn(simd, |lane| lane as u32));
    for words in vectors {
        let distances = (u32x16::load_array_ref(simd, words) ^ word).count_ones();
        least = least.min(distances << WordList::CAPACITY.ilog2() | places);
        places += LANES as u32;
    }
    least.reduce_min()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::on_every_level;

    #[test]
    fn matches_a_plain_search() {
        let word = |index: u32| index.wrapping_mul(0x9E37_79B9).rotate_left(index);
        on_every_level(|| {
            for len in [0, 1, 16, 37] {
                let words: Vec<u32> = (0..len).map(word).collect();
                for sought in (30..90).map(word) {
                    let plain = words.iter().map(|&word| (word, (word ^ sought).count_ones()));
                    assert_eq!(WordList::new(&words).nearest(sought), plain.min_by_key(|(_, distance)| *distance));
                }
            }
        });
    }
}
