//! CRC-24, forwards to check a packet and backwards to learn a link's CRCInit.

use std::fmt;
use std::str::FromStr;

use crate::error::Error;

/// Bytes in a CRC.
pub const LEN: usize = 3;

/// x²⁴ + x¹⁰ + x⁹ + x⁶ + x⁴ + x³ + x + 1, reversed for a register that shifts right.
const POLYNOMIAL: u32 = 0xDA_6000;
const MASK: u32 = 0xFF_FFFF;

/// A link's CRCInit, as CONNECT_IND carries it. Shown as six hex digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CrcInit(u32);

impl CrcInit {
    /// The CRCInit of all advertising but periodic trains.
    pub const ADVERTISING: Self = Self(0x55_5555);

    /// The CRCInit in the low 24 bits of `value`.
    pub const fn new(value: u32) -> Self {
        Self(value & MASK)
    }

    /// Its value.
    pub const fn value(self) -> u32 {
        self.0
    }

    /// The CRC of `pdu`, in the order of transmission.
    #[doc(hidden)]
    pub fn crc(self, pdu: &[u8]) -> [u8; LEN] {
        let register = pdu.iter().fold(reverse(self.0), |register, &byte| {
            (0..8).fold(register ^ u32::from(byte), |register, _| (register >> 1) ^ ((register & 1) * POLYNOMIAL))
        });
        let [low, middle, high, _] = register.to_le_bytes();
        [low, middle, high]
    }

    /// The CRCInit under which `crc` is right for `pdu`. There always is one, so only agreement
    /// between packets is evidence.
    #[doc(hidden)]
    pub fn recover(pdu: &[u8], [low, middle, high]: [u8; LEN]) -> Self {
        let step_back = |register: u32| {
            let fed_back = register >> 23;
            (register ^ (fed_back * POLYNOMIAL)) << 1 | fed_back
        };
        let last = u32::from_le_bytes([low, middle, high, 0]);
        let first = pdu
            .iter()
            .rev()
            .fold(last, |register, &byte| (0..8).fold(register, |register, _| step_back(register)) ^ u32::from(byte));
        Self(reverse(first))
    }
}

fn reverse(value: u32) -> u32 {
    value.reverse_bits() >> 8
}

impl fmt::Display for CrcInit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:06x}", self.0)
    }
}

impl FromStr for CrcInit {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        super::parse_hex(text, 6, "a CRCInit").map(|value| Self(value as u32))
    }
}

super::serde_as_text!(CrcInit);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_the_specification_samples_both_ways() {
        let samples = [
            ("4209a6a5a4a3a2c1010203", 0x55_5555, [0xAD, 0xB4, 0xEB]),
            ("16050102030405", 0xC4_C181, [0x45, 0xD0, 0xD2]),
            ("1100", 0xC8_479F, [0x10, 0xC2, 0x58]),
        ];
        for (pdu, crc_init, crc) in samples {
            let pdu = hex::decode(pdu).unwrap();
            assert_eq!(CrcInit(crc_init).crc(&pdu), crc);
            assert_eq!(CrcInit::recover(&pdu, crc), CrcInit(crc_init));
        }
    }
}
