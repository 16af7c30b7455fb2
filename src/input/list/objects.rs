//! Cuts JSON into its packets' objects, whether they stand one a line, pretty-printed, in an array,
//! or in a document's list of `packets` or `bursts`.

use std::io::{self, BufRead, BufReader, Read};

use crate::input::json::{Nesting, without_nan};
use crate::input::text::{BUFFER_BYTES, MAX_RECORD_BYTES, Text};

/// What may stand between objects. Files joined with `cat` have byte-order marks there.
const FILLERS: &[u8] = b" \t\r\n,[]\x1a\xef\xbb\xbf";

/// Text that is no object is shown to the parser up to here, for its account of what is wrong.
const STRAY_BYTES: u64 = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ObjectKind {
    Packet,
    /// The document around the packets, as far as it is known, with its list left empty.
    Document,
}

pub(super) struct Objects {
    text: BufReader<Text>,
    line: u64,
    /// The latest object, and the line on which it starts.
    pub bytes: Vec<u8>,
    pub first_line: u64,
    /// While a document's packets are read, its text up to their list's opening.
    document: Option<(Vec<u8>, Nesting)>,
}

fn opens_packets(bytes: &[u8]) -> bool {
    let before = |bytes, end: &[u8]| <[u8]>::trim_ascii_end(bytes).strip_suffix(end);
    let key = before(bytes, b"[").and_then(|rest| before(rest, b":"));
    key.is_some_and(|key| before(key, b"\"packets\"").or(before(key, b"\"bursts\"")).is_some())
}

impl Objects {
    pub fn new(text: Text) -> Self {
        let text = BufReader::with_capacity(BUFFER_BYTES, text);
        Self { text, line: 1, bytes: Vec::new(), first_line: 1, document: None }
    }

    /// Whether the text has ended within a document's list.
    pub fn is_in_document(&self) -> bool {
        self.document.is_some()
    }

    /// Moves on to the next object. It may be cut short by the end of the text, or be no object at all.
    pub fn advance(&mut self) -> io::Result<Option<ObjectKind>> {
        self.bytes.clear();
        self.text.get_mut().allow(MAX_RECORD_BYTES);
        loop {
            self.first_line = self.line;
            let Some(&byte) = self.text.fill_buf()?.first() else { return Ok(None) };
            if let Some((opening, nesting)) = self.document.take_if(|_| byte == b']') {
                self.bytes = opening;
                return self.read_rest(nesting, ObjectKind::Document).map(Some);
            } else if byte == b'{' {
                return self.read_rest(Nesting::default(), ObjectKind::Packet).map(Some);
            } else if !FILLERS.contains(&byte) {
                self.text.by_ref().take(STRAY_BYTES).read_until(b'\n', &mut self.bytes)?;
                return Ok(Some(ObjectKind::Packet));
            }
            self.line += u64::from(byte == b'\n');
            self.text.consume(1);
        }
    }

    fn read_rest(&mut self, mut nesting: Nesting, kind: ObjectKind) -> io::Result<ObjectKind> {
        loop {
            let ahead = self.text.fill_buf()?;
            let stop = ahead.iter().position(|&byte| {
                nesting.take(byte);
                self.line += u64::from(byte == b'\n');
                nesting.depth == 0 || (nesting.depth == 2 && byte == b'[')
            });
            let len = stop.map_or(ahead.len(), |last| last + 1);
            self.bytes.extend_from_slice(&ahead[..len]);
            self.text.consume(len);
            if len == 0 || nesting.depth == 0 {
                if self.bytes.contains(&b'N') || self.bytes.contains(&b'I') {
                    self.bytes = without_nan(&self.bytes);
                }
                return Ok(kind);
            } else if stop.is_some()
                && self.document.is_none()
                && kind == ObjectKind::Packet
                && opens_packets(&self.bytes)
            {
                self.document = Some((self.bytes.clone(), nesting));
                self.bytes.extend(b"]}");
                return Ok(ObjectKind::Document);
            }
        }
    }
}
