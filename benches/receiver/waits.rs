//! How many more samples a live receiver needs before it lets a packet go. It is the same on every machine.

use hopcast::{Receiver, Tuning};
use hopcast_core::statistics::quantile_in_place;

use crate::print_table;
use crate::score::{simulate, waits};

const AIR: &str = "--connection count=10,interval=7.5ms/10ms/15ms/30ms,map=37 --advertisers 5 --wifi 50";

pub fn run() {
    let folder = simulate(&format!("--rate 20M --center 2440M --duration 5s {AIR}"));
    let tuning = Tuning::new(20e6, 2440e6).expect("the band holds channels");
    let row = |(name, receiver): (&str, Receiver)| {
        let mut waits_s: Vec<f64> = waits(folder.path(), receiver, tuning).iter().map(|(_, wait_s)| *wait_s).collect();
        let cell = |share| format!("{:.2}", 1e3 * quantile_in_place(&mut waits_s, share).unwrap_or(f64::NAN));
        [name.to_owned()].into_iter().chain([0.5, 0.99, 1.0].map(cell)).collect()
    };
    let receivers = [("BLE alone", Receiver::new(tuning)), ("With bursts", Receiver::with_bursts(tuning))];
    print_table("Samples after a packet's end, ms", &["Hearing", "Median", "99 %", "Worst"], receivers.map(row).into());
}
