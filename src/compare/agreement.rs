//! What two aligned captures agree on: packets, bits and timestamps.

use std::collections::BTreeMap;
use std::f64::consts::FRAC_PI_2;

use itertools::Itertools;
use serde::Serialize;

use super::distribution::Distribution;
use super::matching::{Matching, Pair};
use super::side::Side;
use crate::alignment::{Basis, ClockAlignment, ClockMap, ClockStep, EVENT_GAP, Tie, wander_per_root_second};
use crate::ble::{AccessAddress, Channel, ChannelSet};
use crate::packet::{CrcStatus, Packet};
use crate::statistics;
use crate::time::Time;

/// Enough points to draw the wander.
const MOST_WANDER_POINTS: usize = 1000;

#[derive(Debug, Serialize)]
pub(crate) struct Agreement {
    pub clock: ClockDifference,
    pub overlap: Overlap,
    pub packets: Counts,
    pub by_connection: BTreeMap<AccessAddress, Counts>,
    pub by_channel: BTreeMap<Channel, Counts>,
    pub bits: Bits,
    pub timestamps: Timestamps,
}

/// B's clock against A's.
#[derive(Debug, Serialize)]
pub(crate) struct ClockDifference {
    pub aligned_by: Basis,
    /// B's reading less A's, where they were first tied. Any constant bias of the stamps is in it.
    pub offset_s: Time,
    /// When that was, on A's clock.
    pub offset_at_s: Time,
    /// How much faster B's runs.
    pub skew_ppm: f64,
    /// The standard deviation of that, since wander and scatter pass for some skew.
    pub skew_sigma_ppm: Option<f64>,
    pub steps: Vec<ClockStep>,
}

/// When, on A's clock, and where both were listening.
#[derive(Debug, Serialize)]
pub(crate) struct Overlap {
    pub start_s: Time,
    pub end_s: Time,
    pub channels: ChannelSet,
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct Counts {
    pub both: usize,
    pub missed_by_a: usize,
    pub missed_by_b: usize,
    /// How much later B stamps these packets than those around them; the median.
    pub bias_us: Option<f64>,
    /// The standard deviation of that, since wander and scatter pass for some bias.
    pub bias_sigma_us: Option<f64>,
}

/// Over the bytes that both hold of each packet that both heard.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Bits {
    pub packets_compared: usize,
    pub packets_differing: usize,
    pub bits_compared: usize,
    pub bits_differing: usize,
    /// Of the packets that differ, those whose CRC shows that side to be wrong.
    pub damaged_in_a: usize,
    pub damaged_in_b: usize,
}

/// B's stamps less A's, once offset and skew are taken out.
#[derive(Debug, Serialize)]
pub(crate) struct Timestamps {
    /// How the difference grows with a packet's length: 8 on LE 1M if B stamps its end.
    pub bias_us_per_byte: Option<f64>,
    pub scatter_us: f64,
    pub wander_us_per_root_s: f64,
    /// The greatest distance from a steady clock.
    pub peak_wander_us: f64,
    /// Of each difference from what those of the events around it suggest.
    pub distribution: Distribution,
    /// Seconds on A's clock, and microseconds of wander.
    #[serde(skip)]
    pub wander: Vec<(f64, f64)>,
}

impl Agreement {
    pub(super) fn new(a: &Side, alignment: &ClockAlignment, matching: &Matching) -> Self {
        let (clock, b) = (&alignment.clock, &matching.coverage_b);
        let first = clock.path()[0];
        let timestamps = Timestamps::new(clock, &matching.pairs);
        Self {
            clock: ClockDifference {
                aligned_by: alignment.basis,
                offset_s: Time::from_nanos(first.own.as_nanos().saturating_sub(first.reference.as_nanos())),
                offset_at_s: first.reference,
                skew_ppm: clock.skew_ppm(),
                skew_sigma_ppm: timestamps.skew_sigma_ppm(clock.path()),
                steps: clock.steps().to_vec(),
            },
            overlap: Overlap {
                start_s: a.coverage.start().max(b.start()),
                end_s: a.coverage.end().min(b.end()),
                channels: a.coverage.channels() & b.channels(),
            },
            packets: counts_by(matching, |_| ()).remove(&()).unwrap_or_default(),
            by_connection: counts_by(matching, |packet| packet.access_address),
            by_channel: counts_by(matching, |packet| packet.channel),
            bits: matching.pairs.iter().fold(Bits::default(), Bits::with),
            timestamps,
        }
    }
}

