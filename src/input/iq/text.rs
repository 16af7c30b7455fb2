//! Samples as text: I and Q in two columns, or complex numbers such as `0.5-0.25i` and `(0.5-0.25j)`.

use std::borrow::Cow;
use std::io::{BufRead, BufReader};

use super::arrays::{ArrayFile, NamedArray};
use super::names::{Statements, plain};
use super::spool::Strided;
use crate::error::Result;
use crate::input::list::columns::Column;
use crate::input::list::fields;
use crate::input::stream::Stream;
use crate::input::text::{self, BUFFER_BYTES, Text};
use crate::input::{CaptureOptions, Format, Input, malformed, quantity};

/// MATLAB writes a row vector as one line.
const MAX_LINE_BYTES: usize = 32 << 20;
const COMMENT_MARKS: [&str; 4] = ["//", "#", "%", "!"];
/// The titles of I and Q, in lower case and without punctuation.
const TITLES: [[&str; 2]; 6] =
    [["i", "q"], ["re", "im"], ["real", "imag"], ["real", "imaginary"], ["inphase", "quadrature"], ["idata", "qdata"]];
/// A file is taken for samples by its look only if it starts with this many.
const LEAST_SAMPLES: usize = 16;

/// Titles further right are not looked at.
const MAX_COLUMNS: usize = 256;
/// A column of times that gives a lower rate counts samples, not seconds.
const LEAST_RATE_HZ: f64 = 1e3;

/// What a header says.
#[derive(Clone, Copy)]
struct SampleColumns {
    /// Of I and Q.
    parts: [usize; 2],
    /// With its unit in seconds.
    time: Option<(usize, f64)>,
    count: usize,
}

/// Reads a file line by line.
#[derive(Default)]
struct TextParser {
    columns: Option<SampleColumns>,
    /// The first and the last, in seconds.
    times: Option<[f64; 2]>,
    /// Cells in each row of plain numbers.
    width: Option<usize>,
    has_complex_cells: bool,
    statements: Statements,
}

/// Where semicolons, tabs or bars separate the cells, a comma is a decimal mark.
fn cells(line: &str) -> impl Iterator<Item = &str> + Clone {
    let separator = [';', '\t', '|', ','].into_iter().find(|&mark| line.contains(mark));
    let is_spaced = separator.is_none()
        || (separator == Some(',')
            && line.split_whitespace().filter(|cell| cell.trim_matches(',').contains(',')).count() == 2
            && line.split_whitespace().count() == 2);
    let cells = line.split(move |c: char| if is_spaced { c.is_whitespace() } else { Some(c) == separator });
    cells.map(bare).filter(|cell| !cell.is_empty())
}

/// A real number keeps its round brackets, and so is refused: to a spreadsheet `(0.5)` is negative.
fn bare(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || "\"'[]\u{feff}\u{1a}".contains(c));
    let inner = cell.trim_matches(|c: char| c.is_whitespace() || "()".contains(c));
    if cell.starts_with('(') && cell.ends_with(')') && number(inner).is_some() { cell } else { inner }
}

