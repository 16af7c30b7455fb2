//! From a plan to its links, with every value drawn.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rand::Rng;
use rand::seq::IndexedRandom;

use super::big::{stream_address, stream_crc_init};
use super::draw::{Random, Seed};
use super::link::{ControlPayloads, Epoch, SimulatedLink};
use super::periodic::{self, AUXILIARY_FRAME_SPACE};
use super::plan::{ChangePlan, INTERVAL_UNIT, LinkPlan, MapPlan, draw_interval};
use super::{changes, control, impossible, timing};
use crate::ble::{AccessAddress, Channel, CrcInit, Phy};
use crate::error::Result;
use crate::time::Time;
use crate::track::LinkKind;

/// The link that `plan` asks for or, for a broadcast group, each of its streams and any train with its BIGInfo.
pub(super) fn draw_links(plan: &LinkPlan, seed: Seed) -> Result<Vec<SimulatedLink>> {
    let link = draw_link(plan, seed)?;
    if plan.kind == LinkKind::PeriodicAdvertising {
        periodic::check_fit(&link)?;
    } else {
        timing::check_fit(&link)?;
    }
    if plan.kind != LinkKind::Bis {
        return Ok(vec![link]);
    }
    let group = Arc::new(link);
    let streams = (1..=plan.streams).map(|number| Ok(broadcast_stream(&group, number)));
    streams.chain(plan.train_interval.map(|interval| train_of(&group, interval))).collect()
}

fn draw_link(plan: &LinkPlan, seed: Seed) -> Result<SimulatedLink> {
    let random = &mut seed.named("parameters").random();
    let interval = draw_interval(&plan.interval_s, random);
    let phase = interval.mul_f64(random.random());
    let (first_event, map) = (plan.counter.draw_whole(random), plan.map.draw(plan.including, random));
    let phy = plan.phys.choose(random).copied().unwrap_or_default();
    let crc_init = plan.crc_init.unwrap_or(CrcInit::new(random.random()));
    let hop_increment = draw_hop_increment(plan, random)?;
    let first = Epoch {
        first_event,
        numbers_skipped: 0,
        first_anchor: plan.start.unwrap_or(Time::ZERO + phase),
        interval,
        clock_ppm: plan.clock_ppm.draw(random),
        map,
        phys: [phy, plan.peripheral_phy.unwrap_or(phy)],
        frame_space: plan.frame_space,
        subrate: plan.subrate,
        continuation: plan.continuation,
        base_event: first_event,
        is_update: false,
        is_flipped: plan.flip,
    };
    let mut link = SimulatedLink {
        plan: plan.clone(),
        seed,
        address: plan.address.unwrap_or_else(|| draw_address(plan, &mut seed.named("address").random())),
        crc_init,
        hop_increment,
        radios: [plan.radio.draw(random), plan.radio.draw(random)],
        payload_len: plan.payload_len.draw_whole(random) as usize,
        epochs: vec![first],
        end_event: u64::MAX,
        set_up: Vec::new(),
        announcements: BTreeMap::new(),
        group: None,
        stream: 0,
    };
    if let Some(channel) = plan.set_up_on {
        open_on(&mut link, channel, random)?;
    }
    changes::apply_all(&mut link, random)?;
    if link.epochs.iter().any(|epoch| epoch.continuation >= epoch.subrate) {
        return Err(impossible("continuation must be less than subrate", "raise subrate, or lower continuation"));
    }
    Ok(link)
}

fn open_on(link: &mut SimulatedLink, channel: Channel, random: &mut Random) -> Result<()> {
    let (set_up, first_anchor) = control::set_up(link, channel, random)?;
    link.set_up = set_up;
    link.epochs[0] = Epoch { first_event: 0, base_event: 0, first_anchor, ..link.epochs[0] };
    if link.plan.subrate > 1 {
        link.announcements.insert(0, ControlPayloads::Indication(control::subrate(link, &link.epochs[0])));
    }
    Ok(())
}

fn broadcast_stream(group: &Arc<SimulatedLink>, number: u8) -> SimulatedLink {
    let mut stream = SimulatedLink {
        seed: group.seed.named("stream").child(number.into()),
        address: stream_address(group.address, number),
        crc_init: stream_crc_init(group.crc_init, number),
        group: Some(group.clone()),
        stream: number,
        ..SimulatedLink::clone(group)
    };
    for epoch in &mut stream.epochs {
        epoch.first_anchor = epoch.first_anchor + timing::stream_spacing(group, epoch) * u32::from(number - 1);
    }
    stream
}

/// The periodic train of a group. It has the same clock and radio, and sends between the group's events.
fn train_of(group: &Arc<SimulatedLink>, interval: Duration) -> Result<SimulatedLink> {
    let first = &group.epochs[0];
    let is_multiple = |unit: Duration, of: Duration| of.as_nanos().is_multiple_of(unit.as_nanos());
    if !is_multiple(INTERVAL_UNIT, first.interval) || !is_multiple(first.interval, interval) {
        let remedy = "make interval a multiple of 1.25ms, and train a multiple of interval";
        return Err(impossible("BIGInfo cannot state that interval, or the train would run into the streams", remedy));
    }
    let own_change = |change: &ChangePlan| ChangePlan {
        at: change.at,
        every_s: change.every_s.clone(),
        until: change.until,
        map: change.train_map.clone(),
        announced: true,
        ..ChangePlan::default()
    };
    let lead = timing::group_time(group, first) + AUXILIARY_FRAME_SPACE;
    let plan = LinkPlan {
        interval_s: interval.as_secs_f64().into(),
        map: MapPlan::Exactly(first.map),
        phys: vec![if first.phys[0].is_coded() { Phy::CodedS8 } else { first.phys[0] }],
        clock_ppm: first.clock_ppm.into(),
        jitter: group.plan.jitter,
        start: Some(first.first_anchor + lead),
        is_advertised: group.plan.is_advertised,
        changes: group.plan.changes.iter().filter(|change| change.train_map.is_some()).map(own_change).collect(),
        ..LinkPlan::of_kind(LinkKind::PeriodicAdvertising)
    };
    let train = SimulatedLink {
        group: Some(group.clone()),
        radios: group.radios,
        ..draw_link(&plan, group.seed.named("train"))?
    };
    timing::check_room(first, lead + periodic::event_time(&train, &train.epochs[0]), first.interval)?;
    Ok(train)
}

fn draw_hop_increment(plan: &LinkPlan, random: &mut Random) -> Result<Option<u8>> {
    let (hop_increment, by_chance) = (plan.hop_increment.draw_whole(random) as u8, random.random_bool(0.4));
    let possible = plan.kind == LinkKind::Connection && !plan.set_up_on.is_some_and(Channel::is_data);
    if plan.csa == Some(1) && !possible {
        return Err(impossible("streams, periodic advertising and AUX_CONNECT_REQ never use CSA#1", "use csa=2"));
    }
    Ok(plan.csa.map_or(possible && by_chance, |csa| csa == 1).then_some(hop_increment))
}

fn draw_address(plan: &LinkPlan, random: &mut Random) -> AccessAddress {
    loop {
        let address = AccessAddress::new(random.random());
        let streams_allowed = || (1..=plan.streams).all(|n| stream_address(address, n).is_allowed_for_link());
        if address.is_allowed_for_coded_link() && (plan.kind != LinkKind::Bis || streams_allowed()) {
            return address;
        }
    }
}
