//! Bluetooth Classic piconets, and the inquiry and paging that are none.

use std::time::Duration;

use rand::Rng;
use rand::seq::IteratorRandom;

use super::draw::{self, Draw, Random, Seed};
use super::emission::{AirWindow, Content, Emission, Emissions, Radio, RadioPlan};
use crate::ble::frame;
use crate::classic::{
    ACCESS_CODE_BITS, BasebandHeader, CODED_HEADER_BITS, ClassicChannel, ClassicChannelSet, HopKernel, Lap,
    PiconetClock, SLOT,
};
use crate::time::Time;

/// The access code and the header, and the access code alone without its trailer, in microseconds.
const HEADING: u64 = (ACCESS_CODE_BITS + CODED_HEADER_BITS) as u64;
const ID_PACKET: u64 = ACCESS_CODE_BITS as u64 - 4;
const EDR_GUARD: Duration = Duration::from_micros(5);
const GENERAL_INQUIRY: Lap = Lap::new(0x9e_8b33);

/// A packet's TYPE, and its length in microseconds.
type PacketShape = (u8, u64);
const NULL: PacketShape = (0, HEADING);
const POLL: PacketShape = (1, HEADING);
const HV3: PacketShape = (7, 366);
const EDR_EV3: PacketShape = (6, 392);
const DH5: PacketShape = (15, 2870);
const EDR_DH5: PacketShape = (14, 2878);

/// What a piconet carries.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum PiconetTraffic {
    /// A packet of one slot each way, at each interval.
    Call,
    /// Packets of five slots from the central, in any free pair of slots, each answered by a NULL.
    Music,
    /// A POLL and a NULL at each interval.
    Sniff,
    /// ID packets with the general inquiry access code, or with the address.
    Inquiry,
    Paging,
}

/// How a piconet hops.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum AfhPlan {
    Basic,
    Exactly(ClassicChannelSet),
    /// This many channels: all but one block of neighbours.
    Used(Draw),
    /// Not at all: it has ended.
    Silent,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PiconetPlan {
    pub traffic: PiconetTraffic,
    /// The UAP and the LAP.
    pub address: Option<u32>,
    /// Of a call or of sniff anchors, in pairs of slots.
    pub interval_pairs: u32,
    /// The probability that music starts a packet in a free pair of slots; below one.
    pub busy: f64,
    pub is_edr: bool,
    pub clock_ppm: Draw,
    /// How it hops from each time on, in order. The first is its start.
    pub epochs: Vec<(Time, AfhPlan)>,
    /// The central's and the peripheral's.
    pub radios: [RadioPlan; 2],
}

impl PiconetPlan {
    /// A typical piconet with this traffic.
    pub fn carrying(traffic: PiconetTraffic) -> Self {
        let radio = RadioPlan {
            level_db: Draw::Between(25.0, 35.0),
            offset_hz: Draw::within(60e3),
            index: Draw::Between(0.28, 0.35),
            ..RadioPlan::default()
        };
        Self {
            traffic,
            address: None,
            interval_pairs: if traffic == PiconetTraffic::Sniff { 90 } else { 6 },
            busy: 0.2,
            is_edr: true,
            clock_ppm: Draw::within(20.0),
            epochs: vec![(Time::ZERO, AfhPlan::Used(Draw::OneOf(vec![79.0, 67.0, 57.0])))],
            radios: [radio.clone(), radio],
        }
    }
}

/// One packet of a piconet.
pub(super) struct PiconetPacket {
    pub time: Time,
    pub duration: Duration,
    pub channel: ClassicChannel,
    slot: u64,
    packet_type: u8,
    is_reply: bool,
}

#[derive(Clone, Debug)]
pub(super) struct SimulatedPiconet {
    pub plan: PiconetPlan,
    seed: Seed,
    address: u32,
    /// Slot 0 starts at `first`, with the clock at `first_clock`.
    first: Time,
    first_clock: i64,
    slot_s: f64,
    /// With every map drawn.
    epochs: Vec<(Time, AfhPlan)>,
    radios: [Radio; 2],
}

