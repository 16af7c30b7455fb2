//! The files that `evaluate` and `compare` write.

use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::error::{Error, ErrorKind, Result};
use crate::output::file::{Mode, OutputFile};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Html,
    Svg,
    Json,
}

impl Form {
    fn extension(self) -> &'static str {
        match self {
            Self::Html => "html",
            Self::Svg => "svg",
            Self::Json => "json",
        }
    }

    fn of(path: &Path, offered: &[Self]) -> Result<Self> {
        let extension = path.extension().unwrap_or_default();
        offered.iter().copied().find(|form| extension.eq_ignore_ascii_case(form.extension())).ok_or_else(|| {
            let endings: Vec<_> = offered.iter().map(|form| format!(".{}", form.extension())).collect();
            let remedy = format!("end it in {}", endings.join(" or "));
            Error::new(ErrorKind::Usage, "its ending names no format of this command", remedy).about(path.display())
        })
    }
}

/// Claimed before the work starts, and put in place together once all are written.
pub(crate) struct ReportFiles(Vec<(Form, OutputFile)>);

impl ReportFiles {
    pub fn create(paths: &[PathBuf], offered: &[Form], inputs: &[PathBuf]) -> Result<Self> {
        let create = |path: &PathBuf| {
            let form = Form::of(path, offered)?;
            if form != Form::Json {
                super::check_plots().map_err(|error| error.about(path.display()))?;
            }
            Ok((form, OutputFile::create(path, Mode::Atomic, inputs)?))
        };
        paths.iter().map(create).collect::<Result<_>>().map(Self)
    }

    pub fn wants(&self, form: Form) -> bool {
        self.0.iter().any(|(wanted, _)| *wanted == form)
    }

    pub fn put(&mut self, form: Form, text: &str) -> Result<()> {
        self.in_form(form).try_for_each(|file| file.append(text.as_bytes()))
    }

    /// Writes `document` to the JSON files, and commits all.
    pub fn finish(mut self, document: &impl Serialize) -> Result<()> {
        self.in_form(Form::Json).try_for_each(|file| file.put_json(document).and_then(|()| file.append(b"\n")))?;
        self.0.into_iter().try_for_each(|(_, file)| file.commit())
    }

    fn in_form(&mut self, form: Form) -> impl Iterator<Item = &mut OutputFile> {
        self.0.iter_mut().filter(move |(wanted, _)| *wanted == form).map(|(_, file)| file)
    }
}
