//! What multipath does to strong packets and to their timestamps.

use crate::print_table;
use crate::score::{PacketScore, time};

const SPREADS_NS: [u32; 4] = [50, 100, 200, 400];
const PACKETS: u32 = 2000;

pub fn run() {
    let row = |phy: &str, spread_ns: u32| {
        let train = format!("count={PACKETS},phy={phy},address=50655491,payload=0..27,level=25");
        let score =
            PacketScore::of_scene(&format!("--rate 8M --center 2441M --delay-spread {spread_ns}ns --train {train}"));
        let errors_ns: Vec<f64> =
            score.clear.iter().filter_map(|(sent, report)| Some(1e9 * (time(report.as_ref()?) - time(sent)))).collect();
        let mean = errors_ns.iter().sum::<f64>() / errors_ns.len() as f64;
        let variance = errors_ns.iter().map(|error| (error - mean).powi(2)).sum::<f64>() / errors_ns.len() as f64;
        vec![
            format!("{phy}, {spread_ns} ns"),
            format!("{:.1} %", 100.0 * score.share()),
            format!("{:.1} %", 100.0 * score.reported),
            format!("{mean:.0}"),
            format!("{:.0}", variance.sqrt()),
            format!("{:.0}", errors_ns.iter().fold(0.0, |worst, error| error.abs().max(worst))),
        ]
    };
    let rows = ["1M", "2M"].into_iter().flat_map(|phy| SPREADS_NS.map(|spread_ns| row(phy, spread_ns)));
    let header = ["Delay spread", "Exact", "Reported", "Late by, ns", "Standard deviation", "Worst"];
    print_table("Echoes, at 25 dB", &header, rows.collect());
}
