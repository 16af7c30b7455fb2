//! MATLAB's MAT-file of level 5, which `save -v6` and `-v7` and SciPy's `savemat` write.
//!
//! It is read here because the `matfile` crate passes over structs, where signal generators keep the rate, and
//! unpacks a whole file in memory.

use std::io::{self, BufReader, Read};

use flate2::read::ZlibDecoder;

use super::arrays::{ArrayFile, NamedArray, NumberType, at_end};
use super::spool::Strided;
use crate::error::{Error, ErrorKind, Result};
use crate::input::stream::Stream;
use crate::input::{CaptureOptions, Input, malformed};

const HEADER_LEN: usize = 128;
const MAX_ARRAYS: usize = 10_000;
const MAX_DEPTH: usize = 16;
/// Of an array's shape, its name, or a struct's field names together.
const MAX_LABEL_BYTES: u64 = 1 << 16;
/// MATLAB's own limit for a name is 63 characters.
const MAX_NAME_LEN: usize = 64;

const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const CELL_CLASS: u32 = 1;
const STRUCT_CLASS: u32 = 2;
const NUMERIC_CLASSES: std::ops::RangeInclusive<u32> = 6..=15;
const IS_COMPLEX: u32 = 0x0800;

/// The header ends with the version, 0x0100, and the letters `MI`, both as 16-bit numbers.
pub(in crate::input) fn is_start_of_mat(head: &[u8]) -> bool {
    head.starts_with(b"MATLAB") && matches!(head.get(HEADER_LEN - 4..HEADER_LEN), Some(b"\0\x01IM" | b"\x01\0MI"))
}

pub(in crate::input) fn open(mut stream: Stream, options: &CaptureOptions) -> Result<Input> {
    let (path, name) = (stream.path().to_owned(), stream.name());
    let is_big_endian = stream.head()[HEADER_LEN - 1] == b'I';
    let mut reader = MatReader { file: ArrayFile::new()?, is_big_endian, matrices: 0, is_cut: false };
    stream.skip_to(HEADER_LEN as u64)?;
    let mut bytes = BufReader::new(stream);
    while reader.element(&mut bytes, |reader, kind, body| reader.variable(kind, body))?.is_some() {}
    if reader.is_cut {
        log::warn!("{name}: it is cut short, and was read as far as it goes");
    }
    reader.file.open(&path, "MAT 5", options)
}

struct MatReader {
    file: ArrayFile,
    is_big_endian: bool,
    matrices: usize,
    is_cut: bool,
}

impl MatReader {
    fn word(&self, bytes: [u8; 4]) -> u32 {
        if self.is_big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
    }

    /// Hands the next element's type and body to `read`, and passes over what that leaves. `None` at the end.
    fn element<T>(
        &mut self,
        bytes: &mut dyn Read,
        read: impl FnOnce(&mut Self, u32, &mut dyn Read) -> Result<T>,
    ) -> Result<Option<T>> {
        let mut tag = [[0; 4]; 2];
        if !bytes.read_exact(tag.as_flattened_mut()).map(|()| true).or_else(at_end)? {
            return Ok(None);
        }
        let (kind, len) = (self.word(tag[0]), u64::from(self.word(tag[1])));
        // A body of up to four bytes may share the tag, with its length in the upper half of the type.
        if kind >> 16 != 0 {
            return read(self, kind & 0xFFFF, &mut &tag[1][..(kind >> 16).min(4) as usize]).map(Some);
        }
        let mut body = bytes.take(len);
        let value = read(self, kind, &mut body)?;
        io::copy(&mut body, &mut io::sink()).or_else(at_end)?;
        self.is_cut |= body.limit() > 0;
        let padding = if kind == COMPRESSED { 0 } else { len.next_multiple_of(8) - len };
        io::copy(&mut bytes.take(padding), &mut io::sink()).or_else(at_end)?;
        Ok(Some(value))
    }

    fn variable(&mut self, kind: u32, body: &mut dyn Read) -> Result<()> {
        match kind {
            MATRIX => self.matrix(body, None, 0),
            COMPRESSED => self.member(&mut BufReader::new(ZlibDecoder::new(body)), None, 0).map(drop),
            _ => Err(no_variable(kind)),
        }
    }

    /// The next matrix. `false` at the end.
    fn member(&mut self, bytes: &mut dyn Read, name: Option<String>, depth: usize) -> Result<bool> {
        let read = |reader: &mut Self, kind, body: &mut dyn Read| {
            if kind == MATRIX { reader.matrix(body, name, depth) } else { Err(no_variable(kind)) }
        };
        Ok(self.element(bytes, read)?.is_some())
    }

