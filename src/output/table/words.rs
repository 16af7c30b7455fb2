//! Values in words.

use crate::ble::{Channel, ChannelSet, Phy};

/// A list of channels that is longer than this is only counted.
const LONGEST_LIST: usize = 30;

/// `1 packet`, `12,345 packets`.
pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(number), if number == 1 { "" } else { "s" })
}

/// Seconds to three digits or so, in the unit that suits them.
pub(crate) fn span(seconds: f64) -> String {
    let units = [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")];
    let Some((size, unit)) = units.into_iter().find(|(size, _)| seconds.abs() >= 0.9995 * size) else {
        return "0 s".to_owned();
    };
    let value = seconds / size;
    let decimals = usize::from(value.abs() < 99.95) + usize::from(value.abs() < 9.995);
    format!("{value:.decimals$} {unit}")
}

/// `0-10,22,37`, as `--channels` takes it.
pub(crate) fn channel_list(channels: ChannelSet) -> String {
    let indices: Vec<_> = channels.iter().map(Channel::index).collect();
    let runs = indices.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}

pub(super) fn channels(channels: ChannelSet) -> String {
    match (channels.len(), channel_list(channels)) {
        (0, _) => "no channel".to_owned(),
        (1, list) => format!("channel {list}"),
        (Channel::COUNT, _) => "all 40 channels".to_owned(),
        (_, list) if list.len() <= LONGEST_LIST => format!("channels {list}"),
        (number, _) => format!("{number} channels"),
    }
}

pub(super) fn phy(phy: Phy) -> &'static str {
    match phy {
        Phy::Le1M => "1M",
        Phy::Le2M => "2M",
        Phy::CodedS2 => "S=2",
        Phy::CodedS8 => "S=8",
        _ => "other",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_take_the_unit_that_suits_them() {
        let shown = [0.0, 14.04e-6, 0.99999e-3, 0.31, 400.2, 86_400.0].map(span);
        assert_eq!(shown, ["0 s", "14.0 µs", "1.00 ms", "310 ms", "400 s", "86400 s"]);
    }

    #[test]
    fn channel_lists_join_neighbours() {
        assert_eq!(channel_list(ChannelSet::from_bits(0x1e_0040_0700)), "8-10,22,33-36");
    }
}
