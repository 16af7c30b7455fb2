//! Whether a train and a grid that was just found are one transmitter.

use super::{GATE_SIGMAS, Train};
use crate::burst::RadioKind;
use crate::track::emitters::search::FoundGrid;

/// The error of a period that rests on a few bursts, as a share of it.
const PERIOD_TOLERANCE: f64 = 1e-3;

impl Train {
    /// Whether it has that grid already.
    pub(in crate::track::emitters) fn follows(&self, kind: RadioKind, grid: &FoundGrid) -> bool {
        self.multiple_of(kind, grid) == Some(1.0) && (self.hops || (!grid.hops && self.extent.overlaps(grid.extent)))
    }

    /// Whether all of its bursts lie on that grid.
    pub(in crate::track::emitters) fn is_part_of(&self, kind: RadioKind, grid: &FoundGrid) -> bool {
        self.multiple_of(kind, grid).is_some() && (grid.hops || (!self.hops && self.extent.overlaps(grid.extent)))
    }

    /// How many of the grid's periods make its own, if its events are the grid's. Beacons that are sent back to back
    /// share a grid, and are trains of their own all the same.
    fn multiple_of(&self, kind: RadioKind, grid: &FoundGrid) -> Option<f64> {
        let ratio = self.period_s() / grid.period_s;
        let (near, _) = self.clock.expect(self.clock.event_at(grid.last, self.next));
        let steps = grid.last.seconds_since(near) * ratio.round() / self.period_s();
        let is_in_step =
            (steps - steps.round()).abs() * grid.period_s < GATE_SIGMAS * grid.jitter_s.max(self.clock.jitter_s);
        let is_multiple = (ratio / ratio.round() - 1.0).abs() < PERIOD_TOLERANCE;
        (self.kind == kind && kind != RadioKind::Wifi && is_multiple && is_in_step).then_some(ratio.round())
    }
}
