//! Throughput, whole and by stage, and beside a peer.

use std::path::Path;

use crate::cost::Cost;
use crate::print_table;
use crate::score::{PacketScore, simulate};

const FRONT_END: &str = "--center 2441M --wifi 100 --dc 0.05 --image -30";
const STAGES: [&str; 5] = ["read", "channelize", "detect", "decode", "sequence"];
const USUAL_CONNECTIONS: u32 = 20;
const RUNS: usize = 5;
/// The peer may hang, idle, at the end of a file.
const PEER_LIMIT: &str = "60s";

/// Million samples a second, seconds, and connections.
const SCENES: [(f64, f64, u32); 4] = [
    (4.0, 30.0, USUAL_CONNECTIONS),
    (20.0, 10.0, USUAL_CONNECTIONS),
    (80.0, 3.0, USUAL_CONNECTIONS),
    (80.0, 3.0, 10 * USUAL_CONNECTIONS),
];

fn median_run(folder: &Path, cores: &str) -> Cost {
    let run = |_| Cost::of(folder, cores, &[env!("CARGO_BIN_EXE_hopcast"), "analyze", "air.sigmf-meta", "--json"]);
    let mut costs: Vec<Cost> =
        (0..RUNS).map(run).inspect(|cost| assert!(cost.succeeded, "{}", cost.messages)).collect();
    costs.sort_by(|a, b| a.wall_s.total_cmp(&b.wall_s));
    costs.swap_remove(RUNS / 2)
}

fn beside_peer(folder: &Path, peer: &Path, own: &Cost) -> String {
    let arguments = ["-f", "air.sigmf-data", "-c", "2441", "-C", "80", "-w", "peer.pcap"].map(Path::new);
    let cost = Cost::of(folder, "0,1", &[&["timeout".as_ref(), PEER_LIMIT.as_ref(), peer], &arguments[..]].concat());
    assert!(folder.join("peer.pcap").exists(), "the peer wrote nothing: {}", cost.messages);
    let ending = if cost.succeeded { "" } else { " (it did not end by itself)" };
    let ratio = cost.cpu_s / own.cpu_s;
    format!("the peer took {:.1} s of CPU{ending}, {ratio:.1} times our {:.2} s.", cost.cpu_s, own.cpu_s)
}

pub fn run(peer: Option<&Path>) {
    let (mut whole, mut by_stage, mut comparisons) = (Vec::new(), Vec::new(), Vec::new());
    for (rate, duration_s, connections) in SCENES {
        let air = format!("--connections {connections} --advertisers {}", connections / 4);
        let recording = simulate(&format!("--rate {rate}M --duration {duration_s}s {air} {FRONT_END}"));
        let (folder, megasamples) = (recording.path(), rate * duration_s);
        let score = PacketScore::of_recording(folder);
        let (one, two) = (median_run(folder, "0"), median_run(folder, "0,1"));
        let name = format!("{rate} MS/s, {connections} connections");
        whole.push(vec![
            name.clone(),
            format!("{:.0}", score.clear.len() as f64 / duration_s),
            format!("{:.2} %", 100.0 * score.share()),
            format!("{:.0}", megasamples / one.cpu_s),
            format!("{:.1}", duration_s / one.wall_s),
            format!("{:.1}", duration_s / two.wall_s),
            format!("{:.0}", two.peak_mb),
        ]);
        let throughputs = STAGES.map(|stage| format!("{:.0}", megasamples / two.stage_s(stage)));
        if let Some(peer) = peer.filter(|_| rate == 80.0) {
            comparisons.push(format!("{name}: {}", beside_peer(folder, peer, &two)));
        }
        by_stage.push([&[name], &throughputs[..]].concat());
    }
    let header = ["Scene", "Clear packets/s", "Exact", "MS per CPU s", "× real time, 1 core", "2 cores", "Peak MB"];
    print_table("Speed of `analyze`", &header, whole);
    print_table("Million samples per CPU second of each stage", &[&["Scene"], &STAGES[..]].concat(), by_stage);
    comparisons.iter().for_each(|sentence| println!("\n{sentence}"));
}
