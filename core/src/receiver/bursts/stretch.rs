//! The bursts of one stretch of samples with one tuning.

use std::time::Duration;

use hopcast_dsp::{EnergyDetector, Patch, PatchFinder};

use super::classify::{BurstClassifier, Classified};
use super::ghosts::{self, DecodedPacket};
use crate::burst::{Burst, RadioKind};
use crate::packet::CrcStatus;
use crate::receiver::batch::{SampleSpan, StageBatch};
use crate::receiver::classic::ClassicReader;
use crate::receiver::passband::Passband;
use crate::time::Time;

/// A patch is judged this many cells after its end at the earliest, when its ghosts have ended too.
const SETTLING_CELLS: f64 = 32.0;
/// Two readings of one transmission start no further apart than this, and two pieces of a swept tone lie no further.
const JOINING: Duration = Duration::from_micros(120);

/// Looks at the samples in a second, and how many may be saved up. Beyond that, bursts are timed but not classed.
const LOOKS_PER_SECOND: f64 = 3000.0;
const MOST_SAVED_LOOKS: f64 = 300.0;

/// An oven's magnetron runs for some of each half cycle of the mains, in this part of the band.
const OVEN_PULSE: std::ops::Range<Duration> = Duration::from_millis(2)..Duration::from_millis(11);
const OVEN_BAND_HZ: std::ops::Range<f64> = 2420e6..2485e6;

pub(super) struct StretchBursts {
    finder: PatchFinder,
    classifier: BurstClassifier,
    classic: ClassicReader,
    /// Patches that have ended, until they are judged.
    waiting: Vec<Patch>,
    /// Those that may be the source of one that is still to be.
    sources: Vec<Patch>,
    packets: Vec<DecodedPacket>,
    /// Bursts that another reading or piece may still join.
    joining: Vec<Classified>,
    looks: f64,
}

impl StretchBursts {
    pub fn new(band: &Passband) -> Self {
        let (finder, classifier) = (PatchFinder::new(band.channels.len()), BurstClassifier::new(band));
        let (waiting, sources, packets, joining) = Default::default();
        Self {
            finder,
            classifier,
            classic: ClassicReader::default(),
            waiting,
            sources,
            packets,
            joining,
            looks: MOST_SAVED_LOOKS,
        }
    }

    /// Hands `report` the bursts that the batch completes, in no order. No later one starts before the time given.
    pub fn run(&mut self, span: &SampleSpan, batch: &StageBatch, mut report: impl FnMut(Burst)) -> Time {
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
        let is_whole = |found: &mut Classified| {
            (if found.is_tone { found.burst.end() } else { found.burst.time }) + JOINING < open_from
        };
        self.joining.extract_if(.., is_whole).for_each(|found| report(finished(found)));
        let until =
            self.joining.iter().map(|found| found.burst.time).fold(open_from - ClassicReader::LOOK_BACK, Time::min);
        until.min(span.time_of(span.store.range.end))
    }

    fn judge(&mut self, patch: &Patch, span: &SampleSpan, batch: &StageBatch) {
        let is_ghost_of =
            |source: &Patch| source != patch && ghosts::is_ghost_of(patch, source, self.classifier.mirror());
        if self.sources.iter().any(is_ghost_of) || self.finder.unfinished().any(|source| is_ghost_of(&source)) {
            return;
        }
        let rough = self.classifier.unclassed(patch, span);
        if !patch.is_wide() && self.joining.iter().any(|found| found.explains(&rough.burst)) {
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
        let is_under_wide = |wide: &Patch| {
            wide.is_wide()
                && wide.channels.contains(&patch.channels.start)
                && wide.start < patch.end
                && patch.start < wide.end
        };
        // Echoes raise peaks in a wide signal, and those are no frames of their own.
        let is_peak = !patch.is_wide()
            && found.is_noise_like
            && (self.sources.iter().any(is_under_wide) || self.finder.unfinished().any(|wide| is_under_wide(&wide)));
        if !is_peak && (patch.is_wide() || !self.joining.iter_mut().any(|earlier| join(earlier, &found))) {
            self.joining.push(found);
        }
    }
}

/// Makes `later` a part of `earlier` if it is another channel's reading of the same, or the next piece of a swept tone.
fn join(earlier: &mut Classified, later: &Classified) -> bool {
    let (a, b) = (&mut earlier.burst, &later.burst);
    let (start, end) = (a.time.min(b.time), a.end().max(b.end()));
    let duration = Duration::try_from_secs_f64(end.seconds_since(start)).unwrap_or_default();
    let apart_hz = (a.frequency_hz - b.frequency_hz).abs();
    if earlier.is_tone && later.is_tone {
        if apart_hz > a.width_hz / 2.0 + 3e6 || duration > (a.duration + b.duration + JOINING).min(OVEN_PULSE.end) {
            return false;
        }
        let swept = a.extent().union(b.extent());
        (a.frequency_hz, a.width_hz) = (swept.centre_hz(), swept.width_hz());
    } else if apart_hz > 0.5e6 || duration >= a.duration + b.duration || a.width_hz > 2.5 * b.width_hz {
        return false;
    }
    // A Classic packet keeps the start that its access code gave it.
    if b.heading.is_some_and(|heading| a.heading != Some(heading)) {
        if a.heading.is_some() || a.time + JOINING < b.time {
            return false;
        }
        *a = *b;
    }
    a.time = if a.heading.is_some() { a.time } else { start };
    a.duration = Duration::try_from_secs_f64(end.seconds_since(a.time)).unwrap_or_default();
    true
}

fn finished(Classified { burst, is_tone, .. }: Classified) -> Burst {
    let is_oven = is_tone && OVEN_PULSE.contains(&burst.duration) && OVEN_BAND_HZ.contains(&burst.frequency_hz);
    if is_oven { Burst { kind: RadioKind::Oven, ..burst } } else { burst }
}
