//! From connections to their coming accesses.

pub mod classic;
mod foreseen;
pub mod free;
mod link;
mod load;
mod slots;
mod survey;

use std::time::Duration;

use itertools::Itertools;

pub use foreseen::Foreseen;
use link::AccessQuery;
pub use slots::{BandForecast, Slot};
pub use survey::{ChannelUse, Emitter, Survey};

use crate::ble::{AccessAddress, Channel};
use crate::time::Time;
use crate::track::Connection;

/// A channel that is less probable than this is left out.
const LEAST_PROBABILITY: f64 = 0.02;

/// One predicted use of a channel.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Access {
    /// When it starts.
    pub time: Time,
    /// How long it lasts.
    pub duration: Duration,
    /// The standard deviation of `time`.
    pub sigma: Duration,
    /// The probability that the event falls on this channel at all.
    pub probability: f64,
    /// Where.
    pub channel: Channel,
    /// Whose it is.
    pub access_address: AccessAddress,
}

impl Access {
    /// An access that is sure to happen, to within `sigma`.
    #[doc(hidden)]
    pub fn certain(time: Time, duration: Duration, sigma: Duration, channel: Channel, address: AccessAddress) -> Self {
        Self { time, duration, sigma, probability: 1.0, channel, access_address: address }
    }
}

/// The accesses in the `horizon` after `from`, in order of time.
///
/// Only locked links are forecast. An event whose channel is unsure gives an access for each channel
/// that has a probability of 2 % or more. They are worked out as they are read, so a long horizon
/// costs no memory.
pub fn forecast(connections: &[Connection], from: Time, horizon: Duration) -> impl Iterator<Item = Access> {
    forecast_down_to(connections, from, horizon, LEAST_PROBABILITY)
}

fn forecast_down_to(
    connections: &[Connection],
    from: Time,
    horizon: Duration,
    least_probability: f64,
) -> impl Iterator<Item = Access> {
    accesses(connections, AccessQuery { from, until: from + horizon, least_probability, length_risk: None })
}

fn accesses(connections: &[Connection], query: AccessQuery) -> impl Iterator<Item = Access> {
    let scheduled = connections.iter().filter_map(|link| Some((link.access_address, link.schedule.as_deref()?)));
    scheduled.map(|(address, schedule)| link::accesses(address, schedule, query)).kmerge_by(|a, b| a.time < b.time)
}
