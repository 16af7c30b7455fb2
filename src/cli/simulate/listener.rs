//! The options that say who hears the air.

use std::time::Duration;

use super::Product;
use super::value::{DECIBELS, PPM, PROBABILITY, Parsed, SCENE_TIME, ValueRange, each_setting, unknown_key};
use crate::ble::{Channel, ChannelSet};
use crate::cli::quantity;
use crate::error::{Error, ErrorKind, Result};
use crate::input::SampleFormat;
use crate::samples::Tuning;
use crate::simulate::{ExportFaults, Faults, FrontEnd, Scene, Sensor, SensorClock, TimeJump, WildStamp, ubertooth};
use crate::time::Time;

const DEFAULT_DURATION: Duration = Duration::from_secs(3);
/// A HackRF's band, with DC between two channels.
const DEFAULT_RATE_HZ: f64 = 20e6;
const DEFAULT_CENTER_HZ: f64 = 2441e6;
/// The channel of the InSecTT dataset, which lies in that band.
const DEFAULT_DUMP_CHANNEL: Channel = Channel::data_modulo(22);
/// Silence after the last train.
const TRAIN_TAIL: Duration = Duration::from_millis(1);

#[derive(clap::Args)]
#[command(next_help_heading = "The sensor")]
pub(super) struct SensorArgs {
    /// How long it listens [default: 3s, or until the trains end]
    #[arg(long, value_parser = |text: &str| SCENE_TIME.duration(text))]
    duration: Option<Duration>,
    /// When it starts, in the air's time
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = |text: &str| SCENE_TIME.time(text))]
    start: Time,
    /// Sample rate [default: 20M]
    #[arg(long, value_parser = quantity::hertz)]
    rate: Option<f64>,
    /// Centre frequency [default: 2441M]
    #[arg(long, value_parser = quantity::hertz)]
    center: Option<f64>,
    /// How fast its reference runs, which moves tuning and time alike [default: 0, or -190 for an Ubertooth]
    #[arg(long, allow_hyphen_values = true, value_parser = |text: &str| PPM.number(text))]
    ppm: Option<f64>,
    /// A jump in its time, such as at=2s,size=-6.5ms for samples lost uncounted; may be repeated
    #[arg(long, value_name = "SETTINGS", value_parser = step)]
    step: Vec<TimeJump>,
    /// Extra noise, which lowers every level by this much
    #[arg(long, value_name = "DB", default_value = "0", allow_hyphen_values = true)]
    #[arg(value_parser = |text: &str| DECIBELS.number(text))]
    noise: f64,
    #[command(flatten)]
    pub iq: IqArgs,
    #[command(flatten)]
    pub list: ListArgs,
}

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "For IQ")]
pub(super) struct IqArgs {
    /// Sample format: ci8, cu8, ci16 or cf32 [default: by the extension, else ci8]
    #[arg(long)]
    pub format: Option<SampleFormat>,
    /// At 0 dB the noise is 1/64 of full scale in I and in Q
    #[arg(long, value_name = "DB", allow_hyphen_values = true, value_parser = |text: &str| DECIBELS.number(text))]
    gain: Option<f64>,
    /// DC offset, as a share of full scale at a gain of 0 dB
    #[arg(long, value_name = "SHARE", value_parser = |text: &str| PROBABILITY.number(text))]
    dc: Option<f64>,
    /// I/Q imbalance, as the level of the mirror image, such as -30
    #[arg(long, value_name = "DB", allow_hyphen_values = true, value_parser = |text: &str| DECIBELS.number(text))]
    image: Option<f64>,
    /// Clip I and Q at this share of full scale
    #[arg(long, value_name = "SHARE", value_parser = |text: &str| PROBABILITY.number(text))]
    clip: Option<f64>,
}

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "For packet lists and Ubertooth captures")]
pub(super) struct ListArgs {
    /// The channels heard, such as 22 or 0-8,37 [default: those of --rate and --center, else all; 22 for a dump]
    #[arg(long, visible_alias = "channel", value_parser = quantity::channels, conflicts_with_all = ["rate", "center"])]
    channels: Option<ChannelSet>,
    /// What its clock reads when it starts
    #[arg(long, value_name = "TIME", value_parser = |text: &str| SCENE_TIME.time(text))]
    clock_offset: Option<Time>,
    /// How far its clock wanders in one second, RMS [default: 0, or 50us for an Ubertooth]
    #[arg(long, value_name = "TIME", value_parser = |text: &str| ValueRange::seconds(0.0, 10e-3).number(text))]
    wander: Option<f64>,
    /// The scatter of packets' timestamps, RMS
    #[arg(long, value_name = "TIME", value_parser = |text: &str| ValueRange::seconds(0.0, 10e-3).duration(text))]
    jitter: Option<Duration>,
    /// The share of packets missed
    #[arg(long, value_name = "SHARE", value_parser = |text: &str| PROBABILITY.number(text))]
    loss: Option<f64>,
    /// The share of bits that are wrong
    #[arg(long, value_name = "SHARE", value_parser = |text: &str| PROBABILITY.number(text))]
    bit_errors: Option<f64>,
    /// The share of packets 8 MHz away that leak in, garbled
    #[arg(long, value_name = "SHARE", value_parser = |text: &str| PROBABILITY.number(text))]
    leak: Option<f64>,
    /// Stamp packets when a host handles their block of samples, which is this long, such as 16ms
    #[arg(long, value_name = "TIME", value_parser = |text: &str| ValueRange::seconds(1e-6, 1.0).duration(text))]
    host_stamps: Option<Duration>,
    /// Stamp one packet wrongly, such as at=10s,size=700s; may be repeated
    #[arg(long, value_name = "SETTINGS", value_parser = wild_stamp)]
    wild_stamp: Vec<WildStamp>,
    /// Leave out empty packets, as an export through a display filter does
    #[arg(long)]
    filtered: bool,
    /// The share of advertisements that are listed under a shifted or damaged address
    #[arg(long, value_name = "SHARE", value_parser = |text: &str| PROBABILITY.number(text))]
    phantoms: Option<f64>,
    /// The share of a dump's blocks that are lost
    #[arg(long, value_name = "SHARE", value_parser = |text: &str| PROBABILITY.number(text))]
    pub block_loss: Option<f64>,
    /// Stamp a pcap's packets near their end, as older Ubertooth firmware does
    #[arg(long)]
    pub late_stamps: bool,
}

