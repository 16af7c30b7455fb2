use super::*;
use crate::ble::{AccessAddress, Channel, Header, Phy};

const REQUEST: &str = "0522 000000000000 000000000000 91546550 9f47c8 03 2b00 3600 0000 2a00 ffffffff1f a6";

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn setup(text: &str, channel: u8) -> Option<Setup> {
    Setup::parse(&bytes(text), Channel::new(channel).unwrap(), Phy::Le1M)
}

fn control(text: &str) -> Option<Control> {
    let pdu = bytes(text);
    Control::parse(Header::parse(AccessAddress::new(0x5065_5491), &pdu)?, &pdu)
}

#[test]
fn reads_a_connection_request() {
    let setup = setup(REQUEST, 37).unwrap();
    assert_eq!((setup.address.value(), setup.crc_init.value()), (0x5065_5491, 0xC8_479F));
    assert_eq!(setup.window, Window { offset: Duration::from_micros(352) + UNIT * 44, size: UNIT * 3 });
    assert_eq!((setup.interval, setup.map), (Duration::from_micros(67_500), ChannelSet::DATA));
    assert_eq!((setup.hop_increment, setup.allows_csa2), (Some(6), false));
}

#[test]
fn an_auxiliary_request_waits_longer_and_means_csa2() {
    let (legacy, auxiliary) = (setup(REQUEST, 37).unwrap(), setup(REQUEST, 5).unwrap());
    assert_eq!(auxiliary.window.offset, legacy.window.offset + UNIT);
    assert_eq!((auxiliary.hop_increment, auxiliary.allows_csa2), (None, true));
}

#[test]
fn finds_sync_info_behind_other_fields() {
    let setup = setup("0716 15 28 aabb 6420 5000 0006e0003e 91546550 9f47c8 3412", 9).unwrap();
    assert_eq!(setup.window, Window { offset: Duration::from_millis(30), size: Duration::from_micros(300) });
    assert_eq!((setup.interval, setup.counter), (Duration::from_millis(100), 0x1234));
    assert_eq!((setup.map.bits(), setup.kind), (0x1E_00E0_0600, SetupKind::PeriodicAdvertising));
}

#[test]
fn reads_updates() {
    let window = Window { offset: UNIT * 2, size: UNIT };
    let update = Control::Update { window, interval: UNIT * 160, instant: 0x0102, subrate: None };
    assert_eq!(control("030c 00 01 0200 a000 0000 2a00 0201"), Some(update));
    let map = Control::ChannelMap { map: ChannelSet::from_bits(6), instant: 7 };
    assert_eq!(control("0308 01 0600000000 0700"), Some(map));
    let subrate = SubrateParameters { factor: 4, base_event: 9, continuation: 2 };
    assert_eq!(control("030b 27 0400 0900 0000 0200 2a00"), Some(Control::Subrate(subrate)));
    let (window, interval) = (Window { offset: FINE_UNIT * 3, size: FINE_UNIT }, FINE_UNIT * 7);
    let rate = Control::Update { window, interval, instant: 9, subrate: Some(subrate) };
    assert_eq!(control("030f 3f 0300 0700 0900 0400 0000 0200 2a00"), Some(rate));
    assert_eq!(control("0305 18 00 02 1700"), Some(Control::Phy { phys: [None, Some(Phy::Le2M)], instant: 23 }));
    assert_eq!(control("0305 18 00 00 1700"), None);
    assert_eq!(control("0306 3c 5000 01 0300"), Some(Control::FrameSpace(Duration::from_micros(80))));
    assert_eq!(control("0302 02 13"), Some(Control::Terminate));
}

#[test]
fn refuses_what_is_out_of_range_cut_short_or_encrypted() {
    assert_eq!(control("030c 00 01 0200 0100 0000 2a00 0201"), None);
    assert_eq!(control("0308 01 0200000000 0700"), None);
    assert_eq!(control("0308 01 0600"), None);
    assert_eq!(control("0306 02 13 00000000"), None);
    assert_eq!(setup(&REQUEST[..40], 37), None);
}

#[test]
fn reads_pawr_timing_beside_sync_info() {
    let setup =
        setup("0720 1f 28 aabb 6420 5000 0006e0003e 91546550 9f47c8 3412 0932 d7d71a48 04 10 02 04", 9).unwrap();
    assert_eq!(setup.subevents, Some(SubeventPlan { count: 4, interval: Duration::from_millis(20) }));
    let (address, spacing) = (AccessAddress::new(0x481A_D7D7), Duration::from_micros(500));
    assert_eq!(setup.responses, Some(ResponseSlots { address, delay: UNIT * 2, spacing }));
}

#[test]
fn biginfo_sets_up_each_stream_of_the_group() {
    // Two streams, 10 ms, three subevents 600 µs apart, BN 2, 1.8 ms from stream to stream, and payload count 2000.
    let pdu = bytes("0725 24 00 222c 64000410 43 580200 080710 28 00 9324e578 10278002 cdab ffffffff3f d007000000");
    let streams: Vec<Setup> = big_setups(ExtendedHeader::parse(&pdu).unwrap()).collect();
    let names: Vec<_> = streams.iter().map(|setup| (setup.address.value(), setup.crc_init.value())).collect();
    assert_eq!(names, [(0x85E3_2493, 0xAB_CD01), (0x79D5_2493, 0xAB_CD02)]);
    assert_eq!(streams.iter().map(|setup| setup.window.offset.as_micros()).collect::<Vec<_>>(), [3000, 4800]);
    assert_eq!((streams[1].interval, streams[1].counter, streams[1].map), (UNIT * 8, 1000, ChannelSet::DATA));
    assert_eq!(streams[1].subevents, Some(SubeventPlan { count: 3, interval: Duration::from_micros(600) }));
    assert!(streams_of_control_address(AccessAddress::new(0x7A41_2493)).take(2).eq(streams.iter().map(|s| s.address)));
    for len in 0..pdu.len() {
        assert!(ExtendedHeader::parse(&pdu[..len]).is_none());
    }
}

#[test]
fn reads_the_map_updates_of_a_train_and_of_a_group() {
    let map = Some(Control::ChannelMap { map: ChannelSet::from_bits(6), instant: 0x0102 });
    let pdu = bytes("070e 0d 10 0b5100 0828 0600000000 0201");
    let header = ExtendedHeader::parse(&pdu).unwrap();
    assert_eq!(Control::of_acad(header), map);
    assert_eq!(pointed_to(&pdu).map(|(offset, channel)| (offset.as_micros(), channel.index())), Some((0x51 * 30, 11)));
    assert_eq!(Control::of_big(&bytes("0708 00 0600000000 0201")), map);
    assert_eq!(Control::of_big(&bytes("0304 01 16 0900")), Some(Control::TerminateAt { instant: 9 }));
    assert_eq!(Control::of_big(&bytes("070c 00 0600000000 0201 00000000")), None);
}
