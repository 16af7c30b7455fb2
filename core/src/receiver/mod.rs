//! From samples to packets.
//!
//! ```text
//! samples ─▶ segment ─▶ channelize ─▶ detect ─▶ decode ─▶ sequence ─▶ observations
//!               ▲       (parallel)            (parallel)     │
//!               └─ empty batches, with the known addresses ──┘
//! ```
//!
//! A fixed number of batches circulates. That bounds memory, and makes the moment at which a new
//! address reaches the decoders, and so the result, independent of threads and block sizes.

mod addresses;
mod batch;
mod bitstream;
mod bursts;
mod candidates;
mod channelize;
mod classic;
mod decoder;
mod detection;
mod equalizer_budget;
mod inline;
mod known;
mod passband;
mod segmenter;
mod sequencer;
mod store;
mod threads;

pub use bitstream::BitstreamReceiver;
pub use bursts::Hearing;
pub use inline::{Receiver, SamplePart};
pub use threads::receive;

use crate::error::Result;
use crate::observation::Observation;

/// How long packets may be held back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// Long enough to report the packets that came before their address was confirmed.
    Recording,
    /// No longer than decoding takes.
    Live,
}

/// Where observations go. An error ends the run.
pub type ObservationSink<'a> = &'a mut dyn FnMut(Observation) -> Result<()>;

/// A ratio of powers in dB, unless it is zero or beyond all measure.
fn decibels(ratio: f32) -> Option<f32> {
    Some(10.0 * ratio.log10()).filter(|decibels| decibels.is_finite())
}