fn step(text: &str) -> Parsed<TimeJump> {
    /// The air that a step skips is simulated all the same, which for hours of it looks like a hang.
    const SIZE: ValueRange = ValueRange::seconds(-600.0, 600.0);
    time_and_size(text, SIZE).map(|(at, size_s)| TimeJump { at, size_s })
}

fn wild_stamp(text: &str) -> Parsed<WildStamp> {
    time_and_size(text, ValueRange::seconds(-1e9, 1e9)).map(|(at, size_s)| WildStamp { at, size_s })
}

fn time_and_size(text: &str, sizes: ValueRange) -> Parsed<(Time, f64)> {
    let (mut at, mut size_s) = (None, None);
    each_setting(text, |key, value| {
        match key {
            "at" => at = Some(SCENE_TIME.time(value)?),
            "size" => size_s = Some(sizes.number(value)?),
            _ => return unknown_key(),
        }
        Ok(())
    })?;
    at.zip(size_s).ok_or("give both, as in at=2s,size=-6.5ms".into())
}

fn misfit(cause: &str, remedy: &str) -> Error {
    Error::new(ErrorKind::Usage, cause, remedy)
}

impl ListArgs {
    fn export(&self) -> ExportFaults {
        ExportFaults {
            host_block: self.host_stamps,
            is_filtered: self.filtered,
            phantoms: self.phantoms.unwrap_or_default(),
            wild_stamps: self.wild_stamp.clone(),
        }
    }
}

