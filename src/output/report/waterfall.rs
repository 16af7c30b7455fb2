//! Time against frequency, coloured by kind of radio: the end of a capture with what follows it, and the whole of it.

use std::collections::VecDeque;
use std::time::Duration;

use super::activity::Activity;
use super::bitmap::grey_picture;
use super::plot::{Axis, Colour, GREY, PALETTE, PlotMark, WIDE, plot};
use crate::ble::{Channel, ChannelSet};
use crate::burst::{Extent, RadioKind};
use crate::compare::coverage::Coverage;
use crate::forecast::BandForecast;
use crate::input::spectrogram::SpectrogramTap;
use crate::observation::Observation;
use crate::time::Time;

const KINDS: usize = RadioKind::ALL.len();
/// The close-up reaches this far back, which holds two beacon intervals, and half as far ahead.
const CLOSE_UP: Duration = Duration::from_millis(250);
const SHORTEST_CLOSE_UP: Duration = Duration::from_micros(100);
/// It reaches less far where it would hold more transmissions, or more than half as many that are foreseen.
const MOST_MARKS: usize = 1000;
const LEAST_PROBABILITY_SHOWN: f64 = 0.1;
/// No mark is narrower than this share of the plot, which is two pixels.
const NARROWEST: f64 = 2.0 / 950.0;
/// The overview's shades start at these shares of time.
const SHADES: [f64; 4] = [0.0, 0.02, 0.1, 0.3];

pub(super) fn colour_of(kind: RadioKind) -> Colour {
    match kind {
        RadioKind::Ble => PALETTE[0],
        RadioKind::Wifi => PALETTE[1],
        RadioKind::Ieee802154 => PALETTE[2],
        RadioKind::Classic => PALETTE[3],
        RadioKind::Oven => PALETTE[4],
        _ => PALETTE[6],
    }
}

/// A packet or a burst.
#[derive(Clone, Copy)]
struct AirUse {
    time: Time,
    duration: Duration,
    extent: Extent,
    kind: RadioKind,
}

/// What the two plots need of a capture of any length, in bounded memory.
#[derive(Default)]
pub(super) struct Waterfall {
    pub spectrogram: SpectrogramTap,
    recent: VecDeque<AirUse>,
    /// Nanoseconds on the air, for each RF channel and kind.
    airtime: Activity<{ Channel::COUNT * KINDS }>,
}

impl Waterfall {
    /// `start` is that of the capture.
    pub fn observe(&mut self, observation: &Observation, start: Time) {
        let (duration, extent, kind) = match observation {
            Observation::Packet(packet) => (packet.air_time(), Extent::of_channel(packet.channel), RadioKind::Ble),
            Observation::Burst(burst) => (burst.duration, burst.extent(), burst.kind),
            _ => return,
        };
        let time = observation.time();
        self.recent.push_back(AirUse { time, duration, extent, kind });
        self.recent.drain(..self.recent.len().saturating_sub(MOST_MARKS));
        let channels = if let Observation::Packet(packet) = observation {
            ChannelSet::from_iter([packet.channel])
        } else {
            extent.channels()
        };
        for channel in channels.iter() {
            self.airtime.add(time.seconds_since(start), row_of(channel) + kind as usize, duration.as_nanos() as u64);
        }
    }

