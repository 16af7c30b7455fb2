use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::ble::{AccessAddress, Channel, INTER_FRAME_SPACE, Phy};
use crate::packet::{CrcStatus, Role};
use crate::track::LinkKind;

/// One exchange an event, exactly on a 10 ms grid from zero.
fn steady() -> LinkPlan {
    LinkPlan {
        interval_s: 10e-3.into(),
        clock_ppm: 0.0.into(),
        jitter: Duration::ZERO,
        start: Some(Time::ZERO),
        counter: 0.0.into(),
        busy: 0.0,
        ..LinkPlan::default()
    }
}

fn from_central(packets: &[Packet]) -> Vec<&Packet> {
    packets.iter().filter(|packet| packet.role == Some(Role::Central)).collect()
}

fn word(pdu: &[u8], offset: usize) -> u16 {
    u16::from_le_bytes([pdu[offset], pdu[offset + 1]])
}

fn busy_scene(seed: u64) -> Scene {
    let mut scene = Scene::new(seed);
    for kind in [LinkKind::Connection, LinkKind::PeriodicAdvertising, LinkKind::Cis, LinkKind::Bis] {
        scene.add_links(&LinkPlan::of_kind(kind)).unwrap();
    }
    scene.add_background(Background::Advertiser(RadioPlan::default())).unwrap();
    scene.add_background(Background::Wifi { per_second: 300.0 }).unwrap();
    scene
}

#[test]
fn subevents_follow_the_specifications_sample() {
    let plan = LinkPlan {
        address: Some(AccessAddress::ADVERTISING),
        map: MapPlan::Exactly("1e00e00600".parse().unwrap()),
        counter: 6.0.into(),
        start: Some(at(1e-3)),
        subevents: 4,
        ..LinkPlan::of_kind(LinkKind::Cis)
    };
    let packets = sent(&scene_of(&plan), &everywhere(0.029));
    let channels: Vec<u8> = from_central(&packets).iter().map(|packet| packet.channel.index()).collect();
    assert_eq!(channels, [23, 35, 21, 36, 9, 22, 36, 33, 34, 9, 33, 10]);
}

#[test]
fn request_tells_the_parameters_and_the_window_of_the_first_anchor() {
    for (channel, delay_ms) in [(38, 1.25), (5, 2.5)] {
        let csa = Some(if channel == 38 { 1 } else { 2 });
        let map = MapPlan::Exactly(ChannelSet::DATA);
        let plan = LinkPlan { set_up_on: Channel::new(channel), csa, hop_increment: 7.0.into(), map, ..steady() };
        let packets = sent(&scene_of(&plan), &everywhere(0.1));
        let (request, events) = (&packets[1], from_central(&packets));
        let fields = &request.pdu[2..];
        assert_eq!((request.pdu[0] & 0x0F, fields.len()), (5, 34));
        assert_eq!(fields[12..16], events[0].access_address.value().to_le_bytes());
        assert_eq!((word(fields, 22), &fields[28..33]), (8, &[0xFF, 0xFF, 0xFF, 0xFF, 0x1F][..]));
        let opens_ms = delay_ms + 1.25 * f64::from(word(fields, 20));
        assert!((0.0..1.25).contains(&(events[0].time.seconds_since(request.end()) * 1e3 - opens_ms)));
        if csa == Some(1) {
            assert_eq!([0, 1, 2, 5].map(|event| events[event].channel.index()), [7, 14, 21, 5]);
        }
    }
}

