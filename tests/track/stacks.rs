//! What the link layers of Zephyr and NimBLE sent, and cuts of real captures that once gave wrong forecasts.

use std::time::Duration;

use hopcast::{Access, Capture, ChannelSet, LinkState, Packet, Tracker};

use super::replay::{ReplayCut, SPAN, channels, is_of, packets, replay};
use crate::common::{json, json_values, real_data};

/// How near a packet must begin to the access that foretold it, beyond three sigmas.
const ON_TIME_S: f64 = 50e-6;

#[derive(Debug, Default)]
struct StackOutcome {
    air_s: f64,
    covered_s: f64,
    /// Of the accesses given a half or more: their number, their probabilities, and those that happened.
    likely: f64,
    claimed: f64,
    errors_s: Vec<f64>,
}

impl StackOutcome {
    fn of(packets: &[Packet], heard: ChannelSet, from_s: f64) -> Self {
        let mut outcome = Self::default();
        replay(packets, heard, from_s).for_each(|cut| outcome.add(&cut));
        outcome
    }

    fn add(&mut self, cut: &ReplayCut) {
        for access in cut.accesses.iter().filter(|access| access.probability >= 0.5) {
            self.errors_s.extend(cut.error_s(access, ON_TIME_S).map(f64::abs));
            (self.likely, self.claimed) = (self.likely + 1.0, self.claimed + access.probability);
        }
        // The event that was under way at the cut is not owed.
        for packet in cut.sent.iter().filter(|packet| packet.time > cut.now + SPAN / 4) {
            let covers = |access: &Access| {
                let guard = 3 * access.sigma + Duration::from_micros(2);
                access.time - guard <= packet.time && packet.end() <= access.time + access.duration + guard
            };
            let is_covered =
                cut.accesses.iter().any(|access| is_of(access, packet) && access.probability >= 0.1 && covers(access));
            self.air_s += packet.air_time().as_secs_f64();
            self.covered_s += if is_covered { packet.air_time().as_secs_f64() } else { 0.0 };
        }
    }

    fn coverage(&self) -> f64 {
        self.covered_s / self.air_s
    }

    fn overclaim(&self) -> f64 {
        (self.claimed - self.errors_s.len() as f64) / self.likely
    }
}

#[needs::test(real_data)]
fn the_stacks_links_are_found_and_their_air_time_is_foretold() {
    let folder = real_data("stacks");
    let expected = json_values(&std::fs::read_to_string(folder.join("expected.json")).unwrap()).remove(0);
    for (name, links) in expected.as_object().unwrap() {
        let file = format!("{name}.jsonl.gz");
        let found = json(&folder, &format!("analyze {file}")).remove(0);
        for link in links.as_array().unwrap() {
            let mut found = found["connections"].as_array().unwrap().iter();
            let own = found.find(|own| own["access_address"] == link["access_address"]).unwrap();
            assert_eq!([&own["kind"], &own["interval_ms"]], [&link["kind"], &link["interval_ms"]], "{name}");
        }
        let packets = packets(&folder.join(file));
        for (heard, least) in [(channels(0, 39), 0.9), (channels(13, 22), 0.85)] {
            let outcome = StackOutcome::of(&packets, heard, 8.0);
            let (coverage, overclaim) = (outcome.coverage(), outcome.overclaim());
            // Only the packet before a chained one says where it goes.
            assert!(coverage > least || name.contains("chains"), "{name} on {heard}: {coverage} is covered");
            assert!(overclaim.abs() < 0.08, "{name} on {heard}: probabilities are off by {overclaim}");
        }
    }
}

#[needs::test(real_data)]
fn a_real_slip_leaves_neither_a_ghost_nor_a_wrong_map() {
    for (name, heard) in [("csa1-ghost-13-22", channels(13, 22)), ("csa1-wrong-map-0-9", channels(0, 9))] {
        let outcome = StackOutcome::of(&packets(&real_data(&format!("faults/{name}.jsonl"))), heard, 2.0);
        assert!(outcome.coverage() > 0.9 && outcome.overclaim() < 0.03, "{name}: {outcome:?}");
    }
}

#[needs::test(real_data)]
fn a_real_step_in_the_rate_leaves_errors_of_a_microsecond_or_two() {
    let packets = packets(&real_data("faults/rate-step-down.jsonl"));
    for heard in [ChannelSet::DATA, channels(13, 22)] {
        let mut errors_s = StackOutcome::of(&packets, heard, 0.6).errors_s;
        errors_s.sort_by(f64::total_cmp);
        assert!(errors_s.len() > 30 && errors_s[errors_s.len() / 2] < 2e-6, "{errors_s:?}");
    }
}

#[needs::test(real_data)]
fn a_real_channel_returns_and_misread_advertising_is_no_link() {
    let links = |name: &str| {
        let mut tracker = Tracker::new();
        let capture = Capture::open(real_data(&format!("faults/{name}.jsonl"))).unwrap();
        capture.for_each(|observation| tracker.observe(&observation.unwrap()));
        tracker.connections()
    };
    let link = links("map-channel-returns").remove(0);
    assert_eq!((link.state, link.channel_map), (LinkState::Locked, Some(ChannelSet::DATA)));
    let addresses: Vec<String> = links("ice9-phantoms").iter().map(|link| link.access_address.to_string()).collect();
    assert_eq!(addresses, ["5065649f"]);
}
