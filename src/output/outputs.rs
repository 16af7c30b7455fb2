//! All the outputs of one run.

use std::path::{Path, PathBuf};

use super::annotations::AnnotationSink;
use super::coverage::ListCoverage;
use super::csv::CsvSink;
use super::file::{Mode, OutputFile};
use super::json::JsonSink;
use super::page::PageSink;
use super::pcapng::PcapngWriter;
use super::sink::{Finding, Sink, Subject};
use super::table::TableSink;
use crate::error::{Error, ErrorKind, Result, io_error};
use crate::forecast::classic::ClassicAccess;
use crate::forecast::free::FreeWindow;
use crate::forecast::{Access, Slot, Survey};
use crate::input::{self, Description};
use crate::observation::Observation;
use crate::time::Time;
use crate::track::Connection;
use crate::track::piconets::Piconet;

/// A format that `-o` can name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum OutputFormat {
    Pcapng,
    Csv,
    JsonLines,
    Json,
    Hdf5,
    Annotations,
    Page,
}

impl OutputFormat {
    fn of(path: &Path) -> Result<Self> {
        match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
            "pcapng" => Ok(Self::Pcapng),
            "csv" => Ok(Self::Csv),
            "jsonl" | "ndjson" => Ok(Self::JsonLines),
            "json" => Ok(Self::Json),
            "html" | "htm" => super::report::check_plots().map(|()| Self::Page),
            "h5" | "hdf5" if cfg!(feature = "hdf5") => Ok(Self::Hdf5),
            "h5" | "hdf5" => Err(input::no_hdf5()),
            "sigmf-meta" => Ok(Self::Annotations),
            _ => Err(Error::new(
                ErrorKind::Usage,
                "its ending names no format",
                "end it in .pcapng, .csv, .jsonl, .json, .h5, .sigmf-meta or .html",
            )),
        }
    }
}

/// Hands each finding to every file, and to standard output if asked.
pub(crate) struct Outputs {
    subject: Subject,
    files: Vec<Box<dyn Sink>>,
    printer: Option<Box<dyn Sink>>,
    /// The files that hold nothing but packets, and what they therefore miss.
    bare_lists: Vec<PathBuf>,
    coverage: ListCoverage,
}

impl Outputs {
    /// Refuses names that cannot be written, before any time is spent on an input.
    pub fn check_names(paths: &[PathBuf]) -> Result<()> {
        for (index, path) in paths.iter().enumerate() {
            OutputFormat::of(path).map_err(|error| error.about(path.display()))?;
            if paths[..index].contains(path) {
                return Err(Error::new(ErrorKind::Usage, "it is named twice", "name it once").about(path.display()));
            }
        }
        Ok(())
    }

    /// Whether a file shows the connections, whatever the subject.
    pub fn shows_connections(path: &Path) -> bool {
        matches!(OutputFormat::of(path), Ok(OutputFormat::Hdf5))
    }

    /// Whether a file shows the bursts, whatever the subject.
    pub fn shows_bursts(path: &Path) -> bool {
        matches!(OutputFormat::of(path), Ok(OutputFormat::Page))
    }

    /// Each path's ending picks its format. Those that are valid only when complete are always atomic.
    pub fn create(paths: &[PathBuf], subject: Subject, mode: Mode, sources: &[Description]) -> Result<Self> {
        Self::check_names(paths)?;
        let create = |path: &PathBuf| create(path, subject, mode, sources).map_err(|error| error.about(path.display()));
        let is_bare = |path: &&PathBuf| {
            matches!(OutputFormat::of(path), Ok(OutputFormat::Csv | OutputFormat::JsonLines | OutputFormat::Json))
        };
        let mut outputs = Self {
            subject,
            files: paths.iter().map(create).collect::<Result<_>>()?,
            printer: None,
            bare_lists: paths
                .iter()
                .filter(|_| matches!(subject, Subject::Packets | Subject::Bursts))
                .filter(is_bare)
                .cloned()
                .collect(),
            coverage: ListCoverage::default(),
        };
        outputs.flush()?;
        Ok(outputs)
    }

    /// Also prints the subject as JSON.
    pub fn print_json(&mut self) -> Result<()> {
        let output = OutputFile::standard_output();
        self.printer = Some(Box::new(match self.subject {
            Subject::Connections | Subject::Survey => JsonSink::document(output, self.subject)?,
            _ => JsonSink::lines(output, self.subject),
        }));
        Ok(())
    }

    /// Also prints the subject for people.
    pub fn print_table(&mut self, sources: &[Description]) {
        self.printer = Some(Box::new(TableSink::new(self.subject, sources)));
    }

