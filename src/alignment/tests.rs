use std::ops::Range;

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::heard::Fix;
use super::*;
use crate::ble::hopping::{Csa2, csa1_unmapped};
use crate::ble::{AccessAddress, ChannelSet};
use crate::packet::Packet;
use crate::time::Time;

const CHANNEL_22: ChannelSet = ChannelSet::from_bits(1 << 22);

/// Empty exchanges only, which is the hardest traffic to align.
#[derive(Clone, Copy)]
struct TestLink {
    address: AccessAddress,
    interval_s: f64,
    is_csa2: bool,
}

const CSA1: TestLink = TestLink { address: AccessAddress::new(0x4fda_a55b), interval_s: 0.007_500_1, is_csa2: false };
const CSA2: TestLink = TestLink { address: AccessAddress::new(0x481a_d7d7), interval_s: 0.012_499_8, is_csa2: true };
const FAST_CSA2: TestLink =
    TestLink { address: AccessAddress::new(0xa2b6_7e29), interval_s: 0.007_500_2, is_csa2: true };

struct TestSensor {
    seconds: Range<f64>,
    channels: ChannelSet,
    offset_s: f64,
    skew_ppm: f64,
    wander: f64,
    step: (f64, f64),
    loss: f64,
}

impl TestSensor {
    fn new(seconds: Range<f64>, channels: ChannelSet) -> Self {
        Self { seconds, channels, offset_s: 0.0, skew_ppm: 0.0, wander: 0.0, step: (0.0, 0.0), loss: 0.1 }
    }

    fn ubertooth(seconds: Range<f64>) -> Self {
        Self { offset_s: 1234.5, skew_ppm: -190.0, wander: 50e-6, ..Self::new(seconds, CHANNEL_22) }
    }

    /// What it hears, and the (true, own) time of each packet.
    fn hear(&self, links: &[TestLink], seed: u64) -> (HeardTraffic, Vec<(f64, Time)>) {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let events = links.iter().flat_map(|link| {
            let numbers = (self.seconds.start / link.interval_s) as u64..(self.seconds.end / link.interval_s) as u64;
            numbers.map(move |number| (number as f64 * link.interval_s, number, link))
        });
        let mut events: Vec<_> = events.collect();
        events.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut traffic, mut times, mut walk, mut last) =
            (HeardTraffic::default(), Vec::new(), 0.0, self.seconds.start - 1.0);
        for (anchor, number, link) in events {
            let csa2 = Csa2::new(link.address).channel(number as u16, ChannelSet::DATA);
            let channel = if link.is_csa2 { csa2 } else { csa1_unmapped(number, 7) };
            if !self.channels.contains(channel) {
                continue;
            }
            walk += self.wander * (anchor - last).sqrt() * rng.sample::<f64, _>(StandardNormal);
            last = anchor;
            let (pace, step) = (1.0 + 1e-6 * self.skew_ppm, if anchor > self.step.0 { self.step.1 } else { 0.0 });
            let read = |time: f64| Time::from_secs_f64(self.offset_s + time * pace + walk + step);
            for (time, flags) in
                [(anchor, 0x01), (anchor + 230e-6, 0x05)].into_iter().filter(|_| !rng.random_bool(self.loss))
            {
                let pdu = vec![flags ^ (0x0C * (number % 2) as u8), 0];
                traffic.add_packet(&Packet::new(read(time), channel, link.address).with(|new| new.pdu = pdu));
                times.push((time, read(time)));
            }
            if link.is_csa2 {
                let fix = Fix { anchor: read(anchor), counter: number as u16, interval_s: link.interval_s * pace };
                traffic.fixes.entry(link.address).or_default().push(fix);
            }
        }
        (traffic, times)
    }
}

/// The alignment with a true clock, and the error that 95 % of the overlap stays within.
fn aligned(
    links: &[TestLink],
    reference: &TestSensor,
    other: &TestSensor,
    seed: u64,
) -> Result<(ClockAlignment, f64), Unaligned> {
    let (traffic, times) = other.hear(links, seed);
    let alignment = align(&reference.hear(links, seed + 100).0, &traffic)?;
    let overlap = times.into_iter().filter(|(time, _)| reference.seconds.contains(time));
    let errors = overlap.map(|(time, own)| (alignment.clock.to_reference(own).as_secs_f64() - time).abs());
    let error = crate::statistics::quantile(errors, 0.95).unwrap_or(f64::INFINITY);
    Ok((alignment, error))
}

