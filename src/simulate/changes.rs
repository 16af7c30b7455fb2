//! A link's changes: the epoch that each begins, and the PDUs that announce it.

use std::time::Duration;

use rand::Rng;

use super::draw::Random;
use super::link::{ControlPayloads, Epoch, SimulatedLink};
use super::plan::{ChangePlan, INTERVAL_UNIT, draw_interval};
use super::{big, control, periodic};
use crate::error::{Error, ErrorKind, Result};
use crate::time::Time;
use crate::track::LinkKind;

/// A change is announced at least this many of the peripheral's events before its instant.
const NOTICE_EVENTS: u64 = 6;
/// Of one link, repeats included. Each takes about 150 bytes.
const MAX_CHANGES: usize = 100_000;

/// Makes the changes of the link's plan, in order of time.
pub(super) fn apply_all(link: &mut SimulatedLink, random: &mut Random) -> Result<()> {
    let (plans, repeats) = (link.plan.changes.clone(), &mut link.seed.named("repeats").random());
    let mut changes: Vec<(Time, &ChangePlan)> = Vec::new();
    for plan in &plans {
        let next = |time: &Time| {
            Some(time.plus_seconds(plan.every_s.as_ref()?.draw(repeats))).filter(|&next| next <= plan.until)
        };
        changes.extend(std::iter::successors(Some(plan.at), next).take(MAX_CHANGES + 1).map(|time| (time, plan)));
        if changes.len() > MAX_CHANGES {
            let cause = format!("a link changes at most {MAX_CHANGES} times");
            return Err(Error::new(ErrorKind::Limit, cause, "give a longer every= or an earlier until="));
        }
    }
    changes.sort_by_key(|&(time, _)| time);
    changes.into_iter().for_each(|(time, change)| apply(link, time, change, random));
    Ok(())
}

fn apply(link: &mut SimulatedLink, time: Time, change: &ChangePlan, random: &mut Random) {
    let old = link.epochs[link.epochs.len() - 1];
    let passed = (time.seconds_since(old.first_anchor) / old.period_s()).ceil() as u64;
    let mut instant = old.first_event + passed.max(1);
    if change.end {
        link.end_event = link.end_event.min(instant);
        match link.plan.kind {
            LinkKind::Connection if change.announced => {
                let payload = ControlPayloads::Indication(control::TERMINATE.to_vec());
                link.announcements.insert(link.last_attended(&old, instant - 1), payload);
            }
            LinkKind::Bis => broadcast(link, instant, big::terminate_ind(instant), change, random),
            _ => {}
        }
        return;
    }
    // These have no instant. They hold from the event after the one that settles them.
    if change.interval_s.is_none()
        && !change.by_rate_ind
        && (change.subrate.or(change.continuation).is_some() || change.frame_space.is_some())
    {
        instant = (link.last_attended(&old, instant - 1) + 1).max(old.first_event + 1);
    }
    let (new, window_offset) = next_epoch(link, &old, instant, change, random);
    link.epochs.push(new);
    match link.plan.kind {
        LinkKind::Connection => announce_on_connection(link, &old, &new, window_offset, change, random),
        LinkKind::Bis if new.map != old.map => {
            broadcast(link, instant, big::channel_map_ind(new.map, new.first_event), change, random);
        }
        LinkKind::PeriodicAdvertising if new.map != old.map && change.announced => {
            broadcast(link, instant, periodic::channel_map_update(new.map, new.first_event), change, random);
        }
        _ => {}
    }
}

