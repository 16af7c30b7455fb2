//! The control PDUs that change or end a link.

use std::time::Duration;

use super::{
    CONTROL_LLID, ExtendedHeader, FINE_INTERVAL_UNITS, FINE_UNIT, MAX_SUBRATE_FACTOR, Window, channel_map, number,
    window_and_interval,
};
use crate::ble::{ChannelSet, Header, Phy};

/// The ACAD type of a Channel Map Update Indication.
const CHANNEL_MAP_UPDATE: u8 = 0x28;
const MAX_FRAME_SPACE_US: u16 = 10_000;
/// The spacing type of T_IFS from the central's packet to the peripheral's.
const CENTRAL_TO_PERIPHERAL: u16 = 1;

/// A control PDU that bears on when and where a link transmits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    /// LL_CONNECTION_UPDATE_IND, or with `subrate` LL_CONNECTION_RATE_IND. The window counts from where the
    /// instant's anchor would have been.
    Update { window: Window, interval: Duration, instant: u16, subrate: Option<SubrateParameters> },
    /// LL_CHANNEL_MAP_IND, BIG_CHANNEL_MAP_IND, or a periodic train's Channel Map Update Indication.
    ChannelMap { map: ChannelSet, instant: u16 },
    /// LL_PHY_UPDATE_IND: the new PHYs of the central and of the peripheral. LE Coded is given as S=8.
    Phy { phys: [Option<Phy>; 2], instant: u16 },
    /// LL_SUBRATE_IND.
    Subrate(SubrateParameters),
    /// LL_FRAME_SPACE_RSP, where it changes the time before the peripheral's answer.
    FrameSpace(Duration),
    /// LL_TERMINATE_IND.
    Terminate,
    /// BIG_TERMINATE_IND.
    TerminateAt { instant: u16 },
}

/// What an encrypted control PDU probably changes, to judge by its length alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EncryptedUpdate {
    Timing,
    ChannelMap,
    Phy,
}

impl EncryptedUpdate {
    /// For a PDU of a connection that [`Control::parse`] could not read.
    pub fn of(header: Header, pdu: &[u8]) -> Option<Self> {
        const MIC_LEN: u8 = 4;
        /// The feature and length exchanges, which are as long in the clear as an encrypted PHY update.
        const CLEAR_OPCODES: [u8; 5] = [0x08, 0x09, 0x0E, 0x14, 0x15];

        match header.payload_len.checked_sub(MIC_LEN).filter(|_| header.llid() == CONTROL_LLID)? {
            12 | 15 => Some(Self::Timing),
            8 => Some(Self::ChannelMap),
            5 if !CLEAR_OPCODES.contains(pdu.get(header.len())?) => Some(Self::Phy),
            _ => None,
        }
    }
}

/// Connection subrating (Core Vol 6 Part B 4.5.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SubrateParameters {
    pub factor: u16,
    pub base_event: u16,
    /// How many events stay in use after one with data.
    pub continuation: u16,
}

impl SubrateParameters {
    fn checked(factor: u16, base_event: u16, continuation: u16) -> Option<Self> {
        (factor <= MAX_SUBRATE_FACTOR && continuation < factor).then_some(Self { factor, base_event, continuation })
    }
}

impl Control {
    /// Reads a PDU of a connection.
    pub fn parse(header: Header, pdu: &[u8]) -> Option<Self> {
        if header.llid() != CONTROL_LLID {
            return None;
        }
        let (opcode, fields) = pdu.get(header.len()..header.pdu_len())?.split_first()?;
        let word = |at: usize| number(&fields[at..at + 2]) as u16;
        match (opcode, fields.len()) {
            (0x00, 11) => {
                let (window, interval) = window_and_interval(&fields[..5])?;
                Some(Self::Update { window, interval, instant: word(9), subrate: None })
            }
            (0x01, _) => Self::of_map(fields),
            (0x02, 1) => Some(Self::Terminate),
            (0x18, 4) if word(0) != 0 => Some(Self::Phy { phys: [phy(fields[0])?, phy(fields[1])?], instant: word(2) }),
            (0x27, 10) => SubrateParameters::checked(word(0), word(2), word(6)).map(Self::Subrate),
            (0x3C, 5) if word(0) <= MAX_FRAME_SPACE_US && word(3) & CENTRAL_TO_PERIPHERAL != 0 => {
                Some(Self::FrameSpace(Duration::from_micros(word(0).into())))
            }
            (0x3F, 14) if FINE_INTERVAL_UNITS.contains(&word(2).into()) && word(0) <= word(2) => Some(Self::Update {
                window: Window { offset: FINE_UNIT * word(0).into(), size: FINE_UNIT },
                interval: FINE_UNIT * word(2).into(),
                instant: word(4),
                subrate: Some(SubrateParameters::checked(word(6), word(4), word(10))?),
            }),
            _ => None,
        }
    }

    /// Reads a PDU that was sent with a broadcast group's control address. An encrypted one has another length.
    pub(crate) fn of_big(pdu: &[u8]) -> Option<Self> {
        let (&[_, len], payload) = pdu.split_first_chunk()?;
        match payload.get(..len.into())? {
            [0x00, fields @ ..] => Self::of_map(fields),
            [0x01, _reason, instant @ ..] if instant.len() == 2 => {
                Some(Self::TerminateAt { instant: number(instant) as u16 })
            }
            _ => None,
        }
    }

    /// Reads the ACAD of an AUX_SYNC_IND.
    pub(crate) fn of_acad(header: ExtendedHeader) -> Option<Self> {
        Self::of_map(header.acad_item(CHANNEL_MAP_UPDATE)?)
    }

    fn of_map(fields: &[u8]) -> Option<Self> {
        let fields: &[u8; 7] = fields.try_into().ok()?;
        Some(Self::ChannelMap { map: channel_map(&fields[..5])?, instant: number(&fields[5..]) as u16 })
    }
}

/// `Some(None)` for a direction that keeps its PHY.
fn phy(mask: u8) -> Option<Option<Phy>> {
    match mask {
        0 => Some(None),
        1 => Some(Some(Phy::Le1M)),
        2 => Some(Some(Phy::Le2M)),
        4 => Some(Some(Phy::CodedS8)),
        _ => None,
    }
}
