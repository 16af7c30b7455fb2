//! TI's SmartRF `.psd`.

#![no_main]

use hopcast::CaptureOptions;
use hopcast_fuzz::read;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| read(&[("a.psd", bytes)], CaptureOptions::default()));
