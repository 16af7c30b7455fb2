//! How long a link's exchanges and subevents take, and whether they fit its interval.

use std::time::Duration;

use super::impossible;
use super::link::{Epoch, SimulatedLink};
use crate::ble::{Header, INTER_FRAME_SPACE};
use crate::error::Result;
use crate::track::LinkKind;

/// An event ends at least this long before the next one.
pub(super) const EVENT_MARGIN: Duration = Duration::from_micros(60);
/// A BIG control PDU with a map and a MIC.
const LONGEST_BIG_CONTROL_LEN: usize = 12;

/// From the start of an exchange to its end, with the central's and the peripheral's payload of these lengths.
pub(super) fn exchange_time(link: &SimulatedLink, epoch: &Epoch, payload_lens: [usize; 2]) -> Duration {
    let [first, second] = [0, 1].map(|side| epoch.phys[side].air_time(Header::MIN_LEN + payload_lens[side]));
    match link.plan.kind {
        LinkKind::Connection | LinkKind::Cis => first + epoch.frame_space + second + tone_time(link, epoch),
        _ => first,
    }
}

/// The peripheral's tone and its header byte. LE Coded has neither.
pub(super) fn tone_time(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    let phy = epoch.phys[1];
    if link.plan.tone.is_zero() || phy.is_coded() {
        return Duration::ZERO;
    }
    link.plan.tone + phy.air_time(1) - phy.air_time(0)
}

/// The time that a connection's event may take.
pub(super) fn event_room(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    let central = &link.plan.central;
    let reserved = if central.name.is_some() { central.slot.min(epoch.interval) } else { epoch.interval };
    reserved.saturating_sub(EVENT_MARGIN)
}

fn least_spacing(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    exchange_time(link, epoch, [link.payload_len; 2]) + INTER_FRAME_SPACE
}

/// From one of a group's packets to the next, whichever stream that belongs to.
fn packet_spacing(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    link.plan.subevent_spacing.unwrap_or_else(|| least_spacing(link, epoch))
}

/// From one subevent of a stream to its next: Sub_Interval.
pub(super) fn subevent_spacing(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    packet_spacing(link, epoch) * if link.plan.is_interleaved { link.plan.streams.into() } else { 1 }
}

/// From one stream of a group to the next: BIS_Spacing.
pub(super) fn stream_spacing(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    packet_spacing(link, epoch) * if link.plan.is_interleaved { 1 } else { link.plan.subevents.into() }
}

/// From a group's anchor to its control subevent.
pub(super) fn streams_time(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    packet_spacing(link, epoch) * u32::from(link.plan.subevents) * u32::from(link.plan.streams)
}

/// The same with room for the control subevent, in a group that has one.
pub(super) fn group_time(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    let has_control = !link.announcements.is_empty();
    let control = epoch.phys[0].air_time(Header::MIN_LEN + LONGEST_BIG_CONTROL_LEN) + INTER_FRAME_SPACE;
    streams_time(link, epoch) + control * has_control.into()
}

/// Refuses a connection or a stream whose events or subevents would run into each other.
pub(super) fn check_fit(link: &SimulatedLink) -> Result<()> {
    for epoch in &link.epochs {
        let (spacing, least) = (packet_spacing(link, epoch), least_spacing(link, epoch));
        if spacing < least {
            return Err(impossible(format!("subevents {spacing:?} apart overlap"), format!("allow {least:?}")));
        }
        match link.plan.kind {
            LinkKind::Connection => check_room(
                epoch,
                exchange_time(link, epoch, [0; 2]) + EVENT_MARGIN,
                event_room(link, epoch) + EVENT_MARGIN,
            ),
            _ => check_room(epoch, group_time(link, epoch), epoch.interval),
        }?;
    }
    Ok(())
}

pub(super) fn check_room(epoch: &Epoch, needed: Duration, room: Duration) -> Result<()> {
    if needed <= room {
        return Ok(());
    }
    let what = if room == epoch.interval { "the interval" } else { "its slot" };
    Err(impossible(
        format!("an event on {} takes {needed:?}, but {what} is {room:?}", epoch.phys[0]),
        "choose a longer interval, a faster PHY or less to send",
    ))
}
