//! Lists of bursts, alone or mixed with packets, as far as a survey and a forecast of slots.

#![no_main]

use hopcast_fuzz::run_on;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if bytes.windows(9).any(|word| word == b"frequency") {
        run_on(bytes, "survey --format jsonl --channels all");
        run_on(bytes, "predict --format jsonl --channels all --free 17 --slot 5ms --horizon 50ms");
    }
});
