//! The accesses of one link.

use std::time::Duration;

use super::Access;
use crate::ble::{AccessAddress, Channel};
use crate::time::Time;
use crate::track::{Schedule, ScheduleStage};

/// An expected anchor this close to the last one heard is that one.
const SAME_ANCHOR_S: f64 = 100e-6;

/// Those after `from`, up to `until`, in order of time.
pub(super) fn accesses(
    address: AccessAddress,
    schedule: &Schedule,
    from: Time,
    until: Time,
    least_probability: f64,
) -> impl Iterator<Item = Access> {
    let ends = schedule.stages.iter().skip(1).map(|next| next.first_event).chain([i64::MAX]);
    let events = schedule.stages.iter().zip(ends).flat_map(move |(stage, end)| {
        let first = stage.grid.event_at(from).max(stage.first_event);
        (first..end.min(stage.grid.event_at(until).saturating_add(2))).map(move |event| (stage, event))
    });
    events
        .filter(|&(_, event)| schedule.subrating.attendance(event) > 0.0)
        .flat_map(move |(stage, event)| of_event(address, schedule, stage, event, least_probability))
        .filter(move |access| from < access.time && access.time <= until)
}

fn of_event(
    access_address: AccessAddress,
    schedule: &Schedule,
    stage: &ScheduleStage,
    event: i64,
    least_probability: f64,
) -> Vec<Access> {
    let expected = stage.grid.expect(event);
    // Or the event that ends the input could be forecast as still to come.
    let was_heard = expected.time.seconds_since(schedule.last_anchor).abs() < SAME_ANCHOR_S;
    let anchor = if was_heard { schedule.last_anchor } else { expected.time };
    let sigma = Duration::try_from_secs_f64(expected.variance.sqrt()).unwrap_or(Duration::MAX);

    let mut accesses = Vec::new();
    for subevent in 0..schedule.subevents.map_or(1, |subevents| subevents.len()) {
        let (delay, attendance) = schedule
            .subevents
            .map_or((0.0, 1.0), |subevents| (subevent as f64 * subevents.spacing(), subevents.attendance(subevent)));
        let mut shares = [0.0; Channel::COUNT];
        stage
            .predictor
            .for_each_channel(event, subevent, |channel, share| shares[usize::from(channel.index())] += share);
        let happens = schedule.trust * schedule.subrating.attendance(event) * attendance;
        for (channel, share) in Channel::all().zip(shares) {
            let probability = (happens * share).min(1.0);
            if probability >= least_probability && !stage.predictor.is_guess(channel, share) {
                let time = anchor.plus_seconds(delay);
                accesses.push(Access {
                    time,
                    duration: schedule.duration,
                    sigma,
                    probability,
                    channel,
                    access_address,
                });
            }
        }
    }
    accesses
}
