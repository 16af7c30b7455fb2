//! Channels for link type 251, which names none. A sniffer follows a connection by its set-up and
//! its updates, so the same PDUs tell where it was listening.

use std::collections::HashMap;
use std::time::Duration;

use crate::ble::control::{Control, Setup, SetupKind, UNIT, Window};
use crate::ble::hopping::{Csa2, csa1_remap, csa1_unmapped};
use crate::ble::{AccessAddress, Channel, ChannelSet, CrcInit, INTER_FRAME_SPACE};
use crate::eviction::evict;
use crate::packet::Packet;
use crate::time::Time;

/// Nothing tells on which channel an advertisement was heard.
pub(super) const ADVERTISING_CHANNEL: Channel = Channel::new(37).expect("an advertising channel");

/// Beyond this many, the connection that has been silent longest is forgotten.
const MAX_LINKS: usize = 256;

/// An instant that is more events ahead is taken for ciphertext.
const FURTHEST_INSTANT: u16 = 1024;

const ADV_IND: u8 = 0;
const ADV_DIRECT_IND: u8 = 1;
const AUX_CONNECT_RSP: u8 = 8;
const CHANNEL_SELECTION_BIT: u8 = 0x20;

/// Where the advertiser's address lies in its own PDUs, and in a request to it.
const OWN_ADDRESS: std::ops::Range<usize> = 2..8;
const CALLED_ADDRESS: std::ops::Range<usize> = 8..14;

struct SniffedLink {
    crc_init: CrcInit,
    /// Without one it uses CSA#2.
    hop_increment: Option<u8>,
    map: ChannelSet,
    interval: Duration,
    event: u64,
    /// The event starts here, or up to `window` later.
    anchor: Time,
    window: Duration,
    last_end: Time,
    /// Each with the event at which it takes effect.
    next_timing: Option<(u64, Window, Duration)>,
    next_map: Option<(u64, ChannelSet)>,
}

impl SniffedLink {
    /// How many events after the present one a packet at `time` falls.
    fn events_until(&self, time: Time) -> u64 {
        let is_answer = self.window.is_zero() && time < self.last_end + 2 * INTER_FRAME_SPACE;
        let slack = if is_answer { INTER_FRAME_SPACE } else { self.interval.saturating_sub(self.window) / 4 };
        ((time + slack).seconds_since(self.anchor) / self.interval.as_secs_f64()) as u64
    }

    fn advance_to(&mut self, time: Time) {
        let reached = self.event.saturating_add(self.events_until(time));
        if let Some((instant, window, interval)) = self.next_timing.take_if(|(instant, ..)| *instant <= reached) {
            self.anchor = self.anchor + self.interval * (instant - self.event) as u32 + window.offset;
            (self.event, self.window, self.interval) = (instant, window.size, interval);
        }
        let passed = self.events_until(time);
        if passed > 0 || !self.window.is_zero() {
            (self.event, self.anchor, self.window) = (self.event.saturating_add(passed), time, Duration::ZERO);
        }
        if let Some((_, map)) = self.next_map.take_if(|(instant, _)| *instant <= self.event) {
            self.map = map;
        }
    }

    fn follow(&mut self, packet: &Packet) -> Channel {
        self.advance_to(packet.time);
        self.last_end = packet.end();
        let event_of = |instant: u16| {
            let ahead = instant.wrapping_sub(self.event as u16);
            (1..=FURTHEST_INSTANT).contains(&ahead).then(|| self.event.saturating_add(ahead.into()))
        };
        let header = packet.header().filter(|_| is_intact(packet, self.crc_init));
        match header.and_then(|header| Control::parse(header, &packet.pdu)) {
            Some(Control::Update { window, interval, instant, .. }) => {
                self.next_timing = event_of(instant).map(|event| (event, window, interval)).or(self.next_timing);
            }
            Some(Control::ChannelMap { map, instant }) => {
                self.next_map = event_of(instant).map(|event| (event, map)).or(self.next_map);
            }
            _ => {}
        }
        match self.hop_increment {
            Some(hop_increment) => csa1_remap(csa1_unmapped(self.event, hop_increment), self.map),
            None => Csa2::new(packet.access_address).channel(self.event as u16, self.map),
        }
    }
}

fn is_intact(packet: &Packet, crc_init: CrcInit) -> bool {
    packet.crc_bytes.is_none_or(|crc| crc == crc_init.crc(&packet.pdu))
}

#[derive(Default)]
pub(super) struct ChannelInference {
    links: HashMap<AccessAddress, SniffedLink>,
    latest_link: Option<AccessAddress>,
    /// The last advertiser to invite connections, if it knows only CSA#1.
    csa1_advertiser: Option<Vec<u8>>,
}

impl ChannelInference {
    /// `None` for a link whose set-up was not heard.
    pub fn channel_of(&mut self, packet: &Packet) -> Option<Channel> {
        if !packet.access_address.is_advertising() {
            return Some(self.links.get_mut(&packet.access_address)?.follow(packet));
        }
        if is_intact(packet, CrcInit::ADVERTISING) {
            self.overhear(packet);
        }
        Some(ADVERTISING_CHANNEL)
    }

    fn overhear(&mut self, packet: &Packet) -> Option<()> {
        let header = packet.header()?;
        match header.advertising_type() {
            ADV_IND | ADV_DIRECT_IND => {
                let address = packet.pdu.get(OWN_ADDRESS).filter(|_| header.flags & CHANNEL_SELECTION_BIT == 0);
                self.csa1_advertiser = address.map(<[u8]>::to_vec);
            }
            // Only this answer shows that the request was an auxiliary one.
            AUX_CONNECT_RSP => {
                let link = self.links.get_mut(&self.latest_link.take()?)?;
                (link.hop_increment, link.anchor) = (None, link.anchor + UNIT);
            }
            _ => self.set_up(packet, Setup::parse(&packet.pdu, ADVERTISING_CHANNEL, packet.phy)?),
        }
        Some(())
    }

    fn set_up(&mut self, packet: &Packet, setup: Setup) {
        let is_periodic = setup.kind != SetupKind::Connection;
        evict(&mut self.links, MAX_LINKS - 1, |link| link.last_end);
        let uses_csa2 = setup.allows_csa2 && self.csa1_advertiser.as_deref() != packet.pdu.get(CALLED_ADDRESS);
        let link = SniffedLink {
            crc_init: setup.crc_init,
            hop_increment: setup.hop_increment.filter(|_| !uses_csa2),
            map: setup.map,
            interval: setup.interval,
            event: setup.counter.into(),
            anchor: packet.time + setup.window.offset,
            window: setup.window.size,
            last_end: packet.end(),
            next_timing: None,
            next_map: None,
        };
        // SyncInfo is repeated, and a train that is already followed is better known.
        if !(is_periodic && self.links.contains_key(&setup.address)) {
            self.links.insert(setup.address, link);
        }
        self.latest_link = Some(setup.address).filter(|_| !is_periodic);
    }
}
