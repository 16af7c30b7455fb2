//! `hopcast fuse`.

use std::time::Duration;

use super::broker::BrokerArgs;
use super::quantity;
use super::slots::SlotArgs;
use crate::error::{Error, ErrorKind, Result};
use crate::live::Stop;
use crate::mqtt::{Hub, HubSettings, Share};
use crate::output::file::print;

/// Each forecast is sent whole, five times a second, and each sensor's packets are held while another is waited for.
const LONGEST_SPAN: Duration = Duration::from_secs(30);

const EXAMPLES: &str = "\
Examples:
  hopcast fuse --broker mqtt://localhost
  hopcast live --device driver=hackrf --center 2411M --broker mqtt://localhost --sensor low
  hopcast live --device driver=uhd --center 2451M --broker mqtt://localhost --sensor high
  mosquitto_sub -t 'hopcast/v1/default/forecasts/+'";

/// Join the sensors that publish to an MQTT broker, and publish connections, forecasts and a survey there
///
/// Sensors' clocks are aligned from the traffic itself. It runs until it is stopped.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct FuseArgs {
    /// How far ahead each forecast reaches
    #[arg(long, default_value = "1s", value_parser = span)]
    horizon: Duration,
    /// How long to wait for a sensor that is late, before going on without it
    #[arg(long, default_value = "300ms", value_parser = span)]
    wait: Duration,
    /// The part of the addresses to work on, where the sensors were given --shares
    #[arg(long, value_name = "K-of-N", default_value = "1-of-1")]
    share: Share,
    #[command(flatten)]
    slots: SlotArgs,
    #[command(flatten)]
    broker: BrokerArgs,
}

fn span(text: &str) -> Result<Duration> {
    let too_long =
        || Error::new(ErrorKind::Limit, format!("{text} is too long"), format!("use {LONGEST_SPAN:?} or less"));
    Some(quantity::duration(text)?).filter(|&span| span <= LONGEST_SPAN).ok_or_else(too_long)
}

pub(super) fn run(FuseArgs { horizon, wait, share, slots, broker: options }: FuseArgs) -> Result<()> {
    let slots = slots.request(horizon)?;
    if !slots.is_empty() && share.count() > 1 {
        let remedy = "leave out --share, or give --free to each sensor's `hopcast live`";
        return Err(Error::new(ErrorKind::Usage, "slots need all addresses, and a share has only some", remedy));
    }
    let unnamed = || Error::new(ErrorKind::Usage, "no broker is named", "give one, as in --broker mqtt://localhost");
    let broker = options.broker()?.ok_or_else(unnamed)?;
    let stop = Stop::on_signals()?;
    let mut hub = Hub::connect(&broker, HubSettings { topics: options.topics(), share, horizon, wait, slots })?;
    while !stop.is_requested() {
        hub.step()?.into_iter().try_for_each(|line| print(&format!("{line}\n")))?;
    }
    hub.finish()
}
