//! The PDUs that set up, change and end a link.
//!
//! Every field is held against its allowed range, since ciphertext and damaged packets come this
//! way too.

use std::time::Duration;

use super::{AccessAddress, Channel, ChannelSet, CrcInit, Header, Phy};

/// The unit of intervals and transmit windows.
pub const UNIT: Duration = Duration::from_micros(1250);
/// The unit of the shorter intervals of Core 6.2.
pub(crate) const FINE_UNIT: Duration = Duration::from_micros(125);
/// Intervals of a connection before Core 6.2, in units.
pub(crate) const INTERVAL_UNITS: std::ops::RangeInclusive<u32> = 6..=3200;
pub(crate) const HOP_INCREMENTS: std::ops::RangeInclusive<u8> = 5..=16;
pub(crate) const MAX_SUBRATE_FACTOR: u16 = 500;
/// The advertising type of every extended PDU, AUX_SYNC_IND among them.
pub const EXTENDED_ADVERTISING: u8 = 7;

pub(crate) const FINE_INTERVAL_UNITS: std::ops::RangeInclusive<u32> = 3..=32_000;
const WINDOW_UNITS: std::ops::RangeInclusive<u32> = 1..=8;
const CONNECT_REQUEST: u8 = 5;
const CHANNEL_SELECTION_BIT: u8 = 0x20;
const CONTROL_LLID: u8 = 3;
/// The sizes of the extended header's fields in front of SyncInfo, in the order of their flags.
const FIELDS_BEFORE_SYNC_INFO: [usize; 5] = [6, 6, 1, 2, 3];
const SYNC_OFFSET_ADJUST: Duration = Duration::from_micros(2_457_600);

/// Where an anchor point may fall, counted from some reference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    pub offset: Duration,
    pub size: Duration,
}

/// A link as CONNECT_IND, AUX_CONNECT_REQ or SyncInfo announces it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setup {
    pub address: AccessAddress,
    pub crc_init: CrcInit,
    /// Counted from the start of the announcing packet.
    pub window: Window,
    /// The counter of the event in the window.
    pub counter: u16,
    pub interval: Duration,
    pub map: ChannelSet,
    /// Given if the link may use CSA#1.
    pub hop_increment: Option<u8>,
    /// CONNECT_IND's ChSel bit allows CSA#2, but the advertiser has a say too.
    pub allows_csa2: bool,
    pub is_periodic: bool,
}

impl Setup {
    /// Reads a PDU that was sent with the advertising address.
    pub fn parse(pdu: &[u8], channel: Channel, phy: Phy) -> Option<Self> {
        let header = Header::parse(AccessAddress::ADVERTISING, pdu)?;
        let payload = pdu.get(header.len()..header.pdu_len())?;
        let setup = match header.advertising_type() {
            CONNECT_REQUEST => Self::from_request(header, payload, channel, phy),
            EXTENDED_ADVERTISING => Self::from_sync_info(sync_info(payload)?),
            _ => None,
        };
        setup.filter(|setup| !setup.address.is_advertising())
    }

    fn from_request(header: Header, payload: &[u8], channel: Channel, phy: Phy) -> Option<Self> {
        let payload: &[u8; 34] = payload.try_into().ok()?;
        let is_auxiliary = channel.is_data();
        let delay = UNIT * (1 + u32::from(is_auxiliary) + u32::from(phy.is_coded()));
        let (window, interval) = window_and_interval(&payload[19..24])?;
        let hop_increment = payload[33] & 0x1F;
        Some(Self {
            address: AccessAddress::new(number(&payload[12..16])),
            crc_init: CrcInit::new(number(&payload[16..19])),
            window: Window { offset: phy.air_time(header.pdu_len()) + delay + window.offset, ..window },
            counter: 0,
            interval,
            map: channel_map(&payload[28..33])?,
            hop_increment: (!is_auxiliary && HOP_INCREMENTS.contains(&hop_increment)).then_some(hop_increment),
            allows_csa2: is_auxiliary || header.flags & CHANNEL_SELECTION_BIT != 0,
            is_periodic: false,
        })
    }

    fn from_sync_info(info: &[u8; 18]) -> Option<Self> {
        let (timing, interval) = (number(&info[..2]), number(&info[2..4]));
        let (steps, is_coarse, is_adjusted) = (timing & 0x1FFF, timing & 0x2000 != 0, timing & 0x4000 != 0);
        let size = Duration::from_micros(if is_coarse { 300 } else { 30 });
        // No steps means that the next event is too far off to say.
        (steps > 0 && interval >= *INTERVAL_UNITS.start()).then_some(Self {
            address: AccessAddress::new(number(&info[9..13])),
            crc_init: CrcInit::new(number(&info[13..16])),
            window: Window { offset: size * steps + SYNC_OFFSET_ADJUST * u32::from(is_adjusted), size },
            counter: number(&info[16..]) as u16,
            interval: UNIT * interval,
            map: channel_map(&info[4..9])?,
            hop_increment: None,
            allows_csa2: true,
            is_periodic: true,
        })
    }
}

