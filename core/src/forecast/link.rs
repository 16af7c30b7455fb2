//! The accesses of one link.

use std::time::Duration;

use super::Access;
use crate::ble::{AccessAddress, Channel};
use crate::time::Time;
use crate::track::{Schedule, ScheduleStage, SubeventHop};

/// An expected anchor within this many seconds of the last one heard is that one.
const SAME_ANCHOR_S: f64 = 100e-6;

/// Which accesses are wanted.
#[derive(Clone, Copy)]
pub(super) struct AccessQuery {
    pub from: Time,
    pub until: Time,
    pub least_probability: f64,
    /// With this, each lasts so long that it is outlasted with no more than this probability.
    pub length_risk: Option<f64>,
}

/// Those after `from`, up to `until`, in order of time.
pub(super) fn accesses(
    address: AccessAddress,
    schedule: &Schedule,
    query: AccessQuery,
) -> impl Iterator<Item = Access> {
    let AccessQuery { from, until, .. } = query;
    let ends = schedule.stages.iter().skip(1).map(|next| next.first_event).chain([i64::MAX]);
    let events = schedule.stages.iter().zip(ends).flat_map(move |(stage, end)| {
        let first = stage.grid.event_at(from).max(stage.first_event);
        let end = end.min(schedule.end).min(stage.grid.event_at(until).saturating_add(2));
        (first..end).map(move |event| (stage, event))
    });
    events
        .flat_map(move |(stage, event)| of_event(address, schedule, stage, event, query))
        .filter(move |access| from < access.time && access.time <= until)
}

fn of_event(
    address: AccessAddress,
    schedule: &Schedule,
    stage: &ScheduleStage,
    event: i64,
    query: AccessQuery,
) -> Vec<Access> {
    let mut accesses = Vec::new();
    let happens = schedule.event_probability(stage, event);
    if happens < query.least_probability {
        return accesses;
    }
    let expected = stage.grid.expect(event);
    // Or the event that ends the input could be forecast as still to come.
    let was_heard = expected.time.seconds_since(schedule.last_anchor).abs() < SAME_ANCHOR_S;
    let anchor = if was_heard { schedule.last_anchor } else { expected.time };
    let sigma = Duration::try_from_secs_f64(expected.variance.sqrt()).unwrap_or(Duration::MAX);
    let durations = stage.lengths(event).flat_map(|lengths| {
        query
            .length_risk
            .map(|risk| lengths.at_risk(risk))
            .into_iter()
            .chain([lengths.duration(event - schedule.last_event)])
    });
    let duration = durations.max().unwrap_or_default();
    let moved = schedule.moved(stage, event, anchor);

    let subevents = schedule.subevents.as_ref();
    for subevent in 0..subevents.map_or(1, |subevents| subevents.len()) {
        let (start, attendance, shares) = match subevents.filter(|_| subevent > 0) {
            None => (anchor, 1.0, channel_shares(stage, event, &[(SubeventHop::Anchor, 1.0)], moved)),
            Some(subevents) => (
                anchor.plus_seconds(subevent as f64 * subevents.spacing()),
                subevents.attendance(subevent),
                channel_shares(stage, event, &subevents.hops(subevent), moved),
            ),
        };
        let mut add = |access_address: AccessAddress, time: Time, duration: Duration, happens: f64| {
            for (channel, share) in Channel::all().zip(shares) {
                let probability = (happens * share).min(1.0);
                if probability >= query.least_probability {
                    accesses.push(Access { time, duration, sigma, probability, channel, access_address });
                }
            }
        };
        add(address, start, duration, happens * attendance);
        if let Some((address, slots)) = &schedule.responses {
            for (slot, share) in slots.iter().filter(|(slot, _)| slot.subevent == subevent) {
                add(*address, start.plus_seconds(slot.delay), slot.duration, schedule.probability * share);
            }
        }
    }
    accesses
}

/// The probability of each channel, for a subevent that hops in one of these ways. A new map has `moved` it with
/// the first probability if it is on its unmapped channel, and with the second if not.
fn channel_shares(
    stage: &ScheduleStage,
    event: i64,
    hops: &[(SubeventHop, f64)],
    moved: [f64; 2],
) -> [f64; Channel::COUNT] {
    /// A way of hopping that is less probable than this is not worked out.
    const NEGLIGIBLE: f64 = 1e-5;

    let (predictor, mut shares) = (&stage.predictor, [0.0; Channel::COUNT]);
    for &(hop, weight) in hops.iter().filter(|(_, weight)| *weight > NEGLIGIBLE) {
        predictor.for_each_channel(event, hop, |channel, share| shares[usize::from(channel.index())] += weight * share);
    }
    let Some(map) = predictor.likeliest_map() else { return shares };
    let unmapped = predictor.unmapped_channel(event).filter(|_| hops[0].0 == SubeventHop::Anchor);
    let mut elsewhere = 0.0;
    for (channel, share) in Channel::all().zip(&mut shares).filter(|(_, share)| **share > 0.0) {
        let gone = *share * moved[usize::from(Some(channel) != unmapped)];
        elsewhere += gone;
        *share = if predictor.rests_on_prior(channel, *share) { 0.0 } else { *share - gone };
    }
    let possible = map.iter().filter(|&channel| !predictor.rests_on_prior(channel, 0.0));
    possible.for_each(|channel| shares[usize::from(channel.index())] += elsewhere / map.len() as f64);
    shares
}
