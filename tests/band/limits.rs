//! The limits on bursts, emitters and slots in docs/limits.md.

use std::time::Duration;

use hopcast::{Burst, Observation, RadioKind, Survey, Time, Tracker};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::emitters::scheduled;
use super::{number, simulate};
use crate::common::{failure, hopcast, json};

#[test]
fn periods_from_a_millisecond_to_ten_seconds_are_found() {
    let periods = |period_s: f64, count: u32| {
        let trains =
            scheduled(RadioKind::Other, (0..count).map(|event| (f64::from(event) * period_s, 100e-6)).collect());
        trains.iter().map(|train| (train.period.unwrap().as_secs_f64() * 1e6).round() / 1e6).collect::<Vec<_>>()
    };
    assert_eq!([periods(1e-3, 1000), periods(10.0, 30), periods(20.0, 30)], [vec![1e-3], vec![10.0], vec![]]);
}

#[test]
fn trains_beyond_the_limit_stay_in_the_load() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut bursts: Vec<_> = (0..70_u32)
        .flat_map(|train| {
            let (period_s, length) =
                (random.random_range(0.1..0.3_f64), Duration::from_micros(u64::from(200 + 37 * train)));
            let frequency_hz = 2404e6 + 1e6 * f64::from(train);
            (1..(30.0 / period_s) as u32).map(move |event| {
                Burst::new(Time::from_secs_f64(f64::from(event) * period_s), length, frequency_hz, 1e6)
            })
        })
        .collect();
    bursts.sort_by_key(|burst| burst.time);
    let mut tracker = Tracker::new();
    bursts.iter().for_each(|burst| tracker.observe(&Observation::Burst(*burst)));
    let emitters = Survey::new(&tracker, &[]).emitters;
    assert_eq!(emitters.iter().filter(|emitter| emitter.period.is_some() && !emitter.stopped).count(), 64);
    assert!(emitters.iter().any(|emitter| emitter.name.contains("load")));
}

#[test]
fn bursts_beyond_3000_a_second_are_timed_but_not_all_classed() {
    let folder = tempfile::tempdir().unwrap();
    let air = "--access-point networks=0,frames=100000,channel=6 --repeater period=200us,length=60us,frequency=2450M";
    simulate(folder.path(), &format!("-o air.sigmf-meta {air} --duration 0.3s"));
    let found = json(folder.path(), "decode air.sigmf-meta --bursts");
    let repeats = found.iter().filter(|burst| (number(burst, "frequency_hz") - 2450e6).abs() < 1e6);
    // A look at the samples is what narrows a burst from its channel's 2 MHz.
    let (classed, timed): (Vec<_>, Vec<_>) = repeats.partition(|burst| number(burst, "width_hz") < 2e6);
    assert!(
        classed.len() + timed.len() > 1400 && classed.len() <= 1200 && timed.len() > 200,
        "{} {}",
        classed.len(),
        timed.len()
    );
}

#[test]
fn a_stream_refuses_too_many_slots_or_bands() {
    let folder = tempfile::tempdir().unwrap();
    let refusal = |options: &str| failure(&mut hopcast(folder.path(), &format!("live absent.jsonl {options}")), 1);
    assert!(refusal("--free 22 --slot 1ms --horizon 1001ms").contains("more than 1000 slots"));
    assert!(refusal(&"--free 22 ".repeat(17)).contains("16 bands at most"));
    assert!(refusal(&format!("{} --slot 1ms --horizon 1s", "--free 22 ".repeat(16))).contains("absent.jsonl"));
}
