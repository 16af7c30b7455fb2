//! Radios that are not Bluetooth: access points, 802.15.4 networks, ovens, and anything else that repeats.

use std::ops::Range;
use std::time::Duration;

use rand::Rng;
use rand_distr::Exp1;
use serde::Serialize;

use super::draw::{Draw, Random, Seed};
use super::emission::{AirWindow, Content, Emission, Emissions, Modulation, Radio};
use crate::burst::RadioKind;
use crate::time::Time;
use crate::track::Network;

/// In seconds. Wi-Fi's gap before an acknowledgement, and that itself; the wait for a clear channel, with its backoff.
const SIFS_S: f64 = 16e-6;
const WIFI_ACKNOWLEDGEMENT_S: f64 = 44e-6;
const CONTENTION_S: Range<f64> = 28e-6..170e-6;
const WIFI_FRAME_S: Range<f64> = 100e-6..1.5e-3;

/// 802.15.4 sends six bytes before those that its length counts.
const BYTE_S: f64 = 32e-6;
const HEADER_BYTES: u32 = 6;
const FRAME_BYTES: Range<u32> = 20..128;
/// The gap before an acknowledgement, and its bytes: under CSMA, and under TSCH.
const PLAIN_ANSWER: (f64, u32) = (192e-6, 5);
const TSCH_ANSWER: (f64, u32) = (840e-6, 17);
/// From the start of a TSCH slot to its frame's preamble.
const TSCH_OFFSET_S: f64 = 1.96e-3;
/// Traffic without a schedule is drawn for this many seconds at a time.
const CSMA_ROUND_S: f64 = 0.5;

/// The station that answers is weaker by this.
const ANSWER_LOSS_DB: f64 = 4.0;
/// The share of each cycle of the mains for which a magnetron runs.
const OVEN_DUTY: f64 = 0.42;

/// What an emitter sends, and when.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum EmitterTraffic {
    /// A train of beacons for each of its `networks`, which wait for its data frames.
    AccessPoint {
        channel: u8,
        interval_s: f64,
        networks: u32,
        beacon_s: Draw,
        beacon: Modulation,
        per_second: f64,
    },
    /// Each of the `cells` of a slotframe holds a frame and its acknowledgement with the probability `busy`.
    Tsch {
        slot_s: f64,
        slotframe: u32,
        cells: Vec<u32>,
        sequence: Vec<u8>,
        busy: f64,
    },
    /// 802.15.4 frames at random, as Zigbee and Thread send them.
    Csma {
        channel: u8,
        per_second: f64,
    },
    Oven {
        mains_hz: f64,
        frequency_hz: f64,
        sweep_hz: f64,
    },
    /// GFSK on one frequency, as from a mouse's dongle.
    Repeater {
        period_s: f64,
        length_s: f64,
        frequency_hz: f64,
        jitter_s: f64,
        busy: f64,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct EmitterPlan {
    pub traffic: EmitterTraffic,
    /// Over the noise in 1 MHz; for Wi-Fi, within each megahertz.
    pub level_db: Draw,
    pub clock_ppm: Draw,
    pub on_air: Range<Time>,
}

/// One schedule, or one source without any, in the words of `survey --json`.
#[derive(Debug, Serialize)]
pub(super) struct TrueEmitter {
    kind: RadioKind,
    /// Nominal.
    period_ms: Option<f64>,
}

impl EmitterPlan {
    pub(super) fn emissions(&self, seed: Seed, view: AirWindow) -> Emissions<'static> {
        let (plan, random) = (self.clone(), &mut seed.random());
        let (level_db, stretch) = (self.level_db.draw(random), 1.0 / (1.0 + 1e-6 * self.clock_ppm.draw(random)));
        let round_s = stretch * self.traffic.round_s();
        let first = Time::ZERO.plus_seconds(-random.random_range(0.0..round_s));
        Box::new(view.slots(first, round_s).flat_map(move |number| {
            let start = first.plus_seconds(number as f64 * round_s);
            let mut round = EmitterRound { start, level_db, random: seed.child(number).random(), sent: Vec::new() };
            plan.traffic.fill(&mut round, number, seed.named("lasting"));
            round.sent.retain(|emission| plan.on_air.contains(&emission.time));
            round.sent
        }))
    }

    pub(super) fn truth(&self) -> Vec<TrueEmitter> {
        let round_s = self.traffic.round_s();
        let (kind, period_s, schedules) = match &self.traffic {
            EmitterTraffic::AccessPoint { networks, .. } => (RadioKind::Wifi, round_s, *networks as usize),
            EmitterTraffic::Tsch { slotframe, cells, .. } => {
                (RadioKind::Ieee802154, round_s * f64::from(*slotframe), cells.len())
            }
            EmitterTraffic::Csma { .. } => (RadioKind::Ieee802154, round_s, 0),
            EmitterTraffic::Oven { .. } => (RadioKind::Oven, round_s, 1),
            EmitterTraffic::Repeater { .. } => (RadioKind::Other, round_s, 1),
        };
        let period_ms = (schedules > 0).then(|| (period_s * 1e9).round() / 1e6);
        (0..schedules.max(1)).map(|_| TrueEmitter { kind, period_ms }).collect()
    }
}

