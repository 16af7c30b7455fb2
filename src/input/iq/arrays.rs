//! Named arrays of numbers, as MATLAB and NumPy save them, and which of them are the samples.

use std::io::{self, Read};
use std::path::Path;

use super::names::Statements;
use super::spool::{Spool, SpooledIq, Strided};
use super::{IqSettings, SampleFormat, SampleLayout, raw};
use crate::error::{Error, ErrorKind, Result};
use crate::input::stream::{Stream, name_of};
use crate::input::{CaptureOptions, Format, Input, malformed};

/// Fewer samples hold no packet, so they are filter taps or the like. An empty packet at 2 MS/s has 160.
const LEAST_SAMPLES: u64 = 128;
/// More rows side by side are not receivers but pieces of unknown order.
pub(in crate::input) const MAX_RECEIVERS: u64 = 8;
/// So many names are listed in a message.
const MOST_NAMED: usize = 12;
/// What I and Q are called, alone or within a longer name, in lower case.
const PART_NAMES: [[&str; 2]; 3] = [["real", "imag"], ["re", "im"], ["i", "q"]];

/// How one number is stored.
#[derive(Clone, Copy, Debug)]
pub(super) struct NumberType {
    /// `i`, `u` or `f`, as in NumPy.
    pub kind: char,
    pub size: usize,
    pub is_big_endian: bool,
}

impl NumberType {
    pub fn is_known(self) -> bool {
        matches!((self.kind, self.size), ('i' | 'u', 1 | 2 | 4 | 8) | ('f', 4 | 8))
    }

    /// `bytes` has the size of this type.
    pub fn value(self, bytes: &[u8]) -> f64 {
        let shift_in = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits =
            if self.is_big_endian { bytes.iter().fold(0, shift_in) } else { bytes.iter().rev().fold(0, shift_in) };
        let spare = 64 - 8 * self.size;
        match (self.kind, self.size) {
            ('f', 4) => f32::from_bits(bits as u32).into(),
            ('f', _) => f64::from_bits(bits),
            ('i', _) => ((bits << spare) as i64 >> spare) as f64,
            _ => bits as f64,
        }
    }

    /// Hands on each whole number up to the end of `bytes`.
    pub fn read_all(self, bytes: &mut dyn Read, mut take: impl FnMut(f64) -> Result<()>) -> Result<()> {
        const CHUNK_BYTES: u64 = 1 << 16;
        let mut chunk = Vec::new();
        loop {
            chunk.clear();
            let outcome = bytes.take(CHUNK_BYTES).read_to_end(&mut chunk);
            chunk.chunks_exact(self.size).try_for_each(|stored| take(self.value(stored)))?;
            if outcome.or_else(at_end)? < CHUNK_BYTES as usize {
                return Ok(());
            }
        }
    }
}

/// An early end is no failure, since a file that is cut short is read as far as it goes.
pub(super) fn at_end<T: Default>(error: io::Error) -> Result<T> {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => Ok(T::default()),
        _ => Err(malformed(format!("it cannot be read to its end ({error})"), "check that it is whole")),
    }
}

/// An array in a [`Spool`]. Its first axis varies fastest.
#[derive(Debug)]
pub(super) struct NamedArray {
    pub name: String,
    pub shape: Vec<u64>,
    pub real: Strided,
    pub imaginary: Option<Strided>,
    /// The elements that are there, which in a cut file are fewer than the shape says.
    pub len: u64,
}

/// One way to take samples from a file's arrays.
struct SampleChoice {
    name: String,
    iq: SpooledIq,
    receivers: u64,
}

impl NamedArray {
    /// The lengths of its axes, but for those of one element.
    fn axes(&self) -> Vec<u64> {
        self.shape.iter().copied().filter(|&len| len != 1).collect()
    }

    fn is_real_row(&self) -> bool {
        self.imaginary.is_none() && self.axes().len() == 1
    }

    /// Of a table whose longer axis is time: the number of rows side by side, and where a row lies.
    fn row(&self, part: Strided, row: u64) -> Option<(u64, Strided, u64)> {
        let (rows, step, stride, len) = match self.axes()[..] {
            [len] => (1, 0, 1, len),
            [len, rows] if len >= rows => (rows, len, 1, len),
            [rows, len] => (rows, 1, rows, len),
            _ => return None,
        };
        let rows = Some(rows).filter(|rows| (1..=MAX_RECEIVERS).contains(rows))?;
        let there = self.len.saturating_sub(row * step).div_ceil(stride).min(len);
        Some((
            rows,
            Strided {
                first: part.first.saturating_add((row * step).saturating_mul(part.stride)),
                stride: stride * part.stride,
            },
            there,
        ))
    }

    /// A complex array, or a real one with I and Q side by side. With `alternates`, also a real row of I, Q, I, Q.
    fn samples(&self, alternates: bool) -> Option<SampleChoice> {
        let (rows, real, _) = self.row(self.real, 0)?;
        let (receivers, parts, len) = match self.imaginary {
            Some(part) => self.row(part, 0).map(|(_, imaginary, len)| (rows, [real, imaginary], len))?,
            None if rows == 2 => self.row(self.real, 1).map(|(_, imaginary, len)| (1, [real, imaginary], len))?,
            None if rows == 1 && alternates => {
                (1, [0, 1].map(|n| Strided { first: real.first + n, stride: 2 }), self.len / 2)
            }
            None => return None,
        };
        Some(SampleChoice { name: self.name.clone(), iq: SpooledIq { parts, len }, receivers })
    }

