//! Connections: their parameters, their channel maps, and what happened to them.

use std::time::Duration;

use indicatif::HumanCount;

use super::{UNKNOWN, count, grid, words};
use crate::output::known_map::KnownMap;
use crate::track::{Change, ChangeKind, Connection, LinkKind};

/// The rest are in the JSON.
const SHOWN_CHANGES: usize = 12;

/// Marks every fifth of the 37 data channels.
const RULER: &str = "0    5    10   15   20   25   30   35";

pub(crate) fn connections(all: &[Connection]) -> String {
    if all.is_empty() {
        return "No connections.\n".to_owned();
    }
    [Some(parameters(all)), maps(all), changes(all)].into_iter().flatten().collect::<Vec<_>>().join("\n")
}

fn or_unknown(value: Option<impl ToString>) -> String {
    value.map_or(UNKNOWN.to_owned(), |value| value.to_string())
}

fn milliseconds(interval: Duration) -> String {
    format!("{} ms", interval.as_nanos() as f64 / 1e6)
}

fn kind(kind: LinkKind) -> &'static str {
    match kind {
        LinkKind::Connection => "conn.",
        LinkKind::PeriodicAdvertising => "periodic",
        LinkKind::Cis => "CIS",
        LinkKind::Bis => "BIS",
        _ => "other",
    }
}

fn parameters(all: &[Connection]) -> String {
    // The kind is worth its room only if there is more than connections.
    let shows_kind = all.iter().any(|link| link.kind.is_some_and(|kind| kind != LinkKind::Connection));
    let mut headers = vec!["address", "state", "CSA", "interval", "CRCInit", "PHY", "packets", "locked at"];
    headers.splice(1..1, shows_kind.then_some("kind"));
    let rows = all.iter().map(|link| {
        let mut row = vec![
            link.access_address.to_string(),
            link.state.to_string(),
            or_unknown(link.algorithm.map(|algorithm| algorithm.number())),
            or_unknown(link.interval.map(milliseconds)),
            or_unknown(link.crc_init),
            words::phy(link.phy).to_owned(),
            HumanCount(link.packets).to_string(),
            or_unknown(link.locked_at.map(|time| format!("{:.2} s", time.as_secs_f64()))),
        ];
        row.splice(1..1, shows_kind.then(|| or_unknown(link.kind.map(kind))));
        row
    });
    grid(&headers, rows)
}

fn maps(all: &[Connection]) -> Option<String> {
    let row = |link: &Connection| {
        let map = KnownMap::of(link)?;
        let strip =
            map.channels().map(|is_used| is_used.map_or('?', |is_used| if is_used { '█' } else { '·' })).collect();
        let hop = link.hop_increment.map(|hop| hop.to_string()).unwrap_or_default();
        Some(vec![link.access_address.to_string(), map.to_string(), strip, map.size(), hop])
    };
    let rows: Vec<_> = all.iter().filter_map(row).collect();
    let hop = if all.iter().any(|link| link.hop_increment.is_some()) { "hop" } else { "" };
    (!rows.is_empty()).then(|| grid(&["address", "channel map", RULER, "used", hop], rows))
}

fn changes(all: &[Connection]) -> Option<String> {
    let mut changes: Vec<_> = all
        .iter()
        .flat_map(|link| link.history.iter().map(move |change| (link, change)))
        .filter(|(_, change)| change.kind != ChangeKind::Locked)
        .collect();
    changes.sort_by_key(|(_, change)| change.time);
    let hidden = changes.len().saturating_sub(SHOWN_CHANGES);
    let rows = changes[hidden..].iter().map(|(link, change)| {
        vec![link.access_address.to_string(), format!("{:.3} s", change.time.as_secs_f64()), describe(change)]
    });
    let note = (hidden > 0).then(|| format!("--json also lists {}.\n", count(hidden as u64, "earlier change")));
    (!changes.is_empty()).then(|| grid(&["address", "time", "change"], rows) + &note.unwrap_or_default())
}

fn describe(change: &Change) -> String {
    let value = |value: Option<String>| value.map(|value| format!(" {value}")).unwrap_or_default();
    let what = match change.kind {
        ChangeKind::ChannelMap => format!("new channel map{}", value(change.channel_map.map(|map| map.to_string()))),
        ChangeKind::Interval => format!("new interval{}", value(change.interval.map(milliseconds))),
        ChangeKind::TimeStep => "step in time".to_owned(),
        ChangeKind::Subrate => "new subrate".to_owned(),
        ChangeKind::Phy => "new PHY".to_owned(),
        other => other.to_string(),
    };
    if change.announced { what + ", announced" } else { what }
}
