//! `hopcast predict`.

use std::path::PathBuf;
use std::time::Duration;

use itertools::{Either, Itertools};

use super::input::{InputArgs, sensors_help};
use super::quantity;
use super::results::{self, ResultArgs};
use crate::error::{Error, ErrorKind, Result};
use crate::forecast::classic::forecast_classic;
use crate::forecast::free::{Band, FreeSearch};
use crate::forecast::{BandForecast, forecast};
use crate::output::Subject;
use crate::track::piconets::Piconet;
use crate::track::{Connection, LinkState};

/// Clocks wander by more than any interval long before this.
const MAX_HORIZON: Duration = Duration::from_secs(3600);

const FREE_HEADING: &str = "Clear windows";

const EXAMPLES: &str = "\
Examples:
  hopcast predict capture.sigmf-meta --horizon 500ms
  hopcast predict sniffer.pcapng --horizon 2s --json
  hopcast predict capture.sigmf-meta --classic --horizon 50ms
  hopcast predict capture.sigmf-meta --free wifi:6 --at-least 2ms
  hopcast predict capture.sigmf-meta --free zigbee:20 --slot 5ms
  hopcast predict north.pcapng south.pcapng -o forecast.csv";

/// Forecast when, and on which channel, each connection will transmit after the input ends
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct PredictArgs {
    #[arg(required = true, value_name = "INPUT", help = sensors_help())]
    inputs: Vec<PathBuf>,

    /// How far to look past the end of the input
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = horizon)]
    horizon: Duration,

    /// Also list the accesses of Bluetooth Classic piconets. With --free they always count
    #[arg(long, conflicts_with_all = ["free", "ble_only"])]
    classic: bool,

    #[command(flatten)]
    results: ResultArgs,

    /// List a band's clear windows instead: a BLE channel like 22, zigbee:20, wifi:6, or 2410M-2420M
    #[arg(long, value_name = "BAND", help_heading = FREE_HEADING)]
    free: Option<Band>,

    /// Cut the horizon into slots this long, and list each with the probability that it stays clear
    #[arg(long, value_name = "TIME", value_parser = quantity::slot)]
    #[arg(requires = "free", conflicts_with_all = ["at_least", "risk"], help_heading = FREE_HEADING)]
    slot: Option<Duration>,

    /// Leave out shorter windows
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = quantity::duration)]
    #[arg(requires = "free", help_heading = FREE_HEADING)]
    at_least: Duration,

    /// The accepted probability that any one access reaches into a window
    #[arg(long, value_name = "P", default_value_t = FreeSearch::DEFAULT_RISK, value_parser = risk)]
    #[arg(requires = "free", help_heading = FREE_HEADING)]
    risk: f64,

    #[command(flatten)]
    settings: InputArgs,
}

fn horizon(text: &str) -> Result<Duration> {
    let horizon = quantity::duration(text)?;
    if horizon > MAX_HORIZON {
        return Err(Error::new(ErrorKind::Limit, "no forecast holds for that long", "ask for 1h at most"));
    }
    Ok(horizon)
}

fn risk(text: &str) -> Result<f64> {
    let (number, scale) = text.trim().strip_suffix('%').map_or((text, 1.0), |percent| (percent, 0.01));
    let risk = number.trim().parse().ok().map(|number: f64| number * scale).filter(|risk| *risk > 0.0 && *risk < 1.0);
    risk.ok_or_else(|| Error::new(ErrorKind::Usage, "a risk lies between 0 and 1", "write it like 0.01 or 1%"))
}

pub(super) fn run(args: PredictArgs) -> Result<()> {
    args.results.check()?;
    if args.slot.is_some_and(|slot| slot > args.horizon) {
        return Err(Error::new(ErrorKind::Usage, "no slot fits in the horizon", "give a longer --horizon than --slot"));
    }
    let subject = match (args.free, args.slot) {
        (None, _) if args.classic => Subject::AccessesWithClassic,
        (None, _) => Subject::Accesses,
        (_, None) => Subject::Windows,
        _ => Subject::Slots,
    };
    let settings = args.settings.wanting_bursts(args.free.is_some() || args.classic || args.results.shows_bursts());
    let (sources, observations) = settings.open_all(&args.inputs)?;
    let mut outputs = args.results.create(subject, &sources)?;
    let (tracker, connections) = results::track(observations, &sources, &mut outputs)?;
    if let Some(band) = args.free {
        let search = FreeSearch::new(band).at_least(args.at_least).risk(args.risk);
        let (forecast, now) = (BandForecast::new(&tracker, &connections), tracker.now());
        if forecast.hears(band) {
            tell_of_unlocked(&connections);
        } else {
            let blind_spots = search.blind_spots(&connections, tracker.channels_listened());
            blind_spots.iter().for_each(|blind_spot| log::warn!("{blind_spot}"));
            log::info!("the overall probability is unknown: it needs IQ or bursts from all of {band}");
        }
        match args.slot {
            Some(slot) => forecast.slots(band, slot, now, args.horizon).try_for_each(|slot| outputs.slot(&slot))?,
            None => forecast.windows(&search, now, args.horizon).iter().try_for_each(|free| outputs.window(free))?,
        }
    } else {
        tell_of_unlocked(&connections);
        let piconets = if args.classic { piconets_to_forecast(tracker.piconets()) } else { Vec::new() };
        let of_ble = forecast(&connections, tracker.now(), args.horizon);
        let of_classic = forecast_classic(&piconets, tracker.now(), args.horizon);
        for access in of_ble.merge_join_by(of_classic, |ble, classic| ble.time <= classic.time) {
            match access {
                Either::Left(access) => outputs.access(&access)?,
                Either::Right(access) => outputs.classic_access(&access)?,
            }
        }
    }
    outputs.finish()
}

fn piconets_to_forecast(piconets: Vec<Piconet>) -> Vec<Piconet> {
    let is_pending = |piconet: &&Piconet| matches!(piconet.state, LinkState::Acquiring | LinkState::Recovering);
    match piconets.iter().filter(is_pending).count() {
        0 if piconets.is_empty() => log::info!("no piconet was heard; they are found only in IQ"),
        0 => {}
        pending => log::warn!(
            "the hops of {pending} of the {} piconets heard are not sure yet; a longer input helps",
            piconets.len()
        ),
    }
    piconets
}

fn tell_of_unlocked(connections: &[Connection]) {
    let is_pending = |link: &&Connection| matches!(link.state, LinkState::Acquiring | LinkState::Recovering);
    let pending = connections.iter().filter(is_pending).count();
    if pending > 0 {
        log::warn!("{pending} of the {} links heard cannot be forecast yet; a longer input helps", connections.len());
    }
}
