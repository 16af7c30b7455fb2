//! One Kalman filter over several links, so that each anchor tells all of them how the receiver's
//! clock has wandered.
//!
//! The receiver's clock needs no state of its own: it is the part of the process noise that all
//! links have in common. A filter over all links would cost their number squared for each packet,
//! and a handful already show the clock well, so links are seated in ensembles of a few.

use super::member::{CHANCE_RATIO, Member};
use crate::clock::ClockNoise;
use crate::clock::{ClockState, tempered_variance};
use crate::statistics::lower_median;
use crate::time::Time;

const SEATS: usize = 6;
/// An offset and a rate for each seat.
const STATES: usize = 2 * SEATS;
/// A link with this many samples knows its noise well enough to bound the receiver's.
const WELL_MEASURED: usize = 48;
/// Noises are compared by what they add in this time.
const COMPARED_OVER_S: f64 = 0.5;

/// A link's place in an ensemble.
pub(super) struct Seat {
    ensemble: usize,
    index: usize,
}

#[derive(Default)]
pub(in crate::track) struct Clocks {
    ensembles: Vec<Ensemble>,
}

impl Clocks {
    pub(super) fn join(&mut self, drift: ClockState, noise: ClockNoise, samples: usize) -> Seat {
        let vacancy = self.ensembles.iter().enumerate().find_map(|(ensemble, Ensemble { members, .. })| {
            Some(Seat { ensemble, index: members.iter().position(Option::is_none)? })
        });
        let seat = vacancy.unwrap_or_else(|| {
            self.ensembles.push(Ensemble { time: drift.time, ..Ensemble::default() });
            Seat { ensemble: self.ensembles.len() - 1, index: 0 }
        });
        self.restart(&seat, drift, noise, samples);
        seat
    }

    /// Puts a link's own estimate in place of all that was known of it.
    pub(super) fn restart(&mut self, seat: &Seat, drift: ClockState, noise: ClockNoise, samples: usize) {
        let ensemble = &mut self.ensembles[seat.ensemble];
        ensemble.insert(seat.index, drift, noise);
        ensemble.members[seat.index] = Some(Member::new(drift, noise, samples));
        ensemble.share_noise();
    }

    pub(super) fn leave(&mut self, seat: Seat) {
        let ensemble = &mut self.ensembles[seat.ensemble];
        ensemble.members[seat.index] = None;
        ensemble.share_noise();
    }

    pub(super) fn set_noise(&mut self, seat: &Seat, measured: ClockNoise, samples: usize) {
        let ensemble = &mut self.ensembles[seat.ensemble];
        if let Some(member) = &mut ensemble.members[seat.index] {
            (member.measured, member.samples) = (measured, samples);
        }
        ensemble.share_noise();
    }

    /// One link's drift, and all the noise that it is subject to.
    pub(super) fn estimate(&self, seat: &Seat) -> (ClockState, ClockNoise) {
        let Ensemble { time, state, covariance, common, members, own } = &self.ensembles[seat.ensemble];
        if let Some(alone) = members[seat.index].as_ref().and_then(Member::better_alone) {
            return alone;
        }
        let (offset, rate, own) = (2 * seat.index, 2 * seat.index + 1, own[seat.index]);
        let drift = ClockState {
            time: *time,
            offset: state[offset],
            rate: state[rate],
            offset_variance: covariance[offset][offset],
            covariance: covariance[offset][rate],
            rate_variance: covariance[rate][rate],
        };
        (
            drift,
            ClockNoise {
                wander_variance: own.wander_variance + common.wander_variance,
                rate_wander_variance: own.rate_wander_variance + common.rate_wander_variance,
                ..own
            },
        )
    }

    pub(super) fn update(&mut self, seat: &Seat, time: Time, offset: f64) {
        self.ensembles[seat.ensemble].update(seat.index, time, offset);
    }

    /// Makes one link's offset less certain.
    pub(super) fn loosen(&mut self, seat: &Seat, variance: f64) {
        let ensemble = &mut self.ensembles[seat.ensemble];
        ensemble.covariance[2 * seat.index][2 * seat.index] += variance;
        ensemble.members[seat.index].iter_mut().for_each(|member| member.loosen(variance));
    }

    /// The variance that the receiver's clock gains in a second.
    pub fn wander(&self) -> Option<f64> {
        let occupied = self.ensembles.iter().filter(|ensemble| ensemble.members.iter().any(Option::is_some));
        lower_median(occupied.map(|ensemble| ensemble.common.wander_variance).collect())
    }
}

#[derive(Default)]
struct Ensemble {
    time: Time,
    state: [f64; STATES],
    covariance: [[f64; STATES]; STATES],
    common: ClockNoise,
    members: [Option<Member>; SEATS],
    /// What each link has on top of the common noise.
    own: [ClockNoise; SEATS],
}

