//! The stage that every sample passes: DC, then each channel's envelope.

use hopcast_dsp::{Channelizer, estimate_dc};
use num_complex::Complex32;

use super::batch::{SampleSpan, StageBatch};
use crate::samples::Tuning;

#[derive(Default)]
pub(super) struct ChannelizeStage {
    channelizer: Option<(Tuning, Channelizer)>,
    /// The last estimate, after the origin of its stretch and the end of its samples there.
    dc: Option<((u64, i64), Complex32)>,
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
            // Short tiles use the last whole estimate, and the last tiles of a stretch borrow from those before them.
            let end = first + band.tile_len();
            let end = (if end < band.dc_len() { end } else { end - end % band.dc_len() }).min(store.range.end);
            self.dc.take_if(|(samples, _)| *samples != (span.origin, end));
            let range = (end - band.dc_len()).max(0)..end;
            tile.dc =
                self.dc.get_or_insert_with(|| ((span.origin, end), estimate_dc(store, range, &mut self.scratch))).1;
            channelizer.process(store, first, band.tile_cells(), tile.dc, &mut tile.cells);
        }
    }
}
