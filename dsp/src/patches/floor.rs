//! Each channel's noise, under traffic that may fill it nearly all the time.
//!
//! The floor is the running mean of the rows that are near it. A survey must not take a busy channel for a noisy
//! one, so it rises only when a channel has had no quiet rows for long, and never far above the other channels.
//! It assumes that a third of the channels, or some moment in the first 20 ms, holds noise alone.

use super::{MOST_CHANNELS, OVER_FLOOR, PowerRow, ROW};
use crate::quantile::quantile_in_place;

/// The rows that the running mean remembers.
const MEMORY: f32 = 256.0;
/// The noise is about this much above the least of some dozen rows.
const MEAN_OVER_LEAST: f32 = 1.35;
/// A row under this share of the floor shows that the floor is too high, and lowers it by the factor after.
const FAR_BELOW: f32 = 1.0 / 3.0;
const FALL: f32 = 0.7;
/// A channel with under 2 % of quiet rows in so many, about 64 ms, has a new floor, as after a change of gain.
const EPOCH_ROWS: usize = 1600;
const LEAST_QUIET_ROWS: f32 = 32.0;
/// No floor is further above that of the quietest third of the channels: 12 dB, for the roll-off at a radio's edges.
const MOST_OVER_OTHERS: f32 = 16.0;
/// Within the first cells, nor is one further than this above the quietest single cell of all channels together.
const FIRST_CELLS: usize = 4096;
const MOST_OVER_QUIETEST: f32 = 8.0;
/// Keeps ratios finite where a recording is exactly zero.
const LEAST_FLOOR: f32 = 1e-20;

pub(super) struct BandFloor {
    channels: usize,
    power: PowerRow,
    averaged: PowerRow,
    /// Of the present epoch.
    quiet: PowerRow,
    least: PowerRow,
    epoch_rows: usize,
    cells_seen: usize,
}

impl BandFloor {
    pub fn new(channels: usize) -> Self {
        let (zeros, endless) = ([0.0; MOST_CHANNELS], [f32::INFINITY; MOST_CHANNELS]);
        Self { channels, power: endless, averaged: zeros, quiet: zeros, least: endless, epoch_rows: 0, cells_seen: 0 }
    }

    pub fn power(&self) -> &PowerRow {
        &self.power
    }

    /// Takes the next rows, and the cells that they were made of.
    pub fn follow(&mut self, rows: &[PowerRow], cells: &[f32]) {
        if rows.is_empty() {
            return;
        }
        for row in rows {
            self.least
                .iter_mut()
                .zip(row)
                .for_each(|(least, &power)| *least = if power < *least { power } else { *least });
        }
        if self.cells_seen == 0 {
            self.start_epoch();
        }
        // Every other row is plenty.
        rows.iter().step_by(2).for_each(|row| self.average(row));
        if self.cells_seen < FIRST_CELLS && self.channels >= 4 {
            let mean = |cell: &[f32]| cell.iter().sum::<f32>() / self.channels as f32;
            let quietest =
                cells.chunks_exact(self.channels).map(mean).filter(|mean| *mean > 0.0).fold(f32::MAX, f32::min);
            self.cap(MOST_OVER_QUIETEST * quietest);
        }
        self.cells_seen = self.cells_seen.saturating_add(rows.len() * ROW);
        self.epoch_rows += rows.len();
        if self.epoch_rows >= EPOCH_ROWS {
            self.start_epoch();
        }
    }

    /// Without branches, so that it is compiled to vectors.
    fn average(&mut self, row: &PowerRow) {
        for (channel, &power) in row.iter().enumerate() {
            let (floor, averaged) = (self.power[channel], self.averaged[channel]);
            // Zeros stand for samples that were lost or squelched.
            let is_quiet = (power > 0.0) & (power < OVER_FLOOR * floor);
            let has_fallen = is_quiet & (power < FAR_BELOW * floor);
            let counted = if averaged < MEMORY { averaged + 1.0 } else { MEMORY };
            let next = if has_fallen { FALL * floor } else { floor + (power - floor) / counted };
            let counted = if has_fallen { 2.0 } else { counted };
            self.power[channel] = if is_quiet { next } else { floor };
            self.averaged[channel] = if is_quiet { counted } else { averaged };
            self.quiet[channel] += if is_quiet { 2.0 } else { 0.0 };
        }
    }

    fn start_epoch(&mut self) {
        for channel in (0..self.channels).filter(|&channel| self.quiet[channel] < LEAST_QUIET_ROWS) {
            (self.power[channel], self.averaged[channel]) = (MEAN_OVER_LEAST * self.least[channel], 4.0);
        }
        let mut floors = self.power;
        if let Some(third) = quantile_in_place(&mut floors[..self.channels], 1.0 / 3.0) {
            self.cap(MOST_OVER_OTHERS * third);
        }
        (self.quiet, self.least, self.epoch_rows) = ([0.0; MOST_CHANNELS], [f32::INFINITY; MOST_CHANNELS], 0);
    }

    fn cap(&mut self, most: f32) {
        self.power[..self.channels].iter_mut().for_each(|floor| *floor = floor.min(most).max(LEAST_FLOOR));
    }
}
