//! A dataset of complex samples, read as if it were a raw file.

use std::io::{self, Read};
use std::path::Path;

use hdf5::types::{CompoundField, CompoundType, TypeDescriptor};
use hdf5::{Dataset, Dataspace, Datatype, File, Hyperslab, SliceOrIndex};
use hdf5_sys::h5d::H5Dread;
use hdf5_sys::h5p::H5P_DEFAULT;

use super::{cause_of, check_storage, search, unreadable};
use crate::error::{Error, ErrorKind, Result};
use crate::input::iq::{IqSettings, MAX_RECEIVERS, SampleFormat, SampleLayout, Segment, raw};
use crate::input::stream::Stream;
use crate::input::{CaptureOptions, Input, malformed};

/// What I and Q are called, in lower case: by h5py, MATLAB and others.
const PART_NAMES: [[&str; 2]; 5] = [["r", "i"], ["real", "imag"], ["re", "im"], ["i", "q"], ["real", "imaginary"]];

/// The index is read whole, and each run becomes a segment in memory. Judged.
const MAX_RUNS: usize = 1_000_000;

/// How a dataset holds samples.
struct SampleShape {
    dataset: Dataset,
    format: SampleFormat,
    /// One element as we want it in memory: I then Q, in the machine's byte order.
    element: TypeDescriptor,
    /// Where the elements are single numbers, the last axis holds I and Q.
    has_axis_of_parts: bool,
}

fn format_of(part: &TypeDescriptor) -> Option<SampleFormat> {
    let kind = match part {
        TypeDescriptor::Integer(_) => 'i',
        TypeDescriptor::Unsigned(_) => 'u',
        TypeDescriptor::Float(_) => 'f',
        _ => return None,
    };
    let order = if cfg!(target_endian = "big") { "be" } else { "le" };
    format!("c{kind}{}_{order}", 8 * part.size()).parse().ok()
}

fn compound(fields: Vec<CompoundField>) -> TypeDescriptor {
    TypeDescriptor::Compound(CompoundType { fields, size: 0 }.to_packed_repr())
}

/// The pair of members that are I and Q. ITU-R SM.2117 nests it in a member for each receiver.
fn complex_member(stored: &TypeDescriptor) -> Option<(TypeDescriptor, SampleFormat)> {
    let TypeDescriptor::Compound(CompoundType { fields, .. }) = stored else { return None };
    let named = |name: &str| fields.iter().find(|field| field.name.eq_ignore_ascii_case(name));
    if let Some((i, q)) = PART_NAMES.iter().find_map(|[i, q]| named(i).zip(named(q))) {
        let parts =
            [i, q].into_iter().zip(0..).map(|(part, index)| CompoundField::new(&part.name, i.ty.clone(), 0, index));
        return Some((compound(parts.collect()), format_of(&i.ty).filter(|_| i.ty == q.ty)?));
    }
    fields.iter().find_map(|field| {
        let (pair, format) = complex_member(&field.ty)?;
        Some((compound(vec![CompoundField::new(&field.name, pair, 0, 0)]), format))
    })
}

impl SampleShape {
    fn of(dataset: &Dataset) -> Option<Self> {
        let stored = dataset.dtype().ok()?.to_descriptor().ok().filter(|_| dataset.ndim() > 0)?;
        let has_axis_of_parts = matches!(dataset.shape()[..], [_, 2]) && format_of(&stored).is_some();
        let (element, format) =
            if has_axis_of_parts { (stored.clone(), format_of(&stored)?) } else { complex_member(&stored)? };
        Some(Self { dataset: dataset.clone(), format, element, has_axis_of_parts })
    }

    /// The axis of time and its length.
    fn time_axis(&self) -> Result<(usize, usize)> {
        let (name, mut shape) = (self.dataset.name(), self.dataset.shape());
        shape.truncate(shape.len() - usize::from(self.has_axis_of_parts));
        let (axis, &len) = shape.iter().enumerate().max_by_key(|(_, len)| **len).expect("it has an axis");
        let receivers = shape.iter().fold(1, |all: usize, len| all.saturating_mul(*len)) / len.max(1);
        if receivers as u64 > MAX_RECEIVERS {
            let cause = format!("{name:?} has the shape {shape:?}, in which the order of time is not clear");
            return Err(Error::new(ErrorKind::Unsupported, cause, "save the samples as one row"));
        } else if receivers > 1 {
            log::warn!("{}: only the first of the {receivers} receivers in {name:?} is read", self.dataset.filename());
        }
        Ok((axis, if receivers == 0 { 0 } else { len }))
    }
}

