//! What simulated trains and groups say of themselves comes true.

use super::faults::{Listed, listed};

const ADVERTISING: u32 = 0x8e89_bed6;
const EXACT: &str = "start=0s,counter=0,ppm=0,jitter=0s,map=37";

/// A little-endian field, by its first bit and its width.
fn field(bytes: &[u8], first: usize, bits: usize) -> u64 {
    (0..bits).map(|bit| u64::from(bytes[(first + bit) / 8] >> ((first + bit) % 8) & 1) << bit).sum()
}

/// The first packet on `address` within one unit of 30 µs after `offset` such units from `from`.
fn pointed_to<'a>(packets: &'a [Listed], address: u32, from: &Listed, offset: u64) -> Option<&'a Listed> {
    let is_due = |packet: &Listed| (0.0..30.0).contains(&(packet.micros - from.micros - 30.0 * offset as f64));
    packets.iter().find(|packet| packet.address == address && is_due(packet))
}

#[test]
fn each_packet_of_a_chain_points_to_the_next_and_an_update_is_in_acad() {
    let packets =
        listed(&format!("--duration 500ms --periodic {EXACT},interval=20ms,chain=2,at=190ms,map=0000000300,announced"));
    assert_eq!(packets.len(), 75);
    for (index, packet) in packets.iter().enumerate().filter(|(index, _)| index % 3 < 2) {
        let next = pointed_to(&packets, packet.address, packet, field(&packet.pdu[4..], 8, 13)).unwrap();
        assert_eq!(
            (packet.pdu[3], next.micros, next.channel),
            (0x10, packets[index + 1].micros, field(&packet.pdu[4..], 0, 6))
        );
    }
    let updates = packets.iter().filter(|packet| packet.pdu[7..16] == [8, 0x28, 0, 3, 0, 0, 0, 10, 0]);
    assert_eq!(updates.map(|packet| packet.micros / 2e4).collect::<Vec<_>>(), [4.0, 5.0, 6.0, 7.0, 8.0, 9.0]);
    assert!(packets[30..].iter().all(|packet| [8, 9].contains(&packet.channel)));
}

#[test]
fn big_info_leads_to_every_subevent_and_the_control_address_carries_the_update() {
    const STREAMS: [u32; 2] = [0x85E3_2493, 0x79D5_2493];
    for packing in ["", ",interleaved"] {
        let group = format!(
            "{EXACT},address=78e52493,crc-init=123456,streams=2,train=30ms{packing},at=95ms,map=0000000300,announced"
        );
        let packets = listed(&format!("--duration 200ms --bis {group}"));
        let trains: Vec<_> = packets.iter().filter(|packet| packet.address & 0xFFFF != 0x2493).collect();
        assert_eq!(trains.len(), 7);
        for (train, event) in trains.into_iter().zip((1..).step_by(3)) {
            let info = &train.pdu[6..];
            assert_eq!(train.pdu[2..6], [36, 0, 34, 0x2C]);
            let fields = [(15, 12), (27, 5), (32, 5), (104, 32), (168, 16), (221, 3), (224, 39)];
            assert_eq!(fields.map(|(first, bits)| field(info, first, bits)), [8, 2, 3, 0x78E5_2493, 0x1234, 1, event]);
            assert_eq!(field(info, 184, 37), if event < 10 { (1 << 37) - 1 } else { 0x300 });
            let anchor = pointed_to(&packets, STREAMS[0], train, field(info, 0, 14)).unwrap().micros;
            for (stream, subevent) in [(0, 1), (1, 0), (1, 2)] {
                let micros = anchor + (stream * field(info, 64, 20) + subevent * field(info, 40, 20)) as f64;
                assert!(
                    packets.iter().any(|packet| (packet.address, packet.micros) == (STREAMS[stream as usize], micros))
                );
            }
        }
        let controls: Vec<_> = packets.iter().filter(|packet| packet.address == 0x7A41_2493).collect();
        assert!(controls.len() == 6 && controls.iter().all(|packet| packet.pdu == [0x07, 8, 0, 0, 3, 0, 0, 0, 10, 0]));
    }
}

#[test]
fn pawr_keeps_the_timing_that_its_advertisement_states() {
    let train = format!("{EXACT},address=481ad7d7,interval=50ms,subevents=4,spacing=5ms,slots=2");
    let packets = listed(&format!("--duration 95ms --periodic {train}"));
    let advertisement = packets.iter().find(|packet| packet.address == ADVERTISING).unwrap();
    let (sync_info, timing) = advertisement.pdu[4..].split_at(18);
    assert_eq!(pointed_to(&packets, 0x481a_d7d7, advertisement, field(sync_info, 0, 13)).unwrap().micros, 5e4);
    assert_eq!((&timing[..2], &timing[6..]), (&[9, 0x32][..], &[4, 4, 1, 4][..]));
    let subevents: Vec<_> = packets.iter().filter(|packet| packet.address == 0x481a_d7d7).collect();
    // Counter 1 XOR subevents 0 to 3 is counter 0 XOR subevents 1, 0, 3 and 2.
    assert_eq!([4, 5, 6, 7].map(|n| subevents[n].channel), [1, 0, 3, 2].map(|n| subevents[n].channel));
    let responses = packets.iter().filter(|packet| u64::from(packet.address) == field(&timing[2..], 0, 32));
    let expected = subevents.iter().flat_map(|sent| [1250.0, 1750.0].map(|delay| (sent.micros + delay, sent.channel)));
    assert!(responses.map(|packet| (packet.micros, packet.channel)).eq(expected));
}
