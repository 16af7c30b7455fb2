//! Rising and falling edges of bursts, at one scale of time: a ratio test on two moving averages of the power.
//!
//! An edge is a local maximum of `after − before` at which `after` exceeds both the noise floor and `before` by set
//! ratios. It assumes that a packet's envelope is constant, or else that the packet is strong and alone on its channel
//! and the two beside it, as with echoes.

use std::ops::Range;

use crate::channelizer::Envelopes;
use crate::simd::*;

/// Cells averaged after an edge. At the fine scale they fit into the shortest packet.
const AFTER: usize = 7;
/// An edge must be the strongest within this many cells, which is less than the shortest packet.
const NEIGHBOURHOOD: usize = 5;
/// Cells of history kept: the neighbourhood, what its cells look back on, and the cells still undecided.
const HISTORY: usize = 2 * NEIGHBOURHOOD + 3 * AFTER + 2;

/// What counts as an edge. The ratios are of the mean power after it to something else.
#[derive(Clone, Copy)]
pub(crate) struct EdgeRule {
    /// Cells averaged before an edge.
    pub before: usize,
    /// Least ratio to the noise floor.
    pub over_floor: f32,
    /// Greatest ratio to the noise floor.
    pub at_most_over_floor: f32,
    /// Least ratio to the cells before.
    pub over_before: f32,
    /// Least ratio to the one cell before, which is all that separates two close packets.
    pub over_last: f32,
    /// Least squared mean amplitude over mean power: 1 for a constant envelope, π/4 for noise and OFDM.
    pub steadiness: f32,
    /// The same where the power rises so far that noise cannot be what makes it unsteady.
    pub clean_steadiness: f32,
    /// Cells in a second window that may show steadiness, for weak bursts that are long enough.
    pub long_window: usize,
    /// Least ratio to the noise floor over that window. Each half of it must have half that excess, which a short
    /// burst does not.
    pub lasting_over_floor: f32,
}

/// Noise does not rise this far beyond a rule's ratios, so the floor need not be known yet. By judgement.
const UNMISTAKABLE: f32 = 4.0;

/// From this ratio of power to the cells before, 11 dB, an edge is clean. By judgement.
const CLEAN: f32 = 12.0;

/// From this ratio of power to the cells before, 8 dB, whatever was there does not matter to an equaliser. By
/// judgement.
const ALONE: f32 = 6.0;

/// A lasting burst starts from less than this ratio to the noise floor. By judgement.
const QUIET: f32 = 1.3;
/// In a lasting burst no cell has this many times the mean power. That is four standard deviations at the coarse scale.
const UNEVEN: f32 = 1.7;

/// An edge is the splatter of its neighbour's if that rises this much further, 23 dB, in the same cell. A receiver need
/// only bear 17 dB there.
const SPLATTER: f32 = 200.0;

/// A strong burst that was not alone ends where so many cells are this unsteady, and holds nothing back any longer.
/// Noise has 0.785 ± 0.03 there, and two packets of equal power 0.81.
const NOISE_CELLS: usize = 20;
const NOISE_STEADINESS: f32 = 0.8;

/// An echo can cancel a packet's preamble, so that its edge comes this many cells late.
const FADED_CELLS: usize = 4;

/// A burst is narrow if the channels beside it have less than this share of its power. LE 2M gives them 0.02, or ten
/// times that if an echo cancels its middle; Wi-Fi gives at least one of them 1.
const NARROW: f32 = 0.3;

/// A rising edge.
#[derive(Clone, Copy)]
pub(crate) struct Edge {
    pub channel: usize,
    pub cell: i64,
    pub power: f32,
    /// Whether nothing else of like power is near.
    pub is_alone: bool,
    /// The mean power just before it.
    before: f32,
}

/// Streams cells and finds their edges.
pub(crate) struct EdgeFinder {
    rule: EdgeRule,
    channels: usize,
    cells: Envelopes,
    /// The number of the first cell held. The stream is taken to be silent before cell 0.
    first: i64,
    /// How far the power rises at each cell held; 0 where the rule is not met.
    rise: Vec<f32>,
    /// The mean power from each cell held on, over [`AFTER`] cells.
    after: Vec<f32>,
    /// The places of the rises that are the strongest in their neighbourhood.
    peaks: Vec<usize>,
}

