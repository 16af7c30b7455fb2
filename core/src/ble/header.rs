//! The two or three bytes that open a PDU.

use std::time::Duration;

use super::AccessAddress;

const CTE_PRESENT: u8 = 0x20;
const CTE_TIME_MASK: u8 = 0x1F;
const CTE_TIME_UNIT_MICROS: u64 = 8;

/// A PDU's header. The data-channel fields mean something only on a link's own address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub flags: u8,
    pub payload_len: u8,
    /// The CTEInfo byte, where the CP bit announces one; 0 if the PDU is cut short before it.
    pub cte_info: Option<u8>,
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
        Some(Self { flags, payload_len, cte_info: has_cte_info.then(|| rest.first().copied().unwrap_or(0)) })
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
        Duration::from_micros(CTE_TIME_UNIT_MICROS * u64::from(self.cte_info.unwrap_or(0) & CTE_TIME_MASK))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cte_info_lengthens_a_data_header_but_not_an_advertisement() {
        let pdu = [0x21, 1, 20, 0xAA];
        let data = Header::parse(AccessAddress::new(0x5065_5491), &pdu).unwrap();
        assert_eq!((data.pdu_len(), data.tone().as_micros()), (4, 160));
        let advertisement = Header::parse(AccessAddress::ADVERTISING, &pdu).unwrap();
        assert_eq!((advertisement.pdu_len(), advertisement.tone().as_micros()), (3, 0));
    }
}
