//! The settings of a link, and of its changes.

use super::value::{
    COUNT, DECIBELS, DELAY_SPREAD, PAYLOAD_LEN, PPM, PROBABILITY, Parsed, SCENE_TIME, ValueRange, each_setting, named,
    unknown_key,
};
use crate::ble::{Channel, ChannelSet};
use crate::simulate::{ChangePlan, LinkPlan, MapPlan, RadioPlan};
use crate::track::LinkKind;

const INTERVAL: ValueRange = ValueRange::seconds(375e-6, 4.0);
const SUBRATE: ValueRange = ValueRange::whole(1, 500);
const FREQUENCY_ERROR: ValueRange = ValueRange::hertz(-500e3, 500e3);
const CONTINUATION: ValueRange = ValueRange::whole(0, 499);
const FRAME_SPACE: ValueRange = ValueRange::seconds(0.0, 10e-3);

/// How many links `text` asks for, and their plan.
pub(super) fn link(text: &str, mut plan: LinkPlan) -> Parsed<(u32, LinkPlan)> {
    let mut count = 1;
    each_setting(text, |key, value| {
        let kind = plan.kind;
        match (key, plan.changes.last_mut()) {
            ("at", _) => plan.changes.push(ChangePlan { at: SCENE_TIME.time(value)?, ..ChangePlan::default() }),
            (_, Some(change)) => set_change(change, kind, key, value)?,
            ("count", None) => count = COUNT.number(value)? as u32,
            (_, None) => set_link(&mut plan, key, value)?,
        }
        Ok(())
    })?;
    if count > 1 && plan.address.is_some() {
        return Err("several links cannot have one address".into());
    }
    if plan.changes.iter().any(|change| change.every_s.is_some() != (change.until > change.at)) {
        return Err("a change that repeats needs both every= and a later until=".into());
    }
    let has_train = plan.train_interval.is_some();
    if plan.kind == LinkKind::Bis
        && !has_train
        && (plan.is_advertised || plan.changes.iter().any(|c| c.train_map.is_some()))
    {
        return Err(
            "advertised and train-map are about the group's train, so give its interval, as in train=60ms".into()
        );
    } else if has_train && plan.changes.iter().any(|change| change.clock_ppm.is_some() || change.slip != 0) {
        return Err("a group with a train cannot step or slip".into());
    }
    plan.changes.sort_by_key(|change| change.at);
    Ok((count, plan))
}

fn set_link(plan: &mut LinkPlan, key: &str, value: &str) -> Parsed<()> {
    let connection = plan.kind == LinkKind::Connection;
    let isochronous = matches!(plan.kind, LinkKind::Cis | LinkKind::Bis);
    let (periodic, bis) = (plan.kind == LinkKind::PeriodicAdvertising, plan.kind == LinkKind::Bis);
    let span = |least_s, most_s| ValueRange::seconds(least_s, most_s).duration(value);
    let flag = || if value.is_empty() { Ok(true) } else { Err("it takes no value".to_owned()) };
    match key {
        "address" => plan.address = Some(named(value)?),
        "crc-init" => plan.crc_init = Some(named(value)?),
        "csa" => plan.csa = Some(ValueRange::whole(1, 2).number(value)? as u8),
        "interval" => plan.interval_s = INTERVAL.draw(value)?,
        "map" => plan.map = map(value)?,
        "including" => plan.including = data_channels(value)?,
        "phy" => plan.phys = value.split('/').map(named).collect::<Parsed<_>>()?,
        "payload" => plan.payload_len = PAYLOAD_LEN.draw(value)?,
        "counter" => plan.counter = ValueRange::whole(0, u16::MAX.into()).draw(value)?,
        "ppm" => plan.clock_ppm = PPM.draw(value)?,
        "jitter" => plan.jitter = ValueRange::seconds(0.0, 16e-6).duration(value)?,
        "start" => plan.start = Some(SCENE_TIME.time(value)?),
        "hop" if connection => plan.hop_increment = ValueRange::whole(5, 16).draw(value)?,
        "busy" if connection => plan.busy = PROBABILITY.number(value)?,
        "latency" if connection => plan.latency = ValueRange::whole(0, 499).number(value)? as u16,
        "subrate" if connection => plan.subrate = SUBRATE.number(value)? as u16,
        "cte" if connection => plan.tone = ValueRange::seconds(16e-6, 160e-6).duration(value)?,
        "setup" if connection => plan.set_up_on = Some(named(value)?),
        "continuation" if connection => plan.continuation = CONTINUATION.number(value)? as u16,
        "peripheral-phy" if connection => plan.peripheral_phy = Some(named(value)?),
        "frame-space" if connection || plan.kind == LinkKind::Cis => plan.frame_space = FRAME_SPACE.duration(value)?,
        "flip" if connection => plan.flip = flag()?,
        "reserved-bit" if connection => plan.reserved_bits |= 1 << ValueRange::whole(6, 7).number(value)? as u8,
        "skip" if connection => plan.skip = PROBABILITY.number(value)?,
        "transfer" if connection => plan.transfers.length_s = SCENE_TIME.draw(value)?,
        "transfer-every" if connection => plan.transfers.every = span(1e-3, 86_400.0)?,
        "fill" if connection => plan.transfers.fill = PROBABILITY.number(value)?,
        "central" if connection => plan.central.name = Some(value.to_owned()),
        "priority" if connection => plan.central.priority = ValueRange::whole(0, 255).number(value)? as u8,
        "slot" if connection => plan.central.slot = INTERVAL.duration(value)?,
        "chain" if periodic => plan.chain = ValueRange::whole(0, 16).number(value)? as u8,
        "advertised" if periodic || bis => plan.is_advertised = flag()?,
        "subevents" if periodic => plan.subevents = ValueRange::whole(1, 128).number(value)? as u8,
        "slots" if periodic => plan.responses.slots = ValueRange::whole(0, 255).number(value)? as u8,
        "slot-delay" if periodic => plan.responses.delay = span(1.25e-3, 1.0)?,
        "slot-spacing" if periodic => plan.responses.spacing = span(250e-6, 1.0)?,
        "responses" if periodic => plan.responses.share = PROBABILITY.number(value)?,
        "interleaved" if bis => plan.is_interleaved = flag()?,
        "encrypted" if bis => plan.is_encrypted = flag()?,
        "train" if bis => plan.train_interval = Some(span(7.5e-3, 4.0)?),
        "subevents" if isochronous => plan.subevents = ValueRange::whole(1, 31).number(value)? as u8,
        "spacing" if isochronous || periodic => {
            plan.subevent_spacing = Some(ValueRange::seconds(0.0, 1.0).duration(value)?)
        }
        "streams" if bis => plan.streams = ValueRange::whole(1, 31).number(value)? as u8,
        _ => set_radio(&mut plan.radio, key, value)?,
    }
    Ok(())
}

