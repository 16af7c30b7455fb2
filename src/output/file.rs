//! Writing files so that nothing is lost: no input is overwritten, and no output is left broken.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::Serialize;
use tempfile::TempPath;

use crate::error::{Error, ErrorKind, Result, io_error};

const BUFFER_BYTES: usize = 1 << 16;

const STANDARD_OUTPUT: &str = "standard output";

/// Every draft that may still exist.
static DRAFTS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn drafts() -> MutexGuard<'static, Vec<PathBuf>> {
    DRAFTS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes the unfinished outputs of a program that is about to die. No new one is begun while the result is held.
pub(crate) fn abandon_drafts() -> impl Sized {
    let drafts = drafts();
    for draft in drafts.iter() {
        fs::remove_file(draft).ok();
    }
    drafts
}

/// When an output takes the place of an earlier file of its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Once it is complete, so that a failed run changes nothing.
    Atomic,
    /// At once. It grows only at each flush, so that a killed run leaves whole records.
    Live,
}

/// The place that an output is written to until it is committed.
pub(crate) struct Destination {
    name: PathBuf,
    /// The file in the making, and the path that it will take.
    draft: Option<(TempPath, PathBuf)>,
}

impl Destination {
    pub fn claim(path: &Path, mode: Mode, inputs: &[PathBuf]) -> Result<Self> {
        let earlier = fs::metadata(path).ok();
        if earlier.as_ref().is_some_and(fs::Metadata::is_dir) {
            return Err(io_error(path.display(), io::ErrorKind::IsADirectory.into()));
        }
        // Opening a pipe to compare it would block, and a pipe or device cannot be replaced.
        let is_special = is_pipe_or_device(path);
        let is_same = |input: &PathBuf| input.is_file() && same_file::is_same_file(input, path).unwrap_or(false);
        if !is_special && inputs.iter().any(is_same) {
            return Err(
                Error::new(ErrorKind::Usage, "it is also an input", "write to another name").about(path.display())
            );
        }
        let draft = (mode == Mode::Atomic && !is_special).then(|| draft(path, earlier)).transpose();
        Ok(Self { name: path.to_owned(), draft: draft.map_err(|error| io_error(path.display(), error))? })
    }

    /// Where to write.
    pub fn path(&self) -> &Path {
        self.draft.as_ref().map_or(&self.name, |(draft, _)| draft)
    }

    /// The path as the user gave it.
    pub fn name(&self) -> &Path {
        &self.name
    }

    pub fn commit(self) -> Result<()> {
        let Some((draft, target)) = self.draft else { return Ok(()) };
        draft.persist(target).map_err(|failure| io_error(self.name.display(), failure.error))
    }
}

pub(crate) fn is_pipe_or_device(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// An empty file beside the one that `path` leads to, with the permissions that it would have.
fn draft(path: &Path, earlier: Option<fs::Metadata>) -> io::Result<(TempPath, PathBuf)> {
    let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let (Some(folder), Some(name)) = (target.parent(), target.file_name()) else {
        return Err(io::ErrorKind::IsADirectory.into());
    };
    let prefix: String = name.to_string_lossy().chars().take(40).chain(['.']).collect();
    let mut drafts = drafts();
    drafts.retain(|earlier| earlier.exists());
    let draft =
        tempfile::Builder::new().prefix(&prefix).suffix(".partial").make_in(folder, |path| File::create_new(path))?;
    drafts.push(draft.path().to_owned());
    if let Some(earlier) = earlier {
        if earlier.permissions().readonly() {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        draft.as_file().set_permissions(earlier.permissions())?;
    }
    Ok((draft.into_temp_path(), target))
}

/// A buffered file, or standard output. An atomic one that is dropped uncommitted leaves no trace.
pub(crate) struct OutputFile {
    /// Without one, standard output.
    file: Option<(File, Destination)>,
    mode: Mode,
    buffer: Vec<u8>,
    written: u64,
}

impl OutputFile {
    pub fn create(path: &Path, mode: Mode, inputs: &[PathBuf]) -> Result<Self> {
        let destination = Destination::claim(path, mode, inputs)?;
        let file = File::create(destination.path()).map_err(|error| io_error(path.display(), error))?;
        Ok(Self { file: Some((file, destination)), mode, buffer: Vec::new(), written: 0 })
    }

    pub fn standard_output() -> Self {
        Self { file: None, mode: Mode::Atomic, buffer: Vec::new(), written: 0 }
    }

    pub fn name(&self) -> String {
        self.file
            .as_ref()
            .map_or(STANDARD_OUTPUT.to_owned(), |(_, destination)| destination.name().display().to_string())
    }

    /// Names this file in a failure to write to it.
    pub fn error(&self, error: io::Error) -> Error {
        io_error(self.name(), error)
    }

    /// Writes whole records at once, after anything buffered.
    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.flush().and_then(|()| self.write_through(bytes)).map_err(|error| self.error(error))
    }

    pub fn put(&mut self, text: &str) -> Result<()> {
        self.write_all(text.as_bytes()).map_err(|error| self.error(error))
    }

    pub fn put_json(&mut self, value: &impl Serialize) -> Result<()> {
        serde_json::to_writer(&mut *self, value).map_err(|error| self.error(error.into()))
    }

    /// [`flush`](Write::flush), with our error.
    pub fn drain(&mut self) -> Result<()> {
        self.flush().map_err(|error| self.error(error))
    }

    pub fn commit(mut self) -> Result<()> {
        self.drain()?;
        self.file.map_or(Ok(()), |(_, destination)| destination.commit())
    }

    fn write_through(&mut self, bytes: &[u8]) -> io::Result<()> {
        let Some((file, _)) = &mut self.file else {
            return io::stdout().write_all(bytes).and_then(|()| io::stdout().flush());
        };
        if let Err(error) = file.write_all(bytes) {
            // Takes back half a record, as on a full disk. A pipe cannot, and the first error matters more.
            file.set_len(self.written).and_then(|()| io::Seek::seek(file, io::SeekFrom::End(0))).ok();
            return Err(error);
        }
        self.written += bytes.len() as u64;
        Ok(())
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.buffer.extend_from_slice(bytes);
        if self.mode == Mode::Atomic && self.buffer.len() >= BUFFER_BYTES {
            self.flush()?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.buffer.is_empty() {
            return Ok(());
        }
        let mut buffer = std::mem::take(&mut self.buffer);
        let outcome = self.write_through(&buffer);
        buffer.clear();
        self.buffer = buffer;
        outcome
    }
}

/// Writes `text` to standard output as it is.
pub(crate) fn print(text: &str) -> Result<()> {
    OutputFile::standard_output().append(text.as_bytes())
}

/// Writes `value` to standard output as one line of JSON.
pub(crate) fn print_json(value: &impl Serialize) -> Result<()> {
    let mut output = OutputFile::standard_output();
    output.put_json(value)?;
    output.put("\n")?;
    output.commit()
}
