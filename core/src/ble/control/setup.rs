//! The PDUs that announce a connection or a periodic advertising train.

use std::time::Duration;

use super::{
    EXTENDED_ADVERTISING, ExtendedHeader, FINE_UNIT, HOP_INCREMENTS, INTERVAL_UNITS, UNIT, Window, channel_map, number,
    offset_unit, window_and_interval,
};
use crate::ble::{AccessAddress, Channel, ChannelSet, CrcInit, Header, Phy};

const CONNECT_REQUEST: u8 = 5;
const CHANNEL_SELECTION_BIT: u8 = 0x20;
const SYNC_OFFSET_ADJUST: Duration = Duration::from_micros(2_457_600);
/// The ACAD type of Periodic Advertising Response Timing Information.
const RESPONSE_TIMING: u8 = 0x32;
const MAX_PAWR_SUBEVENTS: u8 = 128;

/// A link as CONNECT_IND, AUX_CONNECT_REQ, SyncInfo or BIGInfo announces it.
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
    pub kind: SetupKind,
    pub subevents: Option<SubeventPlan>,
    pub responses: Option<ResponseSlots>,
}

/// What a set-up announces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetupKind {
    Connection,
    PeriodicAdvertising,
    Bis,
}

/// The subevents of a BIS, or of periodic advertising with responses (PAwR).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SubeventPlan {
    pub count: u8,
    pub interval: Duration,
}

/// The response slots that follow each subevent of PAwR.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResponseSlots {
    pub address: AccessAddress,
    /// From the subevent's start to the first slot, and from slot to slot.
    pub delay: Duration,
    pub spacing: Duration,
}

impl Setup {
    /// Reads a PDU that was sent with the advertising address.
    pub fn parse(pdu: &[u8], channel: Channel, phy: Phy) -> Option<Self> {
        let header = Header::parse(AccessAddress::ADVERTISING, pdu)?;
        let payload = pdu.get(header.len()..header.pdu_len())?;
        let setup = match header.advertising_type() {
            CONNECT_REQUEST => Self::from_request(header, payload, channel, phy),
            EXTENDED_ADVERTISING => Self::from_sync_info(ExtendedHeader::parse(pdu)?),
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
            kind: SetupKind::Connection,
            subevents: None,
            responses: None,
        })
    }

    fn from_sync_info(header: ExtendedHeader) -> Option<Self> {
        let info = header.sync_info?;
        let (timing, interval) = (number(&info[..2]), number(&info[2..4]));
        let (steps, is_coarse, is_adjusted) = (timing & 0x1FFF, timing & 0x2000 != 0, timing & 0x4000 != 0);
        let size = offset_unit(is_coarse);
        let (subevents, responses) = header.acad_item(RESPONSE_TIMING).and_then(|item| pawr(item, interval)).unzip();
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
            kind: SetupKind::PeriodicAdvertising,
            subevents,
            responses,
        })
    }
}

/// The timing of PAwR, for a train whose interval is so many units.
fn pawr(item: &[u8], interval_units: u32) -> Option<(SubeventPlan, ResponseSlots)> {
    let (address, &[count, subevent_units, delay, spacing]) = item.split_first_chunk::<4>()? else { return None };
    let fits = (1..=MAX_PAWR_SUBEVENTS).contains(&count)
        && (count == 1 || subevent_units > 0)
        && u32::from(count - 1) * u32::from(subevent_units) < interval_units;
    let address = AccessAddress::new(number(address));
    let slots = ResponseSlots { address, delay: UNIT * delay.into(), spacing: FINE_UNIT * spacing.into() };
    fits.then_some((SubeventPlan { count, interval: UNIT * subevent_units.into() }, slots))
}