impl SensorArgs {
    pub fn tuning(&self) -> Result<Tuning> {
        Tuning::new(self.rate.unwrap_or(DEFAULT_RATE_HZ), self.center.unwrap_or(DEFAULT_CENTER_HZ))
    }

    pub fn front_end(&self) -> FrontEnd {
        let [gain_db, dc, image_db, clip] =
            [self.iq.gain, self.iq.dc, self.iq.image, self.iq.clip].map(|value| value.map(|value| value as f32));
        FrontEnd { gain_db: gain_db.unwrap_or(0.0), dc: dc.unwrap_or(0.0), image_db, clip }
    }

    pub fn sensor(&self, scene: &Scene, product: Product) -> Result<Sensor> {
        self.refuse_misfits(product)?;
        let list = &self.list;
        let is_ubertooth = matches!(product, Product::Dump(_) | Product::Pcap);
        let (ppm, wander_s) = if is_ubertooth { (ubertooth::CLOCK_PPM, ubertooth::WANDER_S) } else { (0.0, 0.0) };
        let after_trains = |end: Time| Duration::try_from_secs_f64((end + TRAIN_TAIL).seconds_since(self.start)).ok();
        let duration = self.duration.or(scene.end_of_trains().and_then(after_trains)).unwrap_or(DEFAULT_DURATION);
        let clock = SensorClock {
            start: self.start,
            origin: list.clock_offset.unwrap_or_default(),
            ppm: self.ppm.unwrap_or(ppm),
            wander_s: list.wander.unwrap_or(wander_s),
            steps: self.step.iter().copied().filter(|step| step.at >= self.start).collect(),
        };
        let [loss, bit_errors, leak] = [list.loss, list.bit_errors, list.leak].map(Option::unwrap_or_default);
        let faults = Faults { loss, bit_errors, leak, jitter: list.jitter.unwrap_or_default() };
        Ok(Sensor {
            clock,
            faults,
            export: list.export(),
            noise_db: self.noise,
            ..Sensor::new(self.channels(product)?, duration)
        })
    }

    fn channels(&self, product: Product) -> Result<ChannelSet> {
        let is_dump = matches!(product, Product::Dump(_));
        let channels = match self.list.channels {
            Some(channels) => channels,
            None if product.is_iq() || self.rate.or(self.center).is_some() => self.tuning()?.channels(),
            None if is_dump => [DEFAULT_DUMP_CHANNEL].into_iter().collect(),
            None => ChannelSet::ALL,
        };
        if is_dump && channels.len() != 1 {
            return Err(misfit("an Ubertooth dump holds one channel", "name it, as in --channel 22"));
        }
        Ok(channels)
    }

    /// An option that would have no effect is a mistake that the user should hear of.
    fn refuse_misfits(&self, product: Product) -> Result<()> {
        let is_dump = matches!(product, Product::Dump(_));
        let cause = if product.is_iq() && self.list != ListArgs::default() {
            "an option for packet lists was given, but the output is IQ"
        } else if !product.is_iq() && self.iq != IqArgs::default() {
            "an option for IQ was given, but the output is not IQ"
        } else if self.list.block_loss.is_some() && !is_dump {
            "--block-loss is for an Ubertooth dump"
        } else if self.list.jitter.is_some() && is_dump {
            "a dump has no packet timestamps for --jitter"
        } else if self.list.export() != ExportFaults::default() && product != Product::List {
            "--host-stamps, --wild-stamp, --filtered and --phantoms are for a list of packets"
        } else if self.list.late_stamps && product != Product::Pcap {
            "--late-stamps is for a .pcap file"
        } else {
            return Ok(());
        };
        Err(misfit(cause, "leave it out, or choose another output; `hopcast simulate --help` groups them"))
    }
}
