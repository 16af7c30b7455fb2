//! Text as editors and spreadsheets save it, as UTF-8 with line feeds, in records of bounded length.

use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

use super::stream::Stream;
use crate::error::{Error, ErrorKind, Result, io_error};
use crate::input::progress::ProgressBar;

/// The longest line of JSON Lines, or row of CSV, that is sure to be read.
pub(super) const MAX_RECORD_BYTES: usize = 1 << 20;

/// How far a buffered reader may run ahead of its record.
pub(super) const BUFFER_BYTES: usize = 1 << 16;

/// The longest file of settings that accompanies an input, SigMF apart.
const MAX_SIDECAR_BYTES: usize = MAX_RECORD_BYTES;

/// UTF-16 without a byte-order mark shows in the zero half of each ASCII character.
fn unmarked_encoding(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [1..=0x7F, 0, 1..=0x7F, 0, ..] => Some(UTF_16LE),
        [0, 1..=0x7F, 0, 1..=0x7F, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// The start of a file as text.
pub(super) fn of_head(head: &[u8]) -> String {
    unmarked_encoding(head).unwrap_or(UTF_8).decode(head).0.into_owned()
}

/// Whether what [`of_head`] gave was no text after all.
pub(super) fn is_binary(text: &str) -> bool {
    /// Ends a text file written under DOS.
    const END_OF_FILE: char = '\u{1a}';

    text.chars().any(|c| c.is_control() && !c.is_whitespace() && c != END_OF_FILE)
        || 2 * text.chars().filter(char::is_ascii).count() < text.chars().count()
}

/// The whole of a small file.
pub(super) fn read_sidecar(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    let mut text = Text::new(Stream::open(path, &ProgressBar::hidden())?);
    text.allow(MAX_SIDECAR_BYTES);
    text.read_to_end(&mut bytes).map_err(|error| failure(path.display(), error))?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// The error for a failed read of [`Text`].
pub(super) fn failure(name: impl std::fmt::Display, error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::OutOfMemory => {
            Error::new(ErrorKind::Limit, error, "check that it is the right file, and that no quote is left open")
                .about(name)
        }
        _ => io_error(name, error),
    }
}

/// Decodes a stream, and fails once more has been read than was allowed.
pub(super) struct Text {
    decoder: DecodeReaderBytes<Stream, Vec<u8>>,
    allowed: usize,
    taken: usize,
    /// The latest byte as it was stored.
    last: u8,
    has_ended: bool,
}

impl Text {
    pub fn new(stream: Stream) -> Self {
        let decoder = DecodeReaderBytesBuilder::new()
            .encoding(unmarked_encoding(stream.head()))
            .utf8_passthru(true)
            .strip_bom(true)
            .build(stream);
        Self { decoder, allowed: MAX_RECORD_BYTES, taken: 0, last: b'\n', has_ended: false }
    }

    /// Starts a record of at most this many bytes.
    pub fn allow(&mut self, bytes: usize) {
        (self.allowed, self.taken) = (bytes, 0);
    }

    /// Whether the end has been reached, with no line break before it, as in a file cut short.
    pub fn ended_mid_line(&self) -> bool {
        self.has_ended && !b"\r\n".contains(&self.last)
    }

    /// Turns CR LF and CR into LF in place, and gives the new length.
    fn unify_line_ends(&mut self, bytes: &mut [u8]) -> usize {
        if self.last != b'\r' && !bytes.contains(&b'\r') {
            self.last = bytes.last().copied().unwrap_or(self.last);
            return bytes.len();
        }
        let mut len = 0;
        for index in 0..bytes.len() {
            let byte = bytes[index];
            if (std::mem::replace(&mut self.last, byte), byte) != (b'\r', b'\n') {
                bytes[len] = if byte == b'\r' { b'\n' } else { byte };
                len += 1;
            }
        }
        len
    }
}

impl Read for Text {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.taken > self.allowed + BUFFER_BYTES {
            let cause = format!("it has a record of more than {} MiB", self.allowed >> 20);
            return Err(io::Error::new(io::ErrorKind::OutOfMemory, cause));
        }
        let count = self.decoder.read(buffer)?;
        self.taken += count;
        self.has_ended = count == 0;
        match self.unify_line_ends(&mut buffer[..count]) {
            0 if count > 0 => self.read(buffer),
            len => Ok(len),
        }
    }
}
