//! A burst in a sensor's batch: its time, place and kind, and nothing of its content.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::burst::{Burst, WifiModulation};
use crate::time::Time;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct WireBurst {
    /// Since the start of the batch.
    after_ns: u64,
    duration_ns: u64,
    frequency_hz: u32,
    width_hz: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    level_db: Option<f32>,
    /// As text, so that a kind from a later release counts as `other`.
    kind: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    modulation: Option<String>,
}

impl WireBurst {
    pub fn new(burst: &Burst, batch_start: Time) -> Self {
        Self {
            after_ns: burst.time.as_nanos().saturating_sub(batch_start.as_nanos()).max(0) as u64,
            duration_ns: burst.duration.min(Burst::LONGEST).as_nanos() as u64,
            frequency_hz: burst.frequency_hz.round() as u32,
            width_hz: burst.width_hz.round() as u32,
            level_db: burst.level_db.map(|level| (level * 10.0).round() / 10.0),
            kind: burst.kind.name().to_owned(),
            modulation: burst.modulation.map(|modulation| modulation.name().to_owned()),
        }
    }

    /// `None` if no burst can be so.
    pub fn burst(&self, batch_start_ns: i64) -> Option<Burst> {
        let time = Time::from_nanos(batch_start_ns.checked_add_unsigned(self.after_ns)?);
        let duration = Duration::from_nanos(self.duration_ns);
        let mut burst = Burst::new(time, duration, self.frequency_hz.into(), self.width_hz.into());
        burst.level_db = self.level_db.filter(|level| level.is_finite());
        burst.kind = self.kind.parse().unwrap_or_default();
        burst.modulation =
            WifiModulation::ALL.into_iter().find(|known| self.modulation.as_deref() == Some(known.name()));
        let is_in_band = Burst::CENTRES_HZ.contains(&burst.frequency_hz) && Burst::WIDTHS_HZ.contains(&burst.width_hz);
        (is_in_band && duration <= Burst::LONGEST).then_some(burst)
    }
}
