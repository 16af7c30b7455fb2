//! `hopcast devices`.

use serde::Serialize;

use crate::error::Result;
use crate::input::radio::{self, Abilities, DRIVER_ADVICE, RadioListing, ValueSpan};
use crate::output::file::{print, print_json};

const VERSION: u32 = 1;

const EXAMPLES: &str = "\
Examples:
  hopcast devices
  hopcast devices --device driver=uhd --json";

/// List the radios that are present, with their rates and gains
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct DevicesArgs {
    /// Look only for these, like driver=hackrf; some other drivers search the network
    #[arg(short, long, value_name = "ARGS")]
    device: Option<String>,

    /// Print JSON instead of a list
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: DevicesArgs) -> Result<()> {
    #[derive(Serialize)]
    struct DeviceList {
        version: u32,
        devices: Vec<RadioListing>,
    }

    let devices = radio::list(&args.device.unwrap_or_default())?;
    if devices.is_empty() {
        log::info!("no radio was found; {DRIVER_ADVICE}");
    }
    if args.json {
        return print_json(&DeviceList { version: VERSION, devices });
    }
    print(&devices.iter().map(describe).collect::<Vec<_>>().join("\n"))
}

fn describe(radio: &RadioListing) -> String {
    let mut facts = vec![("use", format!("--device {}", radio.device))];
    facts.extend(radio.abilities.iter().flat_map(abilities));
    facts.extend(radio.error.clone().map(|error| ("error", error)));
    let lines =
        facts.iter().filter(|(_, value)| !value.is_empty()).map(|(name, value)| format!("  {name:<13}{value}\n"));
    format!("{}\n{}", radio.name, lines.collect::<String>())
}

fn abilities(radio: &Abilities) -> [(&'static str, String); 6] {
    let reach = |spans: &[ValueSpan], unit: &str| {
        ValueSpan::around(spans)
            .map(|ValueSpan { min, max }| format!("{} to {} {unit}", min / 1e6, max / 1e6))
            .unwrap_or_default()
    };
    let gains = radio.gains.iter().map(|gain| format!("{} {} to {} dB", gain.name, gain.min_db, gain.max_db));
    let gains = radio.overall_gain_db.iter().map(|all| format!("in all {} to {} dB", all.min, all.max)).chain(gains);
    [
        ("tuning", reach(&radio.frequency_hz, "MHz")),
        ("rates", format!("{}; {} by default", reach(&radio.rates_hz, "MS/s"), radio.default_rate_hz / 1e6)),
        ("gains", gains.collect::<Vec<_>>().join(", ")),
        ("antennas", radio.antennas.join(", ")),
        ("clocks", radio.clock_sources.join(", ")),
        ("time stamps", if radio.hardware_time { "yes" } else { "no" }.to_owned()),
    ]
}