#[test]
fn announced_changes_take_effect_at_their_instant() {
    let map: ChannelSet = "0000000300".parse().unwrap();
    let change = |seconds, change| ChangePlan { at: at(seconds), announced: true, ..change };
    let changes = vec![
        change(
            0.195,
            ChangePlan { map: Some(MapPlan::Exactly(map)), phys: [Some(Phy::Le2M); 2], ..ChangePlan::default() },
        ),
        change(0.395, ChangePlan { interval_s: Some(20e-3.into()), ..ChangePlan::default() }),
        change(0.8, ChangePlan { end: true, ..ChangePlan::default() }),
    ];
    let packets = sent(&scene_of(&LinkPlan { changes, ..steady() }), &everywhere(2.0));
    let events = from_central(&packets);
    let controls: Vec<&[u8]> = events.iter().filter(|p| p.pdu[0] & 3 == 3).map(|p| &p.pdu[2..]).collect();
    assert_eq!(controls[..2], [&[0x01, 0, 3, 0, 0, 0, 20, 0][..], &[0x18, 2, 2, 20, 0]]);
    assert_eq!((controls[2][0], word(controls[2], 4), word(controls[2], 10)), (0x00, 16, 40));
    assert!(events[20..].iter().all(|packet| map.contains(packet.channel) && packet.phy == Phy::Le2M));
    assert_eq!(events[19].phy, Phy::Le1M);
    let opens = at(0.4 + 1.25e-3 * f64::from(word(controls[2], 2)));
    assert!((0.0..1.25e-3).contains(&events[40].time.seconds_since(opens)));
    assert_eq!(events[41].time, events[40].time + Duration::from_millis(20));
    let last = events[events.len() - 1];
    assert!(last.pdu[2] == 0x02 && (0.78..0.8).contains(&last.time.as_secs_f64()));
}

#[test]
fn subrating_skips_events_and_latency_silences_the_peripheral() {
    let packets = sent(&scene_of(&LinkPlan { subrate: 2, latency: 2, ..steady() }), &everywhere(0.125));
    let heard: Vec<_> = packets.iter().map(|packet| (packet.time.as_nanos() / 1000, packet.pdu[0] >> 2)).collect();
    // NESN is bit 0 and SN bit 1: they are equal from the central, and advance only with an answer.
    let expected =
        [(0, 0), (230, 1), (20_000, 3), (40_000, 3), (60_000, 3), (60_230, 2), (80_000, 0), (100_000, 0), (120_000, 0)];
    assert_eq!(heard[..9], expected);
}

#[test]
fn answers_follow_after_the_inter_frame_space_and_carry_the_tone() {
    let plan = LinkPlan { tone: Duration::from_micros(160), busy: 0.8, ..steady() };
    let packets = sent(&scene_of(&plan), &everywhere(0.5));
    let answered = packets.windows(2).filter(|pair| pair[1].time.seconds_since(pair[0].end()) < 1e-3);
    assert!(answered.clone().count() > 100);
    assert!(answered.clone().all(|pair| pair[1].time == pair[0].end() + INTER_FRAME_SPACE));
    assert!(packets.iter().all(|p| (p.header().unwrap().cte_info == Some(20)) == (p.role == Some(Role::Peripheral))));
}

#[test]
fn another_sensor_hears_the_same_air_on_its_own_clock() {
    let scene = busy_scene(3);
    let clock = SensorClock { start: at(1.0), origin: at(500.0), ppm: 20.0, ..SensorClock::default() };
    let other = Sensor { clock, ..Sensor::new("8000f00f00".parse().unwrap(), Duration::from_secs(1)) };
    let on_other_clock = |packet: &Packet| at(500.0 + (packet.time.as_secs_f64() - 1.0) * 1.000_02);
    let mut expected = sent(&scene, &everywhere(3.0));
    expected.retain(|p| other.channels.contains(p.channel) && (at(500.0)..at(501.0)).contains(&on_other_clock(p)));
    let heard = sent(&scene, &other);
    assert!(heard.len() > 200 && heard.len() == expected.len());
    for (heard, expected) in heard.iter().zip(&expected) {
        assert_eq!((heard.channel, &heard.pdu), (expected.channel, &expected.pdu));
        assert!(heard.time.seconds_since(on_other_clock(expected)).abs() < 2e-9);
        let shift_hz = f64::from(heard.carrier_offset_hz.unwrap() - expected.carrier_offset_hz.unwrap());
        assert!((shift_hz + 20e-6 * heard.channel.frequency_hz()).abs() < 10.0);
    }
}

