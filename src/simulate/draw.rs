//! Seeds, and values that a plan leaves to chance.

use rand::seq::IndexedRandom;
use rand::{Rng, RngCore, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

pub(crate) type Random = Xoshiro256PlusPlus;

/// A node in a tree of independent random streams. Each event of each transmitter has its own, so
/// that what a sensor skips has no effect on the rest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Seed(u64);

impl Seed {
    pub fn new(value: u64) -> Self {
        Self(value)
    }

    pub fn child(self, number: u64) -> Self {
        let scramble = |value| SplitMix64::seed_from_u64(value).next_u64();
        Self(scramble(scramble(self.0) ^ number))
    }

    pub fn named(self, name: &str) -> Self {
        name.bytes().fold(self, |seed, byte| seed.child(byte.into()))
    }

    pub fn random(self) -> Random {
        Random::seed_from_u64(self.0)
    }
}

/// A number that may be left to chance.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Draw {
    /// One of these, of which there is at least one.
    OneOf(Vec<f64>),
    /// Uniform from the first to the second, which is no smaller.
    Between(f64, f64),
}

impl Draw {
    pub fn within(limit: f64) -> Self {
        Self::Between(-limit, limit)
    }

    pub fn draw(&self, random: &mut Random) -> f64 {
        match self {
            Self::OneOf(values) => values.choose(random).copied().unwrap_or_default(),
            Self::Between(low, high) => low + (high - low) * random.random::<f64>(),
        }
    }

    /// A whole number, with both ends of a range as likely as the rest.
    pub fn draw_whole(&self, random: &mut Random) -> u64 {
        match *self {
            Self::OneOf(_) => self.draw(random) as u64,
            Self::Between(low, high) => random.random_range(low as u64..=high as u64),
        }
    }

    pub fn largest(&self) -> f64 {
        match self {
            Self::OneOf(values) => values.iter().copied().fold(f64::MIN, f64::max),
            Self::Between(_, high) => *high,
        }
    }
}

impl From<f64> for Draw {
    fn from(value: f64) -> Self {
        Self::OneOf(vec![value])
    }
}

pub(super) fn bytes(random: &mut Random, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    random.fill_bytes(&mut bytes);
    bytes
}
