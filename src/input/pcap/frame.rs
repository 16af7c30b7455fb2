//! The packet that every link type wraps: address, coding indicator on LE Coded, PDU and CRC.

use crate::ble::crc::LEN as CRC_LEN;
use crate::ble::{AccessAddress, Channel, Header, Phy, whitening};
use crate::packet::{CrcStatus, Packet};
use crate::time::Time;

const ADDRESS_LEN: usize = 4;

/// The coding indicator's value for S=2, and its bits.
const S2: u8 = 1;
const INDICATOR_MASK: u8 = 0x03;

/// The PHY that link types 256 and 272 number so. The coding indicator refines LE Coded.
pub(super) fn phy_of_number(number: u8) -> Option<Phy> {
    [Phy::Le1M, Phy::Le2M, Phy::CodedS8].get(usize::from(number)).copied()
}

pub(super) fn number_of_phy(phy: Phy) -> u8 {
    if phy.is_coded() { 2 } else { u8::from(phy == Phy::Le2M) }
}

pub(in crate::input) fn decode(bytes: &[u8], time: Time, channel: Channel, phy: Phy) -> Option<Packet> {
    let (address, mut body) = bytes.split_first_chunk::<ADDRESS_LEN>()?;
    let mut packet = Packet::new(time, channel, AccessAddress::new(u32::from_le_bytes(*address)));
    packet.phy = phy;
    if phy.is_coded() && *body.split_off_first()? & INDICATOR_MASK == S2 {
        packet.phy = Phy::CodedS2;
    }
    // Sniffers cut long packets without notice, so the header, not the record, says where the CRC is.
    let pdu_len = Header::parse(packet.access_address, body).map_or(usize::MAX, |header| {
        // A broadcast stream gives the CP bit another meaning, and leaves no room for CTEInfo.
        let plain_len = Header::MIN_LEN + usize::from(header.payload_len);
        if body.len() == plain_len + CRC_LEN { plain_len } else { header.pdu_len() }
    });
    let (pdu, rest) = body.split_at(pdu_len.min(body.len()));
    packet.pdu = pdu.to_vec();
    // Some store zeros for every CRC.
    packet.crc_bytes = rest.first_chunk().copied().filter(|crc| *crc != [0; CRC_LEN]);
    Some(packet)
}

pub(super) fn decode_whitened(bytes: &[u8], time: Time, channel: Channel, phy: Phy) -> Option<Packet> {
    let mut bytes = bytes.to_vec();
    whitening::apply(channel, bytes.get_mut(ADDRESS_LEN + usize::from(phy.is_coded())..)?);
    decode(&bytes, time, channel, phy)
}

/// Appends what is known of `packet`, and gives the number of its bytes that are not.
pub(super) fn encode(packet: &Packet, bytes: &mut Vec<u8>) -> usize {
    bytes.extend(packet.access_address.value().to_le_bytes());
    bytes.extend(packet.phy.is_coded().then_some(if packet.phy == Phy::CodedS2 { S2 } else { 0 }));
    bytes.extend(&packet.pdu);
    let missing = packet.header().map_or(Header::MIN_LEN, Header::pdu_len).saturating_sub(packet.pdu.len());
    let computed = || packet.crc_init.filter(|_| packet.crc == CrcStatus::Ok).map(|crc_init| crc_init.crc(&packet.pdu));
    match packet.crc_bytes.or_else(computed).filter(|_| missing == 0) {
        Some(crc) => bytes.extend(crc),
        None => return missing + CRC_LEN,
    }
    0
}
