//! Any input, as a stream of observations.

mod diagnosis;
mod full_scale;
mod receiving;

use std::fmt;
use std::path::Path;

pub(crate) use diagnosis::Harvest;

use crate::ble::ChannelSet;
use crate::error::{Error, ErrorKind, Result};
pub use crate::input::CaptureOptions;
use crate::input::{self, Description, Input, Items, Source};
use crate::observation::Observation;
use crate::receiver::Hearing;

/// A recording of IQ or a list of packets, in any format that the program reads.
///
/// It is an iterator of [`Observation`]s in order of time, which ends at the first error. IQ is
/// received on other threads, from the first call of `next` until the capture is dropped.
pub struct Capture {
    description: Description,
    channels: ChannelSet,
    observations: Option<Items<Observation>>,
}

impl Capture {
    /// Opens a file or an InSecTT folder, or standard input for `-`, and recognises its format.
    ///
    /// # Errors
    ///
    /// If it cannot be read or recognised, or does not state the settings that it needs.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, &CaptureOptions::default())
    }

    /// Like [`open`](Self::open), for an input that needs some settings supplied.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open).
    pub fn open_with(path: impl AsRef<Path>, options: &CaptureOptions) -> Result<Self> {
        Ok(Self::new(open_input(path.as_ref(), options)?, options))
    }

    pub(crate) fn new(Input { description, source, .. }: Input, options: &CaptureOptions) -> Self {
        let observations = match source {
            Source::Samples(samples) => receiving::from_samples(
                samples,
                description.clone(),
                options.hearing,
                Harvest::new(options.bursts_suffice),
            ),
            Source::Bits(blocks) => receiving::from_bits(blocks, description.name.clone()),
            Source::Packets(observations) if options.hearing == Hearing::Everything => observations,
            Source::Packets(observations) => Box::new(
                observations.filter(|item| !matches!(item, Ok(Observation::Burst(_) | Observation::Sensing(..)))),
            ),
        };
        Self { description, channels: options.channels.unwrap_or(ChannelSet::ALL), observations: Some(observations) }
    }

    pub(crate) fn description(&self) -> &Description {
        &self.description
    }
}

/// Opens an input, unless the options leave nothing of it to hear.
pub(crate) fn open_input(path: &Path, options: &CaptureOptions) -> Result<Input> {
    let mut input = input::open(path, options)?;
    let heard = input.description.tuning.map(|tuning| tuning.channels());
    let retunes = input.description.layout.as_ref().is_some_and(|layout| layout.segments.len() > 1);
    if heard.zip(options.channels).is_some_and(|(heard, wanted)| (heard & wanted).is_empty() && !retunes) {
        let error = Error::new(ErrorKind::Settings, "its band holds none of --channels", "leave that option out");
        return Err(error.about(input.description.name));
    }
    if let Source::Samples(samples) = input.source {
        input.source = Source::Samples(Box::new(full_scale::UnitScaled::new(samples, input.description.name.clone())));
    }
    Ok(input)
}

/// What is left of `observation` for a listener to `channels` alone.
pub(crate) fn restricted(observation: Observation, channels: ChannelSet) -> Option<Observation> {
    match observation {
        Observation::Packet(packet) if !channels.contains(packet.channel) => None,
        Observation::Burst(burst)
            if channels != ChannelSet::ALL && (burst.extent().channels() & channels).is_empty() =>
        {
            None
        }
        Observation::Listening(time, heard) => Some(Observation::Listening(time, heard & channels)),
        other => Some(other),
    }
}

impl Iterator for Capture {
    type Item = Result<Observation>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.observations.as_mut()?.next() {
                Some(Ok(observation)) => {
                    if let Some(heard) = restricted(observation, self.channels) {
                        return Some(Ok(heard));
                    }
                }
                last => {
                    self.observations = None;
                    return last.map(|last| last.map_err(|error| error.about(&self.description.name)));
                }
            }
        }
    }
}

impl fmt::Debug for Capture {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Capture").field("name", &self.description.name).finish_non_exhaustive()
    }
}