fn sync_info(payload: &[u8]) -> Option<&[u8; 18]> {
    let (length, rest) = payload.split_first()?;
    let (flags, fields) = rest.get(..usize::from(length & 0x3F))?.split_first()?;
    let is_present = |field: usize| flags >> field & 1 == 1;
    let start = (0..).zip(FIELDS_BEFORE_SYNC_INFO).filter(|&(field, _)| is_present(field)).map(|(_, size)| size).sum();
    fields.get(start..)?.first_chunk().filter(|_| is_present(FIELDS_BEFORE_SYNC_INFO.len()))
}

/// A control PDU that bears on when and where a connection transmits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    /// LL_CONNECTION_UPDATE_IND. The window counts from where the instant's anchor would have been.
    Update { window: Window, interval: Duration, instant: u16 },
    /// LL_CHANNEL_MAP_IND.
    ChannelMap { map: ChannelSet, instant: u16 },
    /// LL_SUBRATE_IND.
    Subrate { factor: u16, base_event: u16 },
    /// LL_TERMINATE_IND.
    Terminate,
}

impl Control {
    pub fn parse(header: Header, pdu: &[u8]) -> Option<Self> {
        if header.llid() != CONTROL_LLID {
            return None;
        }
        let (opcode, fields) = pdu.get(header.len()..header.pdu_len())?.split_first()?;
        let word = |at: usize| number(&fields[at..at + 2]) as u16;
        match (opcode, fields.len()) {
            (0x00, 11) => {
                let (window, interval) = window_and_interval(&fields[..5])?;
                Some(Self::Update { window, interval, instant: word(9) })
            }
            (0x01, 7) => Some(Self::ChannelMap { map: channel_map(&fields[..5])?, instant: word(5) }),
            (0x02, 1) => Some(Self::Terminate),
            (0x27, 10) if (1..=MAX_SUBRATE_FACTOR).contains(&word(0)) => {
                Some(Self::Subrate { factor: word(0), base_event: word(2) })
            }
            // LL_CONNECTION_RATE_IND
            (0x3F, 14) if FINE_INTERVAL_UNITS.contains(&word(2).into()) && word(0) <= word(2) => Some(Self::Update {
                window: Window { offset: FINE_UNIT * word(0).into(), size: FINE_UNIT },
                interval: FINE_UNIT * word(2).into(),
                instant: word(4),
            }),
            _ => None,
        }
    }
}

/// WinSize, WinOffset and Interval.
fn window_and_interval(fields: &[u8]) -> Option<(Window, Duration)> {
    let (size, offset, interval) = (number(&fields[..1]), number(&fields[1..3]), number(&fields[3..5]));
    let is_allowed = WINDOW_UNITS.contains(&size) && offset <= interval && INTERVAL_UNITS.contains(&interval);
    is_allowed.then(|| (Window { offset: UNIT * offset, size: UNIT * size }, UNIT * interval))
}

fn channel_map(bytes: &[u8]) -> Option<ChannelSet> {
    let map = ChannelSet::from_bits(u64::from(number(&bytes[..4])) | u64::from(bytes[4]) << 32) & ChannelSet::DATA;
    (map.len() >= 2).then_some(map)
}

/// Up to four bytes, least significant first.
fn number(bytes: &[u8]) -> u32 {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | u32::from(byte))
}

#[cfg(test)]
mod tests {
    use super::*;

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
        assert_eq!((setup.map.bits(), setup.is_periodic), (0x1E_00E0_0600, true));
    }

    #[test]
    fn reads_updates() {
        let window = Window { offset: UNIT * 2, size: UNIT };
        let update = Control::Update { window, interval: UNIT * 160, instant: 0x0102 };
        assert_eq!(control("030c 00 01 0200 a000 0000 2a00 0201"), Some(update));
        let map = Control::ChannelMap { map: ChannelSet::from_bits(6), instant: 7 };
        assert_eq!(control("0308 01 0600000000 0700"), Some(map));
        assert_eq!(control("030b 27 0400 0900 0000 0000 2a00"), Some(Control::Subrate { factor: 4, base_event: 9 }));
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
}
