//! Cuts runs of any length into spans that depend on the samples' numbers alone.

use std::collections::VecDeque;
use std::sync::Arc;

use hopcast_dsp::EnergyDetector;

use super::Pace;
use super::batch::SampleSpan;
use super::passband::Passband;
use super::store::SampleHistory;
use crate::ble::ChannelSet;
use crate::observation::Observation;
use crate::samples::{Placement, Samples};

/// Enough work to be worth waking a thread for, and at low rates the most tiles, 10 ms. By judgement.
const SPAN_SAMPLES: i64 = 1 << 19;
const MOST_TILES: i64 = 4;

struct UnbrokenStretch {
    band: Arc<Passband>,
    origin: u64,
    next_tile: i64,
    notices: Vec<Observation>,
}

pub(super) struct Segmenter {
    pace: Pace,
    history: SampleHistory,
    stretch: Option<UnbrokenStretch>,
    ready: VecDeque<SampleSpan>,
}

impl Segmenter {
    pub fn new(pace: Pace) -> Self {
        Self { pace, history: SampleHistory::default(), stretch: None, ready: VecDeque::new() }
    }

    /// Takes the samples, and leaves a buffer to read the next ones into.
    pub fn push(&mut self, samples: &mut Samples, placement: Placement) {
        let continues = self.stretch.as_ref().is_some_and(|stretch| {
            stretch.band.tuning == placement.tuning
                && placement.first_sample <= stretch.origin + self.history.len() as u64
                && !placement.after_uncounted_loss
        });
        if !continues {
            self.start_stretch(placement);
        }
        self.history.append(samples);
        self.cut(false);
    }

    /// Cuts what is left of the samples.
    pub fn finish(&mut self) {
        self.cut(true);
    }

    pub fn pop(&mut self) -> Option<SampleSpan> {
        self.ready.pop_front()
    }

    fn start_stretch(&mut self, Placement { tuning, first_sample, after_uncounted_loss }: Placement) {
        self.cut(true);
        let last = self.stretch.take().map(|last| (last.origin + self.history.len() as u64, last.band));
        self.history.start_stretch();
        let origin = last.as_ref().map_or(first_sample, |(end, _)| first_sample.max(*end));
        let (time, channels) = (tuning.time_of(origin), tuning.channels());

        let gap = last.as_ref().filter(|(end, _)| *end < origin).map(|(end, band)| band.tuning.time_of(*end));
        let listens_on = gap.is_none() && last.as_ref().is_some_and(|(_, band)| band.tuning.channels() == channels);
        let notices = [
            gap.map(|start| Observation::Listening(start, ChannelSet::EMPTY)),
            after_uncounted_loss.then_some(Observation::UncountedLoss(time)),
            (!listens_on).then_some(Observation::Listening(time, channels)),
        ];
        let same_band = last.map(|(_, band)| band).filter(|band| band.tuning == tuning);
        let band = same_band.unwrap_or_else(|| Arc::new(Passband::new(tuning, self.pace)));
        self.stretch =
            Some(UnbrokenStretch { band, origin, next_tile: 0, notices: notices.into_iter().flatten().collect() });
    }

    fn cut(&mut self, to_the_end: bool) {
        let Some(stretch) = &mut self.stretch else { return };
        let (band, len) = (&stretch.band, self.history.len());
        let tile_len = band.tile_len();
        // A burst is decoded once its end is seen. Only a faint one may seem to end early, and
        // waiting for the rest of it is not worth the delay when live.
        let (count, ahead) = match self.pace {
            Pace::Recording => ((SPAN_SAMPLES / tile_len).clamp(1, MOST_TILES), band.longest_packet()),
            Pace::Live => (1, band.channelizer.reach() as i64),
        };
        let behind = band.longest_packet() + 2 * band.dc_len();
        let end_tile = if to_the_end {
            // Silence after the last sample lets the detector close every burst.
            (len + EnergyDetector::DELAY_CELLS as i64 * band.cell_len()) / tile_len + 1
        } else {
            (len - ahead) / (count * tile_len) * count
        };
        while stretch.next_tile < end_tile {
            let tiles = stretch.next_tile..(stretch.next_tile + count).min(end_tile);
            stretch.next_tile = tiles.end;
            self.ready.push_back(SampleSpan {
                band: band.clone(),
                origin: stretch.origin,
                store: self.history.store(tiles.start * tile_len - behind..tiles.end * tile_len + ahead),
                notices: std::mem::take(&mut stretch.notices),
                ends_stretch: to_the_end && tiles.end == end_tile,
                tiles,
            });
        }
        self.history.forget_before(stretch.next_tile * tile_len - behind);
    }
}
