//! The plots of one capture. Each is `None` where there is nothing to show.

use std::collections::HashMap;
use std::time::Duration;

use super::digest::Digest;
use super::plot::{Axis, Colour, GREY, HALF, PALETTE, PlotMark, PlotPoint, WIDE, plot};
use crate::ble::{AccessAddress, Channel, ChannelSet};
use crate::compare::distribution::Distribution;
use crate::compare::grid_ties;
use crate::forecast::{Access, forecast};
use crate::time::Time;
use crate::track::Connection;

/// The timeline reaches as far ahead, and as far back, as this many accesses take, within limits.
const TIMELINE_ACCESSES: usize = 130;
const SHORTEST_TIMELINE: Duration = Duration::from_millis(10);
const LONGEST_TIMELINE: Duration = Duration::from_secs(5);
const MOST_RINGS_EACH_WAY: usize = 1000;
const LEAST_PROBABILITY_SHOWN: f64 = 0.5;
/// Activity is shown in this many shades, so that neighbouring cells can be drawn as one.
const SHADES: f64 = 6.0;
/// An error distribution starts at the size that this share of errors exceeds.
const FIRST_SHARE_SHOWN: f64 = 0.98;
/// The median and the 95th percentile, as in the paper's plot.
const PERCENTS_MARKED: [f64; 2] = [50.0, 5.0];

/// The busiest links have a colour of their own.
pub(super) struct Colours(HashMap<AccessAddress, Colour>);

impl Colours {
    pub fn new(busiest_first: &[Connection]) -> Self {
        Self(busiest_first.iter().map(|link| link.access_address).zip(PALETTE).collect())
    }

    pub fn of(&self, address: AccessAddress) -> Colour {
        self.0.get(&address).copied().unwrap_or(GREY)
    }
}

fn row(channel: Channel) -> f64 {
    f64::from(channel.index())
}

fn likely(connections: &[Connection], from: Time, horizon: Duration) -> impl Iterator<Item = Access> {
    forecast(connections, from, horizon).filter(|access| access.probability >= LEAST_PROBABILITY_SHOWN)
}

/// The last moments of the capture and the first after it.
pub(super) fn timeline(digest: &Digest, connections: &[Connection], colours: &Colours) -> Option<String> {
    let end = digest.coverage.end();
    digest.recent.back()?;
    let last_shown = likely(connections, end, LONGEST_TIMELINE).nth(TIMELINE_ACCESSES);
    let reach_s = last_shown.map_or(LONGEST_TIMELINE.as_secs_f64(), |access| access.time.seconds_since(end));
    let reach = Duration::from_secs_f64(reach_s.min(digest.length_s()).max(SHORTEST_TIMELINE.as_secs_f64()));
    let (start, reach_ms) = (end - reach, 1e3 * reach.as_secs_f64());
    let at = |time: Time, channel| (1e3 * time.seconds_since(end), row(channel));
    let listened = digest.coverage.channels().iter();
    let mut marks: Vec<_> = listened
        .map(|channel| (PlotMark::Box((-reach_ms, row(channel) - 0.5), (0.0, row(channel) + 0.5), 0.16), GREY))
        .collect();
    marks.push((PlotMark::Line(vec![(0.0, -1.0), (0.0, Channel::COUNT as f64)], None), GREY));
    let earlier = digest.snapshots.iter().rfind(|(time, _)| *time <= start);
    let before = earlier.into_iter().flat_map(|(_, known)| likely(known, start, reach)).take(MOST_RINGS_EACH_WAY);
    let foretold = before.chain(likely(connections, end, reach).take(MOST_RINGS_EACH_WAY));
    marks.extend(
        foretold.map(|access| (PlotMark::Ring(at(access.time, access.channel)), colours.of(access.access_address))),
    );
    let heard = digest.recent.iter().filter(|(time, ..)| *time >= start);
    marks.extend(heard.map(|&(time, channel, address)| (PlotMark::Dot(at(time, channel)), colours.of(address))));
    let x = Axis::linear("milliseconds from the end of the input", -reach_ms..reach_ms);
    Some(plot(WIDE, &x, &Axis::whole("channel", 0, Channel::COUNT as u8 - 1), &marks))
}

