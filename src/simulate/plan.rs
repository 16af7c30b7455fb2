//! Links as they are asked for, with whatever was not chosen left to chance.

use std::time::Duration;

use rand::seq::SliceRandom;

use super::draw::{Draw, Random};
use super::emission::RadioPlan;
use crate::ble::{AccessAddress, Channel, ChannelSet, CrcInit, Phy};
use crate::time::Time;
use crate::track::LinkKind;

/// The unit of intervals before Core 6.2.
pub(super) const INTERVAL_UNIT: Duration = Duration::from_micros(1250);
/// The unit of the short intervals of Core 6.2.
pub(super) const SHORT_INTERVAL_UNIT: Duration = Duration::from_micros(125);

/// A channel map.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum MapPlan {
    Exactly(ChannelSet),
    /// This many channels, chosen at random.
    Used(Draw),
}

impl MapPlan {
    pub(super) fn draw(&self, including: ChannelSet, random: &mut Random) -> ChannelSet {
        match self {
            Self::Exactly(map) => *map,
            Self::Used(count) => {
                let missing = (count.draw_whole(random) as usize).saturating_sub(including.len());
                let mut others: Vec<Channel> = (ChannelSet::DATA - including).iter().collect();
                others.shuffle(random);
                including | others.into_iter().take(missing).collect()
            }
        }
    }
}

/// An interval from a list keeps the fine steps of Core 6.2; one from a range has the usual ones.
pub(super) fn draw_interval(interval_s: &Draw, random: &mut Random) -> Duration {
    let unit = if matches!(interval_s, Draw::OneOf(_)) { SHORT_INTERVAL_UNIT } else { INTERVAL_UNIT };
    unit * (interval_s.draw(random) / unit.as_secs_f64()).round().max(1.0) as u32
}

/// What changes at the first event from some time on.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ChangePlan {
    pub at: Time,
    pub map: Option<MapPlan>,
    pub interval_s: Option<Draw>,
    pub phy: Option<Phy>,
    pub subrate: Option<u16>,
    pub end: bool,
    /// Whether the control PDU is readable. If not it is encrypted, and an end is plain silence.
    pub announced: bool,
}

/// One link or, for BIS, one group of them.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LinkPlan {
    pub kind: LinkKind,
    pub address: Option<AccessAddress>,
    pub crc_init: Option<CrcInit>,
    /// 1 or 2. By default either, where both are possible.
    pub csa: Option<u8>,
    pub hop_increment: Draw,
    pub interval_s: Draw,
    pub map: MapPlan,
    /// Channels that every random map holds.
    pub including: ChannelSet,
    /// One of these.
    pub phys: Vec<Phy>,
    /// The length of a payload that is not empty.
    pub payload_len: Draw,
    /// The share of a connection's packets that have a payload.
    pub busy: f64,
    pub latency: u16,
    pub subrate: u16,
    /// The constant tone after each of the peripheral's packets.
    pub tone: Duration,
    /// The counter of the first event, unless the link is set up in the scene.
    pub counter: Draw,
    /// How fast the clock that times the events runs.
    pub clock_ppm: Draw,
    /// The standard deviation of each anchor.
    pub jitter: Duration,
    /// When the first event, or the set-up, happens. By default within the first interval.
    pub start: Option<Time>,
    /// Where the link is set up: by CONNECT_IND on a primary channel, else by AUX_CONNECT_REQ.
    pub set_up_on: Option<Channel>,
    pub subevents: u8,
    /// From one subevent to the next. By default as close as is allowed.
    pub subevent_spacing: Option<Duration>,
    /// The streams in a broadcast group.
    pub streams: u8,
    /// In order of time.
    pub changes: Vec<ChangePlan>,
    pub radio: RadioPlan,
}

impl LinkPlan {
    /// A typical link of its kind.
    pub fn of_kind(kind: LinkKind) -> Self {
        let connection = Self::default();
        match kind {
            LinkKind::PeriodicAdvertising => {
                Self { kind, interval_s: Draw::Between(20e-3, 100e-3), payload_len: 30.0.into(), ..connection }
            }
            LinkKind::Cis | LinkKind::Bis => Self {
                kind,
                interval_s: 10e-3.into(),
                phys: vec![Phy::Le2M],
                payload_len: 40.0.into(),
                subevents: 3,
                ..connection
            },
            _ => connection,
        }
    }
}

impl Default for LinkPlan {
    fn default() -> Self {
        Self {
            kind: LinkKind::Connection,
            address: None,
            crc_init: None,
            csa: None,
            hop_increment: Draw::Between(5.0, 16.0),
            interval_s: Draw::OneOf(vec![7.5e-3, 10e-3, 11.25e-3, 15e-3, 20e-3, 30e-3]),
            map: MapPlan::Used(Draw::OneOf(vec![37.0, 37.0, 37.0, 32.0, 27.0, 22.0])),
            including: ChannelSet::EMPTY,
            phys: vec![Phy::Le1M],
            payload_len: Draw::Between(5.0, 27.0),
            busy: 0.2,
            latency: 0,
            subrate: 1,
            tone: Duration::ZERO,
            counter: Draw::Between(0.0, u16::MAX.into()),
            clock_ppm: Draw::within(50.0),
            jitter: Duration::from_nanos(500),
            start: None,
            set_up_on: None,
            subevents: 1,
            subevent_spacing: None,
            streams: 1,
            changes: Vec::new(),
            radio: RadioPlan::default(),
        }
    }
}
