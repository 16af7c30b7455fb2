//! Timestamp error against the Cramér–Rao bound.

use std::f64::consts::PI;

use crate::print_table;
use crate::score::{ANY_TRANSMITTER, NARROW, PacketScore};

const LEVELS_DB: [f64; 4] = [12.0, 20.0, 30.0, 40.0];
const PACKETS: u32 = 1000;
const INDEX: f64 = 0.5;
/// The mean square frequency of GFSK with BT = 0.5 and random bits, over the square of its deviation.
const MEAN_SQUARE_FREQUENCY: f64 = 0.702;

/// Name, symbols a second, and a packet's symbols around its payload.
const PHYS: [(&str, f64, u32); 2] = [("1M", 1e6, 80), ("2M", 2e6, 88)];

/// The least RMS error for one who knows the symbols, carrier, index and symbol clock.
fn bound_s(level_db: f64, symbol_rate: f64, symbols: u32) -> f64 {
    let energy_over_noise = 10_f64.powf(level_db / 10.0) * 1e6 * f64::from(symbols) / symbol_rate;
    (2.0 * energy_over_noise * (PI * INDEX * symbol_rate).powi(2) * MEAN_SQUARE_FREQUENCY).sqrt().recip()
}

pub fn run() {
    let mut rows = Vec::new();
    for (phy, symbol_rate, overhead) in PHYS {
        for payload in [6, 37] {
            let cell = |level_db| {
                let train = format!("count={PACKETS},phy={phy},payload={payload},level={level_db},{ANY_TRANSMITTER}");
                let score = PacketScore::of_scene(&format!("{NARROW} --format cf32 --train {train}"));
                let bound_s = bound_s(level_db, symbol_rate, overhead + 8 * payload);
                format!("{:.1} ({:.1})", 1e9 * score.error_of("time_s"), 1e9 * bound_s)
            };
            rows.push([format!("{phy}, {payload} bytes")].into_iter().chain(LEVELS_DB.map(cell)).collect());
        }
    }
    let levels = LEVELS_DB.map(|level_db| format!("{level_db} dB"));
    let header: Vec<&str> = ["Packets"].into_iter().chain(levels.iter().map(String::as_str)).collect();
    print_table("Timestamp error by SNR in 1 MHz, ns RMS (and the bound)", &header, rows);
}
