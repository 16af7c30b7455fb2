//! Link type 256, BLUETOOTH_LE_LL_WITH_PHDR.

use super::container::PcapRecord;
use super::frame;
use crate::ble::Channel;
use crate::packet::{CrcStatus, Packet, Role};

const DEWHITENED: u16 = 0x0001;
const SIGNAL_VALID: u16 = 0x0002;
const NOISE_VALID: u16 = 0x0004;
const REFERENCE_VALID: u16 = 0x0010;
const KIND_SHIFT: u16 = 7;
const KIND_MASK: u16 = 0x7;
const CRC_CHECKED: u16 = 0x0400;
const CRC_GOOD: u16 = 0x0800;
const PHY_SHIFT: u16 = 14;

const AUXILIARY_ADVERTISING: u16 = 1;
const FROM_CENTRAL: u16 = 2;
const FROM_PERIPHERAL: u16 = 3;
const CIS_FROM_CENTRAL: u16 = 4;
const CIS_FROM_PERIPHERAL: u16 = 5;
const BIS: u16 = 6;
const AUXILIARY_TYPE_SHIFT: u16 = 12;
const AUX_CHAIN_IND: u16 = 1;
const AUX_SYNC_IND: u16 = 2;

/// An Ubertooth's stand-in for the noise, which libbtbb flags as valid.
const UNKNOWN_NOISE_DBM: f32 = -128.0;

/// What a packet is, where its own fields do not say. Wireshark chooses by this how to read the PDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PduKind {
    /// Advertising, or a connection's.
    Plain,
    AuxSyncInd,
    AuxChainInd,
    Cis(Role),
    Bis,
}

pub(super) fn decode(record: &PcapRecord) -> Option<Packet> {
    let (&[rf_channel, signal, noise, .., flags_low, flags_high], bytes) = record.data.split_first_chunk::<10>()?;
    let flags = u16::from_le_bytes([flags_low, flags_high]);
    let has = |flag: u16| flags & flag == flag;
    let decode = if has(DEWHITENED) { frame::decode } else { frame::decode_whitened };
    let phy = frame::phy_of_number((flags >> PHY_SHIFT) as u8)?;
    let mut packet = decode(bytes, record.time, Channel::from_rf_channel(rf_channel)?, phy)?;
    if has(CRC_CHECKED) {
        packet.crc = if has(CRC_GOOD) { CrcStatus::Ok } else { CrcStatus::Bad };
    }
    packet.role = match flags >> KIND_SHIFT & KIND_MASK {
        FROM_CENTRAL | CIS_FROM_CENTRAL => Some(Role::Central),
        FROM_PERIPHERAL | CIS_FROM_PERIPHERAL => Some(Role::Peripheral),
        _ => None,
    };
    let (signal, noise) = (f32::from(signal as i8), f32::from(noise as i8));
    packet.level_db = has(SIGNAL_VALID).then_some(signal);
    packet.snr_db = (has(SIGNAL_VALID | NOISE_VALID) && noise != UNKNOWN_NOISE_DBM).then_some(signal - noise);
    Some(packet)
}

/// Appends a record's data, and gives the number of the packet's bytes that are not known.
pub(crate) fn encode(packet: &Packet, kind: PduKind, bytes: &mut Vec<u8>) -> usize {
    let signal = packet.level_db.map(f32::round);
    let noise = signal.zip(packet.snr_db).map(|(signal, snr)| signal - snr.round());
    let [signal, noise] = [signal, noise].map(|level| i8::try_from(level? as i32).ok());
    let (kind, auxiliary_type) = match (kind, packet.role) {
        (PduKind::AuxSyncInd, _) => (AUXILIARY_ADVERTISING, AUX_SYNC_IND),
        (PduKind::AuxChainInd, _) => (AUXILIARY_ADVERTISING, AUX_CHAIN_IND),
        (PduKind::Cis(Role::Central), _) => (CIS_FROM_CENTRAL, 0),
        (PduKind::Cis(_), _) => (CIS_FROM_PERIPHERAL, 0),
        (PduKind::Bis, _) => (BIS, 0),
        _ if packet.access_address.is_advertising() && packet.channel.is_data() => (AUXILIARY_ADVERTISING, 0),
        (_, Some(Role::Central)) => (FROM_CENTRAL, 0),
        (_, Some(Role::Peripheral)) => (FROM_PERIPHERAL, 0),
        _ => (0, 0),
    };
    let crc = match packet.crc {
        CrcStatus::Ok => CRC_CHECKED | CRC_GOOD,
        CrcStatus::Bad => CRC_CHECKED,
        _ => 0,
    };
    let levels = signal.map_or(0, |_| SIGNAL_VALID) | noise.map_or(0, |_| NOISE_VALID);
    let phy = u16::from(frame::number_of_phy(packet.phy));
    let flags = DEWHITENED
        | REFERENCE_VALID
        | levels
        | kind << KIND_SHIFT
        | auxiliary_type << AUXILIARY_TYPE_SHIFT
        | crc
        | phy << PHY_SHIFT;
    bytes.extend([packet.channel.rf_channel(), signal.unwrap_or(0) as u8, noise.unwrap_or(0) as u8, 0]);
    bytes.extend(packet.access_address.value().to_le_bytes());
    bytes.extend(flags.to_le_bytes());
    frame::encode(packet, bytes)
}
