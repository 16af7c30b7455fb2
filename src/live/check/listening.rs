//! One spell of listening, through the stages of a live run, and what it measured.

use std::collections::BTreeMap;
use std::time::Duration;

use crossbeam::channel;
use serde::Serialize;

use crate::ble::{AccessAddress, Channel};
use crate::error::{Error, ErrorKind, Result};
use crate::input::arrival::Feed;
use crate::input::{self, Input};
use crate::live::arrival_rate::ArrivalRate;
use crate::live::backlog::{Capacity, backlog};
use crate::live::health::processor_s;
use crate::live::intake::Intake;
use crate::live::meter::{Measurement, Meter};
use crate::live::reader::FeedReader;
use crate::live::replay::PacedSamples;
use crate::live::tracking::LiveTracker;
use crate::live::{LiveSource, Stop};
use crate::observation::Observation;
use crate::output::stream::Losses;
use crate::packet::{CrcStatus, Packet};
use crate::receiver::{self, Hearing, Pace};
use crate::samples::Tuning;
use crate::statistics::{mean, median};
use crate::track::Connection;

/// The carrier error is taken over the first so many transmitters, and the first so many packets of each.
const MOST_TRANSMITTERS: usize = 256;
const MOST_PACKETS_EACH: usize = 64;
/// The types of legacy advertising PDU whose payload opens with their sender's address.
const SELF_NAMING_TYPES: std::ops::RangeInclusive<u8> = 0..=6;

/// Each is `None` where it could not be measured.
#[derive(Debug, Default, Serialize)]
pub(super) struct CheckFigures {
    pub listened_s: f64,
    pub losses: Losses,
    /// A recording has none.
    #[serde(rename = "arrived_share", serialize_with = "share")]
    pub arrival_rate: Option<ArrivalRate>,
    pub clipped_share: Option<f64>,
    /// Between bursts: over the whole band, the least that moves the converter, and in 1 MHz of each channel.
    pub noise_dbfs: Option<f32>,
    pub least_noise_dbfs: Option<f32>,
    pub channel_noise_dbfs: BTreeMap<u8, f32>,
    pub good_packets: u64,
    pub bad_packets: u64,
    /// In a second spell with I and Q exchanged.
    pub good_packets_exchanged: Option<u64>,
    pub advertising_packets: u64,
    pub best_snr_db: Option<f32>,
    pub transmitters: usize,
    /// The median over those.
    pub carrier_offset_hz: Option<f32>,
    pub timed_links: usize,
    /// How much faster the sample clock runs than the median of those links' clocks.
    pub clock_ppm: Option<f64>,
    /// Processor time over the time listened, in cores.
    pub load: f64,
    pub cores: usize,
    /// The most samples that waited for the receiver. A recording is always waiting.
    pub longest_backlog_s: Option<f64>,
}

fn share<S: serde::Serializer>(rate: &Option<ArrivalRate>, serializer: S) -> Result<S::Ok, S::Error> {
    rate.map(|rate| rate.share).serialize(serializer)
}

