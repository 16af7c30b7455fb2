//! Sensors' topics and messages, and a broker's address.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| hopcast::receive_messages(text));
