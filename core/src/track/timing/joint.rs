//! The joint clock filter: one Kalman filter over several links, so that each anchor tells all of them how the
//! receiver's clock has wandered.
//!
//! Each link `i` has the offset and rate of the [clock model](crate::clock). Their process noise is correlated:
//!
//! ```text
//! Q[i][j] = Q_receiver + Q_link[i] if i = j, else Q_receiver
//! ```
//!
//! So the receiver's clock needs no state of its own. It assumes that links wander independently of each other.
//! A filter over all links would cost their number squared for each packet, and a handful already show the clock
//! well, so each filter has slots for a few.

use super::link_clock::LinkClock;
use crate::clock::ClockNoise;
use crate::clock::{ClockState, tempered_variance};
use crate::statistics::median;
use crate::time::Time;
use crate::track::tuning::{CHANCE_RATIO, COMPARED_OVER_S, LINKS_PER_FILTER, WELL_MEASURED};

/// An offset and a rate for each slot.
const STATES: usize = 2 * LINKS_PER_FILTER;

/// A link's place in a joint filter.
pub(super) struct ClockSlot {
    filter: usize,
    index: usize,
}

#[derive(Default)]
pub(in crate::track) struct ClockBank {
    filters: Vec<JointClockFilter>,
}

impl ClockBank {
    pub(super) fn join(&mut self, state: ClockState, noise: ClockNoise, samples: usize) -> ClockSlot {
        let vacancy = self.filters.iter().enumerate().find_map(|(filter, JointClockFilter { clocks, .. })| {
            Some(ClockSlot { filter, index: clocks.iter().position(Option::is_none)? })
        });
        let slot = vacancy.unwrap_or_else(|| {
            self.filters.push(JointClockFilter { time: state.time, ..JointClockFilter::default() });
            ClockSlot { filter: self.filters.len() - 1, index: 0 }
        });
        self.restart(&slot, state, noise, samples);
        slot
    }

    /// Puts a link's own estimate in place of all that was known of it.
    pub(super) fn restart(&mut self, slot: &ClockSlot, state: ClockState, noise: ClockNoise, samples: usize) {
        let filter = &mut self.filters[slot.filter];
        filter.insert(slot.index, state, noise);
        filter.clocks[slot.index] = Some(LinkClock::new(state, noise, samples));
        filter.share_noise();
    }

    pub(super) fn leave(&mut self, slot: ClockSlot) {
        let filter = &mut self.filters[slot.filter];
        filter.clocks[slot.index] = None;
        filter.share_noise();
    }

    pub(super) fn set_noise(&mut self, slot: &ClockSlot, measured: ClockNoise, samples: usize) {
        let filter = &mut self.filters[slot.filter];
        if let Some(clock) = &mut filter.clocks[slot.index] {
            (clock.measured, clock.samples) = (measured, samples);
        }
        filter.share_noise();
    }

    /// One link's drift, and all the noise that it is subject to.
    pub(super) fn estimate(&self, slot: &ClockSlot) -> (ClockState, ClockNoise) {
        let JointClockFilter { time, state, covariance, common, clocks, own } = &self.filters[slot.filter];
        if let Some(alone) = clocks[slot.index].as_ref().and_then(LinkClock::better_alone) {
            return alone;
        }
        let (offset, rate, own) = (2 * slot.index, 2 * slot.index + 1, own[slot.index]);
        let state = ClockState {
            time: *time,
            offset: state[offset],
            rate: state[rate],
            offset_variance: covariance[offset][offset],
            covariance: covariance[offset][rate],
            rate_variance: covariance[rate][rate],
        };
        (
            state,
            ClockNoise {
                wander_variance: own.wander_variance + common.wander_variance,
                rate_wander_variance: own.rate_wander_variance + common.rate_wander_variance,
                ..own
            },
        )
    }

    pub(super) fn update(&mut self, slot: &ClockSlot, time: Time, offset: f64, extra_variance: f64) {
        self.filters[slot.filter].update(slot.index, time, offset, extra_variance);
    }

    /// Makes one link's offset less certain.
    pub(super) fn widen(&mut self, slot: &ClockSlot, variance: f64) {
        let filter = &mut self.filters[slot.filter];
        filter.covariance[2 * slot.index][2 * slot.index] += variance;
        filter.clocks[slot.index].iter_mut().for_each(|clock| clock.widen(variance));
    }

    /// The variance that the receiver's clock gains in a second.
    pub fn wander(&self) -> Option<f64> {
        let occupied = self.filters.iter().filter(|filter| filter.clocks.iter().any(Option::is_some));
        median(occupied.map(|filter| filter.common.wander_variance))
    }
}

#[derive(Default)]
struct JointClockFilter {
    time: Time,
    state: [f64; STATES],
    covariance: [[f64; STATES]; STATES],
    common: ClockNoise,
    clocks: [Option<LinkClock>; LINKS_PER_FILTER],
    /// What each link has on top of the common noise.
    own: [ClockNoise; LINKS_PER_FILTER],
}

impl JointClockFilter {
    fn insert(&mut self, index: usize, state: ClockState, noise: ClockNoise) {
        self.advance(state.time);
        let state = state.at(self.time, noise);
        let (offset, rate) = (2 * index, 2 * index + 1);
        for row in &mut self.covariance {
            row[offset..=rate].fill(0.0);
        }
        self.covariance[offset..=rate].fill([0.0; STATES]);
        self.covariance[offset][offset..=rate].copy_from_slice(&[state.offset_variance, state.covariance]);
        self.covariance[rate][offset..=rate].copy_from_slice(&[state.covariance, state.rate_variance]);
        self.state[offset..=rate].copy_from_slice(&[state.offset, state.rate]);
    }