impl EdgeFinder {
    pub fn new(rule: EdgeRule, channels: usize) -> Self {
        let silence = vec![0.0; HISTORY * channels];
        let cells = Envelopes { power: silence.clone(), amplitude: silence };
        Self { rule, channels, cells, first: -(HISTORY as i64), rise: Vec::new(), after: Vec::new(), peaks: Vec::new() }
    }

    fn lookahead(&self) -> usize {
        (AFTER + NEIGHBOURHOOD).max(self.rule.long_window + 1)
    }

    /// Every edge before this cell has been found.
    pub fn decided_until(&self) -> i64 {
        self.first + (self.cells.power.len() / self.channels - self.lookahead()) as i64
    }

    /// Takes the next cells. `floors` has the channels' noise floors, once for each lane of a vector.
    pub fn push(&mut self, cells: &Envelopes, floors: &[f32], mut found: impl FnMut(Edge)) {
        let (channels, from) = (self.channels, self.decided_until());
        let expired = self.cells.power.len() - HISTORY * channels;
        self.first += (expired / channels) as i64;
        for (held, new) in [(&mut self.cells.power, &cells.power), (&mut self.cells.amplitude, &cells.amplitude)] {
            held.drain(..expired);
            held.extend_from_slice(new);
        }
        let held = self.cells.power.len();
        self.cells.power.resize(held + LANES, 0.0);
        self.rise.resize(held + LANES, 0.0);
        self.after.resize(held + LANES, 0.0);
        vectorized!(moving_means(&self.cells.power, channels, &mut self.after));
        vectorized!(rises([&self.cells.power, &self.after], floors, channels, self.rule, &mut self.rise));
        self.cells.power.truncate(held);

        let [from, to] = [from, self.decided_until()].map(|cell| (cell - self.first) as usize * channels);
        vectorized!(local_maxima(&self.rise, from..to, channels, &mut self.peaks));
        for &at in &self.peaks {
            let channel = at % channels;
            if !self.lasts(at, floors[channel]) || self.is_splatter(at, channel) {
                continue;
            }
            let (power, before) = (self.after[at], self.power_before(at));
            let is_clean = power > CLEAN * before;
            let earlier = self.power_before(at - FADED_CELLS * channels);
            let is_alone = power > ALONE * before.min(earlier) && self.is_narrow(at, channel, power);
            if is_alone || self.is_steady(at, is_clean) {
                found(Edge { channel, cell: self.first + (at / channels) as i64, power, is_alone, before });
            }
        }
    }

    /// The cell, of those held, at which the burst that began at `edge` has ended.
    pub fn end_of(&self, edge: Edge, floor: f32) -> Option<i64> {
        // The floor is too high until the channel has been quiet, but the power need not fall further than it rose.
        let background = floor.min(edge.before.max(edge.power / 2.0));
        // A window that is a quarter full of the burst has the burst's end a quarter of the way in.
        let threshold = background * 0.75 + edge.power * 0.25;
        let may_be_wide = !edge.is_alone && edge.power > CLEAN * floor;
        let from = (edge.cell + 1 - self.first).max(0) as usize;
        let is_over = |&cell: &usize| {
            self.after[cell * self.channels + edge.channel] < threshold
                || may_be_wide && self.is_noise_until(cell, edge)
        };
        (from..=self.cells.power.len() / self.channels - AFTER).find(is_over).map(|cell| self.first + (cell + 1) as i64)
    }

    /// Whether the cells held up to `cell`, all after `edge`, show that it only seemed steady by chance.
    fn is_noise_until(&self, cell: usize, edge: Edge) -> bool {
        let Some(first) = cell.checked_sub(NOISE_CELLS) else { return false };
        let mean = |values| self.mean(values, first * self.channels + edge.channel, NOISE_CELLS);
        // Every fourth cell is soon enough.
        let age = self.first + first as i64 - edge.cell;
        age > 0 && age % 4 == 1 && mean(&self.cells.amplitude).powi(2) < NOISE_STEADINESS * mean(&self.cells.power)
    }

    /// The rest of a burst that seems to end at `end`, sooner than any packet, while a steady signal goes on. That is a
    /// radio's automatic gain control turning down.
    pub fn after_gain_step(&self, edge: Edge, end: i64) -> Option<Edge> {
        let at = usize::try_from(end - self.first).ok()? * self.channels + edge.channel;
        // No more is known of what follows.
        let [power, amplitude] =
            [&self.cells.power, &self.cells.amplitude].map(|values| self.mean(values, at, AFTER - 1));
        let goes_on = power > CLEAN * edge.before && amplitude.powi(2) > self.rule.clean_steadiness * power;
        (end - edge.cell < AFTER as i64 && goes_on).then_some(Edge { cell: end, power, ..edge })
    }

