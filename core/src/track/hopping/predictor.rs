//! The channel of any event, as well as it is known.

use std::sync::Arc;

use super::cycle::Csa1Cycle;
use super::posterior::MapPosterior;
use super::sequence::{CHANNELS, HopSequence, SubeventHop};
use crate::ble::{Channel, ChannelSet};
use crate::track::tuning::{CONFIDENT, CSA1_FORECAST_FROM};

#[derive(Clone, Debug)]
pub(crate) enum HopPredictor {
    /// CSA#1 on the channels heard.
    Cycle(Arc<Csa1Cycle>),
    /// Either algorithm on all channels.
    Mapped(Arc<MapPosterior>),
}

impl HopPredictor {
    /// Shows `see` each channel that a subevent may be on, with a probability. Channels may recur.
    pub fn for_each_channel(&self, event: i64, hop: SubeventHop, mut see: impl FnMut(Channel, f64)) {
        match self {
            Self::Cycle(cycle) => cycle.channel(event).into_iter().for_each(|(channel, odds)| see(channel, odds)),
            Self::Mapped(posterior) if hop == SubeventHop::Anchor => {
                let draw = posterior.sequence.draw(event);
                posterior
                    .maps
                    .iter()
                    .for_each(|&(map, probability)| see(posterior.sequence.remap(draw, map), probability));
            }
            Self::Mapped(posterior) => {
                for &(map, probability) in &posterior.maps {
                    match posterior.sequence.subevent_channel(event, hop, map) {
                        Some(channel) => see(channel, probability),
                        None => map.iter().for_each(|channel| see(channel, probability / map.len() as f64)),
                    }
                }
            }
        }
    }

    /// The probability that an event is on this channel.
    pub(in crate::track) fn probability(&self, event: i64, channel: Channel) -> f64 {
        self.subevent_probability(event, SubeventHop::Anchor, channel)
    }

    pub(in crate::track) fn subevent_probability(&self, event: i64, hop: SubeventHop, channel: Channel) -> f64 {
        let mut total = 0.0;
        self.for_each_channel(event, hop, |own, probability| total += probability * f64::from(own == channel));
        total
    }

    /// The event's channel, if that is confidently foretold and one of those `listened` to.
    pub(in crate::track) fn confident_channel(&self, event: i64, listened: ChannelSet) -> Option<Channel> {
        let (channel, probability) = match self {
            Self::Cycle(cycle) => cycle.channel(event)?,
            Self::Mapped(posterior) => (posterior.sequence.channel(event, posterior.likeliest()), posterior.maps[0].1),
        };
        let is_confident = || probability >= CONFIDENT || self.probability(event, channel) >= CONFIDENT;
        (listened.contains(channel) && is_confident()).then_some(channel)
    }

    /// The event's channel before remapping, where the algorithm is known.
    pub fn unmapped_channel(&self, event: i64) -> Option<Channel> {
        self.posterior().map(|posterior| posterior.sequence.draw(event).unmapped)
    }

    pub fn likeliest_map(&self) -> Option<ChannelSet> {
        self.posterior().map(MapPosterior::likeliest)
    }

    /// The channels that are used, and those that are not, with at least the probability `sure`. The channels
    /// `watched` have been listened to for several cycles.
    pub(in crate::track) fn known_channels(&self, sure: f64, watched: ChannelSet) -> [ChannelSet; 2] {
        match self {
            Self::Cycle(cycle) => {
                let heard = (0..CHANNELS as i64).filter_map(|event| Some(cycle.channel(event)?.0));
                [cycle.believed().collect(), watched - heard.collect()]
            }
            Self::Mapped(posterior) => posterior.known_part(sure),
        }
    }

    /// Whether the likeliest account puts an event on this channel.
    pub(in crate::track) fn favours(&self, event: i64, channel: Channel) -> bool {
        match self {
            Self::Cycle(cycle) => cycle.channel(event).is_some_and(|(own, odds)| own == channel && odds > 0.5),
            Self::Mapped(posterior) => posterior.sequence.channel(event, posterior.likeliest()) == channel,
        }
    }

    /// The share of all events that the likeliest account puts on these channels.
    pub(in crate::track) fn share(&self, channels: ChannelSet) -> f64 {
        let per_cycle = |events: usize| events as f64 / CHANNELS as f64;
        match self {
            Self::Cycle(cycle) => per_cycle(cycle.believed().filter(|&own| channels.contains(own)).count()),
            Self::Mapped(posterior) if self.is_csa2() => {
                (posterior.likeliest() & channels).len() as f64 / posterior.likeliest().len() as f64
            }
            Self::Mapped(posterior) => {
                let cycle = (0..CHANNELS as i64).map(|event| posterior.sequence.channel(event, posterior.likeliest()));
                per_cycle(cycle.filter(|&own| channels.contains(own)).count())
            }
        }
    }

    /// The channels on which every access can be foretold.
    pub(in crate::track) fn foretellable(&self, listened: ChannelSet) -> ChannelSet {
        match self {
            Self::Cycle(_) => listened,
            Self::Mapped(posterior) if self.is_csa2() || posterior.certainty >= CSA1_FORECAST_FROM => ChannelSet::DATA,
            Self::Mapped(posterior) => posterior.known,
        }
    }

    /// Whether an access with this probability rests on the prior alone. CSA#1 repeats, so if its first
    /// cycles have not shown whether an unheard channel is used, no amount of listening will.
    pub fn rests_on_prior(&self, channel: Channel, probability: f64) -> bool {
        probability < CSA1_FORECAST_FROM
            && !self.is_csa2()
            && self.posterior().is_some_and(|posterior| !posterior.known.contains(channel))
    }

    /// The share of events on a listened channel that are heard.
    pub(in crate::track) fn detection(&self) -> f64 {
        match self {
            Self::Cycle(cycle) => cycle.detection(),
            Self::Mapped(posterior) => posterior.detection,
        }
    }

    pub(in crate::track) fn posterior(&self) -> Option<&MapPosterior> {
        match self {
            Self::Cycle(_) => None,
            Self::Mapped(posterior) => Some(posterior),
        }
    }

    pub(in crate::track) fn is_csa2(&self) -> bool {
        self.posterior().is_some_and(|posterior| matches!(posterior.sequence, HopSequence::Csa2 { .. }))
    }
}
