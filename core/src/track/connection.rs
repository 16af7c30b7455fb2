//! What the tracker says of one link.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Serialize, Serializer};

use super::schedule::Schedule;
use super::timing::interval::NominalInterval;
use super::tuning::REPORTED_FROM;
use crate::ble::{AccessAddress, Channel, ChannelSet, CrcInit, Phy};
use crate::time::Time;

/// What is known of one link: a connection, a periodic advertising train or an isochronous stream.
///
/// Values are those in force when it was last heard, and `None` where the input cannot tell. With
/// `serde_json` it serializes to the form that `hopcast analyze --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Connection {
    /// Its name on the air.
    pub access_address: AccessAddress,
    /// What sort of link it is.
    pub kind: Option<LinkKind>,
    /// How well it is followed.
    pub state: LinkState,
    /// How it hops.
    #[serde(rename = "csa")]
    pub algorithm: Option<Algorithm>,
    /// The nominal interval.
    #[serde(rename = "interval_ms", serialize_with = "milliseconds")]
    pub interval: Option<Duration>,
    /// The interval on the input's clock.
    #[serde(rename = "measured_interval_ms", serialize_with = "milliseconds")]
    pub measured_interval: Option<Duration>,
    /// The channels that it uses.
    pub channel_map: Option<ChannelSet>,
    /// CSA#1's step.
    pub hop_increment: Option<u8>,
    /// Its CRCInit.
    pub crc_init: Option<CrcInit>,
    /// The PHY on which its events open.
    pub phy: Phy,
    /// The counter of the last event heard.
    pub event_counter: Option<u16>,
    /// The anchor point of the last event heard.
    #[serde(rename = "last_anchor_s")]
    pub last_anchor: Option<Time>,
    /// Where only every so-manyth event is used, that factor.
    pub subrate_factor: Option<u16>,
    /// The subevents in each event of an isochronous stream, or of periodic advertising with responses.
    pub subevents: Option<u8>,
    /// The time from one subevent to the next.
    #[serde(rename = "subevent_interval_ms", serialize_with = "milliseconds")]
    pub subevent_interval: Option<Duration>,
    /// The channels on which its accesses can be foretold.
    pub forecast_channels: ChannelSet,
    /// Its first packet.
    #[serde(rename = "first_heard_s")]
    pub first_heard: Time,
    /// Its last packet.
    #[serde(rename = "last_heard_s")]
    pub last_heard: Time,
    /// When it could first be forecast.
    #[serde(rename = "locked_at_s")]
    pub locked_at: Option<Time>,
    /// How many of its packets were heard.
    pub packets: u64,
    /// How many of its events, or subevents, were heard.
    pub events: u64,
    /// How sure the values are.
    pub confidence: Confidence,
    /// What happened to it, oldest first.
    pub history: Vec<Change>,
    /// CSA#1's channel before remapping in the last event heard, which stands in for a counter.
    #[serde(skip)]
    pub(crate) unmapped_channel: Option<Channel>,
    /// The channels that its map surely uses, and those that it surely does not.
    #[serde(skip)]
    #[doc(hidden)]
    pub known_channels: Option<[ChannelSet; 2]>,
    /// Given while it is locked.
    #[serde(skip)]
    pub(crate) schedule: Option<Arc<Schedule>>,
}

impl Connection {
    /// A link that has been heard, and no more.
    pub(super) fn unknown(access_address: AccessAddress, phy: Phy, first_heard: Time, last_heard: Time) -> Self {
        Self {
            access_address,
            kind: None,
            state: LinkState::Acquiring,
            algorithm: None,
            interval: None,
            measured_interval: None,
            channel_map: None,
            hop_increment: None,
            crc_init: None,
            phy,
            event_counter: None,
            last_anchor: None,
            subrate_factor: None,
            subevents: None,
            subevent_interval: None,
            forecast_channels: ChannelSet::EMPTY,
            first_heard,
            last_heard,
            locked_at: None,
            packets: 0,
            events: 0,
            confidence: Confidence::default(),
            history: Vec::new(),
            unmapped_channel: None,
            known_channels: None,
            schedule: None,
        }
    }

