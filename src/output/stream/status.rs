//! How a live run is doing.

use std::fmt;

use serde::Serialize;

use crate::output::table::span;
use crate::time::Time;

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Status {
    #[serde(rename = "time_s")]
    pub time: Time,
    pub packets: u64,
    pub connections: usize,
    pub locked: usize,
    /// The median distance of recent events from their announced times.
    pub forecast_error_s: Option<f64>,
    /// From the arrival of a packet's last sample to the forecast that uses it, over the whole run.
    pub delay: Option<Delay>,
    /// Processor time over elapsed time, so 1 is one whole core.
    pub load: f64,
    /// How much input is waiting for the receiver.
    pub backlog_s: f64,
    pub level: Option<Level>,
    pub losses: Losses,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Delay {
    pub median_s: f64,
    pub p99_s: f64,
    pub max_s: f64,
}

/// How well the samples fill the converter's range.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Level {
    /// The whole band's power between bursts.
    pub noise_dbfs: f32,
    /// The share of samples at full scale.
    pub clipped: f32,
    pub gain: GainVerdict,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum GainVerdict {
    Low,
    Ok,
    High,
}

impl GainVerdict {
    pub fn hint(self) -> Option<&'static str> {
        match self {
            Self::Low => Some("the gain is too low: the noise barely moves the converter; raise --gain"),
            Self::Ok => None,
            Self::High => Some("the gain is too high: strong signals are clipped; lower --gain"),
        }
    }
}

/// Everything that went missing since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Losses {
    /// Gaps in the input whose size is known, and the samples in them.
    pub gaps: u64,
    pub gap_samples: u64,
    /// Losses that the radio signalled without a size.
    pub uncounted: u64,
    /// Samples that the rate promised and that did not come, while that went on steadily. Gaps are among them.
    pub undelivered_samples: u64,
    /// Steps in sample time that the connections revealed, signalled or not, and their sum.
    pub steps: u64,
    pub steps_s: f64,
    /// Samples that the receiver, or the recording's disk, was too slow for.
    pub unprocessed_samples: u64,
    pub unrecorded_samples: u64,
    /// Items that an output file, or the reader of standard output, was too slow for.
    pub unwritten: u64,
    pub unprinted: u64,
    /// Messages that the broker was away or too slow for.
    pub unpublished: u64,
}

impl Losses {
    /// A short phrase for each kind that has happened.
    pub fn phrases(&self) -> Vec<String> {
        let kinds = [
            (self.gaps, format!("gaps {} ({} samples)", self.gaps, self.gap_samples)),
            (self.uncounted, format!("of unknown size {}", self.uncounted)),
            (self.undelivered_samples, format!("undelivered {} samples", self.undelivered_samples)),
            (self.steps, format!("steps found {} ({})", self.steps, span(self.steps_s))),
            (self.unprocessed_samples, format!("unprocessed {} samples", self.unprocessed_samples)),
            (self.unrecorded_samples, format!("unrecorded {} samples", self.unrecorded_samples)),
            (self.unwritten, format!("unwritten {} items", self.unwritten)),
            (self.unprinted, format!("unprinted {} lines", self.unprinted)),
            (self.unpublished, format!("unpublished {} messages", self.unpublished)),
        ];
        kinds.into_iter().filter(|(count, _)| *count > 0).map(|(_, phrase)| phrase).collect()
    }
}

impl fmt::Display for Losses {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let phrases = self.phrases();
        if phrases.is_empty() { f.write_str("no losses") } else { write!(f, "losses: {}", phrases.join(", ")) }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} packets, {} of {} locked", self.packets, self.locked, self.connections)?;
        if let Some(error_s) = self.forecast_error_s {
            write!(f, ", error {}", span(error_s))?;
        }
        if let Some(delay) = self.delay {
            write!(f, ", 99 % within {}", span(delay.p99_s))?;
        }
        write!(f, ", load {:.0} %, {}", self.load * 100.0, self.losses)
    }
}
