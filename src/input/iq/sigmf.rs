//! SigMF recordings: a pair of files, or a tar archive.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::sigmf_meta::{CaptureSegment, Meta};
use super::{IqSettings, SampleLayout, Segment};
use crate::error::{Error, ErrorKind, Result, io_error};
use crate::input::progress::ProgressBar;
use crate::input::stream::Stream;
use crate::input::text::Text;
use crate::input::{CaptureOptions, Input, json, malformed};

/// Room for two million annotations.
const MAX_METADATA_BYTES: u64 = 512 << 20;
const MAX_INTERLEAVED: u64 = 1024;
const MAX_ARCHIVE_ENTRIES: usize = 100_000;
const MAX_SPAN_S: f64 = 366.0 * 86_400.0;

/// How far `core:datetime`, which is host time, may lag the sample count before it means a gap.
const DATETIME_SLACK_S: f64 = 0.05;

const META: &str = "sigmf-meta";
const DATA: &str = "sigmf-data";

/// The metadata file, if `path` names either file of a pair, or their common stem.
pub(in crate::input) fn metadata_of(path: &Path) -> Option<PathBuf> {
    let meta = match path.extension().and_then(|extension| extension.to_str()) {
        Some(META) => return Some(path.to_owned()),
        Some(DATA) => path.with_extension(META),
        Some("gz") if path.with_extension("").extension().is_some_and(|inner| inner == DATA) => {
            path.with_extension("").with_extension(META)
        }
        _ if path.exists() => return None,
        _ => PathBuf::from(format!("{}.{META}", path.to_str()?.trim_end_matches(".sigmf-").trim_end_matches('.'))),
    };
    meta.is_file().then_some(meta)
}

pub(in crate::input) fn open_pair(meta_path: &Path, options: &CaptureOptions) -> Result<Input> {
    let stream = Stream::open(meta_path, &ProgressBar::hidden())?;
    let len = stream.file_len().unwrap_or_default();
    let mut text = Text::new(stream);
    text.allow(MAX_METADATA_BYTES as usize);
    let meta = parse(text, len).map_err(|error| error.about(meta_path.display()))?;
    let plain = data_path(meta_path, &meta)?;
    let packed = PathBuf::from(OsString::from_iter([plain.as_os_str(), ".gz".as_ref()]));
    let data = match !plain.exists() && packed.exists() {
        true => Stream::open(&packed, &options.progress)?.unpacked()?,
        false => Stream::open(&plain, &options.progress)?,
    };
    let bytes = data.file_len().map(|len| 0..len);
    let mut input = open(&meta, data, bytes, options)?;
    input.description.files.extend([meta_path.to_owned()].into_iter().chain(packed.exists().then_some(packed)));
    Ok(input)
}

pub(in crate::input) fn open_archive(stream: Stream, options: &CaptureOptions) -> Result<Input> {
    if stream.file_len().is_none() {
        return Err(Error::new(ErrorKind::Unsupported, "an archive cannot be read from a pipe", "name its file"));
    }
    let members = members(stream.path()).map_err(|error| io_error(stream.name(), error))?;
    let mut recordings = members.iter().filter(|(path, _)| is_metadata(path));
    let incomplete = |what: &str| match members.len() {
        MAX_ARCHIVE_ENTRIES => {
            let cause = format!("the archive's first {MAX_ARCHIVE_ENTRIES} files include no {what}");
            Error::new(ErrorKind::Limit, cause, "unpack it with tar")
        }
        _ => malformed(format!("the archive holds no {what}"), "check that it is whole"),
    };
    let (meta_path, meta_bytes) = recordings.next().ok_or_else(|| incomplete(".sigmf-meta file"))?;
    if recordings.next().is_some() {
        log::warn!("{}: of its recordings only {meta_path:?} is read; unpack it with tar for the rest", stream.name());
    }
    let mut text = Stream::open(stream.path(), &ProgressBar::hidden())?;
    text.skip_to(meta_bytes.start)?;
    let len = meta_bytes.end - meta_bytes.start;
    let meta = parse(text.take(len), len)?;
    let data_path = data_path(meta_path, &meta)?;
    let (_, bytes) =
        members.iter().find(|(path, _)| *path == data_path).ok_or_else(|| incomplete(&format!("{data_path:?}")))?;
    open(&meta, stream, Some(bytes.clone()), options)
}

/// macOS adds a `._NAME` of its own for each file.
fn is_metadata(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == META)
        && !path.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b"._")
}

/// Each file in an archive and where its bytes lie, as far as the archive can be read.
fn members(archive: &Path) -> io::Result<Vec<(PathBuf, Range<u64>)>> {
    let mut archive = tar::Archive::new(File::open(archive)?);
    let entries = archive.entries_with_seek()?.take(MAX_ARCHIVE_ENTRIES).map_while(io::Result::ok);
    let files = entries.filter(|entry| entry.header().entry_type().is_file()).filter_map(|entry| {
        let start = entry.raw_file_position();
        Some((entry.path().ok()?.into_owned(), start..start.saturating_add(entry.size())))
    });
    Ok(files.collect())
}

fn parse(text: impl Read, len: u64) -> Result<Meta> {
    if len > MAX_METADATA_BYTES {
        let cause = format!("its metadata is larger than {} MiB", MAX_METADATA_BYTES >> 20);
        return Err(Error::new(ErrorKind::Limit, cause, "remove annotations from it"));
    }
    serde_json::from_reader(BufReader::new(json::Bounded::new(text))).map_err(|error| match error.io_error_kind() {
        Some(io::ErrorKind::OutOfMemory) => Error::new(ErrorKind::Limit, error, "check that it is SigMF metadata"),
        _ => malformed(format!("its SigMF metadata is broken: {error}"), "mend the JSON there"),
    })
}

