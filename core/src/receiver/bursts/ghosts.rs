//! The patches that are no transmission of their own: a stronger one's skirt, image or spur, or BLE's packets.
//! The ratios are of the power in one channel, and were chosen by judgement.

use std::ops::Range;
use std::time::Duration;

use hopcast_dsp::Patch;

/// A packet's energy may start and end this far outside its bits: a transmitter's ramp, and a faint patch's error.
pub(super) const PACKET_MARGIN: Duration = Duration::from_micros(60);
const PACKET_MARGIN_CELLS: f64 = 12.0;

/// Two patches whose starts and ends both lie within so many cells are one event.
const SAME_EDGE_CELLS: f64 = 4.0;
/// One of them is a ghost if it is this much weaker: 15 dB, or 10 dB for a wide one around a narrow one.
const SIMULTANEOUS_RATIO: f32 = 30.0;
const SKIRT_RATIO: f32 = 10.0;
/// A faint ghost comes in pieces. It lies beside its source or opposite it, and is 20 dB weaker or more.
const PIECE_RATIO: f32 = 100.0;
/// Where a recording has no noise, a signal's leakage shows 50 dB down, and a filter's tail after it 70 dB down.
const LEAKAGE_RATIO: f32 = 1e5;
const RINGING_RATIO: f32 = 1e7;

/// A packet that was decoded, in cells and by its place among the channels.
pub(super) struct DecodedPacket {
    pub cells: Range<f64>,
    pub channel: usize,
}

impl DecodedPacket {
    fn covers(&self, patch: &Patch) -> bool {
        self.cells.start - PACKET_MARGIN_CELLS <= patch.start && patch.end <= self.cells.end + PACKET_MARGIN_CELLS
    }

    /// Whether it shares a narrow patch's channel for some of its time.
    pub fn collides_with(&self, patch: &Patch) -> bool {
        self.channel == patch.channels.start && self.cells.start < patch.end && patch.start < self.cells.end
    }
}

/// Whether `packets` account for a patch. Several at once, with their skirts, can look like a wide one.
pub(super) fn is_packets(patch: &Patch, packets: &[DecodedPacket]) -> bool {
    if !patch.is_wide() {
        return packets.iter().rev().any(|packet| packet.channel == patch.channels.start && packet.covers(patch));
    }
    let is_mostly_on = |packet: &&DecodedPacket| {
        packet.cells.end.min(patch.end) - packet.cells.start.max(patch.start) > (patch.end - patch.start) / 2.0
    };
    let reached = packets.iter().filter(is_mostly_on).fold(0_u64, |set, packet| set | 0b111 << packet.channel >> 1);
    patch.channels.clone().filter(|channel| reached >> channel & 1 == 0).count() < 3
}

/// Whether `source` makes `patch` appear. The tuner's image of channel `c` lies at `mirror − c`.
pub(super) fn is_ghost_of(patch: &Patch, source: &Patch, mirror: f64) -> bool {
    let is_within =
        source.start - 2.0 * SAME_EDGE_CELLS <= patch.start && patch.end <= source.end + 2.0 * SAME_EDGE_CELLS;
    let ratio = source.power / patch.power;
    if !is_within {
        return ratio > RINGING_RATIO && (source.start..source.end + 2.0 * SAME_EDGE_CELLS).contains(&patch.start);
    }
    let is_simultaneous = (source.start - patch.start).abs().max((source.end - patch.end).abs()) <= SAME_EDGE_CELLS;
    let middle = |patch: &Patch| (patch.channels.start + patch.channels.end - 1) as f64 / 2.0;
    let lies_by =
        |place: f64, margin: f64| (middle(patch) - place).abs() <= source.channels.len() as f64 / 2.0 + margin;
    let overlaps = patch.channels.start < source.channels.end && source.channels.start < patch.channels.end;
    match (patch.is_wide(), source.is_wide()) {
        _ if ratio > LEAKAGE_RATIO => true,
        (true, false) if overlaps && is_simultaneous => ratio > SKIRT_RATIO,
        (false, true) if overlaps && is_simultaneous => ratio * SKIRT_RATIO > 1.0,
        _ if is_simultaneous => ratio > SIMULTANEOUS_RATIO,
        (is_wide, is_source_wide) => {
            let margin = if is_wide && is_source_wide { patch.channels.len() as f64 / 2.0 + 1.0 } else { 2.0 };
            ratio > PIECE_RATIO && (lies_by(middle(source), margin) || lies_by(mirror - middle(source), 0.75))
        }
    }
}
