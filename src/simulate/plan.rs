//! Links as they are asked for, with whatever was not chosen left to chance.

use std::time::Duration;

use rand::seq::SliceRandom;

use super::draw::{Draw, Random};
use super::emission::RadioPlan;
use crate::ble::{AccessAddress, Channel, ChannelSet, CrcInit, INTER_FRAME_SPACE, Phy};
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

/// A channel map, by how it differs from the one before.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct MapEdit {
    pub drop: ChannelSet,
    pub restore: ChannelSet,
    /// This many channels, chosen at random, leave the map or return to it.
    pub toggle: Option<Draw>,
}

impl MapEdit {
    /// An edit that would leave fewer than two channels is not made.
    pub(super) fn apply(&self, map: ChannelSet, including: ChannelSet, random: &mut Random) -> ChannelSet {
        let mut toggled = ChannelSet::EMPTY;
        if let Some(count) = &self.toggle {
            let mut channels: Vec<Channel> = (ChannelSet::DATA - including).iter().collect();
            channels.shuffle(random);
            toggled = channels.into_iter().take(count.draw_whole(random) as usize).collect();
        }
        let edited = (ChannelSet::from_bits(map.bits() ^ toggled.bits()) - self.drop) | self.restore;
        if edited.len() < 2 { map } else { edited }
    }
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
    /// It happens again after each such time, up to `until`.
    pub every_s: Option<Draw>,
    pub until: Time,
    pub map: Option<MapPlan>,
    pub map_edit: MapEdit,
    /// A new map for the periodic train of a broadcast group.
    pub train_map: Option<MapPlan>,
    pub interval_s: Option<Draw>,
    /// The central's and the peripheral's.
    pub phys: [Option<Phy>; 2],
    pub subrate: Option<u16>,
    pub continuation: Option<u16>,
    /// Whether LL_CONNECTION_RATE_IND is used even where LL_CONNECTION_UPDATE_IND would do.
    pub by_rate_ind: bool,
    pub frame_space: Option<Duration>,
    /// A step in the rate of the clock that times the events.
    pub clock_ppm: Option<Draw>,
    /// The anchors move by this many whole intervals against the event counter.
    pub slip: i32,
    /// Turns over whether the central's first packet has SN = NESN.
    pub flip: bool,
    pub end: bool,
    /// Whether the control PDU is readable. If not it is encrypted, and an end is plain silence.
    pub announced: bool,
}

/// Times in which a connection's central has more to send than its events hold.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TransferPlan {
    /// Zero for none.
    pub length_s: Draw,
    /// One starts at a random place in each such time.
    pub every: Duration,
    /// The share of the interval that an event may then take.
    pub fill: f64,
}

/// A connection's place among the others of its central, which has one clock and one radio.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CentralPlan {
    /// Links with the same name share a central.
    pub name: Option<String>,
    /// Of two events that collide, the higher takes place; of equals, the earlier.
    pub priority: u8,
    /// The time that each event reserves, and keeps within.
    pub slot: Duration,
}

/// The response slots of periodic advertising with responses (PAwR).
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ResponsePlan {
    pub slots: u8,
    /// From the start of a subevent to its first slot.
    pub delay: Duration,
    pub spacing: Duration,
    /// The share of slots in which a device answers.
    pub share: f64,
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
    /// By default the central's.
    pub peripheral_phy: Option<Phy>,
    /// The length of a payload that is not empty.
    pub payload_len: Draw,
    /// The share of a connection's packets that have a payload.
    pub busy: f64,
    pub latency: u16,
    pub subrate: u16,
    /// The events that stay in use after one with data, whatever the subrating.
    pub continuation: u16,
    pub frame_space: Duration,
    /// Whether the central's first packet has SN != NESN.
    pub flip: bool,
    /// Set in the first byte of each header.
    pub reserved_bits: u8,
    /// The share of events that the central skips.
    pub skip: f64,
    pub transfers: TransferPlan,
    pub central: CentralPlan,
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
    /// Whether the streams take turns subevent by subevent, and not one after the other.
    pub is_interleaved: bool,
    /// The interval of the periodic train that carries a broadcast group's BIGInfo.
    pub train_interval: Option<Duration>,
    pub is_encrypted: bool,
    /// The AUX_CHAIN_IND packets after each of a train's own.
    pub chain: u8,
    /// Whether an AUX_ADV_IND with SyncInfo follows each of a train's events. It always does for PAwR.
    pub is_advertised: bool,
    pub responses: ResponsePlan,
    /// In order of time.
    pub changes: Vec<ChangePlan>,
    pub radio: RadioPlan,
}

impl LinkPlan {
    /// Whether it is periodic advertising with responses.
    pub fn is_pawr(&self) -> bool {
        self.kind == LinkKind::PeriodicAdvertising && (self.subevents > 1 || self.responses.slots > 0)
    }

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
            peripheral_phy: None,
            payload_len: Draw::Between(5.0, 27.0),
            busy: 0.2,
            latency: 0,
            subrate: 1,
            continuation: 0,
            frame_space: INTER_FRAME_SPACE,
            flip: false,
            reserved_bits: 0,
            skip: 0.0,
            transfers: TransferPlan { length_s: 0.0.into(), every: Duration::from_secs(1), fill: 0.9 },
            central: CentralPlan { name: None, priority: 0, slot: 2 * INTERVAL_UNIT },
            tone: Duration::ZERO,
            counter: Draw::Between(0.0, u16::MAX.into()),
            clock_ppm: Draw::within(50.0),
            jitter: Duration::from_nanos(500),
            start: None,
            set_up_on: None,
            subevents: 1,
            subevent_spacing: None,
            streams: 1,
            is_interleaved: false,
            train_interval: None,
            is_encrypted: false,
            chain: 0,
            is_advertised: false,
            responses: ResponsePlan { slots: 0, delay: INTERVAL_UNIT, spacing: 4 * SHORT_INTERVAL_UNIT, share: 1.0 },
            changes: Vec::new(),
            radio: RadioPlan::default(),
        }
    }
}
