//! WAV and RF64 with I on the left and Q on the right.

use super::{IqSettings, SampleFormat, SampleLayout, raw};
use crate::error::{Error, ErrorKind, Result};
use crate::input::progress::ProgressBar;
use crate::input::stream::Stream;
use crate::input::{CaptureOptions, Input, malformed};

const RIFF_HEADER_LEN: u64 = 12;
const MAX_CHUNKS: usize = 1000;

/// All that we need of a chunk lies within this many bytes.
const CHUNK_PREFIX_LEN: usize = 2048;

const PCM: u16 = 1;
const FLOAT: u16 = 3;
const EXTENSIBLE: u16 = 0xFFFE;

/// What the chunks around the samples say.
#[derive(Default)]
struct Chunks {
    format: Option<SampleFormat>,
    settings: IqSettings,
    /// The size of the data according to RF64.
    long_size: Option<u64>,
}

pub(in crate::input) fn open(mut stream: Stream, options: &CaptureOptions) -> Result<Input> {
    let mut chunks = Chunks::default();
    stream.skip_to(RIFF_HEADER_LEN)?;
    let incomplete = |chunk| malformed(format!("this WAV file has no {chunk} chunk"), "check that it is whole");
    let size = chunks.read_until_data(&mut stream)?.ok_or_else(|| incomplete("data"))?;
    let format = chunks.format.ok_or_else(|| incomplete("fmt"))?;
    let byte_count = data_size(chunks.long_size.unwrap_or(size), &stream)?;
    if let Some(size) = byte_count.filter(|_| chunks.settings.center_hz.is_none()) {
        // What follows the samples may give the centre, but need not be sound.
        chunks.read_until_data(&mut after_data(&stream, size)?).ok();
    }
    let tuning = chunks.settings.or_given(options, &stream.name()).or(raw::settings_in_name(stream.path())).tuning()?;
    SampleLayout::plain(&stream, format, tuning, byte_count).open(stream, "WAV", None, options)
}

/// The size to trust, or `None` to read to the end. Sizes are written on closing, and wrap at 4 GiB.
fn data_size(stated: u64, stream: &Stream) -> Result<Option<u64>> {
    let Some(len) = stream.file_len() else { return Ok(None) };
    let available = len.saturating_sub(stream.position());
    if stated == u64::from(u32::MAX) {
        return Ok(None);
    }
    let Some(excess) = available.checked_sub(stated) else { return Ok(Some(stated)) };
    let unwrapped = available - excess % (1 << u32::BITS);
    let mut next = [0; 8];
    let is_end_or_chunk = match after_data(stream, unwrapped)?.fill(&mut next)? {
        0 => true,
        _ => next[..4].iter().all(|byte| byte.is_ascii_alphanumeric() || b" _".contains(byte)) && stated > 0,
    };
    if !is_end_or_chunk {
        log::warn!("{}: its header was never completed, so it is read to its end", stream.name());
    }
    Ok(is_end_or_chunk.then_some(unwrapped))
}

fn after_data(stream: &Stream, size: u64) -> Result<Stream> {
    let mut rest = Stream::open(stream.path(), &ProgressBar::hidden())?;
    rest.skip_to(stream.position().saturating_add(size).saturating_add(size % 2))?;
    Ok(rest)
}

fn field<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

impl Chunks {
    /// Leaves `stream` at the first sample and gives the size stated for them, or runs to the end.
    fn read_until_data(&mut self, stream: &mut Stream) -> Result<Option<u64>> {
        for _ in 0..=MAX_CHUNKS {
            let mut header = [[0; 4]; 2];
            if stream.fill(header.as_flattened_mut())? < size_of_val(&header) {
                return Ok(None);
            }
            let (id, size) = (header[0], u64::from(u32::from_le_bytes(header[1])));
            if &id == b"data" {
                return Ok(Some(size));
            }
            let end = stream.position() + size.next_multiple_of(2);
            let mut body = vec![0; CHUNK_PREFIX_LEN.min(size as usize)];
            let len = stream.fill(&mut body)?;
            match (&id, &body[..len]) {
                (b"fmt ", body) => self.read_format(body)?,
                (b"ds64", body) => self.long_size = field(body, 8).map(u64::from_le_bytes),
                (b"auxi", body) => self.settings.center_hz = auxi_center_hz(body),
                _ => {}
            }
            stream.skip_to(end)?;
        }
        let cause = format!("it has more than {MAX_CHUNKS} chunks in front of its samples");
        Err(Error::new(ErrorKind::Limit, cause, "check that it is whole"))
    }

    fn read_format(&mut self, body: &[u8]) -> Result<()> {
        let short = |offset| field(body, offset).map_or(0, u16::from_le_bytes);
        let (channels, bits) = (short(2), short(14));
        let tag = if short(0) == EXTENSIBLE { short(24) } else { short(0) };
        let unsupported = |cause: String| {
            Error::new(ErrorKind::Unsupported, cause, "record baseband IQ as 8, 16 or 32-bit PCM or as float")
        };
        if channels != 2 {
            return Err(unsupported(format!("IQ needs two channels, and this WAV file has {channels}")));
        }
        self.format = Some(match (tag, bits) {
            (PCM, 8) => SampleFormat::CU8,
            (PCM, 16) => SampleFormat::CI16,
            (PCM, 32) => SampleFormat::CI32,
            (FLOAT, 32) => SampleFormat::CF32,
            (FLOAT, 64) => SampleFormat::CF64,
            _ => return Err(unsupported(format!("its samples have {bits} bits and format tag {tag}"))),
        });
        self.settings.rate_hz = field(body, 4).map(u32::from_le_bytes).map(f64::from);
        Ok(())
    }
}

/// The binary form opens with a year; some programs put XML under the same name.
fn auxi_center_hz(body: &[u8]) -> Option<f64> {
    const CENTER_OFFSET: usize = 32;
    let is_xml = matches!(body.first(), Some(b'<' | 0xFF | 0xEF));
    field(body, CENTER_OFFSET).map(u32::from_le_bytes).filter(|&hertz| hertz > 0 && !is_xml).map(f64::from)
}
