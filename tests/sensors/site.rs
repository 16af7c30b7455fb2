//! Four radios' IQ, a broker, fusion and a consumer, through the death of a sensor and of the broker.

use std::io::{self, Read};
use std::path::Path;

use serde_json::Value;
use tempfile::tempdir;

use super::mosquitto::{FUSION_STATUS, Mosquitto, Subscriber};
use crate::common::{hopcast, stdout};
use crate::process::{Process, wait_for};
use crate::simulate::truth::{lines, parameters_of, seconds};

const AIR: &str = "--seed 7 --advertisers 2 --connection csa=1,interval=7.5ms,map=37 \
    --connection csa=1,interval=10ms,map=29 --connection csa=2,interval=7.5ms,map=37 \
    --connection csa=2,interval=11.25ms,map=37";
/// Name, centre and clock error. They share no channel.
const QUARTERS: [(&str, &str, f64); 4] =
    [("a", "2411M", -10.0), ("b", "2431M", 10.0), ("c", "2451M", 3.0), ("d", "2471M", -6.0)];
/// The air goes by in steps, as fast as the machine takes them, so its speed does not matter.
const STEP_S: f64 = 0.1;
const STEP_BYTES: u64 = (STEP_S * 20e6) as u64 * 2;
const AIR_S: f64 = 40.0;
const HORIZON_S: f64 = 1.0;

/// The simulator as a radio, and `live` on its samples.
struct SensorProcess {
    radio: Process,
    live: Process,
}

struct Site<'a> {
    folder: &'a Path,
    broker: Mosquitto,
    consumer: Subscriber,
    sensors: Vec<SensorProcess>,
    now_s: f64,
    links: Vec<Value>,
    accesses: Vec<Value>,
}

impl Site<'_> {
    fn start_sensor(&mut self, (name, center, ppm): (&str, &str, f64)) {
        let band = format!("--rate 20M --center {center} --format ci8");
        let radio = format!("simulate -o - {AIR} {band} --ppm {ppm} --start {:.1}s --duration {AIR_S}s", self.now_s);
        let radio = Process::start_piped(&mut hopcast(self.folder, &radio));
        let live = Process::start(&mut self.broker.hopcast(&format!("live - {band} --speed max --sensor {name}")));
        self.sensors.push(SensorProcess { radio, live });
    }

    fn step(&mut self) {
        assert!(self.now_s + 2.0 * HORIZON_S < AIR_S, "the air has run out");
        std::thread::scope(|scope| {
            for SensorProcess { radio, live } in &mut self.sensors {
                let (from, to) = (radio.child.stdout.as_mut().unwrap(), live.child.stdin.as_mut().unwrap());
                scope.spawn(|| assert_eq!(io::copy(&mut from.take(STEP_BYTES), to).unwrap(), STEP_BYTES));
            }
        });
        self.now_s += STEP_S;
    }

    fn run_for(&mut self, span_s: f64) {
        (0..(span_s / STEP_S).round() as u32).for_each(|_| self.step());
    }

    /// The sensors in `state`, by name.
    fn sensors_in(&mut self, state: &str) -> String {
        let sensors = self.consumer.messages(FUSION_STATUS).last().and_then(|status| status["sensors"].as_array());
        let chosen = sensors.into_iter().flatten().filter(|sensor| sensor["state"] == state);
        chosen.map(|sensor| sensor["sensor"].as_str().unwrap()).collect()
    }

    fn run_until_aligned(&mut self, names: &str) {
        while self.sensors_in("aligned") != names {
            self.step();
        }
    }

    /// Scores forecasts that were made from now on, and checks the retained connections.
    fn check(&mut self, stage: &str) {
        let since_s = self.now_s;
        self.run_for(0.5);
        let (mut errors_s, mut channels, mut all) = (Vec::new(), 0u64, 0);
        for link in &self.links {
            let address = link["access_address"].as_str().unwrap();
            let forecast = self.consumer.wait_for(&format!("forecasts/{address}"), |made| seconds(made) >= since_s);
            assert_eq!(forecast["clock"]["sensor"], "a");
            let foretold = forecast["accesses"].as_array().unwrap();
            let is_due = |access: &&Value| (0.0..HORIZON_S).contains(&(seconds(access) - seconds(&forecast)));
            let coming: Vec<_> =
                self.accesses.iter().filter(|a| a["access_address"] == address).filter(is_due).collect();
            let hits = coming.iter().filter_map(|access| {
                let sure = foretold
                    .iter()
                    .filter(|a| a["channel"] == access["channel"] && a["probability"].as_f64() > Some(0.5));
                let error_s = sure.map(|a| (seconds(a) - seconds(access)).abs()).find(|&error_s| error_s <= 10e-6)?;
                channels |= 1 << access["channel"].as_u64().unwrap();
                Some(error_s)
            });
            let hits: Vec<f64> = hits.collect();
            let share = hits.len() as f64 / coming.len().max(foretold.len()) as f64;
            assert!(share >= 0.95, "{stage}: {share} of {link} in {forecast}");
            all += coming.len();
            errors_s.extend(hits);
            self.consumer
                .wait_for(&format!("connections/{address}"), |told| parameters_of(told) == parameters_of(link));
        }
        assert_eq!(channels.count_ones(), 37);
        let worst_us = errors_s.iter().fold(0.0, |worst, error_s| error_s.max(worst)) * 1e6;
        println!(
            "{stage}, at {since_s:.1} s: {} of {all} accesses foretold, at worst {worst_us:.2} µs off",
            errors_s.len()
        );
    }
}

