//! What an InSecTT set says of its CSV files: in `metadata.json`, and in their names.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::ble::{AccessAddress, Channel};
use crate::error::Result;
use crate::input::json::without_nan;
use crate::input::{malformed, text};

pub(super) const METADATA: &str = "metadata.json";

#[derive(Deserialize)]
pub(super) struct Metadata {
    #[serde(rename = "AA")]
    pub addresses: Vec<String>,
    #[serde(default)]
    pub num_obs: Vec<u64>,
    pub sniffed_ch: Channel,
}

pub(super) fn parse_metadata(text: &str, path: &Path) -> Result<Metadata> {
    serde_json::from_slice(&without_nan(text.as_bytes())).map_err(|error| {
        malformed(error, r#"it should read like {"AA": ["481ad7d7"], "sniffed_ch": 22}"#).about(path.display())
    })
}

/// The metadata of the set that one CSV file belongs to, and the channel that it states.
pub(super) fn metadata_beside(file: &Path) -> Result<Option<(PathBuf, Channel)>> {
    let path = file.with_file_name(METADATA);
    if address_in_name(file).is_none() || !path.is_file() {
        return Ok(None);
    }
    let text = text::read_sidecar(&path)?;
    // The name is a common one, so the file may be another program's.
    if !text.contains("sniffed_ch") {
        return Ok(None);
    }
    let channel = parse_metadata(&text, &path)?.sniffed_ch;
    Ok(Some((path, channel)))
}

/// The address that a file's name starts with, as in `481ad7d7.csv` or `481ad7d7 (copy).csv`.
pub(super) fn address_in_name(file: &Path) -> Option<AccessAddress> {
    let word = file.file_stem()?.to_str()?.split(|c: char| !c.is_ascii_alphanumeric()).next()?;
    word.parse().ok().filter(|_| word.trim_start_matches("0x").len() == 8)
}
