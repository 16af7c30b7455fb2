//! The hop selection kernel of the connection state, basic and adaptive. Letters are the specification's.
//!
//! ```text
//! sum     = PERM5(((X + A) mod 32) xor B, controlled by C xor Y1 and D) + E + F + Y2
//! basic   : bank[sum mod 79]
//! adaptive: that channel if it is used, else the used ones in the bank's order, at [sum mod N]
//! ```

use super::access_code::Lap;
use super::channel::{ClassicChannel, ClassicChannelSet};

/// The two bits of Z that each of the control bits P0 to P13 exchanges.
const BUTTERFLIES: [u32; 14] = [3, 12, 6, 24, 17, 10, 5, 24, 18, 9, 20, 10, 9, 6];

/// CLK27..1: the central's count of slots. The central starts in even ones.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PiconetClock(u32);

impl PiconetClock {
    /// It wraps after this many slots, 23.3 hours.
    pub const PERIOD: i64 = 1 << 27;

    /// From a count that may have wrapped.
    pub fn from_slots(slots: i64) -> Self {
        Self(slots.rem_euclid(Self::PERIOD) as u32)
    }

    pub(crate) fn slots(self) -> u32 {
        self.0
    }

    /// So many slots later.
    #[must_use]
    pub fn plus(self, slots: i64) -> Self {
        Self::from_slots(i64::from(self.0) + slots)
    }

    /// CLK1: whether a packet that starts now is the peripheral's.
    pub fn is_odd(self) -> bool {
        self.0 % 2 == 1
    }

    /// CLK27..7, which counts the segments of 64 slots.
    pub(crate) fn segment(self) -> u32 {
        self.0 >> 6
    }
}

/// The kernel's sum, before it is reduced to a channel.
#[derive(Clone, Copy)]
pub(crate) struct BasicHop(u32);

impl BasicHop {
    /// The channel, unless it is remapped.
    pub fn channel(self) -> ClassicChannel {
        ClassicChannel::in_bank(self.0 as usize)
    }

    /// Where it is remapped to, in a table of `used` channels.
    pub fn rank_among(self, used: usize) -> usize {
        self.0 as usize % used
    }
}

/// The kernel's inputs from one address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct HopKernel {
    a: u32,
    b: u32,
    c: u32,
    d: u32,
    e: u32,
}

impl HopKernel {
    /// Of the UAP, only the low four bits count.
    pub fn new(lap: Lap, uap: u8) -> Self {
        let address = u32::from(uap) << 24 | lap.bits();
        let alternate_bits = |first: u32, count| (0..count).map(|bit| (address >> (first + 2 * bit) & 1) << bit).sum();
        let (c, e) = (alternate_bits(0, 5), alternate_bits(1, 7));
        Self { a: address >> 23 & 31, b: address >> 19 & 15, c, d: address >> 10 & 511, e }
    }

    /// Z, the input of the permutation. It depends on CLK6..2 and CLK25..21.
    pub(crate) fn input(self, clock: PiconetClock) -> u32 {
        ((clock.0 >> 1) + (self.a ^ clock.segment() >> 14)) & 31 ^ self.b
    }

    /// P13..0, the control word of the permutation. It depends on CLK1 and CLK20..7.
    pub(crate) fn control(self, clock: PiconetClock) -> u32 {
        let y1 = if clock.is_odd() { 31 } else { 0 };
        ((self.c ^ y1) << 9 | self.d) ^ (clock.segment() % (1 << 14))
    }

    /// E + F + Y2, which is added to the permutation's output. F is not yet reduced.
    pub(crate) fn addend(self, clock: PiconetClock) -> u32 {
        self.e + 16 * clock.segment() + 32 * u32::from(clock.is_odd())
    }

    pub(crate) fn basic_hop(self, clock: PiconetClock) -> BasicHop {
        BasicHop(butterfly(self.input(clock), self.control(clock)) + self.addend(clock))
    }

    /// The channel of a packet that starts at `clock`, without adaptive hopping.
    pub fn basic(self, clock: PiconetClock) -> ClassicChannel {
        self.basic_hop(clock).channel()
    }

    /// The channel of the central's packet that starts in this pair of slots, and of the reply to it.
    pub fn adaptive(self, clock: PiconetClock, used: ClassicChannelSet) -> ClassicChannel {
        let hop = self.basic_hop(PiconetClock(clock.0 & !1));
        if used.contains(hop.channel()) {
            return hop.channel();
        }
        let mut table = (0..ClassicChannel::COUNT).map(ClassicChannel::in_bank).filter(|&entry| used.contains(entry));
        table.nth(hop.rank_among(used.count().max(1))).unwrap_or(hop.channel())
    }
}

