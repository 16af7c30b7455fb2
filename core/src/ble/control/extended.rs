//! The common extended advertising payload format (Core Vol 6 Part B 2.3.4).

use std::time::Duration;

use super::{EXTENDED_ADVERTISING, bit_field, offset_unit};
use crate::ble::Channel;

/// The sizes of AdvA, TargetA, CTEInfo, ADI, AuxPtr, SyncInfo and TxPower, in the order of their flags.
const FIELD_SIZES: [usize; 7] = [6, 6, 1, 2, 3, 18, 1];
const AUX_POINTER: usize = 4;
const SYNC_INFO: usize = 5;

/// The fields of an extended header that say when and where more is sent.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ExtendedHeader<'a> {
    /// In periodic advertising, that an AUX_CHAIN_IND follows.
    pub aux_pointer: Option<&'a [u8]>,
    pub sync_info: Option<&'a [u8; 18]>,
    /// Additional Controller Advertising Data.
    acad: &'a [u8],
}

impl<'a> ExtendedHeader<'a> {
    /// Reads a whole PDU, from its two-byte header on.
    pub fn parse(pdu: &'a [u8]) -> Option<Self> {
        let (&[flags, len], payload) = pdu.split_first_chunk()?;
        let (length, rest) =
            payload.get(..len.into()).filter(|_| flags & 0x0F == EXTENDED_ADVERTISING)?.split_first()?;
        let (present, mut acad) = rest.get(..usize::from(length & 0x3F))?.split_first()?;
        let mut fields = [None; FIELD_SIZES.len()];
        for (field, size) in FIELD_SIZES.into_iter().enumerate().filter(|(field, _)| present >> field & 1 == 1) {
            fields[field] = Some(acad.split_off(..size)?);
        }
        let sync_info = fields[SYNC_INFO].and_then(<[u8]>::first_chunk);
        Some(Self { aux_pointer: fields[AUX_POINTER], sync_info, acad })
    }

    /// The data of the ACAD's item of this type.
    pub(super) fn acad_item(mut self, wanted: u8) -> Option<&'a [u8]> {
        loop {
            let length = *self.acad.split_off_first()?;
            let (&item_type, data) = self.acad.split_off(..usize::from(length))?.split_first()?;
            if item_type == wanted {
                return Some(data);
            }
        }
    }
}

/// How long after the start of a packet with this PDU its AuxPtr says that the next one comes, and where.
pub fn pointed_to(pdu: &[u8]) -> Option<(Duration, Channel)> {
    let pointer = ExtendedHeader::parse(pdu)?.aux_pointer?;
    let offset = offset_unit(bit_field(pointer, 7, 1) == 1) * bit_field(pointer, 8, 13) as u32;
    Some((offset, Channel::new(bit_field(pointer, 0, 6) as u8)?))
}
