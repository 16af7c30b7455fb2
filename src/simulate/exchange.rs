//! The packets within a link's events.

use std::time::Duration;

use rand::Rng;
use rand_distr::StandardNormal;

use super::control::EXTENDED_ADVERTISING;
use super::draw::{self, Random};
use super::emission::{AirWindow, Emission, Emissions, Sender, pdu};
use super::impossible;
use super::link::{Epoch, ScheduledEvent, SimulatedLink};
use crate::ble::hopping::{self, Csa2};
use crate::ble::{Channel, Header, INTER_FRAME_SPACE};
use crate::error::Result;
use crate::packet::Role;
use crate::track::LinkKind;

const LLID_EMPTY: u8 = 1;
pub(super) const LLID_DATA: u8 = 2;
const LLID_CONTROL: u8 = 3;
/// A whole, unframed unit of isochronous data.
const LLID_ISOCHRONOUS: u8 = 0;
const NESN: u8 = 0x04;
const SN: u8 = 0x08;
const MORE_DATA: u8 = 0x10;
const CTE_PRESENT: u8 = 0x20;
const CTE_UNIT_MICROS: u128 = 8;

/// An event ends at least this long before the next one.
const EVENT_GAP: Duration = Duration::from_micros(60);
/// An event has one exchange or this many. Both are odd, so the sequence numbers at the start of
/// an event follow from its number alone.
const LONG_EVENT_EXCHANGES: u32 = 3;

/// Everything that `link` sends in `view`.
pub(super) fn emissions(link: &SimulatedLink, view: AirWindow) -> Emissions<'_> {
    let events = link
        .events(view)
        .flat_map(|event| Subevent::all(link, event))
        .filter(move |subevent| view.channels.contains(subevent.channel))
        .flat_map(|subevent| subevent.packets());
    let in_view =
        move |emission: &&Emission| view.channels.iter().any(|channel| channel.frequency_hz() == emission.frequency_hz);
    Box::new(link.set_up.iter().filter(in_view).cloned().chain(events))
}

/// From the start of an exchange to its end, if each packet has this payload.
fn exchange_time(link: &SimulatedLink, epoch: &Epoch, payload_len: usize) -> Duration {
    let packet = epoch.phy.air_time(Header::MIN_LEN + payload_len);
    match link.plan.kind {
        LinkKind::Connection | LinkKind::Cis => packet * 2 + INTER_FRAME_SPACE + tone_time(link, epoch),
        _ => packet,
    }
}

/// The tone and its header byte. LE Coded has neither.
fn tone_time(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    if link.plan.tone.is_zero() || epoch.phy.is_coded() {
        return Duration::ZERO;
    }
    link.plan.tone + epoch.phy.air_time(1) - epoch.phy.air_time(0)
}

fn least_subevent_spacing(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    exchange_time(link, epoch, link.payload_len) + INTER_FRAME_SPACE
}

pub(super) fn subevent_spacing(link: &SimulatedLink, epoch: &Epoch) -> Duration {
    link.plan.subevent_spacing.unwrap_or_else(|| least_subevent_spacing(link, epoch))
}

/// Refuses a link whose events or subevents would run into each other.
pub(super) fn check_fit(link: &SimulatedLink) -> Result<()> {
    for epoch in &link.epochs {
        let (spacing, least) = (subevent_spacing(link, epoch), least_subevent_spacing(link, epoch));
        if spacing < least {
            return Err(impossible(format!("subevents {spacing:?} apart overlap"), format!("allow {least:?}")));
        }
        let needed = match link.plan.kind {
            LinkKind::Connection => exchange_time(link, epoch, 0) + EVENT_GAP,
            _ => spacing * u32::from(link.plan.subevents) * u32::from(link.plan.streams),
        };
        if needed > epoch.interval {
            return Err(impossible(
                format!("an event on {} takes {needed:?}, but the interval is {:?}", epoch.phy, epoch.interval),
                "choose a longer interval, a faster PHY or less to send",
            ));
        }
    }
    Ok(())
}

/// One stay of a link on one channel.
pub(super) struct Subevent<'a> {
    pub link: &'a SimulatedLink,
    event: ScheduledEvent<'a>,
    position: u32,
    pub channel: Channel,
}

impl<'a> Subevent<'a> {
    /// An event without subevents counts as one.
    pub fn all(link: &'a SimulatedLink, event: ScheduledEvent<'a>) -> impl Iterator<Item = Self> + Send {
        let map = event.epoch.map;
        let csa1 = link.hop_increment.map(|hop| hopping::csa1_remap(hopping::csa1_unmapped(event.number, hop), map));
        (0..link.plan.subevents.into())
            .zip(Csa2::new(link.address).subevent_channels(event.number as u16, map))
            .map(move |(position, csa2)| Self { link, event, position, channel: csa1.unwrap_or(csa2) })
    }