fn set_change(change: &mut ChangePlan, kind: LinkKind, key: &str, value: &str) -> Parsed<()> {
    let connection = kind == LinkKind::Connection;
    match (key, value) {
        ("map", _) => change.map = Some(map(value)?),
        ("drop", _) => change.map_edit.drop = data_channels(value)?,
        ("restore", _) => change.map_edit.restore = data_channels(value)?,
        ("toggle", _) => change.map_edit.toggle = Some(ValueRange::whole(1, 37).draw(value)?),
        ("ppm", _) => change.clock_ppm = Some(PPM.draw(value)?),
        ("slip", _) => change.slip = value.parse::<i8>().map_err(|_| "give -128 to 127 whole intervals")?.into(),
        ("every", _) => change.every_s = Some(ValueRange::seconds(1e-3, 86_400.0).draw(value)?),
        ("until", _) => change.until = SCENE_TIME.time(value)?,
        ("end", "") => change.end = true,
        ("announced", "") if kind != LinkKind::Cis => change.announced = true,
        ("train-map", _) if kind == LinkKind::Bis => change.train_map = Some(map(value)?),
        ("interval", _) if connection => change.interval_s = Some(INTERVAL.draw(value)?),
        ("rate-ind", "") if connection => change.by_rate_ind = true,
        ("phy", _) if connection => change.phys = [Some(named(value)?); 2],
        ("central-phy", _) if connection => change.phys[0] = Some(named(value)?),
        ("peripheral-phy", _) if connection => change.phys[1] = Some(named(value)?),
        ("subrate", _) if connection => change.subrate = Some(SUBRATE.number(value)? as u16),
        ("continuation", _) if connection => change.continuation = Some(CONTINUATION.number(value)? as u16),
        ("frame-space", _) if connection => change.frame_space = Some(FRAME_SPACE.duration(value)?),
        ("flip", "") if connection => change.flip = true,
        _ => return Err("after at=, this kind of link has no such change; `hopcast simulate --help` lists them".into()),
    }
    Ok(())
}

pub(super) fn set_radio(radio: &mut RadioPlan, key: &str, value: &str) -> Parsed<()> {
    match key {
        "level" => radio.level_db = DECIBELS.draw(value)?,
        "offset" => radio.offset_hz = FREQUENCY_ERROR.draw(value)?,
        "drift" => radio.drift_hz = FREQUENCY_ERROR.draw(value)?,
        "index" => radio.index = ValueRange::plain(0.1, 1.0).draw(value)?,
        "symbol-ppm" => radio.symbol_ppm = PPM.draw(value)?,
        "delay-spread" => radio.delay_spread_s = DELAY_SPREAD.number(value)?,
        _ => return unknown_key(),
    }
    Ok(())
}

/// Such as `8/22`.
fn data_channels(text: &str) -> Parsed<ChannelSet> {
    let channel = |text| {
        Some(named::<Channel>(text)?).filter(|channel| channel.is_data()).ok_or(format!("{text} is not a data channel"))
    };
    text.split('/').map(channel).collect()
}

/// Ten hex digits, or a number of channels.
fn map(text: &str) -> Parsed<MapPlan> {
    if text.len() != 10 || text.contains(['.', '/']) {
        return ValueRange::whole(2, 37).draw(text).map(MapPlan::Used);
    }
    let map: ChannelSet = named(text)?;
    if map.len() < 2 || !(map - ChannelSet::DATA).is_empty() {
        return Err("a map holds at least two channels, all below 37".into());
    }
    Ok(MapPlan::Exactly(map))
}
