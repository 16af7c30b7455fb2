//! pcap and pcapng of every link type, and the PDUs in them.

#![no_main]

use hopcast::CaptureOptions;
use hopcast_fuzz::read;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| read(&[("a", bytes)], CaptureOptions::default()));
