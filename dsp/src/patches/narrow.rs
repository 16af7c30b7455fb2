//! A signal on one channel, from row to row. The thresholds were chosen by judgement.

use std::ops::Range;

use super::{CellRing, LONGEST_ROWS, Patch, ROW};

/// One opens where the power above the background is this multiple of the noise, and of any wide signal. Echoes
/// make peaks of some decibels in a wide one.
const OVER_NOISE: f32 = 1.0;
const OVER_WIDE: f32 = 4.0;
/// Under this share of a neighbouring channel's power, it is that one's skirt.
const LEAST_OF_NEIGHBOUR: f32 = 0.1;
/// It ends when its power falls or rises by these factors. The envelope of a signal between two channels is unsteady.
const FALL: f32 = 1.0 / 6.0;
const RISE: f32 = 8.0;
/// Under this multiple of the background it flickers, so two empty rows do not end it.
const FAINT: f32 = 4.0;
/// It is kept if its power over the background, times the root of its rows, reaches this. Noise has a deviation of 0.2.
const LEAST_SIGNIFICANCE: f32 = 2.2;

/// One channel of one row.
#[derive(Clone, Copy)]
pub(super) struct RowLevel {
    excess: f32,
    background: f32,
    threshold: f32,
}

impl RowLevel {
    pub fn new(power: f32, floor: f32, wide: f32) -> Self {
        let background = floor.max(wide);
        Self { excess: power - background, background, threshold: (OVER_NOISE * floor).max(OVER_WIDE * wide) }
    }
}

#[derive(Clone, Copy)]
pub(super) struct NarrowRun {
    first: i64,
    last: i64,
    /// The sum of the excess over `rows` rows. The first, which it fills only in part, is replaced by the second.
    sum: f32,
    rows: f32,
    /// At its start and at its end.
    backgrounds: [f32; 2],
}

impl NarrowRun {
    pub fn open(row: i64, level: RowLevel, neighbours: f32) -> Option<Self> {
        let stands_out = level.excess > level.threshold.max(LEAST_OF_NEIGHBOUR * neighbours);
        stands_out.then_some(Self {
            first: row,
            last: row,
            sum: level.excess,
            rows: 1.0,
            backgrounds: [level.background; 2],
        })
    }

    fn power(&self) -> f32 {
        self.sum / self.rows
    }

    fn is_cut(&self) -> bool {
        self.last + 1 - self.first >= LONGEST_ROWS
    }

    /// Takes the next row, and tells whether it goes on.
    pub fn extend(&mut self, row: i64, RowLevel { excess, background, .. }: RowLevel) -> bool {
        let (power, is_second) = (self.power(), row == self.first + 1);
        if self.is_cut() || (excess > RISE * power && !is_second) {
            return false;
        }
        if excess < (FALL * power).max(0.5 * background.min(power)) {
            return power < FAINT * background && row - self.last < 3;
        }
        (self.sum, self.rows) =
            if is_second { (2.0 * excess.max(power), 2.0) } else { (self.sum + excess, self.rows + 1.0) };
        (self.last, self.backgrounds[1]) = (row, background);
        true
    }

    pub fn so_far(&self, channel: usize) -> Patch {
        Patch {
            start: (self.first * ROW as i64) as f64,
            end: ((self.last + 1) * ROW as i64) as f64,
            channels: channel..channel + 1,
            power: self.power(),
            background: self.backgrounds[0],
            edges: [None; 2],
            is_cut: self.is_cut(),
        }
    }

    pub fn close(&self, channel: usize, ring: &CellRing) -> Option<Patch> {
        if self.power() * self.rows.sqrt() < LEAST_SIGNIFICANCE * self.backgrounds[0] {
            return None;
        }
        let (mut patch, power) = (self.so_far(channel), |cell| ring.cell(cell)[channel]);
        let Range { start: first, end } = ring.cells_of(self.first - 1..(self.first + 2).min(self.last + 1));
        // One that follows another at once, or was cut from it, has no edge before its first row.
        let follows =
            (first..first + ROW as i64).filter(|&cell| power(cell) > self.backgrounds[0] + self.power() / 2.0).count()
                > 5;
        if !follows {
            patch.start = first as f64 + self.cells_before_edge((first..end).map(power), self.backgrounds[0]);
        }
        if !patch.is_cut {
            let Range { start: first, end } = ring.cells_of((self.last - 1).max(self.first)..self.last + 2);
            patch.end = end as f64 - self.cells_before_edge((first..end).rev().map(power), self.backgrounds[1]);
        }
        (patch.end - patch.start >= 3.0).then_some(patch)
    }

    /// The change point of a CUSUM: where the sum of the cells, less a threshold, is lowest. The cell there is counted
    /// as far as it is filled.
    fn cells_before_edge(&self, cells: impl Iterator<Item = f32>, background: f32) -> f64 {
        let level = self.power();
        let threshold = background + (level / 10.0).max((level / 2.0).min(2.0 * background));
        let (mut sum, mut lowest, mut edge) = (0.0, f32::INFINITY, 0.0);
        for (before, power) in cells.enumerate() {
            if sum < lowest {
                (lowest, edge) = (sum, before as f32 + 1.0 - ((power - background) / level).clamp(0.0, 1.0));
            }
            sum += power.min(2.0 * threshold) - threshold;
        }
        edge.into()
    }
}
