//! What a forecast of clear windows cannot cover.

use std::fmt;

use crate::ble::{AccessAddress, ChannelSet};
use crate::track::{Connection, LinkState};

/// A sentence names at most this many links.
const MOST_NAMED: usize = 8;

/// Traffic that may fall in a clear window all the same. It is shown as one sentence.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BlindSpot {
    /// These links were heard, but are not forecast now.
    Unlocked(Vec<AccessAddress>),
    /// These links are forecast, but not on all the band's channels that they may use.
    PartlyForecast(Vec<AccessAddress>),
    /// These channels of the band were not listened to, so a link that avoids all others is unknown.
    Unheard(ChannelSet),
    /// Advertising comes at random times. These are the band's primary advertising channels, if any;
    /// extended advertising can fall on every other.
    Advertising(ChannelSet),
}

pub(super) fn list(band: ChannelSet, connections: &[Connection], heard: ChannelSet) -> Vec<BlindSpot> {
    let data = band & ChannelSet::DATA;
    let links = |is_meant: &dyn Fn(&Connection) -> bool| {
        let addresses: Vec<_> =
            connections.iter().filter(|link| is_meant(link)).map(|link| link.access_address).collect();
        Some(addresses).filter(|addresses| !addresses.is_empty() && !data.is_empty())
    };
    let unlocked = links(&|link| !matches!(link.state, LinkState::Locked | LinkState::Ended));
    let partly_forecast = links(&|link| {
        let unforecast = (data & link.channel_map.unwrap_or(data)) - link.forecast_channels;
        link.state == LinkState::Locked && !unforecast.is_empty()
    });
    let unheard = Some(data - heard).filter(|channels| !channels.is_empty());
    let spots = [
        unlocked.map(BlindSpot::Unlocked),
        partly_forecast.map(BlindSpot::PartlyForecast),
        unheard.map(BlindSpot::Unheard),
        Some(BlindSpot::Advertising(band - data)),
    ];
    spots.into_iter().flatten().collect()
}

fn listed<T: ToString>(items: impl Iterator<Item = T>) -> String {
    items.map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

fn named(links: &[AccessAddress]) -> String {
    let names = listed(links.iter().take(MOST_NAMED));
    if links.len() > MOST_NAMED { format!("{names} and {} more", links.len() - MOST_NAMED) } else { names }
}

impl fmt::Display for BlindSpot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unlocked(links) => write!(f, "links that are not locked may transmit at any time: {}", named(links)),
            Self::PartlyForecast(links) => {
                write!(f, "links that are forecast on other channels only may use this band too: {}", named(links))
            }
            Self::Unheard(channels) => {
                write!(f, "links that keep to channels not listened to are unknown: {}", listed(channels.iter()))
            }
            Self::Advertising(channels) if channels.is_empty() => {
                write!(f, "extended advertising, new links and other kinds of radio are not forecast")
            }
            Self::Advertising(channels) => write!(
                f,
                "advertising, new links and other kinds of radio are not forecast, and the band holds advertising channel {}",
                listed(channels.iter())
            ),
        }
    }
}
