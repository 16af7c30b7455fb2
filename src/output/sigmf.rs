//! SigMF recordings of IQ.

use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;

use super::WRITER;
use super::file::{Mode, OutputFile};
use crate::error::Result;
use crate::input::SampleFormat;
use crate::input::iq::sigmf_meta::{CaptureSegment, Extension, Global, Meta};
use crate::samples::{Placement, Samples, Tuning};

/// What holds for a whole recording.
pub(crate) struct RecordingHeader {
    pub format: SampleFormat,
    pub tuning: Tuning,
    /// Left out if empty, as is `hardware`.
    pub description: String,
    pub hardware: String,
    /// The wall-clock time of sample zero.
    pub started: Option<Timestamp>,
}

/// The `global` object that every document of ours starts from.
pub(super) fn global(format: SampleFormat, rate_hz: f64) -> Global {
    Global {
        datatype: format.to_string(),
        version: "1.2.0",
        sample_rate: Some(rate_hz),
        recorder: WRITER,
        extensions: vec![Extension { name: "hopcast", version: "1.0.0", optional: true }],
        ..Global::default()
    }
}

/// Opens a capture segment at each gap, retune and loss.
pub(crate) struct SigmfWriter {
    data: OutputFile,
    meta_path: PathBuf,
    meta: Meta,
    is_meta_stale: bool,
    mode: Mode,
    format: SampleFormat,
    /// A sample's number and its wall-clock time.
    clock: Option<(u64, Timestamp)>,
    /// Where the next run would be if nothing happened.
    expected: Option<Placement>,
    stored: u64,
    bytes: Vec<u8>,
}

impl SigmfWriter {
    /// `path` names either file of the pair, or their common stem.
    pub fn create(path: &Path, header: RecordingHeader, mode: Mode) -> Result<Self> {
        let [meta_path, data_path] = Self::paths(path);
        let RecordingHeader { format, tuning, description, hardware, started } = header;
        let global =
            Global { description, hardware, filter_hz: tuning.filter_hz(), ..global(format, tuning.rate_hz()) };
        let mut writer = Self {
            data: OutputFile::create(&data_path, mode, &[])?,
            meta_path,
            meta: Meta { global, captures: Vec::new() },
            is_meta_stale: true,
            mode,
            format,
            clock: started.map(|started| (0, started)),
            expected: None,
            stored: 0,
            bytes: Vec::new(),
        };
        writer.open_segment(Placement { tuning, first_sample: 0, after_uncounted_loss: false });
        writer.flush()?;
        Ok(writer)
    }

    /// The metadata file and the data file.
    pub fn paths(path: &Path) -> [PathBuf; 2] {
        let is_of_pair = path.extension().is_some_and(|ending| ending == "sigmf-meta" || ending == "sigmf-data");
        let stem = if is_of_pair { path.with_extension("") } else { path.to_owned() };
        [".sigmf-meta", ".sigmf-data"].map(|ending| {
            let mut path = stem.clone().into_os_string();
            path.push(ending);
            path.into()
        })
    }

    /// Dates the segments from here on by a newer reading of the wall clock.
    pub fn set_clock(&mut self, sample: u64, time: Timestamp) {
        self.clock = Some((sample, time));
    }

    pub fn write(&mut self, samples: &Samples, placement: Placement) -> Result<()> {
        if self.expected != Some(placement) {
            self.open_segment(placement);
        }
        self.format.encode(samples, &mut self.bytes);
        self.data.append(&self.bytes)?;
        let count = samples.len() as u64;
        self.stored += count;
        self.expected =
            Some(Placement { first_sample: placement.first_sample + count, after_uncounted_loss: false, ..placement });
        Ok(())
    }

    fn open_segment(&mut self, Placement { tuning, first_sample, after_uncounted_loss }: Placement) {
        let datetime = self.clock.and_then(|(sample, time)| {
            let distance = Duration::from_nanos(tuning.time_of(first_sample.abs_diff(sample)).as_nanos() as u64);
            if first_sample < sample { time.checked_sub(distance) } else { time.checked_add(distance) }.ok()
        });
        let empty = self.meta.captures.pop_if(|last| last.sample_start == self.stored);
        self.meta.captures.push(CaptureSegment {
            sample_start: self.stored,
            global_index: Some(first_sample),
            frequency: Some(tuning.center_hz()),
            datetime: datetime.map(|datetime| datetime.to_string()),
            header_bytes: 0,
            uncounted_loss: after_uncounted_loss || empty.is_some_and(|empty| empty.uncounted_loss),
        });
        self.is_meta_stale = true;
    }

    /// In a live recording, brings the metadata up to date. Samples are never held back.
    pub fn flush(&mut self) -> Result<()> {
        if self.mode == Mode::Live && self.is_meta_stale {
            self.draft_meta()?.commit()?;
            self.is_meta_stale = false;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.flush()?;
        let meta = self.is_meta_stale.then(|| self.draft_meta()).transpose()?;
        self.data.commit()?;
        meta.map_or(Ok(()), OutputFile::commit)
    }

    fn draft_meta(&self) -> Result<OutputFile> {
        #[derive(Serialize)]
        struct MetaDocument<'a> {
            #[serde(flatten)]
            meta: &'a Meta,
            annotations: [(); 0],
        }

        let mut file = OutputFile::create(&self.meta_path, Mode::Atomic, &[])?;
        let document = MetaDocument { meta: &self.meta, annotations: [] };
        serde_json::to_writer_pretty(&mut file, &document).map_err(|error| file.error(error.into()))?;
        file.append(b"\n")?;
        Ok(file)
    }
}
