//! The piconet tracker on packets made from known truth, heard through a view of part of the band.

use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::ble::{Channel, ChannelSet};
use crate::classic::{BasebandHeader, ClassicChannelSet, HopKernel, Lap, PiconetClock, SLOT};
use crate::forecast::classic::forecast_classic;
use crate::track::LinkState;

/// 20 MHz about 2441 MHz.
const VIEW: RangeInclusive<usize> = 30..=48;
const ABOVE_WIFI_1: ClassicChannelSet = ClassicChannelSet::from_bits(u128::MAX << 22);
const BELOW_WIFI_11: ClassicChannelSet = ClassicChannelSet::from_bits((1 << 49) - 1);
/// Every fourth channel: the smallest map allowed.
const SPARSE: ClassicChannelSet = ClassicChannelSet::from_bits(u128::MAX / 15);

#[derive(Clone, Copy)]
enum TestTraffic {
    /// A packet and a reply every so many slots, with their TYPE and length in microseconds.
    Every(i64, u8, u64),
    Music,
    /// A call whose packets are sometimes sent again in the next pair of slots, with polls in between.
    RoughCall,
}

const CALL: TestTraffic = TestTraffic::Every(12, 6, 392);

#[derive(Clone, Copy)]
struct TestPiconet {
    seed: u64,
    load: TestTraffic,
    map: Option<ClassicChannelSet>,
    /// Whether the central, and the peripheral, can be heard.
    audible: [bool; 2],
}

impl TestPiconet {
    fn new(seed: u64, load: TestTraffic, map: Option<ClassicChannelSet>) -> Self {
        Self { seed, load, map, audible: [true; 2] }
    }

    /// Those that start in `seconds`, on any channel.
    fn packets(self, seconds: Range<f64>) -> Vec<ClassicPacket> {
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let (lap, uap) = (Lap::new(random.random()), random.random());
        let (kernel, zero) = (HopKernel::new(lap, uap), PiconetClock::from_slots(2 * random.random_range(0..1 << 26)));
        let slot_s = SLOT.as_secs_f64() * (1.0 + random.random_range(-40e-6..40e-6));
        let (first_s, mut slot, mut packets) = (random.random_range(0.0..1e-3), 0, Vec::new());
        while slot as f64 * slot_s < seconds.end {
            let (exchange, central) = match self.load {
                TestTraffic::Every(period, kind, micros) if slot % period == 0 => {
                    ([(kind, micros); 2], zero.plus(slot))
                }
                TestTraffic::RoughCall if slot % 12 == 0 || (slot % 12 == 2 && random.random_bool(0.2)) => {
                    ([(6, 392); 2], zero.plus(slot))
                }
                TestTraffic::RoughCall if random.random_bool(0.06) => ([(1, 126), (0, 126)], zero.plus(slot)),
                TestTraffic::Music if random.random_bool(0.2) => ([(14, 2826), (0, 126)], zero.plus(slot)),
                _ => {
                    slot += 2;
                    continue;
                }
            };
            for ((kind, micros), is_audible) in exchange.into_iter().zip(self.audible) {
                let (clock, time_s) =
                    (zero.plus(slot), first_s + slot as f64 * slot_s + random.random_range(-1e-6..1e-6));
                let channel = self.map.map_or_else(|| kernel.basic(clock), |map| kernel.adaptive(central, map));
                let heading = ClassicHeading {
                    lap,
                    header: Some(BasebandHeader::new(1, kind, random.random()).whiten(uap, clock)),
                };
                let (time, duration) = (Time::from_secs_f64(time_s), Duration::from_micros(micros));
                let packet = ClassicPacket { time, duration, channel, level_db: Some(-30.0), heading };
                packets.extend((is_audible && seconds.contains(&time_s)).then_some(packet));
                slot += micros.div_ceil(625) as i64;
            }
        }
        packets
    }
}

struct PiconetListener {
    piconets: Piconets,
    view: RangeInclusive<usize>,
}

impl PiconetListener {
    fn of(view: RangeInclusive<usize>) -> Self {
        let is_in_view =
            |channel: &Channel| ClassicChannel::at(channel.frequency_hz()).is_some_and(|at| view.contains(&at.index()));
        let mut piconets = Piconets::default();
        piconets.view.declare(Time::ZERO, Channel::all().filter(is_in_view).collect());
        Self { piconets, view }
    }

    fn hear(&mut self, packets: impl IntoIterator<Item = ClassicPacket>) -> &mut Self {
        for packet in packets.into_iter().filter(|packet| self.view.contains(&packet.channel.index())) {
            self.piconets.hear(&packet);
        }
        self
    }

