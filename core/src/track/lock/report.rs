//! What a lock knows, put in the words of a [`Connection`].

use std::sync::Arc;
use std::time::Duration;

use super::Lock;
use crate::ble::{AccessAddress, ChannelSet};
use crate::time::Time;
use crate::track::CountedEvent;
use crate::track::connection::{Algorithm, Connection, LinkState};
use crate::track::context::Context;
use crate::track::hopping::{Outlook, Record, Rule};
use crate::track::schedule::{Schedule, Stage};
use crate::track::sighting::Sighting;
use crate::track::timing::interval::Nominal;

/// The probability that a link ends, or leaves the channels heard, after any one sighting.
const ENDING: f64 = 1e-4;
/// The probability that it fades out for a while instead, and for how long.
const FADING: f64 = 1e-3;
const FADE_S: f64 = 0.15;
/// A link is lost once it is less likely than this to be there still.
pub(in crate::track) const LOST_BELOW: f64 = 0.05;

impl Lock {
    pub fn nominal(&self, context: &Context) -> Nominal {
        let timeline = self.timing.timeline(&context.clocks);
        Nominal::of(timeline.period(), timeline.rate_variance(), context.skew()).or_announced(self.announced_interval)
    }

    /// The share by which the measured interval exceeds the nominal one, if no other nominal is near.
    pub fn rate(&self, context: &Context) -> Option<f64> {
        const LONGEST: Duration = Duration::from_millis(120);
        let (interval, timeline) = (self.nominal(context).interval, self.timing.timeline(&context.clocks));
        (interval < LONGEST).then(|| timeline.period() / interval.as_secs_f64() - 1.0)
    }

    pub fn settled_map(&self) -> Option<ChannelSet> {
        self.hopping.settled()
    }

    pub(super) fn counter(&self, event: i64) -> Option<u16> {
        let first = match self.hopping.outlook().belief().map(|belief| belief.rule) {
            Some(Rule::Csa2 { first_counter, .. }) => first_counter,
            _ => self.announced_counter?,
        };
        Some(first.wrapping_add(event as u16))
    }

    pub fn counted_event(&self, access_address: AccessAddress, context: &Context) -> Option<CountedEvent> {
        let is_sound = self.hopping.outlook().is_csa2() && !self.is_troubled();
        let counter = self.counter(self.last.event).filter(|_| is_sound)?;
        let interval_s = self.timing.timeline(&context.clocks).period();
        Some(CountedEvent { access_address, anchor: self.last.time, counter, interval_s })
    }

    /// The probability that the link is still there, having been silent from `last_heard` until `now`.
    pub fn presence(&self, last_heard: Time, now: Time, context: &Context) -> f64 {
        let outlook = self.hopping.outlook();
        let spacing = self.timing.timeline(&context.clocks).period() * f64::from(self.cadence.factor().unwrap_or(1));
        let exposure = context.listening.exposure(last_heard, now, |channels| outlook.share(channels));
        let silence = (-outlook.detection() * exposure / spacing).exp();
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
        context: &Context,
    ) {
        let listened = context.listening.usual();
        let outlook = self.hopping.fresh_outlook(&Record { sightings, listened, cadence: self.cadence });
        let timeline = self.timing.timeline(&context.clocks);
        link.set_interval(timeline.period(), self.nominal(context), self.timing_doubt.trust().max(self.is_steady()));
        link.algorithm = Some(if outlook.is_csa2() { Algorithm::Csa2 } else { Algorithm::Csa1 });
        link.confidence.hopping = self.hopping.confidence;
        if let Some(belief) = outlook.belief() {
            link.set_map(belief.likeliest(), belief.certainty * self.hopping_doubt.trust().max(self.is_steady()));
            if let Rule::Csa1 { hop_increment, .. } = belief.rule {
                link.hop_increment = Some(hop_increment);
                link.unmapped_channel = Some(belief.rule.draw(self.last.event).unmapped);
            }
        }
        (link.event_counter, link.last_anchor) = (self.counter(self.last.event), Some(self.last.time));
        link.subrate_factor = self.cadence.factor();
        link.subevents = self.subevents.map(|subevents| subevents.len() as u8);
        link.subevent_interval = self.subevents.map(|subevents| Duration::from_secs_f64(subevents.spacing()));

        let presence = self.presence(link.last_heard, now, context);
        link.state = match link.state {
            LinkState::Ended => LinkState::Ended,
            _ if presence < LOST_BELOW => LinkState::Lost,
            _ if self.is_troubled() => LinkState::Recovering,
            _ => LinkState::Locked,
        };
        if link.state == LinkState::Locked {
            link.forecast_channels = outlook.foretellable(listened);
            link.schedule = Some(Arc::new(Schedule {
                stages: self.stages(Stage { first_event: i64::MIN, timeline, outlook }),
                cadence: self.cadence,
                subevents: self.subevents,
                duration,
                longest,
                trust: presence * self.hopping.confidence * self.timing_doubt.trust() * self.hopping_doubt.trust(),
                last_anchor: self.last.time,
            }));
        }
    }

    /// 1 unless there is grave doubt: a stray or two must not take back a value.
    fn is_steady(&self) -> f64 {
        f64::from(!self.timing_doubt.is_grave() && !self.hopping_doubt.is_grave())
    }

    /// The present stage and those that have been announced, in order.
    fn stages(&self, present: Stage) -> Vec<Stage> {
        let (retiming, map) = (self.notices.retiming, self.notices.map);
        let mut instants: Vec<i64> =
            retiming.iter().map(|r| r.instant).chain(map.map(|(instant, _)| instant)).collect();
        instants.sort_unstable();
        let announced = |first_event: i64| {
            let retiming = retiming.filter(|retiming| retiming.instant <= first_event);
            let map = map.filter(|&(instant, _)| instant <= first_event).zip(present.outlook.belief());
            let outlook = map.map(|((_, map), belief)| Outlook::Mapped(Arc::new(belief.announced(map))));
            Stage {
                first_event,
                timeline: retiming.map_or(present.timeline, |retiming| retiming.foreseen(&present.timeline)),
                outlook: outlook.unwrap_or_else(|| present.outlook.clone()),
            }
        };
        let later: Vec<Stage> = instants.into_iter().map(announced).collect();
        std::iter::once(present).chain(later).collect()
    }
}