    fn mean(&self, values: &[f32], at: usize, cells: usize) -> f32 {
        (0..cells).map(|cell| values[at + cell * self.channels]).sum::<f32>() / cells as f32
    }

    fn power_before(&self, at: usize) -> f32 {
        self.mean(&self.cells.power, at - self.rule.before * self.channels, self.rule.before)
    }

    fn lasts(&self, at: usize, floor: f32) -> bool {
        let (half, least) = (self.rule.long_window / 2, self.rule.lasting_over_floor);
        let halves = || [1, 1 + half].map(|cell| self.mean(&self.cells.power, at + cell * self.channels, half) / floor);
        let peak =
            || (1..=2 * half).map(|cell| self.cells.power[at + cell * self.channels] / floor).fold(0.0, f32::max);
        let is_even = |[a, b]: [f32; 2]| 2.0 * a.min(b) >= 1.0 + least && 2.0 * peak() <= UNEVEN * (a + b);
        least == 0.0
            || self.power_before(at) < QUIET * floor
                && matches!(halves(), [a, b] if a + b >= 2.0 * least && is_even([a, b]))
    }

    /// The same cell of the channels on both sides.
    fn beside(&self, at: usize, channel: usize) -> impl Iterator<Item = usize> {
        [(channel > 0).then(|| at - 1), (channel + 1 < self.channels).then(|| at + 1)].into_iter().flatten()
    }

    fn is_splatter(&self, at: usize, channel: usize) -> bool {
        self.beside(at, channel).any(|beside| self.rise[beside] > SPLATTER * self.rise[at])
    }

    fn is_narrow(&self, at: usize, channel: usize, power: f32) -> bool {
        self.beside(at, channel).all(|at| self.after[at] < NARROW * power)
    }

    fn is_steady(&self, at: usize, is_clean: bool) -> bool {
        // The edge's own cell is only partly filled.
        let next = at + self.channels;
        let least = if is_clean { self.rule.clean_steadiness } else { self.rule.steadiness };
        [(at, AFTER), (next, AFTER), (next, self.rule.long_window)].into_iter().any(|(at, cells)| {
            self.mean(&self.cells.amplitude, at, cells).powi(2) > least * self.mean(&self.cells.power, at, cells)
        })
    }
}

/// Fills `means` for every cell that has [`AFTER`] cells in `power`, which ends with a spare vector.
#[simd]
fn moving_means<S: Simd>(simd: S, power: &[f32], channels: usize, means: &mut [f32]) {
    let vectors = (power.len() - (AFTER - 1) * channels) / LANES;
    let mut rows: [&[[f32; LANES]]; AFTER] = [&[]; AFTER];
    for (cell, row) in rows.iter_mut().enumerate() {
        *row = &power[cell * channels..].as_chunks().0[..vectors];
    }
    for (at, mean) in (0..vectors).zip(means.as_chunks_mut().0) {
        let mut sum = Vector::load_array_ref(simd, &rows[0][at]);
        for row in &rows[1..] {
            sum += Vector::load_array_ref(simd, &row[at]);
        }
        (sum * (1.0 / AFTER as f32)).store_array(mean);
    }
}

/// Of equal rises, the first counts.
#[simd]
fn local_maxima<S: Simd>(simd: S, rise: &[f32], range: Range<usize>, channels: usize, peaks: &mut Vec<usize>) {
    peaks.clear();
    for at in range.clone().step_by(LANES) {
        let own = load(simd, rise, at);
        let mut is_peak = own.simd_gt(0.0);
        if is_peak.to_bitmask() == 0 {
            continue;
        }
        for cells in 1..=NEIGHBOURHOOD {
            is_peak &= own.simd_gt(load(simd, rise, at - cells * channels));
            is_peak &= own.simd_ge(load(simd, rise, at + cells * channels));
        }
        let mut lanes = is_peak.to_bitmask();
        while lanes != 0 {
            peaks.extend(Some(at + lanes.trailing_zeros() as usize).filter(|at| range.contains(at)));
            lanes &= lanes - 1;
        }
    }
}

