//! How long a link's events last, as a two-state Markov chain of short and long events.
//!
//! ```text
//! P(long, k events after one that was x) = π + (x − π) λᵏ        x = 1 if long, else 0
//! ```
//!
//! `π` is the share of long events and `λ` their persistence, both learned from the latest events heard. Within each
//! state, lengths are taken to be drawn from those that were heard.

use std::collections::VecDeque;
use std::time::Duration;

use super::tuning::{BURST_RATIO, LENGTHS_KEPT, OUTLASTING, PERSISTENCES};
use crate::ble::{Header, INTER_FRAME_SPACE, Phy};
use crate::time::Time;

#[derive(Clone, Copy, Debug)]
pub(super) struct EventLength {
    /// The low bits of its start, in units of 100 µs.
    start: u32,
    seconds: f32,
    packets: u32,
}

impl EventLength {
    pub fn new(start: Time, length: Duration, packets: u32) -> Self {
        Self { start: (start.as_nanos() / 100_000) as u32, seconds: length.as_secs_f32(), packets }
    }

    fn seconds_since(self, earlier: Self) -> f64 {
        f64::from(self.start.wrapping_sub(earlier.start)) * 1e-4
    }

    /// The same packets on other PHYs, given for the central and for the peripheral.
    fn converted(self, from: [Phy; 2], to: [Phy; 2]) -> Self {
        let packets = self.packets as f32;
        let central_share = self.packets.div_ceil(2) as f32 / packets;
        let mean = |phys: [Phy; 2], payload: usize| {
            let [central, peripheral] = phys.map(|phy| phy.air_time(Header::MIN_LEN + payload).as_secs_f32());
            central_share * central + (1.0 - central_share) * peripheral
        };
        let spaces = (packets - 1.0) * INTER_FRAME_SPACE.as_secs_f32();
        let payload = (((self.seconds - spaces) / packets - mean(from, 0)) / (mean(from, 1) - mean(from, 0))).max(0.0);
        let air = |phys: [Phy; 2]| packets * (mean(phys, 0) + payload * (mean(phys, 1) - mean(phys, 0)));
        Self { seconds: (self.seconds + air(to) - air(from)).max(air(to)), ..self }
    }
}

#[derive(Clone, Default)]
pub(super) struct EventLengths {
    recent: VecDeque<EventLength>,
    longest_ever: Option<EventLength>,
}

impl EventLengths {
    pub fn push(&mut self, length: EventLength) {
        if self.recent.len() == LENGTHS_KEPT {
            self.recent.pop_front();
        }
        self.recent.push_back(length);
        self.longest_ever = self.longest_ever.filter(|longest| longest.seconds > length.seconds).or(Some(length));
    }

    /// Takes the events so far to have been sent on other PHYs.
    pub fn convert(&mut self, from: [Phy; 2], to: [Phy; 2]) {
        self.recent.iter_mut().chain(&mut self.longest_ever).for_each(|length| *length = length.converted(from, to));
    }

    /// For events `period` seconds apart.
    pub fn forecast(&self, period: f64) -> LengthForecast {
        let mut sorted: Vec<f32> = self.recent.iter().map(|length| length.seconds).collect();
        sorted.sort_by(f32::total_cmp);
        let (short, longest) = (sorted.get(sorted.len() / 10).copied(), sorted.last().copied());
        let bounds = short.zip(longest).filter(|(short, longest)| *longest > BURST_RATIO * short);
        let threshold = bounds.map_or(f32::INFINITY, |(short, longest)| (short * longest).sqrt());
        let first_long = sorted.partition_point(|&seconds| seconds <= threshold);
        let long_share = (sorted.len() - first_long) as f64 / sorted.len().max(1) as f64;

        let state = |length: &EventLength| f64::from(length.seconds > threshold);
        let likelihood = |persistence: f64| {
            let pairs = self.recent.iter().zip(self.recent.iter().skip(1)).filter(|_| long_share > 0.0);
            let probability = |(before, after): (&EventLength, &EventLength)| {
                let events = (after.seconds_since(*before) / period).round().max(1.0) as i32;
                let long = long_share + (state(before) - long_share) * persistence.powi(events);
                if state(after) > 0.0 { long } else { 1.0 - long }
            };
            pairs.map(probability).product::<f64>()
        };
        let weights = PERSISTENCES.map(|(persistence, prior)| prior * likelihood(persistence));
        LengthForecast {
            first_long,
            long_share,
            last_state: self.recent.back().map_or(0.0, state),
            weights: weights.map(|weight| weight / weights.iter().sum::<f64>()),
            longest_ever: self.longest_ever.map_or(0.0, |longest| longest.seconds),
            sorted,
        }
    }
}

