//! However a run ends, its files can be read.

use std::fs::{self, File};
use std::process::Command;

use rustix::process::Signal;

use super::{Bench, TUNING};
use crate::common::{failure, hopcast, json, json_values, stdout};
use crate::live::stream::{JsonStream, number};
use crate::process::{Process, wait_for, wait_for_size};

const LISTS: &[&str] = if cfg!(feature = "hdf5") { &["o.pcapng", "o.csv", "o.h5"] } else { &["o.pcapng", "o.csv"] };

fn writing_everything() -> String {
    format!("live --record o.sigmf-meta -o {}", LISTS.join(" -o "))
}

fn assert_readable(bench: &Bench, least_packets: usize) {
    for file in LISTS.iter().chain(&["o.sigmf-meta"]) {
        assert!(json(bench.path(), &format!("decode {file}")).len() >= least_packets, "{file}");
    }
}

#[needs::test(cxx)]
fn signals_leave_valid_files() {
    for signal in [Signal::INT, Signal::TERM, Signal::KILL] {
        let bench = Bench::with("hackrf");
        let mut command = bench.playing(&writing_everything(), "pace=1,loop=14000000");
        let mut live = Process::start(&mut command);
        // More than one flush, so that every file has had one.
        wait_for_size(&bench.path().join("o.csv"), 15_000);
        wait_for_size(&bench.path().join("o.sigmf-data"), 4_000_000);
        live.signal(signal);
        assert_eq!(live.end().success(), signal != Signal::KILL);
        assert_readable(&bench, 10);
    }
}

#[needs::test(cxx)]
fn an_unplugged_radio_is_given_up_with_advice() {
    for bench in ["hackrf", "uhd"].map(Bench::with) {
        let message = failure(&mut bench.playing(&writing_everything(), "faults=unplug@2000000"), 1);
        assert!(message.contains("try 5 of 5") && message.contains("check its cable"), "{message}");
        assert_readable(&bench, 40);
    }
}

#[needs::test(cxx)]
fn a_full_disk_ends_the_run_and_leaves_whole_samples() {
    let bench = Bench::with("uhd");
    let mut limited = Command::new("sh");
    limited.current_dir(bench.path()).args(["-c", r#"ulimit -f 9001; exec "$@""#, "sh", env!("CARGO_BIN_EXE_hopcast")]);
    limited.args(format!("{} {TUNING} --buffer 60s", writing_everything()).split_whitespace());
    let options = format!("file={},pace=1,loop=14000000", bench.air().display());
    let message = failure(&mut bench.plug_in(limited, &options), 1);
    assert!(message.contains("o.sigmf-data") && message.contains("free some space"), "{message}");
    assert_eq!(bench.path().join("o.sigmf-data").metadata().unwrap().len() % 4, 0);
    assert_readable(&bench, 5);
}

#[needs::test(cxx)]
fn a_disk_that_stalls_does_not_hold_up_the_radio() {
    let bench = Bench::with("hackrf");
    let (data, log) = (bench.path().join("o.sigmf-data"), bench.path().join("radio.log"));
    stdout(Command::new("mkfifo").arg(&data));
    let command = hopcast(bench.path(), "live --json --record o --rate 4M --duration 2s --buffer 100ms");
    let mut live = Process::start_piped(&mut bench.plug_in(command, "pace=1"));

    let mut disk = File::open(&data).unwrap();
    wait_for("the radio to be read to the end", || fs::read_to_string(&log).ok().filter(|log| log.contains("close")));
    let recorded = std::io::copy(&mut disk, &mut std::io::sink()).unwrap() / 2;
    let stream = JsonStream(json_values(&std::io::read_to_string(live.child.stdout.take().unwrap()).unwrap()));
    assert!(live.end().success());
    let unrecorded = number(&stream.end()["losses"], "unrecorded_samples") as u64;
    assert!(unrecorded > 0 && recorded + unrecorded == 8_000_000, "{recorded} and {unrecorded}");
}
