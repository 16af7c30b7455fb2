//! One account of a piconet's hops: a UAP and a clock, with the map that they imply.

use super::headers::HeaderKey;
use super::hops::PiconetHop;
use super::map::{AfhPosterior, UseProbabilities};
use crate::classic::{BasicHop, HopKernel, Lap, PiconetClock};

/// Where the peripheral replies.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ReplyRule {
    /// Basic hopping: on its own slot's channel.
    OwnChannel,
    /// Adaptive hopping: on the channel of the central's packet, which usually began this many slots before.
    SameChannel(i64),
}

impl ReplyRule {
    pub const ALL: [Self; 4] = [Self::OwnChannel, Self::SameChannel(5), Self::SameChannel(3), Self::SameChannel(1)];

    /// The clock that picks the channel of a packet that starts at `clock`.
    pub fn hop_clock(self, clock: PiconetClock) -> PiconetClock {
        match self {
            Self::SameChannel(lag) if clock.is_odd() => clock.plus(-lag),
            _ => clock,
        }
    }
}

/// Whether enough of `hops` are the central's, by `clock` at slot 0, to do without the peripheral's. A reply that is
/// heard alone does not show how long the packet before it was, which adaptive hopping depends on.
pub(super) fn central_suffices(clock: PiconetClock, hops: &[PiconetHop]) -> bool {
    3 * hops.iter().filter(|hop| !clock.plus(hop.slot).is_odd()).count() >= hops.len()
}

pub(super) struct ClockHypothesis {
    /// Here all 27 bits of the clock count.
    pub key: HeaderKey,
    kernel: HopKernel,
    pub replies: ReplyRule,
    relies_on_replies: bool,
    pub map: AfhPosterior,
}

impl ClockHypothesis {
    pub fn fit(lap: Lap, key: HeaderKey, hops: &[PiconetHop], former_map: Option<&UseProbabilities>) -> Self {
        let kernel = HopKernel::new(lap, key.uap);
        let basic_hop = |rule: ReplyRule, hop: &PiconetHop| kernel.basic_hop(rule.hop_clock(key.clock.plus(hop.slot)));
        let is_reply = |hop: &PiconetHop| key.clock.plus(hop.slot).is_odd();
        let explained = |&rule: &ReplyRule| {
            let is_paired = |hop: &PiconetHop| hop.has_reply && rule != ReplyRule::OwnChannel;
            let is_on_its_hop = |hop: &PiconetHop| is_reply(hop) && basic_hop(rule, hop).channel() == hop.channel;
            hops.iter().filter(|hop| is_paired(hop) || is_on_its_hop(hop)).count()
        };
        let replies = ReplyRule::ALL.into_iter().max_by_key(explained).unwrap_or(ReplyRule::OwnChannel);
        let relies_on_replies = replies == ReplyRule::OwnChannel || !central_suffices(key.clock, hops);
        let evidence = hops.iter().filter(|hop| relies_on_replies || !is_reply(hop));
        let evidence: Vec<_> = evidence.map(|hop| (basic_hop(replies, hop), hop.channel)).collect();
        Self { key, kernel, replies, relies_on_replies, map: AfhPosterior::fit(&evidence, former_map) }
    }

    /// The hop that a packet in `slot` would be on.
    pub fn hop(&self, slot: i64) -> BasicHop {
        self.kernel.basic_hop(self.replies.hop_clock(self.key.clock.plus(slot)))
    }

    /// Whether a hop in `slot` is a test of it.
    pub fn is_tested_by(&self, slot: i64) -> bool {
        self.relies_on_replies || !self.key.clock.plus(slot).is_odd()
    }
}