#[test]
fn follows_a_slow_wandering_clock_through_any_overlap() {
    let reference = TestSensor::new(100.0..160.0, ChannelSet::from_bits(0xFF << 18));
    for (seed, seconds) in [(1, 0.0..110.0), (2, 150.0..400.0), (3, 120.0..125.0), (4, 0.0..400.0)] {
        let (alignment, error) = aligned(&[CSA1, CSA2], &reference, &TestSensor::ubertooth(seconds), seed).unwrap();
        assert_eq!(alignment.basis, Basis::Packets);
        assert!(error < 15e-6, "seed {seed}: {error}");
        assert!((alignment.clock.skew_ppm() + 190.0).abs() < 70.0, "seed {seed}: {}", alignment.clock.skew_ppm());
    }
}

#[test]
fn follows_a_clock_that_is_off_by_parts_per_thousand() {
    let other = TestSensor { skew_ppm: -4500.0, wander: 500e-6, ..TestSensor::ubertooth(20.0..90.0) };
    let (alignment, error) = aligned(&[CSA1, FAST_CSA2], &TestSensor::new(0.0..60.0, CHANNEL_22), &other, 1).unwrap();
    assert_eq!(alignment.basis, Basis::Packets);
    assert!(error < 150e-6, "{error}");
}

#[test]
fn finds_a_step_and_both_sides_of_it() {
    let other = TestSensor { step: (30.0, -0.0131), ..TestSensor::ubertooth(0.0..60.0) };
    let (alignment, error) = aligned(&[CSA1, CSA2], &TestSensor::new(0.0..60.0, CHANNEL_22), &other, 1).unwrap();
    assert!(error < 15e-6, "{error}");
    let [step] = alignment.clock.steps() else { panic!("{:?}", alignment.clock.steps()) };
    assert!((step.size_s + 0.0131).abs() < 1e-4 && (step.time_s.as_secs_f64() - 30.0).abs() < 1.0, "{step:?}");
}

#[test]
fn refuses_to_choose_among_the_periods_of_csa1() {
    for seed in 0..10 {
        let result =
            aligned(&[CSA1], &TestSensor::new(0.0..30.0, CHANNEL_22), &TestSensor::ubertooth(10.0..40.0), seed);
        assert_eq!(result.err(), Some(Unaligned::Ambiguous), "seed {seed}");
    }
}

#[test]
fn the_same_links_at_another_time_are_not_aligned() {
    for seed in 0..10 {
        let other = TestSensor::ubertooth(100.0 + seed as f64..160.0);
        assert!(aligned(&[CSA1, CSA2, FAST_CSA2], &TestSensor::new(0.0..60.0, CHANNEL_22), &other, seed).is_err());
    }
}

#[test]
fn other_links_have_nothing_in_common() {
    let receiver = TestSensor::new(0.0..30.0, CHANNEL_22);
    let result = align(&receiver.hear(&[CSA2], 1).0, &receiver.hear(&[FAST_CSA2], 1).0);
    assert_eq!(result.err(), Some(Unaligned::NothingInCommon));
}

#[test]
fn counters_align_disjoint_channels_across_their_wrap() {
    let reference = TestSensor::new(0.0..1000.0, ChannelSet::from_bits(1));
    let other = TestSensor { offset_s: -77.7, skew_ppm: 20.0, ..TestSensor::new(900.0..1500.0, CHANNEL_22) };
    let (alignment, error) = aligned(&[CSA2, FAST_CSA2], &reference, &other, 1).unwrap();
    assert_eq!(alignment.basis, Basis::EventCounters);
    assert!(error < 1e-7, "{error}");
    assert!((alignment.clock.skew_ppm() - 20.0).abs() < 0.01);
}

#[test]
fn forgotten_traffic_no_longer_aligns() {
    let receiver = TestSensor::new(0.0..30.0, CHANNEL_22);
    let (mut reference, other) = (receiver.hear(&[CSA2], 1).0, receiver.hear(&[CSA2], 2).0);
    reference.forget_before(Time::from_secs_f64(20.0));
    assert!(align(&reference, &other).is_ok());
    reference.forget_before(Time::from_secs_f64(30.0));
    assert!(align(&reference, &other).is_err());
}
