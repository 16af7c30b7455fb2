//! The command line of `analyze`, `decode` and `predict`.

use super::folder::{CLIP, Finished, Folder, LINKS, TUNING, seconds};
use crate::common::{self, json_values};

fn with_links() -> Folder {
    let folder = Folder::new();
    folder.simulate(&format!("-o a.jsonl {LINKS}"));
    folder
}

#[test]
fn tables_fit_80_columns_and_show_what_the_json_does() {
    let folder = with_links();
    let [connections, packets, accesses] = ["analyze", "decode", "predict"].map(|command| {
        let Finished { stdout, stderr } = folder.run(&format!("{command} a.jsonl"));
        assert!(stdout.lines().all(|line| line.chars().count() <= 80) && stderr.is_empty(), "{stdout}{stderr}");
        stdout
    });
    for link in folder.true_connections("a") {
        for value in ["access_address", "crc_init", "channel_map"].map(|name| link[name].as_str().unwrap()) {
            assert!(connections.contains(value), "{value} is not in\n{connections}");
        }
    }
    assert_eq!(packets.lines().count(), 1 + folder.json("a.jsonl").len());
    for access in json_values(&folder.run("predict a.jsonl --json").stdout) {
        assert!(accesses.contains(&format!("{:.9}  {:>2}", seconds(&access), access["channel"].to_string())));
    }
}

#[test]
fn a_forecast_fills_the_horizon_after_the_input_in_order() {
    let folder = with_links();
    let end_s = seconds(folder.json("a.jsonl").last().unwrap());
    let times: Vec<_> =
        json_values(&folder.run("predict a.jsonl --horizon 600ms --json").stdout).iter().map(seconds).collect();
    assert!(times.is_sorted() && times[0] > end_s && times[times.len() - 1] <= end_s + 0.6, "{times:?}");
    assert!(times.len().abs_diff(600 / 15 + 600 / 20) <= 2, "{}", times.len());
}

#[test]
fn finding_nothing_is_no_failure() {
    let folder = Folder::with("a.jsonl", "");
    assert!(folder.run("analyze a.jsonl").stdout.ends_with("No connections.\n"));
    let Finished { stdout, stderr } = folder.run("decode a.jsonl");
    assert_eq!((&stdout[..], &stderr[..]), ("No packets.\n", "warning: a.jsonl: it holds no packets\n"));
    assert!(folder.run("predict a.jsonl").stdout.ends_with("No accesses can be foretold.\n"));
    assert_eq!(folder.connections("a.jsonl"), [0; 0]);
    assert_eq!(folder.run("predict a.jsonl --json").stdout, "");
}

#[test]
fn wrong_usage_exits_with_2_before_any_input_is_opened() {
    for (arguments, words) in [
        ("analyze", "INPUT"),
        ("analyze a --rate fast", "20M"),
        ("analyze a --format mp3", "ci8"),
        ("analyze a --channels 40", "0 to 39"),
        ("analyze a a", "named twice"),
        ("decode a -o out.txt", ".pcapng"),
        ("decode a -o out.csv -o out.csv", "named twice"),
        ("predict a --horizon soon", "500ms"),
        ("predict a --risk 0.1", "--free"),
    ] {
        let message = common::failure(&mut Folder::new().command(arguments), 2);
        assert!(message.contains(words), "{arguments}: {message}");
    }
}

#[test]
fn the_channels_option_leaves_the_others_out() {
    let folder = with_links();
    let mut expected = folder.packets("a.jsonl");
    expected.retain(|packet| packet["channel"].as_u64() <= Some(10));
    assert!(!expected.is_empty());
    assert_eq!(folder.packets("a.jsonl --channels 0-10"), expected);
}

#[needs::test(script)]
fn a_terminal_is_shown_a_bar_and_a_pipe_is_not() {
    let folder = Folder::with("a.ci8", &CLIP.ci8);
    assert_eq!(folder.run(&format!("analyze a.ci8 {TUNING}")).stderr, "");
    let mut in_terminal = folder.shell(&format!("script -qec '\"$HOPCAST\" analyze a.ci8 {TUNING}' /dev/null"));
    let shown = Finished::of(in_terminal.env("TERM", "xterm")).stdout;
    let (bar, table) = shown.rsplit_once("\x1b[2K").expect("the bar is cleared");
    assert!(bar.contains('%') && table.contains("12 packets"), "{shown:?}");
}

#[cfg(not(feature = "hdf5"))]
#[test]
fn a_build_without_hdf5_says_how_to_get_it() {
    let folder = Folder::with("a.h5", b"\x89HDF\r\n\x1a\n");
    folder.assert_refused("analyze a.h5", &["a.h5", "--features hdf5"]);
    folder.assert_refused("analyze a.jsonl -o b.h5", &["b.h5", "--features hdf5"]);
}