fn data_path(meta_path: &Path, meta: &Meta) -> Result<PathBuf> {
    if meta.global.metadata_only == Some(true) {
        return Err(malformed("it is metadata only, with no samples", "use the recording that it describes"));
    }
    match &meta.global.dataset {
        None => Ok(meta_path.with_extension(DATA)),
        Some(name) if Path::new(name).file_name().is_some_and(|bare| bare == name.as_str()) => {
            Ok(meta_path.with_file_name(name))
        }
        Some(name) => Err(malformed(format!("core:dataset is {name:?}"), "give the bare name of a file beside it")),
    }
}

/// `bytes` is where the dataset lies in `data`, unless that is a pipe.
fn open(meta: &Meta, data: Stream, bytes: Option<Range<u64>>, options: &CaptureOptions) -> Result<Input> {
    let first = meta.captures.first().cloned().unwrap_or_default();
    let stated = IqSettings { rate_hz: meta.global.sample_rate, center_hz: first.frequency };
    let (rate_hz, center_hz) = stated.or_given(options, &data.name()).complete()?;
    let interleaved = meta.global.num_channels.max(1);
    if interleaved > MAX_INTERLEAVED {
        let remedy = format!("at most {MAX_INTERLEAVED} can be read");
        return Err(Error::new(ErrorKind::Limit, format!("core:num_channels is {interleaved}"), remedy));
    } else if interleaved > 1 {
        log::warn!("{}: only the first of its {interleaved} interleaved channels is read", data.name());
    }
    let start = bytes.as_ref().map_or(0, |bytes| bytes.start);
    let mut layout = SampleLayout {
        path: data.path().to_owned(),
        format: meta.global.datatype.parse()?,
        rate_hz,
        interleaved: interleaved as usize,
        segments: vec![Segment {
            first_byte: start.saturating_add(first.header_bytes),
            center_hz,
            filter_hz: meta.global.filter_hz,
            ..Segment::default()
        }],
    };
    // Indices count from the file's first sample, or in a split recording perhaps from `offset`.
    let origin = if first.sample_start >= meta.global.offset { meta.global.offset } else { 0 };
    let lead = first.sample_start - origin;
    for (index, pair) in meta.captures.windows(2).enumerate() {
        add_segment(&mut layout, &pair[0], &pair[1], if index == 0 { lead } else { 0 })?;
    }
    if let (Some(bytes), Some(last)) = (bytes, layout.segments.last_mut()) {
        last.byte_count = Some(bytes.end.saturating_sub(meta.global.trailing_bytes).saturating_sub(last.first_byte));
    }
    layout.open(data, "SigMF", datetime(&first), options)
}

/// Ends the last segment, which began `lead` samples before `previous`, and opens one for `next`.
fn add_segment(layout: &mut SampleLayout, previous: &CaptureSegment, next: &CaptureSegment, lead: u64) -> Result<()> {
    let disordered = |key: &str| {
        malformed(format!("{key} goes backwards in the capture at sample {}", next.sample_start), "mend the captures")
    };
    let stored = next.sample_start.checked_sub(previous.sample_start).ok_or_else(|| disordered("core:sample_start"))?;
    let (lost, is_estimate) = match next.global_index {
        Some(index) => {
            let expected = previous.global_index.unwrap_or(previous.sample_start).saturating_add(stored);
            (index.checked_sub(expected).ok_or_else(|| disordered("core:global_index"))?, false)
        }
        None => (lost_by_datetime(previous, next, stored, layout.rate_hz), true),
    };
    let count = stored.saturating_add(lead);
    let byte_count = count.saturating_mul(layout.stride() as u64);
    let last = layout.segments.last_mut().expect("a layout has a segment");
    last.byte_count = Some(byte_count);
    let segment = Segment {
        first_byte: last.first_byte.saturating_add(byte_count).saturating_add(next.header_bytes),
        byte_count: None,
        center_hz: next.frequency.filter(|&hertz| hertz != 0.0).unwrap_or(last.center_hz),
        filter_hz: last.filter_hz,
        first_sample: last.first_sample.saturating_add(count).saturating_add(lost),
        after_uncounted_loss: next.uncounted_loss || (is_estimate && lost > 0),
    };
    if segment.first_sample as f64 / layout.rate_hz > MAX_SPAN_S {
        let cause = format!("the capture at sample {} starts more than a year after the first", next.sample_start);
        return Err(Error::new(ErrorKind::Limit, cause, "check its core:global_index and core:datetime"));
    }
    layout.segments.push(segment);
    Ok(())
}

fn lost_by_datetime(previous: &CaptureSegment, next: &CaptureSegment, stored: u64, rate_hz: f64) -> u64 {
    let (Some(from), Some(to)) = (datetime(previous), datetime(next)) else { return 0 };
    let resolution_s = if from.subsec_nanosecond() == 0 && to.subsec_nanosecond() == 0 { 1.0 } else { 0.0 };
    let missing_s = to.duration_since(from).as_secs_f64() - stored as f64 / rate_hz;
    if missing_s > DATETIME_SLACK_S + resolution_s { (missing_s * rate_hz).round() as u64 } else { 0 }
}

fn datetime(capture: &CaptureSegment) -> Option<Timestamp> {
    capture.datetime.as_ref()?.parse().ok()
}
