//! One transmission, as a receiver or a capture file reports it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::ble::{AccessAddress, Channel, CrcInit, Header, Phy};
use crate::time::Time;

/// The outcome of checking a packet's CRC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum CrcStatus {
    /// It matches.
    Ok,
    /// It does not match, so the PDU is damaged.
    Bad,
    /// It could not be checked.
    #[default]
    Unknown,
}

/// The side of a connection that sent a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// The side that opens each event.
    Central,
    /// The side that answers.
    Peripheral,
}

/// One packet on the air.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Packet {
    /// The start of the first preamble bit.
    pub time: Time,
    /// The channel that it was heard on.
    pub channel: Channel,
    /// The link that it belongs to.
    pub access_address: AccessAddress,
    /// Its PHY; LE 1M where the input does not say.
    pub phy: Phy,
    /// Header and payload, de-whitened. Shorter than the header claims, or empty, where the input
    /// holds no more.
    pub pdu: Vec<u8>,
    /// Whether the CRC matched.
    pub crc: CrcStatus,
    /// The CRC as received, de-whitened, in the order of transmission.
    pub crc_bytes: Option<[u8; 3]>,
    /// The CRCInit that the CRC was checked against.
    pub crc_init: Option<CrcInit>,
    /// The sender, where the input says so.
    pub role: Option<Role>,
    /// Signal power: in dB relative to full scale from IQ, in dBm from a sniffer.
    pub level_db: Option<f32>,
    /// Signal power over the noise in 1 MHz.
    pub snr_db: Option<f32>,
    /// How far the carrier was above the channel's centre.
    pub carrier_offset_hz: Option<f32>,
    /// The standard deviation of `time`, where echoes have made it wider than a receiver's usual few nanoseconds.
    #[doc(hidden)]
    pub time_sigma_s: Option<f32>,
}

impl Packet {
    /// An LE 1M packet of which nothing else is known.
    pub fn new(time: Time, channel: Channel, access_address: AccessAddress) -> Self {
        Self {
            time,
            channel,
            access_address,
            phy: Phy::Le1M,
            pdu: Vec::new(),
            crc: CrcStatus::Unknown,
            crc_bytes: None,
            crc_init: None,
            role: None,
            level_db: None,
            snr_db: None,
            carrier_offset_hz: None,
            time_sigma_s: None,
        }
    }

    /// The same packet at another time.
    #[doc(hidden)]
    pub fn at(self, time: Time) -> Self {
        Self { time, ..self }
    }

    /// The same packet after a `change`. Other crates cannot write `Packet { .. }`.
    #[doc(hidden)]
    pub fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    /// Splits de-whitened bytes, from the header on, into PDU and CRC, and checks them against `crc_init`.
    pub(crate) fn set_body(&mut self, mut bytes: Vec<u8>, crc_init: Option<CrcInit>) {
        let crc_after = |len: usize| bytes.get(len..)?.first_chunk().copied();
        let is_good = |len: &usize| {
            crc_init.zip(crc_after(*len)).is_some_and(|(crc_init, crc)| crc_init.crc(&bytes[..*len]) == crc)
        };
        if let Some(header) = Header::of_opening(self.access_address, &bytes) {
            // The second length is for a broadcast stream, which gives the CP bit another meaning.
            let good = [header.pdu_len(), Header::MIN_LEN + usize::from(header.payload_len)].into_iter().find(is_good);
            let len = good.unwrap_or(header.pdu_len());
            self.crc_bytes = crc_after(len);
            if crc_init.is_some() && self.crc_bytes.is_some() {
                self.crc = if good.is_some() { CrcStatus::Ok } else { CrcStatus::Bad };
            }
            bytes.truncate(len);
        }
        (self.pdu, self.crc_init) = (bytes, crc_init);
    }

    #[doc(hidden)]
    pub fn header(&self) -> Option<Header> {
        Header::parse(self.access_address, &self.pdu)
    }

    /// How long it occupied the channel according to its header, any constant tone included.
    /// Without a header, that of an empty packet.
    pub fn air_time(&self) -> Duration {
        match self.header() {
            Some(header) => self.phy.air_time(header.pdu_len()) + header.tone(),
            None => self.phy.air_time(Header::MIN_LEN),
        }
    }

    #[doc(hidden)]
    pub fn end(&self) -> Time {
        self.time + self.air_time()
    }
}
