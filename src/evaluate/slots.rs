//! Slots held against what then happened in them, as a scheduler would meet it.

use std::collections::VecDeque;
use std::time::Duration;

use serde::Serialize;

use super::outcome::PROBABILITY_EDGES;
use crate::ble::ChannelSet;
use crate::burst::Extent;
use crate::forecast::free::Band;
use crate::forecast::{BandForecast, Slot};
use crate::observation::Observation;
use crate::statistics::mean;
use crate::time::Time;
use crate::track::Tracker;

/// Slots are planned for this long at a time, and at least so many. One in so many, the likeliest to be clear, is chosen.
const PLAN_SPAN: Duration = Duration::from_millis(100);
const LEAST_PLAN_SLOTS: u32 = 6;
const CHOSEN_ONE_IN: usize = 3;
/// A receiver tells of a burst when it has ended, or has lasted this long.
const LONGEST_UNTOLD: Duration = Duration::from_millis(12);
/// Of a longer silence, only the end is scored.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug)]
pub(crate) struct SlotSettings {
    pub band: Band,
    pub length: Duration,
}

#[derive(Clone, Copy)]
struct SlotOutcome {
    time: Time,
    /// That it stays clear.
    probability: f32,
    is_overall: bool,
    is_chosen: bool,
    is_hit: bool,
    /// Listening changed within it, or left out a part of the band.
    is_unheard: bool,
}

pub(super) struct SlotLog {
    settings: SlotSettings,
    lead: Duration,
    tracker: Tracker,
    /// What the tracker has not been shown, each with the time from which it could be known.
    untold: VecDeque<(Time, Observation)>,
    next_plan: Option<Time>,
    outcomes: Vec<SlotOutcome>,
    /// Those before this one have been judged.
    open: usize,
    busy_until: Time,
    is_listening: bool,
}

impl SlotLog {
    pub fn new(settings: SlotSettings, lead: Duration) -> Self {
        let (tracker, untold, outcomes) = Default::default();
        Self {
            settings,
            lead,
            tracker,
            untold,
            next_plan: None,
            outcomes,
            open: 0,
            busy_until: Time::MIN,
            is_listening: false,
        }
    }

    pub fn entries(&self) -> usize {
        self.outcomes.len()
    }

    /// Plans the slots that are due by the time of `observation`, and only then takes it in. It gives up when there
    /// are more than `most`.
    pub fn replay(&mut self, observation: &Observation, most: usize) {
        let (time, SlotSettings { band, length }) = (observation.time(), self.settings);
        let span = length.saturating_mul((PLAN_SPAN.div_duration_f64(length) as u32).max(LEAST_PLAN_SLOTS));
        let mut now = self.next_plan.unwrap_or(time + span).max(time - LONGEST_SILENCE);
        while now <= time && now < now + span && self.outcomes.len() <= most {
            self.plan(now, span);
            now = now + span;
        }
        self.next_plan = Some(now);
        self.judge_until(time);

        let (end, extent) = match observation {
            Observation::Packet(packet) => (packet.end(), Some(Extent::of_channel(packet.channel))),
            Observation::Burst(burst) => (burst.end(), Some(burst.extent())),
            _ => (time, None),
        };
        if extent.is_some_and(|extent| extent.overlaps(band.extent())) {
            self.busy_until = self.busy_until.max(end);
        }
        if let Observation::Listening(_, channels) = *observation {
            let hears = band.extent().channels_to_hear() - channels == ChannelSet::EMPTY;
            if std::mem::replace(&mut self.is_listening, hears) != hears {
                self.outcomes
                    .get_mut(self.open)
                    .filter(|slot| slot.time <= time)
                    .into_iter()
                    .for_each(|slot| slot.is_unheard = true);
            }
        }
        self.untold.push_back((end.min(time + LONGEST_UNTOLD), observation.clone()));
    }

