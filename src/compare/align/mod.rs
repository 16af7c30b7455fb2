//! Finding how two unrelated clocks relate, from the traffic that both timed.

mod by_counters;
mod by_packets;
mod follow;
mod probe;
#[cfg(test)]
mod tests;
mod traffic;

use serde::Serialize;

pub(crate) use traffic::{Traffic, same_transmission};

use super::clock_map::ClockMap;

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
pub(crate) struct Alignment {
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
pub(crate) fn align(reference: &Traffic, other: &Traffic) -> Result<Alignment, Unaligned> {
    match by_packets::align(&reference.sightings, &other.sightings) {
        Ok(clock) => Ok(Alignment { clock, basis: Basis::Packets }),
        Err(reason) => {
            let clock = by_counters::align(reference, other).ok_or(reason)?;
            Ok(Alignment { clock, basis: Basis::EventCounters })
        }
    }
}
