//! The settings of `--piconet`.

use super::link::set_radio;
use super::value::{COUNT, DECIBELS, PPM, Parsed, SCENE_TIME, ValueRange, each_setting};
use crate::classic::{ClassicChannel, ClassicChannelSet, FEWEST_USED_CHANNELS, SLOT};
use crate::simulate::{AfhPlan, PiconetPlan, PiconetTraffic};

const TRAFFIC: [(&str, PiconetTraffic); 5] = [
    ("call", PiconetTraffic::Call),
    ("music", PiconetTraffic::Music),
    ("sniff", PiconetTraffic::Sniff),
    ("inquiry", PiconetTraffic::Inquiry),
    ("paging", PiconetTraffic::Paging),
];

/// How many piconets `text` asks for, and their plan.
pub(super) fn piconet(text: &str) -> Parsed<(u32, PiconetPlan)> {
    let (first, settings) = text.split_once(',').unwrap_or((text, ""));
    let traffic = TRAFFIC.iter().find(|(name, _)| *name == first.trim());
    let &(_, traffic) = traffic.ok_or("it must begin with call, music, sniff, inquiry or paging")?;
    let (mut count, mut plan) = (1, PiconetPlan::carrying(traffic));
    each_setting(settings, |key, value| {
        let (is_change, epoch) = (plan.epochs.len() > 1, plan.epochs.len() - 1);
        let (since, hopping) = &mut plan.epochs[epoch];
        match (key, value) {
            ("at", _) => {
                let at = Some(SCENE_TIME.time(value)?).filter(|at| at > since).ok_or("changes go in order of time")?;
                let unchanged = hopping.clone();
                plan.epochs.push((at, unchanged));
            }
            ("map", _) => *hopping = map(value)?,
            ("end", "") if is_change => *hopping = AfhPlan::Silent,
            _ if is_change => return Err("after at= only map and end may follow".into()),
            ("start", _) => *since = SCENE_TIME.time(value)?,
            ("count", _) => count = COUNT.number(value)? as u32,
            _ => set(&mut plan, key, value)?,
        }
        Ok(())
    })?;
    if count > 1 && plan.address.is_some() {
        return Err("several piconets cannot have one address".into());
    }
    Ok((count, plan))
}

fn set(plan: &mut PiconetPlan, key: &str, value: &str) -> Parsed<()> {
    match (key, plan.traffic) {
        ("address", _) => {
            let address = u32::from_str_radix(value, 16).ok().filter(|_| value.len() == 8);
            plan.address = Some(address.ok_or("write the UAP and the LAP as eight hex digits")?);
        }
        ("interval", PiconetTraffic::Call | PiconetTraffic::Sniff) => {
            let (interval, pair) = (ValueRange::seconds(1.25e-3, 40.0).duration(value)?, 2 * SLOT);
            if interval.as_nanos() % pair.as_nanos() != 0 {
                return Err(format!("{value} is not a multiple of 1.25 ms"));
            }
            plan.interval_pairs = (interval.as_nanos() / pair.as_nanos()) as u32;
        }
        ("busy", PiconetTraffic::Music) => plan.busy = ValueRange::plain(0.0, 0.9).number(value)?,
        ("br", _) if value.is_empty() => plan.is_edr = false,
        ("ppm", _) => plan.clock_ppm = PPM.draw(value)?,
        ("central-level", _) => plan.radios[0].level_db = DECIBELS.draw(value)?,
        ("peripheral-level", _) => plan.radios[1].level_db = DECIBELS.draw(value)?,
        _ => plan.radios.iter_mut().try_for_each(|radio| set_radio(radio, key, value))?,
    }
    Ok(())
}

/// `off`, twenty hex digits, or a number of channels.
fn map(text: &str) -> Parsed<AfhPlan> {
    if text == "off" {
        return Ok(AfhPlan::Basic);
    }
    if text.len() != 20 || text.contains(['.', '/']) {
        return ValueRange::whole(FEWEST_USED_CHANNELS as u32, ClassicChannel::COUNT as u32)
            .draw(text)
            .map(AfhPlan::Used);
    }
    let bits = u128::from_str_radix(text, 16).map_err(|_| format!("{text:?} is not twenty hex digits"))?;
    let map = ClassicChannelSet::from_bits(bits);
    if map.bits() != bits || map.count() < FEWEST_USED_CHANNELS {
        return Err("a map holds at least 20 channels, all below 79".into());
    }
    Ok(AfhPlan::Exactly(map))
}