/// What a spreadsheet writes for want of a number. Some start as comments do.
fn is_gap(cell: &str) -> bool {
    const GAPS: [&str; 9] = ["#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "n/a", "na", "null"];
    GAPS.iter().any(|gap| gap.eq_ignore_ascii_case(cell))
}

fn number(cell: &str) -> Option<f64> {
    cell.parse().ok().or_else(|| cell.replace(',', ".").replace('−', "-").replace(' ', "").parse().ok())
}

fn complex(cell: &str) -> Option<[f64; 2]> {
    let both = cell.strip_suffix(['i', 'j', 'I', 'J'])?;
    let is_sign = |&(at, _): &(usize, &str)| at > 0 && !both[..at].ends_with(['e', 'E', '+']);
    match both.rmatch_indices(['+', '-']).find(is_sign) {
        Some((at, _)) => Some([number(&both[..at])?, number(both[at..].strip_prefix('+').unwrap_or(&both[at..]))?]),
        None => Some([0.0, number(both)?]),
    }
}

impl TextParser {
    /// Appends the values of a line, I and Q in turns. Fails with the cell that is neither.
    fn parse(&mut self, line: &str, values: &mut Vec<f64>) -> Result<(), String> {
        let line = line.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        let has_data = self.width.is_some() || self.has_complex_cells;
        if let Some(gap) = cells(line).next().filter(|cell| is_gap(cell)) {
            return Err(gap.to_owned());
        } else if let Some(comment) =
            COMMENT_MARKS.iter().find_map(|mark| line.trim_start_matches('"').strip_prefix(mark))
        {
            self.note(comment, has_data);
            return Ok(());
        }
        // MATLAB shows `1 - 2i`.
        let line = if line.contains(" + ") || line.contains(" - ") {
            line.replace(" + ", "+").replace(" - ", "-").into()
        } else {
            Cow::from(line)
        };
        let (cells, before) = (cells(&line), values.len());
        let (count, real) = (cells.clone().count(), |cell: &str| number(cell).ok_or_else(|| cell.to_owned()));
        // A sentence such as "I and Q in volts" is no header.
        self.columns.take_if(|columns| {
            !has_data && count == 2 && columns.count > 2 && cells.clone().all(|cell| number(cell).is_some())
        });
        let outcome = if count == 0 {
            Ok(())
        } else if let Some(columns) = self.columns {
            let cell = |column| {
                cells.clone().nth(column).filter(|_| count == columns.count).ok_or_else(|| line.trim().to_owned())
            };
            let mut parts = columns.parts.into_iter();
            parts.try_for_each(|column| real(cell(column)?).map(|value| values.push(value))).map(|()| {
                self.width = Some(2);
                let time = columns.time.and_then(|(column, unit_s)| Some(unit_s * number(cell(column).ok()?)?));
                self.times = time.map(|time| [self.times.map_or(time, |[first, _]| first), time]);
            })
        } else if self.has_complex_cells || (!has_data && cells.clone().any(|cell| complex(cell).is_some())) {
            let mut pairs =
                cells.clone().map(|cell| complex(cell).map_or_else(|| real(cell).map(|value| [value, 0.0]), Ok));
            pairs.try_for_each(|pair| pair.map(|pair| values.extend(pair))).map(|()| self.has_complex_cells = true)
        } else if self.width.is_some_and(|width| width != count) {
            Err(line.trim().to_owned())
        } else {
            cells
                .clone()
                .try_for_each(|cell| real(cell).map(|value| values.push(value)))
                .map(|()| self.width = Some(count))
        };
        if outcome.is_err() {
            values.truncate(before);
            // Titles and a header come before the samples, and files joined end to end repeat the header.
            if (!has_data && !self.is_spoilt_sample(cells)) || header(&line).is_some() {
                self.note(&line, has_data);
                return Ok(());
            }
        }
        outcome
    }

    /// Whether an unreadable line ahead of all samples is one of them, and no title. To pass it over would shift time.
    fn is_spoilt_sample<'a>(&self, cells: impl Iterator<Item = &'a str>) -> bool {
        let cells: Vec<_> = cells.take(MAX_COLUMNS).collect();
        let is_numeric = |cell: &str| cell.contains(char::is_numeric);
        match (self.columns, &cells[..]) {
            (Some(columns), _) if columns.count == cells.len() => {
                columns.parts.iter().any(|&part| number(cells[part]).is_some())
            }
            (Some(_), [only]) => number(only).is_some(),
            (None, [i, q]) => is_numeric(i) && is_numeric(q) && (number(i).is_some() || number(q).is_some()),
            _ => false,
        }
    }

    /// Takes what a line of words says: the columns, or a setting such as `Sample rate: 16 MHz`.
    fn note(&mut self, line: &str, has_data: bool) {
        if !has_data {
            self.columns = header(line).or(self.columns);
        }
        if let Some((name, value)) = line.split_once([':', '=', ',', ';', '\t']) {
            let value = value.trim_matches(|c: char| c.is_whitespace() || ",;\"".contains(c));
            self.statements.add("", name, || number(value).or_else(|| quantity::hertz(value).ok()));
        }
    }
}

