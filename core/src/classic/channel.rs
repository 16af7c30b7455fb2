//! The 79 channels of 1 MHz.

use std::fmt;

use serde::{Serialize, Serializer};

const LOWEST_HZ: f64 = 2402e6;

/// Channel k, at 2402 + k MHz.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ClassicChannel(u8);

impl ClassicChannel {
    /// How many there are.
    pub const COUNT: usize = 79;
    /// Their width, and their spacing.
    pub const WIDTH_HZ: f64 = 1e6;

    /// In order of frequency.
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        (0..Self::COUNT as u8).map(Self)
    }

    /// The one that holds this frequency.
    pub fn at(frequency_hz: f64) -> Option<Self> {
        let index = ((frequency_hz - LOWEST_HZ) / Self::WIDTH_HZ).round();
        (0.0..Self::COUNT as f64).contains(&index).then_some(Self(index as u8))
    }

    /// 0 to 78.
    pub fn index(self) -> usize {
        self.0.into()
    }

    /// Its centre.
    pub fn frequency_hz(self) -> f64 {
        LOWEST_HZ + f64::from(self.0) * Self::WIDTH_HZ
    }

    /// An entry of the hop kernel's register bank, which lists the even channels and then the odd ones. `place` wraps.
    pub(crate) fn in_bank(place: usize) -> Self {
        Self((2 * place % Self::COUNT) as u8)
    }

    /// The inverse of [`in_bank`](Self::in_bank).
    pub(crate) fn place_in_bank(self) -> usize {
        (self.index() + self.index() % 2 * Self::COUNT) / 2
    }
}

/// Some of the channels, such as the map of adaptive hopping.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ClassicChannelSet(u128);

impl ClassicChannelSet {
    /// All 79.
    pub const ALL: Self = Self((1 << ClassicChannel::COUNT) - 1);

    /// From bit k for channel k. Higher bits are ignored.
    pub const fn from_bits(bits: u128) -> Self {
        Self(bits & Self::ALL.0)
    }

    /// Bit k for channel k.
    pub const fn bits(self) -> u128 {
        self.0
    }

    /// Whether it holds `channel`.
    pub fn contains(self, channel: ClassicChannel) -> bool {
        self.0 >> channel.0 & 1 == 1
    }

    /// How many it holds.
    pub fn count(self) -> usize {
        self.0.count_ones() as usize
    }
}

impl FromIterator<ClassicChannel> for ClassicChannelSet {
    fn from_iter<I: IntoIterator<Item = ClassicChannel>>(channels: I) -> Self {
        Self(channels.into_iter().fold(0, |bits, channel| bits | 1 << channel.0))
    }
}

/// Twenty hex digits.
impl fmt::Display for ClassicChannelSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:020x}", self.0)
    }
}

impl Serialize for ClassicChannelSet {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bank_holds_the_even_channels_and_then_the_odd() {
        assert_eq!([0, 1, 39, 40, 78, 79].map(|place| ClassicChannel::in_bank(place).index()), [0, 2, 78, 1, 77, 0]);
        assert!(ClassicChannel::all().all(|channel| ClassicChannel::in_bank(channel.place_in_bank()) == channel));
    }

    #[test]
    fn a_frequency_outside_the_band_has_no_channel() {
        let indices = [2401.4e6, 2401.6e6, 2480.4e6, 2481e6, f64::NAN].map(|hz| Some(ClassicChannel::at(hz)?.index()));
        assert_eq!(indices, [None, Some(0), Some(78), None, None]);
    }
}
