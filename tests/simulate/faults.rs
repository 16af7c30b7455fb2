//! The faults of real connections and exports are in the air as they were asked for.

use serde_json::Value;
use tempfile::tempdir;

use super::truth::{lines, seconds};
use crate::common::{hopcast, stdout};

/// One exchange an event, exactly on a 10 ms grid from zero.
const STEADY: &str = "csa=2,interval=10ms,start=0s,counter=0,ppm=0,jitter=0s,busy=0,map=37";

pub struct Listed {
    pub micros: f64,
    pub channel: u64,
    pub address: u32,
    pub phy: String,
    pub pdu: Vec<u8>,
}

pub fn listed(arguments: &str) -> Vec<Listed> {
    let folder = tempdir().unwrap();
    stdout(&mut hopcast(folder.path(), &format!("simulate -o air.jsonl {arguments}")));
    let text = |line: &Value, key: &str| line[key].as_str().unwrap().to_owned();
    let packet = |line: &Value| Listed {
        micros: (1e9 * seconds(line)).round() / 1e3,
        channel: line["channel"].as_u64().unwrap(),
        address: u32::from_str_radix(&text(line, "access_address"), 16).unwrap(),
        phy: text(line, "phy"),
        pdu: hex::decode(text(line, "pdu")).unwrap(),
    };
    lines(folder.path().join("air.jsonl")).iter().map(packet).collect()
}

/// A second of a steady connection with these settings too, event by event.
fn events(settings: &str) -> Vec<Vec<Listed>> {
    let mut events: Vec<Vec<Listed>> = Vec::new();
    for packet in listed(&format!("--duration 1s --connection {STEADY},{settings}")) {
        match events.last_mut() {
            Some(event) if (event[0].micros / 1e4 + 0.01).floor() == (packet.micros / 1e4 + 0.01).floor() => {
                event.push(packet)
            }
            _ => events.push(vec![packet]),
        }
    }
    events
}

fn numbers(events: &[Vec<Listed>]) -> Vec<u32> {
    events.iter().map(|event| (event[0].micros / 1e4).round() as u32).collect()
}

fn controls(events: &[Vec<Listed>]) -> Vec<String> {
    events
        .iter()
        .flatten()
        .filter(|packet| packet.pdu[0] & 3 == 3)
        .map(|packet| hex::encode(&packet.pdu[2..]))
        .collect()
}

#[test]
fn a_rate_step_bends_the_grid_and_a_slip_moves_it_against_the_counter() {
    assert_eq!(events("at=495ms,ppm=-200")[90][0].micros, 900_080.016);
    let [steady, late, early] = ["", "at=495ms,slip=2", "at=495ms,slip=-3"].map(events);
    assert_eq!((numbers(&late)[49..52].to_vec(), numbers(&early)[50]), (vec![49, 52, 53], 50));
    for event in 50..90 {
        assert_eq!(
            (late[event][0].channel, early[event][0].channel),
            (steady[event][0].channel, steady[event + 3][0].channel)
        );
    }
}

#[test]
fn maps_change_again_and_again_and_a_channel_returns() {
    let maps = controls(&events("at=195ms,drop=0/32,announced,at=395ms,restore=32,announced"));
    assert_eq!(maps, ["01feffffff1e1400", "01feffffff1f2800"]);
    let churn = controls(&events("at=95ms,every=200ms,until=800ms,toggle=2,announced"));
    let maps: Vec<u64> = churn.iter().map(|pdu| u64::from_str_radix(&pdu[2..12], 16).unwrap()).collect();
    assert!(maps.len() == 4 && maps.windows(2).all(|pair| (pair[0] ^ pair[1]).count_ones() == 2), "{churn:?}");
}

#[test]
fn headers_can_be_flipped_and_have_a_reserved_bit() {
    let flags: Vec<u8> = events("flip,reserved-bit=6").iter().flatten().map(|packet| packet.pdu[0]).collect();
    assert_eq!(flags[..5], [0x45, 0x4D, 0x49, 0x41, 0x45]);
}

#[test]
fn a_transfer_fills_consecutive_events() {
    let events = events("transfer=300ms,transfer-every=1s");
    let long: Vec<usize> = (0..events.len()).filter(|&event| events[event].len() > 2).collect();
    assert_eq!((long.len(), long[29] - long[0]), (30, 29));
    assert_eq!(events[long[0]].iter().map(|packet| packet.pdu[1]).collect::<Vec<_>>(), [251, 0, 251, 0, 251, 0]);
}

