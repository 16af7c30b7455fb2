//! NumPy's `.npy`: a short header, and then one array.
//!
//! The header is a Python literal that differs from JSON in a few characters, so `serde_json` reads it. The `npyz`
//! crate would break our limits: in 0.9.1 its time triples with each nested `{`, so that a tiny file hangs it.

use serde::Deserialize;

use super::arrays::{ArrayFile, NamedArray, NumberType};
use super::spool::Strided;
use super::{IqSettings, SampleFormat, SampleLayout, raw};
use crate::error::{Error, ErrorKind, Result};
use crate::input::stream::Stream;
use crate::input::{CaptureOptions, Input, malformed};

pub(in crate::input) const MAGIC: &[u8] = b"\x93NUMPY";

#[derive(Deserialize)]
struct NpyHeader {
    descr: ElementType,
    fortran_order: bool,
    shape: Vec<u64>,
}

/// Such as `<c8`, or a record's names and types.
#[derive(Debug, Deserialize)]
#[serde(untagged)]
enum ElementType {
    Plain(String),
    Record(Vec<(String, String)>),
}

pub(in crate::input) fn open(mut stream: Stream, options: &CaptureOptions) -> Result<Input> {
    let (NpyHeader { descr, fortran_order, mut shape }, header_len) = header(stream.head())?;
    let (number, is_pair) = descr.number_type().ok_or_else(|| {
        let cause = format!("its elements are no samples, but {descr:?}");
        Error::new(ErrorKind::Unsupported, cause, "save them as complex64, or I and Q as two columns")
    })?;
    if !fortran_order {
        shape.reverse();
    }
    stream.skip_to(header_len as u64)?;
    let per_element = 1 + u64::from(is_pair);
    let stated = shape.iter().fold(per_element, |count, &len| count.saturating_mul(len));

    // Where I and Q alternate in a type that radios use, the file is read in place.
    let axes: Vec<_> = shape.iter().copied().filter(|&len| len != 1).collect();
    let order = if number.is_big_endian { "be" } else { "le" };
    let format = format!("c{}{}_{order}", number.kind, 8 * number.size).parse::<SampleFormat>();
    if let (Ok(format), (true, [_]) | (false, [2, _])) = (format, (is_pair, &axes[..])) {
        let tuning = IqSettings::given(options).or(raw::settings_in_name(stream.path())).tuning()?;
        let layout = SampleLayout::plain(&stream, format, tuning, Some(stated.saturating_mul(number.size as u64)));
        return layout.open(stream, "NumPy", None, options);
    }

    let mut file = ArrayFile::new()?;
    number.read_all(&mut stream, |value| if file.spool.len() < stated { file.spool.push(value) } else { Ok(()) })?;
    if file.spool.len() < stated {
        log::warn!("{}: it is cut short, and was read as far as it goes", stream.name());
    }
    let [real, imaginary] = [0, 1].map(|first| Strided { first, stride: per_element });
    let len = file.spool.len() / per_element;
    file.arrays.push(NamedArray { name: "array".into(), shape, real, imaginary: is_pair.then_some(imaginary), len });
    file.open(stream.path(), "NumPy", &CaptureOptions { variable: None, ..options.clone() })
}

/// Also gives its length.
fn header(head: &[u8]) -> Result<(NpyHeader, usize)> {
    const AS_JSON: [(&str, &str); 8] = [
        (" ", ""),
        ("'", "\""),
        ("(", "["),
        (")", "]"),
        (",]", "]"),
        (",}", "}"),
        ("True", "true"),
        ("False", "false"),
    ];
    let broken = |cause: &str| malformed(format!("its NumPy header {cause}"), "save the samples alone with numpy.save");
    let range = match head[MAGIC.len()..] {
        [1, _, low, high, ..] => 10..10 + usize::from(u16::from_le_bytes([low, high])),
        [_, _, low, high, 0, 0, ..] => 12..12 + usize::from(u16::from_le_bytes([low, high])),
        _ => 0..usize::MAX,
    };
    let text = head.get(range.clone()).ok_or_else(|| broken("is cut short, or longer than 8 KiB"))?;
    let json =
        AS_JSON.iter().fold(String::from_utf8_lossy(text).into_owned(), |text, (old, new)| text.replace(old, new));
    let header = serde_json::from_str(&json).map_err(|error| broken(&format!("describes no plain array ({error})")))?;
    Ok((header, range.end))
}

impl ElementType {
    /// The type of I and of Q, and whether each element holds both: as a complex number, or as a record of two.
    fn number_type(&self) -> Option<(NumberType, bool)> {
        let (code, is_record) = match self {
            Self::Plain(code) => (code, false),
            Self::Record(fields) => match &fields[..] {
                [(_, i), (_, q)] if i == q && !i.contains('c') => (i, true),
                _ => return None,
            },
        };
        let mut letters = code.chars();
        let (is_big_endian, kind, size) = (letters.next()? == '>', letters.next()?, letters.as_str().parse().ok()?);
        let number = match kind {
            'c' => NumberType { kind: 'f', size: size / 2, is_big_endian },
            _ => NumberType { kind, size, is_big_endian },
        };
        number.is_known().then_some((number, is_record || kind == 'c'))
    }
}