    /// Closes the slots that end by `time`. All that started before them has been seen, and nothing later.
    fn judge_until(&mut self, time: Time) {
        while let Some(slot) = self.outcomes.get_mut(self.open).filter(|slot| slot.time + self.settings.length <= time)
        {
            slot.is_hit = slot.time < self.busy_until;
            slot.is_unheard |= !self.is_listening;
            self.open += 1;
        }
    }

    fn plan(&mut self, now: Time, span: Duration) {
        let known = self.untold.iter().take_while(|(told, _)| *told <= now).count();
        self.untold.drain(..known).for_each(|(_, observation)| self.tracker.observe(&observation));
        self.tracker.observe(&Observation::Elapsed(self.untold.front().map_or(now, |(_, next)| next.time().min(now))));
        let connections = self.tracker.connections();
        let slots = BandForecast::new(&self.tracker, &connections).slots(
            self.settings.band,
            self.settings.length,
            now + self.lead,
            span,
        );
        let outcome = |Slot { time, probability, overall_probability, .. }| SlotOutcome {
            time,
            probability: overall_probability.unwrap_or(probability) as f32,
            is_overall: overall_probability.is_some(),
            is_chosen: false,
            is_hit: false,
            is_unheard: false,
        };
        let first = self.outcomes.len();
        self.outcomes.extend(slots.map(outcome));
        let mut ranked: Vec<_> = self.outcomes[first..].iter_mut().collect();
        ranked.sort_by(|a, b| b.probability.total_cmp(&a.probability));
        let chosen = ranked.len() / CHOSEN_ONE_IN;
        ranked[..chosen].iter_mut().for_each(|slot| slot.is_chosen = true);
    }

    /// Of the slots from `from` on that were heard whole.
    pub fn score(mut self, from: Time) -> SlotScore {
        self.outcomes.truncate(self.open);
        self.outcomes.retain(|slot| slot.time >= from && !slot.is_unheard);
        let is_overall = self.outcomes.iter().any(|slot| slot.is_overall);
        self.outcomes.retain(|slot| slot.is_overall == is_overall);
        let group = |is_meant: &dyn Fn(&SlotOutcome) -> bool| {
            SlotGroup::new(self.outcomes.iter().filter(|slot| is_meant(slot)))
        };
        let between = |edges: &[f64]| group(&|slot| (edges[0]..edges[1]).contains(&slot.probability.into()));
        let (all, Extent { low_hz, high_hz }) = (group(&|_| true), self.settings.band.extent());
        SlotScore {
            low_hz,
            high_hz,
            slot_s: self.settings.length.as_secs_f64(),
            field: if is_overall { "overall_probability" } else { "probability" },
            brier: mean(
                self.outcomes.iter().map(|slot| (f64::from(slot.probability) - f64::from(!slot.is_hit)).powi(2)),
            ),
            brier_of_constant: all.share_clear.map(|share| share * (1.0 - share)),
            all,
            chosen: group(&|slot| slot.is_chosen),
            reliability: PROBABILITY_EDGES.windows(2).map(between).filter(|group| group.slots > 0).collect(),
        }
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct SlotScore {
    pub low_hz: f64,
    pub high_hz: f64,
    pub slot_s: f64,
    /// Which of a slot's probabilities was scored.
    pub field: &'static str,
    pub all: SlotGroup,
    /// The third of each plan that was likeliest to be clear.
    pub chosen: SlotGroup,
    /// The mean squared error of the probability, and that of the best constant one.
    pub brier: Option<f64>,
    pub brier_of_constant: Option<f64>,
    pub reliability: Vec<SlotGroup>,
}

#[derive(Debug, Serialize)]
pub(crate) struct SlotGroup {
    pub slots: usize,
    pub mean_probability: Option<f64>,
    pub share_clear: Option<f64>,
}

impl SlotGroup {
    fn new<'a>(slots: impl Iterator<Item = &'a SlotOutcome> + Clone) -> Self {
        Self {
            slots: slots.clone().count(),
            mean_probability: mean(slots.clone().map(|slot| slot.probability.into())),
            share_clear: mean(slots.map(|slot| f64::from(!slot.is_hit))),
        }
    }
}
