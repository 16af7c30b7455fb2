//! A scene as an Ubertooth One captures it.

use rand::Rng;

use super::draw::{self, Random};
use super::scene::Scene;
use super::sensor::Sensor;
use crate::ble::{Channel, Header, Phy, frame, whitening};
use crate::input::ubertooth as input;
use crate::packet::{CrcStatus, Packet};
use crate::samples::BitBlock;
use crate::time::Time;

/// The rate error of the Ubertooth's clock in the InSecTT dataset.
pub(crate) const CLOCK_PPM: f64 = -190.0;
/// Its wander there, in one second.
pub(crate) const WANDER_S: f64 = 50e-6;

const BLOCK_BITS: i64 = input::BLOCK_BITS as i64;
const BIT_NANOS: i64 = 1000;
/// What its USB records hold of a payload.
const LONGEST_PAYLOAD: usize = 41;

/// The packets that `ubertooth-btle` reports: LE 1M only, unchecked, and cut short if long.
/// Older firmware stamps them `near_end`, once the last four-byte word has come in.
pub(crate) fn packets(scene: &Scene, sensor: &Sensor, near_end: bool) -> impl Iterator<Item = Packet> {
    // Its one demodulator takes a packet at a time, which also keeps late stamps in order.
    let mut busy_until = Time::MIN;
    sensor.packets(scene).filter(|packet| packet.phy == Phy::Le1M).filter_map(move |mut packet| {
        if packet.time < busy_until {
            return None;
        }
        busy_until = packet.time + input::late_stamp_delay(packet.header()?.payload_len);
        if near_end {
            packet.time = busy_until;
        }
        packet.pdu.truncate(Header::MIN_LEN + LONGEST_PAYLOAD);
        Some(packet.with(|new| {
            new.crc = CrcStatus::Unknown;
            new.crc_init = None;
        }))
    })
}

/// The bits that `ubertooth-dump` gives on `channel`: noise, with packets where the sensor's clock
/// puts them. Each block is lost with probability `block_loss`.
pub(crate) fn blocks(
    scene: &Scene,
    sensor: &Sensor,
    channel: Channel,
    block_loss: f64,
) -> impl Iterator<Item = BitBlock> {
    let origin = sensor.clock.origin;
    let bit_at = move |time: Time| (time.as_nanos() - origin.as_nanos() + BIT_NANOS / 2) / BIT_NANOS;
    let mut coming = sensor.caught(scene).filter(move |p| p.phy == Phy::Le1M && p.channel == channel).peekable();
    let mut sounding: Vec<(i64, Vec<u8>)> = Vec::new();
    let mut random = sensor.seed(scene).named("bits").random();
    let mut continues = false;
    (0..bit_at(sensor.end()) / BLOCK_BITS).filter_map(move |block| {
        let (first, end) = (block * BLOCK_BITS, (block + 1) * BLOCK_BITS);
        while let Some(packet) = coming.next_if(|packet| bit_at(packet.time) < end) {
            sounding.push((bit_at(packet.time), demodulated(&packet, sensor.faults.bit_errors, &mut random)));
        }
        let mut bits: Vec<u8> = frame::bits(&draw::bytes(&mut random, BLOCK_BITS as usize / 8)).collect();
        for (start, symbols) in &sounding {
            let own = symbols.iter().skip((first - start).max(0) as usize);
            bits.iter_mut().skip((start - first).max(0) as usize).zip(own).for_each(|(bit, own)| *bit = *own);
        }
        sounding.retain(|(start, symbols)| start + symbols.len() as i64 > end);
        let arrives = !random.random_bool(block_loss);
        let continues = std::mem::replace(&mut continues, arrives);
        let time = Time::from_nanos(origin.as_nanos() + first * BIT_NANOS);
        arrives.then_some(BitBlock { channel, time, bits, continues, level_dbm: None })
    })
}

/// The packet's bits with the CRC that it holds, which in a leaked packet is not the right one.
fn demodulated(packet: &Packet, bit_errors: f64, random: &mut Random) -> Vec<u8> {
    let mut body = [&packet.pdu[..], &packet.crc_bytes.unwrap_or_default()].concat();
    whitening::apply(packet.channel, &mut body);
    let bits = frame::lead(packet.phy, packet.access_address).into_iter().chain(frame::bits(&body));
    bits.map(|bit| bit ^ u8::from(random.random_bool(bit_errors))).collect()
}
