//! Channel indices, their frequencies, and sets of them.

use std::fmt;
use std::ops::{BitAnd, BitOr, Sub};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorKind};

const FIRST_FREQUENCY_HZ: f64 = 2402e6;
const SPACING_HZ: f64 = 2e6;

/// A channel index: 0 to 36 carry data, 37 to 39 advertising. Never the RF channel number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u8")]
pub struct Channel(u8);

impl Channel {
    #[doc(hidden)]
    pub const COUNT: usize = 40;
    #[doc(hidden)]
    pub const DATA_COUNT: usize = 37;

    /// The channel with this index, if it is below 40.
    pub const fn new(index: u8) -> Option<Self> {
        if (index as usize) < Self::COUNT { Some(Self(index)) } else { None }
    }

    /// Its index.
    pub const fn index(self) -> u8 {
        self.0
    }

    /// Its centre frequency.
    pub fn frequency_hz(self) -> f64 {
        FIRST_FREQUENCY_HZ + SPACING_HZ * f64::from(self.rf_channel())
    }

    #[doc(hidden)]
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        (0..Self::COUNT as u8).map(Self)
    }

    /// The data channel that `value` selects modulo 37, as both hopping algorithms do.
    #[doc(hidden)]
    pub const fn data_modulo(value: u32) -> Self {
        Self((value % Self::DATA_COUNT as u32) as u8)
    }

    #[doc(hidden)]
    pub fn is_data(self) -> bool {
        usize::from(self.0) < Self::DATA_COUNT
    }

    /// Its place in order of frequency, 0 at 2402 MHz.
    #[doc(hidden)]
    pub fn rf_channel(self) -> u8 {
        match self.0 {
            37 => 0,
            38 => 12,
            39 => 39,
            index @ 0..=10 => index + 1,
            index => index + 2,
        }
    }

    #[doc(hidden)]
    pub fn from_rf_channel(rf_channel: u8) -> Option<Self> {
        Self::all().find(|channel| channel.rf_channel() == rf_channel)
    }

    #[doc(hidden)]
    pub fn from_megahertz(megahertz: u16) -> Option<Self> {
        Self::all().find(|channel| channel.frequency_hz() == f64::from(megahertz) * 1e6)
    }
}

fn not_a_channel(text: impl fmt::Display) -> Error {
    Error::new(ErrorKind::Malformed, format!("{text} is not a channel index"), "use 0 to 39")
}

impl TryFrom<u8> for Channel {
    type Error = Error;

    fn try_from(index: u8) -> Result<Self, Error> {
        Self::new(index).ok_or_else(|| not_a_channel(index))
    }
}

impl FromStr for Channel {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        text.trim().parse().ok().and_then(Self::new).ok_or_else(|| not_a_channel(format!("{text:?}")))
    }
}

impl fmt::Display for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A set of channels, such as a channel map. Shown as ten hex digits, bit i for channel i.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ChannelSet(u64);

impl ChannelSet {
    /// No channel.
    pub const EMPTY: Self = Self(0);
    /// The 37 data channels.
    pub const DATA: Self = Self((1 << Channel::DATA_COUNT) - 1);
    /// All 40 channels.
    pub const ALL: Self = Self((1 << Channel::COUNT) - 1);

    /// The channels whose bits are set. Bits above 39 are ignored.
    pub const fn from_bits(bits: u64) -> Self {
        Self(bits & Self::ALL.0)
    }

    /// Bit i for channel i.
    pub const fn bits(self) -> u64 {
        self.0
    }

    /// Whether it holds `channel`.
    pub const fn contains(self, channel: Channel) -> bool {
        self.0 >> channel.0 & 1 == 1
    }

    /// How many channels it holds.
    pub const fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// Whether it holds none.
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Its channels, by ascending index.
    pub fn iter(self) -> impl Iterator<Item = Channel> + Clone {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let channel = Channel::new(rest.trailing_zeros() as u8)?;
            rest &= rest - 1;
            Some(channel)
        })
    }

    #[doc(hidden)]
    pub fn insert(&mut self, channel: Channel) {
        self.0 |= 1 << channel.0;
    }

    /// How many of its channels have a lower index than `channel`.
    #[doc(hidden)]
    pub fn rank(self, channel: Channel) -> usize {
        (self.0 & ((1 << channel.0) - 1)).count_ones() as usize
    }
}

impl FromIterator<Channel> for ChannelSet {
    fn from_iter<I: IntoIterator<Item = Channel>>(channels: I) -> Self {
        Self(channels.into_iter().fold(0, |bits, channel| bits | 1 << channel.0))
    }
}

impl BitOr for ChannelSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for ChannelSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for ChannelSet {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl fmt::Display for ChannelSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:010x}", self.0)
    }
}

impl FromStr for ChannelSet {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        super::parse_hex(text, 10, "a channel map").map(Self)
    }
}

super::serde_as_text!(ChannelSet);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn indices_lie_at_the_specified_frequencies() {
        for (index, megahertz) in [(37, 2402), (0, 2404), (10, 2424), (38, 2426), (11, 2428), (36, 2478), (39, 2480)] {
            assert_eq!(Channel::from_megahertz(megahertz), Channel::new(index));
        }
        assert_eq!(Channel::from_megahertz(2441), None);
    }

    #[test]
    fn a_map_lists_and_ranks_its_channels() {
        let map: ChannelSet = "1e00e00600".parse().unwrap();
        assert_eq!(map.iter().map(Channel::index).collect::<Vec<_>>(), [9, 10, 21, 22, 23, 33, 34, 35, 36]);
        assert_eq!(map.rank(Channel(22)), 3);
    }
}
