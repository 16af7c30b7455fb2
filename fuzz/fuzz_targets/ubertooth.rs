//! What `ubertooth-dump` writes, binary or text, and how it is recognised.

#![no_main]

use hopcast_fuzz::{one_channel, read};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| read(&[("a", bytes)], one_channel()));
