//! NumPy's `.npy`.

#![no_main]

use hopcast_fuzz::{read, starting_with, tuned};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| read(&[("a", &starting_with(b"\x93NUMPY", bytes))], tuned(bytes)));