/// The PHYs of the central and the peripheral after an update, in which `None` keeps one.
pub(super) fn updated_phys(phys: [Phy; 2], update: [Option<Phy>; 2]) -> [Phy; 2] {
    [0, 1].map(|side| update[side].unwrap_or(phys[side]))
}

/// The lengths of a link's events, and the PHYs of the central and the peripheral that they are for.
pub(super) struct HeardLengths {
    pub lengths: EventLengths,
    pub phys: [Phy; 2],
    /// The slowest PHYs that it may go over to, and how often it has changed, per second.
    pub slowest_phys: [Phy; 2],
    pub phy_hazard: f64,
}

impl HeardLengths {
    /// For events `period` seconds apart, on these PHYs.
    pub fn forecast(&self, phys: [Phy; 2], period: f64) -> LengthForecast {
        if phys == self.phys {
            return self.lengths.forecast(period);
        }
        let mut lengths = self.lengths.clone();
        lengths.convert(self.phys, phys);
        lengths.forecast(period)
    }
}

/// The lengths of a link's coming events.
#[derive(Clone, Debug)]
pub(crate) struct LengthForecast {
    /// In seconds, the short ones and then the long ones.
    sorted: Vec<f32>,
    first_long: usize,
    long_share: f64,
    last_state: f64,
    /// The posterior of each of the persistences.
    weights: [f64; PERSISTENCES.len()],
    longest_ever: f32,
}

impl LengthForecast {
    /// A length that nineteen events in twenty stay within, so many events after the last one heard.
    pub fn duration(&self, events_ahead: i64) -> Duration {
        let steps = events_ahead.clamp(0, i32::MAX.into()) as i32;
        let memory =
            PERSISTENCES.iter().zip(self.weights).map(|((persistence, _), weight)| weight * persistence.powi(steps));
        let long = self.long_share + (self.last_state - self.long_share) * memory.sum::<f64>();
        let (shorts, longs) = self.sorted.split_at(self.first_long);
        let (lengths, share) = if long > OUTLASTING {
            (longs, 1.0 - OUTLASTING / long)
        } else {
            (shorts, (1.0 - OUTLASTING) / (1.0 - long))
        };
        let rank = ((lengths.len() as f64 * share) as usize).min(lengths.len().saturating_sub(1));
        Duration::from_secs_f32(lengths.get(rank).copied().unwrap_or(0.0))
    }

    /// A length that an event outlasts with no more than this probability, as far as the link has shown.
    pub fn at_risk(&self, risk: f64) -> Duration {
        let is_within_recent = risk * LENGTHS_KEPT as f64 >= 1.0;
        Duration::from_secs_f32(self.sorted.last().copied().filter(|_| is_within_recent).unwrap_or(self.longest_ever))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PERIOD_S: f64 = 0.05;

    fn lengths(micros: impl Iterator<Item = u64>) -> EventLengths {
        let mut lengths = EventLengths::default();
        for (event, micros) in micros.enumerate() {
            lengths.push(EventLength::new(
                Time::from_secs_f64(PERIOD_S * event as f64),
                Duration::from_micros(micros),
                2,
            ));
        }
        lengths
    }

    fn next_micros(lengths: &EventLengths) -> f64 {
        (lengths.forecast(PERIOD_S).duration(1).as_secs_f64() * 1e6).round()
    }

    #[test]
    fn a_transfer_is_expected_to_go_on_and_a_lone_long_event_is_not() {
        let length = |is_long: bool| if is_long { 9000 } else { 310 };
        assert_eq!(next_micros(&lengths((0..100).map(|event| length(event >= 98)))), 9000.0);
        assert_eq!(next_micros(&lengths((0..100).map(|event| length((20..60).contains(&event))))), 310.0);
        assert_eq!(next_micros(&lengths((0..100).map(|event| length(event % 25 == 24)))), 310.0);
    }

    #[test]
    fn a_new_phy_keeps_the_payload_and_the_frame_space() {
        // An empty packet and one of 20 bytes.
        let mut lengths = lengths([80 + 150 + 240].into_iter());
        lengths.convert([Phy::Le1M; 2], [Phy::Le2M; 2]);
        assert_eq!(next_micros(&lengths), 44.0 + 150.0 + 124.0);
    }

    #[test]
    fn a_small_risk_reckons_with_the_longest_event_ever() {
        let forecast = lengths((0..300).map(|event| if event == 5 { 5000 } else { 300 })).forecast(PERIOD_S);
        assert_eq!([0.01, 0.001].map(|risk| (forecast.at_risk(risk).as_secs_f64() * 1e6).round()), [300.0, 5000.0]);
    }
}
