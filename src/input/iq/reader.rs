//! Streams the samples of a [`SampleLayout`].

use std::sync::Arc;

use jiff::Timestamp;

use super::{Excerpt, SampleLayout, swap_iq};
use crate::error::Result;
use crate::input::stream::Stream;
use crate::input::{CaptureOptions, Format, Input, Source};
use crate::samples::{Placement, SampleSource, Samples};

/// Samples handed over at a time. Whole pages would keep every buffer 16 bytes further into its page than the
/// file is, and at that distance the kernel copies six times slower on AMD Zen.
const RUN_SAMPLES: usize = 131_000;

impl SampleLayout {
    pub(in crate::input) fn open(
        self,
        stream: Stream,
        container: &str,
        started: Option<Timestamp>,
        options: &CaptureOptions,
    ) -> Result<Input> {
        let (segment, tuning) = self.first_tuning(&stream.name())?;
        if let Some(Format::Raw(told)) = options.format
            && told != self.format
        {
            log::warn!("{}: it states its format, {}, so --format is ignored", stream.name(), self.format);
        }
        let is_file = stream.file_len().is_some();
        let layout = Arc::new(self);
        let excerpt = Excerpt::new(layout.clone(), segment, is_file, options.swap_iq);
        let source = Source::Samples(Box::new(IqReader::new(stream, layout.clone(), excerpt.clone())));
        let mut input = Input::new(format!("{container}, {}", layout.format), source);
        input.description.excerpt = Some(excerpt);
        input.description.started = started;
        input.description.tuning = Some(tuning);
        if is_file {
            input.description.files.push(layout.path.clone());
            input.description.layout = Some(layout);
        }
        Ok(input)
    }
}

struct IqReader {
    stream: Stream,
    layout: Arc<SampleLayout>,
    excerpt: Excerpt,
    /// The segment being read, and how many of its bytes have been.
    segment: usize,
    bytes_done: u64,
    /// Holds the samples of all receivers, where there are several.
    interleaved: Vec<u8>,
}

impl IqReader {
    fn new(stream: Stream, layout: Arc<SampleLayout>, excerpt: Excerpt) -> Self {
        Self { stream, layout, excerpt, segment: 0, bytes_done: 0, interleaved: Vec::new() }
    }

    /// Decodes the next `wanted` bytes, and gives how many there were.
    fn decode(&mut self, samples: &mut Samples, wanted: usize) -> Result<usize> {
        let (size, stride) = (self.layout.format.size(), self.layout.stride());
        let before = self.stream.position();
        self.layout.format.decode(samples, wanted.div_ceil(stride), |bytes| {
            let mut fill = |bytes: &mut [u8]| {
                self.stream.fill(bytes).inspect(|&count| self.excerpt.note(self.segment, &bytes[..count]))
            };
            if stride == size {
                return fill(&mut bytes[..wanted]);
            }
            self.interleaved.resize(wanted, 0);
            let frames = fill(&mut self.interleaved)? / stride;
            for (sample, frame) in bytes.chunks_exact_mut(size).zip(self.interleaved.chunks_exact(stride)) {
                sample.copy_from_slice(&frame[..size]);
            }
            Ok(frames * size)
        })?;
        Ok((self.stream.position() - before) as usize)
    }

    fn warn_if_cut(&self, is_short: bool) {
        let name = self.stream.name();
        if is_short {
            log::warn!("{name}: it is shorter than its metadata says, and was read as far as it goes");
        } else if !self.bytes_done.is_multiple_of(self.layout.stride() as u64) {
            log::warn!("{name}: it ends in the middle of a sample, and was read as far as it goes");
        }
    }
}

impl SampleSource for IqReader {
    fn read(&mut self, samples: &mut Samples) -> Result<Option<Placement>> {
        while let Some(&segment) = self.layout.segments.get(self.segment) {
            let Ok(tuning) = segment.tuning(self.layout.rate_hz) else {
                self.segment += 1;
                continue;
            };
            if self.bytes_done == 0 {
                self.stream.skip_to(segment.first_byte)?;
            }
            let stride = self.layout.stride();
            let placement = Placement {
                tuning,
                first_sample: segment.first_sample.saturating_add(self.bytes_done / stride as u64),
                after_uncounted_loss: segment.after_uncounted_loss && self.bytes_done == 0,
            };
            let left = segment.byte_count.map_or(u64::MAX, |count| count - self.bytes_done);
            let wanted = left.min((RUN_SAMPLES / self.layout.interleaved * stride) as u64) as usize;
            let got = self.decode(samples, wanted)?;
            self.bytes_done += got as u64;
            if got < wanted || got as u64 == left {
                self.warn_if_cut(got < wanted && segment.byte_count.is_some());
                self.segment = if got < wanted { self.layout.segments.len() } else { self.segment + 1 };
                self.bytes_done = 0;
            }
            if samples.len() > 0 {
                if self.excerpt.swaps_iq {
                    swap_iq(samples);
                }
                return Ok(Some(placement));
            }
        }
        Ok(None)
    }
}
