//! CSA#1's cycle as far as it is heard, for when the channels heard do not give away the hop increment.
//!
//! Each of the 37 slots has a binary Bayes filter, in log odds, on the channel that it was last heard on. It assumes
//! that slots are independent (Core Vol 6 Part B 4.5.8.2).

use super::observations::HeardHop;
use super::sequence::{CHANNELS, index, slot};
use crate::ble::Channel;
use crate::track::tuning::{
    DAMAGED_SLOT_GAIN, DETECTION_LEARNING_RATE, LEAST_SLOT_ODDS, MAX_CYCLE_DETECTION, MOST_SLOT_ODDS, REPEAT, SLOT_GAIN,
};
use crate::track::usage::Subrating;

#[derive(Clone, Debug)]
pub(crate) struct Csa1Cycle {
    slots: [Option<(Channel, f32)>; CHANNELS],
    /// The share of the believed slots' events that are heard.
    detection: f32,
}

impl Csa1Cycle {
    pub(super) fn of(heard: &[HeardHop], subrating: Subrating) -> Self {
        let mut cycle = Self { slots: [None; CHANNELS], detection: MAX_CYCLE_DETECTION };
        heard.iter().for_each(|event| cycle.add(event, subrating));
        cycle
    }

    pub(super) fn add(&mut self, heard: &HeardHop, subrating: Subrating) {
        for missed in heard.silence.clone().filter(|&missed| subrating.uses(missed)) {
            if self.slots[slot(missed)].is_some_and(|(channel, _)| heard.listened.contains(channel)) {
                self.weigh(missed, false, (1.0 - self.detection()).ln() as f32);
            }
        }
        let gain = if heard.is_damaged { DAMAGED_SLOT_GAIN } else { SLOT_GAIN };
        if self.slots[slot(heard.event)].is_some_and(|(channel, _)| channel != heard.channel) {
            self.weigh(heard.event, false, -gain);
        }
        if self.slots[slot(heard.event)].get_or_insert((heard.channel, LEAST_SLOT_ODDS)).0 == heard.channel {
            self.weigh(heard.event, true, gain);
        }
    }

    fn weigh(&mut self, event: i64, was_heard: bool, change: f32) {
        let entry = &mut self.slots[slot(event)];
        let Some((channel, odds)) = *entry else { return };
        if odds > 0.0 {
            self.detection += DETECTION_LEARNING_RATE * (f32::from(was_heard) - self.detection);
        }
        *entry = (odds + change > LEAST_SLOT_ODDS).then_some((channel, (odds + change).min(MOST_SLOT_ODDS)));
    }

    pub(super) fn detection(&self) -> f64 {
        self.detection.min(MAX_CYCLE_DETECTION).into()
    }

    /// The channel that this event may be on, and the probability that it is.
    pub(super) fn channel(&self, event: i64) -> Option<(Channel, f64)> {
        self.slots[slot(event)].map(|(channel, odds)| (channel, 1.0 / (1.0 + f64::from(-odds).exp())))
    }

    /// The channels of the slots that are believed.
    pub(super) fn believed(&self) -> impl Iterator<Item = Channel> {
        self.slots.iter().flatten().filter(|(_, odds)| *odds > 0.0).map(|(channel, _)| *channel)
    }
}

/// How much likelier the events are, in nats, if they repeat every 37 than if they fall at random.
pub(super) fn periodicity(heard: &[HeardHop]) -> f64 {
    let (Some(first), Some(last)) = (heard.first(), heard.last()) else { return 0.0 };
    let mut shares = [0.0; CHANNELS];
    for event in heard {
        shares[index(event.channel)] += 1.0 / (last.event - first.event + 1) as f64;
    }
    let (cycles, again) = REPEAT;
    let score = |event: &HeardHop| {
        let cycles = cycles.min((event.event - first.event) / CHANNELS as i64);
        let is_repeat = (1..=cycles).any(|back| {
            let earlier = heard.binary_search_by_key(&(event.event - back * CHANNELS as i64), |other| other.event);
            earlier.is_ok_and(|earlier| heard[earlier].channel == event.channel)
        });
        let share = shares[index(event.channel)].clamp(1.0 / CHANNELS as f64, 0.5);
        let chance = 1.0 - (1.0 - share).powi(cycles as i32);
        match (cycles, is_repeat) {
            (0, _) => 0.0,
            (_, true) => (again / chance).ln(),
            (_, false) => ((1.0 - again) / (1.0 - chance)).ln(),
        }
    };
    heard.iter().map(score).sum()
}
