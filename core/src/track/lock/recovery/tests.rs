//! Each hypothesis of recovery, on exact anchors of one link.

use std::time::Duration;

use super::numbering;
use crate::ble::control::{HOP_INCREMENTS, UNIT};
use crate::ble::hopping::Csa2;
use crate::ble::{AccessAddress, Channel, ChannelSet};
use crate::observation::Observation;
use crate::packet::Packet;
use crate::time::Time;
use crate::track::hopping::{HopEstimator, HopObservations, HopSequence};
use crate::track::usage::Subrating;
use crate::track::{ChangeKind, Connection, LinkState, Tracker};

const ADDRESS: AccessAddress = AccessAddress::new(0x481a_d7d7);
const BAND: ChannelSet = ChannelSet::from_bits(0x3FF << 13);
const CSA1: HopSequence = HopSequence::Csa1 { hop_increment: 9, phase: 0 };
const INTERVAL_S: f64 = 0.01;
const CHANGE_AT: i64 = 600;

fn csa2() -> HopSequence {
    HopSequence::Csa2 { csa: Csa2::new(ADDRESS), first_counter: 40_000 }
}

/// What is known after 600 events that hop `before`, and 600 that hop `after`, come `shift_s` late and have
/// `interval_s`. The link must foretell its next event heard by then.
fn recovered(before: HopSequence, after: HopSequence, shift_s: f64, interval_s: f64) -> Connection {
    let packet = |event: i64| {
        let (sequence, seconds) = match event - CHANGE_AT {
            ..0 => (before, event as f64 * INTERVAL_S),
            since => (after, CHANGE_AT as f64 * INTERVAL_S + shift_s + since as f64 * interval_s),
        };
        Packet::new(Time::from_secs_f64(seconds), sequence.channel(event, ChannelSet::DATA), ADDRESS)
    };
    let heard = |events: std::ops::Range<i64>| events.map(packet).filter(|packet| BAND.contains(packet.channel));
    let mut tracker = Tracker::new();
    tracker.observe(&Observation::Listening(Time::ZERO, BAND));
    heard(0..2 * CHANGE_AT).for_each(|packet| tracker.observe(&Observation::Packet(packet)));

    let (mut links, next) = (tracker.connections(), heard(2 * CHANGE_AT..3 * CHANGE_AT).next().unwrap());
    let mut accesses = crate::forecast(&links, tracker.now(), Duration::from_secs(1));
    let access = accesses.find(|access| BAND.contains(access.channel) && access.probability > 0.9).unwrap();
    assert!(access.channel == next.channel && access.time.seconds_since(next.time).abs() < 2e-6, "{access:?}");
    drop(accesses);
    assert_eq!(links[0].state, LinkState::Locked);
    links.remove(0)
}

fn changes(link: &Connection) -> Vec<ChangeKind> {
    link.history.iter().skip(1).map(|change| change.kind).collect()
}

#[test]
fn a_step_of_any_size_keeps_the_hopping_and_the_map() {
    for sequence in [CSA1, csa2()] {
        for shift_s in [0.0033, INTERVAL_S, 3.0 * INTERVAL_S, 0.1234] {
            let link = recovered(sequence, sequence, shift_s, INTERVAL_S);
            assert_eq!(changes(&link), [ChangeKind::TimeStep], "{sequence:?} by {shift_s} s");
        }
    }
}

#[test]
fn a_new_interval_keeps_the_counter() {
    let link = recovered(csa2(), csa2(), 0.002, 0.015);
    assert_eq!((changes(&link), link.interval), (vec![ChangeKind::Interval], Some(Duration::from_millis(15))));
    assert!(link.event_counter.is_some_and(|counter| (41_180..41_200).contains(&counter)), "{link:?}");
}

#[test]
fn what_no_hypothesis_explains_is_found_anew() {
    assert_eq!(recovered(csa2(), CSA1, 0.0, INTERVAL_S).hop_increment, Some(9));
    let other = HopSequence::Csa1 { hop_increment: 13, phase: 5 };
    assert_eq!(recovered(CSA1, other, 0.0, INTERVAL_S).hop_increment, Some(13));
}

#[test]
fn a_numbering_is_taken_only_when_it_clearly_leads() {
    let observations = HopObservations { sightings: &[], listened: BAND, subrating: Subrating::EVERY_EVENT };
    let estimator = HopEstimator::announced(csa2(), ChannelSet::DATA, &observations);
    let heard: Vec<(i64, Channel)> =
        (0..6).map(|event| (event, csa2().channel(event + 777, ChannelSet::DATA))).collect();
    let find = |heard: &[(i64, Channel)]| numbering::find(estimator.predictor(), heard, 0..=2000, |_| -(2000f64.ln()));
    assert_eq!((find(&heard), find(&heard[..2])), (Some(777), None));
}

/// Each map puts a row of evenly spaced events on channel 22, as a link with a far shorter interval would.
#[test]
fn a_small_map_on_one_channel_is_not_taken_for_a_cycle_for_long() {
    let heard = Channel::data_modulo(22);
    let (mut misread, mut false_changes) = (0, 0);
    for others in [&[5][..], &[20, 27, 28, 32], &[3, 9, 30]] {
        let map: ChannelSet = others.iter().map(|&index| Channel::data_modulo(index)).chain([heard]).collect();
        for (hop_increment, units) in HOP_INCREMENTS.flat_map(|hop| [37, 74, 110, 111].map(|units| (hop, units))) {
            let (sequence, interval) = (HopSequence::Csa1 { hop_increment, phase: 0 }, UNIT * units);
            let mut tracker = Tracker::new();
            tracker.observe(&Observation::Listening(Time::ZERO, ChannelSet::from_iter([heard])));
            let mut was_misread = false;
            for event in (0..12 * 37).filter(|&event| sequence.channel(event.into(), map) == heard) {
                tracker.observe(&Observation::Packet(Packet::new(Time::ZERO + interval * event, heard, ADDRESS)));
                let link = tracker.connections().pop().filter(|link| link.state == LinkState::Locked);
                was_misread |= link.is_some_and(|link| link.interval.is_some_and(|own| own < interval / 2));
            }
            misread += u32::from(was_misread);
            let link = tracker.connections().remove(0);
            false_changes += changes(&link).len();
            assert_eq!(
                (link.state, link.interval),
                (LinkState::Locked, Some(interval)),
                "{map:?}, hop {hop_increment}"
            );
        }
    }
    // A search from nothing forgets the sightings before it, and so what was inferred from them stands.
    assert!(misread >= 10 && false_changes <= 5, "{misread} began as a false cycle; {false_changes} false changes");
}
