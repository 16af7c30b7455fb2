//! The options that add radios other than Bluetooth.

use super::value::{DECIBELS, PPM, PROBABILITY, Parsed, SCENE_TIME, ValueRange, each_setting, unknown_key};
use crate::simulate::{Draw, EmitterPlan, EmitterTraffic, Modulation};
use crate::time::Time;

const WIFI_CHANNEL: ValueRange = ValueRange::whole(1, 14);
const IEEE_802_15_4_CHANNEL: ValueRange = ValueRange::whole(11, 26);
const FREQUENCY: ValueRange = ValueRange::hertz(2.4e9, 2.5e9);
const FRAMES_PER_SECOND: ValueRange = ValueRange::plain(0.0, 100_000.0);
/// A beacon may wait this many seconds for a data frame and its acknowledgement.
const LONGEST_WAIT_S: f64 = 2e-3;

#[derive(clap::Args)]
#[command(next_help_heading = "The air")]
pub(super) struct EmitterArgs {
    /// Add a Wi-Fi access point, with beacons that wait for its data, such as channel=6,networks=2,frames=50
    #[arg(long, value_name = "SETTINGS", num_args = 0..=1, default_missing_value = "")]
    access_point: Vec<String>,
    /// Add an 802.15.4 network that hops by TSCH, such as slotframe=7,cells=0/3,sequence=15/25/26/20
    #[arg(long, value_name = "SETTINGS", num_args = 0..=1, default_missing_value = "")]
    tsch: Vec<String>,
    /// Add an 802.15.4 network that sends at random, such as channel=20,frames=10
    #[arg(long, value_name = "SETTINGS", num_args = 0..=1, default_missing_value = "")]
    zigbee: Vec<String>,
    /// Add a microwave oven
    #[arg(long, value_name = "SETTINGS", num_args = 0..=1, default_missing_value = "")]
    oven: Vec<String>,
    /// Add a transmitter that repeats, such as period=8ms,length=200us,frequency=2444M
    #[arg(long, value_name = "SETTINGS", num_args = 0..=1, default_missing_value = "")]
    repeater: Vec<String>,
}

impl EmitterArgs {
    /// Each emitter's option, its settings, and what they describe.
    pub fn plans(&self) -> impl Iterator<Item = (&'static str, &str, Parsed<EmitterPlan>)> {
        use EmitterTraffic::*;
        let (beacon_s, beacon) = (Draw::Between(1.8e-3, 3.4e-3), Modulation::Dsss);
        let access_point =
            AccessPoint { channel: 6, interval_s: 0.1024, networks: 1, beacon_s, beacon, per_second: 25.0 };
        let tsch = Tsch { slot_s: 0.01, slotframe: 7, cells: vec![0], sequence: vec![15, 25, 26, 20], busy: 0.9 };
        let repeater = Repeater { period_s: 8e-3, length_s: 200e-6, frequency_hz: 2444e6, jitter_s: 0.0, busy: 1.0 };
        let typical = [
            ("access-point", &self.access_point, access_point),
            ("tsch", &self.tsch, tsch),
            ("zigbee", &self.zigbee, Csma { channel: 20, per_second: 10.0 }),
            ("oven", &self.oven, Oven { mains_hz: 50.0, frequency_hz: 2448e6, sweep_hz: 3e6 }),
            ("repeater", &self.repeater, repeater),
        ];
        typical.into_iter().flat_map(|(option, texts, traffic)| {
            texts.iter().map(move |text| (option, text.as_str(), emitter(text, traffic.clone())))
        })
    }
}

fn emitter(text: &str, traffic: EmitterTraffic) -> Parsed<EmitterPlan> {
    let (level_db, clock_ppm) = (Draw::Between(18.0, 28.0), Draw::within(20.0));
    let mut plan = EmitterPlan { traffic, level_db, clock_ppm, on_air: Time::ZERO..Time::MAX };
    each_setting(text, |key, value| {
        match key {
            "level" => plan.level_db = DECIBELS.draw(value)?,
            "ppm" => plan.clock_ppm = PPM.draw(value)?,
            "start" => plan.on_air.start = SCENE_TIME.time(value)?,
            "end" => plan.on_air.end = SCENE_TIME.time(value)?,
            _ => set_traffic(&mut plan.traffic, key, value)?,
        }
        Ok(())
    })?;
    check(&plan.traffic).map(|()| plan)
}