pub(super) fn open(file: &File, path: &Path, options: &CaptureOptions) -> Result<Input> {
    let all = search::datasets(file)?;
    let mut candidates: Vec<_> = all.iter().filter_map(SampleShape::of).collect();
    if let Some(wanted) = &options.variable {
        let names: Vec<_> = candidates.iter().map(|shape| shape.dataset.name()).collect();
        candidates.retain(|shape| shape.dataset.name().trim_start_matches('/') == wanted.trim_start_matches('/'));
        if candidates.is_empty() {
            let remedy = format!("give --variable with one of its sets of samples: {}", names.join(", "));
            return Err(Error::new(ErrorKind::Settings, format!("it has no samples called {wanted:?}"), remedy));
        }
    }
    if candidates.iter().any(|shape| !shape.has_axis_of_parts) {
        candidates.retain(|shape| !shape.has_axis_of_parts);
    }
    let count = candidates.len();
    let shape = candidates.into_iter().rev().max_by_key(|shape| shape.dataset.size()).ok_or_else(|| {
        let remedy = "store IQ as complex numbers, as a compound such as real and imag, or as two columns";
        Error::new(ErrorKind::Unsupported, "it holds neither complex samples nor hopcast's tables", remedy)
    })?;
    let name = path.display().to_string();
    if count > 1 {
        log::warn!(
            "{name}: of its {count} sets of samples only the largest, {:?}, is read; --variable picks another",
            shape.dataset.name()
        );
    }
    check_storage(&shape.dataset)?;
    let (axis, len) = shape.time_axis()?;
    // Which attribute means what is a guess, so the options overrule them.
    let found = search::settings(file, &shape.dataset, &all).without_zeros();
    let tuning = IqSettings::given(options).or(found).or(raw::settings_in_name(path)).tuning()?;
    let runs = runs(file, &shape.dataset)?;
    let format = shape.format;
    let memory_type = Datatype::from_descriptor(&shape.element).map_err(unreadable)?;
    let bytes = Bytes { shape, memory_type, axis, len, position: 0 };
    let stream = Stream::of_reader(path, bytes, (len * format.size()) as u64, &options.progress)?;
    let mut layout = SampleLayout::plain(&stream, format, tuning, None);
    for [first_sample, row] in runs {
        let first_byte = row.saturating_mul(format.size() as u64);
        let last = layout.segments.last_mut().expect("a layout has a segment");
        last.byte_count = Some(first_byte - last.first_byte);
        layout.segments.push(Segment { first_byte, first_sample, center_hz: tuning.center_hz(), ..Segment::default() });
    }
    layout.open(stream, "HDF5", None, options)
}

/// The sample number and row at which each run after the first starts, from Digital RF's index.
fn runs(file: &File, samples: &Dataset) -> Result<Vec<[u64; 2]>> {
    let Ok(index) = file.dataset(&format!("{}_index", samples.name())) else { return Ok(Vec::new()) };
    let broken = || malformed(format!("{:?} is no list of runs in order", index.name()), "mend or remove it");
    let [count, 2] = index.shape()[..] else { return Err(broken()) };
    if count > MAX_RUNS {
        let cause = format!("{:?} lists {count} runs of samples, and at most {MAX_RUNS} are read", index.name());
        return Err(Error::new(ErrorKind::Limit, cause, "split the recording"));
    }
    let numbers = index.read_raw::<u64>().map_err(unreadable)?;
    let pairs = numbers.as_chunks::<2>().0;
    let follows = |pair: &[[u64; 2]]| {
        let [samples, rows] = [0, 1].map(|column| pair[1][column].checked_sub(pair[0][column]));
        rows.is_some() && samples >= rows
    };
    if !pairs.windows(2).all(follows) || pairs.first().is_some_and(|[_, row]| *row != 0) {
        return Err(broken());
    }
    Ok(pairs.iter().skip(1).map(|[sample, row]| [sample - pairs[0][0], *row]).collect())
}

/// The first receiver's samples. It gives whole ones only.
struct Bytes {
    shape: SampleShape,
    memory_type: Datatype,
    axis: usize,
    len: usize,
    position: usize,
}

impl Bytes {
    fn read_samples(&self, count: usize, buffer: &mut [u8]) -> hdf5::Result<()> {
        let SampleShape { dataset, has_axis_of_parts, .. } = &self.shape;
        let range = |axis| match axis {
            _ if axis == self.axis => self.position..self.position + count,
            _ => 0..1 + usize::from(*has_axis_of_parts),
        };
        let ranges: Vec<_> = (0..dataset.ndim()).map(range).collect();
        let memory = Dataspace::try_new(ranges.iter().map(ExactSizeIterator::len).collect::<Vec<_>>())?;
        let stored =
            dataset.space()?.select(Hyperslab::from(ranges.into_iter().map(SliceOrIndex::from).collect::<Vec<_>>()))?;
        assert!(memory.size() * self.memory_type.size() <= buffer.len());
        let (memory_type, target) = (self.memory_type.id(), buffer.as_mut_ptr().cast());
        // SAFETY: the ids are alive, the library's lock is held, and `buffer` has room for all of
        // `memory`, whose type holds no pointers. The safe wrapper needs member names at compile time.
        let read = || unsafe { H5Dread(dataset.id(), memory_type, memory.id(), stored.id(), H5P_DEFAULT, target) };
        hdf5::sync::sync(|| hdf5::h5check(read())).map(drop)
    }
}

impl Read for Bytes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let size = self.shape.format.size();
        let count = (self.len - self.position).min(buffer.len() / size);
        if count > 0 {
            self.read_samples(count, buffer).map_err(|error| io::Error::other(cause_of(&error)))?;
        }
        self.position += count;
        Ok(count * size)
    }
}
