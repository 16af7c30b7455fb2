//! JSON Lines, and the same rows as one JSON document.

use serde::Serialize;

use super::advice;
use super::file::OutputFile;
use super::sink::{Finding, Sink, Subject};
use crate::error::Result;
use crate::forecast::Survey;
use crate::input::JSON_VERSION;
use crate::track::piconets::Piconet;

pub(super) struct JsonSink {
    file: OutputFile,
    subject: Subject,
    is_document: bool,
    has_rows: bool,
    /// Its other lists follow the channels.
    survey: Option<Survey>,
    /// They follow the connections.
    piconets: Vec<Piconet>,
}

impl JsonSink {
    pub fn lines(file: OutputFile, subject: Subject) -> Self {
        Self { file, subject, is_document: false, has_rows: false, survey: None, piconets: Vec::new() }
    }

    /// Each row still has a line of its own.
    pub fn document(mut file: OutputFile, subject: Subject) -> Result<Self> {
        let key = match subject {
            Subject::Packets => "packets",
            Subject::Connections => "connections",
            Subject::Accesses | Subject::AccessesWithClassic => "accesses",
            Subject::Windows => "windows",
            Subject::Bursts => "bursts",
            Subject::Slots => "slots",
            Subject::Survey => "channels",
        };
        file.put(&format!(r#"{{"version":{JSON_VERSION},"{key}":["#))?;
        Ok(Self { file, subject, is_document: true, has_rows: false, survey: None, piconets: Vec::new() })
    }
}

/// A further list of a document.
fn put_list(file: &mut OutputFile, key: &str, rows: &[impl Serialize]) -> Result<()> {
    file.put(&format!(",\"{key}\":["))?;
    for (index, row) in rows.iter().enumerate() {
        file.put(if index == 0 { "\n" } else { ",\n" })?;
        file.put_json(row)?;
    }
    file.put("\n]")
}

impl Sink for JsonSink {
    fn write(&mut self, finding: Finding) -> Result<()> {
        match finding {
            Finding::Survey(survey) => self.survey = Some(survey.clone()),
            Finding::Piconets(_, all) => self.piconets = all.to_vec(),
            _ => {}
        }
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
            self.file.put("\n]")?;
            if self.subject == Subject::Connections {
                put_list(&mut self.file, "piconets", &self.piconets)?;
            }
            if let Some(survey) = &self.survey {
                put_list(&mut self.file, "emitters", &survey.emitters)?;
                put_list(&mut self.file, "settings", &advice::settings(survey))?;
            }
            self.file.put("}\n")?;
        }
        self.flush()
    }

    fn commit(self: Box<Self>) -> Result<()> {
        self.file.commit()
    }
}