    /// Takes a `period` in seconds, which is the link's with this `probability`.
    pub(super) fn set_interval(&mut self, period: f64, nominal: NominalInterval, probability: f64) {
        self.confidence.interval = probability * nominal.probability;
        self.interval = nominal.if_sure().filter(|_| probability >= REPORTED_FROM);
        self.measured_interval = Duration::try_from_secs_f64(period).ok().filter(|_| probability >= REPORTED_FROM);
    }

    pub(super) fn set_map(&mut self, map: ChannelSet, probability: f64) {
        self.confidence.channel_map = probability;
        self.channel_map = (probability >= REPORTED_FROM).then_some(map);
    }
}

/// The probability that the likeliest value is right. A value that is too unsure is not reported.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Confidence {
    /// Of the nominal interval.
    #[serde(serialize_with = "four_decimals")]
    pub interval: f64,
    /// Of the algorithm, with the event counter or hop increment where one is reported. It falls while packets
    /// come on other channels than were foretold.
    #[serde(serialize_with = "four_decimals")]
    pub hopping: f64,
    /// Of the whole channel map.
    #[serde(serialize_with = "four_decimals")]
    pub channel_map: f64,
}

/// One entry in a link's history, with the values that were found for the time after it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Change {
    /// When it happened, as nearly as the input tells.
    #[serde(rename = "time_s")]
    pub time: Time,
    /// What happened.
    #[serde(rename = "change")]
    pub kind: ChangeKind,
    /// Whether a PDU announced it.
    pub announced: bool,
    /// The nominal interval from then on.
    #[serde(rename = "interval_ms", serialize_with = "milliseconds")]
    pub interval: Option<Duration>,
    /// The channel map from then on.
    pub channel_map: Option<ChannelSet>,
}

/// A channel selection algorithm. It serializes as 1 or 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// CSA#1.
    Csa1,
    /// CSA#2.
    Csa2,
}

impl Algorithm {
    /// 1 or 2.
    pub fn number(self) -> u8 {
        match self {
            Self::Csa1 => 1,
            Self::Csa2 => 2,
        }
    }
}

impl Serialize for Algorithm {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u8(self.number())
    }
}

/// Declares an enum whose variants are shown and serialized as the given words.
macro_rules! named {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_doc])* #[serde(rename = $word)] $variant,)*
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self {
                    $(Self::$variant => $word,)*
                })
            }
        }
    };
}

named! {
    /// The sorts of link that hop over the data channels.
    LinkKind {
        /// A central and a peripheral that take turns.
        Connection = "connection",
        /// A periodic advertising train.
        PeriodicAdvertising = "periodic-advertising",
        /// A connected isochronous stream.
        Cis = "cis",
        /// A broadcast isochronous stream.
        Bis = "bis",
    }
}

named! {
    /// How well a link is followed.
    LinkState {
        /// Heard, but not yet understood well enough to forecast.
        Acquiring = "acquiring",
        /// Forecast.
        Locked = "locked",
        /// Something has changed, and it is not forecast until the change is understood.
        Recovering = "recovering",
        /// Silent for too long. It may have ended or moved out of range.
        Lost = "lost",
        /// Heard to terminate.
        Ended = "ended",
    }
}

named! {
    /// What can happen to a link.
    ChangeKind {
        /// It became possible to forecast it.
        Locked = "locked",
        /// It took a new channel map.
        ChannelMap = "channel-map",
        /// It took a new interval.
        Interval = "interval",
        /// Its anchors moved, by its own doing or by a step in the receiver's time.
        TimeStep = "time-step",
        /// It began or ceased to skip events.
        Subrate = "subrate",
        /// It went over to another PHY.
        Phy = "phy",
        /// It fell silent.
        Lost = "lost",
        /// It was heard to terminate.
        Ended = "ended",
    }
}

fn milliseconds<S: Serializer>(duration: &Option<Duration>, serializer: S) -> Result<S::Ok, S::Error> {
    duration.map(|duration| duration.as_nanos() as f64 / 1e6).serialize(serializer)
}

fn four_decimals<S: Serializer>(value: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_f64((value * 1e4).round() / 1e4)
}
