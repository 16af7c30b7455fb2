//! Link type 192, PPI, as `ubertooth-btle -c` writes it.

use super::container::PcapRecord;
use super::frame;
use crate::ble::{Channel, Phy};
use crate::input::ubertooth::{ClockReading, Rssi, Unwrapper};
use crate::packet::Packet;
use crate::time::Time;

/// The link type inside: BLUETOOTH_LE_LL, or USER0 before 2019.
const INNER_LINKS: [u32; 2] = [251, 147];

const FIXED_LEN: usize = 8;
const BLE_FIELD: u16 = 30006;
const BLE_FIELD_LEN: usize = 12;

/// The radio's clock, set by the host's at the first packet.
#[derive(Default)]
pub(super) struct PpiClock {
    origin: Option<Time>,
    unwrapper: Unwrapper,
}

pub(super) fn holds_ble(data: &[u8]) -> bool {
    data.first_chunk::<FIXED_LEN>()
        .is_none_or(|&[_, _, _, _, link @ ..]| INNER_LINKS.contains(&u32::from_le_bytes(link)))
}

pub(super) fn decode(record: &PcapRecord, clock: &mut PpiClock) -> Option<Packet> {
    let &[_, _, low, high] = record.data.first_chunk()?;
    let (header, bytes) = record.data.split_at_checked(u16::from_le_bytes([low, high]).into())?;
    let &[_, mhz_low, mhz_high, high, ticks @ .., max, _, _, _] = ble_field(header.get(FIXED_LEN..)?)?;
    let channel = Channel::from_megahertz(u16::from_le_bytes([mhz_low, mhz_high]))?;
    let elapsed_s = clock.unwrapper.seconds_since_first(ClockReading { high, ticks: u32::from_le_bytes(ticks) });
    let time = clock.origin.get_or_insert(record.time).plus_seconds(elapsed_s);
    Some(frame::decode(bytes, time, channel, Phy::Le1M)?.with(|new| new.level_db = Some(Rssi(max).dbm())))
}

fn ble_field(mut fields: &[u8]) -> Option<&[u8; BLE_FIELD_LEN]> {
    loop {
        let (&[kind_low, kind_high, len_low, len_high], rest) = fields.split_first_chunk()?;
        let (field, rest) = rest.split_at_checked(u16::from_le_bytes([len_low, len_high]).into())?;
        if u16::from_le_bytes([kind_low, kind_high]) == BLE_FIELD {
            return field.first_chunk();
        }
        fields = rest;
    }
}

/// Appends a record's data, and gives the number of the packet's bytes that are not known.
pub(crate) fn encode(packet: &Packet, reading: ClockReading, bytes: &mut Vec<u8>) -> usize {
    let field_header = [BLE_FIELD, BLE_FIELD_LEN as u16];
    let Rssi(rssi) = Rssi::of(packet.level_db);
    bytes.extend([0, 0, (FIXED_LEN + size_of_val(&field_header) + BLE_FIELD_LEN) as u8, 0]);
    bytes.extend(INNER_LINKS[0].to_le_bytes());
    bytes.extend(field_header.into_iter().flat_map(u16::to_le_bytes));
    bytes.push(0);
    bytes.extend(((packet.channel.frequency_hz() / 1e6) as u16).to_le_bytes());
    bytes.push(reading.high);
    bytes.extend(reading.ticks.to_le_bytes());
    bytes.extend([rssi, rssi, rssi, 1]);
    frame::encode(packet, bytes)
}
