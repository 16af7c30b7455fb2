//! The tracker as a whole, on streams that no simulated air gives: floods, nonsense and reported losses.

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::tuning::{MAX_LINKS, MAX_WAITING_SETUPS};
use super::*;
use crate::ble::control::Window;
use crate::ble::hopping::Csa2;
use crate::ble::{CrcInit, Phy};
use crate::packet::CrcStatus;

const INTERVAL_S: f64 = 0.01;
const ADDRESSES: [AccessAddress; 3] =
    [AccessAddress::new(0x5065_5491), AccessAddress::new(0x481A_D7D7), AccessAddress::new(0xA2B6_7E29)];
const BAND: ChannelSet = ChannelSet::from_bits(0x3FF << 13);

fn random(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

/// The anchors of CSA#2 links on all channels that fall in `BAND`, in order of time.
fn anchors(addresses: &[AccessAddress], seconds: f64) -> Vec<Packet> {
    let events = 0..(seconds / INTERVAL_S) as u32;
    let packets = events.flat_map(|event| {
        (0..).zip(addresses).map(move |(place, &address)| {
            let time = Time::from_secs_f64((f64::from(event) + 0.27 * f64::from(place)) * INTERVAL_S);
            Packet::new(time, Csa2::new(address).channel(event as u16, ChannelSet::DATA), address)
        })
    });
    packets.filter(|packet| BAND.contains(packet.channel)).collect()
}

fn listening() -> Tracker {
    let mut tracker = Tracker::new();
    tracker.observe(&Observation::Listening(Time::ZERO, BAND));
    tracker
}

fn hear(tracker: &mut Tracker, packets: impl IntoIterator<Item = Packet>) {
    packets.into_iter().for_each(|packet| tracker.observe(&Observation::Packet(packet)));
}

fn states(tracker: &mut Tracker) -> Vec<LinkState> {
    tracker.connections().iter().map(|link| link.state).collect()
}

/// The RMS error of the anchors after `from`, and the share of them within two standard deviations.
fn errors(packets: Vec<Packet>, from: f64) -> (f64, f64) {
    let (mut tracker, mut errors) = (listening(), Vec::new());
    for packet in packets {
        if packet.time.as_secs_f64() > from {
            let links = tracker.connections();
            let link = links.iter().find(|link| link.access_address == packet.access_address).unwrap();
            let grid = link.schedule.as_ref().unwrap().stages[0].grid;
            let expected = grid.expect(grid.nearest_event(packet.time));
            errors.push((packet.time.seconds_since(expected.time).powi(2), expected.variance));
        }
        hear(&mut tracker, [packet]);
    }
    let within = errors.iter().filter(|(squared, variance)| *squared < 4.0 * variance).count();
    let count = errors.len() as f64;
    ((errors.iter().map(|(squared, _)| squared).sum::<f64>() / count).sqrt(), within as f64 / count)
}

/// Adds a random walk of 50 µs in a second to each clock, where `clock` says whose a packet is on.
fn wandering(mut packets: Vec<Packet>, clock: impl Fn(&Packet) -> usize) -> Vec<Packet> {
    let (mut random, mut walks) = (random(1), [(Time::ZERO, 0.0); ADDRESSES.len()]);
    for packet in &mut packets {
        let (last, walk) = &mut walks[clock(packet)];
        *walk += 50e-6 * packet.time.seconds_since(*last).sqrt() * random.sample::<f64, _>(StandardNormal);
        (*last, packet.time) = (packet.time, packet.time.plus_seconds(*walk));
    }
    packets
}

#[test]
fn links_help_each_other_only_where_the_wander_is_the_receivers() {
    let own_clock = |packet: &Packet| ADDRESSES.iter().position(|&address| address == packet.access_address).unwrap();
    let alone = errors(wandering(anchors(&ADDRESSES[..1], 60.0), |_| 0), 20.0);
    let shared = errors(wandering(anchors(&ADDRESSES, 60.0), |_| 0), 20.0);
    let apart = errors(wandering(anchors(&ADDRESSES, 60.0), own_clock), 20.0);
    assert!(shared.0 < 0.7 * alone.0 && apart.0 < 1.1 * alone.0, "{alone:?} {shared:?} {apart:?}");
    for (_, within) in [alone, shared, apart] {
        assert!((0.92..0.985).contains(&within), "{alone:?} {shared:?} {apart:?}");
    }
}

#[test]
fn a_reported_loss_stops_the_forecast_until_its_size_is_found() {
    let (loss, lost_s) = (Time::from_secs_f64(5.0), 0.026_214_4);
    let (before, after): (Vec<_>, Vec<_>) = anchors(&ADDRESSES, 5.5).into_iter().partition(|packet| packet.time < loss);
    let mut tracker = listening();
    hear(&mut tracker, before);
    tracker.observe(&Observation::UncountedLoss(loss));
    assert_eq!(states(&mut tracker), [LinkState::Recovering; 3]);

    let after = after.into_iter().map(|packet| Packet { time: packet.time.plus_seconds(-lost_s), ..packet });
    hear(&mut tracker, after.filter(|packet| packet.time > loss));
    assert_eq!(states(&mut tracker), [LinkState::Locked; 3]);
    let (count, step) = tracker.time_steps();
    assert_eq!(count, 1);
    assert!((step.unwrap().seconds + lost_s).abs() < 1e-6, "{step:?}");
}

#[test]
fn silence_counts_only_while_someone_listens() {
    let state_after_ten_seconds = |channels| {
        let mut tracker = listening();
        hear(&mut tracker, anchors(&ADDRESSES[..1], 5.0));
        tracker.observe(&Observation::Listening(Time::from_secs_f64(5.0), channels));
        tracker.observe(&Observation::Elapsed(Time::from_secs_f64(15.0)));
        states(&mut tracker)
    };
    assert_eq!(state_after_ten_seconds(ChannelSet::EMPTY), [LinkState::Locked]);
    assert_eq!(state_after_ten_seconds(BAND), [LinkState::Lost]);
}

#[test]
fn a_flood_of_addresses_neither_grows_without_end_nor_keeps_links_from_locking() {
    let (mut tracker, mut random, real) = (listening(), random(2), anchors(&ADDRESSES, 3.0));
    let strangers_each = 6 * MAX_LINKS / real.len();
    for packet in real {
        let stranger = |_| Packet { access_address: AccessAddress::new(random.random()), ..packet.clone() };
        hear(&mut tracker, (0..strangers_each).map(stranger));
        hear(&mut tracker, [packet]);
        assert!(tracker.links.iter().size_hint().0 <= MAX_LINKS + ADDRESSES.len());
    }
    let locked = tracker.connections().into_iter().filter(|link| link.state == LinkState::Locked);
    let mut locked: Vec<_> = locked.map(|link| link.access_address).collect();
    locked.sort_by_key(|address| ADDRESSES.iter().position(|own| own == address));
    assert_eq!(locked, ADDRESSES);
}

/// A request at `time`, for a link whose first event is then.
fn request(address: AccessAddress, time: Time) -> Announcement {
    let setup = Setup {
        address,
        crc_init: CrcInit::ADVERTISING,
        window: Window { offset: Duration::ZERO, size: Duration::ZERO },
        counter: 0,
        interval: Duration::from_secs(1),
        map: BAND,
        hop_increment: None,
        allows_csa2: true,
        kind: SetupKind::Connection,
        subevents: None,
        responses: None,
    };
    Announcement { time, setup }
}

fn numbered(number: usize) -> (AccessAddress, Time) {
    (AccessAddress::new((number as u32).wrapping_mul(0x9e37_79b1)), Time::from_nanos(1000 * number as i64))
}

#[test]
fn beyond_the_limit_the_older_setups_are_forgotten() {
    let mut setups = PendingSetups::default();
    (0..=MAX_WAITING_SETUPS).map(numbered).for_each(|(address, time)| setups.insert(request(address, time)));
    let held = (0..=MAX_WAITING_SETUPS).filter(|&number| setups.take(numbered(number).0).is_some());
    assert!(held.eq(MAX_WAITING_SETUPS / 2..=MAX_WAITING_SETUPS));
}

#[test]
fn beyond_the_limit_the_longest_silent_of_the_locked_links_are_shed() {
    let (mut tracker, last) = (listening(), MAX_LINKS + 100);
    for (address, time) in (1..=last).map(numbered) {
        tracker.announce(request(address, time));
        hear(&mut tracker, [Packet::new(time, Csa2::new(address).channel(0, BAND), address)]);
    }
    let locked = tracker.links.iter().filter(|link| link.lock().is_some()).count();
    assert!((MAX_LINKS / 2..=MAX_LINKS).contains(&locked), "{locked}");
    assert_eq!([1, last].map(|number| tracker.links.get(numbered(number).0).is_some()), [false, true]);
}

#[test]
fn asking_does_not_change_the_answer() {
    let mut random = random(3);
    let mut packets = wandering(anchors(&ADDRESSES, 4.0), |_| 0);
    packets.retain(|packet| packet.channel.index() < 16 && random.random_bool(0.8));
    let (mut asked, mut left_alone) = (Tracker::new(), Tracker::new());
    hear(&mut left_alone, packets.clone());
    for packet in packets {
        hear(&mut asked, [packet]);
        asked.connections();
    }
    assert_eq!(states(&mut asked), [LinkState::Locked; 3]);
    assert_eq!(format!("{:?}", asked.connections()), format!("{:?}", left_alone.connections()));
}

#[test]
fn packets_at_random_never_lock() {
    let mut random = random(4);
    for channels in [1, 10] {
        let (mut tracker, mut time) = (listening(), Time::ZERO);
        for _ in 0..3000 {
            time = time + Duration::from_micros(random.random_range(300..10_000));
            let channel = Channel::data_modulo(13 + random.random_range(0..channels));
            hear(&mut tracker, [Packet::new(time, channel, ADDRESSES[random.random_range(0..ADDRESSES.len())])]);
        }
        assert!(tracker.connections().iter().all(|link| link.locked_at.is_none() && link.interval.is_none()));
    }
}

/// Sound traffic, with jumps of every size in either direction, any bytes for headers, and gaps.
fn spoilt(seed: u64) -> Vec<Observation> {
    let (mut random, mut observations, mut shift) = (random(seed), Vec::new(), 0.0);
    let often = [0.003, 0.03, 0.3][seed as usize % 3];
    for mut packet in anchors(&ADDRESSES, 6.0) {
        if random.random_bool(often / 3.0) {
            let largest = if seed.is_multiple_of(4) { 10.5 } else { 2.0 };
            shift += 10f64.powf(random.random_range(-6.0..largest)) * if random.random_bool(0.8) { 1.0 } else { -1.0 };
        }
        packet.time = packet.time.plus_seconds(shift);
        if random.random_bool(often) {
            let (opcode, len) = [(0x00, 12), (0x01, 8), (0x02, 2), (0x27, 11), (0x3F, 15)][random.random_range(0..5)];
            let fields = (1..len).map(|place| if place % 2 == 0 { random.random_range(0..2) } else { random.random() });
            packet.pdu = [3, len, opcode].into_iter().chain(fields).collect();
            packet.pdu[0] |= random.random::<u8>() & random.random::<u8>();
            packet.phy = Phy::ALL[random.random_range(0..Phy::ALL.len())];
            packet.crc = [CrcStatus::Ok, CrcStatus::Bad, CrcStatus::Unknown][random.random_range(0..3)];
        } else {
            packet.pdu = vec![1, 0];
        }
        if random.random_bool(often) {
            packet.channel = Channel::new(random.random_range(0..40)).unwrap();
        }
        if random.random_bool(often / 10.0) {
            let channels = ChannelSet::from_bits(random.random::<u64>() * random.random_range(0..2));
            observations.push(match random.random_bool(0.5) {
                true => Observation::Listening(packet.time, channels),
                false => Observation::UncountedLoss(packet.time),
            });
        }
        observations.push(Observation::Packet(packet));
    }
    observations
}

#[test]
fn spoilt_streams_give_sane_values() {
    let mut schedules = 0;
    for seed in 0..24 {
        let mut tracker = Tracker::new();
        for some in spoilt(seed).chunks(50) {
            some.iter().for_each(|observation| tracker.observe(observation));
            for link in tracker.connections() {
                let Confidence { interval, hopping, channel_map } = link.confidence;
                assert!([interval, hopping, channel_map].iter().all(|p| (0.0..=1.0).contains(p)), "{seed}: {link:?}");
                assert!(link.history.is_sorted_by_key(|change| change.time), "{seed}: {link:?}");
                for stage in link.schedule.iter().flat_map(|schedule| &schedule.stages) {
                    let next = stage.grid.expect(stage.grid.event_at(tracker.now()) + 1);
                    assert!(stage.grid.period() > 300e-6 && next.variance.is_finite(), "{seed}: {link:?}");
                    schedules += 1;
                }
            }
        }
    }
    assert!(schedules > 100, "{schedules}");
}