pub(super) fn listen(
    source: LiveSource,
    duration: Duration,
    buffer: Duration,
    stop: &Stop,
) -> Result<(Tuning, CheckFigures)> {
    let (description, feed, is_radio): (_, Box<dyn Feed>, _) = match source {
        LiveSource::Radio(radio) => (radio.settings.description(), radio.feed, true),
        LiveSource::Recording { input: Input { description, source, .. }, speed } => match source {
            input::Source::Samples(samples) => (description, Box::new(PacedSamples::new(samples, speed)), false),
            _ => return Err(no_samples().about(description.name)),
        },
    };
    let capacity = if is_radio { Capacity::DropBeyond(buffer) } else { Capacity::WaitBeyond(buffer) };
    let ((to_receiver, queue), before_s) = (backlog(capacity, stop), processor_s());
    let reader =
        FeedReader { feed, is_radio, duration: Some(duration), to_receiver: Some(to_receiver), to_recorder: None };
    let reading = reader.start(stop)?;

    let (deliveries, delivered) = channel::unbounded();
    let mut intake = Intake { queue, meter: Meter::new(), deliveries };
    let (mut tracker, mut census, mut levels) = (LiveTracker::new(Duration::ZERO), PacketCensus::default(), Vec::new());
    let mut longest_backlog = Duration::ZERO;
    let received = receiver::receive(&mut intake, Pace::Live, Hearing::Everything, &mut |observation| {
        for delivery in delivered.try_iter() {
            longest_backlog = longest_backlog.max(delivery.backlog);
            levels.extend(delivery.measurement);
        }
        if let Observation::Packet(packet) = &observation {
            census.count(packet);
        }
        tracker.observe(&observation);
        tracker.found_step();
        Ok(())
    });
    let listened_s = tracker.now().as_secs_f64().max(0.0);
    let mut figures = CheckFigures {
        listened_s,
        losses: Losses { steps: tracker.steps.0, steps_s: tracker.steps.1, ..reading.losses() },
        longest_backlog_s: is_radio.then_some(longest_backlog.as_secs_f64()),
        arrival_rate: reading.arrival_rate(),
        load: (processor_s() - before_s) / listened_s,
        cores: std::thread::available_parallelism().map_or(1, usize::from),
        ..census.figures()
    };
    received.and_then(|()| reading.join()).map_err(|error| error.about(&description.name))?;
    figures.add_levels(&levels);
    figures.add_links(&tracker.tracker.connections());
    let tuning = description.tuning.filter(|_| listened_s > 0.0);
    Ok((tuning.ok_or_else(|| no_samples().about(&description.name))?, figures))
}

fn no_samples() -> Error {
    Error::new(ErrorKind::Settings, "it gave no samples to check", "use a radio, or a recording of IQ")
}

impl CheckFigures {
    fn add_levels(&mut self, levels: &[Measurement]) {
        self.clipped_share = mean(levels.iter().map(|measured| measured.level.clipped.into()));
        self.noise_dbfs = median(levels.iter().map(|measured| measured.level.noise_dbfs));
        self.least_noise_dbfs = levels.first().map(|measured| measured.least_noise_dbfs);
        let of_channel = |wanted: Channel| {
            let all = levels.iter().flat_map(|measured| &measured.noise_dbfs);
            Some((wanted.index(), median(all.filter(|(channel, _)| *channel == wanted).map(|&(_, dbfs)| dbfs))?))
        };
        self.channel_noise_dbfs = Channel::all().filter_map(of_channel).collect();
    }

    fn add_links(&mut self, links: &[Connection]) {
        let ppm = |link: &Connection| Some(1e6 * (link.measured_interval?.div_duration_f64(link.interval?) - 1.0));
        let errors_ppm: Vec<_> = links.iter().filter_map(ppm).collect();
        (self.timed_links, self.clock_ppm) = (errors_ppm.len(), median(errors_ppm));
    }
}

#[derive(Default)]
struct PacketCensus {
    figures: CheckFigures,
    /// Advertisers are told apart only so that a talkative one does not outvote the rest.
    offsets_hz: BTreeMap<(AccessAddress, Option<[u8; 6]>), Vec<f32>>,
}

impl PacketCensus {
    fn count(&mut self, packet: &Packet) {
        let figures = &mut self.figures;
        figures.bad_packets += u64::from(packet.crc == CrcStatus::Bad);
        if packet.crc != CrcStatus::Ok {
            return;
        }
        let is_advertising = packet.access_address == AccessAddress::ADVERTISING;
        figures.good_packets += 1;
        figures.advertising_packets += u64::from(is_advertising);
        figures.best_snr_db = figures.best_snr_db.into_iter().chain(packet.snr_db).reduce(f32::max);
        let advertiser = match &packet.pdu[..] {
            [kind, _, payload @ ..] if is_advertising && SELF_NAMING_TYPES.contains(&(kind & 0x0F)) => {
                payload.first_chunk()
            }
            _ => None,
        };
        let key = (packet.access_address, advertiser.copied());
        if self.offsets_hz.len() < MOST_TRANSMITTERS || self.offsets_hz.contains_key(&key) {
            let offsets_hz = self.offsets_hz.entry(key).or_default();
            offsets_hz.extend(packet.carrier_offset_hz.filter(|_| offsets_hz.len() < MOST_PACKETS_EACH));
        }
    }

    fn figures(self) -> CheckFigures {
        let each_hz: Vec<_> = self.offsets_hz.into_values().filter_map(median).collect();
        CheckFigures { transmitters: each_hz.len(), carrier_offset_hz: median(each_hz), ..self.figures }
    }
}
