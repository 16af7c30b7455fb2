//! What the tracker hands the forecast about one piconet.

use std::fmt;
use std::sync::Arc;

use super::hops::PiconetHop;
use super::rivals::RivalClocks;
use super::slots::SlotGrid;
use super::traffic::SlotTraffic;

pub(crate) struct PiconetSchedule {
    pub grid: SlotGrid,
    /// A slot belongs to the first whose pattern contains it.
    pub traffic: Vec<SlotTraffic>,
    pub rivals: Arc<RivalClocks>,
    /// The probability that a hop follows `rivals`.
    pub weight: f64,
    /// The probability that their map holds now, and the rate per second at which it is replaced.
    pub map_holds: f64,
    pub map_change_rate: f64,
    /// It may still be on the air.
    pub last_hop: Option<PiconetHop>,
    /// The last slot whose packets are all known.
    pub known_until: i64,
}

/// Shows nothing, since the accounts hold a part of the address.
impl fmt::Debug for PiconetSchedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PiconetSchedule").finish_non_exhaustive()
    }
}
