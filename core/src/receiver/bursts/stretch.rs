//! The bursts of one stretch of samples with one tuning.

use hopcast_dsp::{EnergyDetector, Patch, PatchFinder};

use super::classify::BurstClassifier;
use super::ghosts::{self, DecodedPacket};
use super::pieces::OpenBursts;
use crate::burst::{Burst, RadioKind};
use crate::packet::CrcStatus;
use crate::receiver::batch::{SampleSpan, StageBatch};
use crate::receiver::classic::ClassicReader;
use crate::receiver::passband::Passband;
use crate::time::Time;

/// A patch is judged this many cells after its end at the earliest, when its ghosts have ended too.
const SETTLING_CELLS: f64 = 32.0;

/// Looks at the samples in a second, and how many may be saved up. Beyond that, bursts are timed but not classed.
const LOOKS_PER_SECOND: f64 = 3000.0;
const MOST_SAVED_LOOKS: f64 = 300.0;

pub(super) struct StretchBursts {
    finder: PatchFinder,
    classifier: BurstClassifier,
    classic: ClassicReader,
    /// Patches that have ended, until they are judged.
    waiting: Vec<Patch>,
    /// Those that may be the source of one that is still to be.
    sources: Vec<Patch>,
    packets: Vec<DecodedPacket>,
    open: OpenBursts,
    looks: f64,
}

impl StretchBursts {
    pub fn new(band: &Passband) -> Self {
        let (finder, classifier) = (PatchFinder::new(band.channels.len()), BurstClassifier::new(band));
        let (waiting, sources, packets, open) = Default::default();
        Self {
            finder,
            classifier,
            classic: ClassicReader::default(),
            waiting,
            sources,
            packets,
            open,
            looks: MOST_SAVED_LOOKS,
        }
    }

    /// Hands `report` the bursts that the batch completes, in no order. No later one starts before the time given.
    pub fn run(&mut self, span: &SampleSpan, batch: &StageBatch, report: impl FnMut(Burst)) -> Time {
        let (cell_len, cells_before) = (span.band.cell_len(), self.finder.cells());
        let cell_s = cell_len as f64 / span.band.tuning.rate_hz();
        let cell_of = |time: Time| time.seconds_since(span.time_of(0)) / cell_s;
        let known = self.waiting.len();
        for tile in &batch.tiles {
            let real = (span.store.range.end / cell_len - self.finder.cells() as i64).max(0);
            self.finder.push(&tile.cells.power, real as usize, &mut self.waiting);
        }
        self.sources.extend_from_slice(&self.waiting[known..]);
        self.looks =
            MOST_SAVED_LOOKS.min(self.looks + LOOKS_PER_SECOND * cell_s * (self.finder.cells() - cells_before));
        for packet in
            batch.receptions.iter().map(|reception| &reception.packet).filter(|packet| packet.crc != CrcStatus::Unknown)
        {
            let channel = usize::from(packet.channel.rf_channel() - span.band.channels[0].rf_channel());
            self.packets.push(DecodedPacket { cells: cell_of(packet.time)..cell_of(packet.end()), channel });
        }

        let (now, decoded_until) = (self.finder.cells(), cell_of(batch.complete_until));
        let is_ready = |patch: &mut Patch| {
            let is_decoded =
                patch.start + SETTLING_CELLS < decoded_until || patch.end + (EnergyDetector::DELAY_CELLS as f64) < now;
            span.ends_stretch || (is_decoded && patch.end + SETTLING_CELLS <= now)
        };
        self.waiting.retain(|patch| !ghosts::is_packets(patch, &self.packets));
        let mut ready: Vec<Patch> = self.waiting.extract_if(.., is_ready).collect();
        ready.sort_by(|a, b| b.is_wide().cmp(&a.is_wide()).then(b.power.total_cmp(&a.power)));
        for patch in &ready {
            self.judge(patch, span, batch);
        }

        let open_from = self.waiting.iter().map(|patch| patch.start).fold(self.finder.reported_until(), f64::min);
        self.sources.retain(|source| source.end + SETTLING_CELLS > open_from);
        self.packets.retain(|packet| packet.cells.end + SETTLING_CELLS > open_from);
        let open_from = if span.ends_stretch { Time::MAX } else { span.time_of(open_from.max(0.0) as i64 * cell_len) };
        let until = self.open.release(open_from, report).min(open_from - ClassicReader::LOOK_BACK);
        until.min(span.time_of(span.store.range.end))
    }

    fn judge(&mut self, patch: &Patch, span: &SampleSpan, batch: &StageBatch) {
        let is_ghost_of =
            |source: &Patch| source != patch && ghosts::is_ghost_of(patch, source, self.classifier.mirror());
        if self.sources.iter().any(is_ghost_of) || self.finder.unfinished().any(|source| is_ghost_of(&source)) {
            return;
        }
        let rough = self.classifier.unclassed(patch, span);
        if !patch.is_wide() && self.open.explain(&rough.burst) {
            return;
        }
        // In a crowd of BLE most of what is left is collisions, which must not use up the looks.
        let collides = !patch.is_wide() && self.packets.iter().any(|packet| packet.collides_with(patch));
        let found = if self.looks >= if collides { MOST_SAVED_LOOKS - 10.0 } else { 1.0 } {
            self.looks -= if collides { 4.0 } else { 1.0 };
            let mut found = self.classifier.classify(patch, span, batch.tiles[0].dc);
            if let Some(found) = found.as_mut().filter(|found| !collides || found.burst.kind == RadioKind::Classic) {
                self.classic.read(&mut found.burst, span, batch.tiles[0].dc);
            }
            found
        } else {
            Some(rough)
        };
        let Some(found) = found else { return };
        // Echoes raise peaks in a wide signal, and those are no frames of their own. But a frame that is hardly in view
        // makes a wide patch only now and then.
        let least_under = if found.burst.kind == RadioKind::Wifi { (patch.end - patch.start) / 2.0 } else { 0.0 };
        if patch.is_wide() || !found.is_noise_like || self.cells_under_wide(patch) <= least_under {
            self.open.add(found, patch.is_wide());
        }
    }

    fn cells_under_wide(&self, patch: &Patch) -> f64 {
        let all = self.sources.iter().cloned().chain(self.finder.unfinished());
        let wide = all.filter(|wide| wide.is_wide() && wide.channels.contains(&patch.channels.start));
        wide.map(|wide| (wide.end.min(patch.end) - wide.start.max(patch.start)).max(0.0)).sum()
    }
}
