//! Bluetooth Classic piconets, in the words that every view uses.

use indicatif::HumanCount;
use itertools::Itertools;

use super::{UNKNOWN, grid};
use crate::classic::ClassicChannel;
use crate::track::piconets::Piconet;

/// The periods of its reserved slots, like `7.5 ms`.
pub(crate) fn reserved(piconet: &Piconet) -> Option<String> {
    let periods = piconet.reserved_intervals.iter().sorted().dedup().map(|period| period.as_nanos() as f64 / 1e6);
    Some(periods.format("/").to_string()).filter(|periods| !periods.is_empty()).map(|periods| periods + " ms")
}

/// `basic`, or the size of its adaptive map, like `57 of 79`.
pub(crate) fn hopping(piconet: &Piconet) -> Option<String> {
    match (piconet.adaptive, piconet.channels_used) {
        (Some(false), _) => Some("basic".to_owned()),
        (_, Some(used)) => Some(format!("{used} of {}", ClassicChannel::COUNT)),
        (adaptive, None) => adaptive.map(|_| "adaptive".to_owned()),
    }
}

pub(crate) const PICONET_HEADERS: [&str; 8] =
    ["piconet", "state", "hopping", "reserved", "duty", "dB", "packets", "locked at"];

pub(crate) fn piconet_cells(piconet: &Piconet) -> [String; 8] {
    let cells = [
        Some(piconet.name.to_string()),
        Some(piconet.state.to_string()),
        hopping(piconet),
        reserved(piconet),
        Some(format!("{:.0} %", 100.0 * piconet.duty_cycle)),
        piconet.level_db.map(|level| format!("{level:.0}")),
        Some(HumanCount(piconet.packets).to_string()),
        piconet.locked_at.map(|time| format!("{:.2} s", time.as_secs_f64())),
    ];
    cells.map(|cell| cell.unwrap_or(UNKNOWN.to_owned()))
}

/// Like `classic-1 locked, hopping 57 of 79, every 7.5 ms`.
pub(crate) fn piconet_in_one_line(piconet: &Piconet) -> String {
    let known = [
        Some(format!("{} {}", piconet.name, piconet.state)),
        hopping(piconet).map(|hopping| format!("hopping {hopping}")),
        reserved(piconet).map(|periods| format!("every {periods}")),
    ];
    known.into_iter().flatten().join(", ")
}

/// A table to follow that of the connections, or nothing.
pub(crate) fn piconets(all: &[Piconet]) -> String {
    let rows = all.iter().map(|piconet| piconet_cells(piconet).into());
    if all.is_empty() { String::new() } else { format!("\n{}", grid(&PICONET_HEADERS, rows)) }
}
