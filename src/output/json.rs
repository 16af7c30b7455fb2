//! JSON Lines, and the same rows as one JSON document.

use super::file::OutputFile;
use super::sink::{Finding, Sink, Subject};
use crate::error::Result;
use crate::input::JSON_VERSION;

pub(super) struct JsonSink {
    file: OutputFile,
    subject: Subject,
    is_document: bool,
    has_rows: bool,
}

impl JsonSink {
    pub fn lines(file: OutputFile, subject: Subject) -> Self {
        Self { file, subject, is_document: false, has_rows: false }
    }

    /// Each row still has a line of its own.
    pub fn document(mut file: OutputFile, subject: Subject) -> Result<Self> {
        let key = match subject {
            Subject::Packets => "packets",
            Subject::Connections => "connections",
            Subject::Accesses => "accesses",
            Subject::Windows => "windows",
        };
        file.put(&format!(r#"{{"version":{JSON_VERSION},"{key}":["#))?;
        Ok(Self { file, subject, is_document: true, has_rows: false })
    }
}

impl Sink for JsonSink {
    fn write(&mut self, finding: Finding) -> Result<()> {
        self.subject.rows(finding, |row| {
            let (before, after) = match (self.is_document, std::mem::replace(&mut self.has_rows, true)) {
                (false, _) => ("", "\n"),
                (true, false) => ("\n", ""),
                (true, true) => (",\n", ""),
            };
            self.file.put(before)?;
            self.file.put_json(&row)?;
            self.file.put(after)
        })
    }

    fn flush(&mut self) -> Result<()> {
        self.file.drain()
    }

    fn close(&mut self) -> Result<()> {
        if self.is_document {
            self.file.put("\n]}\n")?;
        }
        self.flush()
    }

    fn commit(self: Box<Self>) -> Result<()> {
        self.file.commit()
    }
}
