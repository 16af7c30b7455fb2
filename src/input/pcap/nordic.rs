//! Link type 272, from Nordic's nRF Sniffer, and the same header under link type 157.

use std::time::Duration;

use super::container::PcapRecord;
use super::frame;
use crate::ble::Channel;
use crate::packet::{CrcStatus, Packet, Role};
use crate::time::Time;

const ADVERTISING_PACKET: u8 = 2;
const PACKET: u8 = 6;

const CRC_GOOD: u8 = 0x01;
const FROM_CENTRAL: u8 = 0x02;
/// Encrypted, and its MIC was good. The sniffer then stores the packet in clear, without the MIC.
const DECRYPTED: u8 = 0x0C;
const MIC_LEN: usize = 4;
const PHY_SHIFT: u8 = 4;
const PHY_MASK: u8 = 0x7;

/// Bytes in front of the packet, after the message's own header.
const EVENT_LEN: usize = 10;

/// From this version on the time is a clock, not the pause since the last packet.
const CLOCK_VERSION: u8 = 3;
const CLOCK_WRAP_S: f64 = (1_u64 << u32::BITS) as f64 / 1e6;

/// The host's clock is believed over the radio's when a step differs by this much: the sniffer restarted.
const RESTART_S: f64 = 60.0;

/// Packets may be reported out of order by this much. Chosen by judgement.
const MOST_DISORDER_S: f64 = 0.1;

/// After a missing message, a pause is still believed if the host's clock agrees this well.
const HOST_JITTER_S: f64 = 2e-3;

struct NordicMessage<'a> {
    version: u8,
    counter: u16,
    id: u8,
    event: &'a [u8],
}

fn message(data: &[u8]) -> Option<NordicMessage<'_>> {
    let (version, counter, id, event) = match *data {
        [0xBE, 0xEF, id, low, high, _, _, _, ref event @ ..] => (0, [low, high], id, event),
        [_, _, _, version, low, high, id, ref event @ ..] => (version, [low, high], id, event),
        _ => return None,
    };
    Some(NordicMessage { version, counter: u16::from_le_bytes(counter), id, event })
}

/// Whether the length that its header states is that of the record. Some versions count a padding byte that the
/// host has removed.
pub(super) fn lengths_fit(data: &[u8]) -> bool {
    let stated = match *data {
        [0xBE, 0xEF, _, _, _, _, _, len, ..] | [_, 6, len, 1, ..] => usize::from(len),
        [_, low, high, 2..=CLOCK_VERSION, ..] => u16::from_le_bytes([low, high]).into(),
        _ => return false,
    };
    message(data).is_some_and(|message| message.event.len().abs_diff(stated) <= 1)
}

/// Whether it is the sniffer talking to its host, and no packet.
pub(super) fn is_other_message(data: &[u8]) -> bool {
    message(data).is_some_and(|message| !matches!(message.id, ADVERTISING_PACKET | PACKET))
}

pub(super) fn decode(record: &PcapRecord, clock: &mut NordicClock) -> Option<(Packet, NordicContinuity)> {
    let message = message(record.data).filter(|message| message.version <= CLOCK_VERSION)?;
    let (&[_, flags, channel, rssi, _, _, micros @ ..], bytes) = message.event.split_first_chunk::<EVENT_LEN>()?;
    let phy = frame::phy_of_number(flags >> PHY_SHIFT & PHY_MASK)?;
    let mut packet = frame::decode(bytes, record.time, Channel::new(channel)?, phy)?;
    packet.crc = if flags & CRC_GOOD != 0 { CrcStatus::Ok } else { CrcStatus::Bad };
    packet.level_db = Some(-f32::from(rssi));
    if message.id == PACKET && !packet.access_address.is_advertising() {
        packet.role = Some(if flags & FROM_CENTRAL != 0 { Role::Central } else { Role::Peripheral });
    }
    let mut air_time = packet.air_time();
    if packet.role.is_some()
        && flags & DECRYPTED == DECRYPTED
        && packet.header().is_some_and(|header| header.payload_len > 0)
    {
        air_time += packet.phy.air_time(MIC_LEN) - packet.phy.air_time(0);
    }
    let continuity = clock.stamp(&mut packet, air_time, &message, u32::from_le_bytes(micros));
    Some((packet, continuity))
}

/// Whether the radio's clock links a packet to the one before.
#[derive(Clone, Copy)]
pub(super) enum NordicContinuity {
    Kept,
    Broken,
}

struct Previous {
    host_time: Time,
    time: Time,
    air_time: Duration,
    counter: u16,
    micros: u32,
}

/// The radio's time, set by the host's at the first packet.
#[derive(Default)]
pub(super) struct NordicClock(Option<Previous>);

impl NordicClock {
    /// Replaces the host's time in `packet` with the radio's.
    fn stamp(
        &mut self,
        packet: &mut Packet,
        air_time: Duration,
        message: &NordicMessage,
        micros: u32,
    ) -> NordicContinuity {
        let (host_time, mut continuity) = (packet.time, NordicContinuity::Kept);
        if let Some(previous) = &self.0 {
            let host_step_s = host_time.seconds_since(previous.host_time);
            let step_s = previous.radio_step_s(message, micros, host_step_s).unwrap_or_else(|| {
                continuity = NordicContinuity::Broken;
                host_step_s.max(0.0)
            });
            packet.time = previous.time.plus_seconds(step_s);
        }
        let time = packet.time;
        self.0 = Some(Previous { host_time, time, air_time, counter: message.counter, micros });
        continuity
    }
}

impl Previous {
    fn radio_step_s(&self, message: &NordicMessage, micros: u32, host_step_s: f64) -> Option<f64> {
        if message.version == CLOCK_VERSION {
            // The host's software takes any step back for a wrap, and adds 71 minutes. A true silence seldom
            // lasts so nearly a whole number of wraps.
            let short_s = f64::from(micros.wrapping_sub(self.micros) as i32) / 1e6;
            let past_wraps_s = host_step_s - (host_step_s / CLOCK_WRAP_S).round() * CLOCK_WRAP_S;
            if (-MOST_DISORDER_S..RESTART_S).contains(&short_s) && (past_wraps_s - short_s).abs() < RESTART_S {
                return Some(short_s);
            }
            let wrapped_s = f64::from(micros.wrapping_sub(self.micros)) / 1e6;
            let step_s = wrapped_s + ((host_step_s - wrapped_s) / CLOCK_WRAP_S).round() * CLOCK_WRAP_S;
            ((step_s - host_step_s).abs() < RESTART_S).then_some(step_s)
        } else {
            let step_s = self.air_time.as_secs_f64() + f64::from(micros) / 1e6;
            // No packet follows another at once, so a pause of 0 is one that is not known.
            let follows = message.counter == self.counter.wrapping_add(1) && micros > 0;
            (follows || (step_s - host_step_s).abs() < HOST_JITTER_S).then_some(step_s)
        }
    }
}