    fn at(&mut self, now_s: f64) -> Vec<Piconet> {
        self.piconets.advance(Time::from_secs_f64(now_s));
        self.piconets.describe(Time::from_secs_f64(now_s))
    }

    /// The probability of each access in view in the next second, and whether it is among `truth`.
    fn forecast(&mut self, now_s: f64, truth: &[ClassicPacket]) -> Vec<(f64, bool)> {
        let piconets = self.at(now_s);
        let accesses = forecast_classic(&piconets, Time::from_secs_f64(now_s), Duration::from_secs(1));
        let in_view = accesses.filter_map(|access| {
            let channel =
                ClassicChannel::at(access.frequency_hz).filter(|channel| self.view.contains(&channel.index()))?;
            let is_it = |packet: &ClassicPacket| {
                packet.channel == channel && packet.time.seconds_since(access.time).abs() < 20e-6
            };
            Some((access.probability, truth.iter().any(is_it)))
        });
        in_view.collect()
    }
}

fn early_by(seconds: f64, packets: Vec<ClassicPacket>) -> Vec<ClassicPacket> {
    packets.into_iter().map(|packet| ClassicPacket { time: packet.time.plus_seconds(-seconds), ..packet }).collect()
}

/// How many accesses were given over 0.8, and how many of those did not happen.
fn confident(forecast: &[(f64, bool)]) -> (usize, usize) {
    let confident = forecast.iter().filter(|(probability, _)| *probability > 0.8);
    (confident.clone().count(), confident.filter(|(_, happened)| !happened).count())
}

fn lock_time_s(sender: TestPiconet, view: RangeInclusive<usize>, until_s: f64) -> f64 {
    let piconets = PiconetListener::of(view).hear(sender.packets(0.0..until_s)).at(until_s);
    assert_eq!(piconets.len(), 1);
    assert_eq!(piconets[0].state, LinkState::Locked, "seed {}: {piconets:?}", sender.seed);
    piconets[0].locked_at.unwrap().as_secs_f64()
}

#[test]
fn locks_a_call_or_music_within_five_seconds_under_any_map() {
    for (seed, map) in (0..).zip([None, Some(ClassicChannelSet::ALL), Some(ABOVE_WIFI_1), Some(SPARSE)]) {
        for (seed, load) in [(seed, CALL), (seed + 10, TestTraffic::Music)] {
            assert!(lock_time_s(TestPiconet::new(seed, load, map), VIEW, 5.0) < 5.0);
        }
    }
}

#[test]
#[ignore = "a measurement: cargo test -p hopcast-core --release time_to_lock -- --ignored --nocapture"]
fn time_to_lock() {
    for (name, map) in [("basic", None), ("57 channels", Some(ABOVE_WIFI_1)), ("20 channels", Some(SPARSE))] {
        for (traffic, load, view) in
            [("call", CALL, VIEW), ("music", TestTraffic::Music, VIEW), ("call, 80 MHz", CALL, 0..=78)]
        {
            let times: Vec<f64> =
                (100..140).map(|seed| lock_time_s(TestPiconet::new(seed, load, map), view.clone(), 10.0)).collect();
            let longest = times.iter().copied().fold(0.0, f64::max);
            println!("{name}, {traffic}: mean {:.2} s, longest {longest:.2} s", times.iter().sum::<f64>() / 40.0);
        }
    }
}

#[test]
fn a_wider_view_locks_sooner() {
    let sender = TestPiconet::new(20, CALL, Some(ABOVE_WIFI_1));
    assert!(lock_time_s(sender, 0..=78, 2.0) < 0.6 * lock_time_s(sender, VIEW, 3.0));
}

#[test]
fn follows_a_piconet_of_which_one_side_is_heard() {
    let sides = [[true, false], [false, true]];
    for (seed, (audible, (load, map))) in
        (30..).zip(itertools::iproduct!(sides, [(CALL, None), (TestTraffic::Music, Some(ABOVE_WIFI_1))]))
    {
        assert!(lock_time_s(TestPiconet { audible, ..TestPiconet::new(seed, load, map) }, VIEW, 5.0) < 5.0);
    }
}

