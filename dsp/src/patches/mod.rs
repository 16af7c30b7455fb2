//! Finds all energy in the channelizer's envelopes, whatever its shape, as patches of time and frequency.
//!
//! It is an energy detector on rows of eight cells, about 40 µs. A morphological opening across the channels splits
//! each row in two: what is at least four channels wide, and the narrow peaks that stand on that or on the noise.
//! Each part is followed on its own, so a narrow signal under a wide one is a patch of its own. When a patch
//! ends, its edges are sought in the single cells.

mod floor;
mod narrow;
mod wide;

use std::ops::Range;

use floor::BandFloor;
use narrow::NarrowRun;
use wide::WideRun;

use crate::simd::*;

/// Cells in a row.
const ROW: usize = 8;
/// A bit for each channel must fit a `u64`, and their powers whole vectors.
const MOST_CHANNELS: usize = 3 * LANES;
/// What lasts longer is cut: about 12 ms, which no oven's pulse and no OFDM frame reaches.
const LONGEST_ROWS: i64 = 300;
const ROWS_KEPT: usize = 320;
/// A row holds something from this multiple of the noise on. Noise passes in one row of 200.
const OVER_FLOOR: f32 = 1.5;
/// What is weaker than this share of its row's peak may have leaked through the channelizer.
const DYNAMIC_RANGE: f32 = 1e-4;

type PowerRow = [f32; MOST_CHANNELS];

/// Energy that lasted for some cells on some channels.
#[derive(Clone, Debug, PartialEq)]
pub struct Patch {
    /// When it started, in cells.
    pub start: f64,
    /// When it ended.
    pub end: f64,
    /// Places in the channelizer's list: one, or four and more.
    pub channels: Range<usize>,
    /// Its mean power in each of them, without `background`.
    pub power: f32,
    /// The power of the noise there, and of any wide signal under a narrow one.
    pub background: f32,
    /// Where a wide one falls to a sixth of its peak, below and above, in channels; `None` if that is out of view.
    pub edges: [Option<f32>; 2],
    /// It went on, but had reached the longest length.
    pub is_cut: bool,
}

impl Patch {
    /// Whether it is several channels wide.
    pub fn is_wide(&self) -> bool {
        self.channels.len() > 1
    }
}

/// The latest cells of all channels.
struct CellRing {
    channels: usize,
    power: Vec<f32>,
    /// For each row, the channels that held a narrow signal.
    narrow: Vec<u64>,
    rows: i64,
}

impl CellRing {
    fn cell(&self, cell: i64) -> &[f32] {
        &self.power[cell as usize % (ROWS_KEPT * ROW) * self.channels..][..self.channels]
    }

    /// The cells of `rows`, as far as they exist.
    fn cells_of(&self, rows: Range<i64>) -> Range<i64> {
        rows.start.max(0) * ROW as i64..rows.end.min(self.rows) * ROW as i64
    }
}

/// Turns the power in [`Envelopes`](crate::Envelopes) into [`Patch`]es.
pub struct PatchFinder {
    ring: CellRing,
    floor: BandFloor,
    narrow: [Option<NarrowRun>; MOST_CHANNELS],
    narrow_open: u64,
    wide: Vec<WideRun>,
    rows: Vec<PowerRow>,
}

impl PatchFinder {
    /// For neighbouring channels in ascending order.
    ///
    /// # Panics
    ///
    /// If there are none, or more than 48.
    pub fn new(channels: usize) -> Self {
        assert!((1..=MOST_CHANNELS).contains(&channels), "{channels} channels");
        let power = vec![0.0; ROWS_KEPT * ROW * channels + MOST_CHANNELS];
        Self {
            ring: CellRing { channels, power, narrow: vec![0; ROWS_KEPT], rows: 0 },
            floor: BandFloor::new(channels),
            narrow: [None; MOST_CHANNELS],
            narrow_open: 0,
            wide: Vec::new(),
            rows: Vec::new(),
        }
    }

