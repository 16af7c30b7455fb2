//! The response slots of periodic advertising with responses (PAwR, Core Vol 6 Part B 4.4.2.12.2).
//!
//! A response has its own access address and keeps the channel of its subevent. Each slot belongs to a device, so
//! the share of events that use it is counted for each slot, with exponential forgetting.

use std::time::Duration;

use super::tuning::{MAX_RESPONSE_SLOTS, RESPONSE_MEMORY, SAME_SLOT_S};
use crate::ble::AccessAddress;

#[derive(Clone, Copy, Debug)]
pub(crate) struct ResponseSlot {
    pub subevent: usize,
    /// From the start of the subevent, in seconds.
    pub delay: f64,
    pub duration: Duration,
    count: f64,
    last_event: i64,
}

#[derive(Clone, Debug)]
pub(crate) struct Responses {
    pub address: AccessAddress,
    /// In order of time.
    slots: Vec<ResponseSlot>,
    first_event: i64,
}

impl Responses {
    pub(super) fn new(address: AccessAddress, first_event: i64) -> Self {
        Self { address, slots: Vec::new(), first_event }
    }

    /// Takes a response, where `listened` is the share of subevents that fall on a channel listened to.
    pub(super) fn note(&mut self, event: i64, subevent: usize, delay: f64, duration: Duration, listened: f64) {
        let place = self.slots.partition_point(|slot| (slot.subevent, slot.delay) < (subevent, delay - SAME_SLOT_S));
        match self.slots.get_mut(place).filter(|slot| slot.subevent == subevent && slot.delay < delay + SAME_SLOT_S) {
            Some(slot) => {
                slot.count = slot.count * decay(event - slot.last_event, listened) + 1.0;
                slot.delay += (delay - slot.delay) / slot.count;
                (slot.duration, slot.last_event) = (slot.duration.max(duration), event);
            }
            None => self.slots.insert(place, ResponseSlot { subevent, delay, duration, count: 1.0, last_event: event }),
        }
        if self.slots.len() > MAX_RESPONSE_SLOTS {
            let merits = self.slots.iter().map(|slot| slot.count * decay(event - slot.last_event, listened));
            for place in crate::eviction::surplus(merits.enumerate(), MAX_RESPONSE_SLOTS) {
                self.slots.remove(place);
            }
        }
    }

    /// Each slot that has been used, with the share of events that use it, judged at event `now`.
    pub(super) fn shares(&self, now: i64, listened: f64) -> Vec<(ResponseSlot, f64)> {
        // One event more than were seen, so that a first response is no certainty.
        let chances = RESPONSE_MEMORY * (1.0 - decay(now - self.first_event, listened)) + 1.0;
        let share = |slot: &ResponseSlot| (slot.count * decay(now - slot.last_event, listened) / chances).min(1.0);
        self.slots.iter().map(|slot| (*slot, share(slot))).collect()
    }
}

fn decay(events: i64, listened: f64) -> f64 {
    (-(events.max(0) as f64) * listened / RESPONSE_MEMORY).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn beyond_the_limit_the_least_used_slots_make_way() {
        let mut responses = Responses::new(AccessAddress::new(0x481a_d7d7), 0);
        for event in 0..3 * MAX_RESPONSE_SLOTS {
            responses.note(event as i64, 0, 1e-3, Duration::ZERO, 1.0);
            responses.note(event as i64, 1, event as f64 * 1e-3, Duration::ZERO, 1.0);
        }
        let shares = responses.shares(3 * MAX_RESPONSE_SLOTS as i64, 1.0);
        assert_eq!((shares.len(), shares[0].0.subevent), (MAX_RESPONSE_SLOTS, 0));
        assert!(shares[0].1 > 0.9);
    }
}