    fn paired_with(&self, other: &Self) -> Option<SampleChoice> {
        let iq = SpooledIq { parts: [self.real, other.real], len: self.len.min(other.len) };
        (self.is_real_row() && other.is_real_row() && self.axes() == other.axes()).then(|| SampleChoice {
            name: format!("{},{}", self.name, other.name),
            iq,
            receivers: 1,
        })
    }

    /// The names that its Q would have if it were I, such as `q_data` for `i_data`.
    fn partner_names(&self) -> impl Iterator<Item = String> {
        let name = self.name.to_lowercase();
        let swapped = |[i, q]: [&str; 2]| {
            name.match_indices(i)
                .map(|(at, _)| format!("{}{q}{}", &name[..at], &name[at + i.len()..]))
                .collect::<Vec<_>>()
        };
        PART_NAMES.map(swapped).into_iter().flatten()
    }
}

/// What a file of arrays holds.
pub(super) struct ArrayFile {
    pub spool: Spool,
    pub arrays: Vec<NamedArray>,
    pub statements: Statements,
}

impl ArrayFile {
    pub fn new() -> Result<Self> {
        Ok(Self { spool: Spool::new()?, arrays: Vec::new(), statements: Statements::default() })
    }

    pub fn open(mut self, path: &Path, container: &str, options: &CaptureOptions) -> Result<Input> {
        let choice = match &options.variable {
            Some(wanted) => self.named(wanted, options),
            None => self.only_choice(options),
        }?;
        if choice.receivers > 1 {
            log::warn!(
                "{}: only the first of the {} receivers in {} is read",
                name_of(path),
                choice.receivers,
                choice.name
            );
        }
        // Which name means what is a guess, so the options overrule them.
        let stated = self.statements.complete(IqSettings::given(options), &choice.name)?;
        let tuning = stated.or(raw::settings_in_name(path)).tuning()?;
        let len = choice.iq.len * SampleFormat::CF32.size() as u64;
        let stream = Stream::of_reader(path, self.spool.into_cf32(choice.iq)?, len, &options.progress)?;
        let options = CaptureOptions { format: None, ..options.clone() };
        SampleLayout::plain(&stream, SampleFormat::CF32, tuning, None).open(stream, container, None, &options)
    }

    fn named(&self, wanted: &str, options: &CaptureOptions) -> Result<SampleChoice> {
        let find = |name: &str| self.arrays.iter().find(|array| array.name == name.trim());
        let choice = match wanted.split_once(',') {
            Some((i, q)) => find(i).zip(find(q)).and_then(|(i, q)| i.paired_with(q)),
            None => find(wanted).and_then(|array| array.samples(alternates(options))),
        };
        choice.ok_or_else(|| self.no_samples(&format!("{wanted:?} names no complex samples in it")))
    }

    fn only_choice(&mut self, options: &CaptureOptions) -> Result<SampleChoice> {
        let long: Vec<_> = self.arrays.iter().filter(|array| array.len >= LEAST_SAMPLES).collect();
        let lower_names: Vec<_> = long.iter().map(|array| array.name.to_lowercase()).collect();
        let pairs = long.iter().flat_map(|array| {
            let partners = array.partner_names().filter_map(|name| lower_names.iter().position(|other| *other == name));
            partners.filter_map(|place| array.paired_with(long[place]))
        });
        let mut all: Vec<_> =
            long.iter().filter_map(|array| array.samples(false)).chain(pairs).take(MOST_NAMED).collect();
        if all.is_empty() {
            all.extend(long.iter().filter_map(|array| array.samples(alternates(options))).take(MOST_NAMED));
        }
        // The same samples are often saved twice: as one complex array, and as I and Q.
        let mut choices: Vec<SampleChoice> = Vec::new();
        for choice in all {
            let is_copy = choices.iter().try_fold(false, |is_copy, other| {
                Ok::<_, Error>(is_copy || self.spool.are_equal(choice.iq, other.iq)?)
            })?;
            choices.extend((!is_copy).then_some(choice));
        }
        if choices.len() > 1 {
            let names: Vec<_> = choices
                .iter()
                .map(|choice| format!("--variable {} ({} samples)", choice.name, choice.iq.len))
                .collect();
            let cause = "several of its variables could be the samples";
            return Err(Error::new(
                ErrorKind::Settings,
                cause,
                format!("which one is meant? Give {}", names.join(" or ")),
            ));
        }
        choices.pop().ok_or_else(|| self.no_samples("it holds no complex samples"))
    }

    fn no_samples(&self, cause: &str) -> Error {
        let describe = |array: &NamedArray| {
            let shape: Vec<_> = array.shape.iter().map(u64::to_string).collect();
            format!(
                "{} ({}, {})",
                array.name,
                shape.join("x"),
                if array.imaginary.is_some() { "complex" } else { "real" }
            )
        };
        let mut arrays: Vec<_> = self.arrays.iter().take(MOST_NAMED).map(describe).collect();
        arrays.extend(self.arrays.is_empty().then(|| "none".to_owned()));
        let remedy = "name a complex array with --variable NAME, or two real ones with --variable I,Q; \
            if I and Q alternate in one real row, give --format cf32";
        Error::new(ErrorKind::Settings, format!("{cause}; its arrays: {}", arrays.join(", ")), remedy)
    }
}

/// A sample format on the command line says that I and Q alternate. The file itself gives the type.
fn alternates(options: &CaptureOptions) -> bool {
    matches!(options.format, Some(Format::Raw(_) | Format::IqText))
}
