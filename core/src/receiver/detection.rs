//! The stage that finds bursts in the envelopes. It sees the tiles in order.

use hopcast_dsp::{EnergyDetector, Onset};

use super::Pace;
use super::batch::{DetectedBurst, SampleSpan, StageBatch};
use super::decoder::earliest_start_s;

#[derive(Default)]
pub(super) struct DetectStage {
    detector: Option<EnergyDetector>,
    onsets: Vec<Onset>,
}

impl DetectStage {
    /// Fills the batch's bursts.
    pub fn run(&mut self, span: &SampleSpan, batch: &mut StageBatch) {
        let (band, cell_len) = (&span.band, span.band.cell_len());
        let longest_burst = (band.longest_packet() / cell_len) as usize + EnergyDetector::DELAY_CELLS;
        let detector = self.detector.get_or_insert_with(|| EnergyDetector::new(band.channels.len(), longest_burst));
        batch.bursts.clear();
        for (number, tile) in span.tiles.clone().zip(&batch.tiles) {
            let real_cells = (span.store.range.end - number * band.tile_len()) / cell_len;
            detector.push(&tile.cells, real_cells.clamp(0, band.tile_cells() as i64) as usize, &mut self.onsets);
            batch.bursts.extend(self.onsets.drain(..).map(|onset| DetectedBurst { onset, dc: tile.dc }));
        }
        let until = |faint| detector.reported_until(faint) * cell_len - band.samples_in(earliest_start_s(faint));
        // Only LE Coded is ever faint, and waiting for it would hold every packet back by a millisecond.
        let waits_for_faint = band.pace == Pace::Recording || batch.known_addresses.has_coded();
        let until = until(false).min(until(waits_for_faint)).clamp(0, span.store.range.end);
        batch.complete_until = span.time_of(if span.ends_stretch { span.store.range.end } else { until });
        self.detector.take_if(|_| span.ends_stretch);
    }
}