    pub fn observe(&mut self, observation: &Observation) -> Result<()> {
        self.coverage.observe(observation);
        self.each(|sink| sink.write(Finding::Observation(observation)))?;
        // Whoever watches a slow input should not wait for a buffer to fill.
        if matches!(observation, Observation::Elapsed(_)) { self.print(|printer| printer.flush()) } else { Ok(()) }
    }

    pub fn connections(&mut self, now: Time, connections: &[Connection]) -> Result<()> {
        self.each(|sink| sink.write(Finding::Connections(now, connections)))
    }

    pub fn access(&mut self, access: &Access) -> Result<()> {
        self.each(|sink| sink.write(Finding::Access(access)))
    }

    pub fn piconets(&mut self, now: Time, piconets: &[Piconet]) -> Result<()> {
        self.each(|sink| sink.write(Finding::Piconets(now, piconets)))
    }

    pub fn classic_access(&mut self, access: &ClassicAccess) -> Result<()> {
        self.each(|sink| sink.write(Finding::ClassicAccess(access)))
    }

    pub fn window(&mut self, window: &FreeWindow) -> Result<()> {
        self.each(|sink| sink.write(Finding::Window(window)))
    }

    pub fn slot(&mut self, slot: &Slot) -> Result<()> {
        self.each(|sink| sink.write(Finding::Slot(slot)))
    }

    pub fn survey(&mut self, survey: &Survey) -> Result<()> {
        self.each(|sink| sink.write(Finding::Survey(survey)))
    }

    /// Live files grow only here, so call it often.
    pub fn flush(&mut self) -> Result<()> {
        self.each(|sink| sink.flush())
    }

    pub fn finish(mut self) -> Result<()> {
        self.each(|sink| sink.close())?;
        self.files.into_iter().try_for_each(Sink::commit)?;
        self.bare_lists.iter().for_each(|list| self.coverage.advise(list, self.subject));
        Ok(())
    }

    fn each(&mut self, mut act: impl FnMut(&mut dyn Sink) -> Result<()>) -> Result<()> {
        self.files.iter_mut().try_for_each(|file| act(file.as_mut()))?;
        self.print(act)
    }

    fn print(&mut self, act: impl FnOnce(&mut dyn Sink) -> Result<()>) -> Result<()> {
        match self.printer.as_mut().map(|printer| act(printer.as_mut())) {
            // The files are still wanted when the reader of standard output has seen enough.
            Some(Err(error)) if error.kind() == ErrorKind::OutputClosed && !self.files.is_empty() => {
                self.printer = None;
                Ok(())
            }
            outcome => outcome.unwrap_or(Ok(())),
        }
    }
}

fn create(path: &Path, subject: Subject, mode: Mode, sources: &[Description]) -> Result<Box<dyn Sink>> {
    let inputs: Vec<_> = sources.iter().flat_map(|source| source.files.clone()).collect();
    let file = |mode| OutputFile::create(path, mode, &inputs);
    Ok(match OutputFormat::of(path)? {
        OutputFormat::Pcapng if subject == Subject::Bursts => {
            return Err(Error::new(
                ErrorKind::Usage,
                "pcapng holds no bursts",
                "end it in .jsonl, .csv, .h5 or .sigmf-meta",
            ));
        }
        OutputFormat::Pcapng => {
            let writer = PcapngWriter::new(file(mode)?, sources.first().and_then(|source| source.started));
            let writer = writer.map_err(|error| io_error(path.display(), error))?;
            Box::new(if matches!(mode, Mode::Atomic) { writer.with_hindsight() } else { writer })
        }
        OutputFormat::Csv => Box::new(CsvSink::new(file(mode)?, subject)?),
        OutputFormat::JsonLines => Box::new(JsonSink::lines(file(mode)?, subject)),
        OutputFormat::Json => Box::new(JsonSink::document(file(Mode::Atomic)?, subject)?),
        OutputFormat::Annotations => Box::new(AnnotationSink::create(path, subject, sources)?),
        OutputFormat::Page => Box::new(PageSink::new(file(Mode::Atomic)?, sources)),
        #[cfg(feature = "hdf5")]
        OutputFormat::Hdf5 => {
            Box::new(super::hdf5::Hdf5Sink::create(super::file::Destination::claim(path, mode, &inputs)?, sources)?)
        }
        #[cfg(not(feature = "hdf5"))]
        OutputFormat::Hdf5 => return Err(input::no_hdf5()),
    })
}
