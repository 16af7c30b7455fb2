//! The result does not depend on how the samples arrive, or on who works on them.

use hopcast::{ChannelSet, Complex, CrcStatus, Observation, Packet, Receiver, Time, Tuning};
use proptest::prelude::*;

use super::damage::Clip;
use super::score::{PacketScore, simulate, truth, waits};
use crate::common::{hopcast, json_values, stdout};

fn receiver() -> Receiver {
    Receiver::new(Tuning::new(4e6, 2440e6).unwrap())
}

fn receive<'a>(runs: impl IntoIterator<Item = &'a [Complex<f32>]>) -> Vec<Observation> {
    let mut receiver = receiver();
    let mut observations: Vec<_> = runs.into_iter().flat_map(|run| receiver.push(run)).collect();
    observations.extend(receiver.finish());
    assert!(observations.is_sorted_by_key(Observation::time));
    observations
}

fn good_packets(observations: &[Observation]) -> Vec<&Packet> {
    let packets =
        observations.iter().filter_map(|item| if let Observation::Packet(packet) = item { Some(packet) } else { None });
    packets.filter(|packet| packet.crc == CrcStatus::Ok).collect()
}

#[test]
fn threads_change_nothing_and_instruction_sets_no_packet() {
    let folder =
        simulate("--duration 250ms --connection count=8,phy=1M/2M/coded-s2,interval=7.5ms --wifi 100 --level 12..30");
    let decode = |name, value| stdout(hopcast(folder.path(), "decode air.sigmf-meta --json").env(name, value));
    let alone = decode("HOPCAST_THREADS", "1");
    assert_eq!(alone, decode("HOPCAST_THREADS", "2"));
    assert_eq!(alone, decode("HOPCAST_THREADS", "5"));
    let share = |text: &str| PacketScore::new(truth(folder.path()), json_values(text)).share();
    for level in ["avx2", "baseline"] {
        assert!(share(&alone) > 0.95 && (share(&decode("HOPCAST_SIMD", level)) - share(&alone)).abs() < 0.01);
    }
}

#[test]
fn the_size_of_the_runs_changes_nothing() {
    let clip = Clip::new();
    let whole = receive([&clip.samples[..]]);
    assert!(good_packets(&whole).len() >= clip.sent.len() - 1);
    for len in [7, 4099, 50_000] {
        assert_eq!(receive(clip.samples.chunks(len)), whole, "{len}");
    }
}

#[test]
fn a_packet_is_found_wherever_it_meets_a_boundary() {
    const TILE: usize = 10_240;
    let clip = Clip::new();
    let (start, end) = (clip.sample_of(4, 0), clip.sample_of(4, clip.symbols_in(4)));
    let opening = &clip.samples[..clip.sample_of(3, clip.symbols_in(3) + 20)];
    let quiet = &clip.samples[clip.sample_of(0, 0) - 400..clip.sample_of(0, 0) - 20];
    let count = good_packets(&receive([opening])).len();
    for before_boundary in (0..end - start + 400).step_by(13) {
        let wait = 2 * TILE - (opening.len() + before_boundary) % TILE;
        let mut samples = opening.to_vec();
        samples.extend(quiet.iter().cycle().take(wait).chain(&clip.samples[start - 200..end + 200]));
        assert_eq!(good_packets(&receive([&samples[..]])).len(), count + 1, "{before_boundary}");
    }
}

fn waits_in(scene: &str, rate_hz: f64) -> Vec<(Packet, f64)> {
    let tuning = Tuning::new(rate_hz, 2440e6).unwrap();
    waits(simulate(&format!("--rate {rate_hz} --center 2440M {scene}")).path(), Receiver::new(tuning), tuning)
}

#[test]
fn ninety_nine_packets_in_a_hundred_come_out_within_a_millisecond_of_samples() {
    let waits =
        waits_in("--duration 400ms --connection count=20,interval=7.5ms,map=37 --advertisers 5 --wifi 200", 20e6);
    let late = waits.iter().filter(|(_, wait_s)| *wait_s > 1e-3).count();
    assert!(waits.len() > 300 && 100 * late <= waits.len(), "{late} of {}", waits.len());
}

#[test]
fn faint_coded_packets_are_waited_for_once_one_was_heard_and_keep_their_time() {
    let train = "--train count=40,phy=coded-s8,payload=6,level=-1,gap=3ms";
    let sent: Vec<f64> =
        truth(simulate(&format!("--rate 4M --center 2440M {train}")).path()).iter().map(super::score::time).collect();
    let heard = waits_in(train, 4e6);
    assert!(heard.len() >= 33, "{}", heard.len());
    assert!(
        heard.iter().all(|(packet, _)| sent.iter().any(|time_s| (packet.time.as_secs_f64() - time_s).abs() < 1e-6))
    );
}

#[test]
fn a_gap_keeps_time_and_an_uncounted_loss_is_announced() {
    let (clip, mut receiver) = (Clip::new(), receiver());
    let mut observations = receiver.push(&clip.samples[..200_000]);
    receiver.skip(Some(40_000));
    observations.extend(receiver.push(&clip.samples[240_000..]));
    receiver.skip(None);
    observations.extend(receiver.push(&[Complex::new(0_i16, 0); 4000]));
    observations.extend(receiver.finish());

    let (at, heard) = (|millis: i64| Time::from_nanos(millis * 1_000_000), ChannelSet::from_bits(1 << 17));
    let notices = observations.iter().filter(|item| !matches!(item, Observation::Packet(_) | Observation::Elapsed(_)));
    assert_eq!(
        notices.cloned().collect::<Vec<_>>(),
        [
            Observation::Listening(at(0), heard),
            Observation::Listening(at(50), ChannelSet::EMPTY),
            Observation::Listening(at(60), heard),
            Observation::UncountedLoss(at(120)),
        ]
    );
    assert_eq!(observations.last(), Some(&Observation::Elapsed(at(121))));
    let last = good_packets(&observations).last().unwrap().time.as_secs_f64();
    assert!((last - super::score::time(clip.sent.last().unwrap())).abs() < 50e-9);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn any_floats_give_no_packet_and_no_panic(
        pieces in prop::collection::vec((prop::num::f32::ANY, -1.0_f32..1.0, 0..3000_usize), 0..12),
        rate_hz in 2e6..40e6,
    ) {
        let mut receiver = Receiver::new(Tuning::new(rate_hz, 2440e6).unwrap());
        let mut observations = Vec::new();
        for (amplitude, turn, len) in pieces {
            let chirp = (0..len).map(|index| Complex::cis(turn * (index as f32).powf(1.1)) * amplitude);
            observations.extend(receiver.push(&chirp.collect::<Vec<_>>()));
        }
        observations.extend(receiver.finish());
        prop_assert!(observations.is_sorted_by_key(Observation::time));
        prop_assert!(!observations.iter().any(|item| matches!(item, Observation::Packet(_))));
    }
}
