//! All that is on the air besides links: advertisers and other kinds of radio.

use std::time::Duration;

use rand::Rng;
use rand::seq::IndexedRandom;

use super::control::DEVICE_ADDRESS_LEN;
use super::draw::{self, Random, Seed};
use super::emission::{AirWindow, Content, Emission, Emissions, Radio, RadioPlan, Transmitter, pdu};
use super::emitters::EmitterPlan;
use crate::ble::{ChannelSet, Phy};
use crate::time::Time;

/// ADV_NONCONN_IND from a random address.
const ADVERTISEMENT_FLAGS: u8 = 0x42;
pub(super) const LONGEST_LEGACY_PAYLOAD: usize = 37;
const ADVERTISING_INTERVAL_S: f64 = 0.105;
const ADVERTISING_DELAY_S: f64 = 0.005;
const ADVERTISING_CHANNEL_SPACING: Duration = Duration::from_micros(550);

/// Wi-Fi channels 1, 6 and 11.
const WIFI_FREQUENCIES_HZ: [f64; 3] = [2412e6, 2437e6, 2462e6];
const WIFI_WIDTH_HZ: f64 = 16.6e6;
const WIFI_FRAME_S: std::ops::Range<f64> = 60e-6..1.6e-3;
const WIFI_LEVEL_DB: std::ops::Range<f64> = 8.0..24.0;

const CLASSIC_MEGAHERTZ: std::ops::RangeInclusive<u16> = 2402..=2480;
/// The longest packets of one and of three slots.
const CLASSIC_PACKET_MICROS: [u64; 4] = [366, 366, 366, 1622];
const CLASSIC_INDEX: f64 = 0.32;
const CLASSIC_LEVEL_DB: std::ops::Range<f64> = 15.0..32.0;

/// A continuous neighbour is made of bursts this long, end to end.
pub(super) const LONGEST_BURST: Duration = Duration::from_secs(1);

/// A source of bursts that follow no link.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Background {
    /// A device that advertises on the three primary channels about ten times a second.
    Advertiser(RadioPlan),
    /// Wi-Fi frames on channels 1, 6 and 11, counted together.
    Wifi {
        per_second: f64,
    },
    /// Bluetooth BR packets on its 79 channels, counted together.
    Classic {
        per_second: f64,
    },
    /// GFSK without pause, as the specification's selectivity tests have it.
    Neighbour {
        frequency_hz: f64,
        level_db: f64,
    },
    Emitter(EmitterPlan),
}

impl Background {
    pub(super) fn emissions(&self, seed: Seed, view: AirWindow) -> Emissions<'static> {
        match *self {
            Self::Advertiser(ref radio) => advertiser(radio, seed, view),
            Self::Emitter(ref plan) => plan.emissions(seed, view),
            Self::Wifi { per_second } => scattered(per_second, seed, view, wifi_frame),
            Self::Classic { per_second } => scattered(per_second, seed, view, classic_packet),
            Self::Neighbour { frequency_hz, level_db } => {
                Box::new(view.slots(Time::ZERO, LONGEST_BURST.as_secs_f64()).map(move |slot| Emission {
                    time: Time::ZERO.plus_seconds(slot as f64 * LONGEST_BURST.as_secs_f64()),
                    seed: seed.child(slot),
                    ..gfsk(frequency_hz, LONGEST_BURST, Radio { level_db, index: 0.5, ..Radio::default() })
                }))
            }
        }
    }
}

/// A legacy advertisement whose payload is a device address and one manufacturer's field.
pub(super) fn advertisement(mut payload: Vec<u8>) -> Vec<u8> {
    /// The type of a manufacturer's field, and the company number reserved for tests.
    const TEST_FIELD: [u8; 3] = [0xFF; 3];
    if let Some([len, field @ ..]) = payload.get_mut(DEVICE_ADDRESS_LEN..) {
        *len = field.len() as u8;
        field.iter_mut().zip(TEST_FIELD).for_each(|(byte, value)| *byte = value);
    }
    pdu(ADVERTISEMENT_FLAGS, &payload)
}

fn advertiser(radio: &RadioPlan, seed: Seed, view: AirWindow) -> Emissions<'static> {
    let random = &mut seed.random();
    let radio = radio.draw(random);
    let first = Time::ZERO.plus_seconds(random.random_range(0.0..ADVERTISING_INTERVAL_S));
    let pdu = advertisement(draw::bytes(random, LONGEST_LEGACY_PAYLOAD));
    Box::new(view.slots(first, ADVERTISING_INTERVAL_S).flat_map(move |slot| {
        let delay_s = seed.child(slot).random().random_range(0.0..ADVERTISING_DELAY_S);
        let start = first.plus_seconds(slot as f64 * ADVERTISING_INTERVAL_S + delay_s);
        let turns = (ChannelSet::ALL - ChannelSet::DATA).iter().zip(0..);
        let send = |(channel, turn)| {
            Transmitter::advertising(Phy::Le1M, channel, radio)
                .send(start + ADVERTISING_CHANNEL_SPACING * turn, pdu.clone())
        };
        turns.filter(|&(channel, _)| view.channels.contains(channel)).map(send).collect::<Vec<_>>()
    }))
}

/// One burst at a random place in each of `per_second` slots.
fn scattered(per_second: f64, seed: Seed, view: AirWindow, burst: fn(&mut Random) -> Emission) -> Emissions<'static> {
    Box::new(view.slots(Time::ZERO, 1.0 / per_second).map(move |slot| {
        let random = &mut seed.child(slot).random();
        let time = Time::from_secs_f64((slot as f64 + random.random::<f64>()) / per_second);
        Emission { time, seed: Seed::new(random.random()), ..burst(random) }
    }))
}

fn gfsk(frequency_hz: f64, duration: Duration, radio: Radio) -> Emission {
    let (time, seed, width_hz) = (Time::ZERO, Seed::default(), Emission::GFSK_WIDTH_HZ);
    Emission { time, duration, frequency_hz, width_hz, radio, seed, content: Content::Symbols }
}

fn wifi_frame(random: &mut Random) -> Emission {
    let frequency_hz = WIFI_FREQUENCIES_HZ.choose(random).copied().unwrap_or_default();
    let duration = Duration::from_secs_f64(random.random_range(WIFI_FRAME_S));
    let radio = Radio { level_db: random.random_range(WIFI_LEVEL_DB), ..Radio::default() };
    Emission { width_hz: WIFI_WIDTH_HZ, content: Content::Noise, ..gfsk(frequency_hz, duration, radio) }
}

fn classic_packet(random: &mut Random) -> Emission {
    let frequency_hz = f64::from(random.random_range(CLASSIC_MEGAHERTZ)) * 1e6;
    let duration = Duration::from_micros(CLASSIC_PACKET_MICROS.choose(random).copied().unwrap_or_default());
    let radio = Radio { level_db: random.random_range(CLASSIC_LEVEL_DB), index: CLASSIC_INDEX, ..Radio::default() };
    gfsk(frequency_hz, duration, radio)
}
