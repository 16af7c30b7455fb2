//! Bursts that another reading or piece may still join: one transmission can make several patches.

use std::time::Duration;

use super::classify::Classified;
use crate::burst::{Burst, RadioKind};
use crate::time::Time;

/// Two readings of one transmission start no further apart than this, and two pieces of a swept tone lie no further.
const JOINING: Duration = Duration::from_micros(120);
/// Slices of one transmission start and end within this many seconds of each other.
const SAME_EDGE_S: f64 = 10e-6;
/// A part of a frame reads no stronger than the whole by this many decibels.
const PART_MARGIN_DB: f32 = 6.0;

/// An oven's magnetron runs for some of each half cycle of the mains, in this part of the band.
const OVEN_PULSE: std::ops::Range<Duration> = Duration::from_millis(2)..Duration::from_millis(11);
const OVEN_BAND_HZ: std::ops::Range<f64> = 2420e6..2485e6;

#[derive(Default)]
pub(super) struct OpenBursts(Vec<Classified>);

impl OpenBursts {
    /// Whether `rough`, the energy on one channel, belongs to one of them.
    pub fn explain(&self, rough: &Burst) -> bool {
        self.0.iter().any(|found| found.explains(rough))
    }

    /// Wide patches come parted into frames, so they join nothing.
    pub fn add(&mut self, mut found: Classified, is_wide: bool) {
        if self.0.iter().any(|whole| is_part(&found.burst, whole)) {
            return;
        }
        self.0.retain(|part| !is_part(&part.burst, &found));
        // A piece may bridge two that were apart.
        while !is_wide && let Some(place) = self.0.iter_mut().position(|earlier| join(earlier, &found)) {
            found = self.0.remove(place);
        }
        // A recorder that keeps only some channels leaves slices of a frame.
        for other in &mut self.0 {
            if are_slices(other, &found) {
                (other.burst.kind, found.burst.kind) = (RadioKind::Wifi, RadioKind::Wifi);
            }
        }
        self.0.push(found);
    }

    /// Hands over those that nothing can join which starts from `open_from` on, and gives the earliest start of the rest.
    pub fn release(&mut self, open_from: Time, report: impl FnMut(Burst)) -> Time {
        let is_whole = |found: &mut Classified| {
            (if found.is_tone { found.burst.end() } else { found.burst.time }) + JOINING < open_from
        };
        self.0.extract_if(.., is_whole).map(finished).for_each(report);
        self.0.iter().map(|found| found.burst.time).fold(Time::MAX, Time::min)
    }
}

/// Wi-Fi that is hardly in view shows as a peak on one channel, with scraps of a wide patch and other peaks beside it.
fn is_part(part: &Burst, Classified { burst: whole, is_noise_like, .. }: &Classified) -> bool {
    let is_within = whole.time <= part.time + JOINING && part.end() <= whole.end() + JOINING;
    let is_as_long = part.time <= whole.time + JOINING && whole.end() <= part.end() + JOINING;
    whole.kind == RadioKind::Wifi
        && *is_noise_like
        && part.heading.is_none()
        && part.extent().overlaps(whole.extent())
        && part.time < whole.end()
        && whole.time < part.end()
        && is_within
        && (part.kind == RadioKind::Wifi || is_as_long)
        && part.level_db <= whole.level_db.map(|level| level + PART_MARGIN_DB)
}

/// No two narrow transmitters look like noise, and start and end together.
fn are_slices(a: &Classified, b: &Classified) -> bool {
    let is_unread =
        |found: &Classified| found.is_noise_like && matches!(found.burst.kind, RadioKind::Other | RadioKind::Wifi);
    let (own, other) = (&a.burst, &b.burst);
    is_unread(a)
        && is_unread(b)
        && (own.frequency_hz - other.frequency_hz).abs() > 5e6
        && own.time.seconds_since(other.time).abs().max(own.end().seconds_since(other.end()).abs()) < SAME_EDGE_S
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
