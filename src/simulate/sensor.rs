//! A listener: which part of a scene it hears, on what clock, and with what faults.

use std::collections::VecDeque;
use std::time::Duration;

use rand::Rng;
use rand_distr::StandardNormal;

use super::background::LONGEST_BURST;
use super::clock::SensorClock;
use super::draw::{Random, Seed};
use super::emission::{AirWindow, Content, Emission};
use super::export::ExportFaults;
use super::scene::Scene;
use crate::ble::{Channel, ChannelSet, whitening};
use crate::burst::Burst;
use crate::observation::Observation;
use crate::packet::{CrcStatus, Packet};
use crate::time::Time;

/// How far from its own channel an Ubertooth has been seen to pick up packets.
const LEAK_DISTANCE_HZ: f64 = 8e6;

/// The faults of a sensor that gives packets or bits.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Faults {
    /// The probability that a packet is missed.
    pub loss: f64,
    /// The probability that a bit is wrong.
    pub bit_errors: f64,
    /// The probability that a packet 8 MHz away is heard, garbled, on the sensor's own channel.
    pub leak: f64,
    /// The standard deviation of each timestamp.
    pub jitter: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sensor {
    pub channels: ChannelSet,
    /// On its own clock.
    pub duration: Duration,
    pub clock: SensorClock,
    /// How much more noise it has than the levels of the scene assume.
    pub noise_db: f64,
    pub faults: Faults,
    pub export: ExportFaults,
}

/// A packet as it truly was.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sent {
    pub packet: Packet,
    /// Whether it lies whole in the recording, with no other burst on or next to its channel.
    pub clear: bool,
}

impl Sensor {
    /// A faultless sensor on the scene's own clock.
    pub fn new(channels: ChannelSet, duration: Duration) -> Self {
        Self {
            channels,
            duration,
            clock: SensorClock::default(),
            noise_db: 0.0,
            faults: Faults::default(),
            export: ExportFaults::default(),
        }
    }

    /// What its clock reads when it stops.
    pub fn end(&self) -> Time {
        self.clock.origin + self.duration
    }

    /// Sensors that differ in channels or clock have independent noise and faults.
    pub(super) fn seed(&self, scene: &Scene) -> Seed {
        scene.seed.named("sensor").child(self.channels.bits()).child(self.clock.seed().random().random())
    }

    /// The packets on `channels` and all interference, with time, frequency and level as the
    /// sensor would measure them.
    pub(super) fn emissions(&self, scene: &Scene, channels: ChannelSet) -> impl Iterator<Item = Emission> + Send {
        let view = AirWindow { from: self.clock.start - LONGEST_BURST, until: self.clock.latest(self.end()), channels };
        scene
            .emissions(view)
            .filter_map(|emission| self.measure(emission))
            .take_while(|emission| emission.time < self.end())
            .filter(|emission| emission.end() > self.clock.origin)
    }

    fn measure(&self, mut emission: Emission) -> Option<Emission> {
        emission.time = self.clock.read(emission.time)?;
        // One reference drives the tuner and the sample clock, so a fast one lowers every frequency.
        let radio = &mut emission.radio;
        radio.offset_hz = (emission.frequency_hz + radio.offset_hz) / self.clock.rate() - emission.frequency_hz;
        radio.symbol_ppm = ((1.0 + radio.symbol_ppm * 1e-6) / self.clock.rate() - 1.0) * 1e6;
        radio.level_db -= self.noise_db;
        if let Content::Packet(packet) = &mut emission.content {
            packet.time = emission.time;
            packet.snr_db = Some(radio.level_db as f32);
            packet.carrier_offset_hz = Some(radio.offset_hz as f32);
        }
        Some(emission)
    }

    /// Every packet that starts on its channels while it listens.
    pub fn sent(&self, scene: &Scene) -> impl Iterator<Item = Sent> {
        let judged = with_collisions(self.emissions(scene, self.channels));
        judged.filter_map(|(emission, collided)| match emission.content {
            Content::Packet(packet) if packet.time >= self.clock.origin => {
                Some(Sent { clear: !collided && packet.end() <= self.end(), packet })
            }
            _ => None,
        })
    }

    /// Every burst that starts while it listens, and overlaps its channels.
    pub fn bursts(&self, scene: &Scene) -> impl Iterator<Item = Burst> {
        let bursts = self.emissions(scene, ChannelSet::EMPTY).filter_map(|emission| emission.as_burst());
        bursts
            .filter(|burst| burst.time >= self.clock.origin && !(burst.extent().channels() & self.channels).is_empty())
    }

