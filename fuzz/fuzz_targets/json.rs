//! JSON Lines, and JSON documents of packets.

#![no_main]

use hopcast::CaptureOptions;
use hopcast_fuzz::read;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| read(&[("a", bytes)], CaptureOptions::default().format("jsonl").unwrap()));
