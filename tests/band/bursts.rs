//! The receiver's bursts against the simulator's.

use serde_json::Value;
use tempfile::tempdir;

use super::{lines, number, simulate};
use crate::common::json;

/// The rows of the confusion table: what is sent, its class, and the air.
const SENT: [(&str, &str, &str); 8] = [
    ("Wi-Fi OFDM", "wifi ofdm", "--center 2437M --access-point networks=0,frames=150,level=L"),
    ("Wi-Fi DSSS", "wifi dsss", "--center 2437M --access-point interval=15ms,length=2ms,frames=0,level=L"),
    ("OFDM, a third in view", "wifi", "--center 2449M --access-point networks=0,frames=150,level=L"),
    ("DSSS, a third in view", "wifi", "--center 2449M --access-point interval=15ms,length=2ms,frames=0,level=L"),
    ("802.15.4", "802.15.4", "--zigbee channel=19,frames=100,level=L"),
    ("Classic", "classic", "--classic 600 --noise N"),
    ("Oven", "oven", "--oven frequency=2445M,level=L"),
    ("Other GFSK", "other", "--repeater period=5ms,length=300us,level=L"),
];
const CLASSES: [&str; 8] = ["wifi ofdm", "wifi dsss", "wifi", "802.15.4", "classic", "oven", "other", "missed"];
pub const LEVELS_DB: [f64; 6] = [0.0, 3.0, 6.0, 10.0, 15.0, 25.0];
/// The levels of `--classic` are spread around this, so they are moved by the sensor's noise, and then picked from.
const CLASSIC_LEVEL_DB: f64 = 23.5;

fn class(burst: &Value) -> String {
    let kind = burst["kind"].as_str().unwrap();
    burst["modulation"].as_str().map_or(kind.to_owned(), |modulation| format!("{kind} {modulation}"))
}

/// The time for which two bursts overlap, if their frequencies do.
fn shared_s(a: &Value, b: &Value) -> f64 {
    let end = |burst| number(burst, "time_s") + number(burst, "duration_s");
    let is_near = (number(a, "frequency_hz") - number(b, "frequency_hz")).abs()
        < (number(a, "width_hz") + number(b, "width_hz")) / 2.0;
    if is_near { end(a).min(end(b)) - number(a, "time_s").max(number(b, "time_s")) } else { 0.0 }
}

/// What was sent and what was reported.
fn heard(air: &str) -> (Vec<Value>, Vec<Value>) {
    let folder = tempdir().unwrap();
    simulate(folder.path(), &format!("-o air.sigmf-meta {air}"));
    (lines(folder.path(), "air.bursts.jsonl"), json(folder.path(), "decode air.sigmf-meta --bursts"))
}

/// The class of the report that covers most of each burst at about this level, if one covers half.
fn classes(air: &str, level_db: f64, duration_s: f64) -> Vec<String> {
    let air = air.replace("=L", &format!("={level_db}")).replace(" N", &format!("={}", CLASSIC_LEVEL_DB - level_db));
    let (sent, found) = heard(&format!("{air} --duration {duration_s}s"));
    let is_meant = |burst: &&Value| {
        (number(burst, "level_db") - level_db).abs() < 2.0
            && number(burst, "time_s") + number(burst, "duration_s") < duration_s
    };
    let class_of = |burst: &Value| {
        let best = found.iter().max_by(|a, b| shared_s(a, burst).total_cmp(&shared_s(b, burst)));
        best.filter(|best| shared_s(best, burst) > number(burst, "duration_s") / 2.0).map_or("missed".to_owned(), class)
    };
    sent.iter().filter(is_meant).map(class_of).collect()
}

#[test]
fn each_kind_is_told_from_the_others() {
    for (name, right, air) in SENT {
        let classes = classes(air, 20.0, if right == "classic" { 0.4 } else { 0.15 });
        let wrong: Vec<_> = classes.iter().filter(|class| !class.starts_with(right)).collect();
        assert!(classes.len() >= 5 && 10 * wrong.len() <= classes.len(), "{name}: {classes:?}");
    }
}