impl EmitterTraffic {
    /// Each round is drawn on its own, and holds the whole of its bursts.
    fn round_s(&self) -> f64 {
        match *self {
            Self::AccessPoint { interval_s, .. } => interval_s,
            Self::Tsch { slot_s, .. } => slot_s,
            Self::Csma { .. } => CSMA_ROUND_S,
            Self::Oven { mains_hz, .. } => 1.0 / mains_hz,
            Self::Repeater { period_s, .. } => period_s,
        }
    }

    /// What stays the same in all rounds is drawn from `lasting`.
    fn fill(&self, round: &mut EmitterRound, number: u64, lasting: Seed) {
        match *self {
            Self::AccessPoint { channel, interval_s, networks, ref beacon_s, beacon, per_second } => {
                let (frequency_hz, lasting) = (Network::Wifi.extent(channel).centre_hz(), &mut lasting.random());
                let mut clear_s = 0.0;
                for network in 0..networks {
                    let due_s =
                        (f64::from(network) + lasting.random_range(0.25..0.5)) * interval_s / f64::from(networks);
                    clear_s = round.wifi_data(clear_s..due_s, frequency_hz, per_second);
                    let start_s = clear_s.max(due_s) + round.random.random_range(CONTENTION_S);
                    clear_s = round.send(start_s, beacon_s.draw(lasting), frequency_hz, beacon, 0.0);
                }
                round.wifi_data(clear_s..interval_s - 2.0 * WIFI_FRAME_S.end, frequency_hz, per_second);
            }
            Self::Tsch { slotframe, ref cells, ref sequence, busy, .. } => {
                if cells.contains(&((number % u64::from(slotframe)) as u32)) && round.random.random_bool(busy) {
                    round.exchange(TSCH_OFFSET_S, sequence[number as usize % sequence.len()], TSCH_ANSWER);
                }
            }
            Self::Csma { channel, per_second } => {
                let mut start_s = round.wait_s(per_second);
                while start_s < CSMA_ROUND_S - 5e-3 {
                    start_s =
                        round.exchange(start_s, channel, PLAIN_ANSWER) + PLAIN_ANSWER.0 + round.wait_s(per_second);
                }
            }
            Self::Oven { mains_hz, frequency_hz, sweep_hz } => {
                round.send(0.0, OVEN_DUTY / mains_hz, frequency_hz, Modulation::Sweep { span_hz: sweep_hz }, 0.0);
            }
            Self::Repeater { length_s, frequency_hz, jitter_s, busy, .. } => {
                let start_s = jitter_s * round.random.random::<f64>();
                if round.random.random_bool(busy) {
                    round.put(start_s, length_s, (frequency_hz, Emission::GFSK_WIDTH_HZ), Content::Symbols, 0.0);
                }
            }
        }
    }
}

/// The bursts of one round. Times are seconds into it, and each method gives the end of what it sent.
struct EmitterRound {
    start: Time,
    level_db: f64,
    random: Random,
    sent: Vec<Emission>,
}

impl EmitterRound {
    fn put(&mut self, start_s: f64, length_s: f64, band_hz: (f64, f64), content: Content, loss_db: f64) -> f64 {
        self.sent.push(Emission {
            time: self.start.plus_seconds(start_s),
            duration: Duration::from_micros((length_s * 1e6).round() as u64),
            frequency_hz: band_hz.0,
            width_hz: band_hz.1,
            radio: Radio { level_db: self.level_db - loss_db, index: 0.5, ..Radio::default() },
            seed: Seed::new(self.random.random()),
            content,
        });
        start_s + length_s
    }

    fn send(&mut self, start_s: f64, length_s: f64, frequency_hz: f64, modulation: Modulation, loss_db: f64) -> f64 {
        self.put(start_s, length_s, (frequency_hz, modulation.width_hz()), Content::Modulated(modulation), loss_db)
    }

    fn wait_s(&mut self, per_second: f64) -> f64 {
        self.random.sample::<f64, _>(Exp1) / per_second
    }

    /// Acknowledged frames that start `during` a stretch.
    fn wifi_data(&mut self, during: Range<f64>, frequency_hz: f64, per_second: f64) -> f64 {
        let mut clear_s = during.start;
        loop {
            let start_s = clear_s + self.random.random_range(CONTENTION_S) + self.wait_s(per_second);
            if start_s >= during.end {
                return clear_s;
            }
            let length_s = self.random.random_range(WIFI_FRAME_S);
            let answer_s = self.send(start_s, length_s, frequency_hz, Modulation::Ofdm, 0.0) + SIFS_S;
            clear_s = self.send(answer_s, WIFI_ACKNOWLEDGEMENT_S, frequency_hz, Modulation::Ofdm, ANSWER_LOSS_DB);
        }
    }

    /// An 802.15.4 frame and its acknowledgement.
    fn exchange(&mut self, start_s: f64, channel: u8, (gap_s, answer_bytes): (f64, u32)) -> f64 {
        let frequency_hz = Network::Ieee802154.extent(channel).centre_hz();
        let [frame_s, answer_s] =
            [self.random.random_range(FRAME_BYTES), answer_bytes].map(|bytes| f64::from(HEADER_BYTES + bytes) * BYTE_S);
        let end_s = self.send(start_s, frame_s, frequency_hz, Modulation::Oqpsk, 0.0);
        self.send(end_s + gap_s, answer_s, frequency_hz, Modulation::Oqpsk, ANSWER_LOSS_DB)
    }
}