#[test]
fn a_calls_slots_are_nearly_certain_and_its_map_is_found_beyond_the_view() {
    let (sender, mut listener) = (TestPiconet::new(40, CALL, Some(ABOVE_WIFI_1)), PiconetListener::of(VIEW));
    let piconet = listener.hear(sender.packets(0.0..10.0)).at(10.0).remove(0);
    assert_eq!((piconet.adaptive, piconet.channels_used), (Some(true), Some(57)));
    assert!(piconet.channel_map.is_none_or(|map| map == ABOVE_WIFI_1.bits()));
    assert_eq!(piconet.reserved_intervals, [Duration::from_micros(7500)]);
    assert!((piconet.duty_cycle - 1017.0 / 7500.0).abs() < 0.005, "{piconet:?}");

    listener.view = 0..=78;
    let (count, wrong) = confident(&listener.forecast(10.0, &sender.packets(10.0..11.1)));
    assert!(count >= 125 && wrong == 0, "{wrong} of {count}");
}

#[test]
fn music_is_forecast_at_its_rate_on_the_right_channels() {
    for (seed, map, hops_per_packet) in [(50, None, 1.0), (51, Some(BELOW_WIFI_11), 0.5)] {
        let (sender, mut listener) = (TestPiconet::new(seed, TestTraffic::Music, map), PiconetListener::of(VIEW));
        let (mut claimed, mut happened, mut sent) = (0.0, 0.0, 0.0);
        listener.hear(sender.packets(0.0..4.0));
        for now_s in (4..12).map(f64::from) {
            let truth = sender.packets(now_s..now_s + 1.0);
            let forecast = listener.forecast(now_s, &truth);
            claimed += forecast.iter().map(|(probability, _)| probability).sum::<f64>();
            happened += forecast.iter().filter(|(_, happened)| *happened).count() as f64;
            sent +=
                hops_per_packet * truth.iter().filter(|packet| VIEW.contains(&packet.channel.index())).count() as f64;
            listener.hear(truth);
        }
        assert!((claimed / happened - 1.0).abs() < 0.15 && happened > 0.97 * sent, "{claimed} {happened} {sent}");
        let piconet = listener.at(12.0).remove(0);
        assert_eq!((piconet.adaptive, piconet.reserved_intervals.len()), (Some(map.is_some()), 0));
    }
}

#[test]
fn a_call_with_retries_polls_and_missed_packets_is_forecast_at_no_more_than_its_worth() {
    for seed in 55..58 {
        let (sender, mut listener) =
            (TestPiconet::new(seed, TestTraffic::RoughCall, Some(ABOVE_WIFI_1)), PiconetListener::of(VIEW));
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        listener.hear(sender.packets(0.0..5.0).into_iter().filter(|_| random.random_bool(0.9)));
        let piconet = listener.at(5.0).remove(0);
        assert_eq!((piconet.state, piconet.reserved_intervals), (LinkState::Locked, vec![Duration::from_micros(7500)]));
        let forecast = listener.forecast(5.0, &sender.packets(5.0..6.1));
        let likely: Vec<_> = forecast.iter().filter(|(probability, _)| *probability > 0.6).collect();
        assert!(likely.len() > 30 && likely.iter().all(|(_, happened)| *happened), "seed {seed}: {likely:?}");
    }
}

#[test]
fn follows_a_headset_from_music_to_a_call_and_back() {
    let sender = |load| TestPiconet::new(58, load, Some(ABOVE_WIFI_1));
    let (music, call, mut listener) = (sender(TestTraffic::Music), sender(CALL), PiconetListener::of(VIEW));
    listener.hear(music.packets(0.0..4.0)).hear(call.packets(4.005..7.0));
    let (count, wrong) = confident(&listener.forecast(7.0, &call.packets(7.0..8.1)));
    assert!(count > 30 && wrong == 0, "{wrong} of {count}");
    listener.hear(music.packets(7.0..7.3));
    assert_eq!(confident(&listener.forecast(7.3, &[])).0, 0);
    assert_eq!(listener.at(7.3)[0].state, LinkState::Locked);
}

#[test]
fn while_it_acquires_what_it_calls_likely_happens() {
    let (mut claimed, mut happened) = (0.0, 0.0);
    for (seed, map) in (200..212).zip([SPARSE, ABOVE_WIFI_1, BELOW_WIFI_11].into_iter().cycle()) {
        let (sender, mut listener) = (TestPiconet::new(seed, CALL, Some(map)), PiconetListener::of(VIEW));
        for now_s in (1..=8).map(|quarter| f64::from(quarter) / 4.0) {
            listener.hear(sender.packets(now_s - 0.25..now_s));
            let forecast = listener.forecast(now_s, &sender.packets(now_s..now_s + 1.1));
            for (probability, is_true) in forecast.into_iter().filter(|(probability, _)| *probability > 0.3) {
                (claimed, happened) = (claimed + probability, happened + f64::from(u8::from(is_true)));
            }
        }
    }
    assert!(claimed > 300.0 && happened > 0.97 * claimed, "{happened} of {claimed}");
}

