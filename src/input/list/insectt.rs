//! The InSecTT BLE Channel Sniff Dataset: a folder with `metadata.json` and a CSV file per address.

use std::path::Path;

use super::columns::Defaults;
use super::insectt_metadata::{METADATA, parse_metadata};
use super::length_mask::LengthMask;
use super::{Collector, csv};
use crate::error::{Error, ErrorKind, Result};
use crate::input::stream::Stream;
use crate::input::{CaptureOptions, Input, text};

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
