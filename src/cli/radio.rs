//! The arguments that choose a radio and set it up.

use std::time::Duration;

use super::quantity;
use crate::ble::Channel;
use crate::error::{Error, ErrorKind, Result};
use crate::input::radio::{self, Gain, OpenRadio, Request};

const HEADING: &str = "The radio";

/// At 56 MS/s the longest is 13 GB.
const BUFFERS: std::ops::RangeInclusive<Duration> = Duration::from_millis(20)..=Duration::from_secs(60);

#[derive(clap::Args)]
pub(super) struct RadioArgs {
    /// SoapySDR's name for it, like driver=hackrf or driver=uhd,serial=31AB2C4 [default: the first found]
    #[arg(short, long, value_name = "ARGS", help_heading = HEADING)]
    device: Option<String>,

    /// Sample rate, like 20M [default: the radio's best]
    #[arg(long, value_name = "HZ", value_parser = quantity::hertz, help_heading = HEADING)]
    pub rate: Option<f64>,

    /// Centre frequency, like 2441M [default: mid-band, with DC between two channels]
    #[arg(long, alias = "centre", value_name = "HZ", value_parser = quantity::hertz, help_heading = HEADING)]
    pub center: Option<f64>,

    /// Choose a centre that hears this channel well, and as many others as fit
    #[arg(long, value_name = "INDEX", conflicts_with = "center", help_heading = HEADING)]
    channel: Option<Channel>,

    /// Gain in dB: a total like 40, or by element like LNA=32,VGA=20
    #[arg(long, value_name = "DB", value_delimiter = ',', allow_negative_numbers = true, help_heading = HEADING)]
    gain: Vec<Gain>,

    /// Antenna port, like RX2
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    antenna: Option<String>,

    /// Frequency reference, like external or gpsdo
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    clock_source: Option<String>,

    /// The driver's stream arguments, like WIRE=sc8 or buffers=30
    #[arg(long, value_name = "ARGS", help_heading = HEADING)]
    stream_args: Option<String>,

    /// Exchange I and Q, for a radio or recording with a mirrored spectrum
    #[arg(long, help_heading = HEADING)]
    pub swap_iq: bool,

    /// How long a slow receiver or disk may lag before samples are dropped
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = buffer, help_heading = HEADING)]
    pub buffer: Duration,
}

/// The arguments that make no sense for a recording.
pub(super) const ONLY_FOR_RADIOS: [&str; 6] = ["device", "channel", "gain", "antenna", "clock_source", "stream_args"];

fn buffer(text: &str) -> Result<Duration> {
    let refusal = || Error::new(ErrorKind::Limit, format!("a buffer cannot be {text}"), "use 20ms to 60s");
    Some(quantity::duration(text)?).filter(|buffer| BUFFERS.contains(buffer)).ok_or_else(refusal)
}

impl RadioArgs {
    pub fn open(&self) -> Result<OpenRadio> {
        radio::open(&self.request())
    }

    pub fn request(&self) -> Request {
        Request {
            device: self.device.clone().unwrap_or_default(),
            stream_args: self.stream_args.clone(),
            rate_hz: self.rate,
            center_hz: self.center,
            channel: self.channel,
            gains: self.gain.clone(),
            antenna: self.antenna.clone(),
            clock_source: self.clock_source.clone(),
            swap_iq: self.swap_iq,
        }
    }
}
