//! CSV of timestamps.

#![no_main]

use hopcast_fuzz::{one_channel, read};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| read(&[("481ad7d7.csv", bytes)], one_channel().format("csv").unwrap()));
