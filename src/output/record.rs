//! The fields of packets, bursts and accesses in JSON and CSV. Connections serialize themselves.

use std::time::Duration;

use serde::{Serialize, Serializer};

use super::advice::{self, StackSetting};
use crate::ble::{AccessAddress, Channel, CrcInit, Phy};
use crate::burst::{Burst, RadioKind, WifiModulation};
use crate::forecast::{Access, Survey};
use crate::packet::{CrcStatus, Packet, Role};
use crate::time::Time;

/// A line of `decode --json`. What the input does not tell is left out.
#[derive(Serialize)]
pub(crate) struct PacketRecord<'a> {
    time_s: Time,
    channel: Channel,
    access_address: AccessAddress,
    phy: Phy,
    pdu: Hex<'a>,
    crc: CrcStatus,
    #[serde(skip_serializing_if = "Option::is_none")]
    crc_bytes: Option<Hex<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    crc_init: Option<CrcInit>,
    #[serde(skip_serializing_if = "Option::is_none")]
    role: Option<Role>,
    #[serde(skip_serializing_if = "Option::is_none")]
    level_db: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    snr_db: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    carrier_offset_hz: Option<i32>,
}

impl<'a> From<&'a Packet> for PacketRecord<'a> {
    fn from(packet: &'a Packet) -> Self {
        Self {
            time_s: packet.time,
            channel: packet.channel,
            access_address: packet.access_address,
            phy: packet.phy,
            pdu: Hex(&packet.pdu),
            crc: packet.crc,
            crc_bytes: packet.crc_bytes.as_ref().map(|bytes| Hex(bytes)),
            crc_init: packet.crc_init,
            role: packet.role,
            level_db: tenths(packet.level_db),
            snr_db: tenths(packet.snr_db),
            carrier_offset_hz: packet.carrier_offset_hz.map(|hertz| hertz.round() as i32),
        }
    }
}

struct Hex<'a>(&'a [u8]);

impl Serialize for Hex<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&hex::encode(self.0))
    }
}

fn tenths(value: Option<f32>) -> Option<f32> {
    value.map(|value| (value * 10.0).round() / 10.0).filter(|value| value.is_finite())
}

/// A line of `decode --bursts --json`.
#[derive(Serialize)]
pub(crate) struct BurstRecord {
    time_s: Time,
    duration_s: Time,
    frequency_hz: i64,
    width_hz: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    level_db: Option<f32>,
    kind: RadioKind,
    #[serde(skip_serializing_if = "Option::is_none")]
    modulation: Option<WifiModulation>,
}

impl From<&Burst> for BurstRecord {
    fn from(burst: &Burst) -> Self {
        Self {
            time_s: burst.time,
            duration_s: Time::ZERO + burst.duration,
            frequency_hz: burst.frequency_hz.round() as i64,
            width_hz: burst.width_hz.round() as i64,
            level_db: tenths(burst.level_db),
            kind: burst.kind,
            modulation: burst.modulation,
        }
    }
}

/// The fields of `survey --json`.
#[derive(Clone, Serialize)]
pub(crate) struct SurveyRecord {
    #[serde(flatten)]
    pub survey: Survey,
    settings: Vec<StackSetting>,
}

impl From<&Survey> for SurveyRecord {
    fn from(survey: &Survey) -> Self {
        Self { survey: survey.clone(), settings: advice::settings(survey) }
    }
}

/// A line of `predict --json`.
#[derive(Serialize)]
pub(crate) struct AccessRecord {
    time_s: Time,
    duration_s: Time,
    sigma_s: Time,
    probability: f64,
    channel: Channel,
    access_address: AccessAddress,
}

impl From<&Access> for AccessRecord {
    fn from(access: &Access) -> Self {
        // As a time, a length is written with nine decimals and no exponent.
        let seconds = |duration: Duration| Time::ZERO + duration;
        Self {
            time_s: access.time,
            duration_s: seconds(access.duration),
            sigma_s: seconds(access.sigma),
            probability: (access.probability * 1e6).round() / 1e6,
            channel: access.channel,
            access_address: access.access_address,
        }
    }
}
