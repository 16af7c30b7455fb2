//! What Wireshark asks of a program in its extcap folder.

use std::path::PathBuf;
use std::time::Duration;

use clap::Parser;

use crate::ble::ChannelSet;
use crate::capture::{self, CaptureOptions};
use crate::cli::progress;
use crate::cli::radio::RadioArgs;
use crate::error::{Error, ErrorKind, Result};
use crate::live::{self, LiveSource, Plan, Stop, Style, Target};
use crate::output::file::print;

/// One interface stands for any radio, since searching for them would slow every start of Wireshark.
const INTERFACES: &str = concat!(
    "extcap {version=",
    env!("CARGO_PKG_VERSION"),
    "}\ninterface {value=hopcast}{display=Bluetooth LE by software-defined radio}\n"
);
const LINK_TYPES: &str = "dlt {number=256}{name=BLUETOOTH_LE_LL_WITH_PHDR}{display=Bluetooth LE link layer}\n";

/// The fields of the options dialog: flag, label, type and tip.
const OPTIONS: [[&str; 4]; 8] = [
    ["device", "Radio", "string", "Like driver=hackrf or driver=uhd; the first found if empty"],
    ["channel", "Channel to hear", "string", "An index from 0 to 39; its neighbours are heard too"],
    ["center", "Or centre frequency", "string", "Like 2441M"],
    ["rate", "Sample rate", "string", "Like 20M; the radio's best if empty"],
    ["gain", "Gain in dB", "string", "A total like 40, or by element like LNA=32,VGA=20"],
    ["antenna", "Antenna", "string", "Like RX2"],
    ["clock-source", "Clock source", "string", "Like external or gpsdo"],
    ["recording", "Or play a recording", "fileselect", "Played at its true pace, instead of a radio"],
];

const NO_FILTERS: &str = "hopcast has no capture filters";

#[derive(Parser)]
#[command(name = "hopcast")]
struct Call {
    #[arg(long)]
    extcap_interfaces: bool,
    #[arg(long)]
    extcap_dlts: bool,
    #[arg(long)]
    extcap_config: bool,
    #[arg(long, requires = "fifo")]
    capture: bool,
    #[arg(long)]
    fifo: Option<PathBuf>,
    #[arg(long, default_value = "")]
    extcap_capture_filter: String,
    #[arg(long = "extcap-interface")]
    _interface: Option<String>,
    #[arg(long = "extcap-version", num_args = 0..=1)]
    _version: Option<String>,
    #[arg(long = "extcap-reload-option")]
    _reload: Option<String>,
    #[arg(long)]
    recording: Option<PathBuf>,
    #[command(flatten)]
    radio: RadioArgs,
}

/// Answers Wireshark, which passes its own flags and no subcommand. `None` for any other caller.
pub(in crate::cli) fn answer_wireshark() -> Option<Result<()>> {
    let first = std::env::args_os().nth(1)?.into_string().ok()?;
    (first.starts_with("--extcap-") || first == "--capture").then(|| Call::parse().answer())
}

impl Call {
    fn answer(self) -> Result<()> {
        let has_filter = !self.extcap_capture_filter.is_empty();
        match self.fifo.clone().filter(|_| self.capture) {
            Some(_) if has_filter => Err(Error::new(ErrorKind::Usage, NO_FILTERS, "use a display filter")),
            Some(fifo) => self.capture_to(fifo),
            None if self.extcap_interfaces => print(INTERFACES),
            None if self.extcap_dlts => print(LINK_TYPES),
            None if self.extcap_config => print(&options()),
            // Wireshark is checking a filter, and takes any answer for an objection.
            None if has_filter => print(&format!("{NO_FILTERS}\n")),
            None => Ok(()),
        }
    }

    fn capture_to(self, fifo: PathBuf) -> Result<()> {
        // Wireshark shows all that is said on standard error as a failure.
        log::set_max_level(log::LevelFilter::Warn);
        let options = CaptureOptions { rate_hz: self.radio.rate, center_hz: self.radio.center, ..Default::default() };
        let source = match &self.recording {
            Some(path) => LiveSource::Recording { input: capture::open_input(path, &options)?, speed: 1.0 },
            None => LiveSource::Radio(self.radio.open()?),
        };
        let plan = Plan {
            duration: None,
            buffer: self.radio.buffer,
            horizon: Duration::ZERO,
            channels: ChannelSet::ALL,
            hearing: Default::default(),
            slots: Default::default(),
            classic: false,
            style: Style::Nothing,
            target: Target::Wireshark(fifo),
            recording: None,
            publisher: None,
        };
        let (warnings, mut diversion) = progress::divert();
        diversion.print_in_background(warnings);
        live::follow(source, plan, &Stop::on_signals()?)
    }
}

fn options() -> String {
    let line = |(number, [flag, label, kind, tip]): (usize, [&str; 4])| {
        format!("arg {{number={number}}}{{call=--{flag}}}{{display={label}}}{{type={kind}}}{{tooltip={tip}}}\n")
    };
    OPTIONS.into_iter().enumerate().map(line).collect()
}
