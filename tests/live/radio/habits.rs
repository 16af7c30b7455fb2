//! The habits of particular drivers, as the module has them from their source.

use std::fs;

use serde_json::Value;

use super::Bench;
use crate::common::{failure, hopcast, json, json_values, stdout};
use crate::live::check::verdict;
use crate::live::stream::{JsonStream, number};

const HACKRF_BUFFER: usize = 131_072;

/// What a short run printed to standard error, and its first line.
fn start(bench: &Bench, arguments: &str, options: &str) -> (String, Value) {
    let command = hopcast(bench.path(), &format!("live --json --duration 20ms {arguments}"));
    let output = bench.plug_in(command, options).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(output.status.success(), "{said}");
    (said, json_values(&String::from_utf8_lossy(&output.stdout)).swap_remove(0))
}

#[needs::test(cxx)]
fn an_n310_takes_its_overall_gain_and_keeps_its_filter() {
    for (arguments, db) in [("", 45.0), ("--gain 40", 40.0)] {
        let (said, start) = start(&Bench::with("uhd"), arguments, "model=n310");
        assert_eq!((said.as_str(), number(&start, "rate_hz")), ("", 25e6));
        assert_eq!((number(&start["radio"]["gains"][0], "db"), number(&start["radio"], "filter_hz")), (db, 100e6));
    }
    let bench = Bench::with("uhd");
    for (gain, remedy) in [("80", "0 to 75"), ("dsa=10", "give a total")] {
        let message =
            failure(&mut bench.plug_in(hopcast(bench.path(), &format!("live --gain {gain}")), "model=n310"), 1);
        assert!(message.contains(remedy), "{message}");
    }
}

#[needs::test(cxx)]
fn uhd_prints_nothing_of_its_own_unless_the_user_asks() {
    let (bench, options) = (Bench::with("uhd"), "faults=overflow@10000:100");
    let (said, _) = start(&bench, "", options);
    assert!(said.starts_with("warning: 100 samples") && said.lines().count() == 1, "{said}");
    let mut command = bench.plug_in(hopcast(bench.path(), "devices"), options);
    assert!(failure(command.env("UHD_LOG_CONSOLE_LEVEL", "info"), 0).contains("[INFO] [UHD]"));
}

#[needs::test(cxx)]
fn a_pluto_a_lime_and_a_bladerf_need_no_option() {
    for (driver, options, expected) in [
        ("plutosdr", "", "rate 4000000; filter 4000000; frequency 2441000000; agc 0; gain PGA 44; format CS16"),
        (
            "lime",
            "",
            "rate 20000000; filter 20000000; frequency 2441000000; antenna LNAH; dc-correction 1; gain LNA 27; gain PGA 0; gain TIA 9; format CS16",
        ),
        (
            "lime",
            "model=mini",
            "rate 20000000; filter 20000000; frequency 2441000000; dc-correction 1; gain LNA 27; gain PGA 0; gain TIA 9; format CS16",
        ),
        (
            "bladerf",
            "",
            "rate 20000000; filter 20000000; frequency 2441000000; agc 0; gain full 41; format CS16; stream buffers 512; stream buflen 8192; stream transfers 32",
        ),
    ] {
        let bench = Bench::with(driver);
        assert_eq!(start(&bench, "", options).0, "");
        assert_eq!(bench.log()[1..].join("; "), expected);
    }
}

#[needs::test(cxx)]
fn each_of_them_hears_the_air_at_its_true_level() {
    let heard = ["uhd", "plutosdr", "lime", "bladerf"].map(|driver| {
        let stream = JsonStream::of(&mut Bench::with(driver).playing("live --duration 0.9", ""));
        (number(stream.end(), "packets"), number(&stream.end()["level"], "noise_dbfs"))
    });
    assert!(
        heard[0].0 > 20.0 && heard.iter().all(|one| one.0 == heard[0].0 && (one.1 - heard[0].1).abs() < 0.5),
        "{heard:?}"
    );
}

