//! Quantities and settings on the command line: one option, as `--name=value`.

#![no_main]

use hopcast_fuzz::scratch;

libfuzzer_sys::fuzz_target!(|option: &str| {
    // Both commands stay within the scratch folder, whatever these options hold.
    let (command, file) = match option.split_once('=').map(|(name, _)| name) {
        Some("--rate" | "--center" | "--format" | "--channels" | "--horizon" | "--free" | "--slot") => {
            ("predict", "absent")
        }
        Some(
            "--connection" | "--cis" | "--bis" | "--train" | "--neighbour" | "--step" | "--level" | "--periodic"
            | "--piconet" | "--access-point" | "--tsch" | "--zigbee" | "--oven" | "--repeater",
        ) => ("simulate --duration 20ms --no-truth -o", "a.jsonl"),
        _ => return,
    };
    let path = scratch().join(file);
    let words = ["hopcast"].into_iter().chain(command.split(' ')).chain([path.to_str().unwrap(), option]);
    hopcast::run_arguments(&words.collect::<Vec<_>>());
});
