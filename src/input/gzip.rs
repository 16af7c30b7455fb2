//! gzip around a format that is read from start to end.

use std::io::{self, BufRead, BufReader, Chain, Cursor, Read};

use flate2::bufread::GzDecoder;

pub(super) const MAGIC: &[u8] = b"\x1f\x8b\x08";
const BUFFER_BYTES: usize = 32 << 10;

/// One of the packed files that follow each other. Its first bytes have been looked at, and are put back in front.
type GzipMember<R> = GzDecoder<Chain<Cursor<Vec<u8>>, BufReader<R>>>;

pub(super) struct Gunzip<R> {
    /// None after the end.
    member: Option<GzipMember<R>>,
    /// Of the input.
    name: String,
}

impl<R: Read> Gunzip<R> {
    pub fn new(packed: R, name: String) -> Self {
        let packed = BufReader::with_capacity(BUFFER_BYTES, packed);
        Self { member: Some(GzDecoder::new(Cursor::new(Vec::new()).chain(packed))), name }
    }

    fn unpack(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.member {
            let count = member.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            } else if let Some(ended) = self.member.take() {
                self.member = self.member_after(ended)?;
            }
        }
        Ok(0)
    }

    fn member_after(&self, ended: GzipMember<R>) -> io::Result<Option<GzipMember<R>>> {
        let mut rest = ended.into_inner().into_inner().1;
        let start = take_magic(&mut rest)?;
        // With one wrong byte it is a damaged member, which the decoder refuses.
        if start == MAGIC[..1] || start.iter().zip(MAGIC).filter(|(found, wanted)| found == wanted).count() >= 2 {
            return Ok(Some(GzDecoder::new(Cursor::new(start).chain(rest))));
        }
        let mut tail = Cursor::new(start).chain(rest);
        skip_zeros(&mut tail)?;
        match take_magic(&mut tail)?.as_slice() {
            [] => {}
            MAGIC => return Err(io::Error::new(io::ErrorKind::InvalidData, "zeros lie between two of its parts")),
            _ => log::warn!("{}: other bytes follow its gzip data, and were ignored", self.name),
        }
        Ok(None)
    }
}

/// As many bytes as the magic has, or all that are left.
fn take_magic(bytes: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    bytes.take(MAGIC.len() as u64).read_to_end(&mut start)?;
    Ok(start)
}

fn skip_zeros(bytes: &mut impl BufRead) -> io::Result<()> {
    loop {
        match bytes.fill_buf().map(|ahead| ahead.iter().take_while(|byte| **byte == 0).count()) {
            Ok(0) => return Ok(()),
            Ok(zeros) => bytes.consume(zeros),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.unpack(buffer) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                log::warn!("{}: its gzip data is cut short, and was read as far as it goes", self.name);
                self.member = None;
                Ok(0)
            }
            Err(error) if matches!(error.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData) => {
                Err(io::Error::new(io::ErrorKind::InvalidData, format!("its gzip data is damaged ({error})")))
            }
            outcome => outcome,
        }
    }
}
