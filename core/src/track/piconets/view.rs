//! Which Classic channels were in view when, and what else was on them, so that silence counts only where a packet
//! would have been heard.

use std::collections::VecDeque;
use std::time::Duration;

use super::name::PiconetName;
use crate::ble::ChannelSet;
use crate::burst::Extent;
use crate::classic::{ClassicChannel, ClassicChannelSet};
use crate::time::Time;

const CHANGES_KEPT: usize = 64;
/// About 5 s of a busy band in a view of 20 MHz.
const TRANSMISSIONS_KEPT: usize = 8192;
/// A transmission is looked for so far back. The burst detector cuts what lasts longer.
const LONGEST_TRANSMISSION: Duration = Duration::from_millis(13);
/// The access code and the header.
const HEADING: Duration = Duration::from_micros(126);

/// Anything on the air, which may hide the start of a piconet's packet.
pub(super) struct Interferer {
    pub time: Time,
    pub end: Time,
    pub extent: Extent,
    pub piconet: Option<PiconetName>,
}

#[derive(Default)]
pub(super) struct ClassicView {
    changes: VecDeque<(Time, ClassicChannelSet)>,
    interferers: VecDeque<Interferer>,
    /// In channels: the width of the view now, or before the present gap.
    pub width: usize,
}

impl ClassicView {
    /// From `time` on, these BLE channels are heard, and with them the Classic channels that they overlap.
    pub fn declare(&mut self, time: Time, channels: ChannelSet) {
        let overlapped = |centre_hz: f64| [-1e6, 0.0, 1e6].map(|offset_hz| ClassicChannel::at(centre_hz + offset_hz));
        if self.changes.len() == CHANGES_KEPT {
            self.changes.pop_front();
        }
        let in_view = channels.iter().flat_map(|channel| overlapped(channel.frequency_hz())).flatten();
        self.changes.push_back((time, in_view.collect()));
        if !channels.is_empty() {
            self.width = (2 * channels.len()).min(ClassicChannel::COUNT);
        }
    }

    /// Whether `channel` is in the lowest or the highest quarter of a view that leaves out some of the band.
    pub fn is_near_edge(&self, channel: ClassicChannel) -> bool {
        let Some(&(_, view)) = self.changes.back().filter(|(_, view)| *view != ClassicChannelSet::ALL) else {
            return false;
        };
        let below = (view.bits() & ((1 << channel.index()) - 1)).count_ones() as usize;
        4 * below.min(view.count().saturating_sub(below + 1)) < view.count()
    }

    /// They must come in order of time.
    pub fn note(&mut self, interferer: Interferer) {
        if self.interferers.len() == TRANSMISSIONS_KEPT {
            self.interferers.pop_front();
        }
        self.interferers.push_back(interferer);
    }

    /// Whether a packet of `piconet` that started at `time` on `channel` may have been there unread: another
    /// transmission overlapped its heading, or a burst of nobody's stands in its place.
    pub fn hides(&self, piconet: PiconetName, time: Time, channel: ClassicChannel) -> bool {
        let extent = Extent::around(channel.frequency_hz(), ClassicChannel::WIDTH_HZ);
        let (from, until) = (time - LONGEST_TRANSMISSION, time + HEADING);
        let earlier = self.interferers.range(..self.interferers.partition_point(|other| other.time < until));
        let mut near = earlier.rev().take_while(|other| other.time > from);
        near.any(|other| other.end > time && other.extent.overlaps(extent) && other.piconet != Some(piconet))
    }

    /// Nothing, for a time too long ago to be remembered.
    pub fn at(&self, time: Time) -> ClassicChannelSet {
        let latest = self.changes.iter().rev().find(|(since, _)| *since <= time);
        latest.map_or(ClassicChannelSet::default(), |&(_, channels)| channels)
    }
}