#[needs::test(cxx)]
fn a_pluto_beyond_its_link_gets_a_wide_filter_and_a_warning() {
    let bench = Bench::with("plutosdr");
    let output = bench
        .plug_in(hopcast(bench.path(), "live --json --rate 12M --duration 1s"), "pace=1,link=4e6")
        .output()
        .unwrap();
    let (said, stream) =
        (String::from_utf8_lossy(&output.stderr), JsonStream(json_values(&String::from_utf8_lossy(&output.stdout))));
    assert!(said.contains("% of the samples arrive") && said.contains("use --rate 2M"), "{said}");
    assert!(number(&stream.end()["losses"], "undelivered_samples") > 0.0 && stream.0[0]["radio"]["filter_hz"] == 12e6);
}

#[needs::test(cxx)]
fn channels_beyond_the_filter_are_not_heard_now_or_in_a_recording() {
    let (bench, options) = (Bench::with("bladerf"), "model=bladerf1");
    let mut record = bench.plug_in(hopcast(bench.path(), "record -o out --rate 40M --duration 5ms"), options);
    let said = failure(&mut record, 0);
    assert!(said.contains("filter of 28 MHz passes only 14 of the 20 channels"), "{said}");
    let report = json(bench.path(), "check out.sigmf-meta").remove(0);
    assert_eq!(u64::from_str_radix(report["channels"].as_str().unwrap(), 16).unwrap().count_ones(), 14);
}

#[needs::test(cxx)]
fn a_buffer_that_a_hackrf_delivers_again_becomes_a_gap() {
    let (bench, at) = (Bench::with("hackrf"), 20 * HACKRF_BUFFER);
    let report = stdout(&mut bench.playing("record -o out --duration 1s", &format!("faults=stale@{at}:15")));
    assert!(report.contains(&format!("gaps 1 ({HACKRF_BUFFER} samples)")), "{report}");
    let (air, data) = (fs::read(bench.air()).unwrap(), fs::read(bench.path().join("out.sigmf-data")).unwrap());
    let (before, after) = data.split_at(2 * at);
    assert!(air.starts_with(before) && air[2 * (at + HACKRF_BUFFER)..].starts_with(after));
}

#[needs::test(cxx)]
fn a_hackrf_that_only_repeats_itself_is_given_up() {
    let bench = Bench::with("hackrf");
    let message = failure(&mut bench.playing("record -o out --duration 60s", &format!("loop={HACKRF_BUFFER}")), 1);
    assert!(message.contains("the same samples again and again"), "{message}");
}

#[needs::test(cxx)]
fn a_check_tunes_to_advertising_and_names_a_deaf_port() {
    let bench = Bench::with("lime");
    let mut command = bench.silent("check --json --rate 4M --duration 0.6 --buffer 5s --antenna LNAL");
    let text = stdout(&mut command);
    let report = json_values(&text).remove(0);
    assert!(report["center_hz"] == 2427e6 && report["sound"] == false && !text.contains("(replay)"), "{text}");
    assert!(verdict(&report, "noise").contains("--antenna") && verdict(&report, "advertising").starts_with("fault"));
}

#[needs::test(cxx)]
fn a_check_finds_a_loss_that_only_the_connections_show() {
    let bench = Bench::with("hackrf");
    let mut command = bench.playing("check --json --duration 3", "faults=silent@6000000:9000");
    let report = json_values(&stdout(&mut command)).remove(0);
    assert!(report["figures"]["losses"]["steps"] == 1 && verdict(&report, "samples").starts_with("fault"), "{report}");
}

#[needs::test(cxx)]
fn a_check_finds_a_radios_loss_and_its_mirror_which_an_option_mends() {
    let bench = Bench::with("uhd");
    let check = |arguments: &str, faults: &str| {
        let mut command =
            bench.playing(&format!("check --json --duration 0.3 {arguments}"), &format!("mirror=1,{faults}"));
        json_values(&stdout(&mut command)).remove(0)
    };
    let (mirrored, mended) = (check("", "faults=overflow@100000:500"), check("--swap-iq", ""));
    assert!(
        verdict(&mirrored, "spectrum") == "fault give --swap-iq" && verdict(&mirrored, "samples").starts_with("fault")
    );
    assert_eq!(["spectrum", "samples"].map(|subject| verdict(&mended, subject)), ["ok", "ok"]);
}
