//! What a lock knows, put in the words of a [`Connection`] and its [`Schedule`].

use std::sync::Arc;
use std::time::Duration;

use super::Lock;
use crate::ble::control::EncryptedUpdate;
use crate::ble::{AccessAddress, ChannelSet};
use crate::time::Time;
use crate::track::CountedEvent;
use crate::track::connection::{Algorithm, Connection, LinkState};
use crate::track::hopping::{HopObservations, HopPredictor, HopSequence};
use crate::track::lengths::{HeardLengths, updated_phys};
use crate::track::receiver_state::ReceiverState;
use crate::track::schedule::{MapForecast, Schedule, ScheduleStage};
use crate::track::sighting::Sighting;
use crate::track::timing::AnchorGrid;
use crate::track::timing::interval::NominalInterval;
use crate::track::tuning::{
    CHANGE_LAG, ENDING, FADE_S, FADING, LONGEST_UNAMBIGUOUS, LOST_BELOW, OUTLASTING, REPORTED_FROM, UNUSED_AFTER_EVENTS,
};

impl Lock {
    pub fn nominal(&self, receiver: &ReceiverState) -> NominalInterval {
        let grid = self.timing.grid(&receiver.clocks);
        NominalInterval::of(grid.period(), grid.rate_variance(), receiver.skew()).or_announced(self.announced.interval)
    }

    /// The share by which the measured interval exceeds the nominal one, if no other nominal is near.
    pub fn rate(&self, receiver: &ReceiverState) -> Option<f64> {
        let (interval, grid) = (self.nominal(receiver).interval, self.timing.grid(&receiver.clocks));
        (interval < LONGEST_UNAMBIGUOUS).then(|| grid.period() / interval.as_secs_f64() - 1.0)
    }

    pub fn settled_map(&self) -> Option<ChannelSet> {
        self.hopping.settled()
    }

    pub(super) fn counter(&self, event: i64) -> Option<u16> {
        let first = match self.hopping.predictor().posterior().map(|posterior| posterior.sequence) {
            Some(HopSequence::Csa2 { first_counter, .. }) => first_counter,
            _ => self.announced.counter?,
        };
        Some(first.wrapping_add(event as u16))
    }

    pub fn counted_event(&self, access_address: AccessAddress, receiver: &ReceiverState) -> Option<CountedEvent> {
        let is_sound = self.hopping.predictor().is_csa2() && !self.monitor.is_failing();
        let counter = self.counter(self.monitor.last.event).filter(|_| is_sound)?;
        let interval_s = self.timing.grid(&receiver.clocks).period();
        Some(CountedEvent { access_address, anchor: self.monitor.last.time, counter, interval_s })
    }

    /// How many events a second would be heard if all channels were listened to.
    fn hearing_rate(&self, receiver: &ReceiverState) -> f64 {
        let factor = f64::from(self.usage.subrating().factor().unwrap_or(1));
        let share = (self.hopping.predictor().detection() / factor).min(self.usage.heard_share().unwrap_or(1.0));
        share / self.timing.grid(&receiver.clocks).period()
    }

    /// The usual seconds between sightings.
    pub(super) fn sighting_gap(&self, receiver: &ReceiverState) -> f64 {
        let listened = self.hopping.predictor().share(receiver.listening.usual());
        1.0 / (self.hearing_rate(receiver) * listened.max(0.01))
    }

    /// The probability that the link is still there, having been silent from `last_heard` until `now`.
    pub fn presence(&self, last_heard: Time, now: Time, receiver: &ReceiverState) -> f64 {
        let exposure =
            receiver.listening.exposure(last_heard, now, |channels| self.hopping.predictor().share(channels));
        let silence = (-self.hearing_rate(receiver) * exposure).exp();
        let silence = silence + FADING * (-now.seconds_since(last_heard) / FADE_S).exp();
        silence / (silence + ENDING)
    }

    /// When the link ended, if that was announced for an instant before `now`.
    pub fn announced_end(&self, now: Time, receiver: &ReceiverState) -> Option<Time> {
        Some(self.timing.grid(&receiver.clocks).expect(self.pending.end?).time).filter(|&end| end <= now)
    }

