//! What the tracker says of one piconet.

use std::sync::Arc;
use std::time::Duration;

use serde::{Serialize, Serializer};

use super::name::PiconetName;
use super::schedule::PiconetSchedule;
use crate::classic::ClassicChannelSet;
use crate::time::Time;
use crate::track::LinkState;
use crate::units::six_decimals;

/// What is known of one Bluetooth Classic piconet. It shows no part of any address.
///
/// Values are `None` where the input cannot tell. With `serde_json` it serializes to the form that
/// `hopcast analyze --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Piconet {
    /// Its name in this run.
    pub name: PiconetName,
    /// How well it is followed. It is forecast in every state, but its channels are sure only while it is locked.
    pub state: LinkState,
    /// Whether it hops adaptively.
    pub adaptive: Option<bool>,
    /// How many of the 79 channels it uses.
    pub channels_used: Option<usize>,
    /// Which: bit k for 2402 + k MHz.
    #[serde(serialize_with = "twenty_hex_digits")]
    pub channel_map: Option<u128>,
    /// The periods of the slots that it uses more often than not: a call's, or sniff anchors.
    #[serde(rename = "reserved_intervals_ms", serialize_with = "milliseconds")]
    pub reserved_intervals: Vec<Duration>,
    /// The share of time that it holds some channel, in view or not.
    #[serde(serialize_with = "six_decimals")]
    pub duty_cycle: f64,
    /// The mean level of its packets, in dB from full scale.
    pub level_db: Option<f32>,
    /// Its first packet.
    #[serde(rename = "first_heard_s")]
    pub first_heard: Time,
    /// Its last packet.
    #[serde(rename = "last_heard_s")]
    pub last_heard: Time,
    /// When it was first locked.
    #[serde(rename = "locked_at_s")]
    pub locked_at: Option<Time>,
    /// How many of its packets were heard.
    pub packets: u64,
    /// The mean probability that the forecast gave to the channels of its latest hops, before they were heard.
    #[serde(serialize_with = "six_decimals")]
    pub confidence: f64,
    #[serde(skip)]
    pub(crate) schedule: Arc<PiconetSchedule>,
}

fn twenty_hex_digits<S: Serializer>(map: &Option<u128>, serializer: S) -> Result<S::Ok, S::Error> {
    map.map(ClassicChannelSet::from_bits).serialize(serializer)
}

fn milliseconds<S: Serializer>(durations: &[Duration], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(durations.iter().map(|duration| duration.as_nanos() as f64 / 1e6))
}