/// PERM5: seven stages of two butterflies, from P13 down.
pub(crate) fn butterfly(input: u32, control: u32) -> u32 {
    BUTTERFLIES.iter().enumerate().rev().fold(input, |z, (place, &pair)| {
        let differ = z & pair != 0 && z & pair != pair;
        z ^ (pair * (u32::from(differ) & control >> place))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const ADDRESSES: [u32; 3] = [0, 0x2a96_ef25, 0x6587_cba9];

    /// The clocks, in slots, of two stretches of the specification's sample data (Core, Vol 2, Part G).
    fn clocks() -> impl Iterator<Item = PiconetClock> {
        (8..24).chain(504..520).map(PiconetClock)
    }

    fn kernel(address: u32) -> HopKernel {
        HopKernel::new(Lap::new(address), (address >> 24) as u8)
    }

    #[test]
    fn gives_the_specifications_basic_hops() {
        #[rustfmt::skip]
        let expected = [
            [8, 66, 10, 70, 12, 19, 14, 23, 16, 1, 18, 5, 20, 33, 22, 37,
             29, 65, 33, 2, 45, 18, 49, 34, 19, 4, 21, 8, 23, 20, 25, 24],
            [55, 26, 19, 20, 23, 22, 53, 40, 57, 42, 21, 36, 25, 38, 27, 63,
             20, 9, 65, 78, 67, 7, 26, 5, 44, 29, 32, 23, 36, 25, 70, 43],
            [20, 60, 53, 62, 55, 66, 6, 64, 8, 68, 57, 70, 59, 74, 10, 72,
             76, 45, 34, 19, 38, 27, 66, 23, 11, 71, 5, 18, 7, 22, 13, 20],
        ];
        for (address, expected) in ADDRESSES.into_iter().zip(expected) {
            assert_eq!(clocks().map(|clock| kernel(address).basic(clock).index()).collect::<Vec<_>>(), expected);
        }
    }

    #[test]
    fn gives_the_specifications_adaptive_hops_in_both_slots_of_a_pair() {
        let even = u128::MAX / 3;
        let maps = [u128::MAX, u128::MAX << 22, even, !even].map(ClassicChannelSet::from_bits);
        let expected = [
            [8, 10, 12, 14, 16, 18, 20, 22, 29, 33, 45, 49, 19, 21, 23, 25],
            [30, 32, 34, 36, 38, 40, 42, 22, 29, 33, 45, 49, 50, 52, 23, 25],
            [8, 10, 12, 14, 16, 18, 20, 22, 26, 30, 42, 46, 16, 18, 20, 22],
            [9, 11, 13, 15, 17, 19, 21, 23, 29, 33, 45, 49, 19, 21, 23, 25],
            [55, 19, 23, 53, 57, 21, 25, 27, 20, 65, 67, 26, 44, 32, 36, 70],
            [55, 50, 23, 53, 57, 52, 25, 27, 60, 65, 67, 26, 44, 32, 36, 70],
            [52, 16, 20, 50, 54, 18, 22, 24, 20, 60, 62, 26, 44, 32, 36, 70],
            [55, 19, 23, 53, 57, 21, 25, 27, 27, 65, 67, 33, 51, 39, 43, 77],
            [20, 53, 55, 6, 8, 57, 59, 10, 76, 34, 38, 66, 11, 5, 7, 13],
            [29, 53, 55, 72, 74, 57, 59, 76, 76, 34, 38, 66, 29, 23, 25, 31],
            [20, 52, 54, 6, 8, 56, 58, 10, 76, 34, 38, 66, 6, 0, 2, 8],
            [23, 53, 55, 9, 11, 57, 59, 13, 3, 39, 43, 71, 11, 5, 7, 13],
        ];
        let cases = ADDRESSES.into_iter().flat_map(|address| maps.map(|map| (address, map)));
        for ((address, map), expected) in cases.zip(expected) {
            let hops: Vec<usize> = clocks().map(|clock| kernel(address).adaptive(clock, map).index()).collect();
            assert_eq!(hops, expected.map(|channel| [channel; 2]).concat(), "{address:x} {map}");
        }
    }
}