    /// Fills in the parameters and, for a link that is locked, the schedule.
    pub fn describe(
        &mut self,
        link: &mut Connection,
        sightings: &[Sighting],
        lengths: &HeardLengths,
        now: Time,
        receiver: &ReceiverState,
    ) {
        let (listened, subrating) = (receiver.listening.usual(), self.usage.subrating());
        let predictor = self.hopping.fresh_predictor(&HopObservations { sightings, listened, subrating });
        let (grid, monitor) = (self.timing.forecast_grid(&receiver.clocks), &self.monitor);
        let [on_time, on_channel] = [monitor.timing, monitor.hopping].map(|cusum| cusum.probability_unchanged());
        // A stray or two must not take back a value.
        let steady = f64::from(!monitor.has_alarm());
        link.set_interval(grid.period(), self.nominal(receiver), on_time.max(steady));
        link.algorithm = Some(if predictor.is_csa2() { Algorithm::Csa2 } else { Algorithm::Csa1 });
        link.confidence.hopping = self.hopping.confidence * on_channel;
        let since = link.last_heard.plus_seconds(-UNUSED_AFTER_EVENTS * grid.period());
        let watched = if link.first_heard < since { receiver.listening.throughout(since) } else { ChannelSet::EMPTY };
        link.known_channels = (!monitor.has_alarm()).then(|| predictor.known_channels(REPORTED_FROM, watched));
        if let Some(posterior) = predictor.posterior() {
            link.set_map(posterior.likeliest(), posterior.certainty * on_channel.max(steady));
            if let HopSequence::Csa1 { hop_increment, .. } = posterior.sequence {
                link.hop_increment = Some(hop_increment);
                link.unmapped_channel = predictor.unmapped_channel(monitor.last.event);
            }
        }
        (link.event_counter, link.last_anchor) = (self.counter(monitor.last.event), Some(monitor.last.time));
        link.subrate_factor = subrating.factor();
        let subevents = self.subevents.as_ref().filter(|subevents| subevents.are_isochronous() || subevents.are_pawr());
        link.subevents = subevents.map(|subevents| subevents.len() as u8);
        link.subevent_interval = subevents.map(|subevents| Duration::from_secs_f64(subevents.spacing()));

        let presence = self.presence(link.last_heard, now, receiver);
        link.state = match link.state {
            LinkState::Ended => LinkState::Ended,
            _ if presence < LOST_BELOW => LinkState::Lost,
            _ if monitor.is_failing() => LinkState::Recovering,
            _ => LinkState::Locked,
        };
        if link.state != LinkState::Locked {
            return;
        }
        link.forecast_channels = predictor.foretellable(listened);
        // The event that is under way may yet be heard.
        let present = grid.event_at(now);
        let silent = self.foretold(monitor.last.event + 1..present, receiver.listening.throughout(monitor.last.time));
        let reliability = self.usage.reliability(silent.map(|(event, _)| event));
        let confirmed = link.last_heard.plus_seconds(-CHANGE_LAG * self.sighting_gap(receiver));
        let responses = self.responses.as_ref();
        link.schedule = Some(Arc::new(Schedule {
            responses: responses.map(|all| (all.address, all.shares(present, predictor.share(listened)))),
            map: MapForecast::new(self.churn.clone(), confirmed, link.last_heard, self.hopping.change_score()),
            stages: self.stages(grid, &predictor, lengths),
            subevents: self.subevents.clone(),
            probability: presence * reliability * link.confidence.hopping * on_time,
            last_event: monitor.last.event,
            last_anchor: monitor.last.time,
            end: self.pending.end.unwrap_or(i64::MAX),
            retimed_from: self.expected_from(EncryptedUpdate::Timing),
            remapped_from: self.expected_from(EncryptedUpdate::ChannelMap),
        }));
    }

    /// The present stage and those that have been announced, in order.
    fn stages(&self, grid: AnchorGrid, predictor: &HopPredictor, lengths: &HeardLengths) -> Vec<ScheduleStage> {
        let pending = &self.pending;
        let instants = [
            pending.update.map(|update| update.instant),
            pending.map.map(|map| map.0),
            pending.phys.map(|phys| phys.0),
        ];
        let mut starts: Vec<i64> = instants.into_iter().flatten().chain([i64::MIN]).collect();
        starts.sort_unstable();
        // From here on, a slower PHY is too likely for the usual length to hold.
        let by_chance = (lengths.phy_hazard > 0.0).then(|| (OUTLASTING / lengths.phy_hazard / grid.period()) as i64);
        let by_chance = by_chance.map(|events| self.monitor.last.event.saturating_add(events));
        let slower_from = self.expected_from(EncryptedUpdate::Phy).into_iter().chain(by_chance).min();
        let stage = |first_event: i64| {
            let update = pending.update.filter(|update| update.instant <= first_event);
            let map = pending.map.filter(|&(instant, _)| instant <= first_event).zip(predictor.posterior());
            let announced = map.map(|((_, map), posterior)| HopPredictor::Mapped(Arc::new(posterior.announced(map))));
            let new_phys = pending.phys.filter(|&(instant, _)| instant <= first_event);
            let phys = new_phys.map_or(lengths.phys, |(_, new)| updated_phys(lengths.phys, new));
            ScheduleStage {
                first_event,
                grid: update.map_or(grid, |update| update.foreseen(&grid)),
                has_announced_map: announced.is_some(),
                predictor: announced.unwrap_or_else(|| predictor.clone()),
                usage: update
                    .and_then(|update| update.subrating)
                    .map_or_else(|| self.usage.forecast(), |subrating| self.usage.forecast_under(subrating)),
                update_instant: pending
                    .update
                    .map(|update| update.instant)
                    .filter(|_| self.usage.subrating().factor().is_some()),
                lengths: lengths.forecast(phys, grid.period()),
                slower_lengths: slower_from
                    .filter(|_| phys != lengths.slowest_phys)
                    .map(|first| (first, lengths.forecast(lengths.slowest_phys, grid.period()))),
            }
        };
        starts.into_iter().map(stage).collect()
    }
}
