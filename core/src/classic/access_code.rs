//! The access code that opens each packet: preamble, sync word and trailer.
//!
//! The sync word is a codeword of a (64, 30) expurgated BCH code under a pseudo-noise overlay. It has 34 parity bits,
//! then the LAP as it is, then six bits that make a Barker sequence of the LAP's last one.

pub(crate) const PREAMBLE_BITS: usize = 4;
pub(crate) const SYNC_WORD_BITS: usize = 64;
/// With the trailer, which only a packet with a header has.
pub const ACCESS_CODE_BITS: usize = PREAMBLE_BITS + SYNC_WORD_BITS + 4;

const LAP_BITS: usize = 24;
const PARITY_BITS: usize = 34;
const GENERATOR: u64 = 0o260_534_236_651;
const OVERLAY: u64 = 0x8384_8d96_bbcc_54fc;
/// The last seven bits of a sync word are these or their inverse.
const BARKER: u64 = 0b010_0111;

/// Sync words differ in 14 bits or more, so a word this near to one is nearer to no other.
const MOST_ERRORS: u32 = 6;

/// The 64 LAPs that are set aside for inquiry.
const INQUIRY: std::ops::RangeInclusive<u32> = 0x9e_8b00..=0x9e_8b3f;

/// What each bit of the LAP flips in the sync word.
const FLIPS: [u64; LAP_BITS] = {
    let (mut flips, mut bit) = ([0; LAP_BITS], 0);
    while bit < LAP_BITS {
        flips[bit] = Lap(1 << bit).sync_word() ^ Lap(0).sync_word();
        bit += 1;
    }
    flips
};

/// The lower address part: the low 24 bits of the central's device address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Lap(u32);

impl Lap {
    /// From the low 24 bits.
    pub const fn new(bits: u32) -> Self {
        Self(bits & ((1 << LAP_BITS) - 1))
    }

    pub(super) fn bits(self) -> u32 {
        self.0
    }

    /// Whether it belongs to inquiry, and so to no device.
    pub fn is_inquiry(self) -> bool {
        INQUIRY.contains(&self.0)
    }

    const fn sync_word(self) -> u64 {
        let barker = if self.0 >> (LAP_BITS - 1) == 1 { BARKER } else { !BARKER };
        let information = (self.0 as u64 | barker >> 1 << LAP_BITS) << PARITY_BITS;
        let message = information ^ (OVERLAY >> PARITY_BITS << PARITY_BITS);
        let mut remainder = message;
        while remainder >> PARITY_BITS != 0 {
            remainder ^= GENERATOR << (remainder.ilog2() - GENERATOR.ilog2());
        }
        message ^ remainder ^ OVERLAY
    }

    /// Its [`ACCESS_CODE_BITS`]. Preamble and trailer alternate on from the sync word's ends.
    pub fn access_code(self) -> u128 {
        let word = self.sync_word();
        let alternating_from = |first: u64| 0b1010_u128 >> (first & 1);
        let trailer = alternating_from(!word >> (SYNC_WORD_BITS - 1));
        alternating_from(word) | u128::from(word) << PREAMBLE_BITS | trailer << (PREAMBLE_BITS + SYNC_WORD_BITS)
    }

    /// The LAP whose sync word was received as `word`, and how many bits were wrong.
    ///
    /// This is information-set decoding: the LAP is taken as it was read, and with each one or two of its bits
    /// flipped, and is encoded again. A word with two or more errors in its Barker sequence is not worth that.
    pub(crate) fn decode(word: u64) -> Option<(Self, u32)> {
        if (2..=5).contains(&(word >> (SYNC_WORD_BITS - 7) ^ BARKER).count_ones()) {
            return None;
        }
        let errors = word ^ Self::new((word >> PARITY_BITS) as u32).sync_word();
        let with_one_more = |errors: u64, flips: &[u64]| {
            let mut patterns = std::iter::once(errors).chain(flips.iter().map(|flip| errors ^ flip));
            patterns.find(|pattern| pattern.count_ones() <= MOST_ERRORS)
        };
        let with_two = || (0..LAP_BITS).find_map(|bit| with_one_more(errors ^ FLIPS[bit], &FLIPS[..bit]));
        let errors = with_one_more(errors, &[]).or_else(with_two)?;
        Some((Self::new(((word ^ errors) >> PARITY_BITS) as u32), errors.count_ones()))
    }
}

#[cfg(test)]
mod tests {
    use rand::seq::index::sample;
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn gives_the_published_sync_words() {
        assert_eq!(Lap(0xff_ffff).sync_word(), 0x4fff_fffe_44ad_1ae7);
        assert_eq!(Lap(0x9e_8b33).sync_word(), 0x4e7a_2cce_331a_3ae2);
        assert!(Lap(0x9e_8b33).is_inquiry() && !Lap(0x9e_8b40).is_inquiry());
    }

    #[test]
    fn five_bits_alternate_at_each_end_of_an_access_code() {
        for lap in [0, 1, 0x80_0000, 0x9e_8b33, 0xff_ffff] {
            let code = Lap(lap).access_code();
            assert!([code & 31, code >> 67].iter().all(|end| [0b01010, 0b10101].contains(end)), "{code:x}");
        }
    }

    #[test]
    fn corrects_two_errors_in_the_lap_and_four_in_the_parity() {
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(1);
        for trial in 0..3000 {
            let (lap, in_lap, in_parity) = (Lap::new(random.random()), trial % 3, trial % 5);
            let in_lap = sample(random, LAP_BITS, in_lap).into_iter().map(|bit| bit + PARITY_BITS);
            let errors: u64 = in_lap.chain(sample(random, PARITY_BITS, in_parity)).map(|bit| 1 << bit).sum();
            assert!(Lap::decode(lap.sync_word() ^ errors) == Some((lap, errors.count_ones())), "{errors:x}");
        }
    }

    #[test]
    fn neither_a_mirror_image_nor_a_shifted_word_decodes() {
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(2);
        let words = (0..2000).flat_map(|_| {
            let code = Lap::new(random.random()).access_code();
            [!code >> 4, code >> 2, code >> 3, code >> 5, code >> 6]
        });
        assert!(words.filter_map(|word| Lap::decode(word as u64)).count() <= 2);
    }
}
