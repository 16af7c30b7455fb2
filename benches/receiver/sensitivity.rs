//! Packet error rate against Eb/N0, for each PHY.

use std::error::Error;
use std::ops::RangeInclusive;
use std::path::Path;

use plotters::prelude::*;

use crate::print_table;
use crate::score::{ANY_TRANSMITTER, NARROW, PacketScore};

const EB_N0_DB: RangeInclusive<i32> = 2..=13;
const PACKETS: u32 = 1000;
/// What a bit error rate of 0.1 % does to packets of 37 bytes.
const SPECIFIED_ERROR_RATE: f64 = 0.308;

/// Name, megabits a second, and colour.
const PHYS: [(&str, f64, RGBColor); 4] = [
    ("1M", 1.0, RGBColor(0, 114, 178)),
    ("2M", 2.0, RGBColor(213, 94, 0)),
    ("coded-s2", 0.5, RGBColor(0, 158, 115)),
    ("coded-s8", 0.125, RGBColor(204, 121, 167)),
];

/// Eb/N0 in dB, and the packet error rate.
type Curve = Vec<(f64, f64)>;

fn measure(phy: &str, megabits: f64) -> Curve {
    let point = |eb_n0_db| {
        let level_db = f64::from(eb_n0_db) + 10.0 * megabits.log10();
        // Half as much again as a packet lasts: the noise is measured between packets.
        let gap_us = 700.0 / megabits;
        let train = format!("count={PACKETS},phy={phy},payload=37,level={level_db},gap={gap_us}us,{ANY_TRANSMITTER}");
        (
            f64::from(eb_n0_db),
            1.0 - PacketScore::of_scene(&format!("{NARROW} --seed {eb_n0_db} --train {train}")).share(),
        )
    };
    EB_N0_DB.map(point).collect()
}

/// The Eb/N0 from which the curve stays under `error_rate`.
fn crossing(curve: &Curve, error_rate: f64) -> Option<f64> {
    let last_above = curve.iter().rposition(|point| point.1 > error_rate)?;
    let (above, below) = (curve[last_above], curve.get(last_above + 1)?);
    Some(above.0 + (below.0 - above.0) * (above.1 - error_rate) / (above.1 - below.1))
}

fn plot(path: &Path, curves: &[Curve]) -> Result<(), Box<dyn Error>> {
    let (from, to) = (f64::from(*EB_N0_DB.start()), f64::from(*EB_N0_DB.end()));
    let area = SVGBackend::new(path, (640, 400)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .margin(16)
        .x_label_area_size(44)
        .y_label_area_size(64)
        .build_cartesian_2d(from..to, (1.0 / f64::from(PACKETS)..1.0).log_scale())?;
    let font = ("sans-serif", 16);
    let mut mesh = chart.configure_mesh();
    mesh.x_desc("Eb/N0, dB").y_desc("Packet error rate").label_style(font).light_line_style(TRANSPARENT).draw()?;
    let limit = [(from, SPECIFIED_ERROR_RATE), (to, SPECIFIED_ERROR_RATE)];
    chart.draw_series(DashedLineSeries::new(limit, 6, 4, BLACK.into()))?;
    for ((phy, _, colour), curve) in PHYS.into_iter().zip(curves) {
        let style = colour.filled().stroke_width(2);
        let points = curve.iter().copied().filter(|point| point.1 > 0.0);
        let line = chart.draw_series(LineSeries::new(points, style).point_size(3))?;
        line.label(phy).legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style));
    }
    let mut legend = chart.configure_series_labels();
    legend.position(SeriesLabelPosition::LowerLeft).label_font(font).background_style(WHITE).draw()?;
    Ok(area.present()?)
}

pub fn run() {
    let curves = PHYS.map(|(phy, megabits, _)| measure(phy, megabits));
    let row = |((phy, megabits, _), curve): ((&str, f64, _), &Curve)| {
        let decibels = |error_rate, shift_db: f64| {
            crossing(curve, error_rate).map_or("out of range".to_owned(), |db| format!("{:.1}", db + shift_db))
        };
        let to_level = 10.0 * megabits.log10();
        let specified = SPECIFIED_ERROR_RATE;
        vec![phy.to_owned(), decibels(specified, 0.0), decibels(specified, to_level), decibels(0.01, 0.0)]
    };
    let header = ["PHY", "Eb/N0 for 69.2 %", "as SNR in 1 MHz", "Eb/N0 for 99 %"];
    print_table("Sensitivity, dB", &header, PHYS.into_iter().zip(&curves).map(row).collect());
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("sensitivity.svg");
    plot(&path, &curves).expect("the plot should be writable");
    println!("\nThe curves are in {}", path.display());
}
