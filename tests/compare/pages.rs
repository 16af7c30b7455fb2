//! `-o report.html`.

use std::fs;
use std::path::Path;

use tempfile::tempdir;

use super::{document, record};
use crate::common::{failure, hopcast, json_values, stdout};

const COMMANDS: [&str; 3] = ["analyze INPUT", "evaluate INPUT", "compare INPUT INPUT"];

fn page(folder: &Path, command: &str, input: &str) -> String {
    stdout(&mut hopcast(folder, &format!("{} -o page.html", command.replace("INPUT", input))));
    fs::read_to_string(folder.join("page.html")).unwrap()
}

#[test]
fn each_page_stands_alone_and_shows_links_accesses_drift_and_errors() {
    let folder = tempdir().unwrap();
    record(folder.path(), "-o air.jsonl --duration 20s --channels 13-22 --wander 50us");
    for (command, errors) in COMMANDS.into_iter().zip(["Forecast error", "Error distribution", "Timestamp differences"])
    {
        let page = page(folder.path(), command, "air.jsonl");
        for part in ["<code>4fdaa55b</code>", "class=\"map\"", "Heard and predicted", "Clock drift", errors] {
            assert!(page.contains(part), "{command}: no {part}");
        }
        assert!(page.matches("<circle").count() > 200, "{command}");
        for outside in ["<script", "<link", "src=", "href=", "url(", "NaN"] {
            assert!(!page.contains(outside), "{command}: {outside}");
        }
    }
}

#[test]
fn the_drift_plot_spans_steps_and_changes_of_interval() {
    let folder = tempdir().unwrap();
    let air = "--connection csa=2,interval=30ms,at=20s,interval=42.5ms --duration 40s --step at=10s,size=-6.5ms";
    stdout(&mut hopcast(folder.path(), &format!("simulate {air} -o air.jsonl")));
    let page = page(folder.path(), COMMANDS[0], "air.jsonl");
    let plot = page.split("Clock drift").nth(1).unwrap().split("</svg>").next().unwrap();
    let longest_line = plot.lines().map(|line| line.matches(',').count()).max().unwrap();
    assert!(longest_line > 500, "{longest_line} points");
    let largest_label = plot.lines().filter_map(|line| line.parse().ok()).map(f64::abs).fold(0.0, f64::max);
    assert!((30.0..=40.0).contains(&largest_label), "{largest_label}: the seconds should outnumber the microseconds");
}

#[test]
fn the_name_of_an_input_stays_text() {
    let folder = tempdir().unwrap();
    let name = "<b>&\"\x1b[2J.jsonl";
    record(folder.path(), &format!("-o {name}"));
    for command in COMMANDS {
        let page = page(folder.path(), command, name);
        assert!(page.contains("<h1>&lt;b&gt;&amp;&quot;") && !page.contains("<b>&"), "{command}");
        assert!(!stdout(&mut hopcast(folder.path(), &command.replace("INPUT", name))).contains('\x1b'), "{command}");
    }
}

#[test]
fn an_hour_and_a_crowd_each_make_a_page_small_enough_to_mail() {
    let folder = tempdir().unwrap();
    for air in ["--connection count=3,interval=100ms --duration 1h --channels 20-22", "--connections 300 --duration 2s"]
    {
        stdout(&mut hopcast(folder.path(), &format!("simulate {air} -o air.jsonl")));
        let bytes = page(folder.path(), COMMANDS[0], "air.jsonl").len();
        assert!((20_000..600_000).contains(&bytes), "{air}: {bytes}");
    }
}

#[test]
fn one_packet_makes_a_page() {
    let folder = tempdir().unwrap();
    let packet = r#"{"time_s":1797749196.5,"channel":22,"access_address":"481ad7d7"}"#;
    fs::write(folder.path().join("one.jsonl"), packet).unwrap();
    assert!(page(folder.path(), COMMANDS[0], "one.jsonl").ends_with("</html>"));
    assert!(page(folder.path(), COMMANDS[2], "one.jsonl").contains("nothing in common"));
}

#[test]
fn evaluate_also_writes_its_plot_and_its_figures() {
    let folder = tempdir().unwrap();
    record(folder.path(), "-o air.jsonl --duration 10s --jitter 3us");
    let printed = document(folder.path(), "evaluate air.jsonl -o errors.svg -o figures.json");
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    assert_eq!(json_values(&read("figures.json")), [printed]);
    assert!(read("errors.svg").starts_with("<svg") && read("errors.svg").contains("true anchors"));
}

#[test]
fn no_input_is_overwritten_and_a_failed_run_keeps_the_earlier_page() {
    let folder = tempdir().unwrap();
    record(folder.path(), "-o air.jsonl --no-truth");
    fs::copy(folder.path().join("air.jsonl"), folder.path().join("b.json")).unwrap();
    fs::write(folder.path().join("page.html"), "earlier").unwrap();
    let refusal = |arguments, status| failure(&mut hopcast(folder.path(), arguments), status);
    assert!(refusal("compare air.jsonl b.json -o b.json", 2).contains("also an input"));
    assert!(refusal("compare air.jsonl b.json -o page.pdf", 2).contains(".html or .json"));
    assert!(refusal("evaluate air.jsonl --train 1h -o page.html", 1).contains("--train"));
    assert_eq!(fs::read_to_string(folder.path().join("page.html")).unwrap(), "earlier");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 3);
}
