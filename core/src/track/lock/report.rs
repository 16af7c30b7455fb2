//! What a lock knows, put in the words of a [`Connection`].

use std::sync::Arc;
use std::time::Duration;

use super::Lock;
use crate::ble::{AccessAddress, ChannelSet};
use crate::time::Time;
use crate::track::CountedEvent;
use crate::track::connection::{Algorithm, Connection, LinkState};
use crate::track::hopping::{HopObservations, HopPredictor, HopSequence};
use crate::track::receiver_state::ReceiverState;
use crate::track::schedule::{Schedule, ScheduleStage};
use crate::track::sighting::Sighting;
use crate::track::timing::interval::NominalInterval;

/// The probability that a link ends, or leaves the channels heard, after any one sighting.
const ENDING: f64 = 1e-4;
/// The probability that it fades out for a while instead, and for how long.
const FADING: f64 = 1e-3;
const FADE_S: f64 = 0.15;
/// A link is lost once it is less likely than this to be there still.
pub(in crate::track) const LOST_BELOW: f64 = 0.05;

impl Lock {
    pub fn nominal(&self, receiver: &ReceiverState) -> NominalInterval {
        let grid = self.timing.grid(&receiver.clocks);
        NominalInterval::of(grid.period(), grid.rate_variance(), receiver.skew()).or_announced(self.announced_interval)
    }

    /// The share by which the measured interval exceeds the nominal one, if no other nominal is near.
    pub fn rate(&self, receiver: &ReceiverState) -> Option<f64> {
        const LONGEST: Duration = Duration::from_millis(120);
        let (interval, grid) = (self.nominal(receiver).interval, self.timing.grid(&receiver.clocks));
        (interval < LONGEST).then(|| grid.period() / interval.as_secs_f64() - 1.0)
    }

    pub fn settled_map(&self) -> Option<ChannelSet> {
        self.hopping.settled()
    }

    pub(super) fn counter(&self, event: i64) -> Option<u16> {
        let first = match self.hopping.predictor().posterior().map(|posterior| posterior.sequence) {
            Some(HopSequence::Csa2 { first_counter, .. }) => first_counter,
            _ => self.announced_counter?,
        };
        Some(first.wrapping_add(event as u16))
    }

    pub fn counted_event(&self, access_address: AccessAddress, receiver: &ReceiverState) -> Option<CountedEvent> {
        let is_sound = self.hopping.predictor().is_csa2() && !self.is_failing();
        let counter = self.counter(self.last.event).filter(|_| is_sound)?;
        let interval_s = self.timing.grid(&receiver.clocks).period();
        Some(CountedEvent { access_address, anchor: self.last.time, counter, interval_s })
    }

    /// The probability that the link is still there, having been silent from `last_heard` until `now`.
    pub fn presence(&self, last_heard: Time, now: Time, receiver: &ReceiverState) -> f64 {
        let predictor = self.hopping.predictor();
        let spacing = self.timing.grid(&receiver.clocks).period() * f64::from(self.subrating.factor().unwrap_or(1));
        let exposure = receiver.listening.exposure(last_heard, now, |channels| predictor.share(channels));
        let silence = (-predictor.detection() * exposure / spacing).exp();
        let silence = silence + FADING * (-now.seconds_since(last_heard) / FADE_S).exp();
        silence / (silence + ENDING)
    }

    /// Fills in the parameters and, for a link that is locked, the schedule. Its events last `duration`,
    /// and rarely up to `longest`.
    pub fn describe(
        &mut self,
        link: &mut Connection,
        sightings: &[Sighting],
        (duration, longest): (Duration, Duration),
        now: Time,
        receiver: &ReceiverState,
    ) {
        let listened = receiver.listening.usual();
        let predictor =
            self.hopping.fresh_predictor(&HopObservations { sightings, listened, subrating: self.subrating });
        let grid = self.timing.grid(&receiver.clocks);
        link.set_interval(
            grid.period(),
            self.nominal(receiver),
            self.timing_cusum.probability_unchanged().max(self.is_steady()),
        );
        link.algorithm = Some(if predictor.is_csa2() { Algorithm::Csa2 } else { Algorithm::Csa1 });
        link.confidence.hopping = self.hopping.confidence;
        if let Some(posterior) = predictor.posterior() {
            link.set_map(
                posterior.likeliest(),
                posterior.certainty * self.hopping_cusum.probability_unchanged().max(self.is_steady()),
            );
            if let HopSequence::Csa1 { hop_increment, .. } = posterior.sequence {
                link.hop_increment = Some(hop_increment);
                link.unmapped_channel = Some(posterior.sequence.draw(self.last.event).unmapped);
            }
        }
        (link.event_counter, link.last_anchor) = (self.counter(self.last.event), Some(self.last.time));
        link.subrate_factor = self.subrating.factor();
        link.subevents = self.subevents.map(|subevents| subevents.len() as u8);
        link.subevent_interval = self.subevents.map(|subevents| Duration::from_secs_f64(subevents.spacing()));

        let presence = self.presence(link.last_heard, now, receiver);
        link.state = match link.state {
            LinkState::Ended => LinkState::Ended,
            _ if presence < LOST_BELOW => LinkState::Lost,
            _ if self.is_failing() => LinkState::Recovering,
            _ => LinkState::Locked,
        };
        if link.state == LinkState::Locked {
            link.forecast_channels = predictor.foretellable(listened);
            link.schedule = Some(Arc::new(Schedule {
                stages: self.stages(ScheduleStage { first_event: i64::MIN, grid, predictor }),
                subrating: self.subrating,
                subevents: self.subevents,
                duration,
                longest,
                trust: presence
                    * self.hopping.confidence
                    * self.timing_cusum.probability_unchanged()
                    * self.hopping_cusum.probability_unchanged(),
                last_anchor: self.last.time,
            }));
        }
    }

    /// 1 unless there is grave doubt: a stray or two must not take back a value.
    fn is_steady(&self) -> f64 {
        f64::from(!self.timing_cusum.has_alarm() && !self.hopping_cusum.has_alarm())
    }

    /// The present stage and those that have been announced, in order.
    fn stages(&self, present: ScheduleStage) -> Vec<ScheduleStage> {
        let (update, map) = (self.pending.update, self.pending.map);
        let mut instants: Vec<i64> = update.iter().map(|r| r.instant).chain(map.map(|(instant, _)| instant)).collect();
        instants.sort_unstable();
        let announced = |first_event: i64| {
            let update = update.filter(|update| update.instant <= first_event);
            let map = map.filter(|&(instant, _)| instant <= first_event).zip(present.predictor.posterior());
            let predictor = map.map(|((_, map), posterior)| HopPredictor::Mapped(Arc::new(posterior.announced(map))));
            ScheduleStage {
                first_event,
                grid: update.map_or(present.grid, |update| update.foreseen(&present.grid)),
                predictor: predictor.unwrap_or_else(|| present.predictor.clone()),
            }
        };
        let later: Vec<ScheduleStage> = instants.into_iter().map(announced).collect();
        std::iter::once(present).chain(later).collect()
    }
}