    /// The packets that reach its demodulator: after losses and leaks, before bit errors.
    pub(super) fn caught(&self, scene: &Scene) -> impl Iterator<Item = Packet> {
        let leaking = Channel::all().filter(|&channel| self.faults.leak > 0.0 && self.leaks_to(channel).is_some());
        let mut random = self.seed(scene).named("losses").random();
        self.emissions(scene, self.channels | leaking.collect()).filter_map(move |emission| {
            let Content::Packet(mut packet) = emission.content else { return None };
            packet.role = None;
            if packet.time < self.clock.origin {
                None
            } else if self.channels.contains(packet.channel) {
                (!random.random_bool(self.faults.loss)).then_some(packet)
            } else {
                let channel = self.leaks_to(packet.channel)?;
                random.random_bool(self.faults.leak).then(|| leaked(packet, channel))
            }
        })
    }

    fn leaks_to(&self, from: Channel) -> Option<Channel> {
        self.channels.iter().find(|to| (to.frequency_hz() - from.frequency_hz()).abs() == LEAK_DISTANCE_HZ)
    }

    /// The packets that it reports. Collisions cost it none.
    pub fn packets(&self, scene: &Scene) -> impl Iterator<Item = Packet> {
        let mut random = self.seed(scene).named("bit errors").random();
        let mut latest = self.clock.origin;
        let packets = self.caught(scene).map(move |packet| {
            let jitter_s = random.sample::<f64, _>(StandardNormal) * self.faults.jitter.as_secs_f64();
            latest = latest.max(packet.time.plus_seconds(jitter_s));
            with_bit_errors(packet.at(latest), self.faults.bit_errors, &mut random)
        });
        self.export.apply(packets, self.seed(scene).named("export").random())
    }

    /// Its packets as a whole stream, from start to end.
    pub fn observations(&self, scene: &Scene) -> impl Iterator<Item = Observation> {
        std::iter::once(Observation::Listening(self.clock.origin, self.channels))
            .chain(self.packets(scene).map(Observation::Packet))
            .chain([Observation::Elapsed(self.end())])
    }
}

/// Lets `damage` change the PDU and CRC, and judges the CRC again.
fn damaged(mut packet: Packet, damage: impl FnOnce(&mut [u8])) -> Packet {
    let mut body = [&packet.pdu[..], &packet.crc_bytes.unwrap_or_default()].concat();
    damage(&mut body);
    if let Some((pdu, &crc)) = body.split_last_chunk()
        && (pdu != packet.pdu || Some(crc) != packet.crc_bytes)
    {
        (packet.pdu, packet.crc_bytes, packet.crc) = (pdu.to_vec(), Some(crc), CrcStatus::Bad);
    }
    packet
}

fn leaked(packet: Packet, channel: Channel) -> Packet {
    let sent_on = packet.channel;
    damaged(packet.with(|new| new.channel = channel), |body| {
        whitening::apply(sent_on, body);
        whitening::apply(channel, body);
    })
}

fn with_bit_errors(packet: Packet, probability: f64, random: &mut Random) -> Packet {
    if probability == 0.0 {
        return packet;
    }
    damaged(packet, |body| {
        for byte in body {
            *byte ^= (0..8).fold(0, |errors, bit| errors | u8::from(random.random_bool(probability)) << bit);
        }
    })
}

/// Says of each burst whether another touches it in both time and frequency.
fn with_collisions(emissions: impl Iterator<Item = Emission>) -> impl Iterator<Item = (Emission, bool)> {
    let mut emissions = emissions.peekable();
    let mut waiting: VecDeque<(Emission, bool)> = VecDeque::new();
    // The numbers of the bursts still on the air, and of the first one waiting.
    let (mut sounding, mut first): (Vec<usize>, usize) = (Vec::new(), 0);
    std::iter::from_fn(move || {
        while let Some(new) = emissions.next_if(|next| waiting.front().is_none_or(|(old, _)| next.time < old.end())) {
            sounding.retain(|&number| number >= first && waiting[number - first].0.end() > new.time);
            let mut collided = false;
            for number in &sounding {
                let (old, old_collided) = &mut waiting[number - first];
                if (old.frequency_hz - new.frequency_hz).abs() <= (old.width_hz + new.width_hz) / 2.0 {
                    (*old_collided, collided) = (true, true);
                }
            }
            sounding.push(first + waiting.len());
            waiting.push_back((new, collided));
        }
        first += 1;
        waiting.pop_front()
    })
}
