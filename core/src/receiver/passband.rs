//! The filters that one tuning needs.

use hopcast_dsp::{Channelizer, Resampler};

use super::Pace;
use crate::ble::{Channel, Phy};
use crate::samples::Tuning;

/// Cells that share one estimate of DC: about 2.5 ms.
const DC_CELLS: usize = 512;

/// Cells that pass through the stages together. Live, a packet waits for the end of its tile, 0.64 ms at most; a
/// shorter tile would wake the threads more often than it is worth.
const RECORDING_TILE_CELLS: usize = DC_CELLS;
const LIVE_TILE_CELLS: usize = 128;

/// Header, CTEInfo and the longest payload.
const LONGEST_PDU: usize = 3 + 255;

/// Shared by all threads.
pub(super) struct Passband {
    pub tuning: Tuning,
    /// In the order of the channelizer's outputs.
    pub channels: Vec<Channel>,
    /// Each thread works on its own copy.
    pub channelizer: Channelizer,
    pub resampler: Resampler,
    pub pace: Pace,
}

impl Passband {
    pub fn new(tuning: Tuning, pace: Pace) -> Self {
        let mut channels: Vec<Channel> = tuning.channels().iter().collect();
        channels.sort_by_key(|channel| channel.rf_channel());
        let offsets_hz: Vec<f64> = channels.iter().map(|channel| channel.frequency_hz() - tuning.center_hz()).collect();
        let channelizer = Channelizer::new(tuning.rate_hz(), &offsets_hz);
        Self { tuning, channels, channelizer, resampler: Resampler::new(tuning.rate_hz()), pace }
    }

    pub fn cell_len(&self) -> i64 {
        self.channelizer.cell_len() as i64
    }

    pub fn tile_cells(&self) -> usize {
        if self.pace == Pace::Live { LIVE_TILE_CELLS } else { RECORDING_TILE_CELLS }
    }

    pub fn tile_len(&self) -> i64 {
        self.tile_cells() as i64 * self.cell_len()
    }

    /// The samples that DC is estimated from.
    pub fn dc_len(&self) -> i64 {
        DC_CELLS as i64 * self.cell_len()
    }

    pub fn samples_in(&self, seconds: f64) -> i64 {
        (seconds * self.tuning.rate_hz()).ceil() as i64
    }

    /// In samples.
    pub fn longest_packet(&self) -> i64 {
        self.samples_in(Phy::CodedS8.air_time(LONGEST_PDU).as_secs_f64())
    }
}