fn set_traffic(traffic: &mut EmitterTraffic, key: &str, value: &str) -> Parsed<()> {
    use EmitterTraffic::*;
    let seconds = |least, most| ValueRange::seconds(least, most).number(value);
    let each = |range: ValueRange| value.split('/').map(|text| range.number(text)).collect::<Parsed<Vec<_>>>();
    match (traffic, key) {
        (AccessPoint { channel, .. }, "channel") => *channel = WIFI_CHANNEL.number(value)? as u8,
        (AccessPoint { interval_s, .. }, "interval") => *interval_s = seconds(15e-3, 1.0)?,
        (AccessPoint { networks, .. }, "networks") => *networks = ValueRange::whole(0, 16).number(value)? as u32,
        (AccessPoint { beacon_s, .. }, "length") => *beacon_s = ValueRange::seconds(40e-6, 10e-3).draw(value)?,
        (AccessPoint { beacon, .. }, "ofdm") => *beacon = Modulation::Ofdm,
        (AccessPoint { per_second, .. } | Csma { per_second, .. }, "frames") => {
            *per_second = FRAMES_PER_SECOND.number(value)?.abs();
        }
        (Tsch { slot_s, .. }, "slot") => *slot_s = seconds(10e-3, 0.1)?,
        (Tsch { slotframe, .. }, "slotframe") => *slotframe = ValueRange::whole(1, 1000).number(value)? as u32,
        (Tsch { cells, .. }, "cells") => *cells = each(ValueRange::whole(0, 999))?.iter().map(|&n| n as u32).collect(),
        (Tsch { sequence, .. }, "sequence") => {
            *sequence = each(IEEE_802_15_4_CHANNEL)?.iter().map(|&n| n as u8).collect()
        }
        (Tsch { busy, .. } | Repeater { busy, .. }, "busy") => *busy = PROBABILITY.number(value)?,
        (Csma { channel, .. }, "channel") => *channel = IEEE_802_15_4_CHANNEL.number(value)? as u8,
        (Oven { mains_hz, .. }, "mains") => *mains_hz = ValueRange::hertz(45.0, 130.0).number(value)?,
        (Oven { sweep_hz, .. }, "sweep") => *sweep_hz = ValueRange::hertz(1e3, 40e6).number(value)?,
        (Oven { frequency_hz, .. } | Repeater { frequency_hz, .. }, "frequency") => {
            *frequency_hz = FREQUENCY.number(value)?
        }
        (Repeater { period_s, .. }, "period") => *period_s = seconds(200e-6, 60.0)?,
        (Repeater { length_s, .. }, "length") => *length_s = seconds(40e-6, 0.1)?,
        (Repeater { jitter_s, .. }, "jitter") => *jitter_s = seconds(0.0, 60.0)?,
        _ => return unknown_key(),
    }
    Ok(())
}

fn check(traffic: &EmitterTraffic) -> Parsed<()> {
    match traffic {
        EmitterTraffic::AccessPoint { interval_s, networks, beacon_s, .. }
            if f64::from(*networks) * (beacon_s.largest() + LONGEST_WAIT_S) > interval_s / 2.0 =>
        {
            Err("its beacons would fill over half of the interval".into())
        }
        EmitterTraffic::Tsch { slotframe, cells, .. } if cells.iter().any(|cell| cell >= slotframe) => {
            Err(format!("a slotframe of {slotframe} has the cells 0 to {}", slotframe - 1))
        }
        EmitterTraffic::Repeater { period_s, length_s, jitter_s, .. } if length_s + jitter_s > *period_s => {
            Err("its length and jitter must fit in its period".into())
        }
        _ => Ok(()),
    }
}