fn counts_by<K: Ord>(matching: &Matching, key: impl Fn(&Packet) -> K) -> BTreeMap<K, Counts> {
    let mut groups = BTreeMap::<K, Vec<&Pair>>::new();
    matching.pairs.iter().for_each(|pair| groups.entry(key(pair.a)).or_default().push(pair));
    let mut counts: BTreeMap<_, _> = groups.into_iter().map(|(key, pairs)| (key, Counts::of(&pairs))).collect();
    matching.only_a.iter().for_each(|packet| counts.entry(key(packet)).or_default().missed_by_b += 1);
    matching.only_b.iter().for_each(|packet| counts.entry(key(packet)).or_default().missed_by_a += 1);
    counts
}

impl Counts {
    fn of(pairs: &[&Pair]) -> Self {
        let lateness_us = || pairs.iter().filter_map(|pair| pair.lateness_us);
        let bias_us = statistics::median(lateness_us());
        // The packets of one event share their error.
        let events = pairs.chunk_by(|earlier, later| later.a.time < earlier.a.end() + EVENT_GAP).count();
        let spread_us = bias_us.and_then(|bias_us| statistics::robust_sigma(lateness_us().map(|us| us - bias_us)));
        let bias_sigma_us = spread_us.filter(|_| events > 1).map(|us| us * (FRAC_PI_2 / events as f64).sqrt());
        Self { both: pairs.len(), bias_us, bias_sigma_us, ..Self::default() }
    }
}

impl Bits {
    fn with(mut self, &Pair { a, b, .. }: &Pair) -> Self {
        // After a wrong length, the two took their CRCs from different places.
        let crcs = a.crc_bytes.zip(b.crc_bytes).filter(|_| a.pdu.len() == b.pdu.len());
        let crcs = crcs.into_iter().flat_map(|(a, b)| a.into_iter().zip(b));
        let bytes = a.pdu.iter().copied().zip(b.pdu.iter().copied()).chain(crcs);
        let (compared, differing) = bytes
            .fold((0, 0), |(compared, differing), (a, b)| (compared + 8, differing + (a ^ b).count_ones() as usize));
        self.packets_compared += usize::from(compared > 0);
        self.bits_compared += compared;
        self.bits_differing += differing;
        if differing > 0 {
            let is_damaged = |one: &Packet, other: &Packet| {
                one.crc == CrcStatus::Bad || (one.crc, other.crc) == (CrcStatus::Unknown, CrcStatus::Ok)
            };
            self.packets_differing += 1;
            self.damaged_in_a += usize::from(is_damaged(a, b));
            self.damaged_in_b += usize::from(is_damaged(b, a));
        }
        self
    }
}

impl Timestamps {
    fn new(clock: &ClockMap, pairs: &[Pair]) -> Self {
        let wander: Vec<_> = clock.wander().map(|(time, seconds)| (time.as_secs_f64(), 1e6 * seconds)).collect();
        Self {
            bias_us_per_byte: bias_us_per_byte(clock, pairs),
            scatter_us: 1e6 * clock.jitter_s(),
            wander_us_per_root_s: wander_per_root_second(&wander).unwrap_or(1e6 * clock.noise().wander_variance.sqrt()),
            peak_wander_us: wander.iter().map(|(_, us)| us.abs()).fold(0.0, f64::max),
            distribution: pairs.iter().filter_map(|pair| pair.lateness_us).collect(),
            wander: wander.iter().copied().step_by(wander.len().div_ceil(MOST_WANDER_POINTS)).collect(),
        }
    }

    /// The doubt that a random walk leaves in a slope, and that which scatter leaves in a fitted line.
    fn skew_sigma_ppm(&self, path: &[Tie]) -> Option<f64> {
        let span_s = Some(path.last()?.own.seconds_since(path[0].own)).filter(|&span_s| span_s > 0.0)?;
        let by_scatter = self.scatter_us * (12.0 / path.len() as f64).sqrt() / span_s;
        Some(by_scatter.hypot(self.wander_us_per_root_s / span_s.sqrt()))
    }
}

/// The least-squares slope, over the packets whose length both agree on. Each is held against the one
/// before it, and counts for more the less the clocks can have wandered in between.
fn bias_us_per_byte(clock: &ClockMap, pairs: &[Pair]) -> Option<f64> {
    let (noise, pace) = (clock.noise(), 1.0 + 1e-6 * clock.skew_ppm());
    let sized = pairs.iter().filter_map(|pair| {
        let length = pair.a.header()?.payload_len;
        (length == pair.b.header()?.payload_len).then_some((f64::from(length), pair.a.time, pair.b.time))
    });
    let (mut products, mut squares) = (0.0, 0.0);
    for ((length, a, b), (next_length, next_a, next_b)) in sized.tuple_windows() {
        if !clock.steps_between(a, next_a) {
            let (elapsed_s, growth) = (next_a.seconds_since(a), next_length - length);
            let weight = 1.0 / noise.gap_variance(elapsed_s);
            products += weight * growth * (next_b.seconds_since(b) / pace - elapsed_s);
            squares += weight * growth * growth;
        }
    }
    (squares > 0.0).then(|| 1e6 * products / squares)
}
