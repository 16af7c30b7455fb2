//! Access addresses and the rules that they obey.

use std::fmt;
use std::str::FromStr;

use crate::error::Error;

/// The 32 bits that follow the preamble and name a link. Shown as eight hex digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AccessAddress(u32);

impl AccessAddress {
    /// The address of all advertising but periodic trains.
    pub const ADVERTISING: Self = Self(0x8E89_BED6);

    /// The sync word of Direct Test Mode (Core Vol 6 Part F). It is the inverse of [`ADVERTISING`](Self::ADVERTISING).
    #[doc(hidden)]
    pub const TEST_MODE: Self = Self(0x7176_4129);

    /// The address with this value; bit 0 is sent first.
    pub const fn new(value: u32) -> Self {
        Self(value)
    }

    /// Its value.
    pub const fn value(self) -> u32 {
        self.0
    }

    #[doc(hidden)]
    pub fn is_advertising(self) -> bool {
        self == Self::ADVERTISING
    }

    /// Test packets are not whitened, and belong to no link.
    #[doc(hidden)]
    pub fn is_test_mode(self) -> bool {
        self == Self::TEST_MODE
    }

    /// Whether a link may turn out to have it. The streams of a broadcast group derive theirs from a seed, and some
    /// stacks do not hold the results against the rules.
    pub(crate) fn is_possible_for_link(self) -> bool {
        self.distance(Self::ADVERTISING) >= 2 && !self.is_test_mode() && self.0 != self.0.rotate_left(8)
    }

    /// Whether both could be streams of one broadcast group, which share their 17 lowest bits.
    pub(crate) fn is_sibling_of(self, other: Self) -> bool {
        (17..32).contains(&(self.0 ^ other.0).trailing_zeros())
    }

    /// Whether it is the advertising address as a demodulator may misread it: shifted by a few bits, or with some
    /// flipped. One random word in about 1,500 is as close.
    pub(crate) fn resembles_advertising(self) -> bool {
        const MOST_SHIFT: u32 = 12;

        // The fewer bits are left to compare, the fewer of them may differ.
        let is_close = |a: u32, b: u32, shift: u32| ((a >> shift ^ b) << shift).count_ones() <= (16 - shift) / 3;
        (0..=MOST_SHIFT)
            .any(|shift| is_close(self.0, Self::ADVERTISING.0, shift) || is_close(Self::ADVERTISING.0, self.0, shift))
    }

    /// The number of bits in which two addresses differ.
    #[doc(hidden)]
    pub fn distance(self, other: Self) -> u32 {
        (self.0 ^ other.0).count_ones()
    }

    /// Whether a device may choose it for a link. Two thirds of all words qualify.
    #[doc(hidden)]
    pub fn is_allowed_for_link(self) -> bool {
        let changes = self.transitions();
        let has_run_of_seven = (0..=25).any(|shift| (changes >> shift) & 0x3F == 0);
        self.distance(Self::ADVERTISING) >= 2
            && !has_run_of_seven
            && self.0 != self.0.rotate_left(8)
            && changes.count_ones() <= 24
            && (changes >> 26).count_ones() >= 2
    }

    /// Whether it also meets the stricter rules for devices that support LE Coded.
    #[doc(hidden)]
    pub fn is_allowed_for_coded_link(self) -> bool {
        self.is_allowed_for_link()
            && (self.0 & 0xFF).count_ones() >= 3
            && (self.transitions() & 0x7FFF).count_ones() <= 11
    }

    /// Bit i is set where bits i and i + 1 differ.
    fn transitions(self) -> u32 {
        (self.0 ^ (self.0 >> 1)) & 0x7FFF_FFFF
    }
}

impl fmt::Display for AccessAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08x}", self.0)
    }
}

impl FromStr for AccessAddress {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        super::parse_hex(text, 8, "an access address").map(|value| Self(value as u32))
    }
}

super::serde_as_text!(AccessAddress);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_rule_refuses_its_own_example() {
        assert!(AccessAddress(0x5065_5491).is_allowed_for_link());
        let (near_advertising, run, equal_bytes, busy, dull_top) =
            (0x8E89_BED7, 0x5065_5480, 0x5353_5353, 0x5555_5556, 0x0765_5491);
        for value in [near_advertising, run, equal_bytes, busy, dull_top] {
            assert!(!AccessAddress(value).is_allowed_for_link(), "{value:08x}");
        }
    }

    #[test]
    fn the_rules_pass_the_known_share_of_words() {
        let words = (0..100_000u32).map(|i| AccessAddress(i.wrapping_mul(0x9E37_79B9)));
        let percent = |rule: fn(AccessAddress) -> bool| (words.clone().filter(|&word| rule(word)).count() + 500) / 1000;
        assert_eq!(percent(AccessAddress::is_allowed_for_link), 67);
        assert_eq!(percent(AccessAddress::is_allowed_for_coded_link), 57);
    }

    #[test]
    fn reads_what_people_type_and_nothing_else() {
        assert_eq!(" 0x8E89BED6".parse::<AccessAddress>().unwrap(), AccessAddress::ADVERTISING);
        for text in ["", "+1234567", "123456789", "8e89bedx"] {
            assert!(text.parse::<AccessAddress>().is_err(), "{text}");
        }
    }
}