#[test]
fn hops_that_fold_in_from_beyond_the_view_do_not_spoil_the_lock() {
    let folded = |packet: ClassicPacket| {
        let offset_hz = packet.channel.frequency_hz() - 2441e6;
        let alias = ClassicChannel::at(packet.channel.frequency_hz() - 20e6 * offset_hz.signum());
        let alias = alias.filter(|_| (11e6..=14e6).contains(&offset_hz.abs()));
        alias.map_or(packet, |channel| ClassicPacket { channel, level_db: Some(-48.0), ..packet })
    };
    for (seed, map) in [(59, None), (61, Some(ABOVE_WIFI_1))] {
        let (sender, mut listener) = (TestPiconet::new(seed, CALL, map), PiconetListener::of(VIEW));
        assert_eq!(listener.hear(sender.packets(0.0..5.0).into_iter().map(folded)).at(5.0)[0].state, LinkState::Locked);
        let (count, wrong) = confident(&listener.forecast(5.0, &sender.packets(5.0..6.1)));
        assert!(count > 25 && wrong == 0, "seed {seed}: {wrong} of {count}");
    }
}

#[test]
fn sixteen_piconets_that_start_together_are_all_locked_within_five_seconds() {
    let sender = |seed| TestPiconet::new(seed, [CALL, TestTraffic::Music][seed as usize % 2], Some(ABOVE_WIFI_1));
    let mut packets: Vec<_> = (300..316).flat_map(|seed| sender(seed).packets(0.0..5.0)).collect();
    packets.sort_by_key(|packet| packet.time);
    let locks: Vec<_> = PiconetListener::of(VIEW).hear(packets).at(5.0).iter().map(|one| one.locked_at).collect();
    assert!(locks.len() == 16 && !locks.contains(&None), "{locks:?}");
}

#[test]
fn finds_sniff_anchors() {
    let (sender, mut listener) =
        (TestPiconet::new(60, TestTraffic::Every(800, 1, 126), Some(ABOVE_WIFI_1)), PiconetListener::of(VIEW));
    let piconet = listener.hear(sender.packets(0.0..200.0)).at(200.0).remove(0);
    assert_eq!((piconet.state, piconet.reserved_intervals), (LinkState::Locked, vec![Duration::from_millis(500)]));
    listener.view = 0..=78;
    let forecast = listener.forecast(200.0, &sender.packets(200.0..201.1));
    assert!(
        forecast.iter().filter(|&&(probability, happened)| happened && probability > 0.1).count() == 2,
        "{forecast:?}"
    );
}

/// Follows a call for 4 s, and then `after`, which must end the old forecast by `noticed_s` and give a new one by 8 s.
fn recovers(
    seed: u64,
    after: impl Fn(TestPiconet, Range<f64>) -> Vec<ClassicPacket>,
    is_signalled: bool,
    noticed_s: f64,
) {
    let (sender, mut listener) = (TestPiconet::new(seed, CALL, Some(ABOVE_WIFI_1)), PiconetListener::of(VIEW));
    assert_eq!(listener.hear(sender.packets(0.0..4.0)).at(4.0)[0].state, LinkState::Locked);
    if is_signalled {
        listener.piconets.set_adrift();
        assert_eq!(confident(&listener.forecast(4.0, &[])).0, 0);
    }
    let (count, wrong) =
        confident(&listener.hear(after(sender, 4.0..noticed_s)).forecast(noticed_s, &after(sender, noticed_s..6.0)));
    assert!(10 * wrong <= count, "seed {seed}: {wrong} of {count}");
    let (count, wrong) =
        confident(&listener.hear(after(sender, noticed_s..8.0)).forecast(8.0, &after(sender, 8.0..9.1)));
    assert!(count > 20 && wrong == 0, "{wrong} of {count}");
    let piconets = listener.at(8.0);
    assert_eq!((piconets.len(), piconets[0].state), (1, LinkState::Locked));
}

#[test]
fn recovers_from_a_new_map() {
    let one_fewer = ClassicChannelSet::from_bits(ABOVE_WIFI_1.bits() << 1);
    // A map that fills up shows only by silence, which takes longer.
    for (seed, map, noticed_s) in [(70, BELOW_WIFI_11, 4.4), (71, one_fewer, 4.4), (72, ClassicChannelSet::ALL, 4.8)] {
        recovers(seed, |sender, seconds| TestPiconet { map: Some(map), ..sender }.packets(seconds), false, noticed_s);
    }
}

