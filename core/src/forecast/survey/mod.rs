//! The occupancy of each channel with its causes, and the channels in order of merit.

mod emitters;
mod join;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};

pub use emitters::Emitter;

use crate::burst::{Extent, RadioKind};
use crate::track::emitters::{Network, SurveySpan};
use crate::track::{Connection, Tracker};

/// Of channels that are as busy as each other, the one with less traffic within this many hertz ranks higher.
const NEIGHBOURHOOD_HZ: f64 = 5e6;
/// Shares of time that differ by less than this are equal in a ranking.
const RESOLUTION: f64 = 0.002;

/// The use of the band, by channel and by emitter.
///
/// With `serde_json` it serializes to the `channels` and `emitters` that `hopcast survey --json` prints.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Survey {
    /// The channels of all three networks that lay entirely in view.
    pub channels: Vec<ChannelUse>,
    /// What was heard, the busiest first.
    pub emitters: Vec<Emitter>,
}

/// How much one channel was used.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ChannelUse {
    /// Whose channel it is.
    pub network: Network,
    /// Its number there.
    pub channel: u8,
    /// The share of time for which anything overlapped it. `None` if only BLE packets were listened for.
    pub busy: Option<f64>,
    /// The same for each kind of radio that did. They add up to more than `busy` where they collided.
    pub causes: BTreeMap<RadioKind, f64>,
    /// How long it was heard.
    pub heard: Duration,
    /// Its place among its network's channels, 1 for the least busy. `None` with `busy`, and for BLE's advertising
    /// channels, which no connection can choose.
    pub rank: Option<u8>,
}

impl Survey {
    /// Of all that a tracker has heard, given its present [`connections`](Tracker::connections).
    pub fn new(tracker: &Tracker, connections: &[Connection]) -> Self {
        Self::over(SurveySpan::Whole, tracker, connections)
    }

    /// Of the last 10 to 20 s, as suits a tracker that runs for long.
    pub fn recent(tracker: &Tracker, connections: &[Connection]) -> Self {
        Self::over(SurveySpan::Recent, tracker, connections)
    }

    fn over(span: SurveySpan, tracker: &Tracker, connections: &[Connection]) -> Self {
        let (mut channels, mut longest_s) = (Vec::new(), 0.0_f64);
        for (network, channel, times) in tracker.emitters.occupancy.totals(span, tracker.now()) {
            let share = |busy_s: f64, heard_s: f64| (heard_s > 0.0).then(|| (busy_s / heard_s).clamp(0.0, 1.0));
            let cause = |kind: RadioKind| {
                let heard_s = if kind == RadioKind::Ble { times.listened_s } else { times.sensed_s };
                share(times.by_kind_s[kind as usize], heard_s).filter(|share| *share > 0.0).map(|share| (kind, share))
            };
            let busy = share(times.busy_s, times.sensed_s);
            let heard_s = if busy.is_some() { times.sensed_s } else { times.listened_s };
            let heard = Duration::try_from_secs_f64(heard_s).unwrap_or(Duration::MAX);
            let causes = RadioKind::ALL.into_iter().filter_map(cause).collect();
            channels.push(ChannelUse { network, channel, busy, causes, heard, rank: None });
            longest_s = longest_s.max(times.listened_s);
        }
        rank(&mut channels);
        Self { channels, emitters: emitters::list(tracker, connections, span, longest_s) }
    }

    /// Whether more than BLE packets was listened for.
    #[doc(hidden)]
    pub fn hears_all_radios(&self) -> bool {
        self.channels.iter().any(|row| row.busy.is_some())
    }

    /// The channels that a `network` could choose, the best first. None that was not heard is among them.
    pub fn ranking(&self, network: Network) -> Vec<&ChannelUse> {
        let mut ranked: Vec<_> =
            self.channels.iter().filter(|row| row.network == network && row.rank.is_some()).collect();
        ranked.sort_by_key(|row| row.rank);
        ranked
    }
}

fn rank(channels: &mut [ChannelUse]) {
    let merit = |own: &ChannelUse| {
        let around = Extent::around(own.extent().centre_hz(), own.extent().width_hz() + 2.0 * NEIGHBOURHOOD_HZ);
        let near = channels.iter().filter(|row| row.network == Network::Ble && row.extent().overlaps(around));
        let steps = |share: f64| (share / RESOLUTION).round() as u32;
        Some((steps(own.busy?), steps(crate::statistics::mean(near.filter_map(|row| row.busy)).unwrap_or(0.0))))
    };
    let can_be_chosen = |row: &ChannelUse| row.network != Network::Ble || row.channel < 37;
    let mut order: Vec<_> = channels
        .iter()
        .enumerate()
        .filter(|(_, row)| can_be_chosen(row))
        .filter_map(|(place, row)| Some((merit(row)?, place)))
        .collect();
    order.sort_unstable();
    let mut ranked = [0; Network::ALL.len()];
    for (_, place) in order {
        let count = &mut ranked[channels[place].network as usize];
        *count += 1;
        channels[place].rank = Some(*count);
    }
}

impl ChannelUse {
    /// Its name, as a [`Band`](crate::Band) parses it: `802.15.4:18`.
    pub fn name(&self) -> String {
        format!("{}:{}", self.network, self.channel)
    }

    #[doc(hidden)]
    pub fn extent(&self) -> Extent {
        self.network.extent(self.channel)
    }
}

impl Serialize for ChannelUse {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let rounded = |share: f64| (share * 1e6).round() / 1e6;
        let causes: BTreeMap<_, _> = self.causes.iter().map(|(kind, share)| (kind, rounded(*share))).collect();
        let mut row = serializer.serialize_struct("ChannelUse", 6)?;
        row.serialize_field("band", &self.name())?;
        row.serialize_field("frequency_hz", &(self.extent().centre_hz() as i64))?;
        row.serialize_field("busy", &self.busy.map(rounded))?;
        row.serialize_field("causes", &causes)?;
        row.serialize_field("rank", &self.rank)?;
        row.serialize_field("heard_s", &rounded(self.heard.as_secs_f64()))?;
        row.end()
    }
}