    /// The plot, and the decibels that the greys of its spectrogram span if it has one.
    pub fn close_up(&self, coverage: &Coverage, forecast: BandForecast) -> Option<(String, Option<f32>)> {
        let (end, view) = (coverage.end(), view_of(coverage.channels())?);
        let complete_since = if self.recent.len() == MOST_MARKS { self.recent[0].time } else { coverage.start() };
        let start = complete_since.max(end - CLOSE_UP).min(end - SHORTEST_CLOSE_UP);
        let ms = |time: Time| 1e3 * time.seconds_since(end);
        let mut foreseen = forecast.transmissions(end, Duration::from_secs_f64(end.seconds_since(start) / 2.0));
        foreseen.retain(|coming| coming.probability >= LEAST_PROBABILITY_SHOWN && coming.extent.overlaps(view));
        foreseen.sort_by_key(|coming| coming.time);
        let ahead_ms = foreseen.get(MOST_MARKS / 2).map_or(-ms(start) / 2.0, |beyond| ms(beyond.time));
        foreseen.truncate(MOST_MARKS / 2);
        let corners = |time: Time, duration: Duration, extent: Extent| {
            let least_ms = NARROWEST * (ahead_ms - ms(start));
            ((ms(time), extent.low_hz / 1e6), (ms(time + duration).max(ms(time) + least_ms), extent.high_hz / 1e6))
        };

        let (mut marks, mut range_db) = (Vec::new(), None);
        if let Some(spectrogram) = self.spectrogram.latest()
            && let Some((from, until, columns)) = spectrogram.last_columns(start)
        {
            let (picture, range) = grey_picture(&columns, spectrogram.bins);
            let (tuning, bin_hz) = (spectrogram.tuning, spectrogram.tuning.rate_hz() / spectrogram.bins as f64);
            let Extent { low_hz, high_hz } = Extent::around(tuning.center_hz() - bin_hz / 2.0, tuning.rate_hz());
            marks.push((PlotMark::Backdrop((ms(from), high_hz / 1e6), (ms(until), low_hz / 1e6), picture), GREY));
            range_db = Some(range);
        }
        let mut heard: Vec<_> = self.recent.iter().filter(|heard| heard.time + heard.duration > start).collect();
        // The narrow ones on top.
        heard.sort_by(|a, b| b.extent.width_hz().total_cmp(&a.extent.width_hz()));
        marks.extend(heard.into_iter().map(|heard| {
            let (one, other) = corners(heard.time, heard.duration, heard.extent);
            (
                if range_db.is_some() { PlotMark::Outline(one, other) } else { PlotMark::Box(one, other, 0.85) },
                colour_of(heard.kind),
            )
        }));
        foreseen.sort_by(|a, b| b.extent.width_hz().total_cmp(&a.extent.width_hz()));
        marks.extend(foreseen.iter().map(|coming| {
            let (one, other) = corners(coming.time, coming.duration, coming.extent);
            (PlotMark::Box(one, other, (85.0 * coming.probability).round() / 100.0), colour_of(coming.kind))
        }));
        marks.push((PlotMark::Line(vec![(0.0, 0.0), (0.0, view.high_hz)], None), Colour(0, 0, 0)));
        let x = Axis::linear("milliseconds from the end of the input", ms(start)..ahead_ms);
        Some((plot((WIDE.0, height_for(view, 420)), &x, &frequency_axis(view), &marks), range_db))
    }

    /// Each cell has the colour of the kind that used it most.
    pub fn overview(&self, coverage: &Coverage) -> Option<String> {
        let (Activity { column_s, columns }, view) = (&self.airtime, view_of(coverage.channels())?);
        let length_s =
            Some(coverage.end().seconds_since(coverage.start())).filter(|s| *s > 2.0 * CLOSE_UP.as_secs_f64())?;
        let mut marks = Vec::new();
        for channel in coverage.channels().iter() {
            let look = |column: &[u64; Channel::COUNT * KINDS]| {
                let nanos = &column[row_of(channel)..][..KINDS];
                let share = nanos.iter().map(|&nanos| nanos as f64).sum::<f64>() / 1e9 / column_s;
                let chief = RadioKind::ALL.into_iter().max_by_key(|&kind| nanos[kind as usize]);
                chief.zip(SHADES.iter().rposition(|least| share > *least))
            };
            let (mut start_s, Extent { low_hz, high_hz }) = (0.0, Extent::of_channel(channel));
            for run in columns.chunk_by(|a, b| look(a) == look(b)) {
                let end_s = start_s + run.len() as f64 * column_s;
                marks.extend(look(&run[0]).map(|(kind, shade)| {
                    let opacity = (shade + 1) as f64 / SHADES.len() as f64;
                    (PlotMark::Box((start_s, low_hz / 1e6), (end_s, high_hz / 1e6), opacity), colour_of(kind))
                }));
                start_s = end_s;
            }
        }
        let x = Axis::linear("seconds from the start", 0.0..length_s);
        Some(plot((WIDE.0, height_for(view, 260)), &x, &frequency_axis(view), &marks))
    }
}

fn row_of(channel: Channel) -> usize {
    usize::from(channel.rf_channel()) * KINDS
}

fn view_of(channels: ChannelSet) -> Option<Extent> {
    channels.iter().map(Extent::of_channel).reduce(Extent::union)
}

fn frequency_axis(view: Extent) -> Axis {
    Axis::linear("MHz", view.low_hz / 1e6..view.high_hz / 1e6)
}

/// In pixels.
fn height_for(view: Extent, most: u32) -> u32 {
    (150 + (view.width_hz() / 1e5) as u32).min(most)
}
