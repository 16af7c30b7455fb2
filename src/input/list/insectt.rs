//! The InSecTT BLE Channel Sniff Dataset: a folder with `metadata.json` and a CSV file per address.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::columns::Defaults;
use super::{Collector, PacketList, csv};
use crate::ble::{AccessAddress, Channel};
use crate::error::{Error, ErrorKind, Result};
use crate::input::stream::Stream;
use crate::input::{CaptureOptions, Input, malformed, text};
use crate::packet::Packet;

const METADATA: &str = "metadata.json";

/// The sets recorded with an Ubertooth give each length XORed with this.
const LENGTH_MASK: u8 = 189;

/// The LLID of an empty packet.
const CONTINUATION: u8 = 1;

#[derive(Deserialize)]
struct Metadata {
    #[serde(rename = "AA")]
    addresses: Vec<String>,
    #[serde(default)]
    num_obs: Vec<u64>,
    sniffed_ch: Channel,
}

fn parse_metadata(text: &str, path: &Path) -> Result<Metadata> {
    serde_json::from_str(text).map_err(|error| {
        malformed(error, r#"it should read like {"AA": ["481ad7d7"], "sniffed_ch": 22}"#).about(path.display())
    })
}

/// The set that `path` names, by its folder or by its metadata.
pub(in crate::input) fn folder_of(path: &Path) -> Option<&Path> {
    if path.is_dir() { Some(path) } else { path.parent().filter(|_| path.ends_with(METADATA)) }
}

pub(in crate::input) fn open_set(folder: &Path, options: &CaptureOptions) -> Result<Input> {
    let metadata_path = folder.join(METADATA);
    if folder.is_dir() && !metadata_path.exists() {
        return Err(Error::new(
            ErrorKind::Unsupported,
            format!("it is a folder with no {METADATA}"),
            "name a file, or the folder of one InSecTT set",
        ));
    }
    let metadata = parse_metadata(&text::read_sidecar(&metadata_path)?, &metadata_path)?;
    let (mut collector, mut mask) = (Collector::default(), LengthMask::default());
    let mut files = vec![metadata_path];
    for (index, name) in metadata.addresses.iter().enumerate() {
        let address = name.parse().map_err(|error: Error| error.about(files[0].display()))?;
        let path = folder.join(format!("{name}.csv"));
        if files.contains(&path) {
            continue;
        }
        let defaults = Defaults { channel: Some(metadata.sniffed_ch), address: Some(address) };
        let count = csv::read(Stream::open(&path, &options.progress)?, defaults, &mut collector, &mut mask)
            .map_err(|error| error.about(path.display()))?;
        if let Some(stated) = metadata.num_obs.get(index).filter(|&&stated| count < stated) {
            log::warn!("{}: it holds {count} of the {stated} packets that {METADATA} lists", path.display());
        }
        files.push(path);
    }
    collector.channels.insert(metadata.sniffed_ch);
    let mut input = mask.remove(collector.finish()?).into_input("InSecTT set", options);
    input.description.files = files;
    Ok(input)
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

/// Tells from the empty packets, which are most of any capture, whether lengths are masked.
#[derive(Default)]
pub(super) struct LengthMask {
    masked: u64,
    plain: u64,
}

impl LengthMask {
    pub fn count(&mut self, packet: &Packet) {
        if let Some(header) = packet.header().filter(|header| header.llid() == CONTINUATION) {
            self.masked += u64::from(header.payload_len == LENGTH_MASK);
            self.plain += u64::from(header.payload_len == 0);
        }
    }

    pub fn remove(self, list: PacketList) -> PacketList {
        if self.masked <= self.plain {
            return list;
        }
        list.amend(|packet| {
            if let [_, length] = packet.pdu.as_mut_slice() {
                *length ^= LENGTH_MASK;
            }
        })
    }
}
