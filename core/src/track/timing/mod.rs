//! When a link's events happen: finding the period, and keeping time once it is found.

mod ensemble;
pub(super) mod interval;
mod member;
mod noise;
pub(super) mod period;
pub(super) mod stream;
mod timeline;

use crate::clock::ClockNoise;
pub(super) use ensemble::Clocks;
use ensemble::Seat;
use noise::Series;
use period::Guess;
pub(super) use timeline::Placing;
pub(crate) use timeline::Timeline;

use super::sighting::Sighting;
use crate::time::Time;

/// The standard deviation of a link's rate against the receiver's, before any is measured.
const UNKNOWN_RATE: f64 = 300e-6;
/// A variance that falls by this factor was never right.
const FAR_STEADIER: f64 = 50.0;
/// An anchor further out than this many standard deviations casts doubt on the timeline.
pub(super) const SURPRISING_SIGMAS: f64 = 6.0;

/// A link's timeline while it stands alone, before it is trusted to inform the others.
pub(super) struct Fit {
    pub timeline: Timeline,
    series: Series,
}

impl Fit {
    /// From one anchor of an event whose number and period were announced.
    pub fn announced(event: i64, anchor: Time, period: f64) -> Self {
        let timeline = Timeline::through(event, anchor, period, UNKNOWN_RATE.powi(2), ClockNoise::UNKNOWN);
        let mut series = Series::default();
        series.push(anchor, timeline.offset_of(event, anchor));
        Self { timeline, series }
    }

    /// With `offset` added to the number of every event.
    pub fn renumbered(mut self, offset: i64) -> Self {
        self.timeline.origin = self.timeline.origin.plus_seconds(-(offset as f64) * self.timeline.period);
        self
    }

    /// Numbers the sightings outwards from the guess's seed, as far as they keep to its period.
    pub fn replay(guess: &Guess, sightings: &mut [Sighting]) -> Self {
        let seed = sightings[guess.seed].likely_anchor();
        let start = Timeline::through(0, seed, guess.period, guess.rate_variance, guess.noise);
        sightings.iter_mut().for_each(|sighting| sighting.event = None);
        sightings[guess.seed].event = Some(0);

        let (earlier, later) = sightings.split_at_mut(guess.seed);
        let mut anchors = number(start, earlier.iter_mut().rev(), guess.patience);
        anchors.reverse();
        anchors.push((0, seed));
        anchors.extend(number(start, later.iter_mut().skip(1), guess.patience));

        let mut series = Series::default();
        for (event, anchor) in anchors {
            series.push(anchor, start.offset_of(event, anchor));
        }
        let noise = series.fit(guess.noise);
        Self { timeline: Timeline { drift: series.filter(noise).unwrap_or(start.drift), noise, ..start }, series }
    }
}

/// Follows `timeline` away from event 0 until more than `patience` strays come in a row.
fn number<'a>(
    mut timeline: Timeline,
    sightings: impl Iterator<Item = &'a mut Sighting>,
    patience: usize,
) -> Vec<(i64, Time)> {
    let (mut anchors, mut strays) = (Vec::<(i64, Time)>::new(), 0);
    for sighting in sightings {
        let last = anchors.last().map_or(0, |&(event, _)| event);
        let placing = timeline.place(sighting).filter(|placing| placing.event != last && !placing.is_surprising());
        if let Some(Placing { event, anchor: Some(anchor), .. }) = placing {
            timeline.drift = timeline.drift.at(anchor, timeline.noise);
            timeline.drift.update_robustly(timeline.offset_of(event, anchor), timeline.noise.jitter_variance);
            sighting.event = Some(event);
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

/// A link's timeline, kept by a filter that it shares with other links.
pub(super) struct Timing {
    origin: Time,
    period: f64,
    seat: Seat,
    series: Series,
    noise: ClockNoise,
}

impl Timing {
    pub fn new(Fit { timeline, series }: Fit, clocks: &mut Clocks) -> Self {
        let seat = clocks.join(timeline.drift, timeline.noise, series.len());
        Self { origin: timeline.origin, period: timeline.period, seat, series, noise: timeline.noise }
    }

    pub fn release(self, clocks: &mut Clocks) {
        clocks.leave(self.seat);
    }

    pub fn timeline(&self, clocks: &Clocks) -> Timeline {
        let (drift, noise) = clocks.estimate(&self.seat);
        Timeline { origin: self.origin, period: self.period, drift, noise }
    }

    /// Takes the anchor of an event.
    pub fn update(&mut self, event: i64, anchor: Time, is_surprising: bool, clocks: &mut Clocks) {
        let offset = self.timeline(clocks).offset_of(event, anchor);
        self.series.push(anchor, offset);
        if self.series.is_due(is_surprising) {
            let before = self.noise;
            self.noise = self.series.fit(before);
            // The filter has taken late packets for anchors, and must forget them.
            if self.noise.gap_variance(0.1) * FAR_STEADIER < before.gap_variance(0.1)
                && let Some(drift) = self.series.filter(self.noise)
            {
                return clocks.restart(&self.seat, drift, self.noise, self.series.len());
            }
            clocks.set_noise(&self.seat, self.noise, self.series.len());
        }
        clocks.update(&self.seat, anchor, offset);
    }

    /// Moves all anchors by an amount that is known to within `variance`.
    pub fn shift(&mut self, seconds: f64, variance: f64, clocks: &mut Clocks) {
        self.origin = self.origin.plus_seconds(seconds);
        clocks.loosen(&self.seat, variance);
        self.series.restart();
    }

    /// Goes over to `stretch` times the period, from this anchor on.
    pub fn retime(&mut self, event: i64, anchor: Time, stretch: f64, clocks: &mut Clocks) {
        let timeline = self.timeline(clocks);
        let Timeline { origin, period, .. } = timeline.retimed(event, anchor, stretch);
        (self.origin, self.period) = (origin, period);
        self.shift(0.0, timeline.expect(event).variance, clocks);
    }
}
