//! Bluetooth Classic (BR/EDR) as types: as much of its baseband as is needed to follow a piconet's hops.
//!
//! In every word of bits, bit 0 is the first on the air. No type that holds a part of a device's address can be
//! printed, serialized or hashed, so none can reach an output by accident.

mod access_code;
mod channel;
mod header;
mod hopping;

use std::fmt;
use std::time::Duration;

pub use access_code::{ACCESS_CODE_BITS, Lap};
pub(crate) use access_code::{PREAMBLE_BITS, SYNC_WORD_BITS};
pub use channel::{ClassicChannel, ClassicChannelSet};
pub use header::{BasebandHeader, CODED_HEADER_BITS, WhitenedHeader};
pub(crate) use hopping::{BasicHop, butterfly};
pub use hopping::{HopKernel, PiconetClock};

/// The length of a slot.
pub const SLOT: Duration = Duration::from_micros(625);

/// The fewest channels that adaptive hopping may use.
pub const FEWEST_USED_CHANNELS: usize = 20;

/// What the receiver read at the start of a Classic packet. Only the tracker can look inside.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct ClassicHeading {
    pub lap: Lap,
    /// `None` if it was too damaged to read.
    pub header: Option<WhitenedHeader>,
}

impl fmt::Debug for ClassicHeading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClassicHeading").finish_non_exhaustive()
    }
}