fn header(line: &str) -> Option<SampleColumns> {
    let titles: Vec<_> = cells(line).take(MAX_COLUMNS).collect();
    // A unit may follow, as in `I (V)`.
    let place = |name: &str| {
        titles.iter().position(|title| title.split(['(', '[']).next().map(plain).is_some_and(|own| own == name))
    };
    let parts = TITLES.iter().find_map(|[i, q]| Some([place(i)?, place(q)?]))?;
    let time = titles.iter().enumerate().find_map(|(column, title)| match Column::named(title)? {
        Column::Time(power) => Some((column, 10_f64.powi(power - 9))),
        _ => None,
    });
    Some(SampleColumns { parts, time, count: cells(line).count() })
}

/// Whether the start of a text file is samples. Two columns of numbers that are never negative could be times
/// with a decimal comma, so they count only if the user has spoken of IQ.
pub(in crate::input) fn is_start_of_samples(head: &str, is_expected: bool) -> bool {
    let (mut parser, mut values) = (TextParser::default(), Vec::new());
    // The head may end in the middle of a number.
    let whole = head
        .rfind(['\n', '\r'])
        .filter(|&end| 2 * end > head.len())
        .or(head.rfind([',', ' ', '\t', ';']))
        .map_or(head, |end| &head[..end]);
    // A spoilt line is reported when the file is read.
    let spoilt = whole.split(['\r', '\n']).filter(|line| parser.parse(line, &mut values).is_err()).count();
    if parser.columns.is_some_and(|columns| columns.count == 2) {
        return true;
    } else if values.len() < 2 * LEAST_SAMPLES * (1 + spoilt) {
        return false;
    }
    let has_both_signs = |part: usize| values[part..].iter().step_by(2).any(|&value| value < 0.0);
    parser.columns.is_some()
        || parser.has_complex_cells
        || (parser.width == Some(2) && (is_expected || (has_both_signs(0) && has_both_signs(1))))
}

pub(in crate::input) fn open(stream: Stream, options: &CaptureOptions) -> Result<Input> {
    let (path, name) = (stream.path().to_owned(), stream.name());
    let mut lines = BufReader::with_capacity(BUFFER_BYTES, Text::new(stream));
    let (mut parser, mut file) = (TextParser::default(), ArrayFile::new()?);
    let (mut bytes, mut values) = (Vec::new(), Vec::new());
    for line in 1.. {
        lines.get_mut().allow(MAX_LINE_BYTES);
        bytes.clear();
        if lines.read_until(b'\n', &mut bytes).map_err(|error| text::failure(fields::line_of(&name, line), error))? == 0
        {
            break;
        }
        match parser.parse(String::from_utf8_lossy(&bytes).trim_end_matches('\n'), &mut values) {
            Ok(()) => values.drain(..).try_for_each(|value| file.spool.push(value))?,
            Err(_) if !bytes.ends_with(b"\n") && file.spool.len() > 0 => fields::warn_cut(&name, line),
            Err(cell) => {
                let remedy = "give I and Q as two numbers on each line, or complex numbers like 0.5-0.25i";
                return Err(fields::invalid("a sample", &cell, remedy).about(fields::line_of(&name, line)));
            }
        }
    }
    let len = file.spool.len();
    if parser.width.is_some_and(|width| width > 2 && len != width as u64) {
        let remedy = format!("put a header above them that names I and Q, within the first {MAX_COLUMNS}");
        return Err(malformed("it has more than two columns", remedy));
    }
    // One column of real numbers is taken for I and Q in turns only when the user says so.
    let [real, imaginary] = [0, 1].map(|first| Strided { first, stride: 2 });
    let is_paired = parser.has_complex_cells || parser.width == Some(2) || options.format == Some(Format::IqText);
    if !is_paired || len < 2 {
        return Err(malformed("it holds no samples", "give I and Q as two numbers on each line"));
    }
    file.arrays.push(NamedArray {
        name: "text".into(),
        shape: vec![len / 2],
        real,
        imaginary: Some(imaginary),
        len: len / 2,
    });
    file.statements = parser.statements;
    // Times may be rounded, so they count as a vague statement.
    let by_times = parser.times.map(|[first, last]| ((len / 2 - 1) as f64 / (last - first)).round());
    file.statements.add("", "rate", || by_times.filter(|hertz| (LEAST_RATE_HZ..f64::INFINITY).contains(hertz)));
    file.open(&path, "IQ as text", &CaptureOptions { variable: Some("text".into()), ..options.clone() })
}
