//! gzip around a format that is read from start to end.

use std::io::{self, Read};

use flate2::read::MultiGzDecoder;

pub(super) const MAGIC: &[u8] = b"\x1f\x8b\x08";

pub(super) struct Gunzip<R> {
    decoder: MultiGzDecoder<R>,
    /// Of the input. Taken when the data turns out to be cut short.
    name: Option<String>,
}

impl<R: Read> Gunzip<R> {
    pub fn new(packed: R, name: String) -> Self {
        Self { decoder: MultiGzDecoder::new(packed), name: Some(name) }
    }
}

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(name) = &self.name else { return Ok(0) };
        match self.decoder.read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                log::warn!("{name}: its gzip data is cut short, and was read as far as it goes");
                self.name = None;
                Ok(0)
            }
            Err(error) if matches!(error.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData) => {
                Err(io::Error::new(io::ErrorKind::InvalidData, format!("its gzip data is damaged ({error})")))
            }
            outcome => outcome,
        }
    }
}
