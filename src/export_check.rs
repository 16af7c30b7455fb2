//! Telling why a list of packets gives a poor forecast, where the fault lies in how it was saved.
//!
//! Host time stamps: anchors lie on a grid of 1.25 ms, so the gaps between a link's events agree in phase on that
//! grid. The test is Rayleigh's, on the mean resultant length `R = |mean exp(2 pi j gap / 1.25 ms)|`, which is near 1
//! for a radio's stamps and near 0 for a host's.
//!
//! A display filter: nearly every connection event holds an empty PDU, and those are what a filter removes.

use std::collections::HashMap;
use std::f64::consts::TAU;

use num_complex::Complex;

use crate::alignment::EVENT_GAP;
use crate::ble::control::UNIT;
use crate::ble::{AccessAddress, ChannelSet, INTER_FRAME_SPACE};
use crate::eviction::evict;
use crate::input::Description;
use crate::observation::Observation;
use crate::packet::{CrcStatus, Packet};
use crate::time::Time;
use crate::track::{Connection, LinkKind};

/// A fault of the whole file shows on its busiest links, so no more are watched.
const MAX_LINKS: usize = 4096;
/// A link with fewer events says nothing. By chance, this many random gaps pass for a grid once in 25 times.
const LEAST_EVENTS: u32 = 20;
/// Below this `R`, gaps are on no grid. It stands for a scatter of about 0.2 ms in each stamp.
const LEAST_CONCENTRATION: f64 = 0.4;
/// Over a longer gap, a clock error of 500 ppm moves the phase by more than a fifth of a turn.
const LONGEST_GAP_S: f64 = 0.5;
/// An answer that is stamped this near to T_IFS shows a radio's clock.
const PRECISE_S: f64 = 10e-6;
/// A filtered link lacks more than this share of its events. Real sniffers lose a tenth at most.
const LEAST_MISSING_SHARE: f64 = 0.5;

#[derive(Default)]
struct StampTally {
    last: Option<(Time, Time)>,
    events: u32,
    /// Of the gaps between events: their number, and the sum of their phases on the grid.
    gaps: u32,
    phases: Complex<f64>,
    /// Packets that closely follow another: all, those at T_IFS, and those that start before it ends.
    followers: u32,
    precise: u32,
    overlapping: u32,
    /// A bit for each combination of SN and NESN that was seen.
    sequence_states: u8,
}

impl StampTally {
    fn count(&mut self, packet: &Packet) {
        self.sequence_states |=
            packet.header().map_or(0, |header| 1 << (u8::from(header.sn()) << 1 | u8::from(header.nesn())));
        let Some((start, end)) = self.last.replace((packet.time, packet.end())) else { return };
        if packet.time < end + EVENT_GAP {
            let space_s = packet.time.seconds_since(end);
            self.followers = self.followers.saturating_add(1);
            self.precise =
                self.precise.saturating_add(((space_s - INTER_FRAME_SPACE.as_secs_f64()).abs() < PRECISE_S).into());
            self.overlapping = self.overlapping.saturating_add((space_s < 0.0).into());
            return;
        }
        self.events = self.events.saturating_add(1);
        let gap_s = packet.time.seconds_since(start);
        // Enough for any verdict, and then the sine is saved.
        if gap_s < LONGEST_GAP_S && self.gaps < 10 * LEAST_EVENTS {
            self.gaps += 1;
            self.phases += Complex::cis(TAU * gap_s / UNIT.as_secs_f64());
        }
    }

    fn has_host_stamps(&self) -> bool {
        let is_scattered = self.gaps >= LEAST_EVENTS && self.phases.norm() < LEAST_CONCENTRATION * f64::from(self.gaps);
        let is_bunched = self.overlapping >= LEAST_EVENTS && self.overlapping > self.followers / 2;
        is_bunched || (is_scattered && self.precise <= self.followers / 4)
    }

    /// Whether it acknowledges as a connection does, and yet most of its events are absent.
    fn is_thinned(&self, link: &Connection, listened: ChannelSet) -> bool {
        let is_connection =
            link.kind.is_none_or(|kind| kind == LinkKind::Connection) && self.sequence_states.count_ones() >= 2;
        let map = link.channel_map.unwrap_or(ChannelSet::DATA);
        let heard_share = (map & listened).len() as f64 / map.len() as f64;
        let due =
            link.interval.map(|interval| link.last_heard.seconds_since(link.first_heard) / interval.as_secs_f64());
        is_connection && due.is_none_or(|due| f64::from(self.events) < (1.0 - LEAST_MISSING_SHARE) * heard_share * due)
    }
}

/// Watches the packets of an input.
pub(crate) struct ExportCheck {
    /// The names of the inputs. Empty if any is IQ, whose packets we stamp and list ourselves.
    name: String,
    links: HashMap<AccessAddress, StampTally>,
    listened: ChannelSet,
    has_empty_pdus: bool,
}

impl ExportCheck {
    pub fn new(sources: &[Description]) -> Self {
        let are_lists = sources.iter().all(|source| source.tuning.is_none());
        let names: Vec<_> = sources.iter().filter(|_| are_lists).map(|source| source.name.as_str()).collect();
        Self { name: names.join(", "), links: HashMap::new(), listened: ChannelSet::EMPTY, has_empty_pdus: false }
    }

    pub fn observe(&mut self, observation: &Observation) {
        match observation {
            _ if self.name.is_empty() => {}
            Observation::Listening(_, channels) => self.listened = self.listened | *channels,
            Observation::Packet(packet) if !packet.access_address.is_advertising() && packet.crc != CrcStatus::Bad => {
                if self.links.len() >= MAX_LINKS {
                    evict(&mut self.links, MAX_LINKS / 2, |tally| tally.events);
                }
                self.has_empty_pdus |= packet.header().is_some_and(|header| header.payload_len == 0);
                self.links.entry(packet.access_address).or_default().count(packet);
            }
            _ => {}
        }
    }

    /// Warns of each fault that the packets and the `connections` found in them point to.
    pub fn warn(&self, connections: &[Connection]) {
        let tallies = connections.iter().filter_map(|link| Some((link, self.links.get(&link.access_address)?)));
        let busy: Vec<_> = tallies.filter(|(_, tally)| tally.events >= LEAST_EVENTS).collect();
        let unlocked_by_stamps =
            busy.iter().filter(|(link, tally)| link.locked_at.is_none() && tally.has_host_stamps());
        let name = &self.name;
        if 2 * unlocked_by_stamps.count() > busy.len() {
            log::warn!(
                "{name}: its times are too coarse to lock to, most likely because the host's clock stamped the packets \
                 and not the radio's; capture with a sniffer that stamps them itself, or record IQ"
            );
        }
        if !self.has_empty_pdus && busy.iter().any(|(link, tally)| tally.is_thinned(link, self.listened)) {
            log::warn!(
                "{name}: it holds no empty packets and lacks most connection events, most likely because it was saved \
                 through a display filter; links will seem lost or to skip events, so export all packets instead"
            );
        }
    }
}
