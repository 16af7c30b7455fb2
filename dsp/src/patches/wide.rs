//! A signal of several channels, from row to row, and the frames that it is made of. The thresholds were chosen by
//! judgement, and checked on real 802.11n.

use std::ops::Range;

use super::{CellRing, LONGEST_ROWS, MOST_CHANNELS, OVER_FLOOR, Patch, PowerRow, ROW, ROWS_KEPT, bits};

/// The least width in channels. No narrow signal fills as many.
const LEAST_CHANNELS: usize = 4;
/// A signal reaches as far as it keeps this share of its peak.
const REACH: f32 = 1.0 / 16.0;
const EDGE: f32 = 1.0 / 6.0;

/// In powers of two of the power. One cell this far down is a gap between frames, and three this far off are a step.
/// The mean of six channels in one cell has a deviation of 0.3.
const GAP: f32 = 2.2;
const STEP: f32 = 1.2;
/// Two frames that differ by less than this, with a stronger one between them and no gap, are one.
const SAME_LEVEL: f32 = 0.3;
/// The shortest frame of Wi-Fi lasts 24 µs.
const LEAST_CELLS: i64 = 4;
/// A frame's spectrum is the median of up to so many of its rows.
const SPECTRUM_ROWS: usize = 5;

/// The bits that lie in a run of at least [`LEAST_CHANNELS`].
pub(super) fn in_long_runs(set: u64) -> u64 {
    let starts = (0..LEAST_CHANNELS).fold(set, |starts, shift| starts & set >> shift);
    (0..LEAST_CHANNELS).fold(0, |runs, shift| runs | starts << shift)
}

/// What is left of `row`, on the `broad` channels, when every narrower peak is cut off.
pub(super) fn opening(row: &PowerRow, broad: u64) -> PowerRow {
    let mut opened = [0.0_f32; MOST_CHANNELS];
    for first in bits((0..LEAST_CHANNELS).fold(broad, |starts, shift| starts & broad >> shift)) {
        let window = first..first + LEAST_CHANNELS;
        let least =
            row[window.clone()].iter().fold(f32::MAX, |least, &power| if power < least { power } else { least });
        opened[window].iter_mut().for_each(|power| *power = if least > *power { least } else { *power });
    }
    opened
}

fn mask_of(channels: &Range<usize>) -> u64 {
    (1 << channels.end) - (1 << channels.start)
}

/// The channels of `among` around the peak at `peak`, as far as they keep `least`.
fn around(opened: &PowerRow, among: u64, peak: usize, least: f32) -> Range<usize> {
    let belongs = |channel: &usize| among >> channel & 1 == 1 && opened[*channel] >= least;
    let low = (0..peak).rev().take_while(belongs).last().unwrap_or(peak);
    low..(peak + 1..MOST_CHANNELS).take_while(belongs).last().unwrap_or(peak) + 1
}

fn peak_of(opened: &PowerRow, among: u64) -> Option<usize> {
    bits(among).max_by(|&a, &b| opened[a].total_cmp(&opened[b]))
}

pub(super) struct WideRun {
    first: i64,
    last: i64,
    channels: Range<usize>,
    /// The highest so far.
    power: f32,
}

/// Takes one row's opening: extends the `runs` that go on, hands over those that end, and opens new ones.
pub(super) fn follow(
    runs: &mut Vec<WideRun>,
    row: i64,
    opened: &PowerRow,
    broad: u64,
    mut close: impl FnMut(&WideRun),
) {
    let mut free = broad;
    runs.retain_mut(|run| {
        let own = broad & mask_of(&run.channels);
        let is_on = 2 * own.count_ones() as usize > run.channels.len().min(2 * LEAST_CHANNELS - 1);
        if run.is_cut() || (!is_on && row - run.last >= 2) {
            close(run);
            return false;
        }
        if let Some(peak) = peak_of(opened, own).filter(|_| is_on) {
            // Its first row may have shown only a part of it, and a stronger frame may follow a weak one's.
            if row == run.first + 1 || opened[peak] > 4.0 * run.power {
                let seen = around(opened, free | own, peak, REACH * opened[peak]);
                run.channels = run.channels.start.min(seen.start)..run.channels.end.max(seen.end);
            }
            (run.last, run.power) = (row, run.power.max(opened[peak]));
        }
        free &= !mask_of(&run.channels);
        true
    });
    while let Some(peak) = peak_of(opened, in_long_runs(free)) {
        let channels = around(opened, free, peak, REACH * opened[peak]);
        free &= !mask_of(&channels);
        if channels.len() >= LEAST_CHANNELS {
            runs.push(WideRun { first: row, last: row, channels, power: opened[peak] });
        }
    }
}

