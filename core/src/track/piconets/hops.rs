//! The recent hops on which a piconet was heard.

use std::collections::VecDeque;
use std::time::Duration;

use crate::classic::{ClassicChannel, ClassicChannelSet, SLOT};

/// About 15 s of a call in a 20 MHz view.
const HOPS_KEPT: usize = 512;

/// One stay on a channel: a packet and, under adaptive hopping, the reply to it.
#[derive(Clone, Copy)]
pub(crate) struct PiconetHop {
    /// On the piconet's [grid](super::slots).
    pub slot: i64,
    pub channel: ClassicChannel,
    /// To the end of its last packet.
    pub duration: Duration,
    pub has_reply: bool,
}

#[derive(Default)]
pub(super) struct HopLog(VecDeque<PiconetHop>);

impl HopLog {
    /// Takes a packet, and gives its hop unless it is the reply in the one before.
    pub fn add(&mut self, slot: i64, channel: ClassicChannel, duration: Duration) -> Option<PiconetHop> {
        if let Some(last) = self.0.back_mut()
            && !last.has_reply
            && last.channel == channel
            && let lag @ (1 | 3 | 5) = slot - last.slot
        {
            (last.duration, last.has_reply) = (SLOT * lag as u32 + duration, true);
            return None;
        }
        if self.0.len() == HOPS_KEPT {
            self.0.pop_front();
        }
        self.0.push_back(PiconetHop { slot, channel, duration, has_reply: false });
        self.last()
    }

    pub fn last(&self) -> Option<PiconetHop> {
        self.0.back().copied()
    }

    /// The latest `most` of those from `slot` on, oldest first.
    pub fn since(&self, slot: i64, most: usize) -> Vec<PiconetHop> {
        let first = self.0.partition_point(|hop| hop.slot < slot).max(self.0.len().saturating_sub(most));
        self.0.range(first..).copied().collect()
    }

    /// The channels on which it is known to be strong enough to hear.
    pub fn audible(&self) -> ClassicChannelSet {
        self.0.iter().map(|hop| hop.channel).collect()
    }
}