/// Also gives the offset of its transmit window.
fn next_epoch(
    link: &SimulatedLink,
    old: &Epoch,
    instant: u64,
    change: &ChangePlan,
    random: &mut Random,
) -> (Epoch, Duration) {
    let interval = change.interval_s.as_ref().map_or(old.interval, |plan| draw_interval(plan, random));
    let map = change.map.as_ref().map_or(old.map, |plan| plan.draw(link.plan.including, random));
    let numbers_skipped = change.slip.min(0).unsigned_abs().into();
    let mut new = Epoch {
        first_event: instant + numbers_skipped,
        numbers_skipped,
        first_anchor: old.anchor(instant + u64::from(change.slip.max(0).unsigned_abs())),
        interval,
        clock_ppm: change.clock_ppm.as_ref().map_or(old.clock_ppm, |plan| plan.draw(random)),
        map: change.map_edit.apply(map, link.plan.including, random),
        phys: [0, 1].map(|side| change.phys[side].unwrap_or(old.phys[side])),
        frame_space: change.frame_space.unwrap_or(old.frame_space),
        subrate: change.subrate.unwrap_or(old.subrate),
        continuation: old.continuation,
        base_event: old.base_event,
        is_update: interval != old.interval || change.by_rate_ind,
        is_flipped: old.is_flipped != change.flip,
    };
    let mut window_offset = Duration::ZERO;
    if new.is_update {
        let by_rate_ind = uses_rate_ind(&new, change);
        window_offset = control::draw_window_offset(interval, random);
        let into_window = if by_rate_ind { 0.0 } else { random.random() };
        new.first_anchor = new.first_anchor + window_offset + INTERVAL_UNIT.mul_f64(into_window);
        // LL_CONNECTION_UPDATE_IND ends subrating, and LL_CONNECTION_RATE_IND counts it from its instant.
        if !by_rate_ind {
            new.subrate = 1;
        } else if new.subrate > 1 {
            new.base_event = new.first_event;
        }
    }
    new.continuation = change.continuation.unwrap_or(old.continuation.min(new.subrate - 1));
    (new, window_offset)
}

fn uses_rate_ind(new: &Epoch, change: &ChangePlan) -> bool {
    change.by_rate_ind || change.subrate.or(change.continuation).is_some() || !control::is_usual(new.interval)
}

fn announce_on_connection(
    link: &mut SimulatedLink,
    old: &Epoch,
    new: &Epoch,
    window_offset: Duration,
    change: &ChangePlan,
    random: &mut Random,
) {
    let (instant, stride) = (new.first_event - new.numbers_skipped, link.stride(old));
    let mut as_sent = |payload: Vec<u8>| if change.announced { payload } else { control::encrypted(&payload, random) };
    let with_instant = control::updates(link, old, new, window_offset, uses_rate_ind(new, change));
    let with_instant: Vec<_> = with_instant.into_iter().map(&mut as_sent).collect();

    // The last goes in the last event before the change, and the others in those before it.
    let mut settling = Vec::new();
    if new.frame_space != old.frame_space {
        let [request, response] = control::frame_space(new.frame_space).map(&mut as_sent);
        settling.extend([ControlPayloads::Indication(request), ControlPayloads::Response(response)]);
    }
    if !new.is_update && (new.subrate, new.continuation) != (old.subrate, old.continuation) {
        settling.push(ControlPayloads::Indication(as_sent(control::subrate(link, new))));
    }
    let last = link.last_attended(old, instant - 1);
    let earlier = std::iter::successors(Some(last), |event| event.checked_sub(stride));
    link.announcements.extend(earlier.zip(settling.into_iter().rev()));

    let earliest = link.last_attended(old, instant.saturating_sub(NOTICE_EVENTS * stride));
    for payload in with_instant {
        let mut events = (earliest..instant).step_by(stride as usize);
        if let Some(event) = events.find(|event| !link.announcements.contains_key(event)) {
            link.announcements.insert(event, ControlPayloads::Indication(payload));
        }
    }
}

/// Repeats `payload` in the events before `instant`. A group without a train sends only what is to be readable.
fn broadcast(link: &mut SimulatedLink, instant: u64, payload: Vec<u8>, change: &ChangePlan, random: &mut Random) {
    if !change.announced && link.plan.train_interval.is_none() {
        return;
    }
    let payload =
        if change.announced && !link.plan.is_encrypted { payload } else { control::encrypted(&payload, random) };
    for event in instant.saturating_sub(big::REPEATS).max(link.epochs[0].first_event)..instant {
        link.announcements.insert(event, ControlPayloads::Indication(payload.clone()));
    }
}
