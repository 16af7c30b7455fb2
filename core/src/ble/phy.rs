//! The physical layers and their air times.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::{coded, crc};
use crate::error::{Error, ErrorKind};

/// T_IFS: from the end of one packet to the start of its answer.
pub const INTER_FRAME_SPACE: Duration = Duration::from_micros(150);

/// A physical layer. Shown as `1M`, `2M`, `coded-s2` or `coded-s8`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Phy {
    /// LE 1M.
    #[default]
    Le1M,
    /// LE 2M.
    Le2M,
    /// LE Coded, two symbols a bit.
    CodedS2,
    /// LE Coded, eight symbols a bit.
    CodedS8,
}

impl Phy {
    #[doc(hidden)]
    pub const ALL: [Self; 4] = [Self::Le1M, Self::Le2M, Self::CodedS2, Self::CodedS8];

    #[doc(hidden)]
    pub fn symbol_rate_hz(self) -> f64 {
        if self == Self::Le2M { 2e6 } else { 1e6 }
    }

    #[doc(hidden)]
    pub fn is_coded(self) -> bool {
        matches!(self, Self::CodedS2 | Self::CodedS8)
    }

    /// Symbols for each bit of the PDU and CRC.
    pub(crate) fn symbols_per_bit(self) -> usize {
        match self {
            Self::Le1M | Self::Le2M => 1,
            Self::CodedS2 => 2,
            Self::CodedS8 => 8,
        }
    }

    /// Symbols in front of the PDU.
    pub(crate) fn lead_symbols(self) -> usize {
        match self {
            Self::Le1M => 8 + 32,
            Self::Le2M => 16 + 32,
            Self::CodedS2 | Self::CodedS8 => coded::PREAMBLE_SYMBOLS + coded::FIRST_BLOCK_SYMBOLS,
        }
    }

    /// Symbols from the preamble to the end of the CRC, for a PDU of this many bytes.
    #[doc(hidden)]
    pub fn symbols(self, pdu_len: usize) -> usize {
        let tail_bits = if self.is_coded() { coded::TERMINATION_BITS } else { 0 };
        self.lead_symbols() + (8 * (pdu_len + crc::LEN) + tail_bits) * self.symbols_per_bit()
    }

    /// The duration of [`symbols`](Self::symbols).
    #[doc(hidden)]
    pub fn air_time(self, pdu_len: usize) -> Duration {
        Duration::from_nanos((1e9 / self.symbol_rate_hz()) as u64 * self.symbols(pdu_len) as u64)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Le1M => "1M",
            Self::Le2M => "2M",
            Self::CodedS2 => "coded-s2",
            Self::CodedS8 => "coded-s8",
        }
    }
}

impl fmt::Display for Phy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Phy {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Self::ALL.into_iter().find(|phy| phy.name().eq_ignore_ascii_case(text.trim())).ok_or_else(|| {
            Error::new(ErrorKind::Malformed, format!("{text:?} is not a PHY"), "use 1M, 2M, coded-s2 or coded-s8")
        })
    }
}

super::serde_as_text!(Phy);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn air_times_match_the_specification() {
        let micros = |payload: usize| Phy::ALL.map(|phy| phy.air_time(2 + payload).as_micros());
        assert_eq!(micros(0), [80, 44, 462, 720]);
        assert_eq!(micros(255), [2120, 1064, 4542, 17040]);
    }
}
