//! Tables for people, made to fit 80 columns.

mod connections;
mod listing;
pub(crate) mod piconets;
pub(crate) mod survey;
mod words;

use comfy_table::presets::NOTHING;
use comfy_table::{CellAlignment, Table};

pub(crate) use connections::connections;
pub(crate) use words::{channel_list, count, span};

use super::file::OutputFile;
use super::sink::{Finding, Sink, Subject};
use crate::ble::ChannelSet;
use crate::error::Result;
use crate::input::Description;
use crate::observation::Observation;
use crate::time::Time;
use listing::Listing;

const WIDTH: usize = 80;

/// Stands for a value that the input cannot tell.
const UNKNOWN: &str = "-";

/// Aligned columns under their headers, ending in a line break. Numbers go to the right; so that an
/// address is never taken for one, the first column goes to the left.
pub(crate) fn grid(headers: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let rows: Vec<_> = rows.into_iter().collect();
    let is_number = |cell: &String| cell.starts_with(|c: char| c.is_ascii_digit() || "+-±<>".contains(c));
    let mut table = Table::new();
    table.load_preset(NOTHING).set_header(headers).add_rows(&rows);
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if index > 0 && rows.iter().filter_map(|row| row.get(index)).all(|cell| cell.is_empty() || is_number(cell)) {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt() + "\n"
}

/// Prints a subject on standard output.
pub(super) struct TableSink {
    output: OutputFile,
    subject: Subject,
    sources: Vec<Description>,
    listing: Listing,
    start: Option<Time>,
    heard: ChannelSet,
    packets: u64,
    bursts: u64,
}

impl TableSink {
    pub fn new(subject: Subject, sources: &[Description]) -> Self {
        Self {
            output: OutputFile::standard_output(),
            subject,
            sources: sources.to_vec(),
            listing: Listing::default(),
            start: None,
            heard: ChannelSet::EMPTY,
            packets: 0,
            bursts: 0,
        }
    }

    fn note(&mut self, observation: &Observation) {
        self.start.get_or_insert(observation.time());
        match observation {
            Observation::Listening(_, channels) => self.heard = self.heard | *channels,
            Observation::Packet(_) => self.packets += 1,
            Observation::Burst(_) => self.bursts += 1,
            _ => {}
        }
    }

    /// What was read, in a few lines.
    fn overview(&self, now: Time) -> String {
        let mut text = String::new();
        for source in &self.sources {
            let tuning = source.tuning.map(|t| format!(", {} MS/s at {} MHz", t.rate_hz() / 1e6, t.center_hz() / 1e6));
            let format = format!("{}{}", source.format, tuning.unwrap_or_default());
            let fits = source.name.chars().count() + format.len() + 2 <= WIDTH;
            text +=
                &format!("{}:{}{format}\n", source.name.replace(char::is_control, "?"), if fits { ' ' } else { '\n' });
        }
        let seconds = self.start.map_or(0.0, |start| now.seconds_since(start));
        let bursts = if self.bursts > 0 { format!(" and {}", count(self.bursts, "burst")) } else { String::new() };
        format!(
            "{text}{}{bursts} in {} on {}\n\n",
            count(self.packets, "packet"),
            span(seconds),
            words::channels(self.heard)
        )
    }
}

impl Sink for TableSink {
    fn write(&mut self, finding: Finding) -> Result<()> {
        match finding {
            Finding::Observation(observation) => self.note(observation),
            Finding::Connections(now, all) if self.subject == Subject::Connections => {
                return self.output.put(&(self.overview(now) + &connections(all)));
            }
            Finding::Connections(now, _) if !matches!(self.subject, Subject::Packets | Subject::Bursts) => {
                return self.output.put(&self.overview(now));
            }
            Finding::Piconets(_, all) if self.subject == Subject::Connections => {
                return self.output.put(&piconets::piconets(all));
            }
            Finding::Survey(found) => return self.output.put(&survey::survey(found)),
            _ => {}
        }
        self.subject.rows(finding, |row| self.output.put(&self.listing.line(&row)))
    }

    fn flush(&mut self) -> Result<()> {
        self.output.drain()
    }

    fn close(&mut self) -> Result<()> {
        match self.subject {
            Subject::Connections | Subject::Survey => {}
            _ if !self.listing.is_empty() => {}
            Subject::Packets => self.output.put("No packets.\n")?,
            Subject::Accesses | Subject::AccessesWithClassic => self.output.put("No accesses can be foretold.\n")?,
            Subject::Bursts => self.output.put("No bursts.\n")?,
            Subject::Slots => self.output.put("No slots.\n")?,
            Subject::Windows => self.output.put("No clear windows.\n")?,
        }
        self.flush()
    }

    fn commit(self: Box<Self>) -> Result<()> {
        self.output.commit()
    }
}
