//! What a receiver or a capture file tells the tracker.

use crate::ble::ChannelSet;
use crate::burst::Burst;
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
    /// Every packet or burst that starts before this time has been reported. A stream ends with one.
    Elapsed(Time),
    /// Samples were lost at this time and not counted, so all later times are early by some
    /// unknown amount.
    UncountedLoss(Time),
    /// Energy that is not a BLE packet was heard. A stream holds these only if it was asked to.
    Burst(Burst),
    /// From this time on, bursts are reported on those of these channels that are listened to. Without it, a
    /// stream says nothing of other radios.
    Sensing(Time, ChannelSet),
}

impl Observation {
    /// The same observation at another time.
    #[doc(hidden)]
    pub fn at(self, time: Time) -> Self {
        match self {
            Self::Packet(packet) => Self::Packet(packet.at(time)),
            Self::Listening(_, channels) => Self::Listening(time, channels),
            Self::Burst(burst) => Self::Burst(Burst { time, ..burst }),
            Self::Sensing(_, channels) => Self::Sensing(time, channels),
            Self::Elapsed(_) => Self::Elapsed(time),
            Self::UncountedLoss(_) => Self::UncountedLoss(time),
        }
    }

    /// Its place in the stream.
    pub fn time(&self) -> Time {
        match self {
            Self::Packet(packet) => packet.time,
            Self::Burst(burst) => burst.time,
            Self::Listening(time, _) | Self::Sensing(time, _) | Self::Elapsed(time) | Self::UncountedLoss(time) => {
                *time
            }
        }
    }
}
