//! When a link's events happen: finding the period, and keeping time once it is found.

mod grid;
pub(super) mod interval;
mod joint;
mod link_clock;
pub(super) mod period;
mod rate_steps;
mod series;
pub(super) mod stream;

use crate::clock::{ClockNoise, Innovation};
pub(crate) use grid::AnchorGrid;
pub(super) use grid::Association;
pub(super) use joint::ClockBank;
use joint::ClockSlot;
use period::PeriodEstimate;
use rate_steps::TimingScore;
use series::OffsetSeries;

use super::sighting::Sighting;
use crate::time::Time;
use crate::track::tuning::{FAR_STEADIER, UNKNOWN_RATE};

/// A link's grid of anchors while it stands alone, before it is trusted to inform the others.
pub(super) struct TimingFit {
    pub grid: AnchorGrid,
    series: OffsetSeries,
}

impl TimingFit {
    /// From one anchor of an event whose number and period were announced.
    pub fn announced(event: i64, anchor: Time, period: f64) -> Self {
        let grid = AnchorGrid::through(event, anchor, period, UNKNOWN_RATE.powi(2), ClockNoise::UNKNOWN);
        let mut series = OffsetSeries::default();
        series.push(anchor, grid.offset_of(event, anchor));
        Self { grid, series }
    }

    /// With `offset` added to the number of every event.
    pub fn renumbered(mut self, offset: i64) -> Self {
        self.grid.origin = self.grid.origin.plus_seconds(-(offset as f64) * self.grid.period);
        self
    }

    /// Numbers the sightings outwards from the estimate's seed, as far as they keep to its period.
    pub fn replay(estimate: &PeriodEstimate, sightings: &mut [Sighting]) -> Self {
        let seed = sightings[estimate.seed].likely_anchor();
        let start = AnchorGrid::through(0, seed, estimate.period, estimate.rate_variance, estimate.noise);
        sightings.iter_mut().for_each(|sighting| sighting.set_event(None));
        sightings[estimate.seed].set_event(Some(0));

        let (earlier, later) = sightings.split_at_mut(estimate.seed);
        let mut anchors = number(start, earlier.iter_mut().rev(), estimate.patience);
        anchors.reverse();
        anchors.push((0, seed));
        anchors.extend(number(start, later.iter_mut().skip(1), estimate.patience));

        let mut series = OffsetSeries::default();
        for (event, anchor) in anchors {
            series.push(anchor, start.offset_of(event, anchor));
        }
        let noise = series.fit(estimate.noise);
        Self { grid: AnchorGrid { state: series.filter(noise).unwrap_or(start.state), noise, ..start }, series }
    }
}

/// Follows `grid` away from event 0 until more than `patience` strays come in a row.
fn number<'a>(
    mut grid: AnchorGrid,
    sightings: impl Iterator<Item = &'a mut Sighting>,
    patience: usize,
) -> Vec<(i64, Time)> {
    let (mut anchors, mut strays) = (Vec::<(i64, Time)>::new(), 0);
    for sighting in sightings {
        let last = anchors.last().map_or(0, |&(event, _)| event);
        let association =
            grid.place(sighting).filter(|association| association.event != last && !association.is_surprising());
        if let Some(Association { event, anchor: Some(anchor), .. }) = association {
            grid.state = grid.state.at(anchor, grid.noise);
            grid.state.update_robustly(grid.offset_of(event, anchor), grid.noise.jitter_variance);
            sighting.set_event(Some(event));
            anchors.push((event, anchor));
            strays = 0;
        } else if strays == patience {
            break;
        } else {
            strays += 1;
        }
    }
    anchors
}

/// A link's grid of anchors, kept by a filter that it shares with other links.
pub(super) struct AnchorTracker {
    origin: Time,
    period: f64,
    slot: ClockSlot,
    series: OffsetSeries,
    noise: ClockNoise,
    score: TimingScore,
}

impl AnchorTracker {
    pub fn new(TimingFit { grid, series }: TimingFit, clocks: &mut ClockBank) -> Self {
        let slot = clocks.join(grid.state, grid.noise, series.len());
        Self {
            origin: grid.origin,
            period: grid.period,
            slot,
            series,
            noise: grid.noise,
            score: TimingScore::new(grid.state.time),
        }
    }

    pub fn release(self, clocks: &mut ClockBank) {
        clocks.leave(self.slot);
    }

    pub fn grid(&self, clocks: &ClockBank) -> AnchorGrid {
        let (state, noise) = clocks.estimate(&self.slot);
        AnchorGrid { origin: self.origin, period: self.period, state, noise }
    }

    /// The grid with the uncertainty that its recent errors call for.
    pub fn forecast_grid(&self, clocks: &ClockBank) -> AnchorGrid {
        let mut grid = self.grid(clocks);
        self.score.widen(&mut grid.state, &mut grid.noise);
        grid
    }

    /// Takes the anchor of an event, whose time stamp has `extra_variance` beyond the usual jitter.
    pub fn update(&mut self, event: i64, anchor: Time, extra_variance: f64, clocks: &mut ClockBank) {
        let grid = self.grid(clocks);
        let (offset, expected) = (grid.offset_of(event, anchor), grid.expect(event));
        let (error, variance) = (anchor.seconds_since(expected.time), expected.variance + extra_variance);
        self.series.push(anchor, offset);
        let follows_suspect = self.score.has_suspect();
        if self.score.note(anchor, Innovation { error, variance }, &grid.state) {
            self.noise = self.series.fit(self.noise);
            let mut state = grid.state.at(anchor, grid.noise);
            rate_steps::open(&mut state, error);
            state.update(offset, self.noise.jitter_variance);
            return clocks.restart(&self.slot, state, self.noise, self.series.len());
        }
        // The fit waits for the next anchor, lest the start of a step pass for noise.
        if !self.score.has_suspect() && self.series.is_due(follows_suspect) {
            let before = self.noise;
            self.noise = self.series.fit(before);
            // The filter has taken late packets for anchors, and must forget them.
            if self.noise.gap_variance(0.1) * FAR_STEADIER < before.gap_variance(0.1)
                && let Some(state) = self.series.filter(self.noise)
            {
                return clocks.restart(&self.slot, state, self.noise, self.series.len());
            }
            clocks.set_noise(&self.slot, self.noise, self.series.len());
        }
        clocks.update(&self.slot, anchor, offset, extra_variance);
    }

    /// Moves all anchors by an amount that is known to within `variance`.
    pub fn shift(&mut self, seconds: f64, variance: f64, clocks: &mut ClockBank) {
        self.origin = self.origin.plus_seconds(seconds);
        clocks.widen(&self.slot, variance);
        self.series.restart();
    }

    /// Goes over to `stretch` times the period, from this anchor on.
    pub fn retime(&mut self, event: i64, anchor: Time, stretch: f64, clocks: &mut ClockBank) {
        let grid = self.grid(clocks);
        let AnchorGrid { origin, period, .. } = grid.retimed(event, anchor, stretch);
        (self.origin, self.period) = (origin, period);
        self.shift(0.0, grid.expect(event).variance, clocks);
    }
}
