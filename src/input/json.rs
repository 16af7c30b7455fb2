//! JSON that is too large to hold, read with limits on what a parser would have to keep of it.

use std::io::{self, Cursor, Read};

const MAX_DEPTH: usize = 128;
const MAX_STRING_BYTES: usize = 1 << 20;
const CHUNK_BYTES: usize = 1 << 16;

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

    /// Moves the first byte of `text` to `json`, or `null` in place of a word that is no number.
    fn pass_on(&mut self, text: &mut &[u8], json: &mut Vec<u8>) {
        let may_be_word = self.string.is_none() && matches!(text.first(), Some(b'N' | b'I' | b'-'));
        if may_be_word && let Some(after) = NOT_NUMBERS.iter().find_map(|word| text.strip_prefix(*word)) {
            json.extend(b"null");
            *text = after;
        } else if let Some(&byte) = text.split_off_first() {
            self.take(byte);
            json.push(byte);
        }
    }
}

/// No JSON, but Python writes them.
const NOT_NUMBERS: [&[u8]; 3] = [b"NaN", b"Infinity", b"-Infinity"];

/// `text` with `null` for each `NaN` and `Infinity`.
pub(super) fn without_nan(text: &[u8]) -> Vec<u8> {
    let (mut json, mut nesting, mut text) = (Vec::with_capacity(text.len()), Nesting::default(), text);
    while !text.is_empty() {
        nesting.pass_on(&mut text, &mut json);
    }
    json
}

/// Passes JSON on without `NaN`, and fails with [`io::ErrorKind::OutOfMemory`] where it exceeds a limit.
pub(super) struct Bounded<R> {
    text: R,
    nesting: Nesting,
    /// Read, but perhaps the start of a word.
    unchecked: Vec<u8>,
    checked: Cursor<Vec<u8>>,
}

impl<R: Read> Bounded<R> {
    pub fn new(text: R) -> Self {
        Self { text, nesting: Nesting::default(), unchecked: Vec::new(), checked: Cursor::default() }
    }

    fn check_more(&mut self) -> io::Result<()> {
        let count = self.text.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut self.unchecked)?;
        let kept = if count == CHUNK_BYTES { NOT_NUMBERS[2].len() } else { 0 };
        let (mut text, mut json) = (&self.unchecked[..], Vec::with_capacity(count));
        while text.len() > kept {
            self.nesting.pass_on(&mut text, &mut json);
            let cause = if self.nesting.depth > MAX_DEPTH {
                format!("it nests more than {MAX_DEPTH} deep")
            } else if self.nesting.string > Some(MAX_STRING_BYTES) {
                format!("it has a string of more than {} MiB", MAX_STRING_BYTES >> 20)
            } else {
                continue;
            };
            return Err(io::Error::new(io::ErrorKind::OutOfMemory, cause));
        }
        (self.unchecked, self.checked) = (text.to_vec(), Cursor::new(json));
        Ok(())
    }
}

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.checked.position() == self.checked.get_ref().len() as u64 {
            self.check_more()?;
        }
        self.checked.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_is_replaced_wherever_a_chunk_ends_but_not_in_a_string() {
        for padding in (CHUNK_BYTES - 30..CHUNK_BYTES).map(|len| " ".repeat(len)) {
            let (text, mut json) = (format!(r#"{padding}[-Infinity,-1,"NaN",NaN]"#), String::new());
            Bounded::new(text.as_bytes()).read_to_string(&mut json).unwrap();
            assert_eq!(json, padding + r#"[null,-1,"NaN",null]"#);
        }
    }
}
