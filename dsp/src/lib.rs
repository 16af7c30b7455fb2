//! The signal processing behind hopcast. It works on slices, and knows nothing of the link layer or of I/O.
//!
//! Every sample passes through a cheap path, and only bursts through a costly one:
//!
//! ```text
//! samples ─▶ Channelizer ─ Envelopes ─▶ EnergyDetector ─ Onset ─┐
//!    └─────────────────────────────────────────────────────▶ Baseband ─▶ Correlator ─▶ gfsk::Demodulator
//! ```
//!
//! Positions are in samples, with every filter's delay taken out.

mod angle;
mod baseband;
mod buffer;
mod channelizer;
mod correlator;
mod dc;
mod decimator;
mod detector;
mod edges;
mod fft;
mod filter;
pub mod gfsk;
mod hamming;
mod integer;
mod least_squares;
mod mixer;
mod noise_floor;
mod opening;
mod patches;
mod planar;
mod quantile;
mod resampler;
mod sample;
mod simd;
mod snippet;
#[cfg(test)]
mod testing;

pub use baseband::{Baseband, Signal, SymbolRate};
pub use channelizer::{Channelizer, Envelopes};
pub use correlator::{CorrelationPeak, Correlator, Template};
pub use dc::estimate_dc;
pub use detector::{EnergyDetector, Onset};
pub use fft::{Fft, FftPlans};
pub use hamming::WordList;
pub use opening::{carrier_len, envelope_ripple};
pub use patches::{Patch, PatchFinder};
pub use planar::Planar;
pub use quantile::quantile_in_place;
pub use resampler::Resampler;
pub use sample::{RawSample, SampleStore, dc_as_integers, widen};
pub use simd::{simd_level, simd_name};
pub use snippet::Snippet;
