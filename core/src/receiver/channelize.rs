//! The stage that every sample passes: DC, then each channel's envelope.

use hopcast_dsp::{Channelizer, estimate_dc};
use num_complex::Complex32;

use super::batch::{SampleSpan, StageBatch};
use super::passband::TILE_CELLS;
use crate::samples::Tuning;

#[derive(Default)]
pub(super) struct ChannelizeStage {
    channelizer: Option<(Tuning, Channelizer)>,
    scratch: Vec<Complex32>,
}

impl ChannelizeStage {
    /// Fills the batch's tiles.
    pub fn run(&mut self, span: &SampleSpan, batch: &mut StageBatch) {
        let (band, store) = (&span.band, &span.store);
        self.channelizer.take_if(|(tuning, _)| *tuning != band.tuning);
        let (_, channelizer) = self.channelizer.get_or_insert_with(|| (band.tuning, band.channelizer.clone()));
        batch.tiles.resize_with(span.tiles.clone().count(), Default::default);
        for (number, tile) in span.tiles.clone().zip(&mut batch.tiles) {
            let first = number * band.tile_len();
            // The last tiles of a stretch borrow from those before them.
            let end = (first + band.tile_len()).min(store.range.end);
            tile.dc = estimate_dc(store, (end - band.tile_len()).max(0)..end, &mut self.scratch);
            channelizer.process(store, first, TILE_CELLS, tile.dc, &mut tile.cells);
        }
    }
}
