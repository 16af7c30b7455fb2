//! The links that are held, within limits, and which of them are worth reporting.

use std::collections::HashMap;

use super::link::Link;
use super::receiver_state::ReceiverState;
use super::tuning::{MAX_LINKS, MISREAD_RATIO, STANDING_HALVES_S};
use crate::ble::AccessAddress;
use crate::eviction::surplus;
use crate::packet::Packet;
use crate::time::Time;

struct LinkEntry {
    link: Link,
    /// The most heard address that differs from this one by one bit.
    twin: Option<AccessAddress>,
    /// Its packets have turned out to speak for another link.
    is_disowned: bool,
}

#[derive(Default)]
pub(super) struct LinkTable {
    /// In order of first appearance.
    entries: Vec<LinkEntry>,
    places: HashMap<AccessAddress, usize>,
    /// How many more may be added before the limits are checked.
    room: usize,
    has_warned: [bool; 2],
}

impl LinkTable {
    /// The link that sent this packet.
    pub fn sender(&mut self, packet: &Packet, receiver: &mut ReceiverState) -> &mut Link {
        let place = self.places.get(&packet.access_address).copied().unwrap_or_else(|| self.add(packet, receiver));
        &mut self.entries[place].link
    }

    pub fn get(&self, address: AccessAddress) -> Option<&Link> {
        Some(&self.entries[*self.places.get(&address)?].link)
    }

    pub fn get_mut(&mut self, address: AccessAddress) -> Option<&mut Link> {
        Some(&mut self.entries[*self.places.get(&address)?].link)
    }

    /// Stops reporting this address as a link.
    pub fn disown(&mut self, address: AccessAddress) {
        self.places.get(&address).into_iter().for_each(|&place| self.entries[place].is_disowned = true);
    }

    fn add(&mut self, packet: &Packet, receiver: &mut ReceiverState) -> usize {
        if self.room == 0 {
            self.make_room(packet.time, receiver);
        }
        self.room -= 1;
        let address = packet.access_address;
        let neighbours = (0..u32::BITS).map(|bit| AccessAddress::new(address.value() ^ 1 << bit));
        let twins: Vec<usize> = neighbours.filter_map(|neighbour| self.places.get(&neighbour).copied()).collect();
        twins.iter().for_each(|&twin| _ = self.entries[twin].twin.get_or_insert(address));
        let twin = twins.iter().map(|&twin| &self.entries[twin].link).max_by_key(|link| link.packets);
        self.entries.push(LinkEntry {
            link: Link::new(packet),
            twin: twin.map(|link| link.address),
            is_disowned: false,
        });
        self.places.insert(address, self.entries.len() - 1);
        self.entries.len() - 1
    }

    /// Sheds the least credible quarter of a group that is nearly full.
    fn make_room(&mut self, now: Time, receiver: &mut ReceiverState) {
        const BATCH: usize = MAX_LINKS / 8;

        self.room = BATCH;
        let mut is_shed = vec![false; self.entries.len()];
        for was_locked in [false, true] {
            let standing = |link: &Link| {
                let weight = if was_locked { 1.0 } else { link.packets as f64 };
                weight / (1.0 + now.seconds_since(link.last_heard).max(0.0) / STANDING_HALVES_S)
            };
            let group = self.iter().enumerate().filter(|(_, link)| link.locked_at.is_some() == was_locked);
            let ranked: Vec<(usize, f64)> = group.map(|(place, link)| (place, standing(link))).collect();
            if ranked.len() + BATCH > MAX_LINKS {
                surplus(ranked, MAX_LINKS - 2 * BATCH).into_iter().for_each(|place| is_shed[place] = true);
                self.warn(was_locked);
            }
        }
        if is_shed.contains(&true) {
            let mut is_shed = is_shed.into_iter();
            self.entries
                .extract_if(.., |_| is_shed.next() == Some(true))
                .for_each(|entry| entry.link.release(receiver));
            self.places = self.iter().enumerate().map(|(place, link)| (link.address, place)).collect();
        }
    }

    fn warn(&mut self, was_locked: bool) {
        if !std::mem::replace(&mut self.has_warned[usize::from(was_locked)], true) {
            let (what, which) =
                if was_locked { ("connections", "longest silent") } else { ("unconfirmed addresses", "least heard") };
            log::warn!("at most {MAX_LINKS} {what} are held, so the {which} are being forgotten");
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Link> {
        self.entries.iter().map(|entry| &entry.link)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Link> {
        self.entries.iter_mut().map(|entry| &mut entry.link)
    }

    /// The links that are believed to exist.
    pub fn credible(&mut self, receiver: &ReceiverState) -> impl Iterator<Item = &mut Link> {
        let is_real =
            |entry: &LinkEntry| entry.link.is_credible() && !entry.is_disowned && !self.is_misread(entry, receiver);
        let verdicts: Vec<bool> = self.entries.iter().map(is_real).collect();
        self.iter_mut().zip(verdicts).filter_map(|(link, is_real)| is_real.then_some(link))
    }

    fn is_misread(&self, LinkEntry { link, twin, .. }: &LinkEntry, receiver: &ReceiverState) -> bool {
        let Some(twin) = twin.and_then(|twin| self.get(twin)) else { return false };
        let interval = |link: &Link| link.lock().map(|lock| lock.nominal(receiver).interval);
        twin.packets >= MISREAD_RATIO * link.packets && (link.locked_at.is_none() || interval(link) == interval(twin))
    }
}
