//! The share of time for which each channel of each network was overlapped, in all and by each kind of radio.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use crate::ble::{Channel, ChannelSet};
use crate::burst::{Burst, Extent, RadioKind};
use crate::time::Time;

const KINDS: usize = RadioKind::ALL.len();

/// A kind of network that channels can be chosen for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Network {
    /// Zigbee, Thread, TSCH or WirelessHART, on channels 11 to 26.
    Ieee802154,
    /// Bluetooth Low Energy, by channel index.
    Ble,
    /// Wi-Fi, on 20 MHz channels 1 to 13.
    Wifi,
}

impl Network {
    #[doc(hidden)]
    pub const ALL: [Self; 3] = [Self::Ieee802154, Self::Ble, Self::Wifi];

    /// Most of Wi-Fi's channel 14 lies above what the receiver hears.
    fn surveyed_channels(self) -> RangeInclusive<u8> {
        match self {
            Self::Ieee802154 => 11..=26,
            Self::Ble => 0..=39,
            Self::Wifi => 1..=13,
        }
    }

    /// The frequencies of a channel that it has.
    #[doc(hidden)]
    pub fn extent(self, channel: u8) -> Extent {
        let number = f64::from(channel);
        match self {
            Self::Ieee802154 => Extent::around(2405e6 + 5e6 * (number - 11.0), 2e6),
            Self::Ble => Extent::of_channel(Channel::new(channel).expect("BLE has this channel")),
            Self::Wifi => Extent::around(if channel == 14 { 2484e6 } else { 2407e6 + 5e6 * number }, 20e6),
        }
    }
}

/// As it stands before the colon in the name of a [`Band`](crate::Band).
impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self {
            Self::Ieee802154 => RadioKind::Ieee802154,
            Self::Ble => RadioKind::Ble,
            Self::Wifi => RadioKind::Wifi,
        };
        kind.fmt(f)
    }
}

/// How far back a survey looks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SurveySpan {
    Whole,
    /// To the last checkpoint but one.
    Recent,
}

struct SurveyedChannel {
    network: Network,
    number: u8,
    extent: Extent,
    /// The BLE channels that must all be heard for it to be.
    needs: ChannelSet,
}

static SURVEYED: LazyLock<Vec<SurveyedChannel>> = LazyLock::new(|| {
    let channel = |network: Network, number| {
        let extent = network.extent(number);
        SurveyedChannel { network, number, extent, needs: extent.channels_to_hear() }
    };
    Network::ALL.iter().flat_map(|&network| network.surveyed_channels().map(move |n| channel(network, n))).collect()
});

/// For each BLE channel, the places in [`SURVEYED`] that it overlaps.
static OVERLAPPED: LazyLock<Vec<Vec<usize>>> = LazyLock::new(|| {
    let places = |channel| {
        (0..SURVEYED.len()).filter(|&place| SURVEYED[place].extent.overlaps(Extent::of_channel(channel))).collect()
    };
    Channel::all().map(places).collect()
});

/// The length of a union of intervals that come in the order of their starts.
#[derive(Clone, Copy)]
struct UnionLength {
    nanos: i64,
    end: Time,
}

impl UnionLength {
    const EMPTY: Self = Self { nanos: 0, end: Time::MIN };

    fn add(&mut self, start: Time, end: Time) {
        let new = end.as_nanos().saturating_sub(start.max(self.end).as_nanos());
        (self.nanos, self.end) = (self.nanos.saturating_add(new.max(0)), self.end.max(end));
    }

    fn seconds_until(self, now: Time) -> f64 {
        (self.nanos as f64 / 1e9 - self.end.seconds_since(now).max(0.0)).max(0.0)
    }
}

/// One channel's totals, in seconds.
#[derive(Clone, Copy, Default)]
pub(crate) struct BusyTimes {
    /// While packets were listened for, and while bursts were too.
    pub listened_s: f64,
    pub sensed_s: f64,
    /// Overlapped by anything, of the time sensed.
    pub busy_s: f64,
    /// By each kind: BLE of the time listened, and the others of the time sensed.
    pub by_kind_s: [f64; KINDS],
}

