//! A temporary file of numbers, for formats that keep I and Q apart or as text. It keeps memory bounded.

use std::fs::File;
use std::io::{self, BufWriter, Cursor, Read, Write};
use std::os::unix::fs::FileExt;

use crate::error::{Error, ErrorKind, Result};

/// As 32-bit floats, 8 GiB: close to a minute at 20 MS/s.
const MAX_VALUES: u64 = if cfg!(any(test, fuzzing)) { 1 << 20 } else { 1 << 31 };
const VALUE_BYTES: u64 = size_of::<f32>() as u64;
/// Samples that are fetched at a time.
const RUN_SAMPLES: u64 = 1 << 14;

/// Every `stride`th value from `first` on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Strided {
    pub first: u64,
    pub stride: u64,
}

/// Where the I and the Q of `len` samples lie.
#[derive(Clone, Copy, Debug)]
pub(super) struct SpooledIq {
    pub parts: [Strided; 2],
    pub len: u64,
}

pub(super) struct Spool {
    file: BufWriter<File>,
    len: u64,
}

fn no_room(error: io::Error) -> Error {
    let cause = format!("its samples could not be put in a temporary file ({error})");
    Error::new(ErrorKind::Io, cause, "set TMPDIR to a folder with room")
}

impl Spool {
    pub fn new() -> Result<Self> {
        Ok(Self { file: BufWriter::new(tempfile::tempfile().map_err(no_room)?), len: 0 })
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn push(&mut self, value: f64) -> Result<()> {
        if self.len == MAX_VALUES {
            let cause = format!("it holds more than {MAX_VALUES} numbers");
            return Err(Error::new(ErrorKind::Limit, cause, "save the samples as raw IQ or SigMF"));
        }
        self.len += 1;
        self.file.write_all(&(value as f32).to_ne_bytes()).map_err(no_room)
    }

    /// Up to `count` of the samples from `start` on, I and Q in turns.
    fn fetch(&mut self, iq: SpooledIq, start: u64, count: u64) -> io::Result<Vec<f32>> {
        self.file.flush()?;
        let count = count.min(iq.len.saturating_sub(start));
        let mut samples = vec![0.0; 2 * count as usize];
        for (place, Strided { first, stride }) in iq.parts.into_iter().enumerate().filter(|_| count > 0) {
            let mut stored = vec![0.0_f32; ((count - 1) * stride + 1) as usize];
            self.file
                .get_ref()
                .read_exact_at(bytemuck::cast_slice_mut(&mut stored), (first + start * stride) * VALUE_BYTES)?;
            samples[place..]
                .iter_mut()
                .step_by(2)
                .zip(stored.iter().step_by(stride as usize))
                .for_each(|(to, from)| *to = *from);
        }
        Ok(samples)
    }

    pub fn are_equal(&mut self, one: SpooledIq, other: SpooledIq) -> Result<bool> {
        let mut starts = (0..one.len.max(other.len)).step_by(RUN_SAMPLES as usize);
        starts.try_fold(true, |are_equal, start| {
            let mut run = |iq| self.fetch(iq, start, RUN_SAMPLES).map_err(no_room);
            Ok(are_equal && run(one)? == run(other)?)
        })
    }

    /// The samples as `cf32`. Values beyond 1, such as a converter's counts, are scaled down by a power of two.
    pub fn into_cf32(mut self, iq: SpooledIq) -> Result<impl Read + Send> {
        let mut peak = 1.0_f32;
        for start in (0..iq.len).step_by(RUN_SAMPLES as usize) {
            let run = self.fetch(iq, start, RUN_SAMPLES).map_err(no_room)?;
            peak = run.into_iter().filter(|value| value.is_finite()).fold(peak, |peak, value| peak.max(value.abs()));
        }
        Ok(SpoolReader { spool: self, iq, scale: (-peak.log2().ceil()).exp2(), next: 0, run: Cursor::default() })
    }
}

struct SpoolReader {
    spool: Spool,
    iq: SpooledIq,
    scale: f32,
    next: u64,
    run: Cursor<Vec<u8>>,
}

impl Read for SpoolReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.run.position() == self.run.get_ref().len() as u64 {
            let values = self.spool.fetch(self.iq, self.next, RUN_SAMPLES)?;
            self.run = Cursor::new(values.into_iter().flat_map(|value| (value * self.scale).to_le_bytes()).collect());
            self.next += RUN_SAMPLES;
        }
        self.run.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_beyond_the_limit_are_refused() {
        let mut spool = Spool::new().unwrap();
        (0..MAX_VALUES).try_for_each(|_| spool.push(0.0)).unwrap();
        assert_eq!(spool.push(0.0).unwrap_err().kind(), ErrorKind::Limit);
    }
}