/// For each level, the percentage that got the `right` class, and that of each other class.
pub fn table_row(name: &str, right: &str, levels: &[Vec<String>]) -> String {
    let cell = |classes: &Vec<String>| {
        let percent = |is_meant: &dyn Fn(&str) -> bool| {
            (100.0 * classes.iter().filter(|class| is_meant(class)).count() as f64 / classes.len() as f64).round()
        };
        let others = CLASSES.iter().filter(|class| !class.starts_with(right));
        let others = others.map(|class| (class, percent(&|own| own == *class))).filter(|(_, share)| *share > 0.0);
        let others: Vec<_> = others.map(|(class, share)| format!(", {class} {share}")).collect();
        format!("**{}**{}", percent(&|class| class.starts_with(right)), others.concat())
    };
    format!("| {name} | {} | {} |", levels[0].len(), levels.iter().map(cell).collect::<Vec<_>>().join(" | "))
}

#[test]
#[ignore = "it prints the table of docs/figures.md, which takes a minute"]
fn confusion_table() {
    for (name, right, air) in SENT {
        let levels = LEVELS_DB.map(|level_db| classes(air, level_db, if right == "classic" { 1.0 } else { 0.5 }));
        println!("{}", table_row(name, right, &levels));
        let strongest = &levels[LEVELS_DB.len() - 1];
        assert!(
            10 * strongest.iter().filter(|class| class.starts_with(right)).count() >= 9 * strongest.len(),
            "{name}"
        );
    }
}

#[test]
fn wifi_that_fills_a_small_view_is_one_burst_of_wifi() {
    let (sent, found) =
        heard("--rate 4M --center 2445M --access-point channel=8,interval=20ms,frames=0 --duration 0.2s");
    assert!(found.len().abs_diff(sent.len()) <= 1 && found.iter().all(|burst| burst["kind"] == "wifi"), "{found:?}");
}

#[test]
fn an_ovens_pulse_is_one_burst_across_the_channels_that_it_sweeps() {
    let (sent, found) = heard("--oven frequency=2446M,sweep=5M --duration 0.2s");
    let is_whole = |burst: &&Value| burst["kind"] == "oven" && (number(burst, "duration_s") - 8.4e-3).abs() < 0.2e-3;
    assert!(found.len() <= sent.len() + 1 && found.iter().filter(is_whole).count() + 1 >= sent.len(), "{found:?}");
}

#[test]
fn classic_is_not_taken_for_802_15_4() {
    let (_, found) = heard("--classic 2500 --duration 0.4s");
    assert!(found.len() > 200 && found.iter().all(|burst| burst["kind"] != "802.15.4"), "{found:?}");
}

#[test]
fn two_at_once_are_two_with_their_own_times_and_frequencies() {
    let air = "--zigbee channel=17,frames=300,level=25 --zigbee channel=19,frames=300,level=25 --duration 100ms";
    let (sent, found) = heard(air);
    let is_same = |a: &Value, b: &Value| {
        let differs = |field, most: f64| (number(a, field) - number(b, field)).abs() > most;
        a["kind"] == b["kind"]
            && !differs("time_s", 15e-6)
            && !differs("duration_s", 25e-6)
            && !differs("frequency_hz", 0.0)
    };
    let whole: Vec<_> = sent.iter().filter(|burst| (5e-3..95e-3).contains(&number(burst, "time_s"))).collect();
    assert!(whole.len() > 40 && found.len() <= sent.len() + 2, "{} found of {}", found.len(), sent.len());
    for burst in whole {
        assert!(found.iter().any(|other| is_same(burst, other)), "{burst} is not in {found:?}");
    }
}

#[test]
fn neither_ble_nor_a_front_ends_faults_are_bursts_and_listening_for_them_changes_no_packet() {
    let folder = tempdir().unwrap();
    simulate(folder.path(), "-o air.sigmf-meta --connections 6 --advertisers 2 --dc 0.05 --image -30 --duration 0.5s");
    let (packets, bursts) =
        (json(folder.path(), "decode air.sigmf-meta"), json(folder.path(), "decode air.sigmf-meta --bursts"));
    assert!(packets.len() > 80 && bursts.len() * 20 < packets.len(), "{} packets, {bursts:?}", packets.len());
    // A page needs bursts.
    assert_eq!(json(folder.path(), "decode air.sigmf-meta -o page.html"), packets);
}
