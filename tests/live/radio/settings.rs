//! Finding a radio and setting it up.

use super::Bench;
use crate::common::{failure, hopcast, json_values, stdout};
use crate::live::stream::JsonStream;

/// The settings made, and the stream's first line.
fn set_up(driver: &'static str, arguments: &str) -> (String, serde_json::Value) {
    let bench = Bench::with(driver);
    let mut stream = JsonStream::of(&mut bench.silent(&format!("live --duration 20ms {arguments}")));
    (bench.log().join("; "), stream.0.swap_remove(0))
}

#[needs::test(cxx)]
fn a_hackrf_needs_no_option() {
    let (log, start) = set_up("hackrf", "");
    let expected = "open hackrf; rate 20000000; filter 20000000; frequency 2441000000; \
                    gain AMP 0; gain LNA 32; gain VGA 24; format CS8";
    assert_eq!(log, expected);
    assert_eq!((&start["radio"]["filter_hz"], &start["radio"]["hardware_time"]), (&20e6.into(), &false.into()));
}

#[needs::test(cxx)]
fn a_usrp_needs_no_option() {
    let (log, _) = set_up("uhd", "");
    let expected = "open uhd; rate 56000000; filter 56000000; frequency 2441000000; dc-correction 1; agc 0; overall-gain 46; format CS16";
    assert_eq!(log, expected);
}

#[needs::test(cxx)]
fn any_other_radio_needs_no_option() {
    let (log, _) = set_up("generic", "");
    assert_eq!(log, "open generic; rate 4000000; frequency 2441000000; agc 0; gain IF 14; gain RF 18; format CF32");
}

#[needs::test(cxx)]
fn takes_a_channel_gain_antenna_and_clock() {
    let arguments = "--channel 22 --rate 8M --gain 30 --antenna tx/rx --clock-source gpsdo --stream-args WIRE=sc8";
    let (log, _) = set_up("uhd", arguments);
    assert!(
        log.starts_with("open uhd; clock gpsdo; antenna TX/RX; rate 8000000; filter 8000000; frequency 2451000000;"),
        "{log}"
    );
    assert!(log.ends_with("overall-gain 30; format CS16; stream WIRE sc8"), "{log}");
}

#[needs::test(cxx)]
fn a_b200s_gain_may_be_named() {
    let (_, start) = set_up("uhd", "--gain PGA=30");
    assert_eq!(start["radio"]["gains"], serde_json::json!([{"element": "PGA", "db": 30.0}]));
}

#[needs::test(cxx)]
fn believes_the_rate_that_it_reads_back() {
    let bench = Bench::with("uhd");
    let output = bench.silent("live --json --duration 10ms --rate 70M").output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("61.44M instead of 70M"));
    assert_eq!(json_values(&String::from_utf8_lossy(&output.stdout))[0]["rate_hz"], 61.44e6);
}

#[needs::test(cxx)]
fn refuses_what_the_radio_cannot_do() {
    let bench = Bench::with("hackrf");
    for (arguments, status, remedy) in [
        ("live --rate 40M", 1, "1M to 20M"),
        ("live --center 915M", 1, "2402 to 2480"),
        ("live --gain LNA=50", 1, "0 to 40"),
        ("live --gain PGA=5", 1, "AMP, LNA, VGA"),
        ("live --antenna RX2", 1, "TX/RX"),
        ("live --clock-source external", 1, "leave that option out"),
        ("live --channels 0", 1, "--channel"),
        ("live -o air.sigmf-meta", 2, "--record"),
        ("record -o air.pcapng", 2, ".sigmf-meta"),
        ("record -o absent/air", 1, "check the path"),
    ] {
        let message = failure(&mut bench.silent(arguments), status);
        assert!(message.contains(remedy), "{arguments}: {message}");
    }
}

#[needs::test(cxx)]
fn says_when_the_gain_is_wrong() {
    let bench = Bench::with("hackrf");
    let output = bench.silent("live --rate 4M --duration 2s --buffer 5s").output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr).matches("raise --gain").count(), 1);
}

#[needs::test(cxx)]
fn lists_a_radio_with_its_rates_and_gains() {
    let bench = Bench::with("hackrf");
    let list = stdout(&mut bench.silent("devices"));
    for words in ["HackRF One", "--device driver=hackrf,serial=0001", "1 to 20 MS/s", "LNA 0 to 40 dB"] {
        assert!(list.contains(words), "{list}");
    }
    let document = json_values(&stdout(&mut bench.silent("devices --json")));
    assert_eq!(document[0]["devices"][0]["default_rate_hz"], 20e6);
}

#[needs::test(cxx)]
fn without_a_radio_names_the_driver_to_install() {
    let bench = Bench::with("hackrf");
    for (command, status) in [("devices", 0), ("live", 1), ("record -o air", 1)] {
        let message = failure(&mut bench.plug_in(hopcast(bench.path(), command), "driver=none"), status);
        assert!(message.contains("soapysdr-module-hackrf"), "{message}");
    }
}
