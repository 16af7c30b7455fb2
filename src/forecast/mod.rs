//! From connections to their coming accesses.

pub(crate) mod free;

use std::time::Duration;

use crate::ble::{AccessAddress, Channel};
use crate::time::Time;
use crate::track::Connection;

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

/// The accesses in the `horizon` after `from`, in order of time.
pub fn forecast(_connections: &[Connection], _from: Time, _horizon: Duration) -> impl Iterator<Item = Access> {
    std::iter::empty()
}
