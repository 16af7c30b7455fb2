//! A survey for people: each network's channels, the emitters, and the settings to paste.

use itertools::Itertools;

use super::{UNKNOWN, count, grid, span};
use crate::forecast::{ChannelUse, Emitter, Survey};
use crate::output::advice::{self, StackSetting};
use crate::track::Network;

/// No more emitters are listed.
const MOST_EMITTERS: usize = 30;
/// A cause is named from this share of time on.
const LEAST_CAUSE: f64 = 0.0005;

pub(crate) const EMITTER_HEADERS: [&str; 7] = ["emitter", "MHz", "period ms", "length", "dB", "share", "schedule"];

pub(crate) fn percent(share: f64) -> String {
    format!("{:.1} %", 100.0 * share)
}

pub(crate) fn network_title(network: Network) -> &'static str {
    match network {
        Network::Ieee802154 => "802.15.4",
        Network::Wifi => "Wi-Fi",
        _ => "BLE",
    }
}

/// The three chief ones, like `wifi 9.8 %, ble 0.4 %`.
pub(crate) fn causes(row: &ChannelUse) -> String {
    let named = row.causes.iter().filter(|(_, share)| **share >= LEAST_CAUSE).sorted_by(|a, b| b.1.total_cmp(a.1));
    named.take(3).map(|(kind, share)| format!("{kind} {}", percent(*share))).join(", ")
}

/// The cells under [`EMITTER_HEADERS`].
pub(crate) fn emitter_cells(emitter: &Emitter) -> Vec<String> {
    let megahertz = |sign: f64| (emitter.frequency_hz + sign * emitter.width_hz / 2.0) / 1e6;
    let schedule = match emitter.confidence {
        _ if emitter.stopped => "stopped".to_owned(),
        Some(confidence) => format!("sure to {:.0} %", (100.0 * confidence).floor().min(99.0)),
        None => "none".to_owned(),
    };
    vec![
        emitter.name.clone(),
        format!("{:.0}-{:.0}", megahertz(-1.0).floor(), megahertz(1.0).ceil()),
        emitter.period.map_or(UNKNOWN.to_owned(), |period| format!("{:.3}", 1e3 * period.as_secs_f64())),
        span(emitter.duration.as_secs_f64()),
        emitter.level_db.map_or(UNKNOWN.to_owned(), |level| format!("{level:.0}")),
        percent(emitter.share),
        schedule,
    ]
}

/// What a setting rests on, like `of 4 channels heard, at most 9.4 % busy`.
pub(crate) fn basis(setting: &StackSetting) -> String {
    format!("of {} heard, at most {} busy", count(setting.channels_heard as u64, "channel"), percent(setting.busy))
}

/// Like `5 emitters, 3 with a schedule; quietest: 802.15.4:19 (0.4 %), ble:21 (0.3 %)`.
pub(crate) fn in_one_line(survey: &Survey) -> String {
    let scheduled = survey.emitters.iter().filter(|emitter| emitter.period.is_some() && !emitter.stopped).count();
    let best = Network::ALL.into_iter().filter_map(|network| survey.ranking(network).first().copied());
    let best = best.filter_map(|row| Some(format!("{} ({})", row.name(), percent(row.busy?)))).join(", ");
    let quietest = if best.is_empty() { best } else { format!("; quietest: {best}") };
    format!("{}, {scheduled} with a schedule{quietest}", count(survey.emitters.len() as u64, "emitter"))
}

pub(crate) fn survey(survey: &Survey) -> String {
    if survey.channels.is_empty() {
        return "No channel was heard.\n".to_owned();
    }
    let mut parts = Vec::new();
    for network in Network::ALL {
        let rows = survey.channels.iter().filter(|row| row.network == network);
        let rows = rows.sorted_by_key(|row| row.rank.unwrap_or(u8::MAX)).map(|row| {
            let (rank, busy) = (row.rank.map(|rank| rank.to_string()), row.busy.map(percent));
            let [rank, busy] = [rank, busy].map(|cell| cell.unwrap_or(UNKNOWN.to_owned()));
            vec![row.name(), rank, (row.extent().centre_hz() / 1e6).to_string(), busy, causes(row)]
        });
        parts.push(match rows.collect::<Vec<_>>() {
            rows if rows.is_empty() => format!("No {} channel was heard whole.\n", network_title(network)),
            rows => grid(&["channel", "rank", "MHz", "busy", "by"], rows),
        });
    }
    let mut emitters = grid(&EMITTER_HEADERS, survey.emitters.iter().take(MOST_EMITTERS).map(emitter_cells));
    if survey.emitters.len() > MOST_EMITTERS {
        emitters += &format!("and {} more; --json has all\n", survey.emitters.len() - MOST_EMITTERS);
    }
    parts.push(if survey.emitters.is_empty() { "Nothing was heard to transmit.\n".to_owned() } else { emitters });
    parts.extend(
        advice::settings(survey)
            .iter()
            .map(|setting| format!("For {} ({}):\n{}\n", setting.stack, basis(setting), setting.text)),
    );
    parts.join("\n")
}
