//! Finding what keeps a schedule among what does not.

use std::time::Duration;

use hopcast::{Burst, Emitter, Observation, RadioKind, Survey, Time, Tracker};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{OFFICE, lines, listed, number, rows, schedules, survey};

/// The emitters with a schedule among bursts on 2437 MHz, each given by its start and length in seconds.
pub fn scheduled(kind: RadioKind, mut bursts: Vec<(f64, f64)>) -> Vec<Emitter> {
    bursts.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut tracker = Tracker::new();
    for (start_s, length_s) in bursts {
        let mut burst = Burst::new(Time::from_secs_f64(start_s), Duration::from_secs_f64(length_s), 2437e6, 16.6e6);
        burst.kind = kind;
        tracker.observe(&Observation::Burst(burst));
    }
    Survey::new(&tracker, &[]).emitters.into_iter().filter(|emitter| emitter.period.is_some()).collect()
}

#[test]
fn each_schedule_is_found_once_with_its_own_period() {
    let others = "--oven mains=60 --repeater period=8ms,busy=0.9 --repeater period=246.3ms,frequency=2457M --zigbee";
    for seed in 1..=3 {
        let folder =
            listed(&format!("{OFFICE} {others} --wifi 200 --classic 300 --rate 80M --duration 20s --seed {seed}"));
        let truth = lines(folder.path(), "air.truth.json").remove(0);
        assert_eq!(schedules(&survey(folder.path(), "all.jsonl --channels all")), schedules(&truth), "seed {seed}");
    }
}

#[test]
fn a_slotframe_is_found_within_seconds_even_if_it_starts_with_idle_cells() {
    for seed in 1..=12 {
        let folder = listed(&format!("--tsch cells=0/2/3/5,busy=0.8 --duration 6s --seed {seed}"));
        assert_eq!(schedules(&survey(folder.path(), "all.jsonl --channels 22")), ["802.15.4 280.0"; 4], "seed {seed}");
    }
}

#[test]
fn traffic_at_random_has_no_schedule() {
    for seed in 1..=3 {
        let air = "--access-point networks=0,frames=400 --zigbee frames=60 --wifi 300 --classic 1000 --advertisers 5";
        let folder = listed(&format!("{air} --rate 80M --duration 15s --seed {seed}"));
        assert_eq!(schedules(&survey(folder.path(), "all.jsonl --channels all")), [""; 0], "seed {seed}");
    }
}

#[test]
fn one_that_stops_is_noticed_and_gets_its_name_back() {
    let state = |duration| {
        let air = "--oven end=3s,ppm=0 --oven start=6s,ppm=0 --zigbee channel=18,frames=50";
        let folder = listed(&format!("{air} --duration {duration}"));
        let survey = survey(folder.path(), "all.jsonl --channels 13-22");
        let ovens = rows(&survey, "emitters").iter().filter(|row| row["kind"] == "oven" && row["period_ms"].is_f64());
        let state = |row: &serde_json::Value| {
            (row["name"].to_string(), row["stopped"] == true, number(row, "confidence") > 0.9)
        };
        ovens.map(state).collect::<Vec<_>>()
    };
    assert_eq!(state("3.5s"), [(r#""oven-1""#.to_owned(), true, false)]);
    assert_eq!(state("8s"), [(r#""oven-1""#.to_owned(), false, true)]);
}

#[test]
fn beacons_that_are_spread_evenly_are_trains_of_the_beacon_interval() {
    let beacons = (0..300).map(|number| (f64::from(number) * 0.1024 / 3.0, 2e-3)).collect();
    let periods: Vec<_> = scheduled(RadioKind::Wifi, beacons).iter().map(|train| train.period.unwrap()).collect();
    assert!(
        periods.len() == 3 && periods.iter().all(|period| (period.as_secs_f64() - 0.1024).abs() < 1e-6),
        "{periods:?}"
    );
}

#[test]
fn any_period_is_found_through_losses_jitter_and_clutter() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..25 {
        let period_s = 10f64.powf(random.random_range(-2.5..0.3));
        let jitter_s = (period_s / 200.0).min(500e-6) * random.random_range(0.1..1.0);
        let mut bursts = Vec::new();
        for event in 0..(2.0 / period_s).max(100.0) as u32 {
            let start_s = f64::from(event) * period_s;
            bursts.extend(random.random_bool(0.85).then(|| (start_s + random.random_range(0.0..jitter_s), 300e-6)));
            bursts.extend(
                (0..3).map(|_| (start_s + random.random_range(0.0..period_s), random.random_range(50e-6..600e-6))),
            );
        }
        let found: Vec<_> =
            scheduled(RadioKind::Other, bursts).iter().map(|train| train.period.unwrap().as_secs_f64()).collect();
        assert!(found.len() == 1 && (found[0] / period_s - 1.0).abs() < 2e-4, "{period_s} s: {found:?}");
    }
}

#[test]
fn times_in_coarse_steps_give_no_harmonics() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..10 {
        let mut starts: Vec<f64> = (0..2000).map(|_| random.random_range(0.0..60.0)).collect();
        for period_s in [0.1024, 0.0944] {
            let first_s = random.random_range(0.0..period_s);
            starts.extend(
                (0..580).filter(|_| random.random_bool(0.8)).map(|event| first_s + f64::from(event) * period_s),
            );
        }
        // A level is read every 0.9 ms, for 90 ms of every 100.
        let seen = starts
            .iter()
            .filter(|start_s| *start_s % 0.1 < 0.09)
            .map(|start_s| (start_s - start_s % 0.1 % 0.9e-3, 0.9e-3));
        let mut periods: Vec<_> = scheduled(RadioKind::Other, seen.collect())
            .iter()
            .map(|train| format!("{:.4}", train.period.unwrap().as_secs_f64()))
            .collect();
        periods.sort();
        assert_eq!(periods, ["0.0944", "0.1024"]);
    }
}
