//! Files and devices, giving samples, raw bits or packets.

pub(crate) mod arrival;
mod gzip;
#[cfg(feature = "hdf5")]
pub(crate) mod hdf5;
pub(crate) mod iq;
mod json;
mod list;
mod options;
pub(crate) mod pcap;
mod progress;
mod psd;
pub(crate) mod quantity;
pub(crate) mod radio;
mod recognise;
mod sample_format;
pub(crate) mod spectrogram;
mod stream;
mod text;
pub(crate) mod ubertooth;

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;

pub(crate) use list::jsonl::VERSION as JSON_VERSION;
pub use options::CaptureOptions;
pub(crate) use options::Format;
pub(crate) use sample_format::SampleFormat;
pub(crate) use stream::is_standard_input;

use crate::error::{Error, ErrorKind, Result};
use crate::observation::Observation;
use crate::samples::{BitBlock, SampleSource, Tuning};
use stream::Stream;

/// Items that are read as they are asked for. Nothing follows an error.
pub(crate) type Items<T> = Box<dyn Iterator<Item = Result<T>> + Send>;

/// An opened file, folder or pipe.
pub(crate) struct Input {
    pub description: Description,
    pub source: Source,
    /// What was found amiss in opening it.
    warnings: Vec<String>,
}

/// What an input holds.
pub(crate) enum Source {
    Samples(Box<dyn SampleSource>),
    Bits(Items<BitBlock>),
    Packets(Items<Observation>),
}

/// Where observations come from, for titles, provenance and keeping outputs off inputs.
#[derive(Clone, Debug, Default)]
pub(crate) struct Description {
    /// The input as the user named it.
    pub name: String,
    /// Its format in words.
    pub format: String,
    /// Every file that is read.
    pub files: Vec<PathBuf>,
    /// The wall-clock time of time zero.
    pub started: Option<Timestamp>,
    /// The first tuning of IQ.
    pub tuning: Option<Tuning>,
    /// Where the samples lie, if they are plain bytes in a file.
    pub layout: Option<Arc<iq::SampleLayout>>,
    /// The start of IQ, to be looked at again.
    pub excerpt: Option<iq::Excerpt>,
    /// Its end, for a picture.
    pub spectrogram: spectrogram::SpectrogramTap,
}

impl Input {
    fn new(format: impl Display, source: Source) -> Self {
        Self {
            description: Description { format: format.to_string(), ..Description::default() },
            source,
            warnings: Vec::new(),
        }
    }
}

/// Opens a file or a folder, or standard input for `-`, whatever its format.
pub(crate) fn open(path: &Path, options: &CaptureOptions) -> Result<Input> {
    let name = stream::name_of(path);
    let mut input = open_unnamed(path, options).map_err(|error| error.about(&name))?;
    if !matches!(input.source, Source::Samples(_)) && options.is_about_iq() {
        log::warn!("{name}: it holds no IQ, so --rate, --center, --variable and --swap-iq are ignored");
    }
    input.warnings.drain(..).for_each(|warning| log::warn!("{name}: {warning}"));
    input.description.files.push(stream::file_behind(path));
    input.description.name = name;
    Ok(input)
}

fn open_unnamed(path: &Path, options: &CaptureOptions) -> Result<Input> {
    if let Some(folder) = list::insectt::folder_of(path) {
        return list::insectt::open_set(folder, options);
    }
    if let Some(meta) = iq::sigmf::metadata_of(path) {
        return iq::sigmf::open_pair(&meta, options);
    }
    read(Stream::open(path, &options.progress)?.unpacked()?, options)
}

fn read(stream: Stream, options: &CaptureOptions) -> Result<Input> {
    match recognise::format_of(&stream, options)? {
        Format::Hdf5 | Format::SigmfArchive if stream.was_packed() => {
            Err(Error::new(ErrorKind::Unsupported, "its format cannot be read through gzip", "unpack it first"))
        }
        Format::Mat => iq::mat::open(stream, options),
        Format::Npy => iq::npy::open(stream, options),
        Format::IqText => iq::text::open(stream, options),
        Format::Psd => psd::open(stream, options),
        Format::Raw(format) => iq::raw::open(stream, format, options),
        Format::SigmfArchive => iq::sigmf::open_archive(stream, options),
        Format::Wav => iq::wav::open(stream, options),
        Format::Jsonl => list::jsonl::open(stream, options),
        Format::Csv => list::csv::open(stream, options),
        Format::Pcap => pcap::open(stream, options),
        Format::UbertoothDump => ubertooth::dump::open(stream),
        Format::UbertoothText => ubertooth::text::open(stream, options),
        #[cfg(feature = "hdf5")]
        Format::Hdf5 => hdf5::open(&stream, options),
        #[cfg(not(feature = "hdf5"))]
        Format::Hdf5 => Err(no_hdf5()),
    }
}

/// The error of a build without the `hdf5` feature.
pub(crate) fn no_hdf5() -> Error {
    Error::new(
        ErrorKind::Unsupported,
        "this build has no HDF5",
        "install libhdf5-dev and build with `--features hdf5`, as scripts/run does",
    )
}

fn check_version(found: f64, known: u32) -> Result<()> {
    if found == f64::from(known) {
        return Ok(());
    }
    let cause = format!("its format is of version {found}, and this hopcast reads version {known}");
    Err(Error::new(ErrorKind::Unsupported, cause, "use a newer hopcast"))
}

fn malformed(cause: impl Display, remedy: impl Display) -> Error {
    Error::new(ErrorKind::Malformed, cause, remedy)
}
