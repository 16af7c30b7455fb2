//! The options that say what is on the air.

use super::emitters::EmitterArgs;
use super::link::{link, set_radio};
use super::piconet::piconet;
use super::value::{
    COUNT, DECIBELS, DELAY_SPREAD, PAYLOAD_LEN, Parsed, SCENE_TIME, ValueRange, each_setting, named, unknown_key,
};
use crate::error::{Error, ErrorKind, Result};
use crate::simulate::{Background, Draw, LinkPlan, RadioPlan, Scene, TrainPlan};
use crate::track::LinkKind;

const BURSTS_PER_SECOND: ValueRange = ValueRange::plain(0.0, 100_000.0);

/// What a scene holds if nothing is asked for.
const DEFAULT_CONNECTIONS: u32 = 4;
const DEFAULT_ADVERTISERS: u32 = 3;
const DEFAULT_NEIGHBOUR_LEVEL_DB: f64 = 37.0;

#[derive(clap::Args)]
#[command(next_help_heading = "The air")]
pub(super) struct AirArgs {
    /// Decides all that is left to chance. The same seed and air options give the same air
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// Add this many random connections [default: 4, if the air would be empty]
    #[arg(long, value_name = "N", value_parser = |text: &str| COUNT.number(text))]
    connections: Option<f64>,
    /// Add a connection, such as csa=2,interval=7.5ms,map=12; may be repeated
    #[arg(long, value_name = "SETTINGS")]
    connection: Vec<String>,
    /// Add periodic advertising
    #[arg(long, value_name = "SETTINGS", num_args = 0..=1, default_missing_value = "")]
    periodic: Vec<String>,
    /// Add a connected isochronous stream
    #[arg(long, value_name = "SETTINGS", num_args = 0..=1, default_missing_value = "")]
    cis: Vec<String>,
    /// Add a group of broadcast isochronous streams
    #[arg(long, value_name = "SETTINGS", num_args = 0..=1, default_missing_value = "")]
    bis: Vec<String>,
    /// Add packets that never overlap, each from a new transmitter; trains follow each other
    #[arg(long, value_name = "SETTINGS", num_args = 0..=1, default_missing_value = "")]
    train: Vec<String>,
    /// Add this many advertisers [default: 3, if the air would be empty]
    #[arg(long, value_name = "N", value_parser = |text: &str| COUNT.number(text))]
    advertisers: Option<f64>,
    /// Wi-Fi frames a second, over channels 1, 6 and 11
    #[arg(long, value_name = "N", value_parser = |text: &str| BURSTS_PER_SECOND.number(text))]
    wifi: Option<f64>,
    /// Bluetooth BR packets a second, over the whole band
    #[arg(long, value_name = "N", value_parser = |text: &str| BURSTS_PER_SECOND.number(text))]
    classic: Option<f64>,
    /// Add a Bluetooth Classic piconet, such as call,map=57 or music,map=off; may be repeated
    #[arg(long, value_name = "SETTINGS")]
    piconet: Vec<String>,
    /// Add a continuous GFSK transmitter, such as frequency=2442M,level=37
    #[arg(long, value_name = "SETTINGS", value_parser = neighbour)]
    neighbour: Vec<Background>,
    /// The level of every BLE transmitter without its own, in dB over the noise in 1 MHz [default: 20..35]
    #[arg(long, visible_alias = "snr", value_name = "DB", allow_hyphen_values = true)]
    #[arg(value_parser = |text: &str| DECIBELS.draw(text))]
    level: Option<Draw>,
    /// Give every BLE transmitter echoes with this mean delay, such as 200ns. Only IQ shows them
    #[arg(long, value_name = "TIME", value_parser = |text: &str| DELAY_SPREAD.number(text))]
    delay_spread: Option<f64>,
    #[command(flatten)]
    emitters: EmitterArgs,
}

