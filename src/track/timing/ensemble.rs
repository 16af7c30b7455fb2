//! One Kalman filter over several links, so that each anchor tells all of them how the receiver's
//! clock has wandered.
//!
//! The receiver's clock needs no state of its own: it is the part of the process noise that all
//! links have in common. A filter over all links would cost their number squared for each packet,
//! and a handful already show the clock well, so links are seated in ensembles of a few.

use super::drift::{Drift, tempered_variance};
use super::noise::Noise;
use crate::time::Time;

const SEATS: usize = 6;
/// An offset and a rate for each seat.
const STATES: usize = 2 * SEATS;
/// A link with this many samples knows its noise well enough to bound the receiver's.
const WELL_MEASURED: usize = 48;
/// Variances within this factor may differ by chance alone.
const CHANCE_RATIO: f64 = 8.0;
/// A link's noise is its own in so far as it exceeds the common noise by this factor.
const OWN_RATIO: f64 = 2.0;
/// The least share of the noise that is taken for a link's own.
const OWN_SHARE: f64 = 0.002;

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
    pub(super) fn join(&mut self, drift: Drift, noise: Noise, samples: usize) -> Seat {
        let vacancy = self.ensembles.iter().enumerate().find_map(|(ensemble, Ensemble { members, .. })| {
            Some(Seat { ensemble, index: members.iter().position(Option::is_none)? })
        });
        let seat = vacancy.unwrap_or_else(|| {
            self.ensembles.push(Ensemble { time: drift.time, ..Ensemble::default() });
            Seat { ensemble: self.ensembles.len() - 1, index: 0 }
        });
        self.ensembles[seat.ensemble].insert(seat.index, drift, noise);
        self.set_noise(&seat, noise, samples);
        seat
    }

    pub(super) fn leave(&mut self, seat: Seat) {
        let ensemble = &mut self.ensembles[seat.ensemble];
        ensemble.members[seat.index] = None;
        ensemble.share_noise();
    }

    pub(super) fn set_noise(&mut self, seat: &Seat, measured: Noise, samples: usize) {
        let ensemble = &mut self.ensembles[seat.ensemble];
        ensemble.members[seat.index] = Some(Member { measured, samples, own: measured });
        ensemble.share_noise();
    }

    /// One link's drift, and all the noise that it is subject to.
    pub(super) fn estimate(&self, seat: &Seat) -> (Drift, Noise) {
        let Ensemble { time, state, covariance, common, members } = &self.ensembles[seat.ensemble];
        let (offset, rate) = (2 * seat.index, 2 * seat.index + 1);
        let own = members[seat.index].map(|member| member.own).unwrap_or_default();
        let drift = Drift {
            time: *time,
            offset: state[offset],
            rate: state[rate],
            offset_variance: covariance[offset][offset],
            covariance: covariance[offset][rate],
            rate_variance: covariance[rate][rate],
        };
        (drift, Noise { wander: own.wander + common.wander, rate_wander: own.rate_wander + common.rate_wander, ..own })
    }

    pub(super) fn update(&mut self, seat: &Seat, time: Time, offset: f64) {
        self.ensembles[seat.ensemble].update(seat.index, time, offset);
    }

    /// Makes one link's offset less certain.
    pub(super) fn loosen(&mut self, seat: &Seat, variance: f64) {
        self.ensembles[seat.ensemble].covariance[2 * seat.index][2 * seat.index] += variance;
    }

    /// The variance that the receiver's clock gains in a second.
    pub fn wander(&self) -> Option<f64> {
        let occupied = self.ensembles.iter().filter(|ensemble| ensemble.members.iter().any(Option::is_some));
        lower_median(occupied.map(|ensemble| ensemble.common.wander).collect())
    }
}

pub(in crate::track) fn lower_median(mut values: Vec<f64>) -> Option<f64> {
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

#[derive(Clone, Copy)]
struct Member {
    /// The receiver's noise and the link's together.
    measured: Noise,
    samples: usize,
    own: Noise,
}

#[derive(Default)]
struct Ensemble {
    time: Time,
    state: [f64; STATES],
    covariance: [[f64; STATES]; STATES],
    common: Noise,
    members: [Option<Member>; SEATS],
}

impl Ensemble {
    fn insert(&mut self, index: usize, drift: Drift, noise: Noise) {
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
        let common = |part: fn(Noise) -> f64| {
            let members = self.members.iter().flatten();
            let typical = lower_median(members.clone().map(|member| part(member.measured)).collect()).unwrap_or(0.0);
            let well_measured = members.filter(|member| member.samples >= WELL_MEASURED);
            well_measured.map(|member| CHANCE_RATIO * part(member.measured)).fold(typical, f64::min)
        };
        let (wander, rate_wander) = (common(|noise| noise.wander), common(|noise| noise.rate_wander));
        self.common = Noise { jitter: 0.0, wander, rate_wander };
        let own = |measured: f64, common: f64| (measured - OWN_RATIO * common).max(OWN_SHARE * common);
        for member in self.members.iter_mut().flatten() {
            member.own.wander = own(member.measured.wander, wander);
            member.own.rate_wander = own(member.measured.rate_wander, rate_wander);
        }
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
            let own = self.members[seat].map_or([0.0; 3], |member| member.own.growth(span));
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
        let Some(member) = self.members[index] else { return };
        self.advance(time);
        // An anchor that was inferred from the answer may lie a little in the past.
        let span = time.seconds_since(self.time);
        let (offset, rate) = (2 * index, 2 * index + 1);
        let links: [f64; STATES] =
            std::array::from_fn(|i| self.covariance[offset][i] + span * self.covariance[rate][i]);
        let error = measured - self.state[offset] - span * self.state[rate];
        let weight = 1.0 / tempered_variance(error, links[offset] + span * links[rate], member.own.jitter);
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

    fn start(noise: Noise) -> Drift {
        Drift::first(Time::ZERO, 0.0, 1e-14, noise)
    }

    #[test]
    fn a_link_alone_follows_the_plain_filter() {
        let mut clocks = Clocks::default();
        let seat = clocks.join(start(Noise::WANDERING), Noise::WANDERING, 100);
        let (mut plain, noise) = clocks.estimate(&seat);
        for (seconds, offset) in [(0.3, 20e-6), (0.5, 5e-6), (2.0, -60e-6)] {
            clocks.update(&seat, Time::from_secs_f64(seconds), offset);
            plain = plain.at(Time::from_secs_f64(seconds), noise);
            plain.update(offset, noise.jitter);
        }
        let (joint, _) = clocks.estimate(&seat);
        assert!((joint.offset - plain.offset).abs() < 1e-12 && (joint.rate - plain.rate).abs() < 1e-12);
        assert!((joint.offset_variance / plain.offset_variance - 1.0).abs() < 1e-9);
    }

    #[test]
    fn shares_the_receivers_wander_but_not_a_links_own() {
        let moved_by_other = |noise: Noise| {
            let mut clocks = Clocks::default();
            let heard = clocks.join(start(Noise::WANDERING), Noise::WANDERING, 100);
            let silent = clocks.join(start(noise), noise, 100);
            clocks.update(&heard, Time::from_secs_f64(1.0), 50e-6);
            clocks.estimate(&silent).0.offset
        };
        assert!(moved_by_other(Noise::WANDERING) > 40e-6);
        assert!(moved_by_other(Noise::STEADY) < 1e-6);
    }
}
