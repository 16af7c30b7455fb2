//! The HTML page of an analysis, as one output among others.

use super::file::OutputFile;
use super::report::AnalysisPage;
use super::sink::{Finding, Sink};
use crate::error::Result;
use crate::input::Description;

pub(super) struct PageSink {
    file: OutputFile,
    /// Until it has been written.
    page: Option<AnalysisPage>,
}

impl PageSink {
    pub fn new(file: OutputFile, sources: &[Description]) -> Self {
        let names: Vec<_> = sources.iter().map(|source| source.name.as_str()).collect();
        Self { file, page: Some(AnalysisPage::new(&names.join(", ")).with_spectrogram_of(sources.first())) }
    }
}

impl Sink for PageSink {
    fn write(&mut self, finding: Finding) -> Result<()> {
        match (&mut self.page, finding) {
            (Some(page), Finding::Observation(observation)) => page.observe(observation),
            (Some(page), Finding::Survey(survey)) => page.survey = Some(survey.clone()),
            _ => {}
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        Ok(())
    }

    fn close(&mut self) -> Result<()> {
        self.page.take().map_or(Ok(()), |page| self.file.append(page.render().as_bytes()))
    }

    fn commit(self: Box<Self>) -> Result<()> {
        self.file.commit()
    }
}
