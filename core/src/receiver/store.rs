//! Samples as they were read, shared between the stages without a copy.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use hopcast_dsp::{RawSample, SampleStore, dc_as_integers, widen};
use num_complex::{Complex, Complex32};

use crate::samples::Samples;

/// Shorter runs are joined, so that a trickle of samples does not become a long list. By judgement.
const SHORTEST_BLOCK: usize = 4096;

struct SampleBlock {
    first: i64,
    samples: Samples,
}

impl SampleBlock {
    fn end(&self) -> i64 {
        self.first + self.samples.len() as i64
    }
}

/// A range of an unbroken stretch of samples, numbered from the stretch's start.
#[derive(Default)]
pub(super) struct SharedSamples {
    blocks: Vec<Arc<SampleBlock>>,
    /// Where each block ends, side by side for the search that every read makes.
    ends: Vec<i64>,
    holds_integers: bool,
    pub range: Range<i64>,
}

impl SharedSamples {
    /// Has `copy` fill each part of `output` that a block holds, and fills the rest with `silence`.
    fn gather<T: Copy>(
        &self,
        first: i64,
        silence: impl FnOnce() -> T,
        output: &mut [T],
        copy: impl Fn(&Samples, Range<usize>, &mut [T]),
    ) {
        let end = first + output.len() as i64;
        let [from, to] = [self.range.start, self.range.end].map(|sample| sample.clamp(first, end));
        if (from, to) != (first, end) {
            output.fill(silence());
        }
        let blocks = &self.blocks[self.ends.partition_point(|&end| end <= from)..];
        for block in blocks.iter().take_while(|block| from < to && block.first < to) {
            let (from, to) = (from.max(block.first), to.min(block.end()));
            let input = (from - block.first) as usize..(to - block.first) as usize;
            copy(&block.samples, input, &mut output[(from - first) as usize..(to - first) as usize]);
        }
    }
}

impl SampleStore for SharedSamples {
    fn read(&self, first: i64, dc: Complex32, output: &mut [Complex32]) {
        self.gather(
            first,
            || Complex32::ZERO,
            output,
            |samples, input, output| match samples {
                Samples::I8(samples) => i8::convert(&samples[input], dc, output),
                Samples::I16(samples) => i16::convert(&samples[input], dc, output),
                Samples::F32(samples) => f32::convert(&samples[input], dc, output),
            },
        );
    }

    fn holds_integers(&self) -> bool {
        self.holds_integers
    }

    fn read_integers(&self, first: i64, dc: Complex32, output: &mut [Complex<i16>]) {
        self.gather(
            first,
            || dc_as_integers(dc),
            output,
            |samples, input, output| match samples {
                Samples::I8(samples) => widen(&samples[input], output),
                Samples::I16(samples) => output.copy_from_slice(&samples[input]),
                Samples::F32(_) => unreachable!("it holds integers"),
            },
        );
    }
}

/// The recent samples of a stretch, and the buffers of older ones.
#[derive(Default)]
pub(super) struct SampleHistory {
    blocks: VecDeque<Arc<SampleBlock>>,
    /// Each can be filled again once the later stages have let go of it.
    retired: VecDeque<Arc<SampleBlock>>,
    len: i64,
}

impl SampleHistory {
    /// Samples since the start of the stretch.
    pub fn len(&self) -> i64 {
        self.len
    }

    /// Takes the samples, and leaves a buffer to read the next ones into.
    pub fn append(&mut self, samples: &mut Samples) {
        let first = self.len;
        self.len += samples.len() as i64;
        let short = self.blocks.back_mut().and_then(Arc::get_mut).filter(|last| last.samples.len() < SHORTEST_BLOCK);
        match (short.map(|last| &mut last.samples), &*samples) {
            (Some(Samples::I8(last)), Samples::I8(new)) => last.extend(new),
            (Some(Samples::I16(last)), Samples::I16(new)) => last.extend(new),
            (Some(Samples::F32(last)), Samples::F32(new)) => last.extend(new),
            _ => {
                let samples = std::mem::replace(samples, self.spare());
                self.blocks.push_back(Arc::new(SampleBlock { first, samples }));
            }
        }
    }

    pub fn store(&self, range: Range<i64>) -> SharedSamples {
        let range = range.start.max(0)..range.end.min(self.len);
        let blocks = self.blocks.iter().filter(|block| block.first < range.end && block.end() > range.start);
        let holds_integers = blocks.clone().all(|block| !matches!(block.samples, Samples::F32(_)));
        let ends = blocks.clone().map(|block| block.end()).collect();
        SharedSamples { blocks: blocks.cloned().collect(), ends, holds_integers, range }
    }

    pub fn forget_before(&mut self, sample: i64) {
        let count = self.blocks.partition_point(|block| block.end() <= sample);
        self.retired.extend(self.blocks.drain(..count));
    }

    pub fn start_stretch(&mut self) {
        self.retired.extend(self.blocks.drain(..));
        self.len = 0;
    }

    fn spare(&mut self) -> Samples {
        let is_free = self.retired.front().is_some_and(|block| Arc::strong_count(block) == 1);
        let block = if is_free { self.retired.pop_front().and_then(Arc::into_inner) } else { None };
        block.map(|block| block.samples).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_across_blocks_and_gives_zeros_outside_its_range() {
        let mut history = SampleHistory::default();
        for (first, len) in [(0, 3), (3, 5000), (5003, 2), (5005, 4995)] {
            history.append(&mut Samples::I16((first..first + len).map(|value| Complex::new(value, 0)).collect()));
        }
        let (store, mut output) = (history.store(4990..5010), [Complex32::ONE; 30]);
        store.read(4985, Complex32::ZERO, &mut output);
        let expected = (4985..5015).map(|value| if (4990..5010).contains(&value) { value as f32 } else { 0.0 });
        assert!(output.iter().map(|sample| sample.re * 32768.0).eq(expected));

        store.read(9000, Complex32::ZERO, &mut output);
        assert_eq!(output, [Complex32::ZERO; 30]);
    }
}
