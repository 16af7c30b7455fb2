//! gzip around any format: the input as the packed data, and as the content.

#![no_main]

use hopcast_fuzz::{one_channel, read, starting_with};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    const HEADER: &[u8] = b"\x1f\x8b\x08\0\0\0\0\0\0\x03";

    read(&[("a.gz", &starting_with(&HEADER[..3], bytes))], one_channel());
    // One stored block, and cut short before the checksum.
    let len = bytes.len() as u16;
    read(&[("a.gz", &[HEADER, &[1], &len.to_le_bytes(), &(!len).to_le_bytes(), bytes].concat())], one_channel());
});
