//! Raw IQ: its name on the first line, then its sidecar.

#![no_main]

use hopcast::CaptureOptions;
use hopcast_fuzz::{SAMPLES, first_line, read};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (name, sidecar) = first_line(bytes);
    let name = format!("a{}", String::from_utf8_lossy(name).replace(['/', '\0'], ""));
    if name.len() < 200 {
        read(&[(&name, SAMPLES), ("a.TXT", sidecar)], CaptureOptions::default());
    }
});
