//! A snapshot of the confirmed addresses, for those who look for them.

use std::collections::HashMap;

use hopcast_dsp::Template;

use crate::ble::{AccessAddress, CrcInit, Phy, frame};

/// Addresses that are looked for by correlation. The others are still recognised when read without error.
pub(super) const MOST_SOUGHT: usize = 64;

pub(super) struct Sought {
    pub address: AccessAddress,
    one: Template,
    two: Template,
}

impl Sought {
    /// Its preamble and address on an uncoded PHY.
    pub fn template(&self, phy: Phy) -> &Template {
        if phy == Phy::Le2M { &self.two } else { &self.one }
    }
}

pub(super) struct Roster {
    presets: HashMap<AccessAddress, CrcInit>,
    pub sought: Vec<Sought>,
}

impl Roster {
    /// From the links, the most recently heard first. Advertising is always on it.
    pub fn new(links: &[(AccessAddress, CrcInit)]) -> Self {
        let all = [(AccessAddress::ADVERTISING, CrcInit::ADVERTISING)].into_iter().chain(links.iter().copied());
        let sought = all.clone().take(MOST_SOUGHT).map(|(address, _)| {
            let [one, two] = [Phy::Le1M, Phy::Le2M].map(|phy| Template::new(&frame::lead(phy, address)));
            Sought { address, one, two }
        });
        Self { sought: sought.collect(), presets: all.collect() }
    }

    pub fn preset(&self, address: AccessAddress) -> Option<CrcInit> {
        self.presets.get(&address).copied()
    }

    /// The known address that `word` is nearest to, and in how many bits they differ.
    pub fn nearest(&self, word: AccessAddress) -> (AccessAddress, u32) {
        if self.presets.contains_key(&word) {
            return (word, 0);
        }
        let distances = self.sought.iter().map(|sought| (sought.address, sought.address.distance(word)));
        distances.min_by_key(|(_, distance)| *distance).unwrap_or((word, u32::BITS))
    }
}

impl Default for Roster {
    fn default() -> Self {
        Self::new(&[])
    }
}
