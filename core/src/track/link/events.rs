//! Grouping a link's packets into events, and what is learned from whole events.

use std::time::Duration;

use super::headers::{HeaderStatistics, is_damaged};
use super::open_event::OpenEvent;
use crate::ble::{ChannelSet, Header, Phy};
use crate::packet::Packet;
use crate::time::Time;
use crate::track::lengths::{EventLengths, HeardLengths, updated_phys};
use crate::track::sighting::Sighting;

pub(super) struct EventReader {
    pub headers: HeaderStatistics,
    /// How many events, or subevents, were heard.
    pub count: u64,
    /// Of the central and of the peripheral.
    pub phys: [Phy; 2],
    open: Option<OpenEvent>,
    /// Whether the open event began with a packet that may be damaged.
    is_suspect: bool,
    /// The slowest PHYs that it has used, and how often it has changed either.
    slowest_phys: [Phy; 2],
    phy_changes: u32,
    lengths: EventLengths,
    longest_sound: Duration,
}

impl EventReader {
    pub fn new(phy: Phy) -> Self {
        Self {
            headers: HeaderStatistics::default(),
            count: 0,
            phys: [phy; 2],
            open: None,
            is_suspect: false,
            slowest_phys: [Phy::Le1M; 2],
            phy_changes: 0,
            lengths: EventLengths::default(),
            longest_sound: Duration::ZERO,
        }
    }

    /// Adds the packet to the open event if it belongs there, and then says whether it answers the first. An answer
    /// tells more of the first packet, whose sighting is the `last`.
    pub fn continue_event(&mut self, packet: &Packet, last: Option<&mut Sighting>) -> Option<bool> {
        if !is_damaged(packet) {
            self.longest_sound = self.longest_sound.max(packet.air_time());
        }
        let event = self.open.as_mut().filter(|event| event.takes(packet, &self.headers))?;
        let pause = packet.time.seconds_since(event.end);
        let is_answer = event.packets == 1 && !self.is_suspect && self.headers.note_second(&event.first, packet, pause);
        event.add(packet, is_damaged(packet), self.longest_sound);
        if is_answer {
            let from_central = self.headers.central_probability(&event.first);
            if let Some(sighting) = last.filter(|sighting| sighting.time == event.first.time) {
                sighting.set_central_probability(from_central);
            }
            if from_central >= 0.5 && !is_damaged(packet) {
                self.change_phys([None, Some(packet.phy)]);
            }
        }
        Some(is_answer)
    }

    /// Ends the open event, whose length then counts.
    pub fn close_event(&mut self) {
        if let Some(event) = self.open.take() {
            self.lengths.push(event.length());
        }
    }

    /// Forgets the open event, whose end was not heard.
    pub fn drop_event(&mut self) {
        self.open = None;
    }

    /// Opens an event with this packet. The channels `listened` were heard since the sighting before.
    pub fn open_event(&mut self, packet: &Packet, listened: ChannelSet) -> Sighting {
        self.count += 1;
        self.headers.note_opening(packet);
        self.is_suspect = self.headers.is_suspect(packet);
        self.open = Some(OpenEvent::new(packet, self.is_suspect, self.longest_sound));
        let from_central = self.headers.central_probability(packet);
        let central_phy = if from_central < 0.5 && self.phys[0] != self.phys[1] { self.phys[0] } else { packet.phy };
        let opening = central_phy.air_time(Header::MIN_LEN + usize::from(self.headers.opening_len()));
        let mut sighting = Sighting::new(packet, opening + self.headers.frame_space(), listened);
        sighting.is_damaged = self.is_suspect;
        sighting.set_central_probability(from_central);
        sighting
    }

    /// Takes the open event's anchor, and the time when the next event or subevent may begin.
    pub fn place_event(&mut self, start: Time, limit: Time) {
        if let Some(event) = &mut self.open {
            (event.start, event.limit) = (start, limit);
        }
    }

    /// Says whether that is a change. LE Coded may change its coding with every packet, which is none.
    pub fn change_phys(&mut self, update: [Option<Phy>; 2]) -> bool {
        let (old, new) = (self.phys, updated_phys(self.phys, update));
        let is_change = old.iter().zip(new).any(|(&old, new)| old != new && !(old.is_coded() && new.is_coded()));
        if is_change {
            self.lengths.convert(old, new);
            let air_time = |phy: &Phy| phy.air_time(Header::MIN_LEN);
            self.slowest_phys = [0, 1].map(|side| std::cmp::max_by_key(self.slowest_phys[side], old[side], air_time));
            self.phy_changes += u32::from(old[0] != new[0]);
        }
        self.phys = new;
        is_change
    }

    /// The lengths so far, with the open event's, of a link that has been heard for so many seconds.
    pub fn lengths(&self, watched_s: f64) -> HeardLengths {
        let mut lengths = self.lengths.clone();
        self.open.iter().for_each(|event| lengths.push(event.length()));
        let phy_hazard = f64::from(self.phy_changes) / watched_s.max(1.0);
        HeardLengths { lengths, phys: self.phys, slowest_phys: self.slowest_phys, phy_hazard }
    }

    pub fn forget_lengths(&mut self) {
        self.lengths = EventLengths::default();
    }

    pub fn is_answered(&self) -> bool {
        self.headers.is_answered(self.count)
    }
}