pub(super) fn activity(digest: &Digest) -> Option<String> {
    let (columns, column_s) = (&digest.activity.columns, digest.activity.column_s);
    let peak = *columns.iter().flatten().max()? as f64;
    let mut marks = Vec::new();
    for channel in Channel::all() {
        let shade =
            |column: &[u64; Channel::COUNT]| (SHADES * column[usize::from(channel.index())] as f64 / peak).ceil();
        let mut start_s = 0.0;
        for run in columns.chunk_by(|a, b| shade(a) == shade(b)) {
            let (end_s, opacity) = (start_s + run.len() as f64 * column_s, shade(&run[0]) / SHADES);
            if opacity > 0.0 {
                marks.push((
                    PlotMark::Box((start_s, row(channel) - 0.5), (end_s, row(channel) + 0.5), opacity),
                    PALETTE[0],
                ));
            }
            start_s = end_s;
        }
    }
    let y = channel_axis(digest.coverage.channels())?;
    let height = (80 + 16 * digest.coverage.channels().len() as u32).min(WIDE.1);
    Some(plot((WIDE.0, height), &Axis::linear("seconds from the start", 0.0..digest.length_s()), &y, &marks))
}

pub(super) fn channel_axis(channels: ChannelSet) -> Option<Axis> {
    Some(Axis::whole("channel", channels.iter().next()?.index(), channels.iter().last()?.index()))
}

/// Each link's anchors against an even grid from its first to its last.
pub(super) fn drift(digest: &Digest, busiest_first: &[Connection], colours: &Colours) -> Option<String> {
    let line = |link: &Connection| {
        let ties = grid_ties(link, digest.anchors.get(&link.access_address)?.times.iter().copied());
        let [first, _, .., last] = ties[..] else { return None };
        let pace = last.reference.seconds_since(first.reference) / last.own.as_secs_f64();
        let points = ties.iter().map(|tie| {
            let lateness_s = tie.reference.seconds_since(first.reference) - pace * tie.own.as_secs_f64();
            (tie.reference.seconds_since(digest.coverage.start()), 1e6 * lateness_s)
        });
        Some((points.collect(), colours.of(link.access_address)))
    };
    wander(busiest_first.iter().take(PALETTE.len()).filter_map(line).collect())
}

/// Microseconds against seconds.
pub(super) fn wander(lines: Vec<(Vec<PlotPoint>, Colour)>) -> Option<String> {
    let points = || lines.iter().flat_map(|(points, _)| points);
    let x = Axis::linear("seconds from the start", 0.0..points().map(|point| point.0).reduce(f64::max)?);
    let y = Axis::around("µs", points().map(|point| point.1));
    let marks: Vec<_> = lines.into_iter().map(|(points, colour)| (PlotMark::Line(points, None), colour)).collect();
    Some(plot(HALF, &x, &y, &marks))
}

/// The share of errors above each size, both on logarithmic scales.
pub(super) fn errors(size: (u32, u32), distributions: &[(&'static str, &Distribution)]) -> Option<String> {
    let line = |distribution: &Distribution| -> Vec<PlotPoint> {
        distribution.exceedances().iter().map(|point| (point.error_us, 100.0 * point.share_above)).collect()
    };
    let lines: Vec<_> = distributions.iter().map(|&(name, distribution)| (name, line(distribution))).collect();
    let points = || lines.iter().flat_map(|(_, points)| points);
    let largest = points().map(|point| point.0).reduce(f64::max)?;
    let smallest =
        points().filter(|point| point.1 < 100.0 * FIRST_SHARE_SHOWN).map(|point| point.0).fold(largest, f64::min);
    let x = Axis::logarithmic("absolute error, µs", smallest..largest);
    let y = Axis::logarithmic("% of errors above", points().map(|point| point.1).fold(100.0, f64::min)..100.0);
    let mut marks = Vec::new();
    for (index, ((name, points), colour)) in lines.into_iter().zip(PALETTE).enumerate() {
        let figures = PERCENTS_MARKED.into_iter().filter_map(|percent| {
            let error_us = crossing(&points, percent)?;
            Some((PlotMark::Figure((error_us, percent), two_digits(error_us), index > 0), colour))
        });
        marks.extend(figures);
        marks.push((PlotMark::Line(points, Some(name)), colour));
    }
    Some(plot(size, &x, &y, &marks))
}

/// The bins of a distribution tell no more than that.
fn two_digits(micros: f64) -> String {
    let decimals = (1.0 - micros.log10().floor()).max(0.0) as usize;
    format!("{micros:.decimals$} µs")
}

/// Where a falling line passes `height`, on logarithmic scales.
fn crossing(line: &[PlotPoint], height: f64) -> Option<f64> {
    let [above, below] = *line.windows(2).find(|pair| pair[1].1 <= height)? else { return None };
    Some(above.0 * (below.0 / above.0).powf((above.1 / height).log(above.1 / below.1)))
}
