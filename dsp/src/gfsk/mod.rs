//! GFSK demodulators (BT = 0.5) for any symbol rate, on two samples a symbol.
//!
//! | | Needs | Method |
//! |---|---|---|
//! | [`DifferentialDetector`] | 15 dB | The sign of the phase turned over each symbol |
//! | [`Discriminator`] | 14 dB, and an index near 0.3 | The same with no symbol known, for Bluetooth Classic |
//! | [`Synchronizer`] | known symbols | Estimates timing, CFO, modulation index and level, as a [`SyncEstimate`] |
//! | [`Demodulator`] | 7 dB, and that estimate | Viterbi (MLSE) with per-survivor processing, for plain bits or a code |
//! | [`Equalizer`] | 15 dB | Takes echoes out in front of these, blind (CMA) or trained (MMSE) |
//! | [`CoherentSearch`] | −5 dB | Finds the carrier and the preamble of a signal that is spread as LE Coded is |

mod coherent_search;
mod demodulator;
mod differential;
mod discriminator;
mod equalizer;
mod estimate;
mod fit;
mod matched;
mod soft;
mod synchronizer;
mod uncertain;
mod viterbi;
mod waveform;

pub use coherent_search::CoherentSearch;
pub use demodulator::Demodulator;
pub use differential::DifferentialDetector;
pub use discriminator::Discriminator;
pub use equalizer::{Equalizer, EqualizerTaps};
pub use estimate::SyncEstimate;
pub use synchronizer::Synchronizer;
pub use viterbi::TrellisCode;

/// Symbols fitted at a time. The fastest allowed drift, 400 Hz/µs, bends such a block's phase by 0.7 rad.
const BLOCK_SYMBOLS: usize = 48;
