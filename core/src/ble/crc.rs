//! CRC-24, forwards to check a packet and backwards to learn a link's CRCInit.

use std::fmt;
use std::str::FromStr;

use crate::error::Error;

/// Bytes in a CRC.
pub const LEN: usize = 3;

/// x²⁴ + x¹⁰ + x⁹ + x⁶ + x⁴ + x³ + x + 1, reversed for a register that shifts right.
const POLYNOMIAL: u32 = 0xDA_6000;
const MASK: u32 = 0xFF_FFFF;

/// What eight steps make of the register's low byte, and what eight steps back make of its high byte.
const FORWARDS: [u32; 256] = byte_steps(false);
const BACKWARDS: [u32; 256] = byte_steps(true);

const fn byte_steps(backwards: bool) -> [u32; 256] {
    let (mut table, mut byte) = ([0; 256], 0);
    while byte < 256 {
        let (mut register, mut step) = ((byte as u32) << if backwards { 16 } else { 0 }, 0);
        while step < 8 {
            register = if backwards {
                (register ^ ((register >> 23) * POLYNOMIAL)) << 1 | register >> 23
            } else {
                (register >> 1) ^ ((register & 1) * POLYNOMIAL)
            };
            step += 1;
        }
        table[byte] = register;
        byte += 1;
    }
    table
}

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

    /// Whether both could be of one broadcast group, whose streams put their number in the lowest five bits.
    pub(crate) fn is_sibling_of(self, other: Self) -> bool {
        (1..32).contains(&(self.0 ^ other.0))
    }

    /// The CRC of `pdu`, in the order of transmission.
    #[doc(hidden)]
    pub fn crc(self, pdu: &[u8]) -> [u8; LEN] {
        let register = pdu
            .iter()
            .fold(reverse(self.0), |register, &byte| register >> 8 ^ FORWARDS[usize::from(register as u8 ^ byte)]);
        let [low, middle, high, _] = register.to_le_bytes();
        [low, middle, high]
    }

    /// The CRCInit under which `crc` is right for `pdu`. There always is one, so only agreement
    /// between packets is evidence.
    #[doc(hidden)]
    pub fn recover(pdu: &[u8], [low, middle, high]: [u8; LEN]) -> Self {
        let first = pdu.iter().rev().fold(u32::from_le_bytes([low, middle, high, 0]), |register, &byte| {
            (register << 8 & MASK) ^ BACKWARDS[(register >> 16) as usize] ^ u32::from(byte)
        });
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