    fn label(&mut self, bytes: &mut dyn Read) -> Result<Vec<u8>> {
        let mut label = Vec::new();
        self.element(bytes, |_, _, body| body.take(MAX_LABEL_BYTES).read_to_end(&mut label).or_else(at_end))?;
        Ok(label)
    }

    fn words(&mut self, bytes: &mut dyn Read) -> Result<Vec<u32>> {
        Ok(self.label(bytes)?.as_chunks().0.iter().take(MAX_NAME_LEN).map(|&word| self.word(word)).collect())
    }

    fn matrix(&mut self, bytes: &mut dyn Read, name: Option<String>, depth: usize) -> Result<()> {
        self.matrices += 1;
        if self.matrices > MAX_ARRAYS || depth > MAX_DEPTH {
            let cause = format!("it holds more than {MAX_ARRAYS} arrays, or nests them more than {MAX_DEPTH} deep");
            return Err(Error::new(ErrorKind::Limit, cause, "save the samples to a file of their own"));
        }
        let flags = self.words(bytes)?.first().copied().unwrap_or(0);
        let shape: Vec<u64> = self.words(bytes)?.into_iter().map(u64::from).collect();
        let own_name = text_of(&self.label(bytes)?);
        let name = name.unwrap_or(own_name);
        let count = shape.iter().fold(1, |count: u64, &len| count.saturating_mul(len));
        match flags & 0xFF {
            CELL_CLASS => {
                for index in 1..=count {
                    if !self.member(bytes, Some(format!("{name}{{{index}}}")), depth + 1)? {
                        break;
                    }
                }
            }
            STRUCT_CLASS => {
                let width = self.words(bytes)?.first().map_or(1, |&width| width.max(1) as usize);
                let fields: Vec<String> = self.label(bytes)?.chunks(width).map(text_of).collect();
                for (field, place) in fields.iter().cycle().zip(0..count.saturating_mul(fields.len() as u64)) {
                    let index =
                        if count > 1 { format!("({})", 1 + place / fields.len() as u64) } else { String::new() };
                    if !self.member(bytes, Some(format!("{name}{index}.{field}")), depth + 1)? {
                        break;
                    }
                }
            }
            class if NUMERIC_CLASSES.contains(&class) => self.numeric(bytes, name, shape, flags & IS_COMPLEX != 0)?,
            _ => {}
        }
        Ok(())
    }

    fn numeric(&mut self, bytes: &mut dyn Read, name: String, shape: Vec<u64>, is_complex: bool) -> Result<()> {
        let (real, mut len, last) = self.part(bytes)?;
        let mut imaginary = None;
        if is_complex {
            let (part, its_len, _) = self.part(bytes)?;
            (imaginary, len) = (Some(part), len.min(its_len));
        }
        if len == 1 && !is_complex {
            let (scope, name) = name.split_at(name.rfind('.').map_or(0, |point| point + 1));
            self.file.statements.add(scope, name, || Some(last));
        } else {
            self.file.arrays.push(NamedArray { name, shape, real, imaginary, len });
        }
        Ok(())
    }

    /// Spools the real or the imaginary part. Gives its place, its length, and its last value in full precision.
    fn part(&mut self, bytes: &mut dyn Read) -> Result<(Strided, u64, f64)> {
        let (first, mut last) = (self.file.spool.len(), 0.0);
        self.element(bytes, |reader, kind, body| {
            // Whatever an array's class, its values may be stored in any type that holds them.
            let (kind, size) = match kind {
                1 | 3 | 5 => ('i', 1 << (kind / 2)),
                2 | 4 | 6 => ('u', 1 << (kind / 2 - 1)),
                7 => ('f', 4),
                9 => ('f', 8),
                12 => ('i', 8),
                13 => ('u', 8),
                _ => return Err(malformed(format!("it holds numbers of the unknown type {kind}"), "save it again")),
            };
            NumberType { kind, size, is_big_endian: reader.is_big_endian }.read_all(body, |value| {
                last = value;
                reader.file.spool.push(value)
            })
        })?;
        Ok((Strided { first, stride: 1 }, self.file.spool.len() - first, last))
    }
}

fn no_variable(kind: u32) -> Error {
    malformed(format!("it holds an element of type {kind} in place of a variable"), "save it again")
}

fn text_of(padded: &[u8]) -> String {
    padded.iter().take(MAX_NAME_LEN).take_while(|byte| byte.is_ascii_graphic()).map(|&byte| char::from(byte)).collect()
}