#[test]
fn sequence_numbers_run_on_over_skipped_events() {
    let events = events("skip=0.3");
    assert!(
        (55..85).contains(&events.len()) && events.windows(2).all(|pair| pair[0][0].pdu[0] ^ pair[1][0].pdu[0] == 0x0C)
    );
}

#[test]
fn of_a_centrals_colliding_links_the_higher_wins() {
    let link = |settings| format!("--connection {STEADY},central=phone,{settings}");
    let (low, high) = (link("address=481ad7d7"), link("address=4fdaa55b,interval=30ms,start=1ms,priority=1"));
    let packets = listed(&format!("--duration 295ms {low} {high}"));
    let count = |address| packets.iter().filter(|packet| packet.address == address).count() / 2;
    assert_eq!((count(0x481a_d7d7), count(0x4fda_a55b)), (20, 10));
}

#[test]
fn data_keeps_continuation_events_in_use() {
    let events = events("subrate=5,continuation=2,busy=0.2");
    let (mut expected, mut continued_until, mut heard) = (Vec::new(), 0, events.iter());
    for number in 0..100 {
        if number % 5 == 0 || number < continued_until {
            expected.push(number);
            if heard.next().unwrap().iter().any(|packet| packet.pdu[1] > 0) {
                continued_until = number + 3;
            }
        }
    }
    assert!(expected.len() > 30);
    assert_eq!(numbers(&events), expected);
}

#[test]
fn an_update_ends_subrating_and_a_rate_indication_sets_it() {
    let gaps = |change: &str| {
        let packets = listed(&format!("--duration 1s --connection {STEADY},subrate=4,at=415ms,{change},announced"));
        let anchors: Vec<f64> = packets.iter().step_by(2).map(|packet| packet.micros / 1e3).collect();
        let control = packets.iter().find(|packet| packet.pdu[1] > 0).unwrap().pdu[2..].to_vec();
        (anchors[11], anchors[anchors.len() - 1] - anchors[anchors.len() - 2], control)
    };
    let (before_instant, last, control) = gaps("interval=15ms");
    assert_eq!((before_instant, last.round(), control[0]), (410.0, 15.0, 0x00));
    let (_, last, control) = gaps("interval=15ms,subrate=3,continuation=1");
    assert_eq!((last.round(), control[0], hex::encode(&control[3..13])), (45.0, 0x3F, "78002a00030000000100".into()));
}

#[test]
fn each_direction_has_its_phy_and_the_frame_space_can_change() {
    let events = events("at=195ms,peripheral-phy=2M,announced,at=395ms,frame-space=80us,announced");
    assert_eq!(controls(&events), ["1800021400", "3b50005000070300", "3c5000070300"]);
    let answer =
        |event: usize| (events[event][0].phy.as_str(), events[event][1].phy.as_str(), events[event][1].micros % 1e4);
    assert_eq!(
        [19, 20, 39, 40].map(answer),
        [("1M", "1M", 230.0), ("1M", "2M", 230.0), ("1M", "2M", 230.0), ("1M", "2M", 160.0)]
    );
}

#[test]
fn an_export_can_be_filtered_stamped_by_the_host_or_hold_false_addresses() {
    let export =
        |options: &str| listed(&format!("--duration 2s --connection {STEADY},busy=0.2 --advertisers 2 {options}"));
    let whole = export("");
    assert_eq!(export("--filtered").len(), whole.iter().filter(|packet| packet.pdu[1] > 0).count());
    assert!(export("--host-stamps 16ms").iter().all(|packet| packet.micros % 16e3 < 5e3));
    let wild = export("--wild-stamp at=1s,size=700s");
    let moved: Vec<f64> =
        wild.iter().zip(&whole).map(|(a, b)| (a.micros - b.micros).round()).filter(|&us| us != 0.0).collect();
    assert_eq!(moved, [700e6]);
    let phantoms = export("--phantoms 0.5");
    let misread: Vec<u32> =
        phantoms.iter().zip(&whole).filter(|(a, b)| a.address != b.address).map(|(a, _)| a.address).collect();
    let is_near = |address: &u32| {
        (address ^ 0x8e89_bed6).count_ones() <= 2
            || (1..=2).any(|n| address >> n == 0x8e89_bed6 & u32::MAX >> n || address << n == 0x8e89_bed6 >> n << n)
    };
    assert!(misread.len() > 30 && misread.iter().all(is_near), "{misread:x?}");
}