#[test]
fn true_accesses_are_the_events_that_a_longer_recording_holds() {
    let scene = busy_scene(4);
    let accesses = Truth::accesses(&scene, &everywhere(1.0), Duration::from_millis(500));
    let mut later = sent(&scene, &everywhere(1.5));
    later.retain(|packet| packet.time > at(1.0) && !packet.access_address.is_advertising());
    let opens = |packet: &&Packet| accesses.iter().any(|a| (a.time, a.channel) == (packet.time, packet.channel));
    assert!(accesses.len() > 300);
    assert_eq!(later.iter().filter(opens).count(), accesses.len());
}

#[test]
fn only_overlapping_packets_are_marked_as_not_clear() {
    let mut scene = Scene::new(1);
    let train = |index, start| TrainPlan {
        count: 1,
        channel: Channel::new(index).unwrap(),
        start: Some(at(start)),
        gap: Duration::ZERO,
        ..TrainPlan::default()
    };
    [train(20, 1e-3), train(22, 1.1e-3), train(23, 1.2e-3), train(23, 1.6e-3), train(5, 2.9e-3)]
        .into_iter()
        .for_each(|train| scene.add_train(train));
    let clear: Vec<bool> = everywhere(3e-3).sent(&scene).map(|sent| sent.clear).collect();
    assert_eq!(clear, [true, false, false, true, false]);
}

#[test]
fn faults_strike_at_the_rates_asked_for() {
    let scene = scene_of(&LinkPlan { map: MapPlan::Exactly("0004400000".parse().unwrap()), csa: Some(2), ..steady() });
    let faultless = Sensor::new("0000400000".parse().unwrap(), Duration::from_secs(60));
    let shares = |faults| {
        let packets: Vec<Packet> = Sensor { faults, ..faultless.clone() }.packets(&scene).collect();
        let bad = packets.iter().filter(|packet| packet.crc == CrcStatus::Bad).count();
        [packets.len(), bad].map(|count| count as f64 / faultless.packets(&scene).count() as f64)
    };
    let near =
        |[all, bad]: [f64; 2], expected: [f64; 2]| (all - expected[0]).abs().max((bad - expected[1]).abs()) < 0.02;
    assert!(near(shares(Faults { loss: 0.3, ..Faults::default() }), [0.7, 0.0]));
    assert!(near(shares(Faults { leak: 0.1, ..Faults::default() }), [1.1, 0.1]));
    assert!(near(shares(Faults { bit_errors: 0.01, ..Faults::default() }), [1.0, 1.0 - 0.99f64.powi(40)]));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_link_is_refused_or_never_overlaps_itself(
        seed: u64, units in 3..120u32, later_units in 3..120u32, phy in 0..4usize, announced: bool, latency in 0..3u16,
    ) {
        let interval_s = Some((f64::from(later_units) * 125e-6).into());
        let plan = LinkPlan {
            interval_s: (f64::from(units) * 125e-6).into(),
            phys: vec![Phy::ALL[phy]],
            payload_len: Draw::Between(1.0, 255.0),
            busy: 0.7,
            latency,
            jitter: Duration::from_micros(16),
            changes: vec![ChangePlan { at: at(0.1), interval_s, announced, ..ChangePlan::default() }],
            ..LinkPlan::default()
        };
        let mut scene = Scene::new(seed);
        if scene.add_links(&plan).is_ok() {
            let packets = sent(&scene, &everywhere(0.2));
            prop_assert!(packets.len() > 10);
            prop_assert!(packets.windows(2).all(|pair| pair[0].end() <= pair[1].time));
        } else {
            prop_assert!(Phy::ALL[phy].is_coded());
        }
    }
}
