//! A packet's fields as text, which JSON Lines and CSV share.

use std::fmt::Display;

use crate::ble::Channel;
use crate::error::{Error, Result};
use crate::input::malformed;
use crate::input::quantity::scaled_decimal;
use crate::packet::{CrcStatus, Packet, Role};

/// Header, CTEInfo and the longest payload.
pub(in crate::input) const MAX_PDU_BYTES: usize = 3 + 255;

/// A value that is shown in a message is cut to this many characters.
const SHOWN_CHARACTERS: usize = 40;

/// The fields that a packet may lack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::input) enum Detail {
    Phy,
    Pdu,
    Crc,
    CrcBytes,
    CrcInit,
    Role,
    Level,
    Snr,
    CarrierOffset,
}

impl Detail {
    /// Each with its name in our own files.
    pub const ALL: [(Self, &str); 9] = [
        (Self::Phy, "phy"),
        (Self::Pdu, "pdu"),
        (Self::Crc, "crc"),
        (Self::CrcBytes, "crc_bytes"),
        (Self::CrcInit, "crc_init"),
        (Self::Role, "role"),
        (Self::Level, "level_db"),
        (Self::Snr, "snr_db"),
        (Self::CarrierOffset, "carrier_offset_hz"),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    pub fn is_measure(self) -> bool {
        matches!(self, Self::Level | Self::Snr | Self::CarrierOffset)
    }

    pub fn apply(self, text: &str, packet: &mut Packet) -> Result<()> {
        if !is_missing(text) && self.parse(text, packet).is_none() {
            return Err(invalid(self.name(), text, self.remedy()));
        }
        Ok(())
    }

    fn parse(self, text: &str, packet: &mut Packet) -> Option<()> {
        let measure = || text.parse::<f32>().ok().filter(|value| value.is_finite());
        match self {
            Self::Phy => packet.phy = text.parse().ok()?,
            Self::Pdu => packet.pdu = bytes(text).filter(|pdu| pdu.len() <= MAX_PDU_BYTES)?,
            Self::Crc => packet.crc = named(text, [CrcStatus::Ok, CrcStatus::Bad, CrcStatus::Unknown], crc_word)?,
            Self::CrcBytes => packet.crc_bytes = Some(bytes(text)?.try_into().ok()?),
            Self::CrcInit => packet.crc_init = Some(text.parse().ok()?),
            Self::Role => packet.role = Some(named(text, [Role::Central, Role::Peripheral], role_word)?),
            Self::Level => packet.level_db = Some(measure()?),
            Self::Snr => packet.snr_db = Some(measure()?),
            Self::CarrierOffset => packet.carrier_offset_hz = Some(measure()?),
        }
        Some(())
    }

    fn remedy(self) -> &'static str {
        match self {
            Self::Phy => "use 1M, 2M, coded-s2 or coded-s8",
            Self::Pdu => "give header and payload as hex, two digits a byte and at most 258 bytes",
            Self::Crc => "use ok, bad or unknown",
            Self::CrcBytes | Self::CrcInit => "give six hex digits",
            Self::Role => "use central or peripheral",
            Self::Level | Self::Snr | Self::CarrierOffset => "give a plain number",
        }
    }
}

pub(super) fn is_missing(text: &str) -> bool {
    ["", "null", "none", "nan", "na", "n/a", "#n/a", "-"].iter().any(|word| text.eq_ignore_ascii_case(word))
}

pub(in crate::input) fn crc_word(status: CrcStatus) -> &'static str {
    match status {
        CrcStatus::Ok => "ok",
        CrcStatus::Bad => "bad",
        _ => "unknown",
    }
}

pub(in crate::input) fn role_word(role: Role) -> &'static str {
    match role {
        Role::Central => "central",
        _ => "peripheral",
    }
}

fn named<T: Copy, const N: usize>(text: &str, values: [T; N], word: fn(T) -> &'static str) -> Option<T> {
    values.into_iter().find(|value| text.eq_ignore_ascii_case(word(*value)))
}

fn bytes(text: &str) -> Option<Vec<u8>> {
    hex::decode(text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text)).ok()
}

/// A whole number, which a spreadsheet may have given decimals.
pub(super) fn whole(text: &str) -> Option<u16> {
    text.parse().ok().or_else(|| {
        let thousandths = scaled_decimal(&text.replace(',', "."), 3).filter(|value| value % 1000 == 0)?;
        u16::try_from(thousandths / 1000).ok()
    })
}

pub(super) fn channel(text: &str) -> Result<Channel> {
    let channel = whole(text).and_then(|index| Channel::new(index.try_into().ok()?));
    channel.ok_or_else(|| invalid("the channel", text, "use the channel index, 0 to 39"))
}

pub(in crate::input) fn invalid(field: &str, text: &str, remedy: impl Display) -> Error {
    let shown: String = text.chars().take(SHOWN_CHARACTERS).collect();
    malformed(format!("{field} cannot be {shown:?}{}", if shown.len() < text.len() { "…" } else { "" }), remedy)
}

/// The subject of an error in one line.
pub(in crate::input) fn line_of(name: &str, line: u64) -> String {
    format!("{name}, line {line}")
}

pub(in crate::input) fn warn_cut(name: &str, line: u64) {
    log::warn!("{name}: it ends in the middle of line {line}, and was read as far as it goes");
}
