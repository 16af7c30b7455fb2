//! Finding how two unrelated clocks relate, from the traffic that both timed. `compare`, fusion and MQTT share it.
//!
//! A [`Tie`] is one instant that both clocks read. Ties come from packets that both heard, or else from the event
//! counters of CSA#2 links. A [`Drift`] smooths them under the core's clock model, and a [`ClockMap`] converts times.

mod by_counters;
mod by_packets;
mod clock_map;
mod drift;
mod heard;
mod pairing;
mod probe;
#[cfg(test)]
mod tests;

use std::time::Duration;

use serde::Serialize;

pub(crate) use clock_map::{ClockMap, ClockStep};
pub(crate) use drift::{Drift, DriftFilter, RatePrior, Tie, likeliest_noise, wander_per_root_second};
pub(crate) use heard::{HeardTraffic, same_transmission};

/// A longer silence ends an event. It bridges one missed packet of the greatest length on LE 1M.
pub(crate) const EVENT_GAP: Duration = Duration::from_millis(3);

/// What tied two clocks together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Basis {
    /// Packets that both heard.
    Packets,
    /// The event counters of CSA#2 links that both track.
    EventCounters,
}

/// How the other capture's clock relates to the reference's.
#[derive(Clone, Debug)]
pub(crate) struct ClockAlignment {
    pub clock: ClockMap,
    pub basis: Basis,
}

/// Why there is no alignment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Unaligned {
    /// No offset makes more of the traffic agree than chance would.
    NothingInCommon,
    /// What they share repeats exactly, so several offsets fit equally well.
    Ambiguous,
}

/// Relates the clock of `other` to that of `reference`. The cost is about linear in their size.
pub(crate) fn align(reference: &HeardTraffic, other: &HeardTraffic) -> Result<ClockAlignment, Unaligned> {
    match by_packets::align(&reference.sightings, &other.sightings) {
        Ok(clock) => Ok(ClockAlignment { clock, basis: Basis::Packets }),
        Err(reason) => {
            let clock = by_counters::align(reference, other).ok_or(reason)?;
            Ok(ClockAlignment { clock, basis: Basis::EventCounters })
        }
    }
}
