//! The channel of any event, as well as it is known.

use std::sync::Arc;

use super::belief::Belief;
use super::pattern::Pattern;
use super::rule::{CHANNELS, Rule};
use crate::ble::{Channel, ChannelSet};

/// The probability from which CSA#1 is forecast on channels that are not heard.
const NO_GUESS: f64 = 0.97;

#[derive(Clone, Debug)]
pub(crate) enum Outlook {
    /// CSA#1 on the channels heard.
    Pattern(Arc<Pattern>),
    /// Either algorithm on all channels.
    Mapped(Arc<Belief>),
}

impl Outlook {
    /// Shows `see` each account of a subevent's channel with its probability. Channels may recur.
    pub fn accounts(&self, event: i64, subevent: usize, mut see: impl FnMut(Channel, f64)) {
        match self {
            Self::Pattern(pattern) => pattern.channel(event).into_iter().for_each(|(channel, odds)| see(channel, odds)),
            Self::Mapped(belief) => {
                for &(map, probability) in &belief.maps {
                    if let Some(channel) = belief.rule.subevent_channel(event, subevent, map) {
                        see(channel, probability);
                    }
                }
            }
        }
    }

    /// The probability that an event is on one of these channels.
    pub(in crate::track) fn probability(&self, event: i64, channels: ChannelSet) -> f64 {
        let mut total = 0.0;
        self.accounts(event, 0, |channel, probability| total += probability * f64::from(channels.contains(channel)));
        total
    }

    /// Whether the likeliest account puts an event on this channel.
    pub(in crate::track) fn favours(&self, event: i64, channel: Channel) -> bool {
        match self {
            Self::Pattern(pattern) => pattern.channel(event).is_some_and(|(own, odds)| own == channel && odds > 0.5),
            Self::Mapped(belief) => belief.rule.channel(event, belief.likeliest()) == channel,
        }
    }

    /// The share of all events that the likeliest account puts on these channels.
    pub(in crate::track) fn share(&self, channels: ChannelSet) -> f64 {
        let per_cycle = |events: usize| events as f64 / CHANNELS as f64;
        match self {
            Self::Pattern(pattern) => per_cycle(pattern.believed().filter(|&own| channels.contains(own)).count()),
            Self::Mapped(belief) if self.is_csa2() => {
                (belief.likeliest() & channels).len() as f64 / belief.likeliest().len() as f64
            }
            Self::Mapped(belief) => {
                let cycle = (0..CHANNELS as i64).map(|event| belief.rule.channel(event, belief.likeliest()));
                per_cycle(cycle.filter(|&own| channels.contains(own)).count())
            }
        }
    }

    /// The channels on which every access can be foretold.
    pub(in crate::track) fn foretellable(&self, listened: ChannelSet) -> ChannelSet {
        match self {
            Self::Pattern(_) => listened,
            Self::Mapped(belief) if self.is_csa2() || belief.certainty >= NO_GUESS => ChannelSet::DATA,
            Self::Mapped(belief) => belief.known,
        }
    }

    /// Whether an access with this probability rests on the prior alone. CSA#1 repeats, so if its first
    /// cycles have not shown whether an unheard channel is used, no amount of listening will.
    pub fn is_guess(&self, channel: Channel, probability: f64) -> bool {
        probability < NO_GUESS && !self.is_csa2() && self.belief().is_some_and(|belief| !belief.known.contains(channel))
    }

    /// The share of events on a listened channel that are heard.
    pub(in crate::track) fn detection(&self) -> f64 {
        match self {
            Self::Pattern(pattern) => pattern.detection(),
            Self::Mapped(belief) => belief.detection,
        }
    }

    pub(in crate::track) fn belief(&self) -> Option<&Belief> {
        match self {
            Self::Pattern(_) => None,
            Self::Mapped(belief) => Some(belief),
        }
    }

    pub(in crate::track) fn is_csa2(&self) -> bool {
        self.belief().is_some_and(|belief| matches!(belief.rule, Rule::Csa2 { .. }))
    }
}
