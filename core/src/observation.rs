//! What a receiver or a capture file tells the tracker.

use crate::ble::ChannelSet;
use crate::packet::Packet;
use crate::time::Time;

/// One item of a stream in order of time. Silence is evidence too, so the stream also says where
/// and for how long it was listening.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Observation {
    /// From this time on, these channels are heard and no others. An empty set opens a gap.
    Listening(Time, ChannelSet),
    /// A packet was heard.
    Packet(Packet),
    /// Every packet that starts before this time has been reported. A stream ends with one.
    Elapsed(Time),
    /// Samples were lost at this time and not counted, so all later times are early by some
    /// unknown amount.
    UncountedLoss(Time),
}

impl Observation {
    /// The same observation at another time.
    #[doc(hidden)]
    pub fn at(self, time: Time) -> Self {
        match self {
            Self::Packet(packet) => Self::Packet(packet.at(time)),
            Self::Listening(_, channels) => Self::Listening(time, channels),
            Self::Elapsed(_) => Self::Elapsed(time),
            Self::UncountedLoss(_) => Self::UncountedLoss(time),
        }
    }

    /// Its place in the stream.
    pub fn time(&self) -> Time {
        match self {
            Self::Packet(packet) => packet.time,
            Self::Listening(time, _) | Self::Elapsed(time) | Self::UncountedLoss(time) => *time,
        }
    }
}
