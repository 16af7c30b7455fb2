//! Lists of bursts as JSON Lines or CSV, alone or mixed with packets, as far as a survey and a forecast of slots.

#![no_main]

use hopcast_fuzz::run_on;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if bytes.windows(5).any(|word| word == b"width") {
        run_on(bytes, "survey");
        run_on(bytes, "predict --channels all --free 17 --slot 5ms --horizon 50ms");
    }
});
