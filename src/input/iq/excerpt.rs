//! A second look at the start of a recording, to find out what is wrong with it.

use std::fmt;
use std::io::Read;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{SampleFormat, SampleLayout, Segment};
use crate::input::progress::ProgressBar;
use crate::input::stream::Stream;

/// Most of a second from a HackRF.
const MAX_BYTES: usize = 32 << 20;

/// The first bytes of a recording's first segment in the band.
#[derive(Clone)]
pub(crate) struct Excerpt {
    pub format: SampleFormat,
    pub swaps_iq: bool,
    layout: Arc<SampleLayout>,
    /// The segment's number.
    segment: usize,
    /// A file can be read again, so only a pipe's bytes are kept.
    kept: Option<Arc<Mutex<Vec<u8>>>>,
}

fn lock(kept: &Mutex<Vec<u8>>) -> MutexGuard<'_, Vec<u8>> {
    kept.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Excerpt {
    pub(super) fn new(layout: Arc<SampleLayout>, segment: usize, is_file: bool, swaps_iq: bool) -> Self {
        Self { format: layout.format, swaps_iq, layout, segment, kept: (!is_file).then(Arc::default) }
    }

    /// Offers the next bytes of a segment as they are read.
    pub(super) fn note(&self, segment: usize, bytes: &[u8]) {
        if let Some(mut kept) = self.kept.as_deref().filter(|_| segment == self.segment).map(lock) {
            let room = MAX_BYTES - kept.len();
            kept.extend(&bytes[..bytes.len().min(room)]);
        }
    }

    /// At most `len` bytes of the first receiver's samples, as they are stored.
    pub fn bytes(&self, len: usize) -> Option<Vec<u8>> {
        let bytes = match self.kept.as_deref().map(lock) {
            Some(kept) => kept[..kept.len().min(len)].to_vec(),
            None => self.read_again(len.min(MAX_BYTES) as u64)?,
        };
        let (size, stride) = (self.format.size(), self.layout.stride());
        Some(if size == stride {
            bytes
        } else {
            bytes.chunks_exact(stride).flat_map(|f| &f[..size]).copied().collect()
        })
    }

    fn read_again(&self, len: u64) -> Option<Vec<u8>> {
        let Segment { first_byte, byte_count, .. } = self.layout.segments[self.segment];
        let (mut stream, mut bytes) = (Stream::open(&self.layout.path, &ProgressBar::hidden()).ok()?, Vec::new());
        stream.skip_to(first_byte).ok()?;
        stream.take(len.min(byte_count.unwrap_or(len))).read_to_end(&mut bytes).ok()?;
        Some(bytes)
    }
}

impl fmt::Debug for Excerpt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Excerpt").field("format", &self.format).finish_non_exhaustive()
    }
}
