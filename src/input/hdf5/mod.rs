//! HDF5: the tables that we write, or other programs' IQ.

mod samples;
mod search;
mod tables;

use hdf5::types::{FixedUnicode, TypeDescriptor, VarLenAscii, VarLenUnicode};
use hdf5::{Container, Dataset, File, Location};

pub(crate) use tables::{BurstRow, Hdf5Row, MarkRow, PacketRow, STARTED, VERSION, VERSION_KEY, table, word};

use super::stream::Stream;
use super::{CaptureOptions, Input, malformed};
use crate::error::{Error, ErrorKind, Result};

/// A compressed chunk is unpacked whole, and should be so only once.
const MAX_CHUNK_BYTES: usize = 256 << 20;
const CACHED_CHUNKS: usize = 2;

/// Deflate cannot do better. Beyond it, a dataset was sized but never written.
const MAX_COMPRESSION: u64 = 1100;

pub(super) fn open(stream: &Stream, options: &CaptureOptions) -> Result<Input> {
    if stream.file_len().is_none() {
        return Err(Error::new(ErrorKind::Unsupported, "HDF5 cannot be read from a pipe", "name its file"));
    }
    let mut builder = File::with_options();
    builder.with_fapl(|access| access.chunk_cache(CACHED_CHUNKS, MAX_CHUNK_BYTES, 1.0));
    let file = builder.open(stream.path()).map_err(unreadable)?;
    match number_attribute(&file, VERSION_KEY) {
        Some(version) => tables::read(&file, version, options),
        None => samples::open(&file, stream.path(), options),
    }
}

/// The innermost of the library's causes, which is the only one that says what is wrong.
pub(crate) fn cause_of(error: &hdf5::Error) -> String {
    let innermost = error.stack().and_then(|stack| Some(stack.last()?.desc().to_owned()));
    innermost.unwrap_or_else(|| error.to_string())
}

fn unreadable(error: hdf5::Error) -> Error {
    let cause = cause_of(&error);
    let remedy = if cause.contains("lock") {
        "wait until the program that writes it has ended"
    } else {
        "check that it is whole; if it comes from a newer HDF5, save it in the default, older layout"
    };
    malformed(format!("HDF5 cannot read it: {cause}"), remedy)
}

/// Refuses a dataset whose reading would cost far more time or memory than its file suggests.
fn check_storage(dataset: &Dataset) -> Result<()> {
    let name = dataset.name();
    let element = dataset.dtype().map_err(unreadable)?.size();
    let bytes = |shape: Vec<usize>| shape.into_iter().fold(element, usize::saturating_mul);
    if let Some(filter) = dataset.filters().iter().find(|filter| !filter.is_available()) {
        let cause = format!("{name:?} is compressed with filter {}, which is not installed", filter.id());
        return Err(Error::new(ErrorKind::Unsupported, cause, "save it with gzip or without compression"));
    }
    if !dataset.filters().is_empty() && dataset.chunk().map_or(0, bytes) > MAX_CHUNK_BYTES {
        let cause = format!("{name:?} is compressed in chunks of more than {} MiB", MAX_CHUNK_BYTES >> 20);
        return Err(Error::new(ErrorKind::Limit, cause, "save it with smaller chunks"));
    }
    if bytes(dataset.shape()) as u64 > dataset.storage_size().saturating_mul(MAX_COMPRESSION) {
        return Err(malformed(format!("hardly any of {name:?} is stored in it"), "check the program that wrote it"));
    }
    Ok(())
}

fn number_attribute(location: &Location, name: &str) -> Option<f64> {
    number(&*location.attr(name).ok()?)
}

/// A single number, however it is stored.
fn number(value: &Container) -> Option<f64> {
    (value.size() == 1).then(|| value.read_raw::<f64>().ok()?.pop())?
}

/// A single string, however it is stored.
fn text(value: &Container) -> Option<String> {
    const LONGEST_FIXED: usize = 64;

    fn read<T: hdf5::H5Type>(value: &Container, bytes: fn(&T) -> &[u8]) -> Option<String> {
        Some(String::from_utf8_lossy(bytes(value.read_raw::<T>().ok()?.first()?)).into_owned())
    }

    match value.dtype().ok()?.to_descriptor().ok().filter(|_| value.size() == 1)? {
        TypeDescriptor::VarLenUnicode => read(value, VarLenUnicode::as_bytes),
        TypeDescriptor::VarLenAscii => read(value, VarLenAscii::as_bytes),
        TypeDescriptor::FixedUnicode(_) => read(value, FixedUnicode::<LONGEST_FIXED>::as_bytes),
        TypeDescriptor::FixedAscii(_) => read(value, hdf5::types::FixedAscii::<LONGEST_FIXED>::as_bytes),
        _ => None,
    }
}