/// Cells of one level.
#[derive(Clone, Copy)]
struct Plateau {
    start: i64,
    end: i64,
    level: f32,
}

impl WideRun {
    fn is_cut(&self) -> bool {
        self.last + 1 - self.first >= LONGEST_ROWS
    }

    pub fn so_far(&self) -> Patch {
        Patch {
            start: (self.first * ROW as i64) as f64,
            end: ((self.last + 1) * ROW as i64) as f64,
            channels: self.channels.clone(),
            power: self.power,
            background: 0.0,
            edges: [None; 2],
            is_cut: self.is_cut(),
        }
    }

    /// Appends its frames, which may be only a few cells apart.
    pub fn close(&self, ring: &CellRing, floor: &PowerRow, patches: &mut Vec<Patch>) {
        let cells = ring.cells_of(self.first - 1..self.last + 1 + i64::from(!self.is_cut()));
        let plateaus = plateaus(&self.profile(ring, floor, cells.clone()), cells.start);
        let frames = plateaus.iter().filter_map(|plateau| self.frame(plateau, ring, floor));
        patches.extend(frames.map(|frame| Patch { is_cut: self.is_cut() && frame.end >= cells.end as f64, ..frame }));
    }

    /// For each cell, the mean over the channels of the power over the floor, in powers of two. Channels with a narrow
    /// signal are left out, which must not move the mean.
    fn profile(&self, ring: &CellRing, floor: &PowerRow, cells: Range<i64>) -> Vec<f32> {
        let spectrum = spectrum(ring, ring.cells_of(self.first..self.last + 1), self.channels.clone());
        let usual = spectrum.map(rough_log2);
        let mean = self.channels.clone().map(|channel| usual[channel] - rough_log2(floor[channel])).sum::<f32>();
        let (all, mean) = (mask_of(&self.channels), mean / self.channels.len() as f32);
        let level = |cell: i64| {
            let narrow = ring.narrow[cell as usize / ROW % ROWS_KEPT];
            let clean = Some(all & !(narrow | narrow << 1 | narrow >> 1))
                .filter(|clean| clean.count_ones() >= 3)
                .unwrap_or(all);
            let power = ring.cell(cell);
            let sum: f32 =
                bits(clean).map(|channel| rough_log2(power[channel].max(floor[channel] / 4.0)) - usual[channel]).sum();
            mean + sum / clean.count_ones() as f32
        };
        cells.map(level).collect()
    }

