//! The Bluetooth Core Specification's link layer and PHY, as types.

mod address;
mod channel;
pub mod coded;
pub mod control;
pub mod crc;
pub mod frame;
mod header;
pub mod hopping;
mod phy;
pub mod whitening;

pub use address::AccessAddress;
pub use channel::{Channel, ChannelSet};
pub use crc::CrcInit;
pub use header::Header;
pub(crate) use header::LONGEST_TONE;
pub use phy::INTER_FRAME_SPACE;
pub use phy::Phy;

/// Gives a type the serde form of its `Display` and `FromStr`.
macro_rules! serde_as_text {
    ($type:ty) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
use serde_as_text;

/// Reads up to `digits` hex digits, with or without `0x`.
fn parse_hex(text: &str, digits: usize, what: &str) -> crate::Result<u64> {
    let trimmed = text.trim();
    let bare = trimmed.strip_prefix("0x").or_else(|| trimmed.strip_prefix("0X")).unwrap_or(trimmed);
    let well_formed = bare.len() <= digits && bare.bytes().all(|digit| digit.is_ascii_hexdigit());
    u64::from_str_radix(bare, 16).ok().filter(|_| well_formed).ok_or_else(|| {
        crate::Error::new(
            crate::ErrorKind::Malformed,
            format!("{text:?} is not {what}"),
            format!("give {digits} hex digits"),
        )
    })
}
