//! Knowing a buffer that a HackRF's driver hands out for the second time.
//!
//! While the driver copies a buffer out of its ring, it stores an arriving transfer one slot too far. That transfer
//! is then overwritten, and what the skipped slot held before is delivered in its place, with no error. So a repeat
//! stands for a loss of exactly its own length.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hasher};

/// The ring holds 15 buffers unless the stream argument `buffers` says otherwise.
const BUFFERS_REMEMBERED: usize = 256;
/// A fingerprint is taken of this many evenly spread words of eight bytes.
const WORDS: usize = 256;
/// A radio with no gain gives nearly constant buffers, which are alike without being repeats.
const LEAST_CHANGES: usize = WORDS / 4;

#[derive(Default)]
pub(super) struct RepeatDetector {
    fingerprints: VecDeque<u64>,
}

impl RepeatDetector {
    /// Takes each buffer in turn.
    pub fn is_repeat(&mut self, buffer: &[u8]) -> bool {
        let (words, _) = buffer.as_chunks::<8>();
        let (mut hasher, mut changes, mut previous) = (DefaultHasher::new(), 0, None);
        for word in words.iter().step_by((words.len() / WORDS).max(1)) {
            hasher.write(word);
            changes += usize::from(previous.replace(word) != Some(word));
        }
        let fingerprint = hasher.finish();
        let is_repeat = changes >= LEAST_CHANGES && self.fingerprints.contains(&fingerprint);
        self.fingerprints.truncate(BUFFERS_REMEMBERED - 1);
        self.fingerprints.push_front(fingerprint);
        is_repeat
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn knows_a_repeat_of_the_faintest_noise_and_takes_no_silence_for_one() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut noise = |share| (0..4096).map(|_| u8::from(random.random_bool(share))).collect::<Vec<_>>();
        let mut detector = RepeatDetector::default();
        for share in [0.0, 1e-4, 1e-3] {
            assert!(!(0..50).any(|_| detector.is_repeat(&noise(share))));
        }
        let buffers: Vec<_> = (0..30).map(|_| noise(0.05)).collect();
        assert!(!buffers.iter().any(|buffer| detector.is_repeat(buffer)));
        assert!(detector.is_repeat(&buffers[15]) && detector.is_repeat(&buffers[15]));
    }
}
