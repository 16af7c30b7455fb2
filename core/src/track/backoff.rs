//! When to try a costly search again.

use super::tuning::LONGEST_BACKOFF;

/// Allows an attempt each time the sightings have grown by a quarter, so that all attempts together
/// cost a few times what the last one does.
#[derive(Default)]
pub(super) struct Backoff {
    sightings: usize,
    due: usize,
    attempts: usize,
}

impl Backoff {
    /// Counts a sighting, and says whether to try now.
    pub fn is_due(&mut self) -> bool {
        self.sightings += 1;
        let is_due = self.sightings >= self.due;
        if is_due {
            self.due = self.sightings + (self.sightings / 4).clamp(1, LONGEST_BACKOFF);
            self.attempts += 1;
        }
        is_due
    }

    /// Whether this attempt should look into the rare kinds of link too.
    pub fn is_thorough(&self) -> bool {
        self.attempts.is_multiple_of(2)
    }
}
