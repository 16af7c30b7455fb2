//! SigMF metadata, over a few samples.

#![no_main]

use hopcast::CaptureOptions;
use hopcast_fuzz::{SAMPLES, read};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    read(&[("a.sigmf-meta", bytes), ("a.sigmf-data", SAMPLES)], CaptureOptions::default());
});
