//! The PDUs of a list, as they are read to label them for Wireshark.

#![no_main]

use hopcast_fuzz::{run_on, scratch};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    run_on(bytes, &format!("decode -o {}", scratch().join("out.pcapng").display()));
});