    fn frame(&self, plateau: &Plateau, ring: &CellRing, floor: &PowerRow) -> Option<Patch> {
        let near =
            self.channels.start.saturating_sub(LEAST_CHANNELS)..(self.channels.end + LEAST_CHANNELS).min(ring.channels);
        let mut excess = spectrum(ring, plateau.start..plateau.end, near.clone());
        near.clone().for_each(|channel| excess[channel] = (excess[channel] - floor[channel]).max(0.0));
        let opened = opening(&excess, mask_of(&near));
        let peak = peak_of(&opened, mask_of(&self.channels))?;
        let least = (EDGE * opened[peak]).max((OVER_FLOOR - 1.0) * floor[peak]);
        let channels = around(&opened, mask_of(&near), peak, least);
        // Narrow signals side by side leave an opening too, but stand far above it.
        let level = channels.clone().filter(|&channel| excess[channel] < 4.0 * opened[channel]).count();
        if opened[peak] < least || channels.len() < LEAST_CHANNELS || level < LEAST_CHANNELS - 1 {
            return None;
        }
        let edge = |inside: usize, outside: usize| {
            let part = (opened[inside] / least).ln() / (opened[inside] / opened[outside].max(least / 30.0)).ln();
            inside as f32 + (outside as f32 - inside as f32) * if part.is_finite() { part.clamp(0.0, 1.0) } else { 0.5 }
        };
        let (low, high) = (channels.start, channels.end - 1);
        Some(Patch {
            start: plateau.start as f64,
            end: plateau.end as f64,
            power: opened[channels.clone()].iter().sum::<f32>() / channels.len() as f32,
            background: floor[peak],
            edges: [(low > 0).then(|| edge(low, low - 1)), (high + 1 < ring.channels).then(|| edge(high, high + 1))],
            channels,
            is_cut: false,
        })
    }
}

/// Good to 0.09, and always a little low.
fn rough_log2(power: f32) -> f32 {
    power.to_bits() as i32 as f32 / (1 << 23) as f32
}

/// The usual power of `channels` over `cells`, which a short packet on top does not move.
fn spectrum(ring: &CellRing, cells: Range<i64>, channels: Range<usize>) -> PowerRow {
    let len = (cells.end - cells.start) as usize;
    let (count, each) = (((len / ROW).clamp(1, SPECTRUM_ROWS) - 1) | 1, len.min(ROW));
    let mut sums = [[0.0; MOST_CHANNELS]; SPECTRUM_ROWS];
    for (part, sums) in sums[..count].iter_mut().enumerate() {
        let first = cells.start + ((len - each) * (2 * part + 1) / (2 * count)) as i64;
        for cell in first..first + each as i64 {
            sums[channels.clone()]
                .iter_mut()
                .zip(&ring.cell(cell)[channels.clone()])
                .for_each(|(sum, power)| *sum += power);
        }
    }
    let mut spectrum = [0.0; MOST_CHANNELS];
    for channel in channels {
        let mut parts = sums.each_ref().map(|sums| sums[channel].to_bits());
        parts[..count].sort_unstable();
        spectrum[channel] = f32::from_bits(parts[count / 2]) / each as f32;
    }
    spectrum
}

/// Cuts a profile, whose first cell is `origin`, at its gaps and steps.
fn plateaus(profile: &[f32], origin: i64) -> Vec<Plateau> {
    let mut found: Vec<Plateau> = Vec::new();
    let mut next = 0;
    while next < profile.len() {
        let (start, mut sum) = (next, profile[next]);
        next += 1;
        while let Some(&value) = profile.get(next) {
            let level = sum / (next - start) as f32;
            let stays = |sign: f32| profile[next..].iter().take(3).all(|later| sign * (later - level) > STEP);
            if value < level - GAP || stays(1.0) || stays(-1.0) {
                break;
            }
            (sum, next) = (sum + value, next + 1);
        }
        let level = sum / (next - start) as f32;
        // A faint frame makes no step, so the noise around it is trimmed.
        let is_filled = |cell: &usize| profile[*cell] > level / 2.0;
        let (Some(first), Some(last)) = ((start..next).find(is_filled), (start..next).rfind(is_filled)) else {
            continue;
        };
        let plateau = Plateau { start: origin + first as i64, end: origin + last as i64 + 1, level };
        if level < 0.4 || plateau.end - plateau.start < LEAST_CELLS {
            continue;
        }
        match found.as_mut_slice() {
            [.., before, over]
                if over.start - before.end <= 1
                    && plateau.start - over.end <= 1
                    && over.level > level + STEP
                    && (before.level - level).abs() < SAME_LEVEL =>
            {
                before.end = plateau.end;
            }
            _ => found.push(plateau),
        }
    }
    found
}