    /// Takes the power of the next cells, a multiple of eight of them, and appends the patches that have ended. Only
    /// the first `real` cells measure the noise; the rest are padding after the end of the stream.
    pub fn push(&mut self, power: &[f32], real: usize, patches: &mut Vec<Patch>) {
        let (channels, mut rows) = (self.ring.channels, std::mem::take(&mut self.rows));
        rows.resize(power.len() / (ROW * channels), [0.0; MOST_CHANNELS]);
        vectorized!(average_rows(power, channels, &mut rows));
        let real_rows = (real / ROW).min(rows.len());
        self.floor.follow(&rows[..real_rows], &power[..real_rows * ROW * channels]);
        for (row, cells) in rows.iter().zip(power.chunks_exact(ROW * channels)) {
            let number = self.ring.rows;
            self.ring.power[number as usize % ROWS_KEPT * cells.len()..][..cells.len()].copy_from_slice(cells);
            self.ring.rows += 1;
            let active = vectorized!(active_channels(row, self.floor.power()));
            if active | self.narrow_open != 0 || !self.wide.is_empty() {
                self.take_row(number, row, active, patches);
            }
            self.ring.narrow[number as usize % ROWS_KEPT] = self.narrow_open;
        }
        self.rows = rows;
    }

    fn take_row(&mut self, number: i64, row: &PowerRow, active: u64, patches: &mut Vec<Patch>) {
        let floor = self.floor.power();
        let broad = wide::in_long_runs(active);
        let opened = (broad != 0).then(|| wide::opening(row, broad));
        if opened.is_some() || !self.wide.is_empty() {
            let opened = opened.as_ref().unwrap_or(&[0.0; MOST_CHANNELS]);
            wide::follow(&mut self.wide, number, opened, broad, |run| run.close(&self.ring, floor, patches));
        }
        for channel in bits(active | self.narrow_open) {
            let under = opened.as_ref().map_or(0.0, |opened| opened[channel]);
            let level = narrow::RowLevel::new(row[channel], floor[channel], under);
            let run = &mut self.narrow[channel];
            if let Some(ended) = run.take_if(|run| !run.extend(number, level)) {
                patches.extend(ended.close(channel, &self.ring));
            }
            if run.is_none() && active >> channel & 1 == 1 {
                let neighbours = row[channel.saturating_sub(1)].max(row[(channel + 1).min(MOST_CHANNELS - 1)]);
                *run = NarrowRun::open(number, level, neighbours);
            }
            self.narrow_open = self.narrow_open & !(1 << channel) | u64::from(run.is_some()) << channel;
        }
    }

    /// The cells that it has taken.
    pub fn cells(&self) -> f64 {
        (self.ring.rows * ROW as i64) as f64
    }

    /// The patches that have not ended, roughly and as far as they have come.
    pub fn unfinished(&self) -> impl Iterator<Item = Patch> {
        let narrow = bits(self.narrow_open).filter_map(|channel| Some(self.narrow[channel]?.so_far(channel)));
        narrow.chain(self.wide.iter().map(WideRun::so_far))
    }

    /// No patch that is still to come starts before this cell.
    pub fn reported_until(&self) -> f64 {
        self.unfinished().map(|patch| patch.start).fold(self.cells(), f64::min) - ROW as f64
    }
}

/// The places of the set bits, ascending.
fn bits(mut set: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = set.trailing_zeros() as usize;
        set &= set.wrapping_sub(1);
        (place < 64).then_some(place)
    })
}

/// Channels beyond the last are zero.
#[simd]
fn average_rows<S: Simd>(simd: S, power: &[f32], channels: usize, rows: &mut [PowerRow]) {
    for (number, row) in rows.iter_mut().enumerate() {
        let cells = &power[number * ROW * channels..];
        for first in (0..channels).step_by(LANES) {
            if cells.len() < (ROW - 1) * channels + first + LANES {
                for channel in first..channels {
                    row[channel] = cells[channel..].iter().step_by(channels).take(ROW).sum::<f32>() / ROW as f32;
                }
                break;
            }
            let mut sum = splat(simd, 0.0);
            for cell in 0..ROW {
                sum += load(simd, cells, cell * channels + first);
            }
            let exists = ramp(simd).simd_lt((channels - first) as f32);
            store(exists.select(sum * (1.0 / ROW as f32), splat(simd, 0.0)), row, first);
        }
    }
}

/// A bit for each channel that holds more than noise and leakage.
#[simd]
fn active_channels<S: Simd>(_simd: S, row: &PowerRow, floor: &PowerRow) -> u64 {
    // Powers order as their bits do, and the greatest of integers needs no care for NaN.
    let leakage = DYNAMIC_RANGE * f32::from_bits(row.iter().fold(0, |peak, power| peak.max(power.to_bits())));
    let mut active = 0;
    for channel in 0..MOST_CHANNELS {
        active |= u64::from((row[channel] > OVER_FLOOR * floor[channel]) & (row[channel] > leakage)) << channel;
    }
    active
}