    /// Splits each link's noise into the receiver's and its own. The receiver's is that of the typical
    /// link, but cannot be much more than that of the steadiest.
    fn share_noise(&mut self) {
        let clocks = self.clocks.iter().flatten();
        let size = |clock: &LinkClock| clock.measured.growth(COMPARED_OVER_S)[0];
        let Some(typical) = median(clocks.clone().map(size)) else { return };
        let well_measured = clocks.clone().filter(|clock| clock.samples >= WELL_MEASURED);
        let most = CHANCE_RATIO * well_measured.map(size).fold(typical, f64::min);
        // Sparse anchors cannot tell the two kinds of wander apart, so frequent ones count for more.
        let (mut common, mut weights) = (ClockNoise::default(), 0.0);
        for clock in clocks.filter(|clock| size(clock) <= most) {
            let weight = clock.samples.clamp(1, WELL_MEASURED) as f64 / clock.gap;
            common.wander_variance += weight * clock.measured.wander_variance;
            common.rate_wander_variance += weight * clock.measured.rate_wander_variance;
            weights += weight;
        }
        self.common = ClockNoise {
            jitter_variance: 0.0,
            wander_variance: common.wander_variance / weights,
            rate_wander_variance: common.rate_wander_variance / weights,
        };
        self.own = self.clocks.map(|clock| clock.map_or_else(ClockNoise::default, |clock| clock.own(self.common)));
    }

    /// The slots up to the last one taken.
    fn slots(&self) -> usize {
        self.clocks.iter().rposition(Option::is_some).map_or(0, |index| index + 1)
    }

    fn advance(&mut self, time: Time) {
        let span = time.seconds_since(self.time);
        if span <= 0.0 {
            return;
        }
        self.time = time;
        let (slots, common) = (self.slots(), self.common.growth(span));
        for (slot, rows) in self.covariance.as_chunks_mut::<2>().0.iter_mut().enumerate().take(slots) {
            self.state[2 * slot] += span * self.state[2 * slot + 1];
            let own = self.own[slot].growth(span);
            let [offsets, rates] = rows;
            for other in 0..slots {
                let (offset, rate) = (2 * other, 2 * other + 1);
                let growth = |part: usize| common[part] + if other == slot { own[part] } else { 0.0 };
                offsets[offset] += span * (offsets[rate] + rates[offset] + span * rates[rate]) + growth(0);
                offsets[rate] += span * rates[rate] + growth(1);
                rates[offset] += span * rates[rate] + growth(1);
                rates[rate] += growth(2);
            }
        }
    }

    fn update(&mut self, index: usize, time: Time, measured: f64, extra_variance: f64) {
        self.advance(time);
        // An anchor that was inferred from the answer may lie a little in the past.
        let span = time.seconds_since(self.time);
        let (offset, rate) = (2 * index, 2 * index + 1);
        let links: [f64; STATES] =
            std::array::from_fn(|i| self.covariance[offset][i] + span * self.covariance[rate][i]);
        let error = measured - self.state[offset] - span * self.state[rate];
        let (variance, jitter) = (links[offset] + span * links[rate], self.own[index].jitter_variance + extra_variance);
        if let Some(clock) = &mut self.clocks[index] {
            clock.update(time, measured, (error, variance + jitter), self.common);
            self.own[index] = clock.own(self.common);
        }
        let weight = 1.0 / tempered_variance(error, variance, jitter);
        let states = 2 * self.slots();
        for ((state, row), link) in self.state.iter_mut().zip(&mut self.covariance).zip(links).take(states) {
            *state += link * weight * error;
            for (entry, other) in row.iter_mut().zip(links) {
                *entry -= link * other * weight;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn start(noise: ClockNoise) -> ClockState {
        ClockState::first(Time::ZERO, 0.0, 1e-14, noise)
    }

    #[test]
    fn a_link_alone_follows_the_plain_filter() {
        let mut clocks = ClockBank::default();
        let slot = clocks.join(start(ClockNoise::WANDERING), ClockNoise::WANDERING, 100);
        let (mut plain, noise) = clocks.estimate(&slot);
        for (seconds, offset) in [(0.3, 20e-6), (0.5, 5e-6), (2.0, -60e-6)] {
            clocks.update(&slot, Time::from_secs_f64(seconds), offset, 0.0);
            plain = plain.at(Time::from_secs_f64(seconds), noise);
            plain.update_robustly(offset, noise.jitter_variance);
        }
        let (joint, _) = clocks.estimate(&slot);
        assert!((joint.offset - plain.offset).abs() < 1e-12 && (joint.rate - plain.rate).abs() < 1e-12);
        assert!((joint.offset_variance / plain.offset_variance - 1.0).abs() < 1e-9);
    }

    #[test]
    fn shares_the_receivers_wander_but_not_a_links_own() {
        let moved_by_other = |noise: ClockNoise| {
            let mut clocks = ClockBank::default();
            let heard = clocks.join(start(ClockNoise::WANDERING), ClockNoise::WANDERING, 100);
            let silent = clocks.join(start(noise), noise, 100);
            clocks.update(&heard, Time::from_secs_f64(1.0), 50e-6, 0.0);
            clocks.estimate(&silent).0.offset
        };
        assert!(moved_by_other(ClockNoise::WANDERING) > 40e-6);
        assert!(moved_by_other(ClockNoise::STEADY) < 1e-6);
    }
}