impl AirArgs {
    pub fn scene(&self) -> Result<Scene> {
        let mut radio = RadioPlan { delay_spread_s: self.delay_spread.unwrap_or(0.0), ..RadioPlan::default() };
        radio.level_db = self.level.clone().unwrap_or(radio.level_db);
        let mut scene = Scene::new(self.seed);
        for (count, plan) in self.links(&radio)? {
            (0..count).try_for_each(|_| scene.add_links(&plan))?;
        }
        for text in &self.piconet {
            let (count, plan) = piconet(text).map_err(|cause| refusal("piconet", text, cause))?;
            (0..count).try_for_each(|_| scene.add_piconet(&plan))?;
        }
        for text in &self.train {
            scene.add_train(train(text, &radio).map_err(|cause| refusal("train", text, cause))?);
        }
        let advertisers = (0..self.count(self.advertisers, DEFAULT_ADVERTISERS)).map(|_| radio.clone());
        let wifi = self.wifi.filter(|&rate| rate > 0.0).map(|per_second| Background::Wifi { per_second });
        let classic = self.classic.filter(|&rate| rate > 0.0).map(|per_second| Background::Classic { per_second });
        let mut background =
            advertisers.map(Background::Advertiser).chain(wifi).chain(classic).chain(self.neighbour.iter().cloned());
        background.try_for_each(|source| scene.add_background(source))?;
        for (option, text, plan) in self.emitters.plans() {
            scene.add_background(Background::Emitter(plan.map_err(|cause| refusal(option, text, cause))?))?;
        }
        Ok(scene)
    }

    fn described_links(&self) -> [(&str, LinkKind, &[String]); 4] {
        [
            ("connection", LinkKind::Connection, &self.connection),
            ("periodic", LinkKind::PeriodicAdvertising, &self.periodic),
            ("cis", LinkKind::Cis, &self.cis),
            ("bis", LinkKind::Bis, &self.bis),
        ]
    }

    fn links(&self, radio: &RadioPlan) -> Result<Vec<(u32, LinkPlan)>> {
        let typical = |kind| LinkPlan { radio: radio.clone(), ..LinkPlan::of_kind(kind) };
        let mut links = Vec::new();
        for (option, kind, texts) in self.described_links() {
            for text in texts {
                links.push(link(text, typical(kind)).map_err(|cause| refusal(option, text, cause))?);
            }
        }
        links.push((self.count(self.connections, DEFAULT_CONNECTIONS), typical(LinkKind::Connection)));
        Ok(links)
    }

    fn count(&self, given: Option<f64>, default: u32) -> u32 {
        let empty = [self.connections, self.advertisers, self.wifi, self.classic].iter().all(Option::is_none)
            && self.described_links().iter().all(|(_, _, texts)| texts.is_empty())
            && self.train.is_empty()
            && self.piconet.is_empty()
            && self.neighbour.is_empty()
            && self.emitters.plans().next().is_none();
        given.map_or(if empty { default } else { 0 }, |count| count as u32)
    }
}

fn refusal(option: &str, text: &str, cause: String) -> Error {
    Error::new(ErrorKind::Usage, cause, "correct that setting").about(format!("--{option} {text}"))
}

fn train(text: &str, radio: &RadioPlan) -> Parsed<TrainPlan> {
    let mut plan = TrainPlan { radio: radio.clone(), ..TrainPlan::default() };
    each_setting(text, |key, value| {
        match key {
            "count" => plan.count = ValueRange::whole(1, 10_000_000).number(value)? as u32,
            "channel" => plan.channel = named(value)?,
            "phy" => plan.phy = named(value)?,
            "payload" => plan.payload_len = PAYLOAD_LEN.draw(value)?,
            "address" => plan.address = named(value)?,
            "start" => plan.start = Some(SCENE_TIME.time(value)?),
            "gap" => plan.gap = ValueRange::seconds(20e-6, 1.0).duration(value)?,
            _ => set_radio(&mut plan.radio, key, value)?,
        }
        Ok(())
    })?;
    Ok(plan)
}

fn neighbour(text: &str) -> Parsed<Background> {
    let (mut frequency_hz, mut level_db) = (None, DEFAULT_NEIGHBOUR_LEVEL_DB);
    each_setting(text, |key, value| {
        match key {
            "frequency" => frequency_hz = Some(ValueRange::hertz(2.3e9, 2.6e9).number(value)?),
            "level" => level_db = DECIBELS.number(value)?,
            _ => return unknown_key(),
        }
        Ok(())
    })?;
    Ok(Background::Neighbour {
        frequency_hz: frequency_hz.ok_or("give its frequency, as in frequency=2442M")?,
        level_db,
    })
}
