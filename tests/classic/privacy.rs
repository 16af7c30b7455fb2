//! No output holds a part of a piconet's address, or anything made from one.

use std::collections::BTreeSet;
use std::fs;

use hopcast_core::classic::Lap;
use serde_json::Value;

use super::{QUICK_CALL, SimulatedAir, list};
use crate::common::hopcast;

/// The UAP and the LAP.
const ADDRESS: u32 = 0xd3c6_e9ab;

pub(super) fn quick_call() -> SimulatedAir {
    call_of(ADDRESS)
}

fn call_of(address: u32) -> SimulatedAir {
    SimulatedAir::new(&format!("{QUICK_CALL},address={address:08x} --connection interval=7.5ms,map=37"))
}

/// The forms in which `output` shows the LAP, or 32 bits of the access code: as hex or as bytes in either order of bits
/// and of bytes, or in decimal. The UAP is too short to look for.
pub(super) fn leaks(output: &[u8]) -> Vec<String> {
    let (lap, code) = (ADDRESS & 0xff_ffff, Lap::new(ADDRESS).access_code());
    let words = (0..=40).map(|shift| (code >> shift) as u32).chain([ADDRESS, lap]);
    let words = words.flat_map(|word| [word, word.reverse_bits()]).flat_map(|word| [word, word.swap_bytes()]);
    let text = String::from_utf8_lossy(output).to_lowercase().replace([':', '_'], "");
    let numbers: BTreeSet<&str> = text.split(|c: char| !c.is_ascii_digit() && c != '.').collect();
    let quads: BTreeSet<&[u8]> = output.windows(4).collect();
    let is_shown = |word: &u32| {
        let hex = format!("{word:08x}");
        let digits = hex.trim_start_matches("00").trim_end_matches("00");
        // Digits alone would turn up by chance among the decimals of times.
        let is_in_hex = if digits.parse::<u32>().is_ok() { numbers.contains(digits) } else { text.contains(digits) };
        is_in_hex || numbers.contains(&*word.to_string()) || quads.contains(&word.to_le_bytes()[..])
    };
    words.filter(is_shown).map(|word| format!("{word:08x}")).collect()
}

#[test]
fn the_search_for_leaks_finds_one_in_each_form() {
    let sync_word = format!("{:x}", (Lap::new(ADDRESS).access_code() >> 4) as u64);
    for planted in [&b"lap C6:E9:AB"[..], b"abe9c6", b"13035947,", &[1, 0xab, 0xe9, 0xc6, 0], sync_word.as_bytes()] {
        assert!(!leaks(planted).is_empty(), "{planted:?}");
    }
}

#[test]
fn no_command_prints_logs_or_stores_an_address() {
    let air = quick_call();
    let commands = [
        "analyze",
        "survey",
        "decode",
        "decode --bursts",
        "predict --classic",
        "predict --free 17",
        "predict --free 17 --slot 5ms",
        "live --speed max --free 17 --slot 5ms",
    ];
    let endings = ["jsonl", "json", "csv", "pcapng", "sigmf-meta", "html"].into_iter();
    let endings: Vec<_> = endings.chain(cfg!(feature = "hdf5").then_some("h5")).collect();
    let mut runs = vec!["evaluate --train 1s -o scores.html".to_owned(), "compare air.sigmf-meta -o both.html".into()];
    runs.push("live --speed max --json --classic".into());
    for (number, command) in commands.into_iter().enumerate() {
        let usable = endings.iter().filter(|&&ending| (command, ending) != ("decode --bursts", "pcapng"));
        let files: String = usable.map(|ending| format!(" -o {number}.{ending}")).collect();
        runs.extend([command.to_owned(), format!("{command} --json{files}")]);
    }
    for run in runs {
        let output = hopcast(air.0.path(), &format!("{run} air.sigmf-meta")).output().unwrap();
        assert!(output.status.success(), "{run}: {}", String::from_utf8_lossy(&output.stderr));
        assert_eq!(leaks(&[output.stdout, output.stderr].concat()), [""; 0], "{run}");
    }
    assert_eq!(list(&air.file("0.json")[0], "piconets")[0]["state"], "locked");
    for path in fs::read_dir(air.0.path()).unwrap().map(|entry| entry.unwrap().path()) {
        if !path.ends_with("air.sigmf-data") {
            assert_eq!(leaks(&fs::read(&path).unwrap()), [""; 0], "{}", path.display());
        }
    }
}

#[test]
fn the_library_shows_no_address_in_debug_output() {
    let air = quick_call();
    let options = hopcast::CaptureOptions::default().bursts(true);
    let (mut tracker, mut shown) = (hopcast::Tracker::new(), String::new());
    for observation in hopcast::Capture::open_with(air.0.path().join("air.sigmf-meta"), &options).unwrap() {
        let observation = observation.unwrap();
        tracker.observe(&observation);
        shown += &format!("{observation:?}");
    }
    shown += &format!("{:?}", tracker.piconets());
    assert!(shown.contains("Piconet {") && leaks(shown.as_bytes()).is_empty());
}

/// Every name, text and whole number in `value`, but for those that count or place the hops that were heard.
fn labels(value: &Value, found: &mut BTreeSet<String>) {
    match value {
        Value::Array(all) => all.iter().for_each(|value| labels(value, found)),
        Value::Object(fields) => {
            found.extend(fields.keys().cloned());
            let of_hops = ["packets", "frequency_hz", "width_hz", "channel_map", "channels_used", "adaptive"];
            let others = fields.iter().filter(|(name, _)| !of_hops.contains(&name.as_str()));
            others.for_each(|(_, value)| labels(value, found));
        }
        _ if value.is_f64() => {}
        _ => _ = found.insert(value.to_string()),
    }
}

#[test]
fn another_address_changes_no_name_or_number_as_a_hash_would() {
    let [one, other] = [ADDRESS, 0x2a96_ef25].map(|address| {
        let (air, mut found) = (call_of(address), BTreeSet::new());
        labels(&air.json("analyze")[0]["piconets"], &mut found);
        let of_classic = |row: &&Value| row["piconet"].is_string() || row["kind"] == "classic";
        let rows = [air.json("predict --classic"), air.json("decode --bursts")].concat();
        rows.iter().filter(of_classic).for_each(|row| labels(row, &mut found));
        let survey = air.json("survey").remove(0);
        labels(list(&survey, "emitters").iter().find(|row| row["name"] == "classic-1").unwrap(), &mut found);
        found
    });
    assert!(one.contains("piconet") && one.contains("\"classic-1\""));
    assert_eq!(one, other);
}
