//! The events that were heard, and the silences between them, as evidence of the hopping.

use std::ops::{Bound, Range, RangeBounds};

use crate::ble::{Channel, ChannelSet};
use crate::track::sighting::Sighting;
use crate::track::tuning::{LONGEST_SILENCE, MAP_WINDOW};
use crate::track::usage::Subrating;

#[derive(Clone, Copy)]
pub(in crate::track) struct HopObservations<'a> {
    pub sightings: &'a [Sighting],
    /// The channels that the receiver listens to at present.
    pub listened: ChannelSet,
    pub subrating: Subrating,
}

/// An event that was heard.
#[derive(Clone, Debug)]
pub(super) struct HeardHop {
    pub event: i64,
    pub channel: Channel,
    pub is_damaged: bool,
    /// The events since the one before, which were not heard on the channels `listened`.
    pub silence: Range<i64>,
    pub listened: ChannelSet,
}

impl HopObservations<'_> {
    /// The latest of these events that were heard, oldest first.
    pub(super) fn heard(&self, events: impl RangeBounds<i64>) -> Vec<HeardHop> {
        let mut heard: Vec<HeardHop> = self.backwards(events).take(MAP_WINDOW).collect();
        heard.reverse();
        heard
    }

    /// Whether more events were heard from this one on than are weighed.
    pub(super) fn is_cut_short(&self, since: i64) -> bool {
        self.backwards(since..).nth(MAP_WINDOW).is_some()
    }

    /// Those of these events that were heard, newest first.
    pub(super) fn backwards(&self, events: impl RangeBounds<i64>) -> impl Iterator<Item = HeardHop> {
        (0..self.sightings.len()).rev().filter_map(move |index| {
            let Sighting { channel, is_damaged, mut listened, .. } = self.sightings[index];
            let event = self.sightings[index].event().filter(|event| events.contains(event))?;
            let before = self.sightings[..index].iter().rev().find_map(|earlier| {
                if earlier.event().is_none() {
                    listened = listened & earlier.listened;
                }
                earlier.event()
            });
            let first = match events.start_bound() {
                Bound::Included(&first) => first,
                _ => i64::MIN,
            };
            let before = before.filter(|before| event - before <= LONGEST_SILENCE);
            Some(HeardHop {
                event,
                channel,
                is_damaged,
                silence: before.map_or(event, |before| first.max(before + 1))..event,
                listened,
            })
        })
    }
}
