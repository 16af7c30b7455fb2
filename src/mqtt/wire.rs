//! What sensors send: batches of packets, and their status.

use std::hash::{BuildHasher, RandomState};

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::bursts::WireBurst;
use crate::ble::{AccessAddress, Channel, ChannelSet, CrcInit, Phy};
use crate::input::arrival::ClockMapping;
use crate::observation::Observation;
use crate::packet::{CrcStatus, Packet, Role};
use crate::time::Time;

pub(super) const VERSION: u32 = 1;
/// Bursts count too. Even with the longest payloads, this many fit in a message.
pub(super) const MAX_BATCH_PACKETS: usize = 320;
/// A three-byte header and the longest payload.
const MAX_PDU_LEN: usize = 258;
/// Unix time fits, and no difference overflows.
const MAX_TIME_NS: u64 = 1 << 62;

/// A new name for one run of a process, and so for its clock.
pub(super) fn new_session() -> String {
    format!("{:016x}", entropy())
}

/// Differs from call to call and from process to process, since the system seeds the standard library's hashing.
pub(super) fn entropy() -> u64 {
    RandomState::new().hash_one(())
}

/// The values here hold nothing that JSON cannot.
pub(super) fn to_json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("messages have only string keys and infallible fields")
}

/// All that a sensor heard of one share of the addresses over a span of its time.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct PacketBatch {
    pub version: u32,
    pub sensor: String,
    pub session: String,
    pub sequence: u64,
    /// Where the previous batch ended.
    pub from_ns: i64,
    pub until_ns: i64,
    /// Listened to throughout.
    pub channels: ChannelSet,
    /// Samples were lost, uncounted, at its start.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub after_loss: bool,
    pub clock: Option<UnixClock>,
    pub packets: Vec<WirePacket>,
    /// The channels on which it also reports bursts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sensed: Option<ChannelSet>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub bursts: Vec<WireBurst>,
}

/// One instant on a sensor's clock and in Unix time.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct UnixClock {
    pub time_ns: i64,
    pub unix_time_ns: i64,
    /// Unix seconds in one of the sensor's.
    pub rate: f64,
    pub uncertainty_s: f64,
}

impl From<ClockMapping> for UnixClock {
    fn from(ClockMapping { time, unix, rate, uncertainty_s, .. }: ClockMapping) -> Self {
        Self { time_ns: time.as_nanos(), unix_time_ns: unix.as_nanos(), rate, uncertainty_s }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct WirePacket {
    /// Since the start of the batch.
    after_ns: u64,
    channel: Channel,
    access_address: AccessAddress,
    phy: Phy,
    pdu: String,
    crc: CrcStatus,
    #[serde(skip_serializing_if = "Option::is_none")]
    crc_init: Option<CrcInit>,
    #[serde(skip_serializing_if = "Option::is_none")]
    role: Option<Role>,
}

impl WirePacket {
    /// Without `payload`, the header is all that is told of its content.
    pub fn new(packet: &Packet, batch_start: Time, payload: bool) -> Self {
        let len = if payload { MAX_PDU_LEN } else { packet.header().map_or(0, |header| header.len()) };
        Self {
            after_ns: packet.time.as_nanos().saturating_sub(batch_start.as_nanos()).max(0) as u64,
            channel: packet.channel,
            access_address: packet.access_address,
            phy: packet.phy,
            pdu: hex::encode(&packet.pdu[..len.min(packet.pdu.len())]),
            crc: packet.crc,
            crc_init: packet.crc_init,
            role: packet.role,
        }
    }

    fn packet(&self, batch_start_ns: i64) -> Option<Packet> {
        let time = Time::from_nanos(batch_start_ns.checked_add_unsigned(self.after_ns)?);
        let pdu = hex::decode(&self.pdu).ok().filter(|pdu| pdu.len() <= MAX_PDU_LEN)?;
        let Self { phy, crc, crc_init, role, .. } = *self;
        Some(Packet::new(time, self.channel, self.access_address).with(|new| {
            new.phy = phy;
            new.pdu = pdu;
            new.crc = crc;
            new.crc_init = crc_init;
            new.role = role;
        }))
    }
}

impl PacketBatch {
    pub fn span(&self) -> (Time, Time) {
        (Time::from_nanos(self.from_ns), Time::from_nanos(self.until_ns))
    }

    /// Its packets, its bursts and its end, unless it contradicts itself or breaks a limit.
    pub fn observations(&self) -> Option<Vec<Observation>> {
        let (from, until) = self.span();
        let in_range = [self.from_ns, self.until_ns].iter().all(|nanos| nanos.unsigned_abs() < MAX_TIME_NS);
        if !in_range || from > until || self.packets.len() + self.bursts.len() > MAX_BATCH_PACKETS {
            return None;
        }
        let packets = self.packets.iter().map(|packet| packet.packet(self.from_ns).map(Observation::Packet));
        let bursts = self.bursts.iter().map(|burst| burst.burst(self.from_ns).map(Observation::Burst));
        let heard =
            packets.merge_by(bursts, |a, b| a.as_ref().map(Observation::time) <= b.as_ref().map(Observation::time));
        let observations: Vec<_> = heard.chain([Some(Observation::Elapsed(until))]).collect::<Option<_>>()?;
        observations.is_sorted_by_key(Observation::time).then_some(observations)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Presence {
    Online,
    /// It ended in good order.
    Offline,
    /// Its last will.
    Dead,
}

/// The part of a sensor's status that fusion reads.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct SensorStatus {
    pub version: u32,
    pub sensor: String,
    pub session: String,
    pub state: Presence,
    pub shares: u8,
}
