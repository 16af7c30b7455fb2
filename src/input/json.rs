//! JSON that is too large to hold, read with limits on what a parser would have to keep of it.

use std::io::{self, Read};

const MAX_DEPTH: usize = 128;
const MAX_STRING_BYTES: usize = 1 << 20;

/// Where in the structure of some JSON its latest byte lies.
#[derive(Clone, Copy, Default)]
pub(super) struct Nesting {
    pub depth: usize,
    /// The length so far of the string that is open.
    string: Option<usize>,
    is_escaped: bool,
}

impl Nesting {
    #[inline]
    pub fn take(&mut self, byte: u8) {
        match (self.string, byte) {
            (Some(_), b'"') if !self.is_escaped => self.string = None,
            (Some(len), _) => (self.string, self.is_escaped) = (Some(len + 1), byte == b'\\' && !self.is_escaped),
            (None, b'"') => self.string = Some(0),
            (None, b'[' | b'{') => self.depth += 1,
            (None, b']' | b'}') => self.depth = self.depth.saturating_sub(1),
            (None, _) => {}
        }
    }
}

/// `text` with `null` for each `NaN` and `Infinity`, which are no JSON, but which Python writes.
pub(super) fn without_nan(mut text: &[u8]) -> Vec<u8> {
    const WORDS: [&[u8]; 3] = [b"NaN", b"Infinity", b"-Infinity"];
    let (mut nesting, mut json) = (Nesting::default(), Vec::with_capacity(text.len()));
    while let [byte, rest @ ..] = text {
        match WORDS.iter().find_map(|word| text.strip_prefix(*word)).filter(|_| nesting.string.is_none()) {
            Some(after) => {
                json.extend(b"null");
                text = after;
            }
            None => {
                nesting.take(*byte);
                json.push(*byte);
                text = rest;
            }
        }
    }
    json
}

/// Passes JSON on, and fails with [`io::ErrorKind::OutOfMemory`] where it exceeds a limit.
pub(super) struct Bounded<R> {
    text: R,
    nesting: Nesting,
}

impl<R> Bounded<R> {
    pub fn new(text: R) -> Self {
        Self { text, nesting: Nesting::default() }
    }
}

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.text.read(buffer)?;
        for &byte in &buffer[..count] {
            self.nesting.take(byte);
            let cause = if self.nesting.depth > MAX_DEPTH {
                format!("it nests more than {MAX_DEPTH} deep")
            } else if self.nesting.string > Some(MAX_STRING_BYTES) {
                format!("it has a string of more than {} MiB", MAX_STRING_BYTES >> 20)
            } else {
                continue;
            };
            return Err(io::Error::new(io::ErrorKind::OutOfMemory, cause));
        }
        Ok(count)
    }
}
