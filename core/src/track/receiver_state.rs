//! What all links have in common: the receiver that hears them.

use std::collections::VecDeque;

use super::listening::ListeningLog;
use super::steps::ReceiverSteps;
use super::timing::ClockBank;
use super::tuning::RATES_KEPT;
use crate::ble::{AccessAddress, ChannelSet};
use crate::statistics::median;

#[derive(Default)]
pub(super) struct ReceiverState {
    pub listening: ListeningLog,
    pub clocks: ClockBank,
    pub steps: ReceiverSteps,
    rates: VecDeque<(AccessAddress, f64)>,
    skew: f64,
    /// The last change of map on any link, from and to. One central gives all its links the same maps.
    map_change: Option<(ChannelSet, ChannelSet)>,
}

impl ReceiverState {
    /// The share by which the receiver's clock runs fast.
    pub fn skew(&self) -> f64 {
        self.skew
    }

    pub fn note_map_change(&mut self, old: Option<ChannelSet>, new: ChannelSet) {
        self.map_change = old.filter(|&old| old != new).map(|old| (old, new)).or(self.map_change);
    }

    /// The map that another link has lately taken in place of this one.
    pub fn successor_of(&self, map: ChannelSet) -> Option<ChannelSet> {
        self.map_change.filter(|&(old, _)| old == map).map(|(_, new)| new)
    }

    /// Takes the share by which a link's measured interval exceeds its nominal one.
    pub fn note_rate(&mut self, link: AccessAddress, rate: f64) {
        if self.rates.len() == RATES_KEPT {
            self.rates.pop_front();
        }
        self.rates.push_back((link, rate));
        self.revise_skew();
    }

    /// Takes back the rate of a link whose interval was misread.
    pub fn retract_rate(&mut self, link: AccessAddress) {
        self.rates.retain(|&(own, _)| own != link);
        self.revise_skew();
    }

    fn revise_skew(&mut self) {
        self.skew = median(self.rates.iter().map(|&(_, rate)| rate)).unwrap_or(0.0);
    }
}