#[test]
fn recovers_from_lost_samples_whether_or_not_it_is_told() {
    // Off the grid, whole slots, and whole segments, which leave even the headers right.
    for (seed, lost_s, is_signalled) in
        [(80, 0.3333, true), (81, 0.0123, false), (82, 0.00125, false), (83, 0.12, false)]
    {
        let after = |sender: TestPiconet, span: Range<f64>| {
            early_by(lost_s, sender.packets(span.start + lost_s..span.end + lost_s))
        };
        recovers(seed, after, is_signalled, 4.2);
    }
}

#[test]
fn silence_ends_a_forecast_but_a_gap_in_listening_does_not() {
    let sender = TestPiconet::new(90, CALL, Some(ABOVE_WIFI_1));
    let mut listener = PiconetListener::of(VIEW);
    assert!(
        listener.hear(sender.packets(0.0..4.0)).forecast(4.3, &[]).iter().all(|(probability, _)| *probability < 0.3)
    );
    assert_eq!(listener.at(7.0)[0].state, LinkState::Lost);

    listener.piconets.view.declare(Time::from_secs_f64(4.0), ChannelSet::EMPTY);
    let (count, wrong) = confident(&listener.forecast(4.5, &sender.packets(4.5..5.6)));
    assert!(count > 20 && wrong == 0, "{wrong} of {count}");
}

#[test]
fn hops_that_follow_no_kernel_are_never_locked_or_firmly_forecast() {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(1);
    let scatter = |packet| ClassicPacket { channel: ClassicChannel::in_bank(random.random_range(0..79)), ..packet };
    let mut listener = PiconetListener::of(VIEW);
    let piconets = listener.hear(TestPiconet::new(95, CALL, None).packets(0.0..6.0).into_iter().map(scatter)).at(6.0);
    assert_eq!((piconets[0].state, piconets[0].locked_at), (LinkState::Acquiring, None));
    assert!(listener.forecast(6.0, &[]).iter().all(|(probability, _)| *probability < 0.1));
}

#[test]
fn inquiry_and_headers_that_do_not_agree_are_no_piconet() {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(2);
    let changes: [&mut dyn FnMut(ClassicHeading) -> ClassicHeading; 3] = [
        &mut |heading| ClassicHeading { lap: Lap::new(0x9e_8b33), ..heading },
        &mut |heading| ClassicHeading { header: None, ..heading },
        &mut |heading| {
            let header = BasebandHeader::new(0, 2, 0).whiten(random.random(), PiconetClock::from_slots(0));
            ClassicHeading { header: Some(header), ..heading }
        },
    ];
    for change in changes {
        let packets = TestPiconet::new(96, CALL, None).packets(0.0..2.0).into_iter();
        let packets = packets.map(|packet| ClassicPacket { heading: change(packet.heading), ..packet });
        assert!(PiconetListener::of(VIEW).hear(packets).at(2.0).is_empty());
    }
}

#[test]
fn follows_sixteen_and_makes_room_when_one_is_lost() {
    let crowd = |seeds: Range<u64>, seconds: Range<f64>| {
        let mut packets: Vec<_> =
            seeds.flat_map(|seed| TestPiconet::new(seed, CALL, None).packets(seconds.clone())).collect();
        packets.sort_by_key(|packet| packet.time);
        packets
    };
    let mut listener = PiconetListener::of(VIEW);
    assert_eq!(listener.hear(crowd(0..20, 0.0..0.3)).at(0.3).len(), MOST_PICONETS);
    let piconets = listener.hear(crowd(20..21, 3.0..3.3)).at(3.3);
    assert_eq!((piconets.len(), piconets[15].name.to_string()), (MOST_PICONETS, "classic-17".into()));
}

#[test]
fn the_result_does_not_depend_on_how_often_it_is_asked_for() {
    let packets = TestPiconet::new(97, TestTraffic::Music, Some(ABOVE_WIFI_1)).packets(0.0..2.0);
    let mut asked = PiconetListener::of(VIEW);
    for packet in &packets {
        asked.at(packet.time.as_secs_f64() - 1e-4);
        asked.hear([*packet]);
    }
    assert_eq!(asked.forecast(2.0, &[]), PiconetListener::of(VIEW).hear(packets).forecast(2.0, &[]));
}
