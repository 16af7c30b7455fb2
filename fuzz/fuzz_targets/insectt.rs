//! An InSecTT set: its metadata on the first line, then one file of packets.

#![no_main]

use hopcast::CaptureOptions;
use hopcast_fuzz::{first_line, read};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (metadata, packets) = first_line(bytes);
    read(&[("metadata.json", metadata), ("481ad7d7.csv", packets)], CaptureOptions::default());
});
