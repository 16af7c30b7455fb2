//! A large JSON document, read with limits on what a parser would have to hold of it.

use std::io::{self, Read};

const MAX_DEPTH: usize = 128;
const MAX_STRING_BYTES: usize = 1 << 20;

/// Passes JSON on, and fails with [`io::ErrorKind::OutOfMemory`] where it exceeds a limit.
pub(super) struct Bounded<R> {
    text: R,
    depth: usize,
    /// The length so far of the string that is open.
    string: Option<usize>,
    is_escaped: bool,
}

impl<R> Bounded<R> {
    pub fn new(text: R) -> Self {
        Self { text, depth: 0, string: None, is_escaped: false }
    }
}

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.text.read(buffer)?;
        for &byte in &buffer[..count] {
            match (self.string, byte) {
                (Some(_), b'"') if !self.is_escaped => self.string = None,
                (Some(len), _) => (self.string, self.is_escaped) = (Some(len + 1), byte == b'\\' && !self.is_escaped),
                (None, b'"') => self.string = Some(0),
                (None, b'[' | b'{') => self.depth += 1,
                (None, b']' | b'}') => self.depth = self.depth.saturating_sub(1),
                (None, _) => {}
            }
            let cause = if self.depth > MAX_DEPTH {
                format!("it nests more than {MAX_DEPTH} deep")
            } else if self.string > Some(MAX_STRING_BYTES) {
                format!("it has a string of more than {} MiB", MAX_STRING_BYTES >> 20)
            } else {
                continue;
            };
            return Err(io::Error::new(io::ErrorKind::OutOfMemory, cause));
        }
        Ok(count)
    }
}
