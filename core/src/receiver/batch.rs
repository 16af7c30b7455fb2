//! What passes from stage to stage.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use hopcast_dsp::{Envelopes, Onset};
use num_complex::Complex32;

use super::addresses::Reception;
use super::equalizer_budget::EqualizerBudget;
use super::known::KnownAddresses;
use super::passband::Passband;
use super::store::SharedSamples;
use crate::observation::Observation;
use crate::time::Time;

/// Batches in circulation: one for each thread of the largest pipeline.
pub(super) const IN_FLIGHT: usize = 16;

/// Some tiles of a stretch: of samples with one tuning and no gap.
pub(super) struct SampleSpan {
    pub band: Arc<Passband>,
    /// The stretch's first sample, counted from time zero.
    pub origin: u64,
    pub tiles: Range<i64>,
    /// The tiles' samples, and enough around them for any packet that touches them.
    pub store: SharedSamples,
    /// What changed at the start of the stretch, if this is its first span.
    pub notices: Vec<Observation>,
    pub ends_stretch: bool,
}

impl SampleSpan {
    pub fn duration_s(&self) -> f64 {
        ((self.tiles.end - self.tiles.start) * self.band.tile_len()) as f64 / self.band.tuning.rate_hz()
    }

    /// The time of a sample of the stretch, which may lie before its start.
    pub fn time_of(&self, sample: i64) -> Time {
        let tuning = self.band.tuning;
        tuning.time_of(self.origin + sample.max(0) as u64).plus_seconds(sample.min(0) as f64 / tuning.rate_hz())
    }
}

#[derive(Default)]
pub(super) struct Tile {
    pub dc: Complex32,
    pub cells: Envelopes,
}

/// Something to decode.
#[derive(Clone, Copy)]
pub(super) struct DetectedBurst {
    pub onset: Onset,
    pub dc: Complex32,
}

/// The buffers that the stages fill in turn.
#[derive(Default)]
pub(super) struct StageBatch {
    /// The addresses that were confirmed when this batch last left the sequencer.
    pub known_addresses: Arc<KnownAddresses>,
    pub tiles: Vec<Tile>,
    pub bursts: Vec<DetectedBurst>,
    /// No later batch has a packet that starts before this.
    pub complete_until: Time,
    pub receptions: Vec<Reception>,
    /// It stays with the batch, not with a thread, so that the result does not depend on their number.
    pub equalizer_budget: EqualizerBudget,
}

impl StageBatch {
    pub fn circulation() -> VecDeque<Self> {
        let known_addresses = Arc::<KnownAddresses>::default();
        (0..IN_FLIGHT).map(|_| Self { known_addresses: known_addresses.clone(), ..Self::default() }).collect()
    }
}