impl Ensemble {
    fn insert(&mut self, index: usize, drift: ClockState, noise: ClockNoise) {
        self.advance(drift.time);
        let drift = drift.at(self.time, noise);
        let (offset, rate) = (2 * index, 2 * index + 1);
        for row in &mut self.covariance {
            row[offset..=rate].fill(0.0);
        }
        self.covariance[offset..=rate].fill([0.0; STATES]);
        self.covariance[offset][offset..=rate].copy_from_slice(&[drift.offset_variance, drift.covariance]);
        self.covariance[rate][offset..=rate].copy_from_slice(&[drift.covariance, drift.rate_variance]);
        self.state[offset..=rate].copy_from_slice(&[drift.offset, drift.rate]);
    }

    /// Splits each link's noise into the receiver's and its own. The receiver's is that of the typical
    /// link, but cannot be much more than that of the steadiest.
    fn share_noise(&mut self) {
        let members = self.members.iter().flatten();
        let size = |member: &Member| member.measured.growth(COMPARED_OVER_S)[0];
        let Some(typical) = lower_median(members.clone().map(size).collect()) else { return };
        let well_measured = members.clone().filter(|member| member.samples >= WELL_MEASURED);
        let most = CHANCE_RATIO * well_measured.map(size).fold(typical, f64::min);
        // Sparse anchors cannot tell the two kinds of wander apart, so frequent ones count for more.
        let (mut common, mut weights) = (ClockNoise::default(), 0.0);
        for member in members.filter(|member| size(member) <= most) {
            let weight = member.samples.clamp(1, WELL_MEASURED) as f64 / member.gap;
            common.wander_variance += weight * member.measured.wander_variance;
            common.rate_wander_variance += weight * member.measured.rate_wander_variance;
            weights += weight;
        }
        self.common = ClockNoise {
            jitter_variance: 0.0,
            wander_variance: common.wander_variance / weights,
            rate_wander_variance: common.rate_wander_variance / weights,
        };
        self.own = self.members.map(|member| member.map_or_else(ClockNoise::default, |member| member.own(self.common)));
    }

    /// The seats up to the last one taken.
    fn seats(&self) -> usize {
        self.members.iter().rposition(Option::is_some).map_or(0, |index| index + 1)
    }

    fn advance(&mut self, time: Time) {
        let span = time.seconds_since(self.time);
        if span <= 0.0 {
            return;
        }
        self.time = time;
        let (seats, common) = (self.seats(), self.common.growth(span));
        for (seat, rows) in self.covariance.as_chunks_mut::<2>().0.iter_mut().enumerate().take(seats) {
            self.state[2 * seat] += span * self.state[2 * seat + 1];
            let own = self.own[seat].growth(span);
            let [offsets, rates] = rows;
            for other in 0..seats {
                let (offset, rate) = (2 * other, 2 * other + 1);
                let growth = |part: usize| common[part] + if other == seat { own[part] } else { 0.0 };
                offsets[offset] += span * (offsets[rate] + rates[offset] + span * rates[rate]) + growth(0);
                offsets[rate] += span * rates[rate] + growth(1);
                rates[offset] += span * rates[rate] + growth(1);
                rates[rate] += growth(2);
            }
        }
    }

    fn update(&mut self, index: usize, time: Time, measured: f64) {
        self.advance(time);
        // An anchor that was inferred from the answer may lie a little in the past.
        let span = time.seconds_since(self.time);
        let (offset, rate) = (2 * index, 2 * index + 1);
        let links: [f64; STATES] =
            std::array::from_fn(|i| self.covariance[offset][i] + span * self.covariance[rate][i]);
        let error = measured - self.state[offset] - span * self.state[rate];
        let (variance, jitter) = (links[offset] + span * links[rate], self.own[index].jitter_variance);
        if let Some(member) = &mut self.members[index] {
            member.update(time, measured, (error, variance + jitter), self.common);
            self.own[index] = member.own(self.common);
        }
        let weight = 1.0 / tempered_variance(error, variance, jitter);
        let states = 2 * self.seats();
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
        let mut clocks = Clocks::default();
        let seat = clocks.join(start(ClockNoise::WANDERING), ClockNoise::WANDERING, 100);
        let (mut plain, noise) = clocks.estimate(&seat);
        for (seconds, offset) in [(0.3, 20e-6), (0.5, 5e-6), (2.0, -60e-6)] {
            clocks.update(&seat, Time::from_secs_f64(seconds), offset);
            plain = plain.at(Time::from_secs_f64(seconds), noise);
            plain.update_robustly(offset, noise.jitter_variance);
        }
        let (joint, _) = clocks.estimate(&seat);
        assert!((joint.offset - plain.offset).abs() < 1e-12 && (joint.rate - plain.rate).abs() < 1e-12);
        assert!((joint.offset_variance / plain.offset_variance - 1.0).abs() < 1e-9);
    }

    #[test]
    fn shares_the_receivers_wander_but_not_a_links_own() {
        let moved_by_other = |noise: ClockNoise| {
            let mut clocks = Clocks::default();
            let heard = clocks.join(start(ClockNoise::WANDERING), ClockNoise::WANDERING, 100);
            let silent = clocks.join(start(noise), noise, 100);
            clocks.update(&heard, Time::from_secs_f64(1.0), 50e-6);
            clocks.estimate(&silent).0.offset
        };
        assert!(moved_by_other(ClockNoise::WANDERING) > 40e-6);
        assert!(moved_by_other(ClockNoise::STEADY) < 1e-6);
    }
}
