//! What `decode`, `analyze`, `predict` and `survey` share: where results go, and the run from input to connections.

use std::path::PathBuf;

use crate::error::Result;
use crate::export_check::ExportCheck;
use crate::input::Description;
use crate::observation::Observation;
use crate::output::file::Mode;
use crate::output::{Outputs, Subject};
use crate::track::{Connection, Tracker};

#[derive(clap::Args)]
pub(super) struct ResultArgs {
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,

    /// Write a file, whose ending picks the format: .pcapng, .csv, .jsonl, .json, .h5, .sigmf-meta, .html; may be repeated
    #[arg(short, long, value_name = "FILE")]
    output: Vec<PathBuf>,
}

impl ResultArgs {
    pub fn check(&self) -> Result<()> {
        Outputs::check_names(&self.output)
    }

    /// A long listing that goes to a file is not printed as well, unless JSON is asked for.
    pub fn prints(&self, subject: Subject) -> bool {
        self.json || self.output.is_empty() || matches!(subject, Subject::Connections | Subject::Survey)
    }

    pub fn needs_connections(&self) -> bool {
        self.output.iter().any(|path| Outputs::shows_connections(path))
    }

    pub fn shows_bursts(&self) -> bool {
        self.output.iter().any(|path| Outputs::shows_bursts(path))
    }

    pub fn create(&self, subject: Subject, sources: &[Description]) -> Result<Outputs> {
        let mut outputs = Outputs::create(&self.output, subject, Mode::Atomic, sources)?;
        if self.json {
            outputs.print_json()?;
        } else if self.prints(subject) {
            outputs.print_table(sources);
        }
        Ok(outputs)
    }
}

/// Tracks to the end of the input, and tells `outputs` of everything found.
pub(super) fn track(
    observations: impl Iterator<Item = Result<Observation>>,
    sources: &[Description],
    outputs: &mut Outputs,
) -> Result<(Tracker, Vec<Connection>)> {
    let (mut tracker, mut check) = (Tracker::new(), ExportCheck::new(sources));
    for observation in observations {
        let observation = observation?;
        tracker.observe(&observation);
        check.observe(&observation);
        outputs.observe(&observation)?;
    }
    let connections = tracker.connections();
    check.warn(&connections);
    outputs.connections(tracker.now(), &connections)?;
    outputs.piconets(tracker.now(), &tracker.piconets())?;
    Ok((tracker, connections))
}
