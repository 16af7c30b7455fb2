//! What passes from stage to stage.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use hopcast_dsp::{Cells, Onset};
use num_complex::Complex32;

use super::addresses::Sighting;
use super::band::Band;
use super::roster::Roster;
use super::store::Store;
use crate::observation::Observation;
use crate::time::Time;

/// Batches in circulation.
pub(super) const IN_FLIGHT: usize = 16;

/// Some tiles of a stretch: of samples with one tuning and no gap.
pub(super) struct Span {
    pub band: Arc<Band>,
    /// The stretch's first sample, counted from time zero.
    pub origin: u64,
    pub tiles: Range<i64>,
    /// The tiles' samples, and enough around them for any packet that touches them.
    pub store: Store,
    /// What changed at the start of the stretch, if this is its first span.
    pub notices: Vec<Observation>,
    pub ends_stretch: bool,
}

impl Span {
    /// The time of a sample of the stretch, which may lie before its start.
    pub fn time_of(&self, sample: i64) -> Time {
        let tuning = self.band.tuning;
        tuning.time_of(self.origin + sample.max(0) as u64).plus_seconds(sample.min(0) as f64 / tuning.rate_hz())
    }
}

#[derive(Default)]
pub(super) struct Tile {
    pub dc: Complex32,
    pub cells: Cells,
}

/// Something to decode.
#[derive(Clone, Copy)]
pub(super) struct Burst {
    pub onset: Onset,
    pub dc: Complex32,
}

/// The buffers that the stages fill in turn.
#[derive(Default)]
pub(super) struct Batch {
    /// The addresses that were confirmed when this batch last left the sequencer.
    pub roster: Arc<Roster>,
    pub tiles: Vec<Tile>,
    pub bursts: Vec<Burst>,
    /// No later batch has a packet that starts before this.
    pub complete_until: Time,
    pub sightings: Vec<Sighting>,
}

impl Batch {
    pub fn circulation() -> VecDeque<Self> {
        let roster = Arc::<Roster>::default();
        (0..IN_FLIGHT).map(|_| Self { roster: roster.clone(), ..Self::default() }).collect()
    }
}
