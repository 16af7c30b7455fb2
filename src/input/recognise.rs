//! Telling a file's format: by its magic number, else as told, else by its name, else by its look.

use super::stream::Stream;
use super::{CaptureOptions, Format, gzip, iq, malformed, psd, text, ubertooth};
use crate::error::{Error, ErrorKind, Result};

const TAR_MAGIC_OFFSET: usize = 257;

/// MATLAB puts a header of its own in front of HDF5.
const MATLAB_HEADER_LEN: usize = 512;

const HDF5_MAGIC: &[u8] = b"\x89HDF\r\n\x1a\n";

const COMPRESSORS: [(&[u8], &str); 5] = [
    (gzip::MAGIC, "gzip"),
    (b"\xfd7zXZ\0", "xz"),
    (b"\x28\xb5\x2f\xfd", "zstd"),
    (b"BZh", "bzip2"),
    (b"PK\x03\x04", "zip"),
];

pub(super) fn format_of(stream: &Stream, options: &CaptureOptions) -> Result<Format> {
    let told = options.format;
    if let Some(format) = by_magic(stream.head()) {
        if told.is_some_and(|told| !matches!(told, Format::Raw(_))) || (told.is_some() && format == Format::Pcap) {
            log::warn!("{}: it states its own format, so --format is ignored", stream.name());
        }
        return Ok(format);
    }
    told.or_else(|| iq::raw::format_by_name(stream).map(Format::Raw))
        .or_else(|| by_look(stream, options))
        .ok_or_else(|| unrecognised(stream))
}

fn by_magic(head: &[u8]) -> Option<Format> {
    let has = |offset: usize, magic: &[u8]| head.get(offset..).is_some_and(|rest| rest.starts_with(magic));
    let is_pcap = [0xA1B2_C3D4_u32, 0xA1B2_3C4D].iter().any(|m| has(0, &m.to_le_bytes()) || has(0, &m.to_be_bytes()));
    let is_pcapng = has(0, b"\n\r\r\n") && (has(8, b"\x4d\x3c\x2b\x1a") || has(8, b"\x1a\x2b\x3c\x4d"));
    if is_pcap || is_pcapng {
        Some(Format::Pcap)
    } else if [b"RIFF", b"RF64", b"BW64"].iter().any(|magic| has(0, *magic)) && has(8, b"WAVE") {
        Some(Format::Wav)
    } else if has(0, HDF5_MAGIC) || has(MATLAB_HEADER_LEN, HDF5_MAGIC) {
        Some(Format::Hdf5)
    } else if iq::mat::is_start_of_mat(head) {
        Some(Format::Mat)
    } else if has(0, iq::npy::MAGIC) {
        Some(Format::Npy)
    } else {
        has(TAR_MAGIC_OFFSET, b"ustar").then_some(Format::SigmfArchive)
    }
}

fn by_look(stream: &Stream, options: &CaptureOptions) -> Option<Format> {
    if ubertooth::dump::is_start_of_dump(stream.head()) {
        return Some(Format::UbertoothDump);
    } else if stream.extension() == "psd" || psd::is_start_of_psd(stream.head()) {
        return Some(Format::Psd);
    }
    let text = text::of_head(stream.head());
    let named = match stream.extension().as_str() {
        "jsonl" | "ndjson" | "json" => Some(Format::Jsonl),
        "csv" | "tsv" => Some(Format::Csv),
        _ => None,
    };
    match text.trim_start().chars().next() {
        _ if text::is_binary(&text) => named.filter(|_| compressor(stream.head()).is_none()),
        _ if ubertooth::text::is_start_of_bits(&text) => Some(Format::UbertoothText),
        _ if iq::text::is_start_of_samples(&text, options.is_about_iq()) => Some(Format::IqText),
        Some('{' | '[') if named.is_none() => Some(Format::Jsonl),
        Some('{') => Some(Format::Jsonl),
        Some(_) => named.or(Some(Format::Csv)),
        None => named,
    }
}

fn compressor(head: &[u8]) -> Option<&'static str> {
    COMPRESSORS.iter().find(|(magic, _)| head.starts_with(magic)).map(|(_, name)| *name)
}

fn unrecognised(stream: &Stream) -> Error {
    if stream.head().is_empty() {
        return malformed("it is empty", "check the program that wrote it");
    }
    if let Some(name) = compressor(stream.head()) {
        let remedy = match stream.extension().as_str() {
            "xlsx" | "ods" => "save the sheet as CSV",
            "npz" => "unpack it with unzip, and name the .npy file of the samples",
            _ => "unpack it first, or pipe it in and name the input -",
        };
        return Error::new(ErrorKind::Unsupported, format!("it is compressed with {name}"), remedy);
    }
    let cause = match stream.extension().as_str() {
        "sigmf-data" => "the .sigmf-meta file that describes it is missing",
        _ => "its format is not recognised",
    };
    let remedy = match iq::likelier_format(stream.head(), None) {
        Some(format) => format!("it looks like raw IQ, so try --format {format} with its --rate and --center"),
        None => "if it is raw IQ, give --format (ci8, cu8, ci16 or cf32), --rate and --center".to_owned(),
    };
    Error::new(ErrorKind::Settings, cause, remedy)
}
