//! The subevents that follow each anchor of an isochronous stream.

use super::sighting::Sighting;
use super::timing::{AnchorGrid, SURPRISING_SIGMAS};
use crate::time::Time;

pub(super) const MAX_SUBEVENTS: usize = 31;
/// The shortest packet and T_MSS.
const MIN_SPACING_S: f64 = 190e-6;
const MIN_SIGHTINGS: usize = 3;
/// The earliest subevent heard is taken to be one of the first so many.
const MAX_FIRST_INDEX: u32 = 3;
/// The specification's jitter within an event.
const JITTER_VARIANCE: f64 = 2e-6 * 2e-6;
/// Counts are halved on reaching this, so that they follow a change.
const MEMORY: f32 = 256.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Subevents {
    /// In seconds.
    spacing: f64,
    /// The sum of squared indices that the spacing rests on.
    weight: f64,
    /// How often each was heard, the anchor's own first.
    heard: [f32; MAX_SUBEVENTS],
}

/// A sighting's time after the anchor before it.
#[derive(Clone, Copy)]
struct AnchorOffset {
    seconds: f64,
    tolerance: f64,
}

impl AnchorOffset {
    fn of(time: Time, grid: &AnchorGrid) -> Self {
        let anchor = grid.expect(grid.event_at(time));
        let tolerance = SURPRISING_SIGMAS * (anchor.variance + JITTER_VARIANCE).sqrt();
        Self { seconds: time.seconds_since(anchor.time), tolerance }
    }

    fn index(self, spacing: f64) -> Option<usize> {
        let index = (self.seconds / spacing).round();
        // The spacing is measured on few subevents at first, and its error adds up.
        let fits = (self.seconds - index * spacing).abs() < (self.tolerance * index.sqrt()).min(spacing / 8.0);
        (fits && (1.0..MAX_SUBEVENTS as f64).contains(&index)).then_some(index as usize)
    }
}

impl Subevents {
    /// The spacing that accounts for nearly all `strays`, which were heard among so many `anchors`.
    pub(super) fn find(strays: &[Time], anchors: usize, grid: &AnchorGrid, known: Option<&Self>) -> Option<Self> {
        let mut phases: Vec<AnchorOffset> = strays.iter().map(|&time| AnchorOffset::of(time, grid)).collect();
        phases.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        let repeated = phases.windows(2).find(|pair| pair[1].seconds - pair[0].seconds < pair[0].tolerance)?[0];
        let earliest = known.map_or(repeated.seconds, |known| known.spacing.min(repeated.seconds));
        let explains = |&spacing: &f64| {
            let explained = phases.iter().filter(|phase| phase.index(spacing).is_some()).count();
            spacing > MIN_SPACING_S && explained >= MIN_SIGHTINGS && explained * 5 >= phases.len() * 4
        };
        let spacing = (1..=MAX_FIRST_INDEX).map(|index| earliest / f64::from(index)).find(explains)?;
        let mut subevents = Self { spacing, weight: 0.0, heard: [0.0; MAX_SUBEVENTS] };
        subevents.heard[0] = anchors as f32;
        Some(subevents)
    }

    /// Counts the sighting if it is of a subevent, and gives that subevent's expected start.
    pub(super) fn take(&mut self, sighting: &Sighting, grid: &AnchorGrid) -> Option<(Time, Time)> {
        let mut starts = [sighting.time, sighting.time - sighting.reply_delay()];
        if sighting.from_central < 0.5 {
            starts.reverse();
        }
        starts.into_iter().find_map(|start| {
            let phase = AnchorOffset::of(start, grid);
            let index = phase.index(self.spacing).filter(|_| phase.seconds + phase.tolerance < grid.period())?;
            let error = phase.seconds - index as f64 * self.spacing;
            self.weight = self.weight.min(f64::from(MEMORY).powi(2)) + (index * index) as f64;
            self.spacing += error * index as f64 / self.weight;
            self.count(index);
            Some((start, start.plus_seconds(-error)))
        })
    }

    /// Whether a packet and its answer fit into one. If not, answers were taken for subevents.
    pub(super) fn has_room_for(&self, sighting: &Sighting) -> bool {
        sighting.opening_len == 0 || self.spacing > sighting.reply_delay().as_secs_f64() + MIN_SPACING_S / 2.0
    }

    pub(super) fn count(&mut self, index: usize) {
        self.heard[index] += 1.0;
        if self.heard[index] >= MEMORY {
            self.heard.iter_mut().for_each(|count| *count /= 2.0);
        }
    }

    /// Seconds from one to the next.
    pub fn spacing(&self) -> f64 {
        self.spacing
    }

    /// How many each event has.
    pub fn len(&self) -> usize {
        let is_real = |&count: &f32| count > 1.0 || count * 8.0 > self.heard[0];
        self.heard.iter().rposition(is_real).map_or(1, |index| index + 1)
    }

    /// The share of events that use this one. A CIS leaves out those that it does not need.
    pub fn attendance(&self, index: usize) -> f64 {
        const CHANCE_SIGMAS: f32 = 2.5;
        let (first, this) = (self.heard[0], self.heard[index]);
        if first - this <= CHANCE_SIGMAS * (first + this).sqrt() { 1.0 } else { f64::from(this / first) }
    }
}