    pub fn packets(&self) -> Vec<Emission> {
        let random = &mut self.link.seed.child(self.event.number).random();
        let deviations = random.sample::<f64, _>(StandardNormal);
        let limit_s = EVENT_GAP.as_secs_f64() / 2.0;
        let jitter_s = (deviations * self.link.plan.jitter.as_secs_f64()).clamp(-limit_s, limit_s);
        let pdus = match self.link.plan.kind {
            LinkKind::Connection => self.connection_pdus(random),
            _ => self.stream_pdus(random),
        };
        let start = self.event.anchor + subevent_spacing(self.link, self.event.epoch) * self.position;
        let mut time = start.plus_seconds(jitter_s);
        let turns = pdus.into_iter().zip([Role::Central, Role::Peripheral].into_iter().cycle());
        let send = |(pdu, role)| {
            let emission = self.sender(role).send(time, pdu);
            time = emission.end() + INTER_FRAME_SPACE;
            emission
        };
        // At the shortest intervals, a control PDU leaves no room for its answer.
        let next_event = self.event.anchor + self.event.epoch.interval;
        turns.map(send).take_while(|emission| emission.end() + EVENT_GAP / 2 <= next_event).collect()
    }

    fn sender(&self, role: Role) -> Sender {
        let link = self.link;
        Sender {
            address: link.address,
            crc_init: link.crc_init,
            phy: self.event.epoch.phy,
            channel: self.channel,
            role: matches!(link.plan.kind, LinkKind::Connection | LinkKind::Cis).then_some(role),
            radio: link.radios[usize::from(role == Role::Peripheral)],
        }
    }

    fn stream_pdus(&self, random: &mut Random) -> Vec<Vec<u8>> {
        let mut payload = || draw::bytes(random, self.link.payload_len);
        match self.link.plan.kind {
            LinkKind::Cis => {
                let exchanges = self.event.number * u64::from(self.link.plan.subevents) + u64::from(self.position);
                sequence_flags(exchanges).map(|flags| pdu(LLID_ISOCHRONOUS | flags, &payload())).to_vec()
            }
            LinkKind::Bis => vec![pdu(LLID_ISOCHRONOUS, &payload())],
            _ => vec![extended_advertisement(payload())],
        }
    }

    fn connection_pdus(&self, random: &mut Random) -> Vec<Vec<u8>> {
        let (link, epoch) = (self.link, self.event.epoch);
        let (age, stride) = (link.age(self.event.number), link.stride(epoch));
        let earlier_exchanges = age.div_ceil(stride);
        let room = epoch.interval - EVENT_GAP;
        let fullest = exchange_time(link, epoch, link.plan.payload_len.largest() as usize) + INTER_FRAME_SPACE;
        let announcement = link.announcements.get(&self.event.number);
        let long = random.random_bool(link.plan.busy / 2.0) && fullest * LONG_EVENT_EXCHANGES <= room;
        let exchanges = if long && announcement.is_none() { LONG_EVENT_EXCHANGES } else { 1 };
        let mut pdus = Vec::new();
        for exchange in 0..exchanges {
            let more = if exchange + 1 < exchanges { MORE_DATA } else { 0 };
            let [central, peripheral] = sequence_flags(earlier_exchanges + u64::from(exchange));
            pdus.push(match announcement {
                Some(payload) => pdu(LLID_CONTROL | central, payload),
                None => self.data_pdu(central | more, room, random),
            });
            if !age.is_multiple_of(stride) {
                break;
            }
            pdus.push(self.with_tone(self.data_pdu(peripheral | more, room, random)));
        }
        pdus
    }

    fn data_pdu(&self, flags: u8, room: Duration, random: &mut Random) -> Vec<u8> {
        let plan = &self.link.plan;
        let wanted = if random.random_bool(plan.busy) { plan.payload_len.draw_whole(random) as usize } else { 0 };
        let fitting = (1..=wanted).rev().find(|&len| exchange_time(self.link, self.event.epoch, len) <= room);
        match fitting {
            Some(len) => pdu(LLID_DATA | flags, &draw::bytes(random, len)),
            None => pdu(LLID_EMPTY | flags, &[]),
        }
    }

    fn with_tone(&self, mut pdu: Vec<u8>) -> Vec<u8> {
        if !tone_time(self.link, self.event.epoch).is_zero() {
            pdu[0] |= CTE_PRESENT;
            pdu.insert(Header::MIN_LEN, (self.link.plan.tone.as_micros() / CTE_UNIT_MICROS) as u8);
        }
        pdu
    }
}

/// SN and NESN of the central and the peripheral, after this many complete exchanges.
fn sequence_flags(exchanges: u64) -> [u8; 2] {
    if exchanges.is_multiple_of(2) { [0, NESN] } else { [SN | NESN, SN] }
}

/// An extended advertising PDU whose payload opens with an empty extended header.
pub(super) fn extended_advertisement(mut payload: Vec<u8>) -> Vec<u8> {
    if let Some(header_len) = payload.first_mut() {
        *header_len = 0;
    }
    pdu(EXTENDED_ADVERTISING, &payload)
}
