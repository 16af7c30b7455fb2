//! Transmitters, and the bursts that they put on the air.

use std::ops::Range;
use std::time::Duration;

use super::draw::{Draw, Random, Seed};
use crate::ble::{AccessAddress, Channel, ChannelSet, CrcInit, Phy};
use crate::burst::{Burst, RadioKind, WifiModulation};
use crate::packet::{CrcStatus, Packet, Role};
use crate::time::Time;

/// The qualities that transmitters are drawn with. See [`Radio`] for their meaning.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct RadioPlan {
    pub level_db: Draw,
    pub offset_hz: Draw,
    pub drift_hz: Draw,
    pub index: Draw,
    pub symbol_ppm: Draw,
    pub delay_spread_s: f64,
}

impl Default for RadioPlan {
    fn default() -> Self {
        Self {
            level_db: Draw::Between(20.0, 35.0),
            offset_hz: Draw::within(100e3),
            drift_hz: Draw::within(3e3),
            index: Draw::Between(0.45, 0.55),
            symbol_ppm: Draw::within(20.0),
            delay_spread_s: 0.0,
        }
    }
}

impl RadioPlan {
    pub(super) fn draw(&self, random: &mut Random) -> Radio {
        Radio {
            level_db: self.level_db.draw(random),
            offset_hz: self.offset_hz.draw(random),
            drift_hz: self.drift_hz.draw(random),
            index: self.index.draw(random),
            symbol_ppm: self.symbol_ppm.draw(random),
            delay_spread_s: self.delay_spread_s,
        }
    }
}

/// One transmitter.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Radio {
    /// Power over the noise in 1 MHz, which is Eb/N0 on LE 1M.
    pub level_db: f64,
    /// The carrier's error at the start of a burst.
    pub offset_hz: f64,
    /// How far the carrier moves during a burst.
    pub drift_hz: f64,
    /// The modulation index.
    pub index: f64,
    /// How fast the symbol clock runs.
    pub symbol_ppm: f64,
    /// The mean delay of its echoes. Zero for a single path.
    pub delay_spread_s: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Modulation {
    /// 802.11g, without its training fields.
    Ofdm,
    /// 802.11b at 1 Mb/s.
    Dsss,
    /// 802.15.4.
    Oqpsk,
    /// A tone that rises over this span and falls back.
    Sweep { span_hz: f64 },
}

impl Modulation {
    pub(super) fn width_hz(self) -> f64 {
        match self {
            Self::Ofdm => 16.6e6,
            Self::Dsss => 18e6,
            Self::Oqpsk => 2e6,
            Self::Sweep { span_hz } => span_hz.max(1e6),
        }
    }

    pub(super) fn kind(self) -> (RadioKind, Option<WifiModulation>) {
        match self {
            Self::Ofdm => (RadioKind::Wifi, Some(WifiModulation::Ofdm)),
            Self::Dsss => (RadioKind::Wifi, Some(WifiModulation::Dsss)),
            Self::Oqpsk => (RadioKind::Ieee802154, None),
            Self::Sweep { .. } => (RadioKind::Oven, None),
        }
    }
}

/// What a burst carries.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Content {
    Packet(Packet),
    /// Random GFSK symbols at 1 Msym/s.
    Symbols,
    /// These GFSK symbols at 1 Msym/s.
    Bits(Vec<u8>),
    /// The random payload of an EDR packet.
    Dpsk,
    /// Noise that fills the burst's width, as OFDM does. The level is that within each MHz.
    Noise,
    Modulated(Modulation),
}

/// One burst.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Emission {
    pub time: Time,
    pub duration: Duration,
    pub frequency_hz: f64,
    /// Bursts whose widths touch disturb each other.
    pub width_hz: f64,
    pub radio: Radio,
    /// Decides the carrier's phase, and any random content.
    pub seed: Seed,
    pub content: Content,
}

impl Emission {
    /// The width of GFSK at 1 Msym/s, skirts included.
    pub const GFSK_WIDTH_HZ: f64 = 2e6;

    pub fn end(&self) -> Time {
        self.time + self.duration
    }

    /// As a faultless receiver would report it, unless it is a BLE packet. Its level is the scene's.
    pub fn as_burst(&self) -> Option<Burst> {
        /// Classic's modulation index lies below this, and BLE's above.
        const CLASSIC_INDICES_END: f64 = 0.4;
        let mut burst = Burst::new(self.time, self.duration, self.frequency_hz, self.width_hz);
        burst.level_db = Some(self.radio.level_db as f32);
        match self.content {
            Content::Packet(_) => return None,
            Content::Modulated(modulation) => (burst.kind, burst.modulation) = modulation.kind(),
            Content::Noise => burst.kind = RadioKind::Wifi,
            _ if self.radio.index < CLASSIC_INDICES_END => (burst.kind, burst.width_hz) = (RadioKind::Classic, 1e6),
            _ => burst.width_hz = 1e6,
        }
        Some(burst)
    }
}

/// What the packets of one sender on one channel have in common.
#[derive(Clone, Copy, Debug)]
pub(super) struct Transmitter {
    pub address: AccessAddress,
    pub crc_init: CrcInit,
    pub phy: Phy,
    pub channel: Channel,
    pub role: Option<Role>,
    pub radio: Radio,
}

impl Transmitter {
    pub fn advertising(phy: Phy, channel: Channel, radio: Radio) -> Self {
        Self { address: AccessAddress::ADVERTISING, crc_init: CrcInit::ADVERTISING, phy, channel, role: None, radio }
    }

    pub fn send(self, time: Time, pdu: Vec<u8>) -> Emission {
        let packet = Packet::new(time, self.channel, self.address).with(|new| {
            new.phy = self.phy;
            new.crc = CrcStatus::Ok;
            new.crc_bytes = Some(self.crc_init.crc(&pdu));
            new.crc_init = Some(self.crc_init);
            new.role = self.role;
            new.pdu = pdu;
        });
        Emission {
            time,
            duration: packet.air_time(),
            frequency_hz: self.channel.frequency_hz(),
            width_hz: Emission::GFSK_WIDTH_HZ * self.phy.symbol_rate_hz() / 1e6,
            radio: self.radio,
            seed: Seed::new(self.address.value().into()).child(time.as_nanos() as u64),
            content: Content::Packet(packet),
        }
    }
}

/// A PDU with a two-byte header, for a payload of at most 255 bytes.
pub(super) fn pdu(flags: u8, payload: &[u8]) -> Vec<u8> {
    [&[flags, payload.len() as u8], payload].concat()
}

/// The part of the air that someone wants. Sources skip the rest, but may give a little more.
#[derive(Clone, Copy, Debug)]
pub(super) struct AirWindow {
    pub from: Time,
    pub until: Time,
    pub channels: ChannelSet,
}

impl AirWindow {
    /// The numbers of the slots, each `length_s` long from `first` on, that can reach into view.
    pub fn slots(self, first: Time, length_s: f64) -> Range<u64> {
        let slot_at = |time: Time| time.seconds_since(first) / length_s;
        (slot_at(self.from) - 1.0) as u64..(slot_at(self.until) + 1.0) as u64
    }
}

/// Bursts in order of time.
pub(super) type Emissions<'a> = Box<dyn Iterator<Item = Emission> + Send + 'a>;