#[derive(Clone, Copy)]
struct ChannelClock {
    is_listened: bool,
    is_sensed: bool,
    listened_s: f64,
    sensed_s: f64,
    busy: UnionLength,
    by_kind: [UnionLength; KINDS],
    /// At the last checkpoint but one, and at the last.
    earlier: [BusyTimes; 2],
}

pub(crate) struct Occupancy {
    channels: Vec<ChannelClock>,
    /// The times heard are counted up to here.
    counted_until: Time,
}

impl Default for Occupancy {
    fn default() -> Self {
        let unheard = ChannelClock {
            is_listened: false,
            is_sensed: false,
            listened_s: 0.0,
            sensed_s: 0.0,
            busy: UnionLength::EMPTY,
            by_kind: [UnionLength::EMPTY; KINDS],
            earlier: Default::default(),
        };
        Self { channels: vec![unheard; SURVEYED.len()], counted_until: Time::MIN }
    }
}

impl Occupancy {
    pub(super) fn listen(&mut self, time: Time, listened: ChannelSet, sensed: ChannelSet) {
        for (clock, channel) in self.channels.iter_mut().zip(SURVEYED.iter()) {
            let totals = clock.totals(self.counted_until, time);
            (clock.listened_s, clock.sensed_s) = (totals.listened_s, totals.sensed_s);
            clock.is_listened = (channel.needs - listened).is_empty();
            clock.is_sensed = (channel.needs - sensed).is_empty();
        }
        self.counted_until = self.counted_until.max(time);
    }

    pub(super) fn add_burst(&mut self, burst: &Burst) {
        let (extent, end) = (burst.extent(), burst.end());
        for (clock, channel) in self.channels.iter_mut().zip(SURVEYED.iter()) {
            if clock.is_sensed && channel.extent.overlaps(extent) {
                clock.add(burst.kind, burst.time, end);
            }
        }
    }

    pub(super) fn add_packet(&mut self, channel: Channel, start: Time, end: Time) {
        for &place in &OVERLAPPED[usize::from(channel.index())] {
            self.channels[place].add(RadioKind::Ble, start, end);
        }
    }

    pub(super) fn checkpoint(&mut self, now: Time) {
        for clock in &mut self.channels {
            clock.earlier = [clock.earlier[1], clock.totals(self.counted_until, now)];
        }
    }

    /// Each channel that was listened to in the `span`, with its totals.
    pub fn totals(&self, span: SurveySpan, now: Time) -> impl Iterator<Item = (Network, u8, BusyTimes)> {
        self.channels.iter().zip(SURVEYED.iter()).filter_map(move |(clock, channel)| {
            let all = clock.totals(self.counted_until, now);
            let before = if span == SurveySpan::Recent { clock.earlier[0] } else { BusyTimes::default() };
            let totals = BusyTimes {
                listened_s: all.listened_s - before.listened_s,
                sensed_s: all.sensed_s - before.sensed_s,
                busy_s: all.busy_s - before.busy_s,
                by_kind_s: std::array::from_fn(|kind| all.by_kind_s[kind] - before.by_kind_s[kind]),
            };
            (totals.listened_s > 0.0).then_some((channel.network, channel.number, totals))
        })
    }
}

impl ChannelClock {
    fn add(&mut self, kind: RadioKind, start: Time, end: Time) {
        if self.is_listened {
            self.by_kind[kind as usize].add(start, end);
        }
        if self.is_sensed {
            self.busy.add(start, end);
        }
    }

    fn totals(&self, counted_until: Time, now: Time) -> BusyTimes {
        let uncounted = |is_heard| if is_heard { now.seconds_since(counted_until).max(0.0) } else { 0.0 };
        BusyTimes {
            listened_s: self.listened_s + uncounted(self.is_listened),
            sensed_s: self.sensed_s + uncounted(self.is_sensed),
            busy_s: self.busy.seconds_until(now),
            by_kind_s: self.by_kind.map(|union| union.seconds_until(now)),
        }
    }
}
