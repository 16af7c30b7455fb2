//! The bytes of a file or a pipe, read forwards, with a look at their start.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::path::{Path, PathBuf};

use super::gzip::{self, Gunzip};
use crate::error::{Result, io_error};
use crate::input::progress::ProgressBar;

/// Enough of a file to recognise its format.
const HEAD_LEN: usize = 8192;

pub(crate) fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

pub(super) fn name_of(path: &Path) -> String {
    if is_standard_input(path) { "standard input".to_owned() } else { path.display().to_string() }
}

/// A path to the file itself, which standard input may be redirected from.
pub(super) fn file_behind(path: &Path) -> PathBuf {
    if is_standard_input(path) { "/dev/stdin".into() } else { path.to_owned() }
}

enum Origin {
    /// A regular file and its length.
    File(File, u64),
    Pipe(Box<dyn Read + Send>),
}

impl Read for Origin {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::File(file, _) => file.read(buffer),
            Self::Pipe(pipe) => pipe.read(buffer),
        }
    }
}

pub(super) struct Stream {
    path: PathBuf,
    head: Cursor<Vec<u8>>,
    rest: Origin,
    position: u64,
    progress: ProgressBar,
    was_packed: bool,
}

impl Stream {
    pub fn open(path: &Path, progress: &ProgressBar) -> Result<Self> {
        let open = || {
            if is_standard_input(path) {
                return Ok(Origin::Pipe(Box::new(io::stdin())));
            }
            let file = File::open(path)?;
            let metadata = file.metadata()?;
            Ok(if metadata.is_file() { Origin::File(file, metadata.len()) } else { Origin::Pipe(Box::new(file)) })
        };
        open().and_then(|origin| Self::new(path, origin, progress)).map_err(|error| io_error(name_of(path), error))
    }

    /// The `len` bytes that a library unpacks from the file at `path`.
    pub fn of_reader(path: &Path, bytes: impl Read + Send + 'static, len: u64, progress: &ProgressBar) -> Result<Self> {
        let stream = Self::new(path, Origin::Pipe(Box::new(bytes)), progress);
        progress.set_length(len);
        stream.map_err(|error| io_error(name_of(path), error))
    }

    /// What it unpacks to, if it is gzip. Progress is still that of the packed bytes.
    pub fn unpacked(self) -> Result<Self> {
        if !self.head().starts_with(gzip::MAGIC) {
            return Ok(self);
        }
        let (path, name) = (self.path.clone(), self.name());
        let origin = Origin::Pipe(Box::new(Gunzip::new(self, name.clone())));
        let stream = Self::new(&path, origin, &ProgressBar::hidden()).map_err(|error| io_error(name, error))?;
        Ok(Self { was_packed: true, ..stream })
    }

    pub fn was_packed(&self) -> bool {
        self.was_packed
    }

    fn new(path: &Path, mut rest: Origin, progress: &ProgressBar) -> io::Result<Self> {
        let mut head = vec![0; HEAD_LEN];
        let len = fill(&mut rest, &mut head)?;
        head.truncate(len);
        match rest {
            Origin::File(_, len) => progress.set_length(len),
            Origin::Pipe(_) => progress.unset_length(),
        }
        Ok(Self {
            path: path.to_owned(),
            head: Cursor::new(head),
            rest,
            position: 0,
            progress: progress.clone(),
            was_packed: false,
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn name(&self) -> String {
        name_of(&self.path)
    }

    /// The file name's extension in lower case, or nothing. A last `.gz` does not count.
    pub fn extension(&self) -> String {
        let is_gz = self.path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"));
        let path = if is_gz { self.path.with_extension("") } else { self.path.clone() };
        path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
    }

    /// The first bytes, however many have been read since.
    pub fn head(&self) -> &[u8] {
        self.head.get_ref()
    }

    /// The length of a regular file.
    pub fn file_len(&self) -> Option<u64> {
        match self.rest {
            Origin::File(_, len) => Some(len),
            Origin::Pipe(_) => None,
        }
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    /// Reads until `buffer` is full or the stream ends, and gives the count.
    pub fn fill(&mut self, buffer: &mut [u8]) -> Result<usize> {
        fill(self, buffer).map_err(|error| io_error(self.name(), error))
    }

    /// Moves forward to `position`, or to the end if that comes first.
    pub fn skip_to(&mut self, position: u64) -> Result<()> {
        let is_past_head = position >= self.head().len() as u64;
        if position == self.position {
            return Ok(());
        }
        let moved = match &mut self.rest {
            Origin::File(file, len) if is_past_head => file.seek(io::SeekFrom::Start(position.min(*len))).map(|at| {
                self.head.set_position(HEAD_LEN as u64);
                self.position = at;
            }),
            _ => {
                let count = position.saturating_sub(self.position);
                io::copy(&mut self.by_ref().take(count), &mut io::sink()).map(drop)
            }
        };
        moved.map_err(|error| io_error(self.name(), error))
    }
}

fn fill(reader: &mut impl Read, buffer: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match reader.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match self.head.read(buffer)? {
            0 => self.rest.read(buffer)?,
            count => count,
        };
        self.position += count as u64;
        self.progress.set_position(self.position);
        Ok(count)
    }
}