impl SimulatedPiconet {
    pub fn draw(plan: &PiconetPlan, seed: Seed) -> Self {
        let random = &mut seed.random();
        let start = plan.epochs.first().map_or(Time::ZERO, |(start, _)| *start);
        Self {
            address: plan.address.unwrap_or(random.random()),
            first: start.plus_seconds(random.random_range(0.0..2.0) * SLOT.as_secs_f64()),
            first_clock: 2 * random.random_range(0..PiconetClock::PERIOD / 2),
            slot_s: SLOT.as_secs_f64() / (1.0 + plan.clock_ppm.draw(random) * 1e-6),
            radios: plan.radios.each_ref().map(|radio| radio.draw(random)),
            epochs: plan.epochs.iter().map(|(time, hopping)| (*time, draw_map(hopping, random))).collect(),
            plan: plan.clone(),
            seed,
        }
    }

    pub fn is_piconet(&self) -> bool {
        !matches!(self.plan.traffic, PiconetTraffic::Inquiry | PiconetTraffic::Paging)
    }

    pub fn hopping_at(&self, time: Time) -> &AfhPlan {
        self.epochs.iter().rfind(|(since, _)| *since <= time).map_or(&AfhPlan::Silent, |(_, hopping)| hopping)
    }

    pub fn emissions(&self, view: AirWindow) -> Emissions<'_> {
        if self.is_piconet() {
            return Box::new(self.exchanges(view).flatten().flat_map(|packet| self.send(&packet)));
        }
        let pairs = view.slots(self.first, 2.0 * self.slot_s);
        let live = pairs.filter(|&pair| *self.hopping_at(self.time_of(2 * pair)) != AfhPlan::Silent);
        Box::new(live.flat_map(|pair| [0, 1].map(|half| self.id_packet(pair, half))))
    }

    /// Each packet of the central's with the reply to it.
    pub fn exchanges(&self, view: AirWindow) -> impl Iterator<Item = [PiconetPacket; 2]> + Send {
        let shapes = match (self.plan.traffic, self.plan.is_edr) {
            (PiconetTraffic::Call, true) => [EDR_EV3; 2],
            (PiconetTraffic::Call, false) => [HV3; 2],
            (PiconetTraffic::Music, true) => [EDR_DH5, NULL],
            (PiconetTraffic::Music, false) => [DH5, NULL],
            _ => [POLL, NULL],
        };
        let kernel = HopKernel::new(Lap::new(self.address), self.uap());
        self.opening_pairs(view).filter_map(move |pair| {
            let (central, hopping) = (2 * pair, self.hopping_at(self.time_of(2 * pair)));
            let packet = |slot: u64, (packet_type, micros): PacketShape| {
                let channel = match hopping {
                    AfhPlan::Basic => kernel.basic(self.clock(slot)),
                    AfhPlan::Exactly(map) => kernel.adaptive(self.clock(central), *map),
                    _ => return None,
                };
                let (time, duration) = (self.time_of(slot), Duration::from_micros(micros));
                Some(PiconetPacket { time, duration, channel, slot, packet_type, is_reply: slot != central })
            };
            Some([
                packet(central, shapes[0])?,
                packet(central + shapes[0].1.div_ceil(SLOT.as_micros() as u64), shapes[1])?,
            ])
        })
    }

    /// The pairs of slots in which the central starts a packet.
    fn opening_pairs(&self, view: AirWindow) -> Box<dyn Iterator<Item = u64> + Send + '_> {
        if self.plan.traffic != PiconetTraffic::Music {
            let interval = u64::from(self.plan.interval_pairs);
            return Box::new(
                view.slots(self.first, 2.0 * self.slot_s * interval as f64).map(move |count| count * interval),
            );
        }
        /// The pairs that a packet of five slots and its reply fill.
        const FILLED: u64 = 3;
        let wants = |pair: u64| self.seed.named("music").child(pair).random().random_bool(self.plan.busy);
        let pairs = view.slots(self.first, 2.0 * self.slot_s);
        // After two pairs that wanted no packet, the next is free whatever came before.
        let is_free = |&pair: &u64| (pair.saturating_sub(FILLED - 1)..pair).all(|earlier| !wants(earlier));
        let mut free_from = (0..=pairs.start.saturating_sub(FILLED)).rfind(is_free).unwrap_or(0);
        Box::new((free_from..pairs.end).filter(move |&pair| {
            let starts = pair >= free_from && wants(pair);
            free_from = if starts { pair + FILLED } else { free_from };
            starts
        }))
    }

    /// Its GFSK, and its EDR payload if it has one.
    fn send(&self, packet: &PiconetPacket) -> Vec<Emission> {
        let (seed, micros) = (self.seed.child(packet.slot), packet.duration.as_micros() as u64);
        let random = &mut seed.random();
        let header = BasebandHeader::new(1, packet.packet_type, random.random::<u8>() | 1);
        let coded = header.whiten(self.uap(), self.clock(packet.slot)).coded();
        let heading = Lap::new(self.address).access_code() | u128::from(coded) << ACCESS_CODE_BITS;
        let is_edr = self.plan.is_edr && micros > HEADING;
        let payload = draw::bytes(random, if is_edr { 0 } else { (micros - HEADING) as usize / 8 });
        let symbols = bits(heading, HEADING).chain(frame::bits(&payload)).collect();
        let gfsk = self.gfsk(packet.time, packet.channel, symbols, usize::from(packet.is_reply), seed);
        let (time, duration) = (gfsk.end() + EDR_GUARD, packet.duration.saturating_sub(gfsk.duration + EDR_GUARD));
        let dpsk = is_edr.then(|| Emission { time, duration, content: Content::Dpsk, ..gfsk.clone() });
        std::iter::once(gfsk).chain(dpsk).collect()
    }

    /// One of the two in an even slot. They walk over 16 channels every 10 ms, as the specification's trains do, but
    /// not in its order.
    fn id_packet(&self, pair: u64, half: u64) -> Emission {
        let lap = if self.plan.traffic == PiconetTraffic::Inquiry { GENERAL_INQUIRY } else { Lap::new(self.address) };
        let place = (self.address as u64 + 5 * ((2 * pair + half) % 16)) as usize % ClassicChannel::COUNT;
        let channel = ClassicChannel::all().nth(place).expect("it is below the count");
        let time = self.time_of(2 * pair) + SLOT / 2 * half as u32;
        self.gfsk(time, channel, bits(lap.access_code(), ID_PACKET).collect(), 0, self.seed.child(2 * pair + half))
    }

    fn gfsk(&self, time: Time, channel: ClassicChannel, symbols: Vec<u8>, sender: usize, seed: Seed) -> Emission {
        Emission {
            time,
            duration: Duration::from_micros(symbols.len() as u64),
            frequency_hz: channel.frequency_hz(),
            width_hz: Emission::GFSK_WIDTH_HZ,
            radio: self.radios[sender],
            seed: seed.named("phase"),
            content: Content::Bits(symbols),
        }
    }

    fn uap(&self) -> u8 {
        (self.address >> 24) as u8
    }

    fn clock(&self, slot: u64) -> PiconetClock {
        PiconetClock::from_slots(self.first_clock + slot as i64)
    }

    fn time_of(&self, slot: u64) -> Time {
        self.first.plus_seconds(slot as f64 * self.slot_s)
    }
}

fn bits(word: u128, count: u64) -> impl Iterator<Item = u8> {
    (0..count).map(move |bit| (word >> bit & 1) as u8)
}

fn draw_map(hopping: &AfhPlan, random: &mut Random) -> AfhPlan {
    let AfhPlan::Used(count) = hopping else { return hopping.clone() };
    let used = count.draw_whole(random) as usize;
    let first_unused = (0..=used).choose(random).unwrap_or(0);
    let unused = first_unused..first_unused + ClassicChannel::COUNT - used;
    AfhPlan::Exactly(ClassicChannel::all().filter(|channel| !unused.contains(&channel.index())).collect())
}
