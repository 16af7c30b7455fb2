//! Samples as text, and how they are told from a list of packets.

#![no_main]

use hopcast_fuzz::{read, tuned};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    read(&[("a", bytes)], tuned(bytes));
    read(&[("a", bytes)], tuned(bytes).format("iq-text").unwrap());
});