#[needs::test(mosquitto)]
fn four_quarters_foretell_the_whole_band_and_outlive_a_sensor_and_the_broker() {
    let folder = tempdir().unwrap();
    let folder = folder.path();
    let broker = Mosquitto::start(folder);
    let truth = format!("simulate -o air.jsonl {AIR} --ppm {} --duration 50ms --horizon {AIR_S}s", QUARTERS[0].2);
    stdout(&mut hopcast(folder, &truth));
    let links = lines(folder.join("air.truth.json"))[0]["connections"].as_array().unwrap().clone();
    let accesses = lines(folder.join("air.future.jsonl"));
    let mut fusion = Process::start(&mut broker.hopcast("fuse --wait 30s"));
    let mut site =
        Site { folder, consumer: broker.consumer(), broker, sensors: Vec::new(), now_s: 0.0, links, accesses };
    site.consumer.wait_for(FUSION_STATUS, |status| status["state"] == "online");

    // The first sensor to be heard lends its clock, and the truth is on that one.
    site.start_sensor(QUARTERS[0]);
    site.run_until_aligned("a");
    QUARTERS[1..].iter().for_each(|&quarter| site.start_sensor(quarter));
    site.run_until_aligned("abcd");
    site.run_for(1.5);
    site.check("four sensors");

    site.sensors.remove(0);
    site.consumer.wait_for("sensors/a/status", |status| status["state"] == "dead");
    site.run_for(0.5);
    site.check("the first sensor dead");
    wait_for("fusion to miss it", || (site.sensors_in("gone") == "a").then_some(()));

    site.start_sensor(QUARTERS[0]);
    site.run_until_aligned("abcd");
    site.check("the sensor back, with a new clock");

    site.broker.process.kill();
    site.run_for(0.3);
    site.broker.restart();
    site.consumer = site.broker.consumer();
    // While the air stands still, none can fall behind by coming back late.
    site.broker.wait_for_clients(QUARTERS.len() + 1);
    site.run_until_aligned("abcd");
    site.check("the broker back");

    fusion.stop();
    let status = site.consumer.wait_for(FUSION_STATUS, |status| status["state"] == "offline");
    let is_aligned = |sensor: &&Value| sensor["state"] == "aligned";
    for (sensor, (_, _, ppm)) in status["sensors"].as_array().unwrap().iter().filter(is_aligned).zip(QUARTERS) {
        assert!((sensor["skew_ppm"].as_f64().unwrap() - (ppm - QUARTERS[0].2)).abs() < 2.0, "{sensor}");
    }
}
