//! How good one capture's timestamps are, judged by what the links themselves keep regular.

use serde::Serialize;

use super::events::{EventLog, ObservedEvent};
use super::side::Side;
use crate::alignment::{Drift, RatePrior, Tie};
use crate::ble::INTER_FRAME_SPACE;
use crate::statistics;
use crate::time::Time;
use crate::track::{ChangeKind, Connection};

/// Fewer anchors do not tell jitter from wander.
const LEAST_ANCHORS: usize = 12;
/// A space further than this from T_IFS has a missed packet in it.
const SPACE_TOLERANCE_US: f64 = 75.0;
/// A space is left out if it is both this far from the usual one, and that many standard deviations.
const HALF_A_BYTE_US: f64 = 4.0;
const OUTLIER_SIGMAS: f64 = 5.0;
/// Jitter and wander are weighed by the error that they make together over this long.
const HORIZON_S: f64 = 0.1;
/// One side is the noisier if its error is this many times the other's.
const NOISIER_RATIO: f64 = 1.25;

/// The transmitters' own jitter is in these figures, equally for both sides.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Regularity {
    /// Of anchors about their link's grid; the median over links.
    pub anchor_jitter_us: Option<f64>,
    pub anchor_wander_us_per_root_s: Option<f64>,
    /// How much longer than 150 µs the space before an answer is.
    pub space_bias_us: Option<f64>,
    pub space_scatter_us: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Noisier {
    A,
    B,
    Neither,
}

impl Regularity {
    pub(super) fn of(side: &Side) -> Self {
        let mut log = EventLog::default();
        side.packets.iter().for_each(|packet| log.add(packet));
        let events = log.finish();
        let drifts: Vec<_> = (side.connections.iter())
            .filter_map(|link| fit_grid(link, events.get(&link.access_address)?.iter()))
            .collect();
        let excesses_us = space_excesses_us(events.values().flatten());
        let space_bias_us = statistics::mean(excesses_us.iter().copied());
        Self {
            anchor_jitter_us: statistics::median(drifts.iter().map(|drift| 1e6 * drift.noise.jitter_variance.sqrt())),
            anchor_wander_us_per_root_s: statistics::median(
                drifts.iter().filter_map(|drift| Some(1e6 * drift.wander()?)),
            ),
            space_bias_us,
            space_scatter_us: space_bias_us.and_then(|bias| statistics::rms(excesses_us.iter().map(|us| us - bias))),
        }
    }

    fn anchor_error_us(self) -> Option<f64> {
        Some(self.anchor_jitter_us?.hypot(self.anchor_wander_us_per_root_s? * HORIZON_S.sqrt()))
    }

    /// By the anchors where both have enough, else by the spaces.
    pub(super) fn noisier(a: Self, b: Self) -> Option<Noisier> {
        let (a, b) = a.anchor_error_us().zip(b.anchor_error_us()).or(a.space_scatter_us.zip(b.space_scatter_us))?;
        Some(if a > NOISIER_RATIO * b {
            Noisier::A
        } else if b > NOISIER_RATIO * a {
            Noisier::B
        } else {
            Noisier::Neither
        })
    }
}

/// How much longer than T_IFS each event's first space is, less those that a damaged length spoils.
fn space_excesses_us<'a>(events: impl Iterator<Item = &'a ObservedEvent>) -> Vec<f64> {
    let excess_us = |space: f32| 1e6 * (f64::from(space) - INTER_FRAME_SPACE.as_secs_f64());
    let mut excesses: Vec<_> = events.filter_map(|event| event.first_space_s).map(excess_us).collect();
    excesses.retain(|us| us.abs() < SPACE_TOLERANCE_US);
    let usual = statistics::median(excesses.iter().copied()).unwrap_or_default();
    let sigma = statistics::robust_sigma(excesses.iter().map(|us| us - usual)).unwrap_or_default();
    excesses.retain(|us| (us - usual).abs() <= HALF_A_BYTE_US.max(OUTLIER_SIGMAS * sigma));
    excesses
}

fn fit_grid<'a>(link: &Connection, events: impl Iterator<Item = &'a ObservedEvent>) -> Option<Drift> {
    let ties = grid_ties(link, events.filter(|event| event.is_anchor).map(|event| event.time));
    Drift::fit(&ties, RatePrior::UNKNOWN).filter(|_| ties.len() >= LEAST_ANCHORS)
}

/// Ties each anchor to its place on an even grid that starts at zero. Where the link's grid moved, this
/// one goes on from the first anchor after the move.
pub(crate) fn grid_ties(link: &Connection, anchors: impl Iterator<Item = Time>) -> Vec<Tie> {
    let mut ties: Vec<Tie> = Vec::new();
    for anchor in anchors {
        let Some(interval_s) = interval_s_at(link, anchor) else { continue };
        let Some(last) = ties.last() else {
            ties.push(Tie { own: Time::ZERO, reference: anchor });
            continue;
        };
        let gap_s = anchor.seconds_since(last.reference);
        let has_moved = link.history.iter().any(|change| {
            matches!(change.kind, ChangeKind::Interval | ChangeKind::TimeStep)
                && (last.reference..=anchor).contains(&change.time)
        });
        let on_grid_s = if has_moved { gap_s } else { (gap_s / interval_s).round() * interval_s };
        // Later subevents of a stream lie between the grid's points.
        let is_subevent =
            link.subevent_interval.is_some_and(|step| (gap_s - on_grid_s).abs() > step.as_secs_f64() / 2.0);
        if on_grid_s > 0.0 && !is_subevent {
            ties.push(Tie { own: last.own.plus_seconds(on_grid_s), reference: anchor });
        }
    }
    ties
}

/// On the input's clock, where the link's history tells.
fn interval_s_at(link: &Connection, time: Time) -> Option<f64> {
    let measured_s = link.measured_interval?.as_secs_f64();
    let Some(next) = link.history.iter().position(|change| change.kind == ChangeKind::Interval && change.time > time)
    else {
        return Some(measured_s);
    };
    let nominal = link.history[..next].iter().rev().find_map(|change| change.interval)?;
    Some(measured_s * nominal.div_duration_f64(link.interval?))
}
