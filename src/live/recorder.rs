//! Writing the samples to SigMF as they come.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::Stop;
use super::backlog::{Capacity, Consumer, backlog};
use super::meter::{GainAdviser, Meter};
use super::reader::FeedReader;
use super::write_queue::FILE_FLUSH;
use crate::error::{Error, ErrorKind, Result};
use crate::input::arrival::Run;
use crate::input::radio::{OpenRadio, Settings};
use crate::input::{Description, SampleFormat};
use crate::output::file::{Destination, Mode};
use crate::output::sigmf::{RecordingHeader, SigmfWriter};
use crate::output::stream::Losses;
use crate::samples::Samples;
use crate::time::Time;

pub(super) struct Recorder {
    writer: SigmfWriter,
    /// Whether samples were taken just before they arrived, as those of a file were not.
    is_radio: bool,
}

impl Recorder {
    /// Fails if either file of the pair cannot be written, but changes neither.
    pub fn rehearse(path: &Path, source: &Description) -> Result<()> {
        let claim = |path: &PathBuf| Destination::claim(path, Mode::Atomic, &source.files).map(drop);
        SigmfWriter::paths(path).iter().try_for_each(claim)
    }

    pub fn create(path: &Path, source: &Description, radio: Option<&Settings>) -> Result<Self> {
        let no_iq = || Error::new(ErrorKind::Usage, "it holds no IQ to record", "leave out --record");
        let stored = source.excerpt.as_ref().map_or(SampleFormat::CF32, |excerpt| excerpt.format);
        let header = RecordingHeader {
            format: radio.map_or(stored, |radio| radio.format),
            tuning: source.tuning.ok_or_else(no_iq)?,
            description: String::new(),
            hardware: radio.map(|radio| format!("{}, {radio}", radio.name)).unwrap_or_default(),
            started: source.started,
        };
        Ok(Self { writer: SigmfWriter::create(path, header, Mode::Live)?, is_radio: radio.is_some() })
    }

    /// Writes all that comes, and shows `written` each run after it.
    pub fn drain(mut self, queue: &Consumer, mut written: impl FnMut(&Run, &Samples)) -> Result<()> {
        let (mut samples, mut flushed) = (Samples::default(), Instant::now());
        while let Some(run) = queue.take(&mut samples) {
            // The sample count no longer tells the time of day.
            if self.is_radio && run.placement.after_uncounted_loss {
                self.writer.set_clock(run.placement.first_sample, run.date_of(run.time_at(0), samples.len()));
            }
            if let Err(error) = self.writer.write(&samples, run.placement) {
                return self.writer.finish().and(Err(error));
            }
            if queue.queued().is_zero() || flushed.elapsed() >= FILE_FLUSH {
                self.writer.flush()?;
                flushed = Instant::now();
            }
            written(&run, &samples);
        }
        self.writer.finish()
    }
}

/// Records a radio and no more. `progress` is told how far it has come, and what was lost on the way.
pub(crate) fn record(
    OpenRadio { settings, feed }: OpenRadio,
    path: &Path,
    duration: Option<Duration>,
    buffer: Duration,
    stop: &Stop,
    mut progress: impl FnMut(Time, Losses),
) -> Result<()> {
    Recorder::rehearse(path, &settings.description())?;
    let (to_recorder, queue) = backlog(Capacity::DropBeyond(buffer), stop);
    let reading =
        FeedReader { feed, is_radio: true, duration, to_receiver: None, to_recorder: Some(to_recorder) }.start(stop)?;
    let Some(started) = reading.started() else { return reading.join() };
    let source = Description { started: Some(started), ..settings.description() };
    let (mut meter, mut adviser, mut end) = (Meter::new(), GainAdviser::default(), Time::ZERO);
    let recorded = Recorder::create(path, &source, Some(&settings)).and_then(|recorder| {
        recorder.drain(&queue, |run, samples| {
            meter.observe(run, samples).into_iter().for_each(|measurement| adviser.advise(measurement.level));
            end = run.time_at(samples.len());
            progress(end, reading.losses());
        })
    });
    stop.request();
    progress(end, reading.losses());
    recorded.and(reading.join())
}
