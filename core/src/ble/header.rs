//! The two or three bytes that open a PDU.

use std::time::Duration;

use super::AccessAddress;

const CTE_PRESENT: u8 = 0x20;
const CTE_TIME_MASK: u8 = 0x1F;
const CTE_TIME_UNIT_MICROS: u64 = 8;
/// The longest Constant Tone Extension.
pub(crate) const LONGEST_TONE: Duration = Duration::from_micros(160);

/// The PDU type of extended and periodic advertising.
const EXTENDED: u8 = 7;

/// A PDU's header. The data-channel fields mean something only on a link's own address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub flags: u8,
    pub payload_len: u8,
    /// The CTEInfo byte, where the CP bit announces one; 0 if the PDU is cut short before it.
    pub cte_info: Option<u8>,
    /// The CTEInfo in the extended header of periodic advertising.
    extended_cte_info: Option<u8>,
}

impl Header {
    pub const MIN_LEN: usize = 2;

    /// The header of a PDU. A broadcast stream gives the CP bit another meaning, which shows in a
    /// PDU that has no room for CTEInfo.
    pub fn parse(address: AccessAddress, pdu: &[u8]) -> Option<Self> {
        let header = Self::of_opening(address, pdu)?;
        let is_whole_without = pdu.len() == Self::MIN_LEN + usize::from(header.payload_len);
        Some(Self { cte_info: header.cte_info.filter(|_| !is_whole_without), ..header })
    }

    /// The header that some first bytes announce, taking the CP bit at its word.
    pub fn of_opening(address: AccessAddress, bytes: &[u8]) -> Option<Self> {
        let (&[flags, payload_len], rest) = bytes.split_first_chunk()?;
        let has_cte_info = !address.is_advertising() && flags & CTE_PRESENT != 0;
        let cte_info = has_cte_info.then(|| rest.first().copied().unwrap_or(0));
        let header = Self { flags, payload_len, cte_info, extended_cte_info: None };
        let extended_cte_info = header.may_be_periodic().then(|| extended_cte_info(payload_len, rest)).flatten();
        Some(Self { extended_cte_info, ..header })
    }

    /// Whether it opens as AUX_SYNC_IND and AUX_CHAIN_IND do. So does one in four of a connection's control PDUs.
    pub(crate) fn may_be_periodic(self) -> bool {
        self.flags == EXTENDED
    }

    /// Bytes in the header itself.
    pub fn len(self) -> usize {
        Self::MIN_LEN + usize::from(self.cte_info.is_some())
    }

    /// Bytes in header and payload.
    pub fn pdu_len(self) -> usize {
        self.len() + usize::from(self.payload_len)
    }

    /// The constant tone that follows the CRC.
    pub fn tone(self) -> Duration {
        let cte_info = self.cte_info.or(self.extended_cte_info).unwrap_or(0);
        Duration::from_micros(CTE_TIME_UNIT_MICROS * u64::from(cte_info & CTE_TIME_MASK))
    }

    pub fn advertising_type(self) -> u8 {
        self.flags & 0x0F
    }

    pub fn llid(self) -> u8 {
        self.flags & 0x03
    }

    pub fn nesn(self) -> bool {
        self.flags & 0x04 != 0
    }

    pub fn sn(self) -> bool {
        self.flags & 0x08 != 0
    }

    pub fn more_data(self) -> bool {
        self.flags & 0x10 != 0
    }
}

/// The CTEInfo in a payload that opens with a periodic train's extended header (Core Vol 6 Part B 2.3.4). Every field
/// is checked, so that a control PDU is hardly ever taken for one.
fn extended_cte_info(payload_len: u8, payload: &[u8]) -> Option<u8> {
    const CTE_INFO: u8 = 1 << 2;
    /// The other fields that such a header may have, ADI, AuxPtr and TxPower, with their lengths.
    const OTHERS: [(u8, u8); 3] = [(1 << 3, 2), (1 << 4, 3), (1 << 6, 1)];
    let &[len_and_mode, fields, cte_info] = payload.first_chunk()?;
    let present = OTHERS.into_iter().filter(|(flag, _)| fields & flag != 0);
    let (explained, least_len) = present.fold((CTE_INFO, 2), |(flags, sum), (flag, len)| (flags | flag, sum + len));
    // The two highest bits of the length, and bit 5 of CTEInfo, are zero.
    let fits = fields == explained && (least_len..payload_len.min(64)).contains(&len_and_mode);
    (fits && (2..=20).contains(&(cte_info & 0x3F)) && cte_info >> 6 < 3).then_some(cte_info)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_periodic_packet_announces_its_tone_in_the_extended_header() {
        let tone_us = |pdu: &str| {
            let header = Header::parse(AccessAddress::new(0x5065_5491), &hex::decode(pdu).unwrap()).unwrap();
            assert_eq!(header.pdu_len(), pdu.len() / 2);
            header.tone().as_micros()
        };
        assert_eq!([tone_us("0704020414ff"), tone_us("0707061c4234120000")], [160, 0]);
        assert_eq!(tone_us("0709071c423412000000ff"), 16);
        // LL_TERMINATE_IND, LL_VERSION_IND and LL_CHANNEL_MAP_IND, which open with the same byte.
        assert_eq!(["07020204", "07060c0c05000100", "0708010404ffff1f0500"].map(tone_us), [0; 3]);
    }

    #[test]
    fn cte_info_lengthens_a_data_header_but_not_an_advertisement() {
        let pdu = [0x21, 1, 20, 0xAA];
        let data = Header::parse(AccessAddress::new(0x5065_5491), &pdu).unwrap();
        assert_eq!((data.pdu_len(), data.tone().as_micros()), (4, 160));
        let advertisement = Header::parse(AccessAddress::ADVERTISING, &pdu).unwrap();
        assert_eq!((advertisement.pdu_len(), advertisement.tone().as_micros()), (3, 0));
    }
}