/// Fills `rise` for every cell that has its windows in `power`, which ends with a spare vector.
#[simd]
fn rises<S: Simd>(
    simd: S,
    [power, means]: [&[f32]; 2],
    floors: &[f32],
    channels: usize,
    rule: EdgeRule,
    rise: &mut [f32],
) {
    let (first, end) = (rule.before * channels, power.len() - LANES - (AFTER - 1) * channels);
    for (at, floor) in (first..end).step_by(LANES).zip(floors.as_chunks::<LANES>().0.iter().cycle()) {
        let (last, after) = (load(simd, power, at - channels), load(simd, means, at));
        let mut before = last;
        if rule.before == AFTER {
            before = load(simd, means, at - first) * AFTER as f32;
        } else {
            for cell in 2..=rule.before {
                before += load(simd, power, at - cell * channels);
            }
        }
        let floor = Vector::load_array_ref(simd, floor);
        let bar = (before * (rule.over_before / rule.before as f32)).min(last * rule.over_last);
        let clear_of_noise = (floor * rule.over_floor).min(bar * UNMISTAKABLE);
        // Written so that an infinite ratio times a floor of zero sets no limit.
        let too_strong = after.simd_gt(floor * rule.at_most_over_floor);
        let is_edge = after.simd_gt(bar.max(clear_of_noise)) & !too_strong;
        store(is_edge.select(after - bar * (1.0 / rule.over_before), splat(simd, 0.0)), rise, at);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{noise, on_every_level};

    /// Loose enough for noise to meet it often, and with no test of the envelope.
    const RULE: EdgeRule = EdgeRule {
        before: 5,
        over_floor: 1.3,
        at_most_over_floor: 2.2,
        over_before: 1.5,
        over_last: 4.0,
        steadiness: 0.0,
        clean_steadiness: 0.0,
        long_window: 14,
        lasting_over_floor: 0.0,
    };

    /// The cells of one channel's edges, straight from the definition.
    fn plain_edges(power: &[f32], floor: f32, before: usize) -> Vec<i64> {
        let at = |cell: i64| usize::try_from(cell).map_or(0.0, |cell| power[cell]);
        let mean = |first: i64, len: usize| (first..).take(len).map(at).sum::<f32>() / len as f32;
        let rise = |cell: i64| {
            let (after, before) = (mean(cell, AFTER), mean(cell - before as i64, before));
            let bar = (RULE.over_before * before).min(RULE.over_last * at(cell - 1));
            let is_clear = after > RULE.over_floor * floor || after > UNMISTAKABLE * bar;
            let is_edge = after > bar && is_clear && after <= RULE.at_most_over_floor * floor;
            if is_edge { after - bar / RULE.over_before } else { 0.0 }
        };
        let is_peak = |&cell: &i64| {
            (1..=NEIGHBOURHOOD as i64).all(|step| rise(cell - step) < rise(cell) && rise(cell + step) <= rise(cell))
        };
        (0..(power.len() - RULE.long_window - 1) as i64).filter(is_peak).collect()
    }

    #[test]
    fn matches_its_plain_twin_however_the_cells_arrive() {
        for (channels, cells_per_push, before) in [(1, 600, 5), (3, 40, AFTER), (10, 24, 5), (40, 200, AFTER)] {
            let power: Vec<f32> = noise(1, 600 * channels).iter().map(|sample| sample.norm_sqr()).collect();
            let floors: Vec<f32> = (0..channels).map(|channel| 1.0 - channel as f32 / 200.0).collect();
            on_every_level(|| {
                let (mut finder, mut found) =
                    (EdgeFinder::new(EdgeRule { before, ..RULE }, channels), vec![Vec::new(); channels]);
                for cells in power.chunks(cells_per_push * channels) {
                    let cells = Envelopes { power: cells.to_vec(), amplitude: cells.to_vec() };
                    finder.push(&cells, &floors.repeat(LANES), |edge| found[edge.channel].push(edge.cell));
                }
                for (channel, found) in found.iter_mut().enumerate() {
                    let own: Vec<f32> = power[channel..].iter().copied().step_by(channels).collect();
                    found.retain(|&cell| cell >= 0);
                    assert!(found.len() > 10);
                    assert_eq!(*found, plain_edges(&own, floors[channel], before), "{channel} of {channels}");
                }
            });
        }
    }
}
